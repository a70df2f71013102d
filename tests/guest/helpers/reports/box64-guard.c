/*
 * An allocator maps a guard of 4096 bytes over its heap, and uses what follows.
 * https://github.com/ptitSeb/box64/issues/3635
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    char *heap = map(0x20000, READ_WRITE);

    mmap(heap, 4096, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0); /* guilty */
    *(volatile char *)(heap + 4096) = 1;
    return 0;
}
