/*
 * The system calls that the machine takes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/4k/calls.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/tracking/calls.h"
#include "calls.h"
#include "process.h"

#define MAX_RULES 7

/* A condition runs under the BQL, and changes nothing. */
typedef struct Rule {
    bool (*applies)(const Syscall *made, Space *space);
    const Routine *routine;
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

#define IN_4K_MODE(routine) { in_4k_mode, &routine }
#define TRACKED { is_tracked, &observe_call }
#define AUDITED { is_audited, &observe_call }
#define DESCRIPTOR { concerns_our_descriptor, &descriptor_call }

/* The first rule that applies wins.  With none, the kernel gets the call. */
static const Rule rules[][MAX_RULES] = {
    /* Processes */
    [NR_fork] = { { always, &clone_call } },
    [NR_vfork] = { { always, &clone_call } },
    [NR_clone] = { { always, &clone_call } },
    [NR_clone3] = { { always, &clone_call } },
    [NR_execve] = { { always, &exec_call } },
    [NR_execveat] = { { always, &exec_call } },
    [NR_exit_group] = { { has_space, &exit_call } },

    /* Subpage protection, and the machine's own call */
    [NR_subpage_prot] = { { always, &subpage_prot } },
    [NR_futex] = { { futex_writes_protected_word, &futex_refuse } },
    [NR_futex_time64] = { { futex_writes_protected_word, &futex_refuse } },
    [NR_prctl] = { { is_machine_call, &machine_call }, AUDITED },

    /* Memory */
    [NR_mmap] = { IN_4K_MODE(mmap_4k), TRACKED, AUDITED },
    [NR_mmap2] = { IN_4K_MODE(mmap_4k), TRACKED, AUDITED },
    [NR_munmap] = { IN_4K_MODE(munmap_4k), TRACKED, AUDITED },
    [NR_mremap] = { IN_4K_MODE(mremap_4k), TRACKED, AUDITED },
    [NR_madvise] = { IN_4K_MODE(madvise_4k), TRACKED, AUDITED },
    [NR_process_madvise] = {
        { may_advise_itself, &process_madvise_call }, AUDITED
    },
    [NR_brk] = { IN_4K_MODE(brk_4k), TRACKED },
    [NR_shmat] = { IN_4K_MODE(shmat_4k), AUDITED },
    [NR_shmdt] = { IN_4K_MODE(shmdt_4k), TRACKED, AUDITED },
    [NR_mprotect] = { IN_4K_MODE(mprotect_4k), AUDITED },
    [NR_pkey_mprotect] = { IN_4K_MODE(mprotect_4k), AUDITED },
    [NR_msync] = { IN_4K_MODE(msync_4k), AUDITED },
    [NR_mincore] = { IN_4K_MODE(mincore_4k), AUDITED },
    [NR_mlock] = { IN_4K_MODE(mlock_4k) },
    [NR_mlock2] = { IN_4K_MODE(mlock_4k) },
    [NR_munlock] = { IN_4K_MODE(mlock_4k) },
    [NR_mlockall] = { IN_4K_MODE(mlockall_4k) },
    [NR_munlockall] = { IN_4K_MODE(mlockall_4k) },
    [NR_mseal] = { IN_4K_MODE(mseal_4k), AUDITED },

    /* Write tracking */
    [NR_ioctl] = {
        { is_uffdio_api, &uffdio_api },
        { is_uffdio_register, &uffdio_register },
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
    [NR_fcntl] = { DESCRIPTOR },
    [NR_fcntl64] = { DESCRIPTOR },
    [NR_getrusage] = { { has_absorbed_faults, &getrusage_call } },
    [NR_exit] = { { has_absorbed_faults, &thread_exit } },

    /* Only for the audit */
    [NR_read] = { AUDITED },
    [NR_remap_file_pages] = { AUDITED },
    [NR_mbind] = { AUDITED },
    [NR_set_mempolicy_home_node] = { AUDITED },
    [NR_kexec_load] = { AUDITED },
    [NR_setsockopt] = { AUDITED },
    [NR_getsockopt] = { AUDITED },
    [NR_bpf] = { AUDITED },
    [NR_io_uring_setup] = { AUDITED },
    [NR_io_uring_register] = { AUDITED },
    [NR_seccomp] = { AUDITED },
};

const Routine *linux_call_routine(const Syscall *made, Space *space)
{
    uint64_t number = linux_plain_number(made->number, made->args[0]);

    for (int i = 0; number < ARRAY_SIZE(rules) && i < MAX_RULES &&
                    rules[number][i].applies; i++) {
        if (rules[number][i].applies(made, space)) {
            return rules[number][i].routine;
        }
    }
    return NULL;
}
