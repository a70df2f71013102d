/*
 * What the kernel's rounding of lengths to 64K does to a program
 *
 * The slack of a call is what rounding adds to its length, beyond the next 4K.
 * That is normal, and wrong only if the program uses the slack for something
 * else.  The evidence is one of:
 *
 * - data there, which the call destroys or protects;
 * - a later fault there, which a kernel with 4K pages would not have given;
 * - a later access that such a kernel would have refused, or a load of data
 *   that it would have kept.  The fill finds these through the space's traps.
 *
 * Any kernel rounds up a length that is not a multiple of 4K.  Such a length
 * does not show that the program assumes 4K pages, so only a later fault counts
 * as evidence against it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "qemu/lockable.h"
#include "qemu/main-loop.h"
#include "subprot/hw/call/user-memory.h"
#include "history.h"
#include "report.h"
#include "rounding.h"

enum {
    /* Only rounding allows the access. */
    TRAP_LOAD = 1 << MMU_DATA_LOAD,
    TRAP_STORE = 1 << MMU_DATA_STORE,

    /* A load would find that rounding has destroyed the data. */
    TRAP_LOST = 1 << 2,
};

/* What a call's slack was like before the call */
typedef enum Slack {
    SLACK_UNSEEN,       /* not mapped, not readable, or of no interest */
    SLACK_HAS_DATA,
    SLACK_IS_ZERO,
} Slack;

/*
 * probe_slack returns a Slack in the low bits, and above them the serial of the
 * latest event, for yield_to_later_calls().
 */
#define SLACK_BITS 2
#define PROBED(slack) (event_last_serial() << SLACK_BITS | (slack))

typedef enum Effect {
    NO_EFFECT, MAPS, REPLACES, PROTECTS, UNMAPS, MOVES, DISCARDS
} Effect;

/* A call's range, with its end rounded up to 4K and to 64K */
typedef struct Reach {
    vaddr start, asked_end, end;
} Reach;

static Effect effect_of(const Syscall *made)
{
    uint32_t advice = made->args[2];

    switch (made->number) {
    case NR_mmap:
    case NR_mmap2:
        return made->args[3] & LINUX_MAP_FIXED ? REPLACES : MAPS;
    case NR_mprotect:
    case NR_pkey_mprotect:
        return PROTECTS;
    case NR_munmap:
        return UNMAPS;
    case NR_mremap:
        return MOVES;
    case NR_madvise:
        return advice == LINUX_MADV_DONTNEED || advice == LINUX_MADV_FREE ||
               advice == LINUX_MADV_DONTNEED_LOCKED ||
               advice == LINUX_MADV_REMOVE ? DISCARDS : NO_EFFECT;
    default:
        return NO_EFFECT;
    }
}

bool rounding_matters(const Syscall *made)
{
    return effect_of(made) != NO_EFFECT;
}

/*
 * The range that a call affects.  A length of 1, or whole pages plus 1, counts
 * as asking for the whole last page: that is the usual way to name a page of
 * any size.  An unaligned address gives an empty range, even if seccomp or a
 * tracer has made the call succeed.
 */
static Reach reach_of(vaddr address, uint64_t length)
{
    vaddr start = MIN(page_floor(address), SUBPROT_USER_END);

    length = start == address ? MIN(length, SUBPROT_USER_END - start) : 0;
    return (Reach) {
        start, start + (length % GUEST_PAGE == 1 ? page_ceil(length) :
                                                   subpage_ceil(length)),
        start + page_ceil(length)
    };
}

static bool counts_in_4k(const Syscall *made)
{
    return !(made->args[1] % SUBPAGE);
}

/* Whether a kernel with 4K pages would have anything mapped in the range */
static bool may_be_in_use(Audit *audit, vaddr start, vaddr end)
{
    FOR_EACH_STRETCH(stretch, audit, start, end) {
        if (stretch->node.start > start || stretch->asked != PROT_UNMAPPED) {
            return true;
        }
        start = stretch_end(stretch);
    }
    return start < end;
}

