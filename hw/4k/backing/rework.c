/*
 * Have the kernel discard or duplicate a page, while some subpages stay in use
 *
 * Those subpages are sheltered meanwhile: their bytes are copied to a hidden
 * page, and they become its aliases.  So other threads need not wait, and none
 * of their stores is lost.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/kernel.h"
#include "backing.h"

typedef enum ReworkKind {
    REWORK_DISCARD,
    REWORK_TWIN,    /* move the pages to a twin, with their private changes */
    REWORK_EVICT,   /* likewise, and make the subpages aliases of the twin */
} ReworkKind;

/* These are backing addresses: for an alias, those of its hidden page. */
typedef struct Rework {
    uint64_t kind;
    uint64_t first, after;  /* more than one page only if no subpage stays */
    uint64_t from, to;      /* the subpages whose bytes need not stay */
    uint64_t shelter, twin;
    int64_t result;
} Rework;

/* The program's address for this backing subpage; 0 if it is unused */
static vaddr user_of(Call *call, vaddr address)
{
    uint32_t value = mapping_at(call, address);

    return (value & (MAPPING_MAPPED | MAPPING_ALIASED)) != MAPPING_MAPPED ? 0 :
           alias_partner(call->space, address);
}

/* A bit for each subpage of the first page that must keep its bytes */
static unsigned staying_subpages(Call *call, const Rework *v)
{
    unsigned subpages = 0;

    for (int i = 0; i < SUBPAGES; i++) {
        vaddr at = v->first + i * SUBPAGE;

        subpages |= ((at < v->from || at >= v->to) && user_of(call, at)) << i;
    }
    return subpages;
}

/* Link the users of these subpages of the page @from to @to.  Copy no bytes. */
static void repoint(Call *call, vaddr from, vaddr to, unsigned subpages)
{
    for (int i = 0; i < SUBPAGES; i++) {
        vaddr user = user_of(call, from + i * SUBPAGE);

        if (subpages >> i & 1 && user) {
            mapping_link(call, user, user + SUBPAGE, to + i * SUBPAGE, 0, 0);
        }
    }
}

/*
 * Within COPY(): copy subpages to another page, and link their users to it, in
 * one step while no other thread runs.
 */
static bool copy_and_link(Call *call, vaddr from, vaddr to, unsigned subpages)
{
    g_autofree uint8_t *bytes = g_malloc(GUEST_PAGE);

    if (!call_is_alone(call) || !mapping_load(call, from, bytes, GUEST_PAGE)) {
        return false;
    }
    for (int i = 0; i < SUBPAGES; i++) {
        if (subpages >> i & 1 && user_of(call, from + i * SUBPAGE) &&
            !mapping_store(call, to + i * SUBPAGE, bytes + i * SUBPAGE,
                           SUBPAGE)) {
            return false;
        }
    }
    repoint(call, from, to, subpages);
    return true;
}

typedef struct Relocation {
    uint64_t from, to, subpages;
} Relocation;

/* Returns -EFAULT if a file has shrunk, so that either page is past its end. */
static ROUTINE(relocate, Relocation)
{
    BEGIN;
    call->result = 0;
    if (mapping_follows_size(mapping_at(call, v->from) |
                             mapping_at(call, v->to))) {
        call->flags |= CALL_TAKES_FAULT;
    }
    POINT(subpages_transferred);
    if (call->result != -LINUX_EFAULT) {
        COPY(copy_and_link(call, v->from, v->to, v->subpages));
        call->result = 0;
    }
    call->flags &= ~CALL_TAKES_FAULT;
    RETURN(call->result);
}

void mapping_relocate(Call *call, vaddr from, vaddr to, unsigned subpages)
{
    call_subroutine(call, &relocate, &(Relocation) { from, to, subpages });
}

static int rights_of_users(Call *call, vaddr page)
{
    int prot = 0;

    for (vaddr at = page; at < page + GUEST_PAGE; at += SUBPAGE) {
        prot |= user_of(call, at) ? mapping_at(call, user_of(call, at)) : 0;
    }
    return prot & LINUX_PROT_RW;
}

/*
 * Request the discard, or the twin.  mremap duplicates a shared mapping if the
 * old length is 0.  MREMAP_DONTUNMAP moves a private one's pages, and leaves
 * the file mapped at the old address.
 */
static void request_rework(Call *call, const Rework *v, bool shared)
{
    uint64_t length = v->after - v->first;

    if (v->kind == REWORK_DISCARD) {
        mapping_drop_pages(call, v->first, length);
    } else {
        if (!shared && mapping_at(call, v->first) & MAPPING_BACKING_FILE) {
            kernel_must_have(SUBPROT_KERNEL_FILE_DONTUNMAP);
        }
        call_kernel(call, NR_mremap, v->first, shared ? 0 : length, length,
                    LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED |
                    (shared ? 0 : LINUX_MREMAP_DONTUNMAP), v->twin);
    }
}

/* The page in which the sheltered subpages end up */
static vaddr home(const Rework *v)
{
    return v->kind == REWORK_EVICT && !linux_failed(v->result) ? v->twin :
                                                                 v->first;
}

