/*
 * Map over the program's own data, at an address that is masked with 0xfff.
 * https://github.com/NJU-ProjectN/abstract-machine/pull/33
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static char data[0x8000];

int main(void)
{
    char *page = round_down(data + 0x2000, 0xfff + 1);
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED;

    if (mmap(page, 0x2000, READ_WRITE, flags, -1, 0) != page) { /* guilty */
        err(1, "mmap");
    }
    return 0;
}