static ROUTINE(probe_slack, NoVariables)
{
    const Syscall *made = &call->made;
    Reach r = reach_of(made->args[0], made->args[1]);
    Audit *audit = audit_of(call->space);
    Slack slack = SLACK_UNSEEN;
    uint8_t bytes[SUBPAGE];

    BEGIN;
    if (effect_of(made) <= MAPS || !counts_in_4k(made) ||
        !may_be_in_use(audit, r.asked_end, r.end)) {
        RETURN(PROBED(SLACK_UNSEEN));
    }
    if (!audit->filters) {
        AWAIT(audit_slack_probed, call_probe_read(call, r.asked_end));
    }
    for (vaddr at = r.asked_end; at < r.end; at += SUBPAGE) {
        if (may_be_in_use(audit, at, at + SUBPAGE) &&
            call_try_read(call, at, bytes, SUBPAGE)) {
            if (!buffer_is_zero(bytes, SUBPAGE)) {
                RETURN(PROBED(SLACK_HAS_DATA));
            }
            slack = SLACK_IS_ZERO;
        }
    }
    RETURN(PROBED(slack));
}

void rounding_probe(Call *call)
{
    call_routine(call, &probe_slack);
}

static QDict *complain(Level level, const Event *event, const char *verb,
                       const char *consequence)
{
    static const char *const verbs[] = {
        [MAPS] = "maps", [REPLACES] = "replaces", [PROTECTS] = "protects",
        [UNMAPS] = "unmaps", [MOVES] = "moves", [DISCARDS] = "discards",
    };
    const Syscall *made = &event->made;
    Reach r = reach_of(made->args[0], made->args[1]);

    return complaint_new(level, "rounded-length", "the length 0x%" PRIx64
                         " is rounded up to 64K, so the call also %s 0x%"
                         VADDR_PRIx "-0x%" VADDR_PRIx ", %s", made->args[1],
                         verb ?: verbs[effect_of(made)], r.asked_end, r.end,
                         consequence);
}

static void report_access(Level level, const Event *event, const char *verb,
                          const SubprotAccess *access, const char *after)
{
    static const char *const verbs[] = {
        [MMU_DATA_LOAD] = "reads",
        [MMU_DATA_STORE] = "writes",
        [MMU_INST_FETCH] = "executes",
    };
    g_autofree char *consequence = g_strdup_printf(
        "where the program then %s 0x%" VADDR_PRIx "%s", verbs[access->type],
        access->address, after);

    report_emit(event, complain(level, event, verb, consequence));
}

static bool prot_allows(int prot, MMUAccessType type)
{
    if (prot == PROT_UNKNOWN) {
        return type != MMU_INST_FETCH;
    }
    return type == MMU_DATA_LOAD ? prot & LINUX_PROT_RWX : prot >> type & 1;
}

static void change_traps(Space *space, vaddr start, vaddr end, uint32_t clear,
                         uint32_t set)
{
    QEMU_LOCK_GUARD(&space->lock);
    if (start < end && (set || !page_map_is_empty(&space->traps))) {
        page_map_update(&space->traps, start >> SUBPAGE_BITS,
                        end >> SUBPAGE_BITS, clear, set);
    }
}

static void set_trap(Call *call, const Stretch *stretch, uint32_t trap)
{
    vaddr start = stretch->node.start, end = stretch_end(stretch);

    /* Use at most half the limit, so that traps never make a call fail. */
    if (page_map_total_size() < space_limits.machine / 2) {
        change_traps(call->space, start, end, 0, trap);
        subprot_revoke(call->cpu, call->space->context, start, end);
    }
}

/*
 * Record that the call asked for @prot up to r.asked_end, and got it up to
 * r.end.  For an mmap, @new has the kind of the new mapping; else it is NULL.
 */
static void follow_asked(Call *call, Reach r, int prot, const Stretch *new)
{
    Audit *audit = call->space->audit;

    if (new || prot == PROT_UNMAPPED) {
        history_erase(audit, r.start, r.asked_end);
        code_forget(audit, r.start, r.end);
        change_traps(call->space, r.start, r.asked_end, TRAP_LOST, 0);
    }
    change_traps(call->space, r.start, r.end, TRAP_LOAD | TRAP_STORE, 0);
    history_cover(audit, r.start, r.asked_end, prot);
    FOR_EACH_STRETCH(stretch, audit, r.start, r.asked_end) {
        stretch->asked = prot;
    }
    FOR_EACH_STRETCH(stretch, audit, r.start, r.end) {
        stretch->real = prot;
        stretch->is_slack = stretch->node.start >= r.asked_end;
        stretch_set_event(&stretch->last, call_event(call));
        if (new) {
            stretch->is_anonymous = new->is_anonymous;
            stretch->is_shared = new->is_shared;
            stretch->mapping_start = r.start;
            stretch->mapping_end = r.end;
        }
    }
    history_join(audit, r.start, r.asked_end);
    call_event(call)->is_in_history = true;
}

