/*
 * The guest's writes that have failed, for the runner to name
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

/* Only these are losses.  Others, like EEXIST, are the program's own doing. */
static bool is_lack_of_room(int error)
{
    return error == ENOSPC || error == EDQUOT || error == EFBIG || error == EIO;
}

static bool has_room_for(const Store *store, LossKind kind)
{
    unsigned count = 0;

    for (size_t i = 0; i < store->losses->len; i++) {
        count += ((Loss *)store->losses->pdata[i])->kind == kind;
    }
    return count < MAX_LOSSES;
}

void loss_add(Node *node, const char *name, LossKind kind, int error)
{
    Store *store = node->store;
    g_autofree char *found = NULL, *path = NULL;
    Loss *loss;

    if (node->loss_rounds[kind] == store->loss_round ||
        (kind == LOSS_REFUSED && !is_lack_of_room(error)) ||
        !has_room_for(store, kind)) {
        return;
    }
    node->loss_rounds[kind] = name ? 0 : store->loss_round;
    found = changes_find_path(node);
    path = found ? g_build_filename(found, name, NULL) :
           g_strconcat("a file with no name in ", node->share->guest_path,
                       NULL);
    loss = g_malloc(sizeof(*loss) + strlen(path) + 1);
    *loss = (Loss) { kind, node->share->mode, error, node->share };
    strcpy(loss->path, path);
    g_ptr_array_add(store->losses, loss);
}

static void add_if_mappable(gpointer id, gpointer value, gpointer unused)
{
    Node *node = value;

    if (node->mappable_opens && node->st.st_nlink &&
        node->share->mode == SHARE_WRITE_THROUGH) {
        loss_add(node, NULL, LOSS_UNFLUSHED, 0);
    }
}

GPtrArray *losses_take(Store *store, bool is_unflushed)
{
    GPtrArray *losses;

    if (is_unflushed) {
        g_hash_table_foreach(store->by_id, add_if_mappable, NULL);
    }
    losses = store->losses;
    store->losses = g_ptr_array_new_with_free_func(g_free);
    store->loss_round++;
    return losses;
}
