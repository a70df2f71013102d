/*
 * mprotect and pkey_mprotect in 4K mode, and the maximum protection
 *
 * Like Linux, a call that fails has been carried out up to the place where it
 * failed.  Unlike Linux, it has only taken rights away there.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define NO_KEY UINT32_MAX

typedef struct Protect {
    MappingCall c;
    uint64_t prot;
    uint64_t key;
    uint64_t lowered;   /* the rights to take from the maximum */
    uint64_t to;        /* the end of the piece at the cursor */
} Protect;

static uint32_t forbidden_bits(int prot)
{
    return (prot & MAPPING_PROT) << MAPPING_FORBIDDEN_SHIFT;
}

static CALL_STEP(protect_commit)
{
    const Protect *p = call_vars(call, Protect);

    if (p->c.error) {
        mapping_update(call, p->c.start, p->c.cursor, ~p->prot & MAPPING_PROT,
                       0);
    } else {
        mapping_update_mapped(call, p->c.start, p->c.end, MAPPING_PROT,
                              mapping_prot_bits(p->prot) |
                              forbidden_bits(p->lowered));
    }
    call_return(call, p->c.error);
}

static CallStep protect_next_piece;

static CALL_STEP(protect_piece_done)
{
    Protect *p = call_vars(call, Protect);

    if (linux_failed(call->result)) {
        p->c.error = call->result;
        call_goto(call, &protect_commit);
    } else {
        p->c.cursor = p->to;
        call_goto(call, &protect_next_piece);
    }
}

static CALL_STEP(protect_pages_done)
{
    const Protect *p = call_vars(call, Protect);

    /* After a failure, nothing is sure of what the kernel allows. */
    if (mapping_at(call, p->c.cursor) & MAPPING_KNOWN) {
        mapping_update(call, page_floor(p->c.cursor), page_ceil(p->to),
                       MAPPING_BACKING_PROT, linux_failed(call->result) ? 0 :
                       mapping_backing_bits(p->prot));
    }
    call_goto(call, &protect_piece_done);
}

/* Whole pages get exactly the new rights, and a part of one at least those. */
static CALL_STEP(protect_next_piece)
{
    Protect *p = call_vars(call, Protect);
    vaddr from = p->c.cursor;

    if (from == p->c.end) {
        call_goto(call, &protect_commit);
    } else if (p->key != NO_KEY) {
        p->to = mapping_run(call, from, p->c.end, MAPPING_OF_PAGE);
        call_kernel(call, &protect_pages_done, NR_pkey_mprotect,
                    page_floor(from), page_ceil(p->to) - page_floor(from),
                    p->prot, p->key);
    } else if (from % GUEST_PAGE || p->c.end - from < GUEST_PAGE) {
        p->to = MIN(page_floor(from) + GUEST_PAGE, p->c.end);
        mapping_widen(call, &protect_piece_done, from, p->prot);
    } else {
        p->to = mapping_run(call, from, page_floor(p->c.end), MAPPING_OF_PAGE);
        call_kernel(call, &protect_pages_done, NR_mprotect, from, p->to - from,
                    p->prot);
    }
}

/* Find the first hole, or subpage that has too low a maximum or a seal. */
static CALL_STEP(protect_validate)
{
    Protect *p = call_vars(call, Protect);
    uint32_t bad = forbidden_bits(p->prot) | MAPPING_SEALED;

    p->c.error = call->result;
    while (!p->c.error && p->to < p->c.end) {
        uint32_t value = mapping_at(call, p->to);

        p->c.cursor = p->to;
        p->to = mapping_run(call, p->to, p->c.end,
                            MAPPING_KNOWN | MAPPING_MAPPED | bad);
        if (!(value & MAPPING_KNOWN)) {
            call_kernel(call, &protect_validate, NR_msync,
                        page_floor(p->c.cursor),
                        p->to - page_floor(p->c.cursor), LINUX_MS_ASYNC);
            return;
        }
        p->c.error = !(value & MAPPING_MAPPED) ? -LINUX_ENOMEM :
                     value & bad & ~MAPPING_SEALED ? -LINUX_EACCES :
                     value & bad ? -LINUX_EPERM : 0;
    }
    if (p->c.error) {
        call_goto(call, &protect_commit);
    } else {
        p->c.cursor = p->c.start;
        call_goto(call, &protect_next_piece);
    }
}

