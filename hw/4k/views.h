/*
 * What a process in 4K mode reads of itself in /proc
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_VIEWS_H
#define SUBPROT_4K_VIEWS_H

#include "mapping.h"

/* Add to the call's text, from the kernel's.  False as for call_add_text(). */
bool view_write_maps(Call *call, const GString *kernels);

/* A subroutine: the call's read or pread64, of a pagemap, from @position */
void view_read_pagemap(Call *call, uint64_t position);

/* The same for its transfer from or to /proc/self/mem */
void view_use_memory(Call *call, uint64_t position);

/* Of read, write and their kin: not vectors; into the process's memory */
bool transfer_has_one_buffer(uint64_t number);
bool transfer_fills_memory(uint64_t number);

/* Whether such a call gives an offset in the file, and which */
bool transfer_has_offset(Call *call);
uint64_t transfer_offset(Call *call);

#endif
