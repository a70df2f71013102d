/*
 * The table of system calls that the machine intercepts
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CALLS_H
#define SUBPROT_CALLS_H

#include "subprot/hw/call/routine.h"

/*
 * The routine that handles @made, or NULL to leave it to the kernel.  @space is
 * NULL if the machine knows nothing of the process.
 */
const Routine *linux_call_routine(const Syscall *made, Space *space);

/* subpage-prot.c */
extern Routine subpage_prot;

/* prctl.c */
extern Routine machine_call;
bool is_machine_call(const Syscall *made, Space *space);
bool is_machine_call_to(const Syscall *made, const Routine *routine);
bool is_machine_call_on_mappings(const Syscall *made, Space *space);

/* futex.c */
extern Routine futex_refuse;
bool futex_writes_protected_word(const Syscall *made, Space *space);

/* process-madvise.c */
extern Routine process_madvise_call;
bool may_advise_itself(const Syscall *made, Space *space);

#endif
