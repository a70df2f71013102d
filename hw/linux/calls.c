/*
 * The table of system calls that the machine intercepts
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/4k/procfs/procfs.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/tracking/calls.h"
#include "calls.h"
#include "process.h"

#define MAX_RULES 9

/* A row of the table.  applies() runs under the BQL, and changes nothing. */
typedef struct Rule {
    bool (*applies)(const Syscall *made, Space *space);
    const Routine *routine;
    bool inside;        /* run inside the kernel, after seccomp and tracers */
} Rule;

static bool always(const Syscall *made, Space *space)
{
    return true;
}

static bool has_space(const Syscall *made, Space *space)
{
    return space;
}

static bool in_4k_mode(const Syscall *made, Space *space)
{
    return space && space->mode_4k;
}

static bool is_vhost_start(const Syscall *made, Space *space)
{
    return (uint32_t)made->args[1] == LINUX_VHOST_SET_OWNER;
}

static bool maps_first_stack(const Syscall *made, Space *space)
{
    return made->args[3] & LINUX_MAP_GROWSDOWN &&
           !(space && space->rules & RULE_STACKS);
}

static const Rule *find_rule(const Syscall *made, Space *space,
                             const Routine *after);
static const Routine *routine_of(const Rule *rule, const Syscall *made,
                                 Space *space);

/* End a rule's routine, and go on as if that rule had not applied. */
static StepEnd go_by_next_rule(Call *call)
{
    const Rule *rule = find_rule(&call->made, call->space,
                                 call_top(call)->routine);

    if (!rule) {
        return call_pass(call);
    }
    TAIL(call_routine(call, call->flags & CALL_INSIDE ? rule->routine :
                            routine_of(rule, &call->made, call->space)));
}

/*
 * Note the first MAP_GROWSDOWN mapping.  If it is ever registered with a
 * userfaultfd, write tracking must follow its growth.
 */
static ROUTINE(note_stack, NoVariables)
{
    call->space->rules |= RULE_STACKS;
    return go_by_next_rule(call);
}

static bool sets_first_direct(const Syscall *made, Space *space)
{
    return in_4k_mode(made, space) && !(space->rules & RULE_DIRECT) &&
           (uint32_t)made->args[1] == LINUX_F_SETFL &&
           made->args[2] & LINUX_O_DIRECT;
}

static ROUTINE(note_direct, NoVariables)
{
    call->space->rules |= RULE_DIRECT;
    return go_by_next_rule(call);
}

static ROUTINE(free_tails_first, NoVariables)
{
    BEGIN;
    AWAIT(tails_freed, mapping_free_tails(call));
    return go_by_next_rule(call);
}

/* The machine's own feature that a call starts to use, or -1 */
static int feature_of(const Syscall *made, Space *space)
{
    switch (made->number) {
    case NR_subpage_prot:
        return FEATURE_SUBPAGE_PROT;
    case NR_prctl:
        return is_machine_call_to(made, &enable_4k_mode) ? FEATURE_4K_MODE :
               is_machine_call_to(made, &watch_start) ? FEATURE_WATCH : -1;
    default:
        return is_uffdio_register(made, space) ? FEATURE_TRACKING : -1;
    }
}

static bool starts_a_feature(const Syscall *made, Space *space)
{
    int feature = feature_of(made, space);

    return feature >= 0 && audit_awaits_feature(feature, space);
}

static ROUTINE(note_feature_first, NoVariables)
{
    BEGIN;
    if (starts_a_feature(&call->made, call->space) &&
        !(call->flags & CALL_INSIDE)) {
        AWAIT(feature_noted,
              audit_note_feature(call, feature_of(&call->made, call->space)));
    }
    return go_by_next_rule(call);
}

#define INSIDE(applies, routine) { applies, &routine, true }
#define IN_4K_MODE(routine) INSIDE(in_4k_mode, routine)
#define FUTEX_REFUSED { futex_writes_protected_word, &futex_refuse }
#define FUTEX_OWNER INSIDE(futex_may_await_owner, futex_await_owner)
#define REQUEUE INSIDE(futex_may_requeue_turns, futex_count_requeue)
#define FUTEX INSIDE(futex_needs_care, futex_4k)
#define FUTEX_VECTOR INSIDE(has_aliases, futex_vector_4k)
#define FUTEX_2 INSIDE(futex2_needs_care, futex2_4k)
#define TRANSFER INSIDE(may_pin_wrongly, transfer_4k)
#define TRANSFERS { is_first_transfer, &note_transfers }
#define VIEW INSIDE(uses_a_view, use_view)
#define TAILS INSIDE(may_have_tails, free_tails_first)
#define TRUNCATE_4K INSIDE(has_bus_page, truncate_call)
#define TRUNCATE { kernel_sizes_are_read, &truncate_call }
#define RULES INSIDE(may_set_rules, set_rules_4k)
#define STACK { maps_first_stack, &note_stack }
#define DIRECT { sets_first_direct, &note_direct }
#define TRACKED INSIDE(is_tracked, observe_call)
#define AUDITED { is_audited, &observe_call }
#define FEATURE { starts_a_feature, &note_feature_first }
#define DESCRIPTOR INSIDE(concerns_our_descriptor, descriptor_call)

