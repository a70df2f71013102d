/*
 * Files that change their size under a mapping
 *
 * A store to a private page copies all of it.  If the file ends in that page,
 * the copy's *tail* could not show what the file gains later.  So it becomes
 * an alias, of a second mapping that has no copy.  No request can be made from
 * a fault, so that waits for the process's next transfer, resizing or fork.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "mapping.h"

#define RUN_BITS (MAPPING_OF_VMA | MAPPING_OF_PAGE | MAPPING_OF_ALIAS)

typedef struct Tail {
    uint64_t start, end;
    uint64_t twin;
} Tail;

/* The next run of a private file, in pages that the process may have written */
static bool next_written_run(Call *call, Tail *v, vaddr limit)
{
    while ((v->start = mapping_find(call, v->end, limit, MAPPING_FILE)) <
           limit) {
        uint32_t value = mapping_at(call, v->start);

        v->end = mapping_run(call, v->start, limit, RUN_BITS);
        if (!(value & MAPPING_HIDDEN) && !mapping_is_shared(value) &&
            mapping_has(call, page_floor(v->start), page_ceil(v->end),
                        MAPPING_TOUCHED)) {
            return true;
        }
    }
    return false;
}

static bool is_copied_tail(Call *call, vaddr address)
{
    hwaddr real;

    return mapping_at(call, address) & MAPPING_FILE &&
           mapping_subpages_left_in_file(call, address) <= 0 &&
           subprot_translate(call->cpu, mapping_backing(call, address),
                             MMU_DATA_LOAD, &real) &&
           subprot_page_is_copy(call->cpu, real);
}

static vaddr tail_end(Call *call, vaddr start)
{
    vaddr backing = mapping_backing(call, start);
    vaddr end = start + (page_ceil(backing + 1) - backing);

    return alias_run(call->space, start,
                     mapping_run(call, start, end, RUN_BITS));
}

/* Other threads may change the file, and until the lock its mappings. */
static ROUTINE(free_tail, Tail)
{
    vaddr backing = mapping_backing(call, v->start);

    BEGIN;

    /* The program's call must neither fail nor restart for this. */
    call->flags |= CALL_PRIVILEGED;
    AWAIT(tail_locked, call_lock(call));
    if (!space_has_room_for_range(call->space) ||
        !is_copied_tail(call, v->start)) {
        RETURN(0);
    }
    v->end = tail_end(call, v->start);
    TRY(tail_twinned, mapping_twin(call, backing, backing));
    v->twin = call->result;
    TRY(tail_cleaned, call_kernel(call, NR_madvise, v->twin, GUEST_PAGE,
                                  LINUX_MADV_DONTNEED_LOCKED));
    AWAIT(tail_probed, call_probe_read(call, backing));
    COPY(call_is_alone(call));
    if (mapping_subpages_left_in_file(call, v->start) <= 0) {
        mapping_link(call, v->start, v->end, v->twin + backing % GUEST_PAGE, 0,
                     0);
    }
    RETURN(0);
}

static ROUTINE(free_tails, Tail)
{
    BEGIN;
    call->space->rules &= ~RULE_TAILS;
    while (call->flags & CALL_INSIDE &&
           next_written_run(call, v, SUBPROT_USER_END)) {
        AWAIT(tail_found, mapping_find_file_end(call, v->start, v->end));
        if (call->result >= v->end) {
            continue;
        }
        v->start = call->result;
        v->end = tail_end(call, v->start);
        if (is_copied_tail(call, v->start)) {
            AWAIT(tail_freed, call_subroutine(call, &free_tail, v));
            AWAIT(tail_swept, mapping_sweep(call));
            call->flags &= ~CALL_PRIVILEGED;
            call_drop_lock(call);
        }
    }
    RETURN(0);
}

void mapping_free_tails(Call *call)
{
    if (may_have_tails(NULL, call->space)) {
        call_routine(call, &free_tails);
    }
}

void mapping_expect_copies(Call *call, vaddr start, vaddr end)
{
    if (call->space->bus_page && start < end && end <= SUBPROT_USER_END &&
        next_written_run(call, &(Tail) { .end = start & -SUBPAGE },
                         subpage_ceil(end))) {
        call->space->rules |= RULE_TAILS;
    }
}

bool may_have_tails(const Syscall *made, Space *space)
{
    return space && space->rules & RULE_TAILS;
}

/* The page in which the file now ends stays mapped, and so in the TLBs. */
ROUTINE(truncate_call, NoVariables)
{
    Space *space;

    BEGIN;
    TRY(file_truncated, call_request(call, &call->made));
    QTAILQ_FOREACH(space, &born_spaces, link) {
        if (space->bus_page) {
            subprot_revoke(call->cpu, space->context, 0, SUBPROT_USER_END);
            space->rules |= RULE_TAILS;
        }
    }
    AWAIT(truncated_tails_freed, mapping_free_tails(call));
    RETURN(0);
}

bool watches_file_ends(const Syscall *made, Space *space)
{
    return space && space->bus_page;
}

bool file_ends_are_watched(const Syscall *made, Space *space)
{
    return subprot_file_layout.size_word;
}
