/*
 * A block of big-endian words, which one function can both save and load
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_STREAM_H
#define SUBPROT_STREAM_H

#include "subprot/hw/call/routine.h"

typedef struct Stream {
    GByteArray *bytes;
    bool loading;
    size_t position;
    const char *error;      /* the first; after it, loads give zeros */
    GHashTable *saved_nodes;
    GPtrArray *loaded_nodes;
} Stream;

/* Unless @condition holds, fail with @error.  Returns whether all is well. */
bool require(Stream *s, bool condition, const char *error);

/* These save the value that they are given, or load one. */
void move_bytes(Stream *s, void *bytes, size_t length);
uint32_t move_32(Stream *s, uint32_t value);
uint64_t move_64(Stream *s, uint64_t value);
void move_map(Stream *s, PageMap *map);

/* Of any integer type; booleans take 32 bits. */
#define MOVE(s, field) \
    ((field) = sizeof(field) == 8 ? move_64(s, field) : move_32(s, field))

/* stream-calls.c */

/* To load, @call is NULL. */
void move_call(Stream *s, Space *space, Call *call);

/* Whether move_call() alone would not bring back each of its variables */
bool call_needs_variables(Call *call);
void move_variables(Stream *s, Call *call);

/* For a call that was loaded without move_variables() */
void mend_variables(Stream *s, Call *call);

/* Save the call's progress, forget it, and load it again. */
void call_go_through_stream(Call *call);

#endif
