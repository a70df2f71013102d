/*
 * Where version 1 of the stream keeps the routines' variables
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LAYOUTS_H
#define SUBPROT_LAYOUTS_H

#include "subprot/hw/call/routine.h"

/* Each call has this many words in the stream, shared by all of its frames. */
#define STREAM_WORDS 40

/* The index of one more word, saved separately: a result kept over a request */
#define KEPT STREAM_WORDS

/* The index for a variable that is not saved, since no point needs it */
#define NOWHERE (STREAM_WORDS + 1)

/*
 * For each of @routine's variables, its index in the shared words.  NULL if the
 * routine is not in the table; its variables then follow its point's name.
 */
const uint8_t *routine_layout(const Routine *routine);

/*
 * @words are the call's variables, as unpacked from the shared words.
 * Recompute those that an inner frame has overwritten.  False if one cannot be
 * recomputed.
 */
bool layouts_mend(const Call *call, uint64_t *words);

/* Abort unless the table fits the routines. */
void layouts_check(void);

#endif
