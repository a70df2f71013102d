/*
 * A loader makes 0x5000 bytes read-only, then reads the next segment in behind.
 * https://github.com/Solo5/solo5/pull/368
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static void load(int fd, char *memory, size_t start, size_t size, int prot)
{
    if (pread(fd, memory + start, size, start) != (ssize_t)size) {
        err(1, "loading the segment at 0x%zx", start);
    }
    if (mprotect(memory + start, size, prot)) { /* guilty */
        err(1, "mprotect");
    }
}

int main(void)
{
    int fd = fileno(file_of_size(0x7000));
    char *memory = map(1 << 20, READ_WRITE);

    load(fd, memory, 0, 0x5000, PROT_READ | PROT_EXEC);
    load(fd, memory, 0x5000, 0x2000, READ_WRITE);
    return 0;
}
