/*
 * One call at a time changes a space's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "lock.h"

#define LINUX_SIG_SETMASK 2
#define SIGSET_SIZE 8

/* After this many, sleep: the holder may have a lower priority. */
#define MAX_YIELDS 8
#define SLEEP_MILLISECONDS 1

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
    while (call->space->locker) {
        AWAIT(lock_take, let_holder_run(call));
    }
    call->space->locker = call;
    call->tries = 0;
    RETURN(0);
}

void call_lock(Call *call)
{
    call_routine(call, &take_lock);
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