/* The first rule that applies wins.  With none, the kernel gets the call. */
static const Rule rules[][MAX_RULES] = {
    /* Processes */
    [NR_fork] = { { always, &clone_call } },
    [NR_vfork] = { { always, &clone_call } },
    [NR_clone] = { { always, &clone_call } },
    [NR_clone3] = { { always, &clone_call } },
    [NR_execve] = { IN_4K_MODE(exec_4k), { always, &exec_call } },
    [NR_execveat] = { IN_4K_MODE(exec_4k), { always, &exec_call } },
    [NR_exit_group] = { { has_space, &exit_call } },

    /* Subpage protection, and the machine's own call */
    [NR_subpage_prot] = { FEATURE, { always, &subpage_prot } },
    [NR_futex] = { FUTEX_REFUSED, REQUEUE, FUTEX_OWNER, FUTEX },
    [NR_futex_time64] = { FUTEX_REFUSED, REQUEUE, FUTEX_OWNER, FUTEX },
    [NR_prctl] = {
        FEATURE, INSIDE(is_machine_call_on_mappings, machine_call),
        { is_machine_call, &machine_call }, RULES,
        INSIDE(asks_for_auxv, get_auxv_4k), AUDITED
    },

    /* Memory */
    [NR_mmap] = { STACK, IN_4K_MODE(mmap_4k), TRACKED, AUDITED },
    [NR_mmap2] = { STACK, IN_4K_MODE(mmap_4k), TRACKED, AUDITED },
    [NR_munmap] = { IN_4K_MODE(munmap_4k), TRACKED, AUDITED },
    [NR_mremap] = { IN_4K_MODE(mremap_4k), TRACKED, AUDITED },
    [NR_madvise] = { IN_4K_MODE(madvise_4k), TRACKED, AUDITED },
    [NR_process_madvise] = {
        INSIDE(may_advise_itself, process_madvise_call), AUDITED
    },
    [NR_brk] = { IN_4K_MODE(brk_4k), TRACKED },
    [NR_shmat] = { IN_4K_MODE(shmat_4k), AUDITED },
    [NR_shmdt] = { IN_4K_MODE(shmdt_4k), TRACKED, AUDITED },
    [NR_mprotect] = {
        { is_quick_flip, &flip_4k }, IN_4K_MODE(mprotect_4k), AUDITED
    },
    [NR_pkey_mprotect] = { IN_4K_MODE(mprotect_4k), AUDITED },
    [NR_msync] = { IN_4K_MODE(msync_4k), AUDITED },
    [NR_mincore] = { IN_4K_MODE(mincore_4k), AUDITED },
    [NR_mlock] = { IN_4K_MODE(mlock_4k), TRACKED },
    [NR_mlock2] = { IN_4K_MODE(mlock_4k), TRACKED },
    [NR_munlock] = { IN_4K_MODE(mlock_4k) },
    [NR_mlockall] = { IN_4K_MODE(mlockall_4k), TRACKED },
    [NR_munlockall] = { IN_4K_MODE(mlockall_4k) },
    [NR_remap_file_pages] = { IN_4K_MODE(remap_file_pages_4k), AUDITED },
    [NR_mseal] = { IN_4K_MODE(mseal_4k), AUDITED },
    [NR_mbind] = { IN_4K_MODE(mbind_4k), AUDITED },
    [NR_set_mempolicy_home_node] = { IN_4K_MODE(mbind_4k), AUDITED },
    [NR_get_mempolicy] = { IN_4K_MODE(get_mempolicy_4k) },
    [NR_move_pages] = { IN_4K_MODE(move_pages_4k) },

    /* Other calls that 4K mode must observe or correct */
    [NR_open] = { { in_4k_mode, &open_4k } },
    [NR_openat] = { { in_4k_mode, &open_4k } },
    [NR_openat2] = { { in_4k_mode, &open_4k } },
    [NR_readlink] = { INSIDE(runs_a_copy, readlink_4k) },
    [NR_readlinkat] = { INSIDE(runs_a_copy, readlink_4k) },
    [NR_read] = { TAILS, VIEW, TRANSFER, AUDITED },
    [NR_write] = { TAILS, VIEW, TRANSFER },
    [NR_pread64] = { TAILS, VIEW, TRANSFER, AUDITED },
    [NR_pwrite64] = { TAILS, VIEW, TRANSFER },
    [NR_readv] = { TAILS, VIEW, TRANSFER },
    [NR_writev] = { TAILS, VIEW, TRANSFER },
    [NR_preadv] = { TAILS, VIEW, TRANSFER },
    [NR_pwritev] = { TAILS, VIEW, TRANSFER },
    [NR_preadv2] = { TAILS, VIEW, TRANSFER },
    [NR_pwritev2] = { TAILS, VIEW, TRANSFER },
    [NR_process_vm_readv] = { IN_4K_MODE(process_vm_4k) },
    [NR_process_vm_writev] = { IN_4K_MODE(process_vm_4k) },
    [NR_futex_wait] = { FUTEX_2 },
    [NR_futex_wake] = { FUTEX_2 },
    [NR_futex_waitv] = { FUTEX_VECTOR },
    [NR_futex_requeue] = { REQUEUE },
    [NR_truncate] = { TAILS, TRUNCATE_4K, TRUNCATE },
    [NR_truncate64] = { TAILS, TRUNCATE_4K, TRUNCATE },
    [NR_ftruncate] = { TAILS, TRUNCATE_4K, TRUNCATE, AUDITED },
    [NR_ftruncate64] = { TAILS, TRUNCATE_4K, TRUNCATE },
    [NR_fallocate] = { TAILS, TRUNCATE_4K, TRUNCATE, AUDITED },
    [NR_seccomp] = { RULES, AUDITED },
    [NR_personality] = { RULES },
    [NR_ptrace] = { { is_first_tracer, &note_tracer } },
    [NR_io_setup] = { TRANSFERS },
    [NR_vmsplice] = { IN_4K_MODE(transfer_4k), TRANSFERS },
    [NR_io_uring_setup] = { TRANSFERS, AUDITED },
    [NR_io_uring_enter] = { TRANSFERS },

    /* Write tracking */
    [NR_ioctl] = {
        FEATURE,
        { is_vhost_start, &note_transfers },
        { is_uffdio_api, &uffdio_api },
        INSIDE(is_uffdio_register, uffdio_register),
        { is_uffdio_unregister, &uffdio_unregister },
        { is_uffdio_writeprotect, &uffdio_writeprotect },
        { is_uffdio_fill, &uffdio_fill },
        { is_pagemap_scan, &pagemap_scan },
        AUDITED,
    },
    [NR_close] = { DESCRIPTOR },
    [NR_close_range] = { DESCRIPTOR },
    [NR_dup] = { DESCRIPTOR },
    [NR_dup2] = { DESCRIPTOR },
    [NR_dup3] = { DESCRIPTOR },
    [NR_fcntl] = { DIRECT, DESCRIPTOR, AUDITED },
    [NR_fcntl64] = { DIRECT, DESCRIPTOR },
    [NR_getrusage] = { { has_absorbed_faults, &getrusage_call } },
    [NR_exit] = { { has_absorbed_faults, &thread_exit } },

    /* Only for the audit */
    [NR_kexec_load] = { AUDITED },
    [NR_setsockopt] = { AUDITED },
    [NR_getsockopt] = { AUDITED },
    [NR_lseek] = { AUDITED },
    [NR__llseek] = { AUDITED },
    [NR_fadvise64] = { AUDITED },
    [NR_memfd_create] = { AUDITED },
    [NR_shmget] = { AUDITED },
    [NR_socket] = { AUDITED },
    [NR_recv] = { AUDITED },
    [NR_recvfrom] = { AUDITED },
    [NR_recvmsg] = { AUDITED },
    [NR_bpf] = { AUDITED },
    [NR_io_uring_register] = { AUDITED },
};

