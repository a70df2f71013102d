/*
 * One call at a time changes a range of a space's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LOCK_H
#define SUBPROT_LOCK_H

#include "routine.h"

/*
 * A subroutine: become the only call that changes the mappings in the pages
 * around [@start, @end), in place of any range before, until this call ends.
 * An empty range waits only for a call that has locked everything.
 *
 * A call that is not inside the kernel always locks everything, and blocks
 * signals for that long, so that no handler can abandon the lock.
 */
void call_lock_range(Call *call, vaddr start, vaddr end);

static inline void call_lock(Call *call)
{
    call_lock_range(call, 0, SUBPROT_USER_END);
}

/* For a call that is inside: give the lock up early. */
void call_drop_lock(Call *call);

/* Whether any call but @call, which may be NULL, keeps it from the range */
bool range_is_locked(Space *space, const Call *call, vaddr start, vaddr end);

/* For the runner: a subroutine that undoes that, and returns @result */
void call_unlock(Call *call, int64_t result);

/* Whether the kernel has just done the last request of that subroutine */
bool call_is_unlocked(Call *call, int64_t *result);

#endif