static void forget_range(Call *call, vaddr start, vaddr end)
{
    if (start < end) {
        history_erase(call->space->audit, start, end);
        code_forget(call->space->audit, start, end);
        change_traps(call->space, start, end, UINT32_MAX, 0);
    }
}

static void follow_new_mapping(Call *call, Reach r, int prot, Stretch kind)
{
    forget_range(call, r.start, r.end);
    history_cover(call->space->audit, r.asked_end, r.end, PROT_UNMAPPED);
    follow_asked(call, r, prot, &kind);
}

/*
 * The slack holds data: complain if the call destroys it, protects it or unmaps
 * it.  But a program that rounds a mapping's size up, and later passes the
 * unrounded size, means the whole mapping.  In that case only set a trap, to
 * report any later load of the lost data.
 */
static void judge_data(Call *call, Reach r, Effect effect, int prot)
{
    Event *event = call_event(call);

    FOR_EACH_STRETCH(stretch, call->space->audit, r.asked_end, r.end) {
        bool is_whole = stretch->mapping_start == r.start &&
                        stretch->mapping_end == r.end;
        bool is_lost = effect == REPLACES ||
                       (effect == DISCARDS &&
                        (!stretch->is_shared || prot == LINUX_MADV_REMOVE));

        /*
         * Ignore PROT_EXEC: code is often sealed by the length that has been
         * used so far.
         */
        bool is_locked = effect == PROTECTS &&
                         !(prot & (LINUX_PROT_WRITE | LINUX_PROT_EXEC)) &&
                         prot_allows(stretch->asked, prot ? MMU_DATA_STORE :
                                                            MMU_DATA_LOAD);

        if (stretch->asked == PROT_UNMAPPED) {
            continue;
        }
        if (is_lost && is_whole) {
            stretch_set_event(&stretch->eraser, event);
            event->is_in_history = true;
            set_trap(call, stretch, TRAP_LOST);
        } else if (!event->complaint && !is_whole &&
                   (is_lost || is_locked || effect == UNMAPS)) {
            event->complaint = complain(effect == UNMAPS ? LEVEL_NOTE :
                                                           LEVEL_FINDING,
                                        event, NULL, "which holds data");
        }
    }
}

/* Record an mremap.  The new range gets the kind of the old one's start. */
static void follow_mremap(Call *call, Reach old)
{
    Audit *audit = call->space->audit;
    const Stretch *first = history_find(audit, old.start, old.start + 1);
    Stretch kind = first ? *first : (Stretch) { .real = PROT_UNKNOWN };
    Reach new = reach_of(call_event(call)->result, call->made.args[2]);

    if (!(call->made.args[3] & LINUX_MREMAP_DONTUNMAP)) {
        follow_asked(call, old, PROT_UNMAPPED, NULL);
    }
    follow_new_mapping(call, new, kind.real == PROT_UNMAPPED ? PROT_UNKNOWN :
                                                               kind.real, kind);
}

/*
 * Another thread's call on the range can begin after ours and yet return first,
 * such as an mmap that gets what our munmap has just freed.  If any event in
 * the range is later than @serial, keep those events' stretches, forget the
 * rest of the range, and return true.
 */
static bool yield_to_later_calls(Call *call, Reach r, uint64_t serial)
{
    Audit *audit = call->space->audit;
    bool found = false;
    vaddr at = r.start;

    FOR_EACH_STRETCH(stretch, audit, r.start, r.end) {
        if (stretch->last && stretch->last->serial > serial) {
            forget_range(call, at, stretch->node.start);
            at = stretch_end(stretch);
            found = true;
        }
    }
    if (found) {
        forget_range(call, at, r.end);
    }
    return found;
}

