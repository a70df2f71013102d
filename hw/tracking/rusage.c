/*
 * getrusage(2) counts each first write to a protected page as a minor fault
 *
 * The guest takes no such fault here, but programs compare that count with
 * what they have written.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "subprot/hw/call/user-memory.h"
#include "calls.h"

#define LINUX_RUSAGE_SELF 0
#define LINUX_RUSAGE_THREAD 1

/* The index of ru_minflt in longs, after two timevals and four sizes */
#define RU_MINFLT 8

static uint64_t absorbed_faults(Call *call)
{
    Space *space = call->space;

    QEMU_LOCK_GUARD(&space->lock);
    return (int)call->made.args[0] == LINUX_RUSAGE_SELF ? space->faults :
           page_map_get(&space->thread_faults, space_thread_index(call->cpu));
}

ROUTINE(getrusage_call, NoVariables)
{
    size_t size = call_long_size(call);
    vaddr field = call->made.args[1] + RU_MINFLT * size;
    uint8_t bytes[8];

    BEGIN;
    if ((uint32_t)call->made.args[0] > LINUX_RUSAGE_THREAD) {
        return call_pass(call);
    }
    TRY(rusage_answered, call_request(call, &call->made));
    COPY(call_read(call, field, bytes, size));
    call_put_long(call, bytes,
                  call_get_long(call, bytes) + absorbed_faults(call));
    COPY(call_write(call, field, bytes, size));
    RETURN(0);
}

/* Clear the thread's count: a later thread may get the same TLS pointer. */
ROUTINE(thread_exit, NoVariables)
{
    uint64_t thread = space_thread_index(call->cpu);

    WITH_QEMU_LOCK_GUARD(&call->space->lock) {
        page_map_update(&call->space->thread_faults, thread, thread + 1,
                        UINT32_MAX, 0);
    }
    return call_pass(call);
}

bool has_absorbed_faults(const Syscall *made, Space *space)
{
    if (!space) {
        return false;
    }
    QEMU_LOCK_GUARD(&space->lock);
    return space->faults;
}
