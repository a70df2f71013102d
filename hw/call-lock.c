/*
 * One call at a time changes a space's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "call.h"

#define LINUX_SIG_SETMASK 2
#define SIGSET_SIZE 8

/* After this many, sleep: the holder may have a lower priority. */
#define MAX_YIELDS 8
#define SLEEP_MILLISECONDS 1

static void set_signal_mask(Call *call, const CallStep *next, uint64_t mask)
{
    stq_he_p(call_window(call), mask);
    call_kernel(call, next, NR_rt_sigprocmask, LINUX_SIG_SETMASK, CALL_WINDOW,
                CALL_WINDOW, SIGSET_SIZE);
}

static CALL_STEP(lock_take)
{
    if (!call->space->locker) {
        call->space->locker = call;
        call->tries = 0;
        call_leave(call, 0);
    } else if (call->tries < MAX_YIELDS) {
        call->tries++;
        call_yield(call, &lock_take);
    } else {
        call_kernel(call, &lock_take, NR_poll, 0, 0, SLEEP_MILLISECONDS);
    }
}

static CALL_STEP(lock_signals_blocked)
{
    if (linux_failed(call->result)) {
        call_return(call, call->result);
        return;
    }
    call->signal_mask = ldq_he_p(call_buffer(call));
    call->flags |= CALL_SIGNALS_BLOCKED;
    call_goto(call, &lock_take);
}

static CALL_STEP(lock_block_signals)
{
    set_signal_mask(call, &lock_signals_blocked, UINT64_MAX);
}

void call_lock(Call *call, const CallStep *next)
{
    call_sub(call, &lock_block_signals, next);
}

static CALL_STEP(lock_released)
{
    call_return(call, call->kept_result);
}

void call_unlock(Call *call, int64_t result)
{
    if (call->space->locker == call) {
        call->space->locker = NULL;
    }
    call->flags &= ~(CALL_SIGNALS_BLOCKED | CALL_PRIVILEGED);
    call->kept_result = result;
    set_signal_mask(call, &lock_released, call->signal_mask);
}
