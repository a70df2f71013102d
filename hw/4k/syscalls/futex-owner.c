/*
 * futex waits that a thread's death must end
 *
 * When a thread exits, the kernel updates its robust mutexes and its
 * clear_child_tid word, and wakes their waiters.  If such a word is in an
 * alias, the kernel wakes at the alias's own address, but the waiters are keyed
 * by the hidden page and miss the wake-up.
 *
 * So these waits are made in turns of 100 ms, and each turn checks the word
 * again.  A mutex can be shared with another process, so waits for a mutex do
 * this in every process while any process has aliases.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/timer.h"
#include "syscalls.h"

#define LINUX_FUTEX_WAITERS 0x80000000
#define LINUX_FUTEX_OWNER_DIED 0x40000000
#define LINUX_PID_MAX_LIMIT (4 << 20)

enum { LINUX_CLOCK_REALTIME, LINUX_CLOCK_MONOTONIC };

#define LOOK_AGAIN_NANOSECONDS (100 * SCALE_MS)

/* Later times are clamped to this one, which is as good as never. */
#define MAX_SECONDS (INT64_MAX / NANOSECONDS_PER_SECOND - 1)

/*
 * Counts the requeues of shared futexes while any wait may be made in turns.
 * It is not migrated.
 */
static uint64_t requeues;

static bool is_thread_id(uint32_t value)
{
    return value && value <= LINUX_PID_MAX_LIMIT;
}

static bool is_contended_mutex(uint32_t value)
{
    return value & LINUX_FUTEX_WAITERS &&
           is_thread_id(value & ~(LINUX_FUTEX_WAITERS |
                                  LINUX_FUTEX_OWNER_DIED));
}

static bool owners_may_have_aliases(Space *space)
{
    if (space && space->mode_4k) {
        return true;
    }
    QTAILQ_FOREACH(space, &born_spaces, link) {
        if (has_aliases(NULL, space)) {
            return true;
        }
    }
    return false;
}

bool futex_may_requeue_turns(const Syscall *made, Space *space)
{
    uint32_t command = made->args[1];

    return (made->number == NR_futex_requeue ||
            command == LINUX_FUTEX_REQUEUE ||
            command == LINUX_FUTEX_CMP_REQUEUE) &&
           owners_may_have_aliases(space);
}

/*
 * Count the requeue both before and after, so that a wait that begins while the
 * kernel is requeueing also sees the count change.
 */
ROUTINE(futex_count_requeue, NoVariables)
{
    BEGIN;
    requeues++;
    AWAIT(owner_waits_requeued,
          call_routine(call, call->made.number == NR_futex_requeue ?
                             &futex_vector_4k : &futex_4k));
    requeues++;
    RETURN(call->result);
}

bool futex_may_await_owner(const Syscall *made, Space *space)
{
    uint32_t command = made->args[1], value;

    if (command != LINUX_FUTEX_WAIT &&
        (command & ~LINUX_FUTEX_CLOCK_REALTIME) != LINUX_FUTEX_WAIT_BITSET) {
        return false;
    }
    value = space ? space_value(space, LAYER_MAPPING, made->args[0]) : 0;
    return is_contended_mutex(made->args[2]) ?
           (!value || mapping_is_shared(value)) &&
           owners_may_have_aliases(space) :
           is_thread_id(made->args[2]) && value & MAPPING_ALIAS_SHARED;
}

typedef struct OwnerWait {
    uint64_t deadline, until;   /* of the call, and of this turn */
    uint64_t has_slept, requeues;
} OwnerWait;

static bool is_time64(Call *call)
{
    return !(call->flags & CALL_32_BIT) || call->made.number == NR_futex_time64;
}

/* A struct timespec in nanoseconds; -EINVAL if it is not valid */
static int64_t get_time(Call *call, const uint8_t *bytes, bool wide)
{
    int64_t seconds = wide ? call_swap64(call, ldq_he_p(bytes)) :
                             (int32_t)call_get_long(call, bytes);
    uint64_t rest = wide ? call_swap64(call, ldq_he_p(bytes + 8)) :
                           call_get_long(call, bytes + 4);

    rest = call->flags & CALL_32_BIT ? (uint32_t)rest : rest;
    return seconds < 0 || rest >= NANOSECONDS_PER_SECOND ? -LINUX_EINVAL :
           MIN(seconds, MAX_SECONDS) * NANOSECONDS_PER_SECOND + rest;
}

