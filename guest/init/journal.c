/*
 * Note the guest's own files as they change, so that a crash leaves their names
 *
 * If the guest survives the run, the runner uses only listing.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "init.h"

#define MAX_WATCHES 16384
#define CHANGES (IN_CREATE | IN_DELETE | IN_MOVE | IN_MODIFY | IN_ATTRIB)

static int inotify = -1;
static char *directories[MAX_WATCHES];      /* by watch descriptor */

/* The runner empties the journal before each run. */
static void add(const char *directory, const char *name)
{
    Journal *journal = channel_journal();
    char path[PATH_MAX + NAME_MAX + 1], *at = journal->paths;
    size_t size = snprintf(path, sizeof(path), "%s/%s",
                           directory[1] ? directory : "", name) + 1;

    while (*at && strcmp(at, path)) {
        at += strlen(at) + 1;
    }
    if (!*at && at + size < journal->paths + sizeof(journal->paths)) {
        at[size] = '\0';
        memcpy(at, path, size);
    }
}

static void *read_events(void *opaque)
{
    char events[4096] __attribute__((aligned(8)));
    const struct inotify_event *event;
    ssize_t length;

    while ((length = read(inotify, events, sizeof(events))) > 0) {
        for (ssize_t at = 0; at < length; at += sizeof(*event) + event->len) {
            event = (void *)(events + at);
            if (event->len && event->wd < MAX_WATCHES &&
                directories[event->wd]) {
                add(directories[event->wd], event->name);
            }
        }
    }
    return NULL;
}

void journal_watch(const char *directory)
{
    int watch;

    if (inotify < 0) {
        inotify = inotify_init1(IN_CLOEXEC);
        if (inotify < 0) {
            return;
        }
        thread_start(read_events, NULL);
    }
    watch = inotify_add_watch(inotify, directory, CHANGES);
    if (watch >= 0 && watch < MAX_WATCHES && !directories[watch]) {
        __atomic_store_n(&directories[watch], strdup(directory),
                         __ATOMIC_RELEASE);
    }
}
