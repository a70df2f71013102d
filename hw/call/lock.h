/*
 * The range lock, which lets one call at a time change a range of mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LOCK_H
#define SUBPROT_LOCK_H

#include "routine.h"

/*
 * A subroutine: lock the 64K pages that overlap [@start, @end) until the call
 * ends, waiting for other holders.  This replaces any range that the call held,
 * unless it has locked everything.  An empty range only waits for a call that
 * has locked everything, and a range with an alias locks everything.  A signal
 * during the wait restarts the program's call, unless it is CALL_PRIVILEGED.
 *
 * A call that is not inside the kernel always locks everything.  It blocks
 * signals meanwhile, since a handler that never returns would leave the lock
 * held.
 */
void call_lock_range(Call *call, vaddr start, vaddr end);

static inline void call_lock(Call *call)
{
    call_lock_range(call, 0, SUBPROT_USER_END);
}

/* For a call that is inside: give the lock up early. */
void call_drop_lock(Call *call);

/* Whether any call but @call, which may be NULL, locks part of the range */
bool range_is_locked(Space *space, const Call *call, vaddr start, vaddr end);

/*
 * A subroutine for call_run(): release the lock of a call that is not inside,
 * restore the signal mask, and end the call with @result.
 */
void call_unlock(Call *call, int64_t result);

/* Whether the call is in call_unlock(); if so, set @result to its result. */
bool call_is_unlocked(Call *call, int64_t *result);

#endif
