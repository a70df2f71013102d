/*
 * mremap in 4K mode
 *
 * The kernel moves pages that the mapping has to itself, and duplicates shared
 * ones.  Anything else that is private moves as a copy of its bytes.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

#define SUBPAGES_PER_TURN 1024

/* Subpages that differ in these would be in different VMAs. */
#define VMA_BITS ((MAPPING_OF_ENTRY & ~MAPPING_FIRST) | MAPPING_KNOWN | \
                  MAPPING_BACKING_SHARED)

typedef struct Remap {
    MappingCall c;      /* the old range */
    uint64_t length;    /* the new one's */
    uint64_t flags;
    uint64_t target;
    uint64_t value;     /* of the old range's last subpage */
} Remap;

static bool is_shared(const Remap *r)
{
    return r->value & MAPPING_BACKING_SHARED;
}

static bool is_anonymous(const Remap *r)
{
    return !(r->value & (MAPPING_FILE | MAPPING_BACKING_SHARED));
}

static uint64_t old_length(const Remap *r)
{
    return r->c.end - r->c.start;
}

static uint32_t entry_bits(const Remap *r)
{
    return (r->value & MAPPING_OF_ENTRY & ~MAPPING_FIRST) |
           mapping_prot_bits(r->value);
}

static MapRequest anonymous_like(const Remap *r, vaddr start, uint64_t length,
                                 int flags)
{
    return (MapRequest) {
        start, length, r->value & MAPPING_PROT,
        LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | flags, -1,
        .entry = entry_bits(r)
    };
}

/* The holes that growth would take, in the page where the mapping ends */
static vaddr slack_end(const Remap *r, vaddr start)
{
    return MIN(page_ceil(start + old_length(r)), start + r->length);
}

/* Whether the kernel's mapping, made longer, has the right bytes */
static bool kernel_can_grow(Call *call, const Remap *r)
{
    return !(r->value & MAPPING_COPIED) &&
           (is_anonymous(r) || is_shared(r) ||
            !mapping_has(call, r->c.end, slack_end(r, r->c.start),
                         MAPPING_OF_BYTES));
}

static CALL_STEP(remap_done)
{
    const Remap *r = call_vars(call, Remap);

    if (!call_failed(call)) {
        if (r->value & (MAPPING_NO_SPLIT | MAPPING_NO_MERGE)) {
            mapping_update(call, r->target, r->target + SUBPAGE, 0,
                           MAPPING_FIRST);
        }
        tracking_remapped(call, r->c.start, r->c.end, r->target,
                          r->target + r->length,
                          r->flags & LINUX_MREMAP_DONTUNMAP);
        call_return(call, r->target);
    }
}

static CALL_STEP(remap_leave_source)
{
    const Remap *r = call_vars(call, Remap);

    if (call_failed(call)) {
        return;
    }
    if (r->flags & LINUX_MREMAP_DONTUNMAP) {
        mapping_discard(call, &remap_done, r->c.start, r->c.end,
                        LINUX_MADV_DONTNEED_LOCKED);
    } else {
        mapping_unmap(call, &remap_done, r->c.start, r->c.end);
    }
}

/* Moving as a copy */

static CallStep remap_copy;

static CALL_STEP(remap_copy_subpage)
{
    Remap *r = call_vars(call, Remap);
    uint8_t bytes[SUBPAGE];

    if (call_failed(call) || !call_read(call, r->c.cursor, bytes, SUBPAGE) ||
        (!buffer_is_zero(bytes, SUBPAGE) &&
         !call_write(call, r->target + (r->c.cursor - r->c.start), bytes,
                     SUBPAGE))) {
        return;
    }
    r->c.cursor += SUBPAGE;
    if ((r->c.cursor >> SUBPAGE_BITS) % SUBPAGES_PER_TURN) {
        call_goto(call, &remap_copy);
    } else {
        call_yield(call, &remap_copy);
    }
}

