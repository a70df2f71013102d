/*
 * Hidden pages: where the kernel maps what does not fit at the program's address
 *
 * A hidden page lasts while an alias uses it.  A call notes as loose each one
 * that it makes or takes an alias from, and unmaps the unused ones as it ends.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

/* Above all that a 4K kernel offers, and within the process's first context */
#define HIDDEN_START (256 * TiB)
#define HIDDEN_END (512 * TiB)
#define MAX_TRIES 64

#define PLACEHOLDER_FLAGS \
    (LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | LINUX_MAP_NORESERVE)

typedef struct Hiding {
    MapRequest r;
    uint64_t tries;
} Hiding;

static vaddr find_room(Call *call, vaddr at, uint64_t length)
{
    vaddr taken;

    while (at < HIDDEN_END && (taken = mapping_find(call, at, at + length,
                                                    MAPPING_KNOWN)) < at + length) {
        at = mapping_run(call, taken, HIDDEN_END, MAPPING_KNOWN);
    }
    return at;
}

static ROUTINE(hide, Hiding)
{
    MapRequest *r = &v->r;
    uint64_t length = page_ceil(r->offset % GUEST_PAGE + r->length);
    bool anywhere = call->flags & CALL_32_BIT;

    BEGIN;
    r->start = HIDDEN_START;
    do {
        r->start = find_room(call, r->start + v->tries * length, length);
        if (r->start + length > HIDDEN_END || v->tries++ == MAX_TRIES ||
            !space_has_room_for_range(call->space)) {
            RETURN(-LINUX_ENOMEM);
        }
        AWAIT(hidden_mapped,
              mapping_kernel_mmap(call, anywhere ? 0 : r->start, length, r->prot,
                                  (r->flags & ~MAP_FIXED_FLAGS) |
                                  (anywhere ? 0 : LINUX_MAP_FIXED_NOREPLACE),
                                  r->fd, page_floor(r->offset)));
    } while (call->result == -LINUX_EEXIST);
    if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    mapping_update(call, call->result, call->result + length, UINT32_MAX,
                   mapping_page_bits(r) | MAPPING_HIDDEN);
    mapping_set_loose(call, call->result, call->result + length, true);
    tracking_mapped(call, call->result, call->result + length);
    RETURN(call->result + r->offset % GUEST_PAGE);
}

void mapping_hide(Call *call, MapRequest request)
{
    call_subroutine(call, &hide, &(Hiding) { request });
}

void mapping_hide_anonymous(Call *call, uint64_t length, int prot)
{
    mapping_hide(call, (MapRequest) { 0, length, prot, PLACEHOLDER_FLAGS, -1 });
}

void mapping_forget_hidden(Call *call, vaddr start, vaddr end)
{
    mapping_update(call, start, end, UINT32_MAX, 0);
    mapping_set_loose(call, start, end, false);
}

typedef struct Covering {
    uint64_t first, after;
    uint64_t fixed_flag;
} Covering;

static ROUTINE(cover, Covering)
{
    BEGIN;
    if (v->first < v->after) {
        TRY(covered, mapping_kernel_mmap(call, v->first, v->after - v->first, 0,
                                         PLACEHOLDER_FLAGS | v->fixed_flag, -1,
                                         0));
        mapping_update(call, v->first, v->after,
                       MAPPING_OF_PAGE | MAPPING_OF_BYTES, MAPPING_KNOWN);
    }
    RETURN(0);
}

void mapping_cover(Call *call, vaddr start, vaddr end, int fixed_flag)
{
    Covering v = { .fixed_flag = fixed_flag };

    mapping_own_pages(call, start, end, &v.first, &v.after);
    call_subroutine(call, &cover, &v);
}

typedef struct Sweeping {
    int64_t result;
} Sweeping;

/* Take the next run of loose pages that nothing uses; false if there is none. */
static bool take_unused(Call *call, vaddr *start, vaddr *end)
{
    const uint64_t pages = SUBPROT_USER_END >> GUEST_PAGE_BITS;
    uint64_t first;

    while ((first = page_map_span(&call->loose, 0, pages, 1, 0)) < pages) {
        vaddr used;

        *start = first << GUEST_PAGE_BITS;
        *end = mapping_run(call, *start,
                           page_map_span(&call->loose, first, pages, 1, 1) <<
                           GUEST_PAGE_BITS, MAPPING_HIDDEN);
        used = mapping_find(call, *start, *end, MAPPING_MAPPED);
        if (mapping_at(call, *start) & MAPPING_HIDDEN &&
            page_floor(used) > *start) {
            *end = page_floor(used);
            mapping_forget_hidden(call, *start, *end);
            return true;
        }
        if (used < *end) {
            *end = mapping_run(call, used, *end, MAPPING_MAPPED);
        }
        mapping_set_loose(call, *start, *end, false);
    }
    page_map_clear(&call->loose);
    return false;
}

static ROUTINE(sweep, Sweeping)
{
    vaddr start, end;

    BEGIN;
    v->result = call->result;
    while (take_unused(call, &start, &end)) {
        AWAIT(hidden_unmapped, call_kernel(call, NR_munmap, start, end - start));
    }
    RETURN(v->result);
}

void mapping_init(void)
{
    call_set_sweeper(&sweep);
}
