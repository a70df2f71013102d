/*
 * What only the guest kernel knows of a page: mapped, present, swapped, huge
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "pagemap.h"

#define MAX_REGIONS ((CALL_WINDOW_SIZE - sizeof(ScanArg)) / sizeof(PageRegion))
#define MAX_ENTRIES (CALL_WINDOW_SIZE / sizeof(uint64_t))

/*
 * The first survey's size.  Each later one doubles it, so that a short scan
 * surveys little, and a long one makes few requests.
 */
#define FIRST_PAGES 1024

static uint64_t entry_categories(uint64_t entry)
{
    return PAGE_IS_WRITTEN | (entry & LINUX_PM_PRESENT ? PAGE_IS_PRESENT : 0) |
           (entry & LINUX_PM_SWAP ? PAGE_IS_SWAPPED : 0) |
           (entry & LINUX_PM_FILE ? PAGE_IS_FILE : 0) |
           (entry & LINUX_PM_SOFT_DIRTY ? PAGE_IS_SOFT_DIRTY : 0);
}

static void set_regions(Call *call, Survey *s, const PageRegion *regions,
                        size_t count, vaddr end)
{
    memmove(call_buffer(call), regions, count * sizeof(*regions));
    s->index = 0;
    s->count = count;
    s->end = end;
}

static void ask_for_scan(Call *call, const Survey *s)
{
    ScanArg *arg = call_window(call);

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
    call_kernel(call, NR_ioctl, call->made.args[0], LINUX_PAGEMAP_SCAN,
                CALL_WINDOW);
}

static void take_scan(Call *call, Survey *s, uint64_t count)
{
    ScanArg *arg = call_buffer(call);

    count = MIN(count, MAX_REGIONS);
    call_swap64s(call, arg, sizeof(*arg) + count * sizeof(PageRegion));
    set_regions(call, s, (PageRegion *)(arg + 1), count,
                MAX(page_floor(arg->walk_end), s->start + GUEST_PAGE));
}

static void ask_for_entries(Call *call, vaddr start, vaddr end)
{
    call_window(call);
    call_pread(call, call->made.args[0], CALL_WINDOW,
               MIN((end - start) >> GUEST_PAGE_BITS, MAX_ENTRIES) *
               sizeof(uint64_t), (start >> GUEST_PAGE_BITS) * sizeof(uint64_t));
}

static void take_entries(Call *call, Survey *s, uint64_t bytes)
{
    const uint64_t *entries = call_buffer(call);
    size_t total = MIN(bytes / sizeof(*entries), MAX_ENTRIES), count = 0;
    PageRegion regions[MAX_REGIONS] = { 0 };
    vaddr at = MAX(s->start, s->vma_start);

    for (size_t i = 0; i < total && count < MAX_REGIONS; i++) {
        uint64_t categories = entry_categories(call_swap64(call, entries[i])) &
                              s->wanted;

        if (!count || regions[count - 1].categories != categories) {
            regions[count++] = (PageRegion) { at, at, categories };
        }
        at += GUEST_PAGE;
        regions[count - 1].end = at;
    }
    set_regions(call, s, regions, count, at);
}

static ROUTINE(survey, Survey)
{
    PageRegion whole;
    ProcVma vma;

    BEGIN;
    if (!v->by_reading) {
        AWAIT(survey_scanned, ask_for_scan(call, v));
        if (!linux_failed(call->result)) {
            take_scan(call, v, call->result);
            RETURN(0);
        }
        if (call->result != -LINUX_ENOTTY) {
            RETURN(call->result);
        }
        v->by_reading = true;
    }

    /* Before Linux 6.7 there are only the files maps and pagemap. */
    if (v->wanted & PAGE_IS_GUARD) {
        RETURN(-LINUX_EINVAL);
    }
    if (v->wanted & (PAGE_IS_PFNZERO | PAGE_IS_HUGE)) {
        return call_refuse(call, LINUX_EOPNOTSUPP, "PAGE_IS_PFNZERO and "
                           "PAGE_IS_HUGE need a kernel that has PAGEMAP_SCAN "
                           "itself");
    }
    while (v->start >= v->vma_end) {
        TRY(survey_vma_found, proc_find_vma(call, v->start));
        vma = proc_found_vma(call);
        v->vma_start = call->result ? page_floor(vma.start) : v->limit;
        v->vma_end = call->result ? page_ceil(vma.end) : UINT64_MAX;
    }
    whole = (PageRegion) {
        MAX(v->start, v->vma_start), MIN(v->vma_end, v->limit), PAGE_IS_WRITTEN
    };
    if (whole.start >= whole.end) {
        set_regions(call, v, &whole, 0, v->limit);
    } else if (!(v->wanted & ~OUR_CATEGORIES)) {
        set_regions(call, v, &whole, 1, whole.end);
    } else {
        TRY(survey_entries_read, ask_for_entries(call, whole.start, whole.end));
        if (call->result < (int64_t)sizeof(uint64_t)) {
            RETURN(-LINUX_EFAULT);
        }
        take_entries(call, v, call->result);
    }
    RETURN(0);
}
COLLECTED(survey)

void survey_from(Call *call, Survey s, vaddr address)
{
    s.start = page_floor(address);
    s.pages = MIN(MAX(s.pages * 2, FIRST_PAGES), UINT32_MAX);
    call_subroutine(call, &survey, &s);
}

void survey_collect(Call *call, Survey *s)
{
    call_collect(call, &survey, s);
}

bool survey_region(Call *call, Survey *s, vaddr address, PageRegion *region)
{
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