static CALL_STEP(remap_copy)
{
    Remap *r = call_vars(call, Remap);

    r->c.cursor = mapping_find(call, r->c.cursor, r->c.end,
                               MAPPING_OF_BYTES | MAPPING_BACKING_FILE);
    if (r->c.cursor < r->c.end) {
        mapping_widen(call, &remap_copy_subpage, r->c.cursor, LINUX_PROT_READ);
        return;
    }
    mapping_update(call, r->target, r->target + r->length, MAPPING_OF_ENTRY,
                   entry_bits(r) | (is_anonymous(r) ? 0 : MAPPING_COPIED));
    if (!is_anonymous(r) &&
        !mapping_has(call, r->c.start, r->c.end, MAPPING_TOUCHED)) {
        mapping_update(call, r->target, r->target + r->length, MAPPING_TOUCHED,
                       0);
    }
    call->result = 0;
    call_goto(call, &remap_leave_source);
}

static CALL_STEP(remap_copy_mapped)
{
    Remap *r = call_vars(call, Remap);

    if (!call_failed(call)) {
        r->target = call->result;
        r->c.cursor = r->c.start;
        call_goto(call, &remap_copy);
    }
}

static CALL_STEP(remap_by_copy)
{
    const Remap *r = call_vars(call, Remap);
    bool fixed = r->flags & LINUX_MREMAP_FIXED;
    MapRequest request = anonymous_like(r, fixed ? r->target : 0, r->length,
                                        fixed ? LINUX_MAP_FIXED : 0);

    if (is_shared(r)) {
        call_refuse(call, LINUX_EINVAL, "moving a shared mapping to another "
                    "place within a 64K page, or into one that is in use");
    } else if (!is_anonymous(r) && r->length > old_length(r)) {
        call_refuse(call, LINUX_ENOMEM, "growing a private file mapping that "
                    "shares a 64K page, or had to be made as a copy");
    } else {
        request.prot |= LINUX_PROT_RW;
        request.entry = 0;
        mapping_map(call, &remap_copy_mapped, &request);
    }
}

/* Moving, or growing, by the kernel */

static CALL_STEP(remap_slack_cleared)
{
    const Remap *r = call_vars(call, Remap);

    if (call_failed(call)) {
        return;
    }
    mapping_update(call, r->target + old_length(r), slack_end(r, r->target),
                   MAPPING_OF_ENTRY, entry_bits(r));
    if (r->target == r->c.start) {
        call_goto(call, &remap_done);
    } else if (is_shared(r)) {
        call_goto(call, &remap_leave_source);
    } else {
        if (!(r->flags & LINUX_MREMAP_DONTUNMAP)) {
            mapping_update(call, page_floor(r->c.start), page_ceil(r->c.end),
                           UINT32_MAX, 0);
        }
        call_goto(call, &remap_done);
    }
}

static CALL_STEP(remap_clear_slack)
{
    const Remap *r = call_vars(call, Remap);

    if (call_failed(call)) {
        return;
    }
    if (is_anonymous(r)) {
        mapping_zero(call, &remap_slack_cleared, r->target + old_length(r),
                     slack_end(r, r->target));
    } else {
        call_goto(call, &remap_slack_cleared);
    }
}

static CALL_STEP(remap_moved)
{
    Remap *r = call_vars(call, Remap);
    uint32_t bytes = 0;
    vaddr end;

    if (call->result == -LINUX_EFAULT && is_anonymous(r)) {
        /* What is one mapping at 4K has become several in the kernel. */
        call_goto(call, &remap_by_copy);
        return;
    }
    if (call_failed(call)) {
        return;
    }
    r->target = call->result + r->c.start % GUEST_PAGE;
    end = r->target + r->length;
    if (mapping_has(call, page_floor(r->c.start), page_ceil(r->c.end),
                    MAPPING_OF_BYTES)) {
        bytes = MAPPING_TOUCHED;
    }
    mapping_enter(call, r->target, end, entry_bits(r) |
                  (r->value & MAPPING_OF_PAGE & ~MAPPING_BACKING_PROT) |
                  mapping_backing_bits(r->value));
    mapping_update(call, call->result, page_ceil(r->target + old_length(r)), 0,
                   bytes);
    call_kernel(call, &remap_clear_slack, NR_mprotect, call->result,
                page_ceil(end) - call->result, r->value & MAPPING_PROT);
}

static CALL_STEP(remap_move_pages)
{
    const Remap *r = call_vars(call, Remap);
    vaddr first = page_floor(r->c.start), after = page_ceil(r->c.end);
    uint64_t size = page_ceil(r->c.start + r->length) - first;
    uint64_t flags = r->flags;

    if (call_failed(call)) {
        return;
    }
    if (is_shared(r)) {
        flags &= ~LINUX_MREMAP_DONTUNMAP;
        after = first;
    } else {
        mapping_update(call, first, after, MAPPING_BACKING_PROT,
                       mapping_backing_bits(r->value));
    }
    call_kernel(call, &remap_moved, NR_mremap, first, after - first, size,
                flags, flags & LINUX_MREMAP_FIXED ? page_floor(r->target) : 0);
}

