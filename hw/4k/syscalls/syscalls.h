/*
 * The system calls that 4K mode answers
 *
 * The tables in hw/linux/calls.c and prctl.c start each Routine, which takes
 * the range lock itself if it needs one.  A function of (made, space) is the
 * condition for a routine in such a table: it is plain, runs under the BQL and
 * changes nothing.  @space may be NULL.
 *
 * state.h explains plain functions, requests and subroutines, and the locks.  A
 * function here needs no range lock unless its comment says so.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_SYSCALLS_H
#define SUBPROT_4K_SYSCALLS_H

#include "subprot/hw/4k/ops/ops.h"

/* mode.c, uvm.c: the machine's prctl; their arguments start at args[2]. */
extern Routine enable_4k_mode, uvm_checkprot, uvm_set_flags;

/* mmap.c */
extern Routine mmap_4k, remap_file_pages_4k;

/*
 * Subroutine: mapping_map(), with the same lock, but first apply
 * vm.max_map_count, READ_IMPLIES_EXEC, MCL_FUTURE and MDWE.
 */
void mapping_map_for_program(Call *call, MapRequest request);

/* munmap.c */
extern Routine munmap_4k, brk_4k;

/* mprotect.c.  uvm_set_maximum is an operation of the machine's prctl. */
extern Routine mprotect_4k, uvm_set_maximum;

/* An mprotect that only changes the layer, and does not enter the kernel */
extern Routine flip_4k;
bool is_quick_flip(const Syscall *made, Space *space);

/* mremap.c */
extern Routine mremap_4k;

/* Plain: as discard_mend(), for a frame of mremap_4k */
bool mremap_4k_mend(const Call *call, const Frame *frame, void *variables);

/* madvise.c */
extern Routine madvise_4k;

/*
 * Subroutine, which takes the range lock itself if need be: apply the advice of
 * the call, an madvise or a process_madvise, to one range.
 */
void mapping_advise(Call *call, vaddr start, uint64_t length);

/* mseal.c */
extern Routine mseal_4k;

/* residency.c */
extern Routine mlock_4k, mlockall_4k, msync_4k, mincore_4k;

/* shm.c */
extern Routine shmat_4k, shmdt_4k;

/* numa.c */
extern Routine mbind_4k, get_mempolicy_4k, move_pages_4k;

/* futex.c */
extern Routine futex_4k, futex2_4k, futex_vector_4k;
bool futex_needs_care(const Syscall *made, Space *space);
bool futex2_needs_care(const Syscall *made, Space *space);

/*
 * Plain: the address to give the kernel for the futex word at @address, with
 * these futex @flags.  It is a bad address if a 4K kernel would give EFAULT.
 */
vaddr futex_address(Call *call, vaddr address, uint64_t flags);

/* futex-owner.c.  These apply outside 4K mode too. */
extern Routine futex_await_owner, futex_count_requeue;
bool futex_may_await_owner(const Syscall *made, Space *space);
bool futex_may_requeue_turns(const Syscall *made, Space *space);

/* pinning.c */
extern Routine transfer_4k, process_vm_4k;
bool may_pin_wrongly(const Syscall *made, Space *space);
bool has_aliases(const Syscall *made, Space *space);

/* Plain: whether this call of the read and write family takes no iovecs */
bool transfer_has_one_buffer(uint64_t number);

/* Plain: whether it writes to the memory that it pins, as read(2) does */
bool transfer_fills_memory(uint64_t number);

/* Plain: whether such a call gives an offset in the file, and that offset */
bool transfer_has_offset(Call *call);
uint64_t transfer_offset(Call *call);

/* truncate.c.  This applies outside 4K mode too. */
extern Routine truncate_call;
bool has_bus_page(const Syscall *made, Space *space);
bool kernel_sizes_are_read(const Syscall *made, Space *space);

/* set-rules.c */
extern Routine set_rules_4k, note_tracer, note_transfers;
bool may_set_rules(const Syscall *made, Space *space);
bool is_first_tracer(const Syscall *made, Space *space);
bool is_first_transfer(const Syscall *made, Space *space);

/* fork.c: subroutines that apply MADV_DONTFORK and MADV_WIPEONFORK */

/* In the parent, with everything locked, before a fork inside the kernel */
void mapping_prepare_fork(Call *call);

/* In the child of such a fork.  This ends the call. */
void mapping_settle_child(Call *call);

/* In the child of a fork that did not run inside the kernel */
void mapping_inherit(Call *call);

/* exec.c */

/* Subroutine: set a new program's AT_PAGESZ; if inside, record its segments. */
void mapping_start_program(Call *call);

/* exec-copy.c */
extern Routine readlink_4k;
bool runs_a_copy(const Syscall *made, Space *space);

/*
 * Subroutine: if the program, or a script's interpreter, is linked for 4K
 * pages, copy it to a memfd and change call->made to an exec of that.  If no
 * copy can be made, the call stays as it is.  The caller must use call_window()
 * in the step that requests the changed exec.
 */
void mapping_relay_program(Call *call);

/* Plain: whether mapping_relay_program() has changed the call */
bool exec_is_of_copy(const Call *call);

/* Request, after the exec of a copy: name the thread after the real program. */
void mapping_name_copy(Call *call);

/*
 * Subroutine, after the exec of a copy: restore the real program's offsets in
 * the program headers, in the 4K at @header.
 */
void mapping_restore_headers(Call *call, vaddr header);

/*
 * Plain: if @path names a program's copy, rewrite it in place to the real
 * program's path, and return true.
 */
bool mapping_mend_path(char *path);

#endif
