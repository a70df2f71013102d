/*
 * Read and change the 4K mappings of a call's process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "subprot/hw/tracking/tracking.h"
#include "state.h"

uint32_t mapping_at(Call *call, vaddr address)
{
    return space_value(call->space, LAYER_MAPPING, address);
}

vaddr mapping_run(Call *call, vaddr start, vaddr end, uint32_t mask)
{
    return nonempty_run(start, end,
                        space_span(call->space, LAYER_MAPPING, start, end, mask,
                                   mapping_at(call, start) & mask));
}

vaddr mapping_find(Call *call, vaddr start, vaddr end, uint32_t bits)
{
    vaddr after = subpage_ceil(MIN(end, SUBPROT_USER_END));
    vaddr found = space_span(call->space, LAYER_MAPPING, start, after, bits, 0);

    return found < after && start < end ? MAX(found, start) : end;
}

vaddr mapping_find_hole(Call *call, vaddr start, vaddr end)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED;

    while (start < end && (mapping_at(call, start) & mask) != MAPPING_KNOWN) {
        start = mapping_run(call, start, end, mask);
    }
    return start;
}

bool mapping_lacks(Call *call, vaddr start, vaddr end, uint32_t bits)
{
    const uint32_t mask = MAPPING_KNOWN | bits;

    for (; start < end; start = mapping_run(call, start, end, mask)) {
        if ((mapping_at(call, start) & mask) == MAPPING_KNOWN) {
            return true;
        }
    }
    return false;
}

void mapping_set_loose(Call *call, vaddr start, vaddr end, bool loose)
{
    end = MIN(page_ceil(end), SUBPROT_USER_END);
    if (start < end) {
        page_map_update(&call->loose, start >> GUEST_PAGE_BITS,
                        end >> GUEST_PAGE_BITS, 1, loose);
    }
}

/*
 * Unlink the hidden subpages behind the range's aliases, and mark their pages
 * loose.  Call this before the aliases' own links are changed.
 */
static void unlink_partners(Call *call, vaddr at, vaddr end)
{
    while ((at = mapping_find(call, at, end, MAPPING_ALIASED)) < end) {
        vaddr to = alias_run(call->space, at,
                             mapping_run(call, at, end, MAPPING_ALIASED));
        vaddr hidden = mapping_backing(call, at);

        alias_update(call->space, hidden, hidden + (to - at), MAPPING_OF_ENTRY,
                     0, hidden);
        mapping_set_loose(call, hidden, hidden + (to - at), true);
        at = to;
    }
}

/*
 * If the update unmaps mlocked subpages from part of a page, mark that page
 * loose.  The call then munlocks it as it ends, unless other subpages are still
 * mlocked.
 */
static void note_unwiring(Call *call, vaddr start, vaddr end, uint32_t clear)
{
    vaddr head = MIN(end, page_ceil(start)), last = MAX(head, page_floor(end));

    if (clear & MAPPING_MAPPED) {
        if (mapping_has(call, start, head, MAPPING_WIRED)) {
            mapping_set_loose(call, start, head, true);
        }
        if (mapping_has(call, last, end, MAPPING_WIRED)) {
            mapping_set_loose(call, last, end, true);
        }
    }
}

void mapping_link(Call *call, vaddr start, vaddr end, vaddr backing,
                  uint32_t clear, uint32_t set)
{
    uint32_t file = ((mapping_at(call, start) & ~clear) | set) & MAPPING_FILE;

    assert(bql_locked());
    note_unwiring(call, start, end, clear);
    unlink_partners(call, start, end);
    if (backing != start) {
        alias_update(call->space, backing, backing + (end - start),
                     MAPPING_OF_ENTRY, MAPPING_MAPPED | MAPPING_TOUCHED | file,
                     start);
        set |= MAPPING_KNOWN | MAPPING_ALIASED |
               (mapping_at(call, backing) & MAPPING_BACKING_SHARED ?
                MAPPING_ALIAS_SHARED : 0);
        clear |= MAPPING_COPIED;
    }
    alias_update(call->space, start, end, clear | MAPPING_OF_ALIAS, set,
                 backing);
    subprot_revoke(call->cpu, call->space->context, start, end);
}

void mapping_update(Call *call, vaddr start, vaddr end, uint32_t clear,
                    uint32_t set)
{
    if (clear & MAPPING_ALIASED && call->space->diverts && start < end &&
        mapping_has(call, start, end, MAPPING_ALIASED)) {
        mapping_link(call, start, end, start, clear, set);
        return;
    }
    assert(bql_locked());
    note_unwiring(call, start, end, clear);
    space_update(call->space, LAYER_MAPPING, start, end, clear, set);
    if ((clear | set) & (MAPPING_PROT | MAPPING_KNOWN | MAPPING_GUARD)) {
        subprot_revoke(call->cpu, call->space->context, start, end);
    }
}

void mapping_forget(Call *call, vaddr first, vaddr after)
{
    after = MIN(after, SUBPROT_USER_END);
    while (first < after) {
        vaddr claimed = tracking_find_claim(call, first, after);

        mapping_update(call, first, page_floor(claimed), UINT32_MAX, 0);
        first = MAX(page_floor(claimed) + GUEST_PAGE,
                    page_ceil(tracking_skip_claims(call, claimed, after)));
    }
}

