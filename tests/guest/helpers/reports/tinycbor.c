/*
 * A test puts its input just before a 4K guard.  The report is from Alpine,
 * whose C library widens mprotect's range to whole pages.
 * https://github.com/intel/tinycbor/issues/324
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static int protect(char *start, size_t size, int prot)
{
    size_t page = sysconf(_SC_PAGESIZE);
    char *first = round_down(start, page);

    return mprotect(first, round_down(start + size + page - 1, page) - first,
                    prot);
}

int main(void)
{
    char *guard = map(2 * 4096, READ_WRITE) + 4096;

    protect(guard, 4096, PROT_NONE); /* guilty */
    *(volatile char *)(guard - 1) = 1;
    return 0;
}
