/*
 * What a process in 4K mode reads of itself in /proc
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_PROCFS_H
#define SUBPROT_4K_PROCFS_H

#include "subprot/hw/4k/syscalls/syscalls.h"

/* views.c */
extern Routine open_4k, use_view, get_auxv_4k;
bool uses_a_view(const Syscall *made, Space *space);
bool asks_for_auxv(const Syscall *made, Space *space);

/* Add to the call's text, from the kernel's.  False as for call_add_text(). */
bool view_write_maps(Call *call, const GString *kernels);

/* A subroutine: the call's read or pread64, of a pagemap, from @position */
void view_read_pagemap(Call *call, uint64_t position);

/* The same for its transfer from or to /proc/self/mem */
void view_use_memory(Call *call, uint64_t position);

#endif
