/*
 * The kernel's pages under 4K mappings: adopt them, take the range lock on
 * them, and widen their rights
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/page-protection.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/tracking/tracking.h"
#include "backing.h"

void mapping_kernel_mmap(Call *call, vaddr address, uint64_t length, int prot,
                         uint64_t flags, int fd, uint64_t offset)
{
    bool narrow = call->flags & CALL_32_BIT;

    if (flags & MAP_SEGMENT) {
        call_kernel(call, NR_shmat, fd, address,
                    (flags & ~MAP_SEGMENT) >> MAP_SEGMENT_SHIFT |
                    (flags & LINUX_MAP_FIXED ? LINUX_SHM_REMAP : 0));
        return;
    }
    call_kernel(call, narrow ? NR_mmap2 : NR_mmap, address, length, prot, flags,
                fd, narrow ? offset >> SUBPAGE_BITS : offset);
}

/* msync with MS_ASYNC only checks that the range is mapped. */
void mapping_ask_if_mapped(Call *call, vaddr start, vaddr end)
{
    call_kernel(call, NR_msync, page_floor(start), end - page_floor(start),
                LINUX_MS_ASYNC);
}

/*
 * mremap first checks that the old range is in one VMA.  Growing it to the size
 * of the address space then fails, so nothing changes.
 */
void mapping_ask_if_one_vma(Call *call, vaddr start, vaddr end)
{
    call_kernel(call, NR_mremap, page_floor(start),
                page_ceil(end) - page_floor(start),
                call_task_size(call) - GUEST_PAGE, 0);
}

typedef struct Thread {
    uint64_t id;
} Thread;

static ROUTINE(look_for_own_thread, Thread)
{
    BEGIN;
    AWAIT(own_process_known, call_kernel(call, NR_getpid));
    AWAIT(own_thread_found,
          call_kernel(call, NR_tgkill, call->result, v->id, 0));
    RETURN(call->result);
}

void mapping_ask_if_own_thread(Call *call, uint32_t id)
{
    call_subroutine(call, &look_for_own_thread, &(Thread) { id });
}

typedef struct Adoption {
    uint64_t page;
    uint64_t start, end;    /* what is left of the range */
    uint64_t all;
    uint64_t prot;          /* the page's rights, as learned so far */
} Adoption;

static bool next_unknown_page(Call *call, Adoption *v)
{
    while (v->start < v->end) {
        bool wanted = v->all || v->start % GUEST_PAGE ||
                      v->end - v->start < GUEST_PAGE;
        bool known = mapping_at(call, v->start) & MAPPING_KNOWN;

        v->page = page_floor(v->start);
        v->start = !wanted ? page_floor(v->end) :
                   !known ? v->page + GUEST_PAGE :
                   mapping_run(call, v->start, v->end, MAPPING_KNOWN);
        if (wanted && !known) {
            return true;
        }
    }
    return false;
}

static void adopt_as(Call *call, const Adoption *v, uint32_t kind)
{
    /* Keep what another thread's mmap may have recorded in the meantime. */
    if (mapping_at(call, v->page)) {
        return;
    }
    mapping_enter(call, v->page, v->page + GUEST_PAGE,
                  mapping_prot_bits(v->prot) | mapping_backing_bits(v->prot) |
                  MAPPING_TOUCHED | kind);
}

/*
 * Learn the rights and kind of unknown pages, from system calls that change
 * nothing.  Unlike reading /proc/self/maps, this needs neither /proc nor a free
 * descriptor.
 */
static ROUTINE(adopt, Adoption)
{
    hwaddr real;

    BEGIN;
    while (next_unknown_page(call, v)) {
        if (!space_has_room_for_range(call->space)) {
            RETURN(-LINUX_ENOMEM);
        }

        /* 1. Is it mapped? */
        AWAIT(adopt_read,
              mapping_ask_if_mapped(call, v->page, v->page + GUEST_PAGE));
        if (call->result == -LINUX_ENOMEM && v->all) {
            break;
        }
        if (call->result == -LINUX_ENOMEM) {
            continue;
        }

        /*
         * 2. What are its rights?  Have the kernel read the page, and take the
         * rights to read and execute from the HPTE that this adds.  Retry if
         * the HPTE or its SLB entry has already gone.  Then try a write.
         */
        do {
            AWAIT(adopt_was_read, call_probe_read(call, v->page));
            if (subprot_segment_page_bits(call->cpu, v->page) >
                GUEST_PAGE_BITS) {
                RETURN(-LINUX_EINVAL);
            }
            v->prot = subprot_translate(call->cpu, v->page, MMU_DATA_LOAD,
                                        &real) & ~PAGE_WRITE;
        } while (!v->prot && call->result != -LINUX_EFAULT);
        if (call->result != -LINUX_EFAULT) {
            AWAIT(adopt_written, call_probe_write(call, v->page));
            v->prot |= call->result == -LINUX_EFAULT ? 0 : LINUX_PROT_WRITE;
        }

        /*
         * 3. Is it shared?  mremap with an old length of 0 duplicates a
         * mapping.  It fails with EINVAL for a private one, and for a shared
         * one with ENOMEM, because MREMAP_MAYMOVE is not given.
         */
        if (call->space->may_share) {
            AWAIT(adopt_sharing,
                  call_kernel(call, NR_mremap, v->page, 0, GUEST_PAGE, 0));
            if (call->result != -LINUX_EINVAL) {
                adopt_as(call, v, MAPPING_FILE | MAPPING_BACKING_SHARED);
                continue;
            }
        }

        /*
         * 4. Is it a private file?  MADV_REMOVE fails with EACCES for one, and
         * with EINVAL for anonymous memory.
         */
        AWAIT(adopt_private_kind, call_kernel(call, NR_madvise, v->page,
                                              GUEST_PAGE, LINUX_MADV_REMOVE));

        /*
         * Treat the vDSO as a private file.  It is the only such page that
         * mremap refuses to grow with EFAULT.
         */
        if (call->result != -LINUX_EACCES && !(v->prot & LINUX_PROT_WRITE)) {
            AWAIT(adopt_growth_known,
                  mapping_ask_if_one_vma(call, v->page, v->page + GUEST_PAGE));
        }
        adopt_as(call, v, call->result == -LINUX_EACCES ||
                          call->result == -LINUX_EFAULT ?
                          MAPPING_FILE | MAPPING_BACKING_FILE : 0);
    }
    RETURN(0);
}