static void read_clock(Call *call)
{
    call_window(call);
    call_kernel(call, call->flags & CALL_32_BIT ? NR_clock_gettime64 :
                                                  NR_clock_gettime,
                call->made.args[1] & LINUX_FUTEX_CLOCK_REALTIME ?
                LINUX_CLOCK_REALTIME : LINUX_CLOCK_MONOTONIC, CALL_WINDOW);
}

static void wait_until(Call *call, uint64_t time)
{
    const uint64_t *args = call->made.args;
    uint8_t *bytes = call_window(call);

    stq_he_p(bytes, call_swap64(call, time / NANOSECONDS_PER_SECOND));
    stq_he_p(bytes + 8, call_swap64(call, time % NANOSECONDS_PER_SECOND));
    call_kernel(call, call->flags & CALL_32_BIT ? NR_futex_time64 : NR_futex,
                futex_address(call, args[0], 0),
                args[1] | LINUX_FUTEX_WAIT_BITSET, args[2], CALL_WINDOW, 0,
                (uint32_t)args[1] == LINUX_FUTEX_WAIT ? UINT32_MAX : args[5]);
}

static ROUTINE(wait_in_turns, OwnerWait)
{
    bool is_timed = call->made.args[3];
    bool is_relative = is_timed &&
                       (uint32_t)call->made.args[1] == LINUX_FUTEX_WAIT;
    uint8_t bytes[16];
    int64_t time;

    BEGIN;
    v->deadline = UINT64_MAX;
    v->requeues = requeues;
    POINT(owner_timeout_read);
    if (is_timed) {
        COPY(call_read(call, call->made.args[3], bytes,
                       is_time64(call) ? 16 : 8));
        time = get_time(call, bytes, is_time64(call));
        if (time < 0) {
            RETURN(time);
        }
        v->deadline = time;
    }
    do {
        TRY(owner_clock_read, read_clock(call));
        time = get_time(call, call_buffer(call), true);
        if (is_relative && !v->has_slept) {
            v->deadline += time;
        }
        v->until = MIN(v->deadline, time + LOOK_AGAIN_NANOSECONDS);
        AWAIT(owner_waited, wait_until(call, v->until));

        /* After the first turn, a changed or unmapped word is a wake-up. */
        if (v->has_slept &&
            (call->result == -LINUX_EAGAIN || call->result == -LINUX_EFAULT)) {
            RETURN(0);
        }

        /*
         * If there has been a requeue, return a spurious wake-up: the next turn
         * would wait on the old word again.
         */
        if (call->result == -LINUX_ETIMEDOUT && v->until < v->deadline &&
            v->requeues != requeues) {
            RETURN(0);
        }
        v->has_slept = true;
    } while (call->result == -LINUX_ETIMEDOUT && v->until < v->deadline);

    /*
     * A signal is pending.  Wait once more, with the true deadline, so that the
     * kernel saves that one for restart_syscall.
     */
    if (call->result == -LINUX_ERESTART_RESTARTBLOCK && is_relative) {
        AWAIT(owner_wait_interrupted, wait_until(call, v->deadline));
        RETURN(call->result);
    }
    RETURN(call->result != -LINUX_ERESTART_RESTARTBLOCK ? call->result :
           is_timed ? -LINUX_ERESTARTNOHAND : -LINUX_ERESTARTSYS);
}

/*
 * Wait in turns only if the value is that of a contended mutex, or the id of
 * one of the process's threads.  Any other wait must stay one sleep, since a
 * requeue may move it to another word.
 */
ROUTINE(futex_await_owner, NoVariables)
{
    BEGIN;
    if (!(call->flags & CALL_INSIDE)) {
        TAIL(call_routine(call, &futex_4k));
    }
    if (!is_contended_mutex(call->made.args[2])) {
        AWAIT(owner_found, mapping_ask_if_own_thread(call, call->made.args[2]));
        if (call->result) {
            TAIL(call_routine(call, &futex_4k));
        }
    }
    TAIL(call_routine(call, &wait_in_turns));
}
