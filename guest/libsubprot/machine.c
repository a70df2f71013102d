/*
 * Detection, 4K mode and write watches
 *
 * SPDX-License-Identifier: MIT
 */
#include "machine-call.h"
#include "subprot.h"

/* The most that the machine accepts in one call */
#define MAX_TAKE (1UL << 30)

int subprot_version(void)
{
    long version = machine_call(OP_VERSION, NULL, 0, 0);

    return version < 0 ? 0 : version;
}

int subprot_enable_4k(void)
{
    if (!machine_call(OP_ENABLE_4K, NULL, 0, 0)) {
        return 0;
    }
    return errno == ENOSYS && getpagesize() == SUBPROT_SUBPAGE ? 0 : -1;
}

size_t subprot_page_size(void)
{
    long size = machine_call(OP_PAGE_SIZE, NULL, 0, 0);

    return size < 0 ? getpagesize() : size;
}

int subprot_watch_start(void *address, size_t length)
{
    return machine_call(OP_WATCH_START, address, length, 0);
}

ssize_t subprot_watch_take(void *address, size_t length, uint8_t *bitmap)
{
    size_t done = 0;
    ssize_t total = 0;

    do {
        size_t part = length - done < MAX_TAKE ? length - done : MAX_TAKE;
        long count = machine_call(OP_WATCH_TAKE, (char *)address + done, part,
                                  (uintptr_t)bitmap +
                                      done / SUBPROT_SUBPAGE / 8);

        if (count < 0) {
            return -1;
        }
        total += count;
        done += part;
    } while (done < length);
    return total;
}

int subprot_watch_stop(void *address, size_t length)
{
    return machine_call(OP_WATCH_STOP, address, length, 0);
}
