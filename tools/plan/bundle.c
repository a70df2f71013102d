/*
 * The list of the files that a command needs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "plan.h"

static void item_free(gpointer data)
{
    BundleItem *item = data;

    g_free(item->guest_path);
    g_free(item->host_path);
    g_free(item->place);
    g_free(item);
}

static void output_free(gpointer data)
{
    Output *output = data;

    g_free(output->path);
    g_free(output->place);
    g_free(output);
}

Bundle *bundle_new(void)
{
    Bundle *bundle = g_new0(Bundle, 1);

    bundle->items = g_ptr_array_new_with_free_func(item_free);
    bundle->outputs = g_ptr_array_new_with_free_func(output_free);
    return bundle;
}

void bundle_free(Bundle *bundle)
{
    g_ptr_array_unref(bundle->outputs);
    g_ptr_array_unref(bundle->items);
    g_free(bundle);
}

void bundle_add(Bundle *bundle, int kind, const char *guest_path,
                const char *host_path)
{
    BundleItem *item = g_new(BundleItem, 1);

    *item = (BundleItem) { kind, g_strdup(guest_path), g_strdup(host_path),
                           host_path ? path_place(host_path) : NULL };
    g_ptr_array_add(bundle->items, item);
}
