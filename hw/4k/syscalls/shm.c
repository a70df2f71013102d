/*
 * shmat and shmdt in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/range.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/tracking/tracking.h"
#include "syscalls.h"

#define LINUX_IPC_STAT 2
#define LINUX_IPC_VERSION_SHIFT 16

/* The offset of shm_segsz in struct shmid64_ds */
#define SIZE_OFFSET_64 72
#define SIZE_OFFSET_32 76

#define ACCESS_FLAGS (LINUX_SHM_RDONLY | LINUX_SHM_EXEC)

typedef struct Attaching {
    uint64_t id, start, flags;
    uint64_t size, trial;
} Attaching;

static MapRequest segment_request(const Attaching *v)
{
    return (MapRequest) {
        v->start, subpage_ceil(v->size),
        (v->flags & LINUX_SHM_RDONLY ? LINUX_PROT_READ : LINUX_PROT_RW) |
        (v->flags & LINUX_SHM_EXEC ? LINUX_PROT_EXEC : 0),
        MAP_SEGMENT | (v->flags & ACCESS_FLAGS) << MAP_SEGMENT_SHIFT |
        LINUX_MAP_SHARED | (v->flags & LINUX_SHM_REMAP ? LINUX_MAP_FIXED :
                            v->start ? LINUX_MAP_FIXED_NOREPLACE : 0),
        v->id
    };
}

static void attach_natively(Call *call, const Attaching *v)
{
    call->result = -LINUX_EPERM;
    if (!(v->flags & LINUX_SHM_REMAP) ||
        !mapping_has(call, v->start, v->start + v->size,
                     MAPPING_SEALED | MAPPING_HIDDEN)) {
        call_kernel(call, NR_shmat, v->id, v->start, v->flags);
    }
}

/*
 * Remove the trial attachment, but move one page of it to a hidden page until
 * the call ends.  Under kernel.shm_rmid_forced, detaching a segment's last
 * attachment would destroy the segment.
 */
static ROUTINE(hide_trial, Attaching)
{
    BEGIN;
    AWAIT(shmat_room_made, mapping_hide_anonymous(call, GUEST_PAGE, 0));
    if (!linux_failed(call->result)) {
        AWAIT(shmat_trial_hidden,
              call_kernel(call, NR_mremap, v->trial, page_ceil(v->size),
                          GUEST_PAGE, LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED,
                          call->result));
    }
    if (linux_failed(call->result)) {
        AWAIT(shmat_trial_ended, call_kernel(call, NR_shmdt, v->trial));
    }
    RETURN(0);
}

/* Have the kernel attach a hugetlb segment.  Its pages stay unknown. */
static ROUTINE(attach_huge, Attaching)
{
    BEGIN;
    AWAIT(shmat_measured, proc_find_vma(call, v->trial));
    v->size = call->result > 0 ? proc_found_vma(call).end - v->trial : v->size;
    if (v->trial != v->start &&
        ranges_overlap(v->trial, v->size, v->start, v->size)) {
        AWAIT(shmat_huge_made_room, call_kernel(call, NR_shmdt, v->trial));
        v->trial = 0;
    }
    if (v->trial != v->start) {
        AWAIT(shmat_huge_attached, attach_natively(call, v));
        v->start = call->result;
        if (v->trial) {
            AWAIT(shmat_huge_trial_ended,
                  call_kernel(call, NR_shmdt, v->trial));
        }
    }
    if (linux_failed(v->start)) {
        RETURN(v->start);
    }
    mapping_update(call, v->start, page_ceil(v->start + v->size), UINT32_MAX,
                   0);
    tracking_mapped(call, v->start, page_ceil(v->start + v->size));
    RETURN(v->start);
}

static ROUTINE(attach, Attaching)
{
    BEGIN;
    AWAIT(shmat_locked, mapping_begin(call, NULL, false));
    call_window(call);
    TRY(shmat_size_known,
        call_kernel(call, NR_shmctl, v->id, LINUX_IPC_STAT, CALL_WINDOW));
    v->size = call_get_long(call, (uint8_t *)call_buffer(call) +
                            (call->flags & CALL_32_BIT ? SIZE_OFFSET_32 :
                                                         SIZE_OFFSET_64));
    if (!v->size || v->size > call_task_size(call) ||
        v->start > call_task_size(call) - subpage_ceil(v->size)) {
        RETURN(-LINUX_ENOMEM);
    }

    /*
     * Only a mapping shows whether a segment has huge pages.  So if an address
     * is given, first attach the segment elsewhere as a trial.
     */
    if (v->start) {
        TRY(shmat_tried,
            call_kernel(call, NR_shmat, v->id, 0, v->flags & ACCESS_FLAGS));
    } else {
        TRY(shmat_placed, mapping_map_for_program(call, segment_request(v)));
    }
    v->trial = call->result;

    /* mremap refuses to grow hugetlb with EINVAL, and others with ENOMEM. */
    AWAIT(shmat_kind_known,
          mapping_ask_if_one_vma(call, v->trial, v->trial + GUEST_PAGE));
    if (!v->start) {
        mapping_update(call, v->trial, page_ceil(v->trial + v->size),
                       call->result == -LINUX_EINVAL ? UINT32_MAX : 0, 0);
        RETURN(v->trial);
    }
    if (call->result == -LINUX_EINVAL) {
        TAIL(call_subroutine(call, &attach_huge, v));
    }
    AWAIT(shmat_trial_moved, call_subroutine(call, &hide_trial, v));
    AWAIT(shmat_attached, mapping_map_for_program(call, segment_request(v)));
    RETURN(call->result == -LINUX_EEXIST ? -LINUX_EINVAL : call->result);
}

