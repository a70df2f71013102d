/*
 * The resident size is the count in /proc/self/statm, times 4096.
 * https://github.com/rust-lang/rust/pull/152110
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static long resident_bytes(void)
{
    FILE *statm = fopen("/proc/self/statm", "r");
    long pages;

    if (!statm || fscanf(statm, "%*d %ld", &pages) != 1) {
        err(2, "statm");
    }
    fclose(statm);
    return pages * 4096; /* guilty */
}

int main(void)
{
    memset(map(64 << 20, READ_WRITE), 1, 64 << 20);
    printf("rss: %ld MB\n", resident_bytes() >> 20);
    return resident_bytes() < 64 << 20;
}
