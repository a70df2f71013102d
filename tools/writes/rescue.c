/*
 * Save the files that have no place on the host, before the guest ends
 *
 * Such a file may be the only copy, as when a program has moved it out of a
 * share.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "internal.h"

#define MAX_FILES 10000
#define DAYS_KEPT 30

static char *new_directory(void)
{
    g_autofree char *parent = cache_directory("unkept");
    g_autofree char *path = g_strconcat(parent ?: "", "/XXXXXX", NULL);

    if (!parent || !g_mkdtemp(path)) {
        return NULL;
    }
    cache_prune(parent, DAYS_KEPT);
    return g_steal_pointer(&path);
}

/* Only directories and regular files are saved, so no link can lead outside. */
static bool save(Rescue *rescue, Guest *guest, const Change *change)
{
    int64_t room = (guest->machine->memory_mib << 20) - rescue->bytes;
    g_autoptr(GString) bytes = g_string_new(NULL);
    g_autofree char *path = NULL, *parent = NULL;

    if (rescue->files == MAX_FILES || change->after->size > room ||
        guest_fetch(guest, change->path, bytes, room)) {
        return false;
    }
    rescue->files++;
    rescue->bytes += bytes->len;
    rescue->directory = rescue->directory ?: new_directory();
    if (!rescue->directory) {
        return false;
    }
    path = g_strconcat(rescue->directory, change->path, NULL);
    parent = g_path_get_dirname(path);
    return !g_mkdir_with_parents(parent, 0700) &&
           g_file_set_contents_full(path, bytes->str, bytes->len,
                                    G_FILE_SET_CONTENTS_NONE, 0600, NULL);
}

void rescue_add(Rescue *rescue, Guest *guest, const Change *change)
{
    if (change->after && S_ISREG(change->after->mode)) {
        rescue->is_incomplete |= !save(rescue, guest, change);
    }
}