ROUTINE(shmat_4k, NoVariables)
{
    const uint64_t *args = call->made.args;
    bool by_ipc = call->made.number == NR_ipc;
    vaddr address = args[by_ipc ? 4 : 1];
    Attaching request = { args[by_ipc], address & -SUBPAGE, (uint32_t)args[2] };
    uint8_t bytes[sizeof(uint64_t)];

    BEGIN;
    call->space->may_share = true;
    if (address % SUBPAGE && !(request.flags & LINUX_SHM_RND)) {
        RETURN(-LINUX_EINVAL);
    }

    /*
     * Leave these cases to the kernel.  It refuses them, unless the process is
     * allowed to map the first page.
     */
    if ((by_ipc && (uint32_t)args[0] >> LINUX_IPC_VERSION_SHIFT == 1) ||
        (address ? address < GUEST_PAGE : request.flags & LINUX_SHM_REMAP)) {
        return call_pass(call);
    }
    TRY(shmat_done, call_subroutine(call, &attach, &request));
    if (!by_ipc) {
        RETURN(call->result);
    }
    call->flags &= ~CALL_PRIVILEGED;
    call_put_long(call, bytes, call->result);
    COPY(call_write(call, args[3], bytes, call_long_size(call)));
    RETURN(0);
}

typedef struct Attachment {
    vaddr address;      /* where the segment's offset 0 is, or was */
    vaddr lowest;       /* the address of the lowest piece found so far */
    uint64_t inode;
    bool is_native;     /* some piece is not an alias */
} Attachment;

typedef void PieceVisitor(Call *call, Attachment *a, vaddr start, vaddr end,
                          uint64_t inode);

/* Visit the pieces of any segment whose offset 0 would be at a->address. */
static void visit_pieces(Call *call, GStrv lines, Attachment *a,
                         PieceVisitor *visit)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_ALIASED;
    vaddr passed = 0;
    ProcLine vma;

    for (; *lines; lines++) {
        if (!proc_parse_line(*lines, &vma) || vma.start < passed ||
            !proc_names_segment(vma.name)) {
            continue;
        }
        passed = vma.end;
        for (vaddr at = vma.start, to; at < vma.end; at = to) {
            uint32_t value = mapping_at(call, at) & mask;
            vaddr user = alias_partner(call->space, at);

            to = alias_run(call->space, at,
                           mapping_run(call, at, vma.end, mask));
            if ((!value || value == (MAPPING_KNOWN | MAPPING_MAPPED)) &&
                user - a->address == vma.offset + (at - vma.start)) {
                visit(call, a, user, user + (to - at), vma.inode);
            }
        }
    }
}

/* If several segments have such pieces, Linux detaches the lowest one's. */
static void choose_segment(Call *call, Attachment *a, vaddr start, vaddr end,
                           uint64_t inode)
{
    if (start < a->lowest) {
        a->lowest = start;
        a->inode = inode;
    }
}

static void drop_alias(Call *call, Attachment *a, vaddr start, vaddr end,
                       uint64_t inode)
{
    if (inode == a->inode && mapping_at(call, start) & MAPPING_ALIASED) {
        mapping_update(call, start, end, MAPPING_OF_ENTRY, 0);
        tracking_unmapped(call, start, end);
    } else {
        a->is_native |= inode == a->inode;
    }
}

/*
 * Remove the aliases of the attachment at @address, going by the maps file in
 * the call's text.  Returns true if it had pieces, and all were aliases.
 */
static bool drop_aliases(Call *call, vaddr address)
{
    g_auto(GStrv) lines = proc_split_lines(call->text);
    Attachment a = { address, SUBPROT_USER_END };

    visit_pieces(call, lines, &a, choose_segment);
    visit_pieces(call, lines, &a, drop_alias);
    call_drop_text(call);
    return a.lowest < SUBPROT_USER_END && !a.is_native;
}

/* Whether an alias of shared memory follows @start with no hole between */
static bool may_have_aliases(Call *call, vaddr start)
{
    return mapping_has(call, start,
                       mapping_run(call, start, SUBPROT_USER_END,
                                   MAPPING_MAPPED), MAPPING_ALIAS_SHARED);
}

