/*
 * The audit's hooks in system calls, faults, fork and exit
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "alignment.h"
#include "audit.h"
#include "checks.h"
#include "elf-files.h"
#include "history.h"
#include "origin.h"
#include "report.h"
#include "rounding.h"

#define LINUX_PR_SET_SECCOMP 22
#define LINUX_SECCOMP_SET_MODE_FILTER 1

static bool explains_faults;

static void free_audit_of(Notifier *notifier, void *space)
{
    audit_free(space);
}

bool audit_init(const char *chardev_id, bool explain_faults, Error **errp)
{
    static Notifier notifier = { .notify = free_audit_of };

    explains_faults = chardev_id && explain_faults;
    space_add_free_notifier(&notifier);
    return !chardev_id || report_open(chardev_id, errp);
}

uint32_t audit_filters(const Space *space)
{
    return space->audit ? MIN(space->audit->filters, UINT32_MAX) : 0;
}

void audit_set_filters(Space *space, uint32_t filters)
{
    if (filters && report_is_open()) {
        audit_of(space)->filters = filters;
    }
}

static bool starts_seccomp(const Syscall *made)
{
    uint32_t first = made->args[0];

    return (made->number == NR_prctl && first == LINUX_PR_SET_SECCOMP) ||
           (made->number == NR_seccomp &&
            first <= LINUX_SECCOMP_SET_MODE_FILTER);
}

static bool is_plainly(const Syscall *made, uint64_t number)
{
    return linux_plain_number(made->number, made->args[0]) == number;
}

static const struct {
    CheckApplies *applies;
    const Routine *routine;
} checks[] = {
    { punches_4k_hole, &check_hole },
    { drops_4k_of_cache, &check_dropped_cache },
    { shrinks_pipe, &check_pipe },
    { seeks_4k_pagemap, &check_pagemap },
    { may_assume_huge_size, &check_huge_pages },
    { opens_netlink, &note_netlink },
    { may_read_netlink, &check_netlink },
    { may_guard_stack, &check_stack_gap },
};

/* The first row from @index on that applies, or the number of rows */
static uint64_t next_check(const Syscall *made, const Space *space,
                           uint64_t index)
{
    while (index < ARRAY_SIZE(checks) &&
           !checks[index].applies(made, space ? space->audit : NULL)) {
        index++;
    }
    return index;
}

bool is_audited(const Syscall *made, Space *space)
{
    if (!report_is_open() || (space && space->mode_4k)) {
        return false;
    }
    if (next_check(made, space, 0) < ARRAY_SIZE(checks)) {
        return true;
    }
    switch (made->number) {
    case NR_read:
        return elf_may_be_header_read(made);
    case NR_execve:
    case NR_execveat:
        return !space || !audit_filters(space);
    default:
        return rounding_matters(made) || alignment_matters(made) ||
               starts_seccomp(made) || is_plainly(made, NR_shmat) ||
               is_plainly(made, NR_shmdt);
    }
}

static void begin_event(Call *call, int64_t result)
{
    call_set_note(call, event_new(call, result), event_unref);
}

/*
 * Before a seccomp filter is installed, walk the stack to cache the names of
 * the program and its C library.  Afterwards the audit makes no requests.
 */
static ROUTINE(enter_seccomp, NoVariables)
{
    BEGIN;
    begin_event(call, 0);
    AWAIT(audit_seccomp_origin_found, origin_find(call));
    audit_of(call->space)->filters++;
    RETURN(0);
}

void audit_prepare(Call *call)
{
    if (!is_audited(&call->made, call->space)) {
        call->result = 0;
    } else if (starts_seccomp(&call->made)) {
        call_routine(call, &enter_seccomp);
    } else {
        rounding_probe(call);
    }
}

typedef struct Attached {
    uint64_t address;
} Attached;

/*
 * Find the range that shmat has mapped.  The size comes from /proc, and with
 * ipc(2) the address comes from the program's memory.
 */
static ROUTINE(follow_shmat, Attached)
{
    ProcVma vma;

    BEGIN;
    if (call->made.number == NR_ipc) {
        TRY(audit_shmat_read,
            audit_fetch(call, call->made.args[3], call_long_size(call)));
        v->address = call_get_long(call, call_buffer(call));
    }
    rounding_forget_hole(call, v->address);
    if (!audit_of(call->space)->filters) {
        TRY(audit_shmat_found, proc_find_vma(call, v->address));
        vma = proc_found_vma(call);
        if (call->result && vma.start == v->address && call_event(call)) {
            rounding_follow_shmat(call, vma.start, vma.end - vma.start);
        }
    }
    RETURN(0);
}

/* Start the subroutine that judges this kind of call. */
static void check(Call *call, int64_t result)
{
    const Syscall *made = &call->made;

    if (made->number == NR_read && elf_may_be_header_read(made)) {
        elf_check_read(call);
    } else if (made->number == NR_execve || made->number == NR_execveat) {
        elf_check_exec(call);
    } else if (is_plainly(made, NR_shmat) && !linux_failed(result)) {
        call_subroutine(call, &follow_shmat, &(Attached) { result });
    } else {
        alignment_check(call);
    }
}

