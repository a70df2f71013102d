/*
 * Named guests, as they are stored; docs/devel/daemons.rst has the format
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_STORE_H
#define SUBPROT_STORE_H

#include "plan/plan.h"

typedef struct Stored {
    const char *name;
    char *directory, *disk, *settings, *socket;

    /* Held by whoever creates, runs or removes the guest; -1 if not by us */
    int lock;
} Stored;

/* This checks the name.  The guest need not exist. */
bool stored_find(Stored *stored, const char *name, GError **error);
bool stored_exists(const Stored *stored);

/* The sorted names of all the user's guests */
GPtrArray *stored_names(void);

/* Set @stored->lock, unless another process has the lock, which is no error. */
bool stored_try_lock(Stored *stored, GError **error);
void stored_unlock(Stored *stored);

/* The next two need the lock.  Each happens wholly or not at all. */

/* The disk gets the files of @root's tree, if it has one. */
bool stored_create(const Stored *stored, const Root *root, char **settings,
                   GError **error);
bool stored_remove(const Stored *stored, GError **error);

/* The lines of the settings, as NAME or NAME=VALUE.  This checks the format. */
char **stored_read_settings(const Stored *stored, GError **error);

/* Set @root's disk and variables. */
void stored_describe_root(const Stored *stored, Root *root);

/*
 * Record that the guest runs, and return why its last run ended badly, if it
 * did.  Then record how this run has ended: @failure is NULL if well.
 */
char *stored_begin_run(const Stored *stored);
void stored_end_run(const Stored *stored, const char *failure);

#endif
