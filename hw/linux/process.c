/*
 * fork, exec and exit: where address spaces come from and go
 *
 * Every fork and exec carries a ticket, even in a process with no maps.  Linux
 * reuses context numbers, and the ticket is what tells the new process from a
 * dead one that had the same number.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "qemu/rcu_queue.h"
#include "subprot/hw/4k/syscalls/syscalls.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/call/user-memory.h"
#include "process.h"

/*
 * A parent checks for killed children once it has this many unborn ones.  Fewer
 * are probably just waiting to be scheduled.
 */
#define UNBORN_TO_CHECK 4

/* Calls that a new process makes before its mappings are first counted */
#define FIRST_SPLITS 256

/*
 * The most HPTEs that a child has at its first access: one, or a few if
 * interrupts came in between.
 */
#define NEWBORN_ENTRIES 4

static Space *find_newborn(uint64_t ticket, bool by_exec, uint32_t context)
{
    Space *child = space_find_unborn(ticket);

    return child && child->by_exec == by_exec && context &&
           context != child->context ? child : NULL;
}

/*
 * Give the child its space, and release the fork's lock now: a tracer may stop
 * the parent before its fork returns.
 */
static void deliver_child(Space *child, uint32_t context)
{
    Space *parent = space_find(child->context);
    Call *fork = parent ? call_find(parent, child->birth_ticket) : NULL;

    if (fork && fork->flags & CALL_INSIDE) {
        call_drop_lock(fork);
    }
    space_deliver(child, context);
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
        deliver_child(child, context);
    }
}

Call *process_current_call(PowerPCCPU *cpu)
{
    uint32_t context = subprot_cpu_context(cpu);
    Space *space;

    process_claim_space(cpu, context);
    space = space_find(context);
    return space ? call_find(space, cpu->env.spr[SPR_TAR]) : NULL;
}

void process_claim_space_early(PowerPCCPU *cpu, uint32_t context)
{
    Space *space = space_find(context);
    SubprotFrame frame;

    if (QTAILQ_EMPTY_RCU(&unborn_spaces) ||
        (space ? !qatomic_read(&space->dormant) :
                 subprot_context_entries(context) > NEWBORN_ENTRIES) ||
        !subprot_outermost_frame(cpu, &frame)) {
        return;
    }

    BQL_LOCK_GUARD();
    for (int i = 0; i < ARRAY_SIZE(frame.words); i++) {
        Space *child = find_newborn(frame.words[i], false, context);

        if (child) {
            deliver_child(child, context);
            return;
        }
    }
}

bool process_is_kernels_own(PowerPCCPU *cpu)
{
    SubprotFrame frame;

    if (!subprot_outermost_frame(cpu, &frame)) {
        return true;
    }

    /*
     * A kernel thread's outermost frame has no back chain.  In Linux 6.1 nor
     * has that of a fork's new child, so look for its ticket first.
     */
    for (int i = 0; i < ARRAY_SIZE(frame.words); i++) {
        if (is_ticket(frame.words[i])) {
            return false;
        }
    }
    return !frame.words[0];
}

static void abandon(uint64_t ticket)
{
    Space *child = space_find_unborn(ticket);

    if (child) {
        space_free(child);
    }
}

/*
 * The child's copy of a fork.  In 4K mode it applies MADV_DONTFORK and
 * MADV_WIPEONFORK before the child runs.
 */
static ROUTINE(child_of_fork, NoVariables)
{
    BEGIN;
    call->flags = (call->flags & ~CALL_INSIDE) | CALL_IN_CHILD;
    AWAIT(fork_born, call_await_user_mode(call));

    if (!call->space->mode_4k) {
        return call_end(call);
    }
    if (!(call->flags & CALL_SIGNALS_BLOCKED)) {
        call->flags = (call->flags & ~CALL_IN_CHILD) | CALL_ANY_RETURN;
        TAIL(mapping_settle_child(call));
    }
    call->flags = (call->flags & ~CALL_IN_CHILD) | CALL_PRIVILEGED;
    call->sp = call->cpu->env.gpr[1];
    AWAIT(child_settled, mapping_inherit(call));
    RETURN(0);
}

/* The new program's copy of an exec.  In 4K mode it sets the program up. */
static ROUTINE(child_of_exec, NoVariables)
{
    BEGIN;
    call->flags |= call->flags & CALL_INSIDE ? 0 : CALL_ANY_RETURN;
    AWAIT(exec_born, call_await_user_mode(call));
    if (call->flags & CALL_INSIDE && linux_failed(call->result)) {
        RETURN(call->result);
    }
    if (call->space->mode_4k) {
        TAIL(mapping_start_program(call));
    }
    return call_end(call);
}

/* Copy the parent's state at fork.  As in Linux, write tracking is left out. */
static void inherit(Space *parent, Space *child)
{
    Call *other;

    child->layers.map[LAYER_SUBPAGE] =
        page_map_copy(&parent->layers.map[LAYER_SUBPAGE]);
    child->layers.map[LAYER_MAPPING] =
        page_map_copy(&parent->layers.map[LAYER_MAPPING]);
    child->links[0] = page_map_copy(&parent->links[0]);
    child->links[1] = page_map_copy(&parent->links[1]);
    child->left_loose = page_map_copy(&parent->left_loose);
    child->diverts = parent->diverts;
    child->bus_page = parent->bus_page;
    child->may_share = parent->may_share;
    child->rules = parent->rules & ~RULE_LOCK_FUTURE &
                   ~(parent->rules & RULE_MDWE_NO_INHERIT ?
                                     RULE_MDWE | RULE_MDWE_NO_INHERIT : 0);

    /* Copy parked calls: a child forked in a handler can return from it too. */
    QTAILQ_FOREACH(other, &parent->calls, link) {
        if (other->flags & CALL_PARKED && call_has_room(child)) {
            call_copy(other, child);
        }
    }
}

