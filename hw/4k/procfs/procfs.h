/*
 * What a process in 4K mode reads of itself in /proc
 *
 * Routines and their conditions are as in syscalls.h.  Nothing here needs the
 * range lock.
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

/* maps-text.c */

/*
 * Plain: convert @kernels, the kernel's text of maps or smaps, to 4K mappings,
 * and append it to call->text.  False if there is no room, or it lists no VMA.
 */
bool view_write_maps(Call *call, const GString *kernels);

/* pagemap-read.c */

/*
 * Subroutine: read the pagemap at @position, with the descriptor, buffer and
 * length in call->made.  Returns the number of bytes.
 */
void view_read_pagemap(Call *call, uint64_t position);

/* memory-file.c */

/* Subroutine: the same for a read or write of /proc/self/mem */
void view_use_memory(Call *call, uint64_t position);

#endif
