/*
 * Free a 64K page once its subpages have all been unmapped or discarded
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "backing.h"

typedef struct Releasing {
    uint64_t page;
} Releasing;

static bool uses_page(uint32_t value)
{
    return (value & (MAPPING_MAPPED | MAPPING_ALIASED)) == MAPPING_MAPPED;
}

/* Whether any subpage without the bits @unless uses the page's bytes */
static bool is_in_use(Call *call, vaddr page, uint32_t unless)
{
    for (vaddr at = page; at < page + GUEST_PAGE; at += SUBPAGE) {
        if (uses_page(mapping_at(call, at)) &&
            !(mapping_at(call, at) & unless)) {
            return true;
        }
    }
    return false;
}

/*
 * Whether a transfer may have pinned the page.  Such a page must not be freed:
 * the data would go to a page that the process no longer maps.
 */
static bool may_be_pinned(Call *call, vaddr page)
{
    bool is_sure = false;
    hwaddr real;

    if (mapping_may_meet_transfers(call) &&
        mapping_has(call, page, page + GUEST_PAGE, LINUX_PROT_WRITE)) {
        return true;
    }
    if (subprot_translate(call->cpu, page, MMU_DATA_LOAD, &real) &&
        !subprot_may_be_pinned(call->cpu, real, &is_sure)) {
        return false;
    }
    return is_sure || call->space->rules & RULE_PINS ||
           is_in_use(call, page, MAPPING_RELEASED);
}

static ROUTINE(release, Releasing)
{
    uint32_t value = mapping_at(call, v->page);
    vaddr end = v->page + GUEST_PAGE;
    uint8_t bytes[SUBPAGE];
    hwaddr real;

    BEGIN;
    if (!(call->flags & CALL_INSIDE) || value & MAPPING_HIDDEN) {
        RETURN(0);
    }

    /*
     * If no subpage uses this file page now, replace it with anonymous memory,
     * to drop the reference to the file.
     */
    if (value & (MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED)) {
        if (is_in_use(call, v->page, 0)) {
            RETURN(0);
        }
        TAIL(mapping_evict(call, v->page, true));
    }

    /*
     * An anonymous page can be freed if all of its subpages in use are zero.
     * Check that only if the page is resident, so as not to fault it in.
     */
    if (call->space->rules & RULE_USERFAULTS ||
        mapping_has(call, v->page, end, MAPPING_WIRED) ||
        !mapping_has(call, v->page, end, MAPPING_TOUCHED)) {
        RETURN(0);
    }
    if (!subprot_translate(call->cpu, v->page, MMU_DATA_LOAD, &real)) {
        call_window(call);
        AWAIT(release_residency_known,
              call_kernel(call, NR_mincore, v->page, GUEST_PAGE, CALL_WINDOW));
        if (call->result || !(*(uint8_t *)call_buffer(call) & 1)) {
            RETURN(0);
        }
    }
    POINT(release_compare);
    for (vaddr at = v->page; at < end; at += SUBPAGE) {
        if (uses_page(mapping_at(call, at))) {
            COPY(mapping_load(call, at, bytes, SUBPAGE));
            if (!buffer_is_zero(bytes, SUBPAGE)) {
                RETURN(0);
            }
        }
    }

    if (call->space->threaded && !subprot_kernel.size_word) {
        AWAIT(release_layout_learned, mapping_watch_file_ends(call));
    }
    if (call->space->threaded && may_be_pinned(call, v->page)) {
        RETURN(0);
    }

    /* If another thread can store to the page, shelter its subpages. */
    AWAIT(released, call->space->threaded &&
          mapping_has(call, v->page, end, LINUX_PROT_WRITE) ?
          mapping_reread(call, v->page, v->page) :
          call_kernel(call, NR_madvise, v->page, GUEST_PAGE,
                      LINUX_MADV_DONTNEED));
    RETURN(0);
}

void mapping_release(Call *call, vaddr address)
{
    call_subroutine(call, &release, &(Releasing) { page_floor(address) });
}

/* Indexes of longs in struct sysinfo */
enum { SYSINFO_TOTAL_SWAP = 8, SYSINFO_FREE_SWAP };

static bool swap_is_in_use(Call *call)
{
    const uint8_t *info = call_buffer(call);
    size_t size = call_long_size(call);

    return memcmp(info + SYSINFO_TOTAL_SWAP * size,
                  info + SYSINFO_FREE_SWAP * size, size);
}

/*
 * Returns the size of the leading pages that are not resident.  Returns 0 if
 * any swap is in use, because mincore cannot tell a page that is swapped out
 * from one that was never touched.
 */
static ROUTINE(measure_unused, Walk)
{
    const uint8_t *resident = call_window(call);

    BEGIN;
    AWAIT(unused_residency_known,
          call_kernel(call, NR_mincore, v->start, v->end - v->start,
                      CALL_WINDOW));
    for (int i = 0; !call->result && i < CALL_WINDOW_SIZE &&
                    v->start + v->cursor < v->end && !(resident[i] & 1); i++) {
        v->cursor += GUEST_PAGE;
    }
    if (!v->cursor) {
        RETURN(0);
    }
    call_window(call);
    AWAIT(unused_swap_known, call_kernel(call, NR_sysinfo, CALL_WINDOW));
    RETURN(call->result || swap_is_in_use(call) ? 0 : v->cursor);
}

void mapping_measure_unused(Call *call, vaddr first, vaddr after)
{
    hwaddr real;

    call->result = 0;
    if (!subprot_translate(call->cpu, first, MMU_DATA_LOAD, &real)) {
        call_subroutine(call, &measure_unused, &(Walk) {
            first, MIN(after, first + CALL_WINDOW_SIZE * GUEST_PAGE)
        });
    }
}

static ROUTINE(release_ends, Walk)
{
    BEGIN;
    if (v->start % GUEST_PAGE) {
        AWAIT(head_released, mapping_release(call, v->start));
    }
    if (page_floor(v->end) >= v->start && v->end % GUEST_PAGE) {
        AWAIT(tail_released, mapping_release(call, v->end));
    }
    RETURN(0);
}

void mapping_release_ends(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &release_ends, &(Walk) { start, end });
}
