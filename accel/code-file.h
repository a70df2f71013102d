/*
 * A file of records that are found by a key, shared by all of a user's QEMUs
 *
 * The file is a cache: a record may be lost at any time.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CODE_FILE_H
#define SUBPROT_CODE_FILE_H

#include "qemu/units.h"

/* A file that is nearly this large is replaced by an empty one. */
#define CODE_FILE_LIMIT GiB

/* Add @size bytes to a 64-bit hash.  It detects damage, but not forgery. */
uint64_t code_file_hash(uint64_t hash, const void *data, size_t size);

/*
 * Open or create the file.  If it is read-only, nothing is added.  Fails if it
 * cannot be read, or if another user could have written it.
 */
bool code_file_open(const char *path, Error **errp);

/*
 * While no other thread finds or adds a record: open the file again if it has
 * been removed, replaced or cut short, or is full.
 */
void code_file_refresh(void);

/*
 * Call @visit for the newest few undamaged records that have @key, until it
 * returns true.  A record is aligned to 8 bytes, and stays valid until the
 * thread's next search.
 */
typedef bool CodeFileVisitor(const void *record, void *opaque);
bool code_file_find(uint64_t key, CodeFileVisitor *visit, void *opaque);

/* Add a record made of these parts.  A thread writes it a moment later. */
void code_file_add(uint64_t key, const struct iovec *parts, int count);

#endif