/* Returns an error, or else the address of the twin if there is one. */
static ROUTINE(rework, Rework)
{
    uint32_t value = mapping_at(call, v->first);
    bool shared = value & MAPPING_BACKING_SHARED;

    BEGIN;

    /*
     * Check that the range is one VMA: a duplicate would map the first page's
     * file over the whole length.
     */
    if (shared && v->after - v->first > GUEST_PAGE) {
        AWAIT(rework_bounds_known,
              mapping_ask_if_one_vma(call, v->first, v->after));
        if (call->result == -LINUX_EFAULT) {
            RETURN(call->result);
        }
    }
    if (v->kind != REWORK_DISCARD) {
        TRY(rework_twin_reserved,
            mapping_hide_anonymous(call, v->after - v->first, 0));
        v->twin = call->result;
    }

    /*
     * 1. Shelter the subpages that stay, unless the page is past the end of its
     * file and so has no bytes.
     */
    if (!shared && staying_subpages(call, v)) {
        TRY(rework_readable, mapping_widen(call, v->first, LINUX_PROT_READ));
        AWAIT(rework_probed, call_probe_read(call, v->first));
        if (call->result != -LINUX_EFAULT) {
            TRY(rework_shelter_mapped,
                mapping_hide_anonymous(call, GUEST_PAGE, LINUX_PROT_RW));
            v->shelter = call->result;
            AWAIT(rework_sheltered,
                  mapping_relocate(call, v->first, v->shelter,
                                   staying_subpages(call, v)));
            v->shelter = call->result ? 0 : v->shelter;
        }
    }

    /* 2. Have the kernel discard or duplicate the pages. */
    AWAIT(rework_done, request_rework(call, v, shared));
    v->result = call->result;
    if (v->twin && !linux_failed(v->result)) {
        mapping_update(call, v->twin, v->twin + (v->after - v->first),
                       MAPPING_OF_PAGE,
                       (value & MAPPING_OF_PAGE) | MAPPING_HIDDEN);
    }

    /* 3. Move the subpages back, or for an eviction to the twin. */
    if (v->shelter) {
        TRY(rework_home_widened,
            mapping_widen(call, home(v), rights_of_users(call, v->shelter)));
        AWAIT(rework_returned,
              mapping_relocate(call, v->shelter, home(v), ALL_SUBPAGES));
        repoint(call, v->shelter, home(v), ALL_SUBPAGES);
    } else if (v->kind == REWORK_EVICT && !linux_failed(v->result)) {
        repoint(call, v->first, v->twin, ALL_SUBPAGES);
    }
    RETURN(v->result);
}

static void start_rework(Call *call, ReworkKind kind, vaddr address, vaddr from,
                         vaddr to)
{
    call_subroutine(call, &rework, &(Rework) {
        kind, page_floor(address), MAX(page_ceil(to), page_ceil(address + 1)),
        from, to
    });
}

void mapping_reread(Call *call, vaddr start, vaddr end)
{
    start_rework(call, REWORK_DISCARD, start, start, end);
}

bool mapping_may_meet_transfers(Call *call)
{
    return call->space->threaded &&
           call->space->rules & (RULE_PINS | RULE_DIRECT);
}

void mapping_leave_to_pipes(Call *call, vaddr address)
{
    const uint32_t rules = RULE_SPLICES | RULE_USERFAULTS;
    vaddr page = page_floor(address);

    call->result = 0;
    if ((call->space->rules & rules) == RULE_SPLICES &&
        call->flags & CALL_INSIDE && !mapping_may_meet_transfers(call) &&
        !(mapping_at(call, page) & (MAPPING_BACKING_FILE |
                                    MAPPING_BACKING_SHARED)) &&
        mapping_has(call, page, page + GUEST_PAGE, MAPPING_TOUCHED)) {
        mapping_reread(call, page, page);
    }
}

vaddr mapping_twin_end(Call *call, vaddr start, vaddr end)
{
    vaddr first, after;

    end = mapping_run(call, start, end, MAPPING_OF_PAGE);
    mapping_own_pages(call, start, end, &first, &after);
    return MIN(end, first > start || first == after ? page_ceil(start + 1) :
                                                      after);
}

void mapping_twin(Call *call, vaddr start, vaddr end)
{
    start_rework(call, REWORK_TWIN, start, start, end);
}

typedef struct Eviction {
    uint64_t page, even_steady;
} Eviction;

static ROUTINE(evict, Eviction)
{
    uint32_t value = mapping_at(call, v->page);
    Rework all = { .first = v->page };

    BEGIN;
    if (!(value & (MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED)) ||
        (value & MAPPING_STEADY && !v->even_steady)) {
        RETURN(0);
    }
    if (staying_subpages(call, &all)) {
        AWAIT(evicted, start_rework(call, REWORK_EVICT, v->page, 0, 0));
        if (call->result == -LINUX_EINVAL || call->result == -LINUX_EFAULT) {
            return call_refuse(call, LINUX_EINVAL,
                               kernel_lacks(SUBPROT_KERNEL_FILE_DONTUNMAP) &&
                               !(value & MAPPING_BACKING_SHARED) ?
                               "a mapping in a 64K page where a private file "
                               "mapping remains" :
                               "a mapping in a 64K page where a device's "
                               "mapping remains");
        }
        if (linux_failed(call->result)) {
            RETURN(call->result);
        }
    }
    TAIL(mapping_cover(call, v->page, v->page + GUEST_PAGE, LINUX_MAP_FIXED));
}

void mapping_evict(Call *call, vaddr address, bool even_steady)
{
    call_subroutine(call, &evict,
                    &(Eviction) { page_floor(address), even_steady });
}
