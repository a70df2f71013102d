/*
 * Subroutines that ask the guest's /proc about the calling process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PROC_H
#define SUBPROT_PROC_H

#include "call.h"

#define PROC_VARS 32

typedef struct ProcVma {
    uint64_t start, end, offset;
    uint64_t wanted, fd, kept;      /* the subroutine's own */
} ProcVma;

#define proc_vma(call) call_vars_at(call, PROC_VARS, ProcVma)

/*
 * Find the first VMA that ends above @address.  Leaves with 1, the VMA in
 * proc_vma() and its name in the call's buffer; with 0; or with an error.
 */
void proc_find_vma(Call *call, const CallStep *next, vaddr address);

/* Leaves with an error, or with the link's text in the call's buffer. */
void proc_read_link(Call *call, const CallStep *next, const char *path);

#endif
