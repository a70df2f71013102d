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

/* One further word, apart from those: a result that is kept over a request */
#define KEPT STREAM_WORDS

/* Of a variable that no point of its routine needs */
#define NOWHERE (STREAM_WORDS + 1)

/*
 * The stream's word for each word of @routine's variables; or NULL if those
 * follow its point's name instead, as for any routine that is not in the table.
 */
const uint8_t *routine_layout(const Routine *routine);

/*
 * @words are the call's variables, as the shared words give them back.  Put
 * right those that another frame has written over.  False if they are lost.
 */
bool layouts_mend(const Call *call, uint64_t *words);

/* Abort unless the table fits the routines. */
void layouts_check(void);

#endif