static CALL_STEP(protect_adopted)
{
    Protect *p = call_vars(call, Protect);
    vaddr first, after;

    mapping_own_pages(call, p->c.start, p->c.end, &first, &after);
    if (call_failed(call)) {
        return;
    }
    if (mapping_splits(call, p->c.start, p->c.end)) {
        call_return(call, -LINUX_EINVAL);
    } else if (p->key != NO_KEY && (first > p->c.start || after < p->c.end)) {
        call_refuse(call, LINUX_EINVAL,
                    "a protection key for part of a 64K page");
    } else {
        p->to = p->c.start;
        call_goto(call, &protect_validate);
    }
}

/* A flip inside pages that the kernel already allows enough needs no kernel. */
static bool is_quick(Call *call, const Protect *p)
{
    uint32_t wanted = MAPPING_MAPPED | mapping_backing_bits(p->prot);

    return !call->space->locker && p->key == NO_KEY &&
           page_ceil(p->c.start) + GUEST_PAGE > p->c.end &&
           space_span(call->space, LAYER_MAPPING, p->c.start, p->c.end,
                      wanted | MAPPING_NO_SPLIT | MAPPING_SEALED |
                      forbidden_bits(p->prot), wanted) == p->c.end &&
           space_has_room_for_range(call->space);
}

static CALL_STEP(protect_stack_done)
{
    const Protect *p = call_vars(call, Protect);
    vaddr start = page_floor(p->c.start), end = page_ceil(p->c.end);

    if (!call_failed(call)) {
        mapping_update_mapped(call, start, end, MAPPING_PROT,
                              mapping_prot_bits(p->prot));
        if (mapping_at(call, start) & MAPPING_KNOWN) {
            mapping_update(call, start, start + GUEST_PAGE,
                           MAPPING_BACKING_PROT, 0);
        }
        call_return(call, 0);
    }
}

/* The range reaches to the stack's end, which only the kernel knows. */
static CALL_STEP(protect_stack)
{
    const Protect *p = call_vars(call, Protect);
    vaddr start = page_floor(p->c.start);

    if (mapping_has(call, start, p->c.end, MAPPING_SEALED)) {
        call_return(call, -LINUX_EPERM);
        return;
    }
    call_kernel(call, &protect_stack_done, NR_mprotect, start, p->c.end - start,
                p->prot);
}

CALL_STEP(mprotect_4k)
{
    Protect *p = call_vars(call, Protect);

    if (!mapping_take_range(call, LINUX_ENOMEM)) {
        return;
    }
    p->prot = call->made.args[2];
    p->key = call->made.number == NR_pkey_mprotect ?
             (uint32_t)call->made.args[3] : NO_KEY;
    if (p->c.start == p->c.end) {
        call_return(call, 0);
    } else if (p->prot & LINUX_PROT_GROWSDOWN) {
        mapping_begin(call, &protect_stack, false);
    } else if (p->prot & ~(LINUX_PROT_RWX | LINUX_PROT_SEM)) {
        call_return(call, -LINUX_EINVAL);
    } else if (is_quick(call, p)) {
        call_goto(call, &protect_commit);
    } else {
        mapping_begin(call, &protect_adopted, true);
    }
}

/* A maximum is kept in the layer, so every page must be known. */
static CALL_STEP(set_max_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_adopt(call, &protect_adopted, c->start, c->end, true);
}

CALL_STEP(mapping_set_max)
{
    Protect *p = call_vars(call, Protect);

    if (!mapping_take_range(call, LINUX_ENOMEM)) {
        return;
    }
    p->prot = (uint8_t)call->made.args[4];
    p->lowered = ~(call->made.args[4] >> 8);
    p->key = NO_KEY;
    if ((p->prot | ~p->lowered) & ~LINUX_PROT_RWX || p->prot & p->lowered) {
        call_return(call, -LINUX_EINVAL);
    } else if (p->c.start == p->c.end) {
        call_return(call, 0);
    } else {
        mapping_begin(call, &set_max_locked, false);
    }
}