typedef struct Row {
    uint64_t index;
} Row;

static ROUTINE(run_checks, Row)
{
    const Event *event = call_event(call);

    BEGIN;
    while (event && !event->complaint && !(call->flags & CALL_32_BIT) &&
           (v->index = next_check(&call->made, call->space, v->index)) <
           ARRAY_SIZE(checks)) {
        AWAIT(audit_check_run, call_routine(call, checks[v->index++].routine));
    }
    RETURN(0);
}

typedef struct Audited {
    uint64_t slack;     /* from audit_prepare() */
    int64_t result;
} Audited;

static ROUTINE(audit_call, Audited)
{
    Event *event = call_event(call);

    BEGIN;
    begin_event(call, v->result);

    /* Update the history before a wait lets other threads change the pages. */
    if (!linux_failed(v->result)) {
        rounding_follow(call, v->slack);
    } else if (starts_seccomp(&call->made) && audit_of(call->space)->filters) {
        call->space->audit->filters--;
    }
    AWAIT(audit_checked, check(call, v->result));
    AWAIT(audit_checks_run, call_routine(call, &run_checks));
    if (event && (event->complaint || event->is_in_history)) {
        AWAIT(audit_origin_found, origin_find(call));
    }
    if (event && event->complaint) {
        report_emit(event, g_steal_pointer(&event->complaint));
    }
    RETURN(v->result);
}

void audit_return(Call *call, uint64_t prepared, int64_t result)
{
    call->result = result;
    if (is_audited(&call->made, call->space)) {
        call_subroutine(call, &audit_call, &(Audited) { prepared, result });
    }
}

void audit_exec(Call *call)
{
    audit_return(call, 0, 0);
}

bool audit_awaits_feature(AuditFeature feature, const Space *space)
{
    return report_is_open() &&
           !(space && space->audit &&
             space->audit->features_noted & 1 << feature);
}

static const char *const feature_notes[] = {
    [FEATURE_SUBPAGE_PROT] = "a real kernel has subpage_prot only on the hash "
        "MMU, with CONFIG_PPC_SUBPAGE_PROT, which Debian's lacks",
    [FEATURE_4K_MODE] = "only this machine has 4K mode",
    [FEATURE_WATCH] = "only this machine has write watches",
    [FEATURE_TRACKING] = "no real kernel for POWER has userfaultfd's write "
        "protection",
};

static ROUTINE(note_feature, Row)
{
    Event *event = call_event(call);

    BEGIN;
    begin_event(call, 0);
    AWAIT(audit_feature_origin_found, origin_find(call));
    if (event && v->index < ARRAY_SIZE(feature_notes)) {
        report_emit(event, complaint_new(LEVEL_NOTE, "machine-only", "%s",
                                         feature_notes[v->index]));
    }
    RETURN(0);
}

void audit_note_feature(Call *call, AuditFeature feature)
{
    audit_of(call->space)->features_noted |= 1 << feature;
    call_subroutine(call, &note_feature, &(Row) { feature });
}

void audit_inherit(Space *parent, Space *child)
{
    if (parent->audit && !child->by_exec) {
        history_copy(parent, child);
    }
    audit_set_filters(child, audit_filters(parent));
}

void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access)
{
    Space *space;

    /* A fault in one of the machine's own probes says nothing. */
    if (!report_is_open() ||
        (access->kernel && is_ticket(cpu->env.spr[SPR_TAR]))) {
        return;
    }
    BQL_LOCK_GUARD();
    space = space_find(access->context);
    if (space && space->audit) {
        rounding_faulted(space, access);
        stack_gap_faulted(space->audit, access->address);
    }
}

void audit_check_access(Space *space, SubprotAccess *access)
{
    if (report_is_open() &&
        rights_allow(&access->rights, access->address, access->type)) {
        rounding_check_traps(space, access);
    }
}

static void explain_fault(Audit *audit, vaddr address)
{
    const Stretch *stretch = history_find(audit, address, address + 1);
    QDict *complaint;

    if (address && stretch && stretch->last) {
        complaint = complaint_new(LEVEL_CONTEXT, "fault", "this was the last "
                                  "call to map or protect the page of 0x%"
                                  VADDR_PRIx, address);
        qdict_put_int(complaint, "address", address);
        qdict_put_bool(complaint, "forbidden",
                       address == audit->last_violation);
        report_emit(stretch->last, complaint);
    }
}

/*
 * The machine sees no signals, so it cannot tell which fault was fatal.  It
 * reports the last access that a call's protection forbade.  If the process was
 * not exiting or in a call, it also reports the very last fault.
 */
void audit_emptied(Space *space)
{
    Audit *audit = space->audit;

    if (audit && report_is_open()) {
        stack_gap_ended(audit);
    }
    if (audit && explains_faults) {
        explain_fault(audit, audit->last_violation);
        if (!space->exiting && !space->call_count &&
            audit->last_fault != audit->last_violation) {
            explain_fault(audit, audit->last_fault);
        }
        audit->last_fault = audit->last_violation = 0;
    }
}
