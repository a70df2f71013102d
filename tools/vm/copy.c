/*
 * Copy into a guest the files that none of its shares has
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "base/descriptors.h"
#include "internal.h"

#define MAX_TREE_BYTES (200 << 20)
#define MAX_TREE_FILES 10000

bool link_create_file(Link *link, const char *path, const char *host_path,
                      unsigned mode)
{
    size_t size = sizeof(File) + strlen(path) + 1;
    g_autofree File *file = g_malloc0(size);
    struct stat st;

    strcpy(file->path, path);
    if (host_path && !stat(host_path, &st)) {
        file->seconds = st.st_mtime;
        file->nanoseconds = st.st_mtim.tv_nsec;
    }
    return link->send(link->opaque, MSG_CREATE, mode, file, size);
}

bool link_send_symlink(Link *link, const char *path, const char *target)
{
    g_autoptr(GString) text = g_string_new_len(path, strlen(path) + 1);

    g_string_append_len(text, target, strlen(target) + 1);
    return link->send(link->opaque, MSG_LINK, 0, text->str, text->len);
}

/*
 * Whether to copy a file to the resolved @path.  Never copy into a share that
 * is not private: the copy would fail, or be written through to the host.
 */
static bool needs_copy(const View *view, const char *path)
{
    g_autofree char *shown = view_host_path(view, path);
    const Share *share = view_share(view, path);

    return !shown && !g_hash_table_contains(view->copies, path) &&
           (!is_guests_own(path) || path_is_within(path, GUEST_PRIVATE)) &&
           (!share || share->mode == SHARE_PRIVATE);
}

/* Use read(): a mapping gives SIGBUS if the file shrinks or its disk fills. */
static bool send_contents(Link *link, const char *host_path)
{
    g_autofree char *data = g_malloc(MESSAGE_MAX);
    AUTO_CLOSE int fd = open(host_path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    ssize_t length;

    while (fd >= 0 && (length = read(fd, data, MESSAGE_MAX)) > 0) {
        if (!link->send(link->opaque, MSG_WRITE, 0, data, length)) {
            return false;
        }
    }
    return (fd >= 0 && length == 0) ||
           fail(&link->error, "cannot read %s: %s", host_path,
                g_strerror(errno));
}

/* With no @host_path, make a directory. */
static bool send_copy(Link *link, const char *guest_path,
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

static bool send_tree(Link *link, const BundleItem *tree)
{
    g_autofree char *path = view_resolve(link->view, tree->guest_path);
    g_autofree char *shown = view_host_path(link->view, path);
    g_autoptr(Bundle) found = bundle_new();
    size_t bytes = 0;

    /* Copy each tree once.  Its key ends in a slash, unlike any file's. */
    if (!shown && g_hash_table_insert(link->view->copies,
                                      g_strconcat(path, "/", NULL), NULL) &&
        !list_tree(link->view, tree, found, &bytes)) {
        note("%s is too large to copy, and is empty in the guest; --share "
             "would show it", tree->host_path);
        g_ptr_array_set_size(found->items, 0);
    }
    for (size_t i = 0, count = found->items->len; i < count; i++) {
        const BundleItem *item = found->items->pdata[i];

        bundle_add_libraries(found, link->view->root, item->host_path, NULL);
    }
    return send_copy(link, tree->guest_path, NULL, directory_mode(tree)) &&
           bundle_send(found, link);
}

static bool send_link(Link *link, const BundleItem *item)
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

static bool send_item(Link *link, const BundleItem *item)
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

/* A copy would outlast its job, so a shared guest gets only our own tools. */
bool bundle_send(const Bundle *bundle, Link *link)
{
    for (size_t i = 0; i < bundle->items->len; i++) {
        const BundleItem *item = bundle->items->pdata[i];

        if ((!link->view->root->is_shared ||
             path_is_within(item->guest_path, GUEST_TOOLS)) &&
            !send_item(link, item)) {
            return false;
        }
    }
    return true;
}
