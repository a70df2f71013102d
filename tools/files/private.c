/*
 * Changes that stay with the guest
 *
 * A node that the guest changes gets a Private, and becomes an entry of its
 * parent's Private, and so on up.  The changes thus form a tree from the
 * share's root, laid over the host's files, which are only ever read.  A node
 * keeps its inode number and its page cache through this, so its mappings,
 * locks and hard links stay valid.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdio.h>
#include <sys/xattr.h>

#include "files.h"

#define COPY_SIZE (256 << 10)

static struct timespec now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_REALTIME, &time);
    return time;
}

static void add_private(Node *node)
{
    node->private = g_new0(Private, 1);
    if (S_ISDIR(node->st.st_mode)) {
        node->private->entries = g_hash_table_new_full(g_str_hash, g_str_equal,
                                                       g_free, NULL);
    }
}

static bool host_has(Node *directory, const char *name)
{
    AUTO_CLOSE int fd = host_locate(directory);

    return fd >= 0 && !faccessat(fd, name, F_OK, AT_SYMLINK_NOFOLLOW);
}

/* Put @node under @name, or remove @name.  The caller checks the budget. */
static void set_entry(Node *directory, const char *name, Node *node)
{
    GHashTable *entries = directory->private->entries;
    Node *old = g_hash_table_lookup(entries, name);
    int64_t before = g_hash_table_size(entries);

    if (node || host_has(directory, name)) {
        g_hash_table_insert(entries, g_strdup(name),
                            node ? node_ref(node) : NULL);
    } else {
        g_hash_table_remove(entries, name);
    }
    if (node) {
        node->private->parent_number = directory->st.st_ino;
    }
    directory->store->names.room -=
        (g_hash_table_size(entries) - before) * ENTRY_COST;
    node_unref(old);
}

/* Give @node and the directories above it a Private. */
static int take_over(Node *node)
{
    if (node->store->names.room <= 0) {
        return -ENOSPC;
    }
    if (!node->private) {
        node_refresh(node);
        add_private(node);
        node->store->overwrites += !S_ISDIR(node->st.st_mode);
        if (S_ISDIR(node->st.st_mode) || node->st.st_nlink <= 1) {
            node_disown_inode(node);
        }
        for (; node->parent; node = node->parent) {
            Node *parent = node->parent;
            bool is_new = !parent->private;

            if (is_new) {
                add_private(parent);
                node_disown_inode(parent);
            }
            if (!g_hash_table_contains(parent->private->entries, node->name)) {
                set_entry(parent, node->name, node);
            }
            if (!is_new) {
                break;
            }
        }
    }
    return 0;
}

static int begin_change(Node *node)
{
    int result = take_over(node);

    if (!result) {
        node->private->is_changed = true;
        node->st.st_ctim = now();
    }
    return result;
}

static int begin_entry_change(Node *directory)
{
    int result = !S_ISDIR(directory->st.st_mode) ? -ENOTDIR :
                 !directory->st.st_nlink ? -ENOENT : take_over(directory);

    if (!result) {
        directory->st.st_mtim = directory->st.st_ctim = now();
    }
    return result;
}

static int copy_from_host(Node *node, Contents *contents, off_t size)
{
    g_autofree char *data = g_malloc(COPY_SIZE);
    int result = size ? host_open(node, O_RDONLY) : 0;
    ssize_t got = 1;

    for (off_t at = 0; !result && got && at < size; at += got) {
        at = lseek(node->fd, at, SEEK_DATA);
        if (at < 0 || at >= size) {
            result = at < 0 && errno != ENXIO ? -errno : 0;
            break;
        }
        got = checked(pread(node->fd, data, MIN(COPY_SIZE, size - at), at));
        result = got < 0 ? got :
                 contents_write(contents, data, got, at) < (size_t)got ?
                 -ENOSPC : 0;
    }
    host_release(node);
    return result;
}

/* Give the node private contents, with the first @kept of the host's bytes. */
static int begin_writing(Node *node, off_t kept)
{
    int result = S_ISREG(node->st.st_mode) ? begin_change(node) : -EINVAL;
    Contents *contents;

    if (!result && !node->private->contents) {
        contents = contents_new(&node->store->data);
        result = copy_from_host(node, contents, MIN(kept, node->st.st_size));
        if (result) {
            contents_free(contents);
        } else {
            node->private->contents = contents;
        }
    }
    if (!result) {
        node->st.st_mtim = node->st.st_ctim;
    }
    return result;
}

