/*
 * mmap in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

#define FIXED_FLAGS (LINUX_MAP_FIXED | LINUX_MAP_FIXED_NOREPLACE)
#define MAX_READ (1 << 30)

typedef struct Map {
    MapRequest r;
    uint64_t hinted;        /* the address is only a hint */
    uint64_t first, after;  /* the pages that it has to itself */
    uint64_t from, to;      /* the part that is being copied in */
    uint64_t cursor;
} Map;

#define map_vars(call) call_vars_at(call, MAPPING_VARS_RANGE, Map)

static bool is_file(const MapRequest *r)
{
    return !(r->flags & LINUX_MAP_ANONYMOUS);
}

static bool is_shared(const MapRequest *r)
{
    return (r->flags & LINUX_MAP_TYPE) != LINUX_MAP_PRIVATE;
}

/* The kernel can map it only if its offset and address agree modulo 64K. */
static bool needs_copy(const MapRequest *r)
{
    return is_file(r) && (r->offset - r->start) % GUEST_PAGE;
}

static uint32_t entry_bits(const MapRequest *r)
{
    return MAPPING_MAPPED | mapping_prot_bits(r->prot) | r->entry |
           (is_file(r) ? MAPPING_FILE : 0) |
           (r->flags & LINUX_MAP_LOCKED ? MAPPING_WIRED : 0);
}

/* For pages that the kernel maps as it was asked to */
static uint32_t native_bits(const MapRequest *r)
{
    return entry_bits(r) | mapping_backing_bits(r->prot) |
           (is_shared(r) ? MAPPING_BACKING_SHARED :
            is_file(r) ? MAPPING_BACKING_FILE : 0);
}

static CALL_STEP(map_done)
{
    const MapRequest *r = &map_vars(call)->r;

    tracking_mapped(call, r->start, r->start + r->length);
    call_leave(call, r->start);
}

static CALL_STEP(map_placed)
{
    MapRequest *r = &map_vars(call)->r;

    if (!call_failed(call)) {
        r->start = call->result + r->offset % GUEST_PAGE;
        mapping_enter(call, r->start, r->start + r->length, native_bits(r));
        call_goto(call, &map_done);
    }
}

static CALL_STEP(map_anywhere)
{
    const MapRequest *r = &map_vars(call)->r;

    mapping_kernel_mmap(call, &map_placed, page_floor(r->start),
                        page_ceil(r->offset % GUEST_PAGE + r->length), r->prot,
                        r->flags & ~FIXED_FLAGS, r->fd, page_floor(r->offset));
}

/* Nothing has changed yet. */
static void give_up(Call *call, int64_t error, const char *reason)
{
    if (map_vars(call)->hinted) {
        call_goto(call, &map_anywhere);
    } else if (reason) {
        call_refuse(call, -error, reason);
    } else {
        call_leave(call, error);
    }
}

static CallStep map_read, map_next_graft;

static CALL_STEP(map_was_read)
{
    Map *m = map_vars(call);

    if (!call_failed(call)) {
        m->cursor = call->result ? m->cursor + call->result : m->to;
        call_goto(call, &map_read);
    }
}

/* A subroutine: the file's bytes for [cursor, to), up to its end */
static CALL_STEP(map_read)
{
    const Map *m = map_vars(call);

    if (m->cursor < m->to && is_file(&m->r)) {
        call_pread(call, &map_was_read, m->r.fd, m->cursor,
                   MIN(m->to - m->cursor, MAX_READ),
                   m->r.offset + (m->cursor - m->r.start));
    } else {
        call_leave(call, 0);
    }
}

static CALL_STEP(map_grafted)
{
    const Map *m = map_vars(call);
    bool copied = is_file(&m->r) ||
                  mapping_at(call, m->from) & MAPPING_BACKING_FILE;

    if (!call_failed(call)) {
        mapping_update(call, m->from, m->to, ~MAPPING_OF_PAGE,
                       entry_bits(&m->r) | (copied ? MAPPING_COPIED : 0));
        call_goto(call, &map_next_graft);
    }
}

