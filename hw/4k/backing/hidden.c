/*
 * Hidden pages, where the kernel maps what does not fit at its own address
 *
 * A hidden page stays mapped while an alias uses it.  A call marks a hidden
 * page as loose (Call.loose) when it maps the page or removes one of its
 * aliases.  As the call ends, the sweep unmaps the loose pages that have no
 * alias.
 *
 * A loose page that is not hidden has lost an mlocked subpage.  The same
 * routine munlocks it, if it has no other.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/tracking/tracking.h"
#include "backing.h"

/*
 * Above any address that a 4K kernel gives out, but within the 512 TB that the
 * process's first MMU context covers
 */
#define HIDDEN_START (256 * TiB)
#define HIDDEN_END (512 * TiB)
#define MAX_TRIES 64

#define PLACEHOLDER_FLAGS \
    (LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | LINUX_MAP_NORESERVE)

typedef struct Hiding {
    MapRequest r;
    uint64_t tries;
} Hiding;

static vaddr find_room_from(Call *call, vaddr at, uint64_t length)
{
    while (at < HIDDEN_END &&
           mapping_has(call, at, at + length, MAPPING_KNOWN)) {
        at = mapping_find(call, at, at + length, MAPPING_KNOWN);
        at = mapping_run(call, at, HIDDEN_END, MAPPING_KNOWN);
    }
    return at;
}

/*
 * Find a free range for hidden pages.  Start at the last one found, which keeps
 * the search short when there are many.
 */
static vaddr find_room(Call *call, uint64_t skipped, uint64_t length)
{
    vaddr at = MAX(call->space->next_hidden, HIDDEN_START) + skipped;

    at = find_room_from(call, at, length);
    if (at + length > HIDDEN_END) {
        at = find_room_from(call, HIDDEN_START + skipped, length);
    }
    call->space->next_hidden = at;
    return at;
}

