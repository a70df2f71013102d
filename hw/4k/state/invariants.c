/*
 * Hold the maps of 4K mode against their invariants
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/page-protection.h"
#include "invariants.h"

/* All positions here are the indexes of subpages. */

static uint64_t run_end(const PageMap *map, uint64_t at, uint64_t end)
{
    return page_map_span(map, at, end, UINT32_MAX, page_map_get(map, at));
}

/* Where the value or the distance to the partner first changes */
static uint64_t state_run_end(const MappingState *s, uint64_t at, uint64_t end)
{
    return run_end(s->values, at,
                   run_end(&s->links[0], at, run_end(&s->links[1], at, end)));
}

static uint64_t partner_of(const MappingState *s, uint64_t at)
{
    int64_t distance = (uint64_t)page_map_get(&s->links[1], at) << 32 |
                       page_map_get(&s->links[0], at);

    return at + distance / (int64_t)SUBPAGE;
}

static int check_page(const MappingState *s, uint64_t at)
{
    uint32_t value = page_map_get(s->values, at);
    uint32_t first = page_map_get(s->values, at - at % SUBPAGES);

    if ((value && !(value & MAPPING_KNOWN)) ||
        (value ^ first) & MAPPING_KNOWN) {
        return 1;
    }
    if ((value ^ first) & MAPPING_OF_PAGE) {
        return 2;
    }
    return !(value & MAPPING_MAPPED) && value & MAPPING_OF_ENTRY ? 3 : 0;
}

static bool holds_alias(uint32_t value)
{
    return value & MAPPING_HIDDEN && value & MAPPING_MAPPED;
}

static int check_link(const MappingState *s, uint64_t at, uint64_t partner)
{
    uint32_t value = page_map_get(s->values, at);
    bool is_alias = value & MAPPING_ALIASED;
    uint32_t other;

    if ((partner != at) != is_alias + holds_alias(value)) {
        return 4;
    }
    if (partner == at) {
        return value & MAPPING_ALIAS_SHARED ? 6 : 0;
    }
    if (partner >= PAGE_MAP_END || partner_of(s, partner) != at) {
        return 5;
    }
    other = page_map_get(s->values, partner);
    if (is_alias ? !holds_alias(other) : !(other & MAPPING_ALIASED)) {
        return 5;
    }
    return is_alias && !(value & MAPPING_ALIAS_SHARED) !=
                       !(other & MAPPING_BACKING_SHARED) ? 6 : 0;
}

static int check_rights(const MappingState *s, uint64_t at, uint64_t partner)
{
    uint32_t value = page_map_get(s->values, at);
    uint32_t backing = page_map_get(s->values, partner);
    int prot = value & MAPPING_PROT;
    int allowed = (backing & MAPPING_BACKING_PROT) >> MAPPING_BACKING_SHIFT;

    /* On the hash MMU, Linux lets a process read what it can write or run. */
    if (allowed) {
        allowed |= PAGE_READ | (s->lends_execute ? PAGE_EXEC : 0);
    }
    if (prot & ~allowed) {
        return 8;
    }
    if (prot & value >> MAPPING_FORBIDDEN_SHIFT) {
        return 9;
    }
    return prot & PAGE_WRITE && !(backing & MAPPING_TOUCHED) ? 10 : 0;
}

/* Whether the hidden holes from @at on fill a page that should have an alias */
static bool has_leaked_page(const MappingState *s, uint64_t at)
{
    uint64_t first = DIV_ROUND_UP(at, SUBPAGES);
    uint64_t after = page_map_span(s->values, at, PAGE_MAP_END,
                                   MAPPING_HIDDEN | MAPPING_MAPPED,
                                   MAPPING_HIDDEN) / SUBPAGES;

    return first < after &&
           page_map_span(s->unused, first, after, 1, 1) < after;
}

Violation mapping_find_violation(const MappingState *s)
{
    Violation found = { 0 };

    for (uint64_t at = 0, end; at < PAGE_MAP_END && !found.invariant;
         at = end, found.runs++) {
        uint64_t partner = partner_of(s, at);

        end = state_run_end(s, at, PAGE_MAP_END);
        if (partner != at && partner < PAGE_MAP_END) {
            end = MIN(end - at, PAGE_MAP_END - partner) + partner;
            end = at + (state_run_end(s, partner, end) - partner);
        }
        found.address = at << SUBPAGE_BITS;
        found.invariant = check_page(s, at) ?: check_link(s, at, partner) ?:
                          has_leaked_page(s, at) ? 7 :
                          check_rights(s, at, partner);
    }
    return found;
}
