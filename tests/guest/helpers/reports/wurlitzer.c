/*
 * A test sets a pipe's capacity to 32K, and expects to read that back.
 * https://github.com/minrk/wurlitzer/issues/55
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    int ends[2], size;

    if (pipe(ends)) {
        err(2, "pipe");
    }
    fcntl(ends[1], F_SETPIPE_SZ, 32768); /* guilty */
    size = fcntl(ends[1], F_GETPIPE_SZ);
    if (size != 32768) {
        errx(1, "expected a capacity of 32768, got %d", size);
    }
    return 0;
}
