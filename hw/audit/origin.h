/*
 * Who made an audited call
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ORIGIN_H
#define SUBPROT_AUDIT_ORIGIN_H

#include "subprot/hw/call/routine.h"

/*
 * A subroutine: copy up to 4K of the program's memory to the call's buffer.  It
 * returns 0 or -EFAULT, and unlike call_read(), never fails the call.  Under a
 * seccomp filter it faults nothing in, so a page with no HPTE gives -EFAULT.
 */
void audit_fetch(Call *call, vaddr address, size_t size);

/*
 * A subroutine: set the pid, program and backtrace of call_event().  Under a
 * seccomp filter it uses only the names and the pid that are already cached.
 */
void origin_find(Call *call);

#endif
