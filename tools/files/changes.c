/*
 * Tell what the guest has changed in a private share
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

#define MAX_LISTED_DEPTH 64

/* Whether it only stands in its parent because of what is below it */
static bool is_in_place(const Node *node, const Node *directory,
                        const char *name)
{
    return node && !node->private->is_changed && node->parent == directory &&
           !g_strcmp0(node->name, name);
}

bool changes_include(const Node *root, const char *path)
{
    g_auto(GStrv) names = g_strsplit(path, "/", -1);
    const Node *node = root;
    gpointer entry;

    for (char **name = names; *name; name++) {
        if (!**name) {
            continue;
        }
        if (!node || !node->private || !node->private->entries ||
            !g_hash_table_lookup_extended(node->private->entries, *name, NULL,
                                          &entry)) {
            return false;
        }
        if (!is_in_place(entry, node, *name)) {
            return true;
        }
        node = entry;
    }
    return false;
}

static void list_below(const Node *directory, const char *path, int depth,
                       GPtrArray *paths)
{
    GHashTableIter iter;
    gpointer name, value;

    g_hash_table_iter_init(&iter, directory->private->entries);
    while (g_hash_table_iter_next(&iter, &name, &value)) {
        g_autofree char *child = g_build_filename(path, name, NULL);
        const Node *node = value;
        bool is_directory = node && node->private->entries;

        if (!is_in_place(node, directory, name) || depth == MAX_LISTED_DEPTH) {
            g_ptr_array_add(paths, g_strconcat(child, !node ? " (removed)" :
                                               is_directory ? "/" : "", NULL));
        } else if (is_directory) {
            list_below(node, child, depth + 1, paths);
        }
    }
}

void changes_list(const Node *root, GPtrArray *paths)
{
    if (root && root->private) {
        list_below(root, root->share->guest_path, 0, paths);
    }
}
