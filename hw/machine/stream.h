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

/* When saving, these write the value given.  When loading, they read one. */
void move_bytes(Stream *s, void *bytes, size_t length);
uint32_t move_32(Stream *s, uint32_t value);
uint64_t move_64(Stream *s, uint64_t value);
void move_map(Stream *s, PageMap *map);

/* Save or load a field of any integer type; booleans take 32 bits. */
#define MOVE(s, field) \
    ((field) = sizeof(field) == 8 ? move_64(s, field) : move_32(s, field))

/* stream-calls.c */

/* Save @call; or if it is NULL, load a call into @space. */
void move_call(Stream *s, Space *space, Call *call);

/* Whether move_call() would lose a variable without move_variables() */
bool call_needs_variables(Call *call);
void move_variables(Stream *s, Call *call);

/* After a load without move_variables(): recompute lost variables, or fail. */
void mend_variables(Stream *s, Call *call);

/* For stream-check=on: save and reload the call's frames; abort on a change. */
void call_go_through_stream(Call *call);

#endif