static const Rule *find_rule(const Syscall *made, Space *space,
                             const Routine *after)
{
    uint64_t number = linux_plain_number(made->number, made->args[0]);

    for (int i = 0; number < ARRAY_SIZE(rules) && i < MAX_RULES &&
                    rules[number][i].applies; i++) {
        if (after) {
            after = rules[number][i].routine == after ? NULL : after;
        } else if (rules[number][i].applies(made, space)) {
            return &rules[number][i];
        }
    }
    return NULL;
}

/*
 * Enter the kernel, and then look the rule up again: on the way in, a tracer
 * can change the arguments, and other threads can change the space.
 */
static ROUTINE(answer_inside, NoVariables)
{
    const Rule *rule;

    BEGIN;
    AWAIT(call_entered, call_enter_kernel(call));
    rule = find_rule(&call->made, call->space, NULL);
    if (!rule) {
        return call_pass(call);
    }
    TAIL(call_routine(call, rule->routine));
}

static const Routine *routine_of(const Rule *rule, const Syscall *made,
                                 Space *space)
{
    /* An audited call stays outside: the audit needs the user registers. */
    return rule->inside && !is_audited(made, space) ? &answer_inside :
                                                      rule->routine;
}

const Routine *linux_call_routine(const Syscall *made, Space *space)
{
    const Rule *rule = find_rule(made, space, NULL);

    return rule ? routine_of(rule, made, space) : NULL;
}