static CALL_STEP(map_graft_read)
{
    Map *m = map_vars(call);

    if (!call_failed(call)) {
        m->cursor = m->from;
        mapping_update(call, m->from, m->to, 0, MAPPING_COPIED);
        call_sub(call, &map_read, &map_grafted);
    }
}

static CALL_STEP(map_graft_zero)
{
    if (!call_failed(call)) {
        mapping_zero(call, &map_graft_read, map_vars(call)->from,
                     map_vars(call)->to);
    }
}

/* Go on from m->to, with the parts outside the mapping's own pages. */
static CALL_STEP(map_next_graft)
{
    Map *m = map_vars(call);
    vaddr end = m->r.start + m->r.length;

    m->from = m->to < m->first ? m->to : MAX(m->to, m->after);
    if (m->from >= end) {
        call_goto(call, &map_done);
        return;
    }
    m->to = MIN(page_floor(m->from) + GUEST_PAGE, end);
    mapping_widen(call, &map_graft_zero, m->from,
                  m->r.prot | (is_file(&m->r) ? LINUX_PROT_RW : 0));
}

static CALL_STEP(map_graft)
{
    if (!call_failed(call)) {
        map_vars(call)->to = map_vars(call)->r.start;
        call_goto(call, &map_next_graft);
    }
}

static CALL_STEP(map_own_pages_mapped)
{
    Map *m = map_vars(call);
    const MapRequest *r = &m->r;

    if (linux_failed(call->result)) {
        give_up(call, call->result, NULL);
        return;
    }
    m->cursor = MAX(m->first, r->start);
    m->to = MIN(m->after, r->start + r->length);
    if (needs_copy(r)) {
        mapping_enter(call, m->cursor, m->to, entry_bits(r) | MAPPING_COPIED |
                      mapping_backing_bits(r->prot | LINUX_PROT_RW));
        call_sub(call, &map_read, &map_graft);
    } else {
        mapping_enter(call, m->cursor, m->to, native_bits(r));
        call_goto(call, &map_graft);
    }
}

static CALL_STEP(map_own_pages)
{
    const Map *m = map_vars(call);
    const MapRequest *r = &m->r;

    if (m->first == m->after) {
        call->result = 0;
        call_goto(call, &map_graft);
    } else if (needs_copy(r)) {
        mapping_kernel_mmap(call, &map_own_pages_mapped, m->first,
                            m->after - m->first, r->prot | LINUX_PROT_RW,
                            r->flags | LINUX_MAP_ANONYMOUS, -1, 0);
    } else {
        mapping_kernel_mmap(call, &map_own_pages_mapped, m->first,
                            m->after - m->first, r->prot, r->flags, r->fd,
                            is_file(r) ? r->offset + (m->first - r->start) : 0);
    }
}

static CALL_STEP(map_tried)
{
    if (!call_failed(call)) {
        call_kernel(call, &map_own_pages, NR_munmap, call->result, GUEST_PAGE);
    }
}

static CALL_STEP(map_at_address)
{
    Map *m = map_vars(call);
    const MapRequest *r = &m->r;
    vaddr end = r->start + r->length;
    bool head, tail;

    mapping_own_pages(call, r->start, end, &m->first, &m->after);
    head = m->first > r->start;
    tail = m->after < end;
    if (linux_failed(call->result)) {
        give_up(call, call->result, NULL);
    } else if (r->flags & LINUX_MAP_FIXED_NOREPLACE &&
               mapping_has(call, r->start, end, MAPPING_MAPPED)) {
        give_up(call, -LINUX_EEXIST, NULL);
    } else if (mapping_splits(call, r->start, end)) {
        give_up(call, -LINUX_EINVAL, NULL);
    } else if (mapping_has(call, r->start, end, MAPPING_SEALED)) {
        give_up(call, -LINUX_EPERM, NULL);
    } else if (needs_copy(r) && (is_shared(r) || m->hinted)) {
        give_up(call, -LINUX_EINVAL, "a fixed shared file mapping whose "
                "offset and address differ modulo 64K");
    } else if ((head || tail) && (is_shared(r) || (m->hinted && is_file(r)))) {
        give_up(call, -LINUX_EINVAL, "a fixed shared mapping in a 64K page "
                "where something else is mapped");
    } else if ((head && mapping_at(call, r->start) & MAPPING_BACKING_SHARED) ||
               (tail && mapping_at(call, m->after) & MAPPING_BACKING_SHARED)) {
        give_up(call, -LINUX_EINVAL, "a fixed mapping in a 64K page where a "
                "shared mapping remains");
    } else if (is_file(r) && (needs_copy(r) || m->first == m->after)) {
        /* The kernel must still have its say on the file and the flags. */
        mapping_kernel_mmap(call, &map_tried, 0, GUEST_PAGE, r->prot,
                            r->flags & ~FIXED_FLAGS, r->fd,
                            page_floor(r->offset));
    } else {
        call_goto(call, &map_own_pages);
    }
}