void mapping_adopt_ends(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &adopt, &(Adoption) { .start = start, .end = end });
}

void mapping_adopt_all(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &adopt,
                    &(Adoption) { .start = start, .end = end, .all = true });
}

typedef struct Beginning {
    uint64_t start, end;
    uint64_t adopt;
} Beginning;

static ROUTINE(begin_change, Beginning)
{
    BEGIN;
    AWAIT(begin_locked, call_lock_range(call, v->start,
                                        MIN(v->end, SUBPROT_USER_END)));
    call->flags |= CALL_PRIVILEGED;
    tracking_drop_claims(call);

    /*
     * If the range has hidden pages, fail as a 4K kernel does for an address
     * outside the address space.
     */
    if (v->end < UINT64_MAX &&
        mapping_has(call, v->start, v->end, MAPPING_HIDDEN)) {
        return call_abort(call, call->made.number == NR_munmap ? -LINUX_EINVAL :
                                                                 -LINUX_ENOMEM);
    }

    /*
     * Fail if the maps have used up their share of host memory, but still allow
     * munmap of whole pages.
     */
    if (!space_has_room_for_range(call->space) &&
        (call->made.number != NR_munmap || (v->start | v->end) % GUEST_PAGE ||
         !space_has_room_to_shrink(call->space))) {
        return call_abort(call, -LINUX_ENOMEM);
    }
    if (v->adopt) {
        AWAIT(begin_adopted, mapping_adopt_ends(call, v->start, v->end));
        if (linux_failed(call->result)) {
            return call_abort(call, call->result);
        }
    }
    RETURN(0);
}

void mapping_begin(Call *call, const Walk *range, bool adopt_ends)
{
    call_subroutine(call, &begin_change, &(Beginning) {
        range ? range->start : 0, range ? range->end : UINT64_MAX, adopt_ends
    });
}

typedef struct Widening {
    uint64_t page, prot;
} Widening;

static ROUTINE(widen, Widening)
{
    int backing = (mapping_at(call, v->page) & MAPPING_BACKING_PROT) >>
                  MAPPING_BACKING_SHIFT;
    bool lends = call->space->rules & RULE_MDWE;

    BEGIN;

    /*
     * Under MDWE the kernel would refuse to add PROT_EXEC.  Ask for PROT_READ
     * instead, and have the fill grant the right to execute.
     */
    if (lends && v->prot & LINUX_PROT_EXEC) {
        v->prot ^= LINUX_PROT_EXEC | (~v->prot & LINUX_PROT_READ);
        qatomic_set(&call->space->diverts, true);
    }
    if (!(v->prot & ~backing)) {
        RETURN(0);
    }
    v->prot |= backing;
    for (int i = 0; i < SUBPAGES; i++) {
        uint32_t value = mapping_at(call, v->page + i * SUBPAGE);

        v->prot |= value & MAPPING_ALIASED ? 0 : value & MAPPING_PROT;
    }
    if (lends && v->prot & LINUX_PROT_EXEC) {
        v->prot = (v->prot & ~LINUX_PROT_EXEC) | LINUX_PROT_READ;
        qatomic_set(&call->space->diverts, true);
        mapping_update(call, v->page, v->page + GUEST_PAGE,
                       mapping_backing_bits(LINUX_PROT_EXEC), 0);
    }
    TRY(widen_done,
        call_kernel(call, NR_mprotect, v->page, GUEST_PAGE, v->prot));
    mapping_update(call, v->page, v->page + GUEST_PAGE, MAPPING_BACKING_PROT,
                   mapping_backing_bits(v->prot));
    RETURN(0);
}

void mapping_widen(Call *call, vaddr address, int prot)
{
    call_subroutine(call, &widen,
                    &(Widening) { page_floor(address), prot & MAPPING_PROT });
}

typedef struct BackingCall {
    uint64_t at, end, number, argument;
    int64_t error;
} BackingCall;

static void request_on_run(Call *call, BackingCall *v)
{
    vaddr from = v->at, backing = mapping_backing(call, from);

    v->at = alias_run(call->space, from, v->end);
    call_kernel(call, v->number, page_floor(backing),
                page_ceil(backing + (v->at - from)) - page_floor(backing),
                v->argument);
}

/* Go on past a hole and report it at the end, as madvise and msync do. */
static ROUTINE(on_backing, BackingCall)
{
    BEGIN;
    do {
        AWAIT(backing_run_done, request_on_run(call, v));
        v->error = call->result ?: v->error;
    } while (v->at < MIN(v->end, SUBPROT_USER_END) &&
             (!call->result || call->result == -LINUX_ENOMEM));
    RETURN(v->error);
}

void mapping_on_backing(Call *call, vaddr start, vaddr end, uint64_t number,
                        uint64_t argument)
{
    if (start >= end) {
        call_kernel(call, number, page_floor(start), 0, argument);
    } else {
        call_subroutine(call, &on_backing,
                        &(BackingCall) { start, end, number, argument });
    }
}
