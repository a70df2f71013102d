/*
 * The parts of accounting for writes.  All paths are absolute and canonical.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_WRITES_INTERNAL_H
#define SUBPROT_WRITES_INTERNAL_H

#include "writes.h"

/*
 * A file or a tree that the guest has a copy of, or may create, and the path on
 * the host to which its changes are copied back if @is_kept
 */
typedef struct Destination {
    char *guest_path;
    char *host_path;        /* with no link in it, when the run was planned */
    bool is_kept;
    const char *refusal;    /* why a write to it cannot be kept; or NULL */
} Destination;

/* scratch.c */

/* The places where the guest's writes are discarded, even with -w */
typedef struct Scratch {
    const Root *root;

    /* Entries of /tmp and the like that hold host files, so are not scratch */
    GHashTable *exceptions;
} Scratch;

Scratch scratch_find(const View *view, const GPtrArray *destinations);
bool is_scratch(const Scratch *scratch, const char *path);

/* An inventory of /tmp and the other places that programs move files to */
GHashTable *scratch_take_inventory(Scratch *scratch, Guest *guest);

/* inventory.c: a string map of ListedFile, by the guest's path */

/*
 * Add the guest's files at @root and below, without entering other mounts or
 * GUEST_SCRATCH directories.  Returns 0 or -errno.
 */
int inventory_add(GHashTable *inventory, Guest *guest, const char *root);

/* The path of a file in @inventory with @original's bytes and mtime, or NULL */
const char *inventory_find_copy(GHashTable *inventory,
                                const ListedFile *original);

typedef struct Change {
    const char *path;
    const ListedFile *before, *after;   /* NULL where there is no file */
} Change;

/* An array of Change, parents first, which points into the two tables */
GArray *inventory_compare(GHashTable *before, GHashTable *after);

/* keep.c.  These return NULL, or why they have failed. */

/* Repeat @change at @host_path.  Fails if the host's file has changed too. */
const char *keep_change(Guest *guest, const Change *change,
                        const char *host_path);

/* Set a directory's mode and time.  Call it after writing the files in it. */
const char *keep_directory(const Change *change, const char *host_path);

/* rescue.c: copies in the cache, of files that have no place on the host */

typedef struct Rescue {
    char *directory;        /* NULL until it has a file */
    int64_t bytes;
    unsigned files;
    bool is_incomplete;
} Rescue;

void rescue_add(Rescue *rescue, Guest *guest, const Change *change);

#endif