/*
 * Set traps where rounding has given the slack more rights than it had.  A
 * write barrier that unprotects 4K would miss accesses to the other 60K.
 */
static void trap_opened_slack(Call *call, Reach r, int prot)
{
    Audit *audit = call->space->audit;

    call_event(call)->answers_fault = audit->last_violation - r.start <
                                      r.asked_end - r.start;
    FOR_EACH_STRETCH(stretch, audit, r.asked_end, r.end) {
        uint32_t traps = 0;

        for (int type = MMU_DATA_LOAD; type <= MMU_DATA_STORE; type++) {
            traps |= (prot_allows(prot, type) &&
                      !prot_allows(stretch->asked, type)) << type;
        }
        if (traps && stretch->asked != PROT_UNMAPPED) {
            set_trap(call, stretch, traps);
        }
    }
}

static void follow_shmdt(Call *call, vaddr address)
{
    vaddr start = reach_of(address, 0).start;
    const Stretch *first = history_find(audit_of(call->space), start,
                                        start + 1);

    if (first && first->mapping_start == address && first->is_shared) {
        follow_asked(call, reach_of(start, first->mapping_end - start),
                     PROT_UNMAPPED, NULL);
    }
}

void rounding_follow(Call *call, uint64_t probed)
{
    const Syscall *made = &call_event(call)->made;
    const uint64_t *args = made->args;
    Slack slack = extract64(probed, 0, SLACK_BITS);
    Effect effect = effect_of(made);
    Reach r = reach_of(effect == MAPS ? call_event(call)->result : args[0],
                       args[1]);
    int prot = effect == UNMAPS ? PROT_UNMAPPED : args[2] & LINUX_PROT_RWX;
    Stretch kind = { .is_anonymous = args[3] & LINUX_MAP_ANONYMOUS,
                     .is_shared = args[3] & LINUX_MAP_SHARED };
    Audit *audit = audit_of(call->space);

    if (made->number == NR_shmdt) {
        follow_shmdt(call, args[0]);
    }
    if (effect == NO_EFFECT ||
        (effect == DISCARDS && slack != SLACK_HAS_DATA)) {
        return;
    }
    history_make_room(call->space);
    if (effect == MAPS) {
        follow_new_mapping(call, r, prot, kind);
        return;
    }
    if (yield_to_later_calls(call, r, probed >> SLACK_BITS)) {
        if (effect == MOVES) {
            follow_new_mapping(call, reach_of(call_event(call)->result,
                                              args[2]),
                               PROT_UNKNOWN, (Stretch) { });
        }
        return;
    }

    history_cover(audit, r.asked_end, r.end,
                  effect == PROTECTS || slack != SLACK_UNSEEN ? PROT_UNKNOWN :
                                                                PROT_UNMAPPED);
    if (slack == SLACK_HAS_DATA) {
        judge_data(call, r, effect, effect == DISCARDS ? args[2] : prot);
    }
    if (effect == MOVES) {
        follow_mremap(call, r);
    } else if (effect != DISCARDS) {
        follow_asked(call, r, prot, effect == REPLACES ? &kind : NULL);
    }
    if (effect <= PROTECTS && counts_in_4k(made)) {
        trap_opened_slack(call, r, prot);
    }
}

void rounding_forget_hole(Call *call, vaddr start)
{
    const Stretch *stretch;

    start = reach_of(start, 0).start;
    while ((stretch = history_find(audit_of(call->space), start, start + 1)) &&
           stretch->real == PROT_UNMAPPED) {
        vaddr end = stretch_end(stretch);

        forget_range(call, start, end);
        start = end;
    }
}

void rounding_follow_shmat(Call *call, vaddr start, uint64_t length)
{
    uint64_t flags = call_event(call)->made.args[2];

    history_make_room(call->space);
    follow_new_mapping(call, reach_of(start, page_floor(length)),
                       (flags & LINUX_SHM_RDONLY ? LINUX_PROT_READ :
                                                   LINUX_PROT_RW) |
                       (flags & LINUX_SHM_EXEC ? LINUX_PROT_EXEC : 0),
                       (Stretch) { .is_anonymous = true, .is_shared = true });
}

