/*
 * The ELF files that a process loads or executes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ELF_FILES_H
#define SUBPROT_AUDIT_ELF_FILES_H

#include "subprot/hw/call/routine.h"

/* Whether this read may be a dynamic loader's, of a library's headers */
bool elf_may_be_header_read(const Syscall *made);

/*
 * Subroutines, for after such a read and before an exec.  They set
 * call_event()->complaint if the file is laid out for 4K pages.
 */
void elf_check_read(Call *call);
void elf_check_exec(Call *call);

#endif
