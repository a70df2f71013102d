/*
 * ioctl(PAGEMAP_SCAN), and what the guest kernel contributes to it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PAGEMAP_H
#define SUBPROT_PAGEMAP_H

#include "subprot/hw/call/user-memory.h"

enum {
    PAGE_IS_WPALLOWED = 1 << 0,
    PAGE_IS_WRITTEN = 1 << 1,
    PAGE_IS_FILE = 1 << 2,
    PAGE_IS_PRESENT = 1 << 3,
    PAGE_IS_SWAPPED = 1 << 4,
    PAGE_IS_PFNZERO = 1 << 5,
    PAGE_IS_HUGE = 1 << 6,
    PAGE_IS_SOFT_DIRTY = 1 << 7,
    PAGE_IS_GUARD = 1 << 8,
    PM_SCAN_CATEGORIES = 0x1ff,
    OUR_CATEGORIES = PAGE_IS_WPALLOWED | PAGE_IS_WRITTEN,
};

enum {
    PM_SCAN_WP_MATCHING = 1 << 0,
    PM_SCAN_CHECK_WPASYNC = 1 << 1,
};

typedef struct PageRegion {
    uint64_t start, end, categories;
} PageRegion;

typedef struct ScanArg {
    uint64_t size, flags, start, end, walk_end, vec, vec_len, max_pages;
    uint64_t category_inverted, category_mask, category_anyof_mask, return_mask;
} ScanArg;

/* What the kernel says of [start, end), as PageRegions in the call's buffer */
typedef struct Survey {
    uint64_t start, end;
    uint64_t wanted;        /* the PAGE_IS_* bits to ask for */
    uint64_t limit;         /* the end of the whole scan */
    uint64_t index, count;  /* the current region, and how many there are */
    uint64_t pages;         /* how many to ask for next */
    uint64_t by_reading;    /* no ioctl: read maps and pagemap instead */
    uint64_t vma_start, vma_end;
} Survey;

/* pagemap-survey.c */

/* A subroutine: ask the kernel for the next survey, starting at @address. */
void survey_from(Call *call, Survey survey, vaddr address);

/* If survey_from() has just returned, copy its result into @survey. */
void survey_collect(Call *call, Survey *survey);

/*
 * Set *@region to the run of like pages from @address on, and return whether it
 * is mapped.  @address must not be below that of the previous use.
 */
bool survey_region(Call *call, Survey *survey, vaddr address,
                   PageRegion *region);

#endif