/*
 * If the length is not a multiple of 4K, the fault is a finding only in the
 * very next 4K, and only if rounding has left some right there.
 */
static Level level_of_fault(const Stretch *stretch, vaddr address)
{
    const Syscall *made = &stretch->last->made;
    vaddr next = reach_of(made->args[0], made->args[1]).asked_end;

    return counts_in_4k(made) ||
           (stretch->real & LINUX_PROT_RWX && address - next < SUBPAGE) ?
           LEVEL_FINDING : LEVEL_NOTE;
}

void rounding_faulted(Space *space, const SubprotAccess *access)
{
    Audit *audit = space->audit;
    Stretch *stretch = history_find(audit, access->address,
                                    access->address + 1);

    audit->last_fault = access->kernel ? audit->last_fault : access->address;
    if (!stretch || stretch->real == PROT_UNKNOWN ||
        prot_allows(stretch->real, access->type)) {
        return;
    }
    audit->last_violation = access->address;
    if (stretch->is_slack && prot_allows(stretch->asked, access->type)) {
        stretch->is_slack = false;
        report_access(level_of_fault(stretch, access->address), stretch->last,
                      NULL, access, "");
    }
}

/*
 * Opening PROT_NONE slack is only a note, since an allocator may commit by size
 * and know that it gets whole pages.  It is a finding if the call answered a
 * fault, or was for exactly 4K.
 */
static Level level_of_opening(const Stretch *stretch)
{
    const Event *event = stretch->last;

    return stretch->asked || event->answers_fault ||
           event->made.args[1] == SUBPAGE ? LEVEL_FINDING : LEVEL_NOTE;
}

/* Report the traps in @sprung, and remove the traps @cleared from the range. */
static void spring_traps(const SubprotAccess *access, uint32_t sprung,
                         vaddr start, vaddr size, uint32_t cleared)
{
    Space *space;
    Stretch *stretch;

    BQL_LOCK_GUARD();
    space = space_find(access->context);
    if (!space || !space->audit) {
        return;
    }
    stretch = history_find(space->audit, start, start + 1);
    if (stretch && sprung & TRAP_LOST && stretch->eraser) {
        report_access(LEVEL_FINDING, stretch->eraser, NULL, access,
                      " and finds its data gone");
    } else if (stretch && sprung & ~TRAP_LOST && stretch->is_slack) {
        report_access(level_of_opening(stretch), stretch->last, "opens", access,
                      " without the fault that it would get on 4K pages");
    }
    change_traps(space, start, start + size, cleared, 0);
}

void rounding_check_traps(Space *space, SubprotAccess *access)
{
    vaddr page = page_floor(access->address);
    bool is_store = access->type == MMU_DATA_STORE;
    uint32_t traps[SUBPAGES], *own = &traps[subpage_index(access->address)];
    uint32_t any = 0;

    /* After a store, the lost data no longer matters either. */
    uint32_t cleared = is_store ? UINT32_MAX : TRAP_LOAD | TRAP_LOST;

    WITH_QEMU_LOCK_GUARD(&space->lock) {
        page_map_read(&space->traps, page >> SUBPAGE_BITS, SUBPAGES, traps);
    }
    for (int i = 0; i < SUBPAGES; i++) {
        any |= traps[i];
    }

    /*
     * The kernel's accesses are never trapped, so it may refill any subpage
     * unseen.  Stop watching the page for lost data.
     */
    if (access->kernel && any & TRAP_LOST) {
        spring_traps(access, 0, page, GUEST_PAGE, TRAP_LOST);
    }
    if (access->kernel || !any) {
        return;
    }
    if (access->type != MMU_INST_FETCH && *own & cleared) {
        spring_traps(access, *own & (is_store ? TRAP_STORE : cleared),
                     access->address & -SUBPAGE, SUBPAGE, cleared);
        *own &= ~cleared;
    }
    for (int i = 0; i < SUBPAGES; i++) {
        rights_narrow(&access->rights, 1 << i,
                      traps[i] & ~TRAP_STORE ? LINUX_PROT_EXEC :
                      traps[i] ? LINUX_PROT_READ | LINUX_PROT_EXEC :
                                 LINUX_PROT_RWX);
    }
}
