/*
 * Tell what the guest has changed in a private share
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

#define MAX_LISTED_DEPTH 64
#define MAX_SEARCHED (1 << 20)

/*
 * Whether @node is unchanged, and is an entry of its private parent only
 * because something below it has changed
 */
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
                       bool with_remarks, GPtrArray *paths)
{
    GHashTableIter iter;
    gpointer name, value;

    g_hash_table_iter_init(&iter, directory->private->entries);
    while (g_hash_table_iter_next(&iter, &name, &value)) {
        g_autofree char *child = g_build_filename(path, name, NULL);
        const Node *node = value;
        bool is_directory = node && node->private->entries;

        if (!is_in_place(node, directory, name) || depth == MAX_LISTED_DEPTH) {
            g_ptr_array_add(paths, g_strconcat(child, !with_remarks ? "" :
                                               !node ? " (removed)" :
                                               is_directory ? "/" : "", NULL));
        } else if (is_directory) {
            list_below(node, child, depth + 1, with_remarks, paths);
        }
    }
}

void changes_list(const Node *root, bool with_remarks, GPtrArray *paths)
{
    if (root && root->private) {
        list_below(root, root->share->guest_path, 0, with_remarks, paths);
    }
}

/* @steps bounds the search, for a hostile guest can make any graph. */
static char *find_below(const Node *directory, const Node *wanted, int depth,
                        int *steps)
{
    GHashTableIter iter;
    gpointer name, value;

    g_hash_table_iter_init(&iter, directory->private->entries);
    while ((*steps)-- > 0 && g_hash_table_iter_next(&iter, &name, &value)) {
        const Node *node = value;
        g_autofree char *rest =
            node == wanted ? g_strdup("") :
            node && node->private->entries && depth < MAX_LISTED_DEPTH ?
            find_below(node, wanted, depth + 1, steps) : NULL;

        if (rest) {
            return g_build_filename(name, rest, NULL);
        }
    }
    return NULL;
}

char *changes_find_path(const Node *node)
{
    const GPtrArray *roots = node->store->roots;
    g_autoptr(GString) path = g_string_new(NULL);
    g_autofree char *found = NULL;
    int steps = MAX_SEARCHED;
    guint number;

    g_ptr_array_find(node->store->config.shares, node->share, &number);
    if (node->private && node != roots->pdata[number]) {
        const Node *root = roots->pdata[number];

        found = root->private ? find_below(root, node, 0, &steps) : NULL;
        return found ? g_build_filename(node->share->guest_path, found, NULL) :
                       NULL;
    }
    for (; node->parent && path->len < PATH_MAX; node = node->parent) {
        g_string_prepend_c(g_string_prepend(path, node->name), '/');
    }
    return node != roots->pdata[number] ? NULL :
           g_build_filename(node->share->guest_path, path->str, NULL);
}
