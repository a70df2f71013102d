/*
 * The registers that Linux saves for a 64-bit signal handler
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SIGNAL_FRAME_H
#define SUBPROT_SIGNAL_FRAME_H

#include "call.h"

/*
 * For a 64-bit process whose stack pointer on entry to a signal handler was
 * @sp: where the ucontext is, and one of its registers by PT_* number.  The
 * kernel has just written the frame, so these fail only by a rare chance.
 */
enum { PT_R1 = 1, PT_R31 = 31, PT_NIP = 32, PT_TRAP = 40 };

vaddr signal_frame_context(vaddr sp);
bool signal_frame_get(Call *call, vaddr sp, int reg, uint64_t *value);
bool signal_frame_set(Call *call, vaddr sp, int reg, uint64_t value);

#endif
