/*
 * What only the guest kernel knows of a page: mapped, present, swapped, huge
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "pagemap.h"
#include "subprot/hw/proc.h"

#define MAX_REGIONS ((CALL_WINDOW_SIZE - sizeof(ScanArg)) / sizeof(PageRegion))
#define MAX_ENTRIES (CALL_WINDOW_SIZE / sizeof(uint64_t))

/* It doubles, so that neither a short scan nor a long one costs extra. */
#define FIRST_PAGES 1024

#define PM_SOFT_DIRTY BIT_ULL(55)
#define PM_FILE BIT_ULL(61)
#define PM_SWAP BIT_ULL(62)
#define PM_PRESENT BIT_ULL(63)

static uint64_t entry_categories(uint64_t entry)
{
    return PAGE_IS_WRITTEN | (entry & PM_PRESENT ? PAGE_IS_PRESENT : 0) |
           (entry & PM_SWAP ? PAGE_IS_SWAPPED : 0) |
           (entry & PM_FILE ? PAGE_IS_FILE : 0) |
           (entry & PM_SOFT_DIRTY ? PAGE_IS_SOFT_DIRTY : 0);
}

static void set_regions(Call *call, const PageRegion *regions, size_t count,
                        vaddr end)
{
    Survey *s = survey_vars(call);

    memmove(call_buffer(call), regions, count * sizeof(*regions));
    s->index = 0;
    s->count = count;
    s->end = end;
    call_leave(call, 0);
}

static CALL_STEP(survey_entries_read)
{
    const Survey *s = survey_vars(call);
    const uint64_t *entries = call_buffer(call);
    size_t total = MIN(call->result / sizeof(*entries), MAX_ENTRIES), count = 0;
    PageRegion regions[MAX_REGIONS];
    vaddr at = MAX(s->start, s->vma_start);

    if (call->result < (int64_t)sizeof(*entries)) {
        call_leave(call, call->result < 0 ? call->result : -LINUX_EFAULT);
        return;
    }
    for (size_t i = 0; i < total && count < MAX_REGIONS; i++) {
        uint64_t categories = entry_categories(call_swap64(call, entries[i])) &
                              s->wanted;

        if (!count || regions[count - 1].categories != categories) {
            regions[count++] = (PageRegion) { at, at, categories };
        }
        at += GUEST_PAGE;
        regions[count - 1].end = at;
    }
    set_regions(call, regions, count, at);
}

static CallStep survey_read;

static CALL_STEP(survey_vma_found)
{
    Survey *s = survey_vars(call);

    if (!call_failed(call)) {
        s->vma_start = call->result ? page_floor(proc_vma(call)->start) :
                                      s->limit;
        s->vma_end = call->result ? page_ceil(proc_vma(call)->end) : UINT64_MAX;
        call_goto(call, &survey_read);
    }
}

/* Before Linux 6.7 there are only the files pagemap and maps. */
static CALL_STEP(survey_read)
{
    const Survey *s = survey_vars(call);
    PageRegion whole = {
        MAX(s->start, s->vma_start), MIN(s->vma_end, s->limit), PAGE_IS_WRITTEN
    };

    if (s->wanted & (PAGE_IS_PFNZERO | PAGE_IS_HUGE)) {
        call_refuse(call, LINUX_EOPNOTSUPP, "PAGE_IS_PFNZERO and PAGE_IS_HUGE "
                    "need a kernel that has PAGEMAP_SCAN itself");
    } else if (s->start >= s->vma_end) {
        proc_find_vma(call, &survey_vma_found, s->start);
    } else if (whole.start >= whole.end) {
        set_regions(call, &whole, 0, s->limit);
    } else if (!(s->wanted & ~OUR_CATEGORIES)) {
        set_regions(call, &whole, 1, whole.end);
    } else {
        call_window(call);
        call_pread(call, &survey_entries_read, call->made.args[0], CALL_WINDOW,
                   MIN((whole.end - whole.start) >> GUEST_PAGE_BITS,
                       MAX_ENTRIES) * sizeof(uint64_t),
                   (whole.start >> GUEST_PAGE_BITS) * sizeof(uint64_t));
    }
}

static CALL_STEP(survey_scanned)
{
    Survey *s = survey_vars(call);
    ScanArg *arg = call_buffer(call);
    size_t count = MIN((uint64_t)call->result, MAX_REGIONS);

    if (call->result == -LINUX_ENOTTY) {
        s->by_reading = true;
        call_goto(call, &survey_read);
    } else if (!call_failed(call)) {
        call_swap64s(call, arg, sizeof(*arg) + count * sizeof(PageRegion));
        set_regions(call, (PageRegion *)(arg + 1), count,
                    MAX(page_floor(arg->walk_end), s->start + GUEST_PAGE));
    }
}

void survey_from(Call *call, const CallStep *next, vaddr address)
{
    Survey *s = survey_vars(call);
    ScanArg *arg;

    s->start = page_floor(address);
    s->pages = MIN(MAX(s->pages * 2, FIRST_PAGES), UINT32_MAX);
    call_sub(call, &survey_read, next);
    if (s->by_reading) {
        return;
    }
    arg = call_window(call);
    *arg = (ScanArg) {
        .size = sizeof(*arg),
        .start = s->start,
        .end = s->limit,
        .vec = CALL_WINDOW + sizeof(*arg),
        .vec_len = MAX_REGIONS,
        .max_pages = s->pages,
        .return_mask = s->wanted,
    };
    call_swap64s(call, arg, sizeof(*arg));
    call_kernel(call, &survey_scanned, NR_ioctl, call->made.args[0],
                LINUX_PAGEMAP_SCAN, CALL_WINDOW);
}

bool survey_region(Call *call, vaddr address, PageRegion *region)
{
    Survey *s = survey_vars(call);
    const PageRegion *regions = call_buffer(call);

    for (; s->index < MIN(s->count, MAX_REGIONS); s->index++) {
        const PageRegion *next = &regions[s->index];

        if (page_floor(next->end) > address) {
            bool mapped = page_floor(next->start) <= address;

            *region = (PageRegion) {
                address, page_floor(mapped ? next->end : next->start),
                next->categories
            };
            return mapped;
        }
    }
    *region = (PageRegion) { address, s->end };
    return false;
}
