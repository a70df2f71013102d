/*
 * Unmap a range of subpages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "ops.h"

typedef struct Unmap {
    uint64_t start, end;
    uint64_t first, after;  /* the pages in which nothing else is mapped */
} Unmap;

static ROUTINE(unmap, Unmap)
{
    BEGIN;
    if (v->start >= v->end) {
        RETURN(0);
    }
    TRY(unmap_adopted, mapping_adopt_ends(call, v->start, v->end));
    if (mapping_splits(call, v->start, v->end)) {
        RETURN(-LINUX_EINVAL);
    }
    if (mapping_has(call, v->start, v->end, MAPPING_SEALED)) {
        RETURN(-LINUX_EPERM);
    }
    mapping_own_pages(call, v->start, v->end, &v->first, &v->after);
    if (v->first < v->after) {
        TRY(unmap_done,
            call_kernel(call, NR_munmap, v->first, v->after - v->first));
    }
    mapping_forget(call, v->first, v->after);
    mapping_update(call, v->start, MIN(v->end, v->first), MAPPING_OF_ENTRY, 0);
    mapping_update(call, MAX(v->start, v->after), v->end, MAPPING_OF_ENTRY, 0);
    tracking_unmapped(call, v->start, v->end);
    RETURN(0);
}

void mapping_unmap(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &unmap, &(Unmap) { start, end });
}
