/*
 * Enforce vm.max_map_count on 4K mappings, which the kernel cannot count
 *
 * Counting is slow.  So each count sets Space.splits_left to a number of calls
 * that cannot reach the limit, and the next count waits until they are made.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "state.h"

#define DEFAULT_MAX_MAP_COUNT 65530
#define FEW_MAPPINGS 2048
#define MAX_CALLS_BETWEEN_COUNTS 16384

/*
 * Whether a 4K kernel would have merged the mapping at @at with the one that
 * ends at @last_end.  Here, an mmap with no address starts on a 64K boundary.
 * A 4K kernel would leave no gap, and merge anonymous mappings that are alike.
 */
static bool would_merge(Call *call, vaddr at, vaddr last_end)
{
    uint32_t value = mapping_at(call, at);

    return last_end && at == page_ceil(last_end) &&
           mapping_is_private_anonymous(value) &&
           !((value ^ mapping_at(call, last_end - SUBPAGE)) & MAPPING_OF_VMA) &&
           mapping_all_have(call, page_floor(last_end), last_end,
                            MAPPING_MAPPED);
}

static uint64_t count_mappings(Call *call, uint64_t most, bool merged)
{
    uint64_t count = 0;
    vaddr last_end = 0;

    for (vaddr at = 0, to; at < SUBPROT_USER_END && count <= most; at = to) {
        to = mapping_run(call, at, SUBPROT_USER_END,
                         MAPPING_OF_VMA | MAPPING_HIDDEN);
        if ((mapping_at(call, at) & (MAPPING_MAPPED | MAPPING_HIDDEN)) ==
            MAPPING_MAPPED) {
            count += !merged || !would_merge(call, at, last_end);
            last_end = to;
        }
    }
    return count;
}

static bool is_within_mapping(Call *call, vaddr address)
{
    uint32_t value = mapping_at(call, address);

    return address && value & MAPPING_MAPPED &&
           !((value ^ mapping_at(call, address - SUBPAGE)) & MAPPING_OF_VMA);
}

/*
 * Whether the call needs one more VMA.  At the limit, Linux still allows those
 * that do not, such as munmap of one end of a mapping.
 */
static bool adds_mapping(Call *call, const Walk *r)
{
    bool cuts_start = is_within_mapping(call, r->start);
    bool cuts_end = is_within_mapping(call, r->end);

    return call->made.number == NR_munmap ? cuts_start && cuts_end :
           call->made.number == NR_mprotect ? cuts_start || cuts_end : true;
}

static ROUTINE(check_count, Walk)
{
    uint64_t limit, count;

    BEGIN;

    /*
     * Read the limit only if the process has many mappings.  Few do, and
     * reading it needs a free descriptor.
     */
    count = count_mappings(call, FEW_MAPPINGS, false);
    if (count < FEW_MAPPINGS / 2) {
        call->space->splits_left = FEW_MAPPINGS / 4;
        RETURN(0);
    }
    AWAIT(count_limit_read, proc_read_file(call, "/proc/sys/vm/max_map_count"));
    limit = call->result ? DEFAULT_MAX_MAP_COUNT :
                           g_ascii_strtoull(call_text(call)->str, NULL, 10);
    call_drop_text(call);
    count = count_mappings(call, limit, true);
    if (count >= limit) {
        RETURN(adds_mapping(call, v) ? -LINUX_ENOMEM : 0);
    }
    call->space->splits_left =
        MIN((limit - count) / 2, MAX_CALLS_BETWEEN_COUNTS);
    RETURN(0);
}

void mapping_check_count(Call *call, vaddr start, vaddr end)
{
    call->result = 0;
    if (call->space->splits_left) {
        call->space->splits_left--;
    } else if (call->flags & CALL_INSIDE) {
        call_subroutine(call, &check_count, &(Walk) { start, end });
    }
}
