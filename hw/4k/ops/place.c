/*
 * Put a mapping in its place: in pages of its own, as a graft, or as an alias
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "ops.h"

#define MAX_READ (1 << 30)

/*
 * Whether the kernel cannot map the request at its address, because offset and
 * address differ modulo 64K
 */
static bool needs_copy(const MapRequest *r)
{
    return (maps_file(r) || maps_shared(r)) &&
           (r->offset - r->start) % GUEST_PAGE;
}

static uint32_t entry_bits(const MapRequest *r)
{
    return MAPPING_MAPPED | mapping_prot_bits(r->prot) | r->entry |
           (maps_file(r) ? MAPPING_FILE : 0) |
           (r->flags & LINUX_MAP_LOCKED ? MAPPING_WIRED : 0);
}

/* The value for subpages that the kernel maps directly, as @r says */
static uint32_t native_bits(const MapRequest *r)
{
    return entry_bits(r) | mapping_page_bits(r);
}

static ROUTINE(map_anywhere, MapRequest)
{
    BEGIN;
    TRY(map_placed,
        mapping_kernel_mmap(call, page_floor(v->start),
                            page_ceil(v->offset % GUEST_PAGE + v->length),
                            v->prot, v->flags & ~MAP_FIXED_FLAGS, v->fd,
                            page_floor(v->offset)));
    v->start = call->result + v->offset % GUEST_PAGE;
    mapping_enter(call, v->start, v->start + v->length, native_bits(v));
    tracking_mapped(call, v->start, v->start + v->length);
    RETURN(v->start);
}

typedef struct Reading {
    MapRequest r;
    uint64_t cursor, end;
} Reading;

/* Fill a part of the mapping with pread, stopping at the end of the file. */
static ROUTINE(read_file, Reading)
{
    BEGIN;
    while (v->cursor < v->end && maps_file(&v->r)) {
        TRY(map_was_read,
            call_pread(call, v->r.fd, v->cursor,
                       MIN(v->end - v->cursor, MAX_READ),
                       v->r.offset + (v->cursor - v->r.start)));
        v->cursor = call->result ? v->cursor + call->result : v->end;
    }
    RETURN(0);
}

static void read_part(Call *call, const MapRequest *r, vaddr start, vaddr end)
{
    call_subroutine(call, &read_file, &(Reading) { *r, start, end });
}

typedef struct Map {
    MapRequest r;
    uint64_t hinted;        /* the address is only a hint */
    uint64_t first, after;  /* the pages that it has to itself */
    uint64_t from, to;      /* the part that is being grafted */
} Map;

/*
 * Set [v->from, v->to) to the next part that is outside the mapping's own
 * pages; false if there is none.
 */
static bool next_graft(Map *v)
{
    vaddr end = v->r.start + v->r.length;

    v->from = v->to < v->first ? v->to : MAX(v->to, v->after);
    v->to = MIN(page_floor(v->from) + GUEST_PAGE, end);
    return v->from < end;
}

/*
 * The last stage of map_at: graft the parts that share a page with a neighbour.
 * Clear their bytes, and for a file read its data into them.
 */
static ROUTINE(graft_ends, Map)
{
    const MapRequest *r = &v->r;

    BEGIN;
    v->to = r->start;
    while (next_graft(v)) {
        TRY(map_graft_evicted, mapping_evict(call, v->from, false));
        if (!maps_file(r) &&
            !(mapping_at(call, v->from) & MAPPING_BACKING_FILE)) {
            TRY(map_graft_put, mapping_graft(call, (Graft) {
                v->from, v->to, entry_bits(r) | (r->prot ? 0 : MAPPING_RELEASED)
            }));
            AWAIT(map_graft_released, r->prot ? (void)0 :
                                      mapping_release(call, v->from));
            continue;
        }
        TRY(map_graft_zero,
            mapping_widen(call, v->from,
                          r->prot | (maps_file(r) ? LINUX_PROT_RW : 0)));
        TRY(map_graft_read, mapping_zero(call, v->from, v->to));
        mapping_update(call, v->from, v->to, 0, MAPPING_COPIED);
        TRY(map_grafted, read_part(call, r, v->from, v->to));
        mapping_update(call, v->from, v->to, ~MAPPING_OF_PAGE, entry_bits(r) |
                       (maps_file(r) || mapping_at(call, v->from) &
                                      MAPPING_BACKING_FILE ?
                        MAPPING_COPIED : 0));
    }
    tracking_mapped(call, r->start, r->start + r->length);
    RETURN(r->start);
}

