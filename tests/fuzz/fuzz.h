/*
 * What the fuzz targets of the runner share
 *
 * A target runs in an empty directory, which is its own to change.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_FUZZ_H
#define SUBPROT_FUZZ_H

#include "base/base.h"

#define SECRET "the secret"

/* The bytes that have not been used yet */
typedef struct Input {
    const uint8_t *data;
    size_t size;
} Input;

/* Zeros follow the last byte. */
uint8_t input_byte(Input *input);

/* Take a 16-bit little-endian length, and at most that many bytes. */
Input input_part(Input *input);

/* Write a file, and return its absolute path. */
char *put_file(const char *name, const void *data, size_t size);

/*
 * Make the directories "0", "1" and "2" for a guest, with links to
 * "outside/secret".  Returns the absolute path of their parent.
 */
const char *host_tree_make(void);

/* Check that only "2" has changed, and empty it and the cache. */
void host_tree_check(void);

/* Text for the user must not carry a guest's control characters. */
void assert_printable(const char *text);

#endif
