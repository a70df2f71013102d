/*
 * The files that a command needs, and copies of those that no share shows
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "run.h"

#define MAX_TREE_BYTES (200 << 20)
#define MAX_TREE_FILES 10000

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

/* For a resolved path.  A copy must not be written through to the host. */
static bool needs_copy(const View *view, const char *path)
{
    g_autofree char *shown = view_host_path(view, path);
    int number = view_find(view, path);

    return !shown && !g_hash_table_contains(view->copies, path) &&
           (!is_guests_own(path) || path_is_within(path, GUEST_PRIVATE)) &&
           (number < 0 ||
            ((Share *)view->shares->pdata[number])->mode == SHARE_PRIVATE);
}

/* Not by a mapping, which gives SIGBUS if the file shrinks or its disk fills */
static bool send_contents(const Link *link, const char *host_path)
{
    static char data[MESSAGE_MAX];
    AUTO_CLOSE int fd = open(host_path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    ssize_t length;

    while (fd >= 0 && (length = read(fd, data, sizeof(data))) > 0) {
        if (!link->send(link->opaque, MSG_WRITE, 0, data, length)) {
            return false;
        }
    }
    if (fd < 0 || length < 0) {
        fatal("cannot read %s: %s", host_path, g_strerror(errno));
    }
    return true;
}

/* With no @host_path, make a directory. */
static bool send_copy(const Link *link, const char *guest_path,
                      const char *host_path, unsigned mode)
{
    g_autofree char *path = view_resolve(link->view, guest_path);
    g_autofree char *passed = g_path_get_dirname(guest_path);
    g_autofree char *parent = g_path_get_dirname(path);

    /* A path with ".." in it needs the directories that it passes through. */
    if (strstr(guest_path, "/..") &&
        !send_copy(link, passed, NULL, S_IFDIR | 0755)) {
        return false;
    }
    if (!strcmp(path, "/") || !needs_copy(link->view, path)) {
        return true;
    }
    g_hash_table_insert(link->view->copies, g_strdup(path),
                        g_strdup(host_path));
    return send_copy(link, parent, NULL, S_IFDIR | 0755) &&
           link_create_file(link, path, host_path, mode) &&
           (!host_path || send_contents(link, host_path));
}

static bool list_tree(const View *view, const BundleItem *tree, Bundle *found,
                      size_t *bytes)
{
    g_autoptr(GDir) dir = g_dir_open(tree->host_path, 0, NULL);
    const char *name;
    struct stat st;

    while (dir && (name = g_dir_read_name(dir))) {
        g_autofree char *guest = g_build_filename(tree->guest_path, name, NULL);
        g_autofree char *host = g_build_filename(tree->host_path, name, NULL);

        if (stat(host, &st) || is_guests_own(host) ||
            view_find(view, guest) >= 0) {
            continue;
        }
        bundle_add(found, S_ISDIR(st.st_mode) ? ITEM_DIRECTORY : ITEM_FILE,
                   guest, host);
        *bytes += S_ISREG(st.st_mode) ? st.st_size : 0;
        if (*bytes > MAX_TREE_BYTES || found->items->len > MAX_TREE_FILES ||
            (S_ISDIR(st.st_mode) &&
             !g_file_test(host, G_FILE_TEST_IS_SYMLINK) &&
             !list_tree(view, &(BundleItem) { ITEM_TREE, guest, host }, found,
                        bytes))) {
            return false;
        }
    }
    return true;
}

static unsigned directory_mode(const BundleItem *item)
{
    struct stat st;

    return item->host_path && !stat(item->host_path, &st) &&
           S_ISDIR(st.st_mode) ? st.st_mode : S_IFDIR | 0755;
}

static bool send_tree(const Link *link, const BundleItem *tree)
{
    g_autofree char *path = view_resolve(link->view, tree->guest_path);
    g_autofree char *shown = view_host_path(link->view, path);
    g_autoptr(Bundle) found = bundle_new();
    size_t bytes = 0;

    /* No path ends in a slash, so this key stands for the whole tree. */
    if (!shown && g_hash_table_insert(link->view->copies,
                                      g_strconcat(path, "/", NULL), NULL) &&
        !list_tree(link->view, tree, found, &bytes)) {
        note("%s is too large to copy, and is empty in the guest; --share "
             "would show it", tree->host_path);
        g_ptr_array_set_size(found->items, 0);
    }
    for (size_t i = 0, count = found->items->len; i < count; i++) {
        const BundleItem *item = found->items->pdata[i];

        bundle_add_libraries(found, item->host_path, NULL);
    }
    return send_copy(link, tree->guest_path, NULL, directory_mode(tree)) &&
           bundle_send(found, link);
}

static bool send_link(const Link *link, const BundleItem *item)
{
    g_autofree char *path = view_resolve(link->view, item->guest_path);
    g_autofree char *target = view_resolve(link->view, item->place);
    g_autofree char *parent = g_path_get_dirname(path);

    if (!strcmp(path, target) || !needs_copy(link->view, path)) {
        return true;
    }
    g_hash_table_insert(link->view->aliases, g_strdup(path), g_strdup(target));
    return send_copy(link, parent, NULL, S_IFDIR | 0755) &&
           link_send_symlink(link, path, target);
}

static bool send_item(const Link *link, const BundleItem *item)
{
    struct stat st;

    if (item->host_path && path_has_moved(item->host_path, item->place)) {
        return true;
    }
    switch (item->kind) {
    case ITEM_DIRECTORY:
        return send_copy(link, item->guest_path, NULL, directory_mode(item));
    case ITEM_TREE:
        return send_tree(link, item);
    case ITEM_LINK:
        return send_link(link, item);
    default:
        return stat(item->host_path, &st) || !S_ISREG(st.st_mode) ||
               access(item->host_path, R_OK) ||
               send_copy(link, item->guest_path, item->host_path, st.st_mode);
    }
}

bool bundle_send(const Bundle *bundle, const Link *link)
{
    for (size_t i = 0; i < bundle->items->len; i++) {
        if (!send_item(link, bundle->items->pdata[i])) {
            return false;
        }
    }
    return true;
}
