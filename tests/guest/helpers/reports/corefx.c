/*
 * A test without privileges doubles a pipe's capacity, which is 16 pages.
 * https://github.com/dotnet/corefx/issues/28436
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    int ends[2], size;

    if ((!getuid() && setuid(65534)) || pipe(ends)) {
        err(2, "setting up");
    }
    size = fcntl(ends[1], F_GETPIPE_SZ);
    if (fcntl(ends[1], F_SETPIPE_SZ, 2 * size) < 0) { /* guilty */
        err(1, "F_SETPIPE_SZ");
    }
    return 0;
}
