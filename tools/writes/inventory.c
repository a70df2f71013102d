/*
 * The guest's own files, as it lists them, and what differs between two lists
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/stat.h>

#include "internal.h"

#define MAX_LISTING (64 << 20)
#define MAX_FILES 500000

/* Accept only a canonical path below @root: it gets appended to a host path. */
static bool is_plain(const char *path, size_t size, const char *root)
{
    g_autofree char *plain = NULL;

    if (size > PATH_MAX || strnlen(path, size) + 1 != size || *path != '/' ||
        path[1] == '/') {
        return false;
    }
    plain = g_canonicalize_filename(path, "/");
    return !strcmp(plain, path) && path_is_within(path, root);
}

int inventory_add(GHashTable *inventory, Guest *guest, const char *root)
{
    g_autoptr(GString) answer = g_string_new(NULL);
    ListedFile file;
    int error;

    if (g_hash_table_contains(inventory, root)) {
        return 0;
    }
    error = guest_ask(guest, MSG_LIST, 0, root, answer, MAX_LISTING);
    for (size_t at = 0; at + sizeof(file) < answer->len; at += file.path_size) {
        memcpy(&file, answer->str + at, sizeof(file));
        at += sizeof(file);
        if (file.path_size > answer->len - at ||
            !is_plain(answer->str + at, file.path_size, root)) {
            return error ?: -EPROTO;
        }
        if (g_hash_table_size(inventory) == MAX_FILES) {
            return -ENFILE;
        }
        g_hash_table_insert(inventory, g_strdup(answer->str + at),
                            g_memdup2(&file, sizeof(file)));
    }
    return error;
}

/*
 * A directory's size and time change with its entries, so ignore them, unless
 * its time has been set back.
 */
static bool is_same(const ListedFile *a, const ListedFile *b)
{
    return a->mode == b->mode && a->attributes == b->attributes &&
           (S_ISDIR(a->mode) ? b->seconds >= a->seconds :
            (a->size == b->size && a->contents == b->contents &&
             a->seconds == b->seconds && a->nanoseconds == b->nanoseconds));
}

const char *inventory_find_copy(GHashTable *inventory,
                                const ListedFile *original)
{
    GHashTableIter iter;
    gpointer path, value;

    g_hash_table_iter_init(&iter, inventory);
    while (S_ISREG(original->mode) &&
           g_hash_table_iter_next(&iter, &path, &value)) {
        const ListedFile *file = value;

        /* busybox's mv keeps whole seconds only. */
        if (file->size == original->size &&
            file->contents == original->contents &&
            file->seconds == original->seconds) {
            return path;
        }
    }
    return NULL;
}

GArray *inventory_compare(GHashTable *before, GHashTable *after)
{
    GArray *changes = g_array_new(false, false, sizeof(Change));
    GHashTableIter iter;
    gpointer path, file;

    g_hash_table_iter_init(&iter, after);
    while (g_hash_table_iter_next(&iter, &path, &file)) {
        Change change = { path, g_hash_table_lookup(before, path), file };

        if (!change.before || !is_same(change.before, change.after)) {
            g_array_append_val(changes, change);
        }
    }
    g_hash_table_iter_init(&iter, before);
    while (g_hash_table_iter_next(&iter, &path, &file)) {
        if (!g_hash_table_contains(after, path)) {
            g_array_append_vals(changes, (&(Change) { path, file }), 1);
        }
    }

    /* A Change begins with its path. */
    g_array_sort(changes, compare_strings);
    return changes;
}