/* The error that a 4K kernel would give for mapping at this address; or 0 */
static int place_error(Call *call, const MapRequest *r)
{
    vaddr end = r->start + r->length;

    if (r->flags & LINUX_MAP_FIXED_NOREPLACE &&
        mapping_has(call, r->start, end, MAPPING_MAPPED)) {
        return -LINUX_EEXIST;
    }
    if (mapping_has(call, r->start, end, MAPPING_HIDDEN)) {
        return -LINUX_ENOMEM;
    }
    if (mapping_splits(call, r->start, end)) {
        return -LINUX_EINVAL;
    }
    return mapping_has(call, r->start, end, MAPPING_SEALED) ? -LINUX_EPERM : 0;
}

static bool fits(const Map *v)
{
    return !needs_copy(&v->r) && v->first <= v->r.start &&
           v->after >= v->r.start + v->r.length;
}

/*
 * A file or shared memory that does not fit becomes an alias.  But a loader's
 * segments (MAP_DENYWRITE) are copied into place, because debuggers and core
 * dumps read through the page tables and would miss an alias.
 */
static bool needs_alias(const Map *v)
{
    return !fits(v) && (maps_shared(&v->r) ||
                        (maps_file(&v->r) &&
                         !(mapping_page_bits(&v->r) & MAPPING_STEADY)));
}

static void map_own_pages(Call *call, const Map *v)
{
    const MapRequest *r = &v->r;

    if (maps_file(r) && needs_copy(r)) {
        mapping_kernel_mmap(call, v->first, v->after - v->first,
                            r->prot | LINUX_PROT_RW,
                            r->flags | LINUX_MAP_ANONYMOUS, -1, 0);
    } else {
        mapping_kernel_mmap(call, v->first, v->after - v->first, r->prot,
                            r->flags & ~(v->hinted ? MAP_FIXED_FLAGS : 0),
                            r->fd,
                            maps_file(r) ? r->offset + (v->first - r->start) :
                                           0);
    }
}

/*
 * End with @error, or if the address was only a hint, map anywhere else.  Use
 * this only while nothing has changed yet.
 */
static StepEnd give_up(Call *call, const Map *v, int64_t error)
{
    if (v->hinted) {
        TAIL(call_subroutine(call, &map_anywhere, &v->r));
    }
    RETURN(error);
}

/*
 * Map the request in hidden pages, and alias them.  A free range is reserved
 * first, so that no other mmap takes it.  An old mapping is removed only once
 * the alias is in place, so that other threads never find a gap.
 */
static ROUTINE(map_aliased, Map)
{
    const MapRequest *r = &v->r;
    vaddr end = r->start + r->length;
    bool replaces = mapping_has(call, r->start, end, MAPPING_MAPPED);

    BEGIN;
    TRY(alias_hidden, mapping_hide(call, *r));
    v->from = call->result;
    if (!replaces) {
        AWAIT(alias_covered,
              mapping_cover(call, r->start, end, r->flags & MAP_FIXED_FLAGS));
        if (linux_failed(call->result)) {
            return give_up(call, v, call->result);
        }
    }
    mapping_update(call, page_floor(r->start), r->start, 0, MAPPING_KNOWN);
    mapping_update(call, end, page_ceil(end), 0, MAPPING_KNOWN);
    mapping_link(call, r->start, end, v->from, MAPPING_OF_ENTRY, entry_bits(r));
    tracking_mapped(call, r->start, end);
    if (replaces || (maps_shared(r) && r->prot & LINUX_PROT_WRITE &&
                     !subprot_knows_fault_fixup())) {
        AWAIT(alias_replaced,
              mapping_cover(call, r->start, end, LINUX_MAP_FIXED));
        AWAIT(alias_released, mapping_release_ends(call, r->start, end));
    }
    RETURN(r->start);
}

