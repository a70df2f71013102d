/*
 * Shared mappings that stay in the kernel's units: System V's, remap_file_pages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

#define LINUX_SHM_RDONLY 010000
#define LINUX_SHM_REMAP 040000

typedef struct Attaching {
    uint64_t trial, size;
} Attaching;

ROUTINE(shmat_4k, Attaching)
{
    const uint64_t *args = call->made.args;
    bool by_ipc = call->made.number == NR_ipc;
    vaddr start = page_floor(args[by_ipc ? 4 : 1]);

    BEGIN;
    call->space->may_share = true;
    if (!(args[2] & LINUX_SHM_REMAP)) {
        return call_pass(call);
    }

    /* A trial tells how much the segment will replace. */
    AWAIT(shmat_locked, call_lock(call));
    TRY(shmat_tried,
        call_kernel(call, NR_shmat, args[by_ipc], 0, LINUX_SHM_RDONLY));
    v->trial = call->result;
    AWAIT(shmat_measured, proc_find_vma(call, v->trial));
    v->size = call->result > 0 ? proc_found_vma(call).end - v->trial :
                                 GUEST_PAGE;
    AWAIT(shmat_trial_ended, call_kernel(call, NR_shmdt, v->trial));
    if (mapping_has(call, start, start + v->size,
                    MAPPING_SEALED | MAPPING_HIDDEN)) {
        RETURN(-LINUX_EPERM);
    }
    TRY(shmat_attached, call_request(call, &call->made));
    mapping_update(call, start, page_ceil(start + v->size), UINT32_MAX, 0);
    tracking_mapped(call, start, page_ceil(start + v->size));
    RETURN(call->result);
}

/* The page has gone, but for the aliases in it. */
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

ROUTINE(shmdt_4k, Detaching)
{
    BEGIN;
    AWAIT(shmdt_locked, call_lock(call));
    TRY(shmdt_detached, call_request(call, &call->made));
    v->next = call->made.args[call->made.number == NR_ipc ? 4 : 0];
    tracking_may_be_unmapped(call, v->next, SUBPROT_USER_END);

    /* shmdt does not say how much it unmapped, so ask of each known page. */
    while ((v->page = mapping_find(call, v->next, SUBPROT_USER_END,
                                   MAPPING_BACKING_SHARED)) <
           SUBPROT_USER_END &&
           !(mapping_at(call, v->page) & MAPPING_HIDDEN)) {
        v->next = v->page + GUEST_PAGE;
        AWAIT(shmdt_check_page, mapping_ask_if_mapped(call, v->page, v->next));
        if (call->result != -LINUX_ENOMEM) {
            break;
        }
        AWAIT(shmdt_page_forgotten, forget_page(call, v->page));
    }
    RETURN(0);
}

ROUTINE(remap_file_pages_4k, NoVariables)
{
    Syscall request = call->made;
    vaddr start = request.args[0] & -SUBPAGE, size = request.args[1] & -SUBPAGE;

    BEGIN;
    if ((start | size) % GUEST_PAGE || request.args[3] % SUBPAGES ||
        alias_is_within(call->space, start, size)) {
        return call_refuse(call, LINUX_EINVAL,
                           "a range or an offset that is not whole 64K pages");
    }
    request.args[3] /= SUBPAGES;
    AWAIT(file_pages_remapped, call_request(call, &request));
    RETURN(call->result);
}
