/*
 * mapping-check=on: check a process's 4K state whenever one of its calls ends
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/trace.h"
#include "invariants.h"
#include "state.h"

/*
 * A check takes time for each run of equal subpages.  After one of N times so
 * many runs, N * N calls go unchecked, or a test of large maps would take
 * hours.
 */
#define CHEAP_RUNS 1000

static bool another_call_is_changing(const Call *call)
{
    const Call *other;

    QTAILQ_FOREACH(other, &call->space->calls, link) {
        if (other != call && (other->flags & CALL_PRIVILEGED ||
                              !page_map_is_empty(&other->loose))) {
            return true;
        }
    }
    return range_is_locked(call->space, call, 0, SUBPROT_USER_END);
}

static void check_mappings(Call *call)
{
    Space *space = call->space;
    uint64_t bus_index = space->bus_page >> GUEST_PAGE_BITS;
    PageMap unused;
    Violation found;

    if (!space->mode_4k || another_call_is_changing(call)) {
        return;
    }
    if (space->checks_to_skip) {
        space->checks_to_skip--;
        return;
    }
    unused = page_map_copy(&space->left_loose);
    page_map_update(&unused, bus_index, bus_index + 1, 0, 1);
    found = mapping_find_violation(&(MappingState) {
        &space->layers.map[LAYER_MAPPING], space->links, &unused, space->diverts
    });
    page_map_clear(&unused);
    if (found.invariant) {
        error_report("subprot: after %s in context %u, invariant %d of 4K mode "
                     "fails at 0x%" PRIx64 ", whose value is 0x%x",
                     call_name(call), space->context, found.invariant,
                     found.address, mapping_at(call, found.address));
        abort();
    }
    trace_subprot_mappings_checked(space->context, found.runs);
    space->checks_to_skip = (found.runs / CHEAP_RUNS) *
                            (found.runs / CHEAP_RUNS);
}

void mapping_enable_check(void)
{
    call_set_final_checker(check_mappings);
}