void mapping_update_mapped(Call *call, vaddr start, vaddr end, uint32_t clear,
                           uint32_t set)
{
    while ((start = mapping_find(call, start, end, MAPPING_MAPPED)) < end) {
        vaddr after = mapping_run(call, start, end, MAPPING_MAPPED);

        mapping_update(call, start, after, clear, set);
        start = after;
    }
}

void mapping_enter(Call *call, vaddr start, vaddr end, uint32_t value)
{
    uint32_t hole = (value & MAPPING_OF_PAGE) | MAPPING_KNOWN;

    /*
     * Write each subpage once, with its final value, so that a fill on another
     * vCPU never finds a hole accessible or the range inaccessible.
     */
    mapping_update(call, page_floor(start), start, UINT32_MAX, hole);
    mapping_update(call, end, page_ceil(end), UINT32_MAX, hole);
    mapping_update(call, start, end, UINT32_MAX, hole | value | MAPPING_MAPPED);
}

/* If @edge is inside a page whose subpages all have @old, give them @new. */
static void exchange_at_edge(Call *call, vaddr edge, uint32_t old, uint32_t new)
{
    vaddr first = page_floor(edge), after = page_ceil(edge);

    if (first < after && after <= SUBPROT_USER_END &&
        space_span(call->space, LAYER_MAPPING, first, after, UINT32_MAX, old) ==
        after) {
        mapping_update(call, first, after, UINT32_MAX, new);
    }
}

void mapping_fence(Call *call, vaddr start, vaddr end)
{
    exchange_at_edge(call, start, 0, MAPPING_KNOWN);
    exchange_at_edge(call, end, 0, MAPPING_KNOWN);
}

void mapping_unfence(Call *call, vaddr start, vaddr end)
{
    exchange_at_edge(call, start, MAPPING_KNOWN, 0);
    exchange_at_edge(call, end, MAPPING_KNOWN, 0);
}

static bool has_neighbours(Call *call, vaddr page, vaddr start, vaddr end)
{
    return mapping_has(call, page, MAX(page, start), MAPPING_MAPPED) ||
           mapping_has(call, MIN(end, page + GUEST_PAGE), page + GUEST_PAGE,
                       MAPPING_MAPPED);
}

void mapping_own_pages(Call *call, vaddr start, vaddr end, vaddr *first,
                       vaddr *after)
{
    *first = page_floor(start);
    *after = page_ceil(end);
    if (has_neighbours(call, *first, start, end)) {
        *first += GUEST_PAGE;
    }
    if (*first < *after &&
        has_neighbours(call, *after - GUEST_PAGE, start, end)) {
        *after -= GUEST_PAGE;
    }
}

uint32_t mapping_prot_bits(int prot)
{
    return (prot & MAPPING_PROT) |
           (prot & LINUX_PROT_WRITE ? MAPPING_TOUCHED : 0);
}

uint32_t mapping_backing_bits(int prot)
{
    return (prot & MAPPING_PROT) << MAPPING_BACKING_SHIFT;
}

uint32_t mapping_page_bits(const MapRequest *r)
{
    uint32_t bits = MAPPING_KNOWN | mapping_backing_bits(r->prot);

    if ((r->flags & LINUX_MAP_TYPE) != LINUX_MAP_PRIVATE) {
        return bits | MAPPING_BACKING_SHARED;
    }
    return r->flags & LINUX_MAP_ANONYMOUS ? bits :
           bits | MAPPING_BACKING_FILE |
           (r->flags & LINUX_MAP_DENYWRITE ? MAPPING_STEADY :
                                             MAPPING_FOLLOWS_SIZE);
}

int mapping_set_range(Call *call, Walk *range, vaddr start, uint64_t length,
                      int overflow)
{
    vaddr limit = call_task_size(call);

    if (start % SUBPAGE) {
        return -LINUX_EINVAL;
    }
    if (length && (start > limit || length > limit - start)) {
        return -overflow;
    }
    *range = (Walk) { start, start + subpage_ceil(length), .cursor = start };
    return 0;
}

int mapping_take_range(Call *call, Walk *range, int overflow)
{
    /* In the machine's prctl, the range follows the option and operation. */
    const uint64_t *args = call->made.args +
                           (call->made.number == NR_prctl ? 2 : 0);

    return mapping_set_range(call, range, args[0], args[1], overflow);
}

bool mapping_splits(Call *call, vaddr start, vaddr end)
{
    const uint32_t mask = MAPPING_NO_SPLIT | MAPPING_FIRST;

    return (mapping_at(call, start) & mask) == MAPPING_NO_SPLIT ||
           (mapping_at(call, end) & mask) == MAPPING_NO_SPLIT;
}

bool mapping_seal_forbids(uint32_t value, int advice)
{
    const uint32_t mask = MAPPING_SEALED | MAPPING_FILE | LINUX_PROT_WRITE;

    return (value & mask) == MAPPING_SEALED && !mapping_is_shared(value) &&
           advice != LINUX_MADV_DOFORK &&
           advice != LINUX_MADV_KEEPONFORK;
}
