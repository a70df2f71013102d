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

/* Fewer unborn children than this are likely just waiting their turn. */
#define UNBORN_TO_CHECK 4

/* After the variables that a child in 4K mode uses */
#define BIRTH_VARS 8

typedef struct Birth {
    uint64_t ticket;
    uint64_t sibling;   /* the ticket of one that may have been killed */
} Birth;

#define birth_vars(call) call_vars_at(call, BIRTH_VARS, Birth)

static Space *find_newborn(uint64_t ticket, bool by_exec, uint32_t context)
{
    Space *child = space_find_unborn(ticket);

    return child && child->by_exec == by_exec && context &&
           context != child->context ? child : NULL;
}

void process_claim_space(PowerPCCPU *cpu, uint32_t context)
{
    const CPUPPCState *env = &cpu->env;
    Space *child = find_newborn(env->spr[SPR_TAR], true, context);
    Space *parent = child ? space_find(child->context) : NULL;
    Call *exec = parent ? call_find(parent, child->birth_ticket) : NULL;

    if (exec) {
        call_free(exec);
        qatomic_set(&parent->exiting, !parent->shared);
        if (parent->exiting && parent->dormant) {
            space_free(parent);
        } else {
            space_collect(parent);
        }
    }
    if (!child && FIELD_EX64(env->msr, MSR, PR)) {
        child = find_newborn(env->gpr[31], false, context);
    }
    if (child) {
        space_deliver(child, context);
    }
}

static void abandon(uint64_t ticket)
{
    Space *child = space_find_unborn(ticket);

    if (child) {
        space_free(child);
    }
}

/* Have the kernel make the call, and run @born in the new address space. */
static Space *conceive(Call *call, const CallStep *returned,
                       const CallStep *born, bool by_exec)
{
    Space *child;
    Call *copy;

    abandon(birth_vars(call)->ticket);
    birth_vars(call)->ticket = call->ticket;
    child = space_conceive(call->space->context, call->ticket);
    child->by_exec = by_exec;
    child->mode_4k = call->space->mode_4k;

    /* If a signal restarts the call, its handler may have changed the maps. */
    call_request(call, returned, &call->made);
    call->flags |= CALL_REPEAT_STEP;
    if (!by_exec) {
        call_mark(call);
    }

    copy = call_copy(call, child);
    copy->next = born;
    copy->flags |= by_exec ? CALL_ANY_RETURN : CALL_IN_CHILD;
    copy->tar = call->cpu->env.spr[SPR_TAR];
    return child;
}

static CALL_STEP(sibling_checked)
{
    if (call->result == -LINUX_ESRCH) {
        abandon(birth_vars(call)->sibling);
    }
    call_return(call, call->kept_result);
}

/*
 * A child that is killed before it first runs never claims its space.  Only
 * the kernel knows, so a parent with several such asks after one at each fork.
 */
static CALL_STEP(parent_returned)
{
    Space *child = space_find_unborn(birth_vars(call)->ticket), *oldest;

    if (child && linux_failed(call->result)) {
        space_free(child);
    } else if (child && space_is_in_use(child)) {
        child->pid = call->result;
        oldest = space_add_child(call->space, child, UNBORN_TO_CHECK);
        if (oldest) {
            birth_vars(call)->sibling = oldest->birth_ticket;
            call->kept_result = call->result;
            call_kernel(call, &sibling_checked, NR_kill, oldest->pid, 0);
            return;
        }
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
    call->flags = (call->flags & ~CALL_IN_CHILD) | CALL_PRIVILEGED;
    call->sp = call->cpu->env.gpr[1];
    call_sub(call, &mapping_inherit, &child_settled);
}

static CALL_STEP(fork_copy)
{
    Space *parent = call->space;
    Space *child = conceive(call, &parent_returned, &fork_born, false);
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
    conceive(call, &parent_returned, &exec_born, true);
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