static bool is_exec(const Call *call)
{
    return call->made.number == NR_execve || call->made.number == NR_execveat;
}

/*
 * Have the kernel make the call.  A copy of the call, with the same ticket,
 * waits in an unborn space for the first thread of the new address space.
 */
static void conceive(Call *call)
{
    Space *child = space_conceive(call->space->context, call->ticket);
    Call *copy;

    child->by_exec = is_exec(call);
    child->mode_4k = call->space->mode_4k;
    child->runs_copy = call->space->runs_copy;
    child->rules = call->space->rules & RULE_DIRECT;
    child->splits_left = FIRST_SPLITS;
    audit_inherit(call->space, child);
    if (exec_is_of_copy(call)) {
        call_window(call);
    }
    call_request(call, &call->made);
    if (!child->by_exec) {
        call_mark(call);
    }

    copy = call_copy(call, child);
    copy->tar = call->cpu->env.spr[SPR_TAR];
    copy->waiting = false;
    copy->frame_count = 0;
    call_routine(copy, child->by_exec ? &child_of_exec : &child_of_fork);
    call_step(copy);
    if (!child->by_exec) {
        inherit(call->space, child);
    }
}

/* Before a fork in 4K mode: lock all mappings, and prepare them for it. */
static ROUTINE(hold_mappings, NoVariables)
{
    BEGIN;
    AWAIT(fork_entered, call_enter_kernel(call));
    AWAIT(fork_tails_freed, mapping_free_tails(call));
    AWAIT(fork_locked, call_lock(call));
    if (call->flags & CALL_INSIDE) {
        AWAIT(fork_prepared, mapping_prepare_fork(call));
        if (linux_failed(call->result)) {
            return call_abort(call, -LINUX_ENOMEM);
        }
    }
    RETURN(0);
}

static void lock_if_in_4k_mode(Call *call)
{
    if (call->space->mode_4k) {
        call_routine(call, &hold_mappings);
    }
}

typedef struct Birth {
    uint64_t ticket;
    uint64_t sibling;   /* the ticket of an earlier child, perhaps killed */
    int64_t result;
} Birth;

/* An exec, or a fork that shares no memory */
static ROUTINE(new_address_space, Birth)
{
    Space *child, *oldest;

    BEGIN;
    if (is_exec(call)) {
        POINT(exec_start);
    } else {
        AWAIT(fork_copy, lock_if_in_4k_mode(call));
    }

    /*
     * If a signal restarts the call, make the child's space afresh: the handler
     * may have changed the maps.
     */
    call_restart_here(call);
    abandon(v->ticket);
    v->ticket = call->ticket;
    AWAIT(parent_returned, conceive(call));

    v->result = call->result;
    child = space_find_unborn(v->ticket);
    if (child && linux_failed(v->result)) {
        space_free(child);
    } else if (child && space_is_in_use(child)) {
        /*
         * A child that is killed before it first runs never claims its space.
         * Only the kernel knows of that, so a parent with several unborn
         * children checks one with kill(pid, 0) at each fork.
         */
        child->pid = v->result;
        oldest = space_add_child(call->space, child, UNBORN_TO_CHECK);
        if (oldest) {
            v->sibling = oldest->birth_ticket;
            AWAIT(sibling_checked, call_kernel(call, NR_kill, oldest->pid, 0));
            if (call->result == -LINUX_ESRCH) {
                abandon(v->sibling);
            }
        }
    }
    RETURN(v->result);
}

ROUTINE(clone_call, NoVariables)
{
    uint64_t flags = call->made.number == NR_clone ? call->made.args[0] :
                     call->made.number == NR_vfork ? LINUX_CLONE_VM : 0;

    BEGIN;
    if (call->made.number == NR_clone3) {
        call->flags |= CALL_PASS_ON_FAULT;
        POINT(clone3_start);
        COPY(call_read(call, call->made.args[0], &flags, sizeof(flags)));
        call->flags &= ~CALL_PASS_ON_FAULT;
        flags = call_swap64(call, flags);
    }
    if (flags & LINUX_CLONE_VM) {
        call->space->threaded = true;
        call->space->shared |= !(flags & LINUX_CLONE_THREAD);
        return call_pass(call);
    }
    TAIL(call_routine(call, &new_address_space));
}

ROUTINE(exec_call, NoVariables)
{
    BEGIN;
    AWAIT(exec_audited, audit_exec(call));
    TAIL(call_routine(call, &new_address_space));
}

typedef struct Failure {
    int64_t result;
} Failure;

ROUTINE(exec_4k, Failure)
{
    BEGIN;
    if (call->flags & CALL_INSIDE) {
        AWAIT(exec_relayed, mapping_relay_program(call));
    }
    AWAIT(exec_failed, call_routine(call, &new_address_space));
    v->result = call->result;
    if (exec_is_of_copy(call)) {
        AWAIT(exec_copy_closed,
              call_kernel(call, NR_close, call->made.args[0]));
    }
    RETURN(v->result);
}

ROUTINE(exit_call, NoVariables)
{
    qatomic_set(&call->space->exiting, true);
    return call_pass(call);
}