static ROUTINE(map_at, Map)
{
    const MapRequest *r = &v->r;
    vaddr end = r->start + r->length, from, to;
    int64_t error;

    BEGIN;

    /*
     * 1. Learn what is mapped there.  If a stack lies just above, first grow it
     * down to the mapping's end, by reading there: it could not grow into that
     * page once the page is mapped.
     */
    if (r->flags & LINUX_MAP_FIXED && end % GUEST_PAGE &&
        !mapping_at(call, end)) {
        AWAIT(map_stack_grown, call_probe_read(call, end));
    }
    AWAIT(map_at_address, mapping_adopt_ends(call, r->start, end));
    mapping_own_pages(call, r->start, end, &v->first, &v->after);
    error = call->result ?: place_error(call, r);
    if (error) {
        return give_up(call, v, error);
    }
    if (v->hinted && maps_file(r) && !fits(v) && !needs_alias(v)) {
        return give_up(call, v, 0);
    }
    if (needs_alias(v)) {
        TAIL(call_subroutine(call, &map_aliased, v));
    }

    /*
     * 2. If the file will only be read into place, map one page of it elsewhere
     * and unmap that, so that the kernel checks the descriptor and the
     * permissions.
     */
    if (maps_file(r) && (needs_copy(r) || v->first == v->after)) {
        TRY(map_tried, mapping_kernel_mmap(call, 0, GUEST_PAGE, r->prot,
                                           r->flags & ~MAP_FIXED_FLAGS, r->fd,
                                           page_floor(r->offset)));
        AWAIT(map_own_pages,
              call_kernel(call, NR_munmap, call->result, GUEST_PAGE));
    }

    /* 3. Map the pages that the mapping has to itself. */
    if (v->first != v->after) {
        mapping_fence(call, r->start, end);
        AWAIT(map_own_pages_mapped, map_own_pages(call, v));
        if (call->result != v->first) {
            mapping_unfence(call, r->start, end);
        }
        if (linux_failed(call->result)) {
            return give_up(call, v, call->result);
        }
        if (call->result != v->first) {
            AWAIT(map_hint_declined, call_kernel(call, NR_munmap, call->result,
                                                 v->after - v->first));
            return give_up(call, v, 0);
        }

        /* A stack gets all of its first page, as it grows by whole pages. */
        from =
            r->flags & LINUX_MAP_GROWSDOWN ? v->first : MAX(v->first, r->start);
        to = MIN(v->after, end);
        if (maps_file(r) && needs_copy(r)) {
            mapping_enter(call, from, to, entry_bits(r) | MAPPING_COPIED |
                          mapping_backing_bits(r->prot | LINUX_PROT_RW));
            TRY(map_graft, read_part(call, r, from, to));
        } else {
            mapping_enter(call, from, to, native_bits(r));
        }
    }

    /* 4. Graft the parts that share a page. */
    TAIL(call_subroutine(call, &graft_ends, v));
}

void mapping_map(Call *call, MapRequest r)
{
    bool hinted = !(r.flags & MAP_FIXED_FLAGS);

    /*
     * The kernel backs shared anonymous memory with a file of whole pages.
     * Choose the offset so that the mapping ends where that file does.
     */
    if (!maps_file(&r)) {
        r.offset = maps_shared(&r) ? -r.length % GUEST_PAGE : 0;
    }
    if (hinted && (r.start < GUEST_PAGE ||
                   r.start > call_task_size(call) - r.length)) {
        call_subroutine(call, &map_anywhere, &r);
    } else {
        r.flags |= hinted ? LINUX_MAP_FIXED_NOREPLACE : 0;
        call_subroutine(call, &map_at, &(Map) { r, hinted });
    }
}