void mapping_map(Call *call, const CallStep *next, const MapRequest *request)
{
    Map *m = map_vars(call);
    vaddr limit = call_task_size(call);

    *m = (Map) { *request, .hinted = !(request->flags & FIXED_FLAGS) };
    if (!is_file(&m->r)) {
        m->r.offset = 0;
    }
    if (m->hinted && (m->r.start < GUEST_PAGE ||
                      m->r.start > limit - m->r.length)) {
        call_sub(call, &map_anywhere, next);
        return;
    }
    if (m->hinted) {
        m->r.flags |= LINUX_MAP_FIXED_NOREPLACE;
    }
    call_sub(call, NULL, next);
    mapping_adopt(call, &map_at_address, m->r.start, m->r.start + m->r.length,
                  false);
}

static MapRequest made_request(const Call *call)
{
    const uint64_t *args = call->made.args;

    return (MapRequest) {
        args[0] & -SUBPAGE, subpage_ceil(args[1]), args[2], (uint32_t)args[3],
        args[4], args[5] << (call->made.number == NR_mmap2 ? SUBPAGE_BITS : 0)
    };
}

/* These kinds are the kernel's alone, and their pages stay unknown. */
static bool is_special(const MapRequest *r)
{
    return r->flags & LINUX_MAP_HUGETLB ||
           (r->flags & LINUX_MAP_TYPE) == LINUX_MAP_DROPPABLE;
}

static CALL_STEP(mmap_special_mapped)
{
    vaddr start = call->result;

    if (!call_failed(call)) {
        vaddr end = start + page_ceil(call->made.args[1]);

        mapping_update(call, start, end, UINT32_MAX, 0);
        tracking_mapped(call, start, end);
        call_return(call, start);
    }
}

static CALL_STEP(mmap_locked)
{
    MapRequest r = made_request(call);
    bool fixed = r.flags & FIXED_FLAGS;

    if (!is_special(&r)) {
        mapping_map(call, &return_result, &r);
    } else if (fixed &&
               mapping_has(call, r.start, r.start + r.length, MAPPING_SEALED)) {
        call_return(call, -LINUX_EPERM);
    } else if (fixed && !(r.flags & LINUX_MAP_HUGETLB) &&
               (r.start | r.length) % GUEST_PAGE) {
        call_refuse(call, LINUX_EINVAL,
                    "a fixed droppable mapping of part of a 64K page");
    } else {
        call_request(call, &mmap_special_mapped, &call->made);
    }
}

CALL_STEP(mmap_4k)
{
    MapRequest r = made_request(call);
    vaddr limit = call_task_size(call);
    unsigned type = r.flags & LINUX_MAP_TYPE;
    unsigned last_type = is_file(&r) ? LINUX_MAP_SHARED_VALIDATE :
                                       LINUX_MAP_PRIVATE;

    if (r.offset % SUBPAGE || !call->made.args[1]) {
        call_return(call, -LINUX_EINVAL);
    } else if (call->made.args[1] > limit ||
               (r.flags & FIXED_FLAGS && r.start > limit - r.length)) {
        call_return(call, -LINUX_ENOMEM);
    } else if ((r.flags & FIXED_FLAGS && call->made.args[0] % SUBPAGE) ||
               !type || (type > last_type && !is_special(&r))) {
        call_return(call, -LINUX_EINVAL);
    } else {
        mapping_begin(call, &mmap_locked, false);
    }
}
