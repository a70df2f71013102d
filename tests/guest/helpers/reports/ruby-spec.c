/*
 * A test writes more than 64K to a pipe, and expects that not to fit.
 * https://github.com/ruby/spec/issues/626
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static char data[100 * 1024];

int main(void)
{
    int ends[2];

    if (pipe2(ends, O_NONBLOCK)) {
        err(2, "pipe");
    }
    if (write(ends[1], data, sizeof(data)) == sizeof(data)) { /* guilty */
        errx(1, "expected a short write");
    }
    return 0;
}