static bool owns_pages(Call *call, vaddr start, vaddr end)
{
    vaddr first, after;

    mapping_own_pages(call, start, end, &first, &after);
    return first <= start && after >= end && first < after;
}

static CALL_STEP(remap_move)
{
    const Remap *r = call_vars(call, Remap);
    vaddr first = page_floor(r->c.start);

    if (!(r->flags & LINUX_MREMAP_MAYMOVE)) {
        call_return(call, -LINUX_ENOMEM);
    } else if (r->flags & LINUX_MREMAP_FIXED &&
               ((r->target - r->c.start) % GUEST_PAGE ||
                !owns_pages(call, r->target, r->target + r->length))) {
        call_goto(call, &remap_by_copy);
    } else if (is_shared(r)) {
        call->result = 0;
        call_goto(call, &remap_move_pages);
    } else if (!owns_pages(call, r->c.start, r->c.end) ||
               mapping_has(call, r->c.start, r->c.end, MAPPING_COPIED) ||
               !kernel_can_grow(call, r)) {
        call_goto(call, &remap_by_copy);
    } else {
        /* One protection throughout lets the kernel merge its VMAs. */
        call_kernel(call, &remap_move_pages, NR_mprotect, first,
                    page_ceil(r->c.end) - first, r->value & MAPPING_PROT);
    }
}

static CALL_STEP(remap_grafted)
{
    call_goto(call, linux_failed(call->result) ? &remap_move : &remap_done);
}

static CALL_STEP(remap_grow_by_graft)
{
    const Remap *r = call_vars(call, Remap);
    MapRequest request = anonymous_like(r, r->c.end, r->length - old_length(r),
                                        LINUX_MAP_FIXED_NOREPLACE);

    if (is_anonymous(r)) {
        mapping_map(call, &remap_grafted, &request);
    } else {
        call_goto(call, &remap_move);
    }
}

static CALL_STEP(remap_grown)
{
    const Remap *r = call_vars(call, Remap);
    vaddr top = page_ceil(r->c.end), end = r->c.start + r->length;

    if (linux_failed(call->result)) {
        call_goto(call, &remap_grow_by_graft);
        return;
    }
    if (top < end) {
        mapping_enter(call, top, end,
                      entry_bits(r) | (r->value & MAPPING_OF_PAGE));
    }
    call_goto(call, &remap_clear_slack);
}

static void remap_grow(Call *call, Remap *r)
{
    vaddr last = page_floor(r->c.end - 1), end = r->c.start + r->length;

    r->target = r->c.start;
    if (!old_length(r) || end > call_task_size(call) ||
        mapping_has(call, r->c.end, end, MAPPING_MAPPED)) {
        call_goto(call, &remap_move);
    } else if (!kernel_can_grow(call, r)) {
        call_goto(call, &remap_grow_by_graft);
    } else {
        call_kernel(call, &remap_grown, NR_mremap, last, GUEST_PAGE,
                    page_ceil(end) - last, 0);
    }
}

/* The old range is mapped throughout.  It must be one mapping, too. */
static CALL_STEP(remap_source_mapped)
{
    Remap *r = call_vars(call, Remap);
    uint32_t value = mapping_at(call, r->c.start);

    for (vaddr at = r->c.start, to; at < r->c.end; at = to) {
        uint32_t here = mapping_at(call, at);

        to = mapping_run(call, at, r->c.end, VMA_BITS);
        if (linux_failed(call->result) || (here && (here ^ value) & VMA_BITS) ||
            mapping_has(call, MAX(at, r->c.start + SUBPAGE), to,
                        MAPPING_FIRST)) {
            call_return(call, -LINUX_EFAULT);
            return;
        }
        if (!here) {
            mapping_update(call, at, to, 0, value & ~MAPPING_FIRST);
        }
    }
    r->value = old_length(r) ? mapping_at(call, r->c.end - SUBPAGE) : value;
    if (!(value & MAPPING_MAPPED)) {
        call_return(call, -LINUX_EFAULT);
    } else if (!old_length(r) && !is_shared(r)) {
        call_return(call, -LINUX_EINVAL);
    } else if (r->flags & (LINUX_MREMAP_FIXED | LINUX_MREMAP_DONTUNMAP)) {
        call_goto(call, &remap_move);
    } else {
        remap_grow(call, r);
    }
}

