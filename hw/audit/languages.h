/*
 * The part of a call's backtrace that is in Go or in Python
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_LANGUAGES_H
#define SUBPROT_AUDIT_LANGUAGES_H

#include "subprot/hw/call/routine.h"

/* A subroutine: if the caller is Go code, replace call_event()'s frames. */
void languages_walk_go(Call *call);

/*
 * A subroutine: if the process has Python, set call_event()'s script.  It looks
 * for the interpreter in the code that the audit has cached.
 */
void languages_walk_python(Call *call);

#endif
