/*
 * Files that change their size under a private mapping
 *
 * Copy-on-write copies a whole 64K page.  If the file ends in that page, the
 * copy's subpages past the end, its tail, would never show data that is later
 * appended to the file.  So the machine "frees" the tail: it makes it an alias
 * of a twin, a second mapping of the page that has not been copied.
 *
 * The machine can make no request from a fault.  So the fill only sets
 * RULE_TAILS, and the tail is freed at the process's next transfer, truncation
 * or fork.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "backing.h"

#define RUN_BITS (MAPPING_OF_VMA | MAPPING_OF_PAGE | MAPPING_OF_ALIAS)

typedef struct Tail {
    uint64_t start, end;
    uint64_t twin;
    uint64_t limit;     /* of the search */
} Tail;

/* The next run of a private file, in pages that the process may have written */
static bool next_written_run(Call *call, Tail *v, vaddr limit)
{
    while (v->end < limit &&
           (v->start = mapping_find(call, v->end, limit, MAPPING_FILE)) <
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

static vaddr tail_end(Call *call, vaddr start)
{
    vaddr backing = mapping_backing(call, start);
    vaddr end = start + (page_ceil(backing + 1) - backing);

    return alias_run(call->space, start,
                     mapping_run(call, start, end, RUN_BITS));
}

static bool are_copies_of_one_page(Call *call, vaddr one, vaddr other)
{
    hwaddr real, other_real;

    return subprot_translate(call->cpu, one, MMU_DATA_LOAD, &real) &&
           subprot_translate(call->cpu, other, MMU_DATA_LOAD, &other_real) &&
           subprot_page_is_copy(call->cpu, real) &&
           subprot_same_file_page(call->cpu, real, other_real);
}

/*
 * Whether the aliases in @v can move their bytes to @home, which follows the
 * bytes of the subpage below them
 */
static bool has_room_at(Call *call, const Tail *v, vaddr home)
{
    uint32_t value = mapping_at(call, home);

    return home % GUEST_PAGE &&
           home % GUEST_PAGE == mapping_backing(call, v->start) % GUEST_PAGE &&
           value & MAPPING_FOLLOWS_SIZE &&
           value & mapping_backing_bits(LINUX_PROT_WRITE) &&
           (home == v->start ||
            (value & MAPPING_HIDDEN &&
             !mapping_has(call, home, home + (v->end - v->start),
                          MAPPING_MAPPED)));
}

/*
 * The subpages just below v->end may be an earlier tail, whose twin has now
 * been copied too.  Move their bytes back to the first copy of the page.
 * Otherwise a file that grows 4K at a time would get sixteen copies of each
 * page.
 */
static ROUTINE(rejoin, Tail)
{
    vaddr twin = page_floor(mapping_backing(call, v->end - SUBPAGE));
    vaddr home = mapping_backing(call, v->start - SUBPAGE) + SUBPAGE;

    BEGIN;
    if (!(mapping_at(call, v->end - SUBPAGE) & MAPPING_ALIASED)) {
        RETURN(0);
    }
    v->start = v->end - SUBPAGE;
    while (mapping_backing(call, v->start) > twin &&
           mapping_backing(call, v->start - SUBPAGE) ==
           mapping_backing(call, v->start) - SUBPAGE) {
        v->start -= SUBPAGE;
    }
    AWAIT(rejoin_probed,
          call_probe_read(call, mapping_backing(call, v->start - SUBPAGE)));
    if (!has_room_at(call, v, home) ||
        !are_copies_of_one_page(call, home, twin)) {
        RETURN(0);
    }
    TAIL(mapping_relocate(call, twin, page_floor(home),
                          MAKE_64BIT_MASK(subpage_index(home),
                                          (v->end - v->start) / SUBPAGE)));
}

/*
 * Make the tail at v->start an alias of a clean twin.  Check twice that it is
 * still a tail: other threads can change the mapping until the lock is taken,
 * and the file's size at any time.
 */
static ROUTINE(free_tail, Tail)
{
    vaddr backing = mapping_backing(call, v->start);

    BEGIN;

    /*
     * Set this before locking, so that a pending signal does not abort the
     * wait: the program's call must neither fail nor restart because of a tail.
     */
    call->flags |= CALL_PRIVILEGED;
    AWAIT(tail_locked, call_lock(call));
    if (!space_has_room_for_range(call->space) ||
        !mapping_is_copied_tail(call, v->start)) {
        RETURN(0);
    }
    v->end = tail_end(call, v->start);
    TRY(tail_twinned, mapping_twin(call, backing, backing));
    v->twin = call->result;
    TRY(tail_cleaned, mapping_drop_pages(call, v->twin, GUEST_PAGE));
    AWAIT(tail_probed, call_probe_read(call, backing));
    COPY(call_is_alone(call));
    if (mapping_subpages_left_in_file(call, v->start) > 0) {
        RETURN(0);
    }
    mapping_link(call, v->start, v->end, v->twin + backing % GUEST_PAGE, 0, 0);
    TAIL(call_subroutine(call, &rejoin, &(Tail) { .end = v->start }));
}

static ROUTINE(free_tails, Tail)
{
    BEGIN;
    if (mapping_must_learn_copies(call)) {
        call->flags |= CALL_PRIVILEGED;
        AWAIT(tails_layout_learned, mapping_learn_copies(call));
        AWAIT(tails_sample_swept, mapping_sweep(call));
        call->flags &= ~CALL_PRIVILEGED;
    }
    space_take_tails(call->space, &v->end, &v->limit);
    while (call->flags & CALL_INSIDE && !mapping_may_meet_transfers(call) &&
           next_written_run(call, v, v->limit)) {
        AWAIT(tail_found, mapping_find_file_end(call, v->start, v->end));
        if (call->result >= v->end) {
            continue;
        }
        v->start = call->result;
        v->end = tail_end(call, v->start);
        if (mapping_is_copied_tail(call, v->start)) {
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
    Tail run = { .end = start & -SUBPAGE };

    if (call->space->bus_page && start < end && end <= SUBPROT_USER_END &&
        next_written_run(call, &run, subpage_ceil(end))) {
        space_note_tails(call->space, start, end);
    }
}

bool may_have_tails(const Syscall *made, Space *space)
{
    return space && space->rules & RULE_TAILS;
}
