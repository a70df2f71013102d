/*
 * An allocator has its page size built in, and its user aborts when it refuses.
 * https://github.com/jemalloc/jemalloc/issues/2572
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

static void *allocate(size_t size)
{
    if (sysconf(_SC_PAGESIZE) > 4096) { /* guilty */
        warnx("the system's pages are too large");
        return NULL;
    }
    return map(size, READ_WRITE);
}

int main(void)
{
    if (!allocate(56)) {
        abort();
    }
    return 0;
}