static int check_absent(Node *directory, const char *name)
{
    g_autoptr(Node) node = NULL;
    int result = node_lookup(directory, name, &node);

    return !result ? -EEXIST : result == -ENOENT ? 0 : result;
}

/*
 * Adjust a directory's link count for a subdirectory, unless the host's file
 * system does not count those (st_nlink is 1).
 */
static void count_child(Node *directory, const Node *child, int change)
{
    if (S_ISDIR(child->st.st_mode) &&
        directory->st.st_nlink > 1u + (change < 0)) {
        directory->st.st_nlink += change;
    }
}

static int private_make(Node *directory, const char *name, const Making *making,
                        Node **made)
{
    size_t length = making->target ? strlen(making->target) : 0;
    bool is_directory = S_ISDIR(making->mode);
    struct timespec time = now();
    struct stat st = {
        .st_mode = making->mode, .st_rdev = making->device, .st_size = length,
        .st_uid = making->uid, .st_gid = making->gid,
        .st_nlink = !name ? 0 : is_directory ? 2 : 1,
        .st_atim = time, .st_mtim = time, .st_ctim = time,
    };
    int result = !name ? 0 : check_absent(directory, name) ?:
                             begin_entry_change(directory);
    Node *node = result ? NULL : node_new(directory->store, directory->share,
                                          &st);

    if (!node) {
        return result ?: -ENOSPC;
    }
    add_private(node);
    node->private->is_changed = true;
    node->private->target = g_strdup(making->target);
    node->store->names.room -= length;
    if (S_ISREG(making->mode)) {
        node->private->contents = contents_new(&node->store->data);
    }
    if (name) {
        set_entry(directory, name, node);
        count_child(directory, node, 1);
    }
    *made = node;
    return 0;
}

static int private_link(Node *directory, const char *name, Node *node)
{
    int result = S_ISDIR(node->st.st_mode) ? -EPERM :
                 check_absent(directory, name) ?: take_over(node) ?:
                 begin_entry_change(directory);

    if (!result) {
        node->st.st_nlink++;
        node->st.st_ctim = now();
        set_entry(directory, name, node);
    }
    return result;
}

static int check_removable(Node *node, bool as_directory)
{
    GArray *listing = NULL;
    int result;

    if (as_directory != S_ISDIR(node->st.st_mode)) {
        return as_directory ? -ENOTDIR : -EISDIR;
    }
    if (!as_directory) {
        return 0;
    }
    result = listing_read(node, &listing) ?: listing->len > 2 ? -ENOTEMPTY : 0;
    listing_free(node->store, listing);
    return result;
}

static void count_removal(Node *directory, Node *node)
{
    count_child(directory, node, -1);
    node->st.st_nlink -= S_ISDIR(node->st.st_mode) ? node->st.st_nlink :
                                                     MIN(node->st.st_nlink, 1);
    node->st.st_ctim = now();
}

static int private_remove(Node *directory, const char *name, bool is_directory)
{
    g_autoptr(Node) node = NULL;
    int result = node_lookup(directory, name, &node) ?:
                 check_removable(node, is_directory) ?: take_over(node) ?:
                 begin_entry_change(directory);

    if (!result) {
        count_removal(directory, node);
        set_entry(directory, name, NULL);
    }
    return result;
}

static int private_rename(Node *from, const char *name, Node *to,
                          const char *new_name, unsigned flags)
{
    bool exchange = flags & RENAME_EXCHANGE;
    g_autoptr(Node) node = NULL, other = NULL;
    int result = node_lookup(from, name, &node) ?:
                 node_lookup(to, new_name, &other);

    if (!node || (!other && (result != -ENOENT || exchange))) {
        return result;
    }
    if (other && (flags & RENAME_NOREPLACE)) {
        return -EEXIST;
    }
    if (other == node) {
        return 0;
    }
    result = other && !exchange ?
             check_removable(other, S_ISDIR(node->st.st_mode)) : 0;
    result = result ?: begin_change(node) ?: other ? begin_change(other) : 0;
    result = result ?: begin_entry_change(from) ?: begin_entry_change(to);
    if (result) {
        return result;
    }
    count_child(to, node, 1);
    count_child(from, node, -1);
    if (exchange) {
        count_child(from, other, 1);
        count_child(to, other, -1);
    } else if (other) {
        count_removal(to, other);
    }
    set_entry(to, new_name, node);
    set_entry(from, name, exchange ? other : NULL);
    return 0;
}

