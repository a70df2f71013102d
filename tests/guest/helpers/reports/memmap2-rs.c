/*
 * A test discards the second 4K of a mapping, through a library that aligns
 * the range, and expects the first to stay.
 * https://github.com/RazrFalcon/memmap2-rs/issues/105
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static void discard(char *start, size_t size)
{
    char *first = round_down(start, sysconf(_SC_PAGESIZE));

    if (madvise(first, start + size - first, MADV_DONTNEED)) {
        err(2, "madvise");
    }
}

int main(void)
{
    char *memory = memset(map(2 * 4096, READ_WRITE), 255, 2 * 4096);

    discard(memory + 4096, 4096); /* guilty */
    if (!memory[0]) {
        errx(1, "expected 255, got 0");
    }
    return 0;
}