static CALL_STEP(remap_check_source)
{
    const Remap *r = call_vars(call, Remap);

    if (!call_failed(call)) {
        call_kernel(call, &remap_source_mapped, NR_msync,
                    page_floor(r->c.start), r->c.end - page_floor(r->c.start),
                    LINUX_MS_ASYNC);
    }
}

static CALL_STEP(remap_shrunk)
{
    Remap *r = call_vars(call, Remap);
    bool moves = r->flags & (LINUX_MREMAP_FIXED | LINUX_MREMAP_DONTUNMAP);

    if (call_failed(call)) {
        return;
    }
    if (r->length <= old_length(r) && !moves) {
        call_return(call, r->c.start);
        return;
    }
    r->c.end = MIN(r->c.end, r->c.start + r->length);
    mapping_adopt(call, &remap_check_source, r->c.start, r->c.end, false);
}

static CALL_STEP(remap_shrink)
{
    const Remap *r = call_vars(call, Remap);

    if (!call_failed(call)) {
        mapping_unmap(call, &remap_shrunk, r->c.start + r->length, r->c.end);
    }
}

static CALL_STEP(remap_huge_done)
{
    const Remap *r = call_vars(call, Remap);

    if (!call_failed(call)) {
        mapping_update(call, call->result, call->result + page_ceil(r->length),
                       UINT32_MAX, 0);
        tracking_remapped(call, r->c.start, r->c.end, call->result,
                          call->result + r->length, false);
        call_return(call, call->result);
    }
}

static CALL_STEP(remap_source_found)
{
    const Remap *r = call_vars(call, Remap);
    bool fixed = r->flags & LINUX_MREMAP_FIXED;

    if (call->result == -LINUX_EINVAL) {
        call_request(call, &remap_huge_done, &call->made);
    } else if (call_failed(call)) {
        return;
    } else if (!(mapping_at(call, r->c.start) & MAPPING_MAPPED)) {
        call_return(call, -LINUX_EFAULT);
    } else if (mapping_at(call, r->c.start) & MAPPING_SEALED) {
        call_return(call, -LINUX_EPERM);
    } else if (mapping_splits(call, r->c.start, r->c.end) ||
               (fixed && (r->target % SUBPAGE ||
                          r->target > call_task_size(call) - r->length ||
                          (r->c.end > r->target &&
                           r->target + r->length > r->c.start)))) {
        call_return(call, -LINUX_EINVAL);
    } else {
        mapping_unmap(call, &remap_shrink, r->target,
                      r->target + (fixed ? r->length : 0));
    }
}

static CALL_STEP(remap_locked)
{
    vaddr start = call_vars(call, Remap)->c.start;

    mapping_adopt(call, &remap_source_found, start, start + SUBPAGE, true);
}

CALL_STEP(mremap_4k)
{
    Remap *r = call_vars(call, Remap);
    const uint64_t *args = call->made.args;
    uint64_t flags = args[3];

    if (flags & ~(LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED |
                  LINUX_MREMAP_DONTUNMAP) ||
        (flags && !(flags & LINUX_MREMAP_MAYMOVE)) ||
        (flags & LINUX_MREMAP_DONTUNMAP && args[1] != args[2]) ||
        !subpage_ceil(args[2])) {
        call_return(call, -LINUX_EINVAL);
    } else if (args[0] >= call_task_size(call)) {
        call_return(call, args[0] % SUBPAGE ? -LINUX_EINVAL : -LINUX_EFAULT);
    } else if (args[2] > call_task_size(call)) {
        call_return(call, flags & LINUX_MREMAP_FIXED ? -LINUX_EINVAL :
                                                       -LINUX_ENOMEM);
    } else if (mapping_take_range(call, LINUX_EINVAL)) {
        r->length = subpage_ceil(args[2]);
        r->flags = flags;
        r->target = flags & LINUX_MREMAP_FIXED ? args[4] : 0;
        mapping_begin(call, &remap_locked, false);
    }
}