static ROUTINE(hide, Hiding)
{
    MapRequest *r = &v->r;
    uint64_t length = page_ceil(r->offset % GUEST_PAGE + r->length);
    bool anywhere = call->flags & CALL_32_BIT;
    uint64_t flags = (r->flags & ~MAP_FIXED_FLAGS) |
                     (anywhere ? 0 : LINUX_MAP_FIXED_NOREPLACE);

    BEGIN;
    do {
        r->start = find_room(call, v->tries * length, length);
        if (r->start + length > HIDDEN_END || v->tries++ == MAX_TRIES ||
            !space_has_room_for_range(call->space)) {
            RETURN(-LINUX_ENOMEM);
        }
        AWAIT(hidden_mapped,
              mapping_kernel_mmap(call, anywhere ? 0 : r->start, length,
                                  r->prot, flags, r->fd,
                                  page_floor(r->offset)));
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
    uint64_t fixed_flag, prot;
} Covering;

/*
 * The protection for the placeholder pages under a range of aliases.
 *
 * In a threaded process, keep the rights in use: another thread may be in a
 * fault that began before its subpage became an alias.  And unless the machine
 * can redirect fixup_user_fault(), grant those of shared aliases: the kernel
 * fails a shared futex if it cannot write the page at the futex's own address.
 *
 * Grant no more: a writable private mapping counts against RLIMIT_DATA.
 */
static int rights_to_keep(Call *call, vaddr at, vaddr end)
{
    const uint32_t mask = MAPPING_PROT | MAPPING_BACKING_PROT |
                          MAPPING_ALIAS_SHARED;
    int prot = 0;

    for (; at < end; at = mapping_run(call, at, end, mask)) {
        uint32_t value = mapping_at(call, at);

        if (value & MAPPING_ALIAS_SHARED && !subprot_knows_fault_fixup()) {
            prot |= value & MAPPING_PROT;
        } else if (call->space->threaded) {
            prot |= value & value >> MAPPING_BACKING_SHIFT & MAPPING_PROT;
        }
    }
    return mapping_mdwe_forbids(call, prot, prot) ? LINUX_PROT_RW : prot;
}

static ROUTINE(cover, Covering)
{
    BEGIN;
    if (v->first < v->after) {
        TRY(covered,
            mapping_kernel_mmap(call, v->first, v->after - v->first, v->prot,
                                PLACEHOLDER_FLAGS | v->fixed_flag, -1, 0));
        mapping_update(call, v->first, v->after,
                       MAPPING_OF_PAGE | MAPPING_OF_BYTES,
                       MAPPING_KNOWN | mapping_backing_bits(v->prot) |
                       (v->prot & LINUX_PROT_WRITE ? MAPPING_TOUCHED : 0));
    }
    RETURN(0);
}

void mapping_cover(Call *call, vaddr start, vaddr end, int fixed_flag)
{
    Covering v = { .fixed_flag = fixed_flag };

    mapping_own_pages(call, start, end, &v.first, &v.after);
    v.prot = rights_to_keep(call, v.first, v.after);
    call_subroutine(call, &cover, &v);
}

typedef struct Sweeping {
    int64_t result;
} Sweeping;

/*
 * Find the next run of loose hidden pages that have no alias; false if there is
 * none.  Other pages on the way cease to be loose.
 */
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

/*
 * Request munmap of the range, up to the first page on which a thread is
 * faulting: unmapping that page would turn the fault into a signal.  If the
 * range starts with such a page, map anonymous memory over it instead, and keep
 * it in Space.left_loose for a later sweep.
 */
static void remove_hidden(Call *call, vaddr start, vaddr end)
{
    Space *space = call->space;
    vaddr busy = space->threaded ? alias_find_fault(space, start, end) : end;
    uint64_t index = start >> GUEST_PAGE_BITS;

    if (busy > start) {
        mapping_forget_hidden(call, start, busy);
        call_kernel(call, NR_munmap, start, busy - start);
        return;
    }
    mapping_set_loose(call, start, start + GUEST_PAGE, false);
    page_map_update(&space->left_loose, index, index + 1, 1, 1);
    mapping_kernel_mmap(call, start, GUEST_PAGE, LINUX_PROT_RW,
                        PLACEHOLDER_FLAGS | LINUX_MAP_FIXED, -1, 0);
}

/* Take over the pages that earlier sweeps left, if their faults have ended. */
static void take_leftovers(Call *call)
{
    PageMap *left = &call->space->left_loose;

    for (uint64_t i = 0; (i = page_map_span(left, i, PAGE_MAP_END, 1, 0)) <
                         PAGE_MAP_END; i++) {
        vaddr start = i << GUEST_PAGE_BITS;
        vaddr end = page_map_span(left, i, PAGE_MAP_END, 1, 1) <<
                    GUEST_PAGE_BITS;

        end = page_floor(alias_find_fault(call->space, start, end));
        page_map_update(left, i, end >> GUEST_PAGE_BITS, 1, 0);
        mapping_set_loose(call, start, end, true);
        i = end >> GUEST_PAGE_BITS;
    }
}

/* Take the next loose page that is not hidden and has no mlocked subpage. */
static bool take_unwired(Call *call, vaddr *page)
{
    const uint64_t pages = SUBPROT_USER_END >> GUEST_PAGE_BITS;

    for (uint64_t i = 0; (i = page_map_span(&call->loose, i, pages, 1, 0)) <
                         pages;) {
        vaddr end = (i + 1) << GUEST_PAGE_BITS;

        *page = end - GUEST_PAGE;
        if ((mapping_at(call, *page) & (MAPPING_KNOWN | MAPPING_HIDDEN)) !=
            MAPPING_KNOWN) {
            end = mapping_run(call, *page, SUBPROT_USER_END,
                              MAPPING_KNOWN | MAPPING_HIDDEN);
        } else if (!mapping_has(call, *page, end, MAPPING_WIRED)) {
            mapping_set_loose(call, *page, end, false);
            return true;
        }
        i = page_ceil(end) >> GUEST_PAGE_BITS;
    }
    return false;
}

static ROUTINE(sweep, Sweeping)
{
    vaddr start, end;

    BEGIN;
    v->result = call->result;
    while (take_unwired(call, &start)) {
        AWAIT(loose_unlocked, call_kernel(call, NR_munlock, start, GUEST_PAGE));
    }
    take_leftovers(call);
    while (take_unused(call, &start, &end)) {
        AWAIT(hidden_unmapped, remove_hidden(call, start, end));
    }
    RETURN(v->result);
}

void mapping_sweep(Call *call)
{
    call_routine(call, &sweep);
}

void mapping_defer_sweep(Call *call)
{
    vaddr start, end;

    while (take_unused(call, &start, &end)) {
        mapping_set_loose(call, start, end, false);
        page_map_update(&call->space->left_loose, start >> GUEST_PAGE_BITS,
                        end >> GUEST_PAGE_BITS, 1, 1);
    }
}

void mapping_init(void)
{
    call_set_sweeper(&sweep);
}