static int private_change(Node *node, const struct fuse_setattr_in *in)
{
    int result = in->valid & FATTR_SIZE ? begin_writing(node, in->size) :
                                          begin_change(node);

    if (result) {
        return result;
    }
    if (in->valid & FATTR_SIZE) {
        contents_erase(node->private->contents, in->size, G_MAXINT64);
        node->st.st_size = in->size;
    }
    if (in->valid & FATTR_MODE) {
        node->st.st_mode = (node->st.st_mode & S_IFMT) | (in->mode & ALLPERMS);
    }
    if (in->valid & FATTR_ATIME) {
        node->st.st_atim = in->valid & FATTR_ATIME_NOW ? node->st.st_ctim :
                           (struct timespec) { in->atime, in->atimensec };
    }
    if (in->valid & FATTR_MTIME) {
        node->st.st_mtim = in->valid & FATTR_MTIME_NOW ? node->st.st_ctim :
                           (struct timespec) { in->mtime, in->mtimensec };
    }
    return 0;
}

static ssize_t private_write(Node *node, const char *data, size_t length,
                             off_t offset, bool append)
{
    int result = begin_writing(node, G_MAXINT64);
    size_t done = result ? 0 : contents_write(node->private->contents, data,
                                              length, offset);

    if (!done && length) {
        return result ?: -ENOSPC;
    }
    node->st.st_size = MAX(node->st.st_size, offset + (off_t)done);
    return done;
}

/* Preallocation takes no memory: blocks are made when data is written. */
static int private_allocate(Node *node, int mode, off_t offset, off_t length)
{
    int erasing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
    int result = mode & ~(erasing | FALLOC_FL_KEEP_SIZE) ? -EOPNOTSUPP :
                 begin_writing(node, G_MAXINT64);

    if (!result && (mode & erasing)) {
        contents_erase(node->private->contents, offset, offset + length);
    }
    if (!result && !(mode & FALLOC_FL_KEEP_SIZE)) {
        node->st.st_size = MAX(node->st.st_size, offset + length);
    }
    return result;
}

static void put_attribute(Node *node, const char *name, const char *value,
                          size_t length)
{
    GHashTable *attributes = node->private->attributes;
    GBytes *bytes = value ? g_bytes_new(value, length) : NULL;

    node->store->names.room -=
        attribute_cost(bytes) -
        attribute_cost(g_hash_table_lookup(attributes, name));
    if (bytes) {
        g_hash_table_insert(attributes, g_strdup(name), bytes);
    } else {
        g_hash_table_remove(attributes, name);
    }
}

static void copy_attributes(Node *node)
{
    g_autofree char *names = g_malloc(XATTR_LIST_MAX);
    g_autofree char *value = g_malloc(XATTR_SIZE_MAX);
    AUTO_CLOSE int fd = host_locate(node);
    ssize_t size = listxattr(PATH_OF(fd), names, XATTR_LIST_MAX);

    node->private->attributes = g_hash_table_new_full(
        g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_bytes_unref);
    for (ssize_t at = 0; at < size; at += strlen(names + at) + 1) {
        ssize_t length = getxattr(PATH_OF(fd), names + at, value,
                                  XATTR_SIZE_MAX);

        if (length >= 0) {
            put_attribute(node, names + at, value, length);
        }
    }
}

static int private_set_attribute(Node *node, const char *name,
                                 const char *value, size_t length, int flags)
{
    int result = begin_change(node);

    if (result) {
        return result;
    }
    if (!node->private->attributes) {
        copy_attributes(node);
    }
    if (g_hash_table_contains(node->private->attributes, name)) {
        result = flags & XATTR_CREATE ? -EEXIST : 0;
    } else if (!value || (flags & XATTR_REPLACE)) {
        result = -ENODATA;
    }
    if (!result) {
        put_attribute(node, name, value, length);
    }
    return result;
}

const Writer private_writer = {
    private_make, private_link, private_remove, private_rename, private_change,
    private_write, private_allocate, private_set_attribute,
};
