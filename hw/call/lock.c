/*
 * The range lock, which lets one call at a time change a range of mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "lock.h"

#define LINUX_SIG_SETMASK 2
#define SIGSET_SIZE 8

/* After this many yields, sleep: the holder may have a lower priority. */
#define MAX_YIELDS 8
#define SLEEP_MILLISECONDS 1

/* The number of waits after which overtake_fork() takes a fork's lock away */
#define FORK_PATIENCE 250

/* The old mask comes back in the call's buffer. */
static void set_signal_mask(Call *call, uint64_t mask)
{
    stq_he_p(call_window(call), mask);
    call_kernel(call, NR_rt_sigprocmask, LINUX_SIG_SETMASK, CALL_WINDOW,
                CALL_WINDOW, SIGSET_SIZE);
}

static void let_holder_run(Call *call)
{
    if (call->tries < MAX_YIELDS) {
        call->tries++;
        call_yield(call);
    } else {
        call_kernel(call, NR_poll, 0, 0, SLEEP_MILLISECONDS);
    }
}

static bool is_everything(vaddr start, vaddr end)
{
    return !start && end >= SUBPROT_USER_END;
}

bool range_is_locked(Space *space, const Call *call, vaddr start, vaddr end)
{
    const Call *other;

    QTAILQ_FOREACH(other, &space->calls, link) {
        if (other != call && other->flags & CALL_LOCKED &&
            (is_everything(start, end) ||
             (other->locked_start < end && start < other->locked_end))) {
            return true;
        }
    }
    return space->locker && space->locker != call;
}

void call_drop_lock(Call *call)
{
    call->flags &= ~CALL_LOCKED;
    if (call->space->locker == call) {
        call->space->locker = NULL;
    }
}

typedef struct Locking {
    uint64_t start, end;
} Locking;

/*
 * If the range has an alias, lock everything: aliases that are far apart can
 * share one hidden page.
 */
static void extend_for_aliases(Call *call, Locking *v)
{
    if (call->space->diverts && v->start < v->end &&
        space_has(call->space, LAYER_MAPPING, v->start, v->end,
                  MAPPING_ALIASED)) {
        *v = (Locking) { 0, SUBPROT_USER_END };
    }
}

/*
 * Take the lock away from a fork that has held it for FORK_PATIENCE waits.  By
 * then the fork has copied the address space, and is waiting for something
 * else: perhaps for this thread to read a userfaultfd.
 */
static void overtake_fork(Call *call)
{
    Call *holder = call->space->locker;

    if (!holder || !(holder->flags & CALL_INSIDE) ||
        !(holder->flags & CALL_MARKED)) {
        call->tries = MIN(call->tries, MAX_YIELDS);
    } else if (call->tries >= MAX_YIELDS && ++call->tries > FORK_PATIENCE) {
        call_drop_lock(holder);
    }
}

static ROUTINE(take_range_lock, Locking)
{
    bool has_begun = call->flags & CALL_PRIVILEGED;

    BEGIN;
    if (call->space->locker == call) {
        RETURN(0);
    }
    call_drop_lock(call);
    while (extend_for_aliases(call, v),
           range_is_locked(call->space, call, v->start, v->end)) {
        AWAIT(range_lock_waited, let_holder_run(call));

        /*
         * A pending signal ends each sleep at once, so the holder might never
         * run.  Restart the call after the signal, if it has not begun its
         * work.
         */
        if (linux_failed(call->result) && !has_begun) {
            return call_abort(call, -LINUX_ERESTARTNOINTR);
        }
        overtake_fork(call);
    }
    if (is_everything(v->start, v->end)) {
        call->space->locker = call;
    } else {
        call->flags |= CALL_LOCKED;
        call->locked_start = v->start;
        call->locked_end = v->end;
    }
    call->tries = 0;
    RETURN(0);
}

static ROUTINE(take_lock, NoVariables)
{
    BEGIN;
    if (call->space->locker == call) {
        RETURN(0);
    }
    AWAIT(lock_signals_blocked, set_signal_mask(call, UINT64_MAX));
    if (linux_failed(call->result)) {
        return call_abort(call, call->result);
    }
    call->signal_mask = ldq_he_p(call_buffer(call));
    call->flags |= CALL_SIGNALS_BLOCKED;
    while (range_is_locked(call->space, call, 0, SUBPROT_USER_END)) {
        AWAIT(lock_take, let_holder_run(call));
    }
    call->space->locker = call;
    call->tries = 0;
    RETURN(0);
}

void call_lock_range(Call *call, vaddr start, vaddr end)
{
    Locking pages = { 0 };

    if (start < end) {
        pages = (Locking) { page_floor(start), page_ceil(end) };
    }
    if (call->flags & CALL_INSIDE) {
        call_subroutine(call, &take_range_lock, &pages);
    } else {
        call_routine(call, &take_lock);
    }
}

typedef struct Release {
    int64_t result;
} Release;

static ROUTINE(release_lock, Release)
{
    BEGIN;
    if (call->space->locker == call) {
        call->space->locker = NULL;
    }
    call->flags &= ~(CALL_SIGNALS_BLOCKED | CALL_PRIVILEGED);
    AWAIT(lock_released, set_signal_mask(call, call->signal_mask));
    return call_abort(call, v->result);
}

void call_unlock(Call *call, int64_t result)
{
    call_subroutine(call, &release_lock, &(Release) { result });
}

bool call_is_unlocked(Call *call, int64_t *result)
{
    const Frame *frame = call_top(call);

    if (frame->routine != &release_lock) {
        return false;
    }
    *result = ((Release *)(call->words + frame->first_word))->result;
    return true;
}
