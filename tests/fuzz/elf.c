/*
 * ELF files: programs, libraries and kernels
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <unistd.h>

#include "fuzz.h"

static Input input;

/* ASan cannot see a read past the end of a mapped file, so map none. */
gchar *g_mapped_file_get_contents(GMappedFile *file)
{
    return (gchar *)input.data;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = anonymous_file(data, size, NULL);
    g_autofree char *path = descriptor_path(fd);
    g_autoptr(Binary) elf = NULL;

    input = (Input) { data, size };
    elf = binary_read(path);
    close(fd);
    return 0;
}
