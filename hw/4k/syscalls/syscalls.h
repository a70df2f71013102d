/*
 * The system calls that 4K mode answers
 *
 * A function of (made, space) tells the table of calls when a routine applies.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_SYSCALLS_H
#define SUBPROT_4K_SYSCALLS_H

#include "subprot/hw/4k/ops/ops.h"

extern Routine mmap_4k, munmap_4k, brk_4k, shmat_4k, shmdt_4k, mprotect_4k,
               mremap_4k, madvise_4k, mlock_4k, mlockall_4k, msync_4k,
               mincore_4k, mseal_4k, remap_file_pages_4k;
extern Routine mbind_4k, get_mempolicy_4k, move_pages_4k;

/* The machine's own calls, whose arguments begin with the third */
extern Routine enable_4k_mode, uvm_set_maximum, uvm_checkprot, uvm_set_flags;

/* A subroutine: follow the advice of madvise or process_madvise for a range. */
void mapping_advise(Call *call, vaddr start, uint64_t length);

/* mprotect.c: those that need no kernel */
extern Routine flip_4k;
bool is_quick_flip(const Syscall *made, Space *space);

/* futex.c, futex-owner.c */
extern Routine futex_4k, futex2_4k, futex_vector_4k, futex_await_owner,
               futex_count_requeue;
bool futex_may_requeue_turns(const Syscall *made, Space *space);
bool futex_may_await_owner(const Syscall *made, Space *space);
bool futex_needs_care(const Syscall *made, Space *space);
bool futex2_needs_care(const Syscall *made, Space *space);

/* The address by which the kernel is to know a word, for these futex flags */
vaddr futex_address(Call *call, vaddr address, uint64_t flags);

/* pinning.c */
extern Routine transfer_4k, process_vm_4k;
bool has_aliases(const Syscall *made, Space *space);
bool may_pin_wrongly(const Syscall *made, Space *space);

/* Of read, write and their kin: not vectors; into the process's memory */
bool transfer_has_one_buffer(uint64_t number);
bool transfer_fills_memory(uint64_t number);

/* Whether such a call gives an offset in the file, and which */
bool transfer_has_offset(Call *call);
uint64_t transfer_offset(Call *call);

/* truncate.c.  The routine is for any process. */
extern Routine truncate_call;
bool has_bus_page(const Syscall *made, Space *space);
bool kernel_sizes_are_read(const Syscall *made, Space *space);

/* set-rules.c */
extern Routine set_rules_4k, note_tracer, note_transfers;
bool may_set_rules(const Syscall *made, Space *space);
bool is_first_tracer(const Syscall *made, Space *space);
bool is_first_transfer(const Syscall *made, Space *space);

/*
 * fork.c: subroutines that obey MADV_DONTFORK and MADV_WIPEONFORK.  A fork that
 * is inside the kernel has one for each side, and any other one for the child.
 */
void mapping_prepare_fork(Call *call);
void mapping_settle_child(Call *call);
void mapping_inherit(Call *call);

/* mremap.c: as discard_mend() */
bool mremap_4k_mend(const Call *call, const Frame *frame, void *variables);

/* exec.c: a subroutine for a program that exec has just loaded */
void mapping_start_program(Call *call);

/*
 * exec-copy.c.  The subroutine turns the call into an exec of a copy, if the
 * program needs one.  That must be requested with the window open.
 */
void mapping_relay_program(Call *call);
bool exec_is_of_copy(const Call *call);

extern Routine readlink_4k;
bool runs_a_copy(const Syscall *made, Space *space);

/* Turn the path of a program's copy into the program's; false if it is not. */
bool mapping_mend_path(char *path);

/* A request that gives the thread the program's name */
void mapping_name_copy(Call *call);

/* A subroutine: give the copy's first 4K, in memory, the program's headers. */
void mapping_restore_headers(Call *call, vaddr header);

/* mmap.c: mapping_map(), under the limits and the rules of the process */
void mapping_map_for_program(Call *call, MapRequest request);

#endif
