/*
 * The places whose writes may end with the guest, even with -w
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

/* Python makes this directory beside any module that it imports. */
#define BYTE_CODE "/__pycache__"

/* @path, up to the end of the component that follows @parent */
static char *entry_of(const char *path, const char *parent)
{
    const char *name = path + strlen(parent);
    const char *end = *name ? strchrnul(name + 1, '/') : name;

    return g_strndup(path, end - path);
}

/* The entry of a scratch directory that @path is, or is in; or NULL */
static char *scratch_entry(const Root *root, const char *path)
{
    static const char *const places[] = { GUEST_SCRATCH };
    const char *home = root->user.home;

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        if (path_is_within(path, places[i])) {
            return entry_of(path, places[i]);
        }
    }

    /* The home's dot files are scratch: histories, caches and settings. */
    return g_str_has_prefix(path, home) &&
           g_str_has_prefix(path + strlen(home), "/.") ? entry_of(path, home) :
                                                         NULL;
}

static void add_exception(gpointer path, gpointer unused, gpointer opaque)
{
    Scratch *scratch = opaque;
    g_autofree char *entry = scratch_entry(scratch->root, path);

    /* The key of a copied tree ends in a slash. */
    if (entry && !is_scratch_directory(entry) && !is_guests_own(entry) &&
        !g_str_has_suffix(entry, "/")) {
        g_hash_table_add(scratch->exceptions, g_steal_pointer(&entry));
    }
}

Scratch scratch_find(const View *view, const GPtrArray *destinations)
{
    Scratch scratch = { view->root, string_set_new() };

    for (size_t i = 0; i < view->shares->len; i++) {
        add_exception(((Share *)view->shares->pdata[i])->guest_path, NULL,
                      &scratch);
    }
    for (size_t i = 0; i < destinations->len; i++) {
        add_exception(((Destination *)destinations->pdata[i])->guest_path, NULL,
                      &scratch);
    }
    g_hash_table_foreach(view->aliases, add_exception, &scratch);
    g_hash_table_foreach(view->copies, add_exception, &scratch);
    return scratch;
}

bool is_scratch(const Scratch *scratch, const char *path)
{
    g_autofree char *entry = scratch_entry(scratch->root, path);

    for (size_t i = 0; i < scratch->root->scratch->len; i++) {
        if (path_is_within(path, scratch->root->scratch->pdata[i])) {
            return true;
        }
    }
    return (entry && !g_hash_table_contains(scratch->exceptions, entry)) ||
           g_str_has_suffix(path, BYTE_CODE) || strstr(path, BYTE_CODE "/");
}

static gboolean is_elsewhere(gpointer path, gpointer file, gpointer scratch)
{
    return !is_scratch(scratch, path);
}

GHashTable *scratch_take_inventory(Scratch *scratch, Guest *guest)
{
    static const char *const places[] = { "/tmp", "/var/tmp", "/dev/shm" };
    GHashTable *inventory = string_map_new();

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        inventory_add(inventory, guest, places[i]);
    }
    g_hash_table_foreach_remove(inventory, is_elsewhere, scratch);
    return inventory;
}
