/*
 * Find the 4K pages of a heap that have been written
 *
 * SPDX-License-Identifier: MIT
 */
#include <err.h>
#include <stdio.h>
#include <subprot.h>

#define PAGES 64

static char heap[PAGES][SUBPROT_SUBPAGE] __attribute__((aligned(4096)));

int main(void)
{
    uint8_t written[PAGES / 8];

    if (subprot_watch_start(heap, sizeof(heap))) {
        err(1, "subprot_watch_start");
    }
    heap[3][0] = heap[40][100] = 1;
    if (subprot_watch_take(heap, sizeof(heap), written) < 0) {
        err(1, "subprot_watch_take");
    }
    for (int i = 0; i < PAGES; i++) {
        if (written[i / 8] >> i % 8 & 1) {
            printf("Page %d was written.\n", i);
        }
    }
    return subprot_watch_stop(heap, sizeof(heap));
}
