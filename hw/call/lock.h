/*
 * One call at a time changes a space's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LOCK_H
#define SUBPROT_LOCK_H

#include "routine.h"

/*
 * A subroutine: become the only call that changes the space's mappings, until
 * this call returns to the program.  Signals are blocked for that long, so that
 * no handler can abandon the lock.
 */
void call_lock(Call *call);

/* For the runner: a subroutine that undoes that, and returns @result */
void call_unlock(Call *call, int64_t result);

/* Whether the kernel has just done the last request of that subroutine */
bool call_is_unlocked(Call *call, int64_t *result);

#endif