typedef struct Unaliasing {
    uint64_t start, end;
    uint64_t was_all;
} Unaliasing;

/*
 * Detach the pieces of an attachment that are aliases.  Returns true if that
 * leaves nothing for the kernel's shmdt.
 */
static ROUTINE(detach_aliases, Unaliasing)
{
    BEGIN;
    AWAIT(shmdt_maps_read, proc_read_file(call, "/proc/thread-self/maps"));
    if (call->result && may_have_aliases(call, v->start)) {
        return call_refuse(call, LINUX_EINVAL, "a segment that does not fit "
                           "64K pages, while /proc/self/maps cannot be opened");
    }
    v->was_all = !call->result && drop_aliases(call, v->start);

    /* Unmap the placeholder pages in which the aliases have left only holes. */
    while ((v->start = mapping_find_hole(call, v->start, SUBPROT_USER_END)) <
           SUBPROT_USER_END) {
        vaddr first, after;

        v->end = mapping_run(call, v->start, SUBPROT_USER_END,
                             MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_HIDDEN);
        mapping_own_pages(call, v->start, v->end, &first, &after);
        if (first < after && !(mapping_at(call, first) & MAPPING_HIDDEN)) {
            AWAIT(shmdt_cover_unmapped, mapping_unmap(call, first, after));
        }
        v->start = v->end;
    }
    RETURN(v->was_all);
}

/*
 * The kernel has unmapped this page, so forget its subpages.  If some are
 * aliases, keep those, and start to map a placeholder page under them.
 */
static void forget_page(Call *call, vaddr page)
{
    if (!mapping_has(call, page, page + GUEST_PAGE, MAPPING_ALIASED)) {
        mapping_update(call, page, page + GUEST_PAGE, UINT32_MAX, 0);
        return;
    }
    for (vaddr at = page; at < page + GUEST_PAGE; at += SUBPAGE) {
        if (!(mapping_at(call, at) & MAPPING_ALIASED)) {
            mapping_update(call, at, at + SUBPAGE, MAPPING_OF_ENTRY, 0);
        }
    }
    mapping_cover(call, page, page + GUEST_PAGE, LINUX_MAP_FIXED);
}

typedef struct Detaching {
    uint64_t page, next;
} Detaching;

/* Find the next run of shared pages, from v->next on, that are not hidden. */
static bool next_shared_run(Call *call, Detaching *v)
{
    do {
        v->page = mapping_find(call, v->next, SUBPROT_USER_END,
                               MAPPING_BACKING_SHARED);
        v->next = mapping_run(call, v->page, SUBPROT_USER_END,
                              MAPPING_BACKING_SHARED | MAPPING_HIDDEN);
    } while (v->page < SUBPROT_USER_END &&
             mapping_at(call, v->page) & MAPPING_HIDDEN);
    return v->page < SUBPROT_USER_END;
}

ROUTINE(shmdt_4k, Detaching)
{
    vaddr address = call->made.args[call->made.number == NR_ipc ? 4 : 0];

    BEGIN;
    AWAIT(shmdt_locked, call_lock(call));
    if (address % SUBPAGE || address >= SUBPROT_USER_END ||
        mapping_at(call, address) & MAPPING_HIDDEN) {
        RETURN(-LINUX_EINVAL);
    }

    /* For a sealed segment, Linux unmaps nothing but still returns 0. */
    if (mapping_at(call, address) & MAPPING_SEALED) {
        AWAIT(shmdt_sealed_found,
              proc_find_vma(call, mapping_backing(call, address)));
        RETURN(call->result > 0 && proc_names_segment(call_buffer(call)) ? 0 :
               -LINUX_EINVAL);
    }
    if (mapping_has(call, address, SUBPROT_USER_END, MAPPING_ALIAS_SHARED)) {
        AWAIT(shmdt_unaliased, call_subroutine(call, &detach_aliases,
                                               &(Unaliasing) { address }));
        if (call->result) {
            RETURN(MIN(call->result, 0));
        }
    }
    TRY(shmdt_detached, call_request(call, &call->made));
    v->next = address;
    tracking_may_be_unmapped(call, v->next, SUBPROT_USER_END);

    /* shmdt does not say how much it unmapped: test the known shared pages. */
    while (next_shared_run(call, v)) {
        AWAIT(shmdt_check_page, mapping_ask_if_mapped(call, v->page, v->next));
        if (call->result != -LINUX_ENOMEM) {
            continue;
        }
        if (v->next > v->page + GUEST_PAGE) {
            v->next = v->page + GUEST_PAGE;
            AGAIN(mapping_ask_if_mapped(call, v->page, v->next));
        }
        AWAIT(shmdt_page_forgotten, forget_page(call, v->page));
    }
    RETURN(0);
}
