/*
 * Reading /proc/self/pagemap, with an entry for each 4K
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "procfs.h"

#define ENTRY_SIZE sizeof(uint64_t)
#define ENTRIES_PER_TURN (SUBPAGE / ENTRY_SIZE)

typedef struct PagemapReading {
    uint64_t start, end;    /* the addresses that the entries are for */
    uint64_t at, to;
} PagemapReading;

static void read_kernels_entries(Call *call, PagemapReading *v)
{
    vaddr backing = mapping_backing(call, v->at);

    v->to = alias_run(call->space, v->at,
                      MIN(v->end, v->at + ENTRIES_PER_TURN * SUBPAGE));
    call_window(call);
    call_pread(call, call->made.args[0], CALL_WINDOW,
               (page_ceil(backing + (v->to - v->at)) - page_floor(backing)) /
               GUEST_PAGE * ENTRY_SIZE, backing / GUEST_PAGE * ENTRY_SIZE);
}

/* The entry for subpage @index, from its page's @entry and its layer @value */
static uint64_t subpage_entry(uint64_t entry, uint32_t value, unsigned index)
{
    if (value && mapping_is_void(value)) {
        return value & MAPPING_GUARD ? LINUX_PM_SWAP | LINUX_PM_GUARD_REGION :
                                       0;
    }
    if (value && mapping_is_private_anonymous(value)) {
        entry &= ~LINUX_PM_FILE;
    }
    return entry & LINUX_PM_PRESENT && entry & LINUX_PM_FRAME ?
               (entry & ~LINUX_PM_FRAME) |
                   ((entry * SUBPAGES + index) & LINUX_PM_FRAME) :
               entry;
}

static bool write_entries(Call *call, const PagemapReading *v)
{
    unsigned skipped = subpage_index(mapping_backing(call, v->at));
    size_t count = MIN((v->to - v->at) / SUBPAGE, ENTRIES_PER_TURN);
    const uint64_t *pages = call_buffer(call);
    uint64_t entries[ENTRIES_PER_TURN];

    for (size_t i = 0; i < count; i++) {
        entries[i] = subpage_entry(call_swap64(call,
                                               pages[(skipped + i) / SUBPAGES]),
                                   mapping_at(call, v->at + i * SUBPAGE),
                                   (skipped + i) % SUBPAGES);
    }
    call_swap64s(call, entries, count * ENTRY_SIZE);
    return call_write(call, call->made.args[1] +
                      (v->at - v->start) / SUBPAGE * ENTRY_SIZE, entries,
                      count * ENTRY_SIZE);
}

static ROUTINE(read_pagemap, PagemapReading)
{
    BEGIN;
    for (; v->at < v->end; v->at = v->to) {
        TRY(pagemap_read, read_kernels_entries(call, v));
        if (!call->result) {
            break;
        }
        COPY(write_entries(call, v));
    }
    RETURN((v->at - v->start) / SUBPAGE * ENTRY_SIZE);
}

void view_read_pagemap(Call *call, uint64_t position)
{
    uint64_t length = call->made.args[2],
             limit = call_task_size(call) / SUBPAGE;
    uint64_t first = MIN(position / ENTRY_SIZE, limit);
    uint64_t after = MIN(first + MIN(length, INT32_MAX) / ENTRY_SIZE, limit);

    call->result = -LINUX_EINVAL;
    if (!((position | length) % ENTRY_SIZE) && position <= INT64_MAX) {
        call_subroutine(call, &read_pagemap, &(PagemapReading) {
            first << SUBPAGE_BITS, after << SUBPAGE_BITS, first << SUBPAGE_BITS
        });
    }
}
