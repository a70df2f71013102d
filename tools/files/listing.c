/*
 * List a directory: the host's entries, overlaid with the guest's own
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dirent.h>

#include "files.h"

static int64_t cost(const char *name)
{
    return 2 * sizeof(Entry) + strlen(name) + 32;
}

static bool add(Store *store, GArray *listing, const char *name,
                uint64_t number, unsigned type)
{
    if (!budget_take(&store->names, cost(name))) {
        return false;
    }
    g_array_append_vals(listing, &(Entry) { g_strdup(name), number, type }, 1);
    return true;
}

static int add_from_host(Node *directory, GArray *listing)
{
    GHashTable *own = directory->private ? directory->private->entries : NULL;
    int fd = host_reopen(directory, O_RDONLY), result = 0;
    const struct dirent *entry;
    DIR *stream;

    if (fd < 0) {
        return directory->is_detached || (own && fd == -ESTALE) ? 0 : fd;
    }
    stream = fdopendir(fd);
    if (!stream) {
        close(fd);
        return -ENOMEM;
    }
    while (!result && (errno = 0, entry = readdir(stream))) {
        const char *name = entry->d_name;

        if (strcmp(name, ".") && strcmp(name, "..") &&
            !(own && g_hash_table_contains(own, name)) &&
            !add(directory->store, listing, name,
                 host_inode_number(directory->device, entry->d_ino),
                 entry->d_type)) {
            result = -ENOMEM;
        }
    }
    result = result ?: -errno;
    closedir(stream);
    return result;
}

static int add_private(Node *directory, GArray *listing)
{
    GHashTableIter iter;
    gpointer name, value;

    g_hash_table_iter_init(&iter, directory->private->entries);
    while (g_hash_table_iter_next(&iter, &name, &value)) {
        const Node *node = value;

        if (node && !add(directory->store, listing, name, node->st.st_ino,
                         IFTODT(node->st.st_mode))) {
            return -ENOMEM;
        }
    }
    return 0;
}

int listing_read(Node *directory, GArray **listing)
{
    Store *store = directory->store;
    ino_t parent = directory->private ? directory->private->parent_number : 0;

    if (!S_ISDIR(directory->st.st_mode)) {
        return -ENOTDIR;
    }
    listing_free(store, *listing);
    *listing = g_array_new(false, false, sizeof(Entry));
    if (!add(store, *listing, ".", directory->st.st_ino, DT_DIR) ||
        !add(store, *listing, "..",
             parent ?: (directory->parent ?: directory)->st.st_ino, DT_DIR)) {
        return -ENOMEM;
    }
    return add_from_host(directory, *listing) ?:
           directory->private ? add_private(directory, *listing) : 0;
}

void listing_free(Store *store, GArray *listing)
{
    if (!listing) {
        return;
    }
    for (size_t i = 0; i < listing->len; i++) {
        char *name = g_array_index(listing, Entry, i).name;

        budget_take(&store->names, -cost(name));
        g_free(name);
    }
    g_array_unref(listing);
}
