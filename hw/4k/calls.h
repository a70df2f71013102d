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
               mincore_4k, mseal_4k;

/* The machine's own calls, whose arguments begin with the third */
extern Routine enable_4k_mode, uvm_set_maximum, uvm_checkprot, uvm_set_flags;

/* A subroutine: follow the advice of madvise or process_madvise for a range. */
void mapping_advise(Call *call, vaddr start, uint64_t length);

/* A subroutine for a child of fork: obey MADV_DONTFORK and MADV_WIPEONFORK. */
void mapping_inherit(Call *call);

/* For a program that exec has just started: make AT_PAGESZ 4096. */
extern Routine set_auxv_page_size;

#endif
