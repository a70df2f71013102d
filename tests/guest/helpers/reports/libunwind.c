/*
 * An unwinder asks mincore whether the 4K page of each frame is mapped, and
 * silently ends the backtrace at an error.
 * https://github.com/libunwind/libunwind/issues/212
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static bool is_mapped(const void *address)
{
    unsigned char resident;

    return !mincore(round_down(address, 4096), 1, &resident); /* guilty */
}

int main(void)
{
    char *stack = map(0x20000, READ_WRITE);
    int frames = 0;

    while (frames < 20 && is_mapped(stack + 0x1f000 - 600 * (frames + 1))) {
        frames++;
    }
    printf("%d frames\n", frames);
    return frames != 20;
}
