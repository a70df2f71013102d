/*
 * fork, exec and exit: where address spaces come from and go
 *
 * Every fork and exec carries a ticket, even that of a process with no maps.
 * It is what tells a newborn from the dead process that had its context.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "audit/audit.h"
#include "4k/mapping.h"
#include "syscalls.h"

#define LINUX_CLONE_VM 0x100
#define LINUX_CLONE_THREAD 0x10000

void process_claim_space(PowerPCCPU *cpu, uint32_t context)
{
    uint64_t ticket = cpu->env.spr[SPR_TAR];
    Space *child = space_find_unborn(ticket), *parent;
    Call *exec;

    if (!child || context == SUBPROT_NO_CONTEXT || context == child->context) {
        return;
    }
    parent = space_find(child->context);
    exec = parent && child->by_exec ? call_find(parent, ticket) : NULL;
    if (exec) {
        call_free(exec);
        qatomic_set(&parent->exiting, !parent->shared);
        if (parent->exiting && parent->dormant) {
            space_free(parent);
        } else {
            space_collect(parent);
        }
    }
    space_deliver(cpu, child, context);
}

static void abandon_child(Call *call)
{
    Space *child = space_find_unborn(call->ticket);

    if (child) {
        space_free(child);
    }
}

/* Have the kernel make the call, and run @born in the new address space. */
static Space *conceive(Call *call, const CallStep *returned,
                       const CallStep *born)
{
    Space *child;
    Call *copy;

    abandon_child(call);
    child = space_conceive(call->space->context, call->ticket);
    child->mode_4k = call->space->mode_4k;

    /* If a signal restarts the call, its handler may have changed the maps. */
    call_request(call, returned, &call->made);
    call->flags |= CALL_REPEAT_STEP;

    copy = call_copy(call, child);
    copy->next = born;
    copy->flags |= CALL_ANY_RETURN;
    copy->tar = call->cpu->env.spr[SPR_TAR];
    return child;
}

static CALL_STEP(parent_returned)
{
    if (linux_failed(call->result)) {
        abandon_child(call);
    }
    call_return(call, call->result);
}

static CALL_STEP(child_settled)
{
    call_return(call, 0);
}

static CALL_STEP(fork_born)
{
    if (!(call->flags & CALL_SIGNALS_BLOCKED)) {
        call_end(call);
        return;
    }
    call->flags &= ~CALL_ANY_RETURN;
    call->flags |= CALL_PRIVILEGED;
    call->sp = call->cpu->env.gpr[1];
    call_sub(call, &mapping_inherit, &child_settled);
}

static CALL_STEP(fork_copy)
{
    Space *parent = call->space;
    Space *child = conceive(call, &parent_returned, &fork_born);
    Call *other;

    /* As in Linux, write tracking is not inherited. */
    child->layers.map[LAYER_SUBPAGE] =
        page_map_copy(&parent->layers.map[LAYER_SUBPAGE]);
    child->layers.map[LAYER_MAPPING] =
        page_map_copy(&parent->layers.map[LAYER_MAPPING]);
    child->may_share = parent->may_share;
    audit_fork(parent, child);

    /* The child of a signal handler can return from it too. */
    QTAILQ_FOREACH(other, &parent->calls, link) {
        if (other->flags & CALL_PARKED && call_has_room(child)) {
            call_copy(other, child);
        }
    }
}

static void clone_with(Call *call, uint64_t flags)
{
    if (flags & LINUX_CLONE_VM) {
        call->space->shared |= !(flags & LINUX_CLONE_THREAD);
        call->space->threaded = true;
        call_pass(call);
    } else if (call->space->mode_4k) {
        call_lock(call, &fork_copy);
    } else {
        call_goto(call, &fork_copy);
    }
}

static CALL_STEP(clone_start)
{
    clone_with(call, call->made.number == NR_clone ? call->made.args[0] :
                     call->made.number == NR_vfork ? LINUX_CLONE_VM : 0);
}

static CALL_STEP(clone3_start)
{
    uint64_t flags;

    call->flags |= CALL_PASS_ON_FAULT;
    if (call_read(call, call->made.args[0], &flags, sizeof(flags))) {
        call->flags &= ~CALL_PASS_ON_FAULT;
        clone_with(call, call_swap64(call, flags));
    }
}

static CALL_STEP(exec_born)
{
    if (call->space->mode_4k) {
        call_goto(call, &mapping_set_page_size);
    } else {
        call_end(call);
    }
}

static CALL_STEP(exec_start)
{
    conceive(call, &parent_returned, &exec_born)->by_exec = true;
}

static CALL_STEP(exit_start)
{
    qatomic_set(&call->space->exiting, true);
    call_pass(call);
}

const CallStep *process_family(const Syscall *made, Space *space)
{
    switch (made->number) {
    case NR_fork:
    case NR_vfork:
    case NR_clone:
        return &clone_start;
    case NR_clone3:
        return &clone3_start;
    case NR_execve:
    case NR_execveat:
        return &exec_start;
    case NR_exit_group:
        return space ? &exit_start : NULL;
    default:
        return NULL;
    }
}
