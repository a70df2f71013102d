/*
 * Debugging information that zstd has compressed
 *
 * libdw reads it from version 0.189 on.  Before that, have objcopy unpack it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elfutils/version.h>
#include <sys/resource.h>
#include <unistd.h>

#include "internal.h"

#define OBJCOPY "powerpc64le-linux-gnu-objcopy"
#define OBJCOPY_SECONDS 20

static bool has_unknown_compression(int fd)
{
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    Elf_Scn *section = NULL;
    GElf_Chdr header;
    bool found = false;

    while (!found && (section = elf_nextscn(elf, section))) {
        found = gelf_getchdr(section, &header) &&
                header.ch_type != ELFCOMPRESS_ZLIB;
    }
    elf_end(elf);
    return found;
}

/* The size of the copies so far, which share the hard RLIMIT_FSIZE */
static rlim_t used;

static void limit_objcopy(gpointer unused)
{
    struct rlimit limit;

    getrlimit(RLIMIT_FSIZE, &limit);
    limit.rlim_cur = limit.rlim_max - MIN(used, limit.rlim_max);
    setrlimit(RLIMIT_FSIZE, &limit);
    alarm(OBJCOPY_SECONDS);
}

int readable_by_libdw(int fd)
{
    int copy = !_ELFUTILS_PREREQ(0, 189) && has_unknown_compression(fd) ?
               anonymous_file(NULL, 0, NULL) : -1;
    g_autofree char *from = descriptor_path(fd), *to = descriptor_path(copy);
    char *argv[] = { OBJCOPY, "--decompress-debug-sections", from, to, NULL };
    int status;

    if (copy < 0) {
        return fd;
    }
    if (!g_spawn_sync(NULL, argv, NULL,
                      G_SPAWN_SEARCH_PATH | G_SPAWN_STDERR_TO_DEV_NULL,
                      limit_objcopy, NULL, NULL, NULL, &status, NULL) ||
        status) {
        note("reading debugging information that zstd has compressed takes "
             OBJCOPY " 2.40 or later");
        close(copy);
        return fd;
    }
    used += lseek(copy, 0, SEEK_END);
    close(fd);
    return copy;
}
