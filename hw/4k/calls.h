/*
 * 4K mode: the routines that the rest of the machine starts
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_CALLS_H
#define SUBPROT_4K_CALLS_H

#include "subprot/hw/call/routine.h"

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

/* pinning.c */
extern Routine transfer_4k, process_vm_4k;
bool has_aliases(const Syscall *made, Space *space);
bool may_pin_wrongly(const Syscall *made, Space *space);

/* file-size.c.  The routine is for any process. */
extern Routine truncate_call;
void mapping_free_tails(Call *call);
bool may_have_tails(const Syscall *made, Space *space);
bool watches_file_ends(const Syscall *made, Space *space);
bool file_ends_are_watched(const Syscall *made, Space *space);

/* rules.c */
extern Routine set_rules_4k, note_tracer, note_transfers;
bool may_set_rules(const Syscall *made, Space *space);
bool is_first_tracer(const Syscall *made, Space *space);
bool is_first_transfer(const Syscall *made, Space *space);

/* A subroutine: ask the kernel for Space.rules. */
void mapping_learn_rules(Call *call);

/*
 * fork.c: subroutines that obey MADV_DONTFORK and MADV_WIPEONFORK.  A fork that
 * is inside the kernel has one for each side, and any other one for the child.
 */
void mapping_prepare_fork(Call *call);
void mapping_settle_child(Call *call);
void mapping_inherit(Call *call);

/*
 * mremap.c, discard.c: work out again the variables that an inner frame has
 * written over in a released stream.  False if that cannot be done.
 */
bool mremap_4k_mend(const Call *call, const Frame *frame, void *variables);
bool discard_mend(const Call *call, const Frame *frame, void *variables);

/* Before any call */
void mapping_init(void);

/* views.c */
extern Routine open_4k, use_view, get_auxv_4k;
bool uses_a_view(const Syscall *made, Space *space);
bool asks_for_auxv(const Syscall *made, Space *space);

/* A subroutine for a program that exec has just loaded */
void mapping_start_program(Call *call);

/*
 * exec-copy.c.  The subroutine turns the call into an exec of a copy, if the
 * program needs one.  That must be requested with the window open.
 */
void mapping_relay_program(Call *call);
bool exec_is_of_copy(const Call *call);

extern Routine readlink_4k;
bool runs_a_copy(const Syscall *made, Space *space);

#endif
