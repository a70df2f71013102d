/*
 * A loader seals each segment's host page at once, though the next shares it.
 * https://github.com/ptitSeb/box64/issues/3516
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static void load(FILE *file, char *start, size_t size, int prot)
{
    size_t page = sysconf(_SC_PAGESIZE);

    if (fread(start, size, 1, file) != 1) {
        err(1, "fread");
    }
    if (mprotect(round_down(start, page), page, prot)) { /* guilty */
        err(1, "mprotect");
    }
}

int main(void)
{
    FILE *file = file_of_size(0x2000);
    char *image = map(0x10000, READ_WRITE);

    load(file, image, 0x610, PROT_READ);
    load(file, image + 0x1000, 0x18d, PROT_READ | PROT_EXEC);
    return 0;
}
