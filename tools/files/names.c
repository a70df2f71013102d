/*
 * Requests about names and directories
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdio.h>

#include "files.h"

#define HANDLE_COST 128

static void add_entry(Request *r, Node *node)
{
    reply_entry(node, reply_add(r, sizeof(struct fuse_entry_out)));
}

int handle_lookup(Request *r)
{
    g_autoptr(Node) node = NULL;
    const char *name;
    int result = request_name(r, 0, &name) ?: node_lookup(r->node, name, &node);

    if (!result) {
        add_entry(r, node);
    } else if (result == -ENOENT) {
        reply_absence(r);
        return 0;
    }
    return result;
}

static void forget(Store *store, uint64_t id, uint64_t lookups)
{
    Node *node = node_find(store, id);

    if (node) {
        node_forget(node, lookups);
    }
}

int handle_forget(Request *r)
{
    const struct fuse_forget_in *in = r->in;

    forget(r->store, r->header->nodeid, in->nlookup);
    return NO_REPLY;
}

int handle_batch_forget(Request *r)
{
    const struct fuse_batch_forget_in *in = r->in;
    const struct fuse_forget_one *list = (const void *)(in + 1);

    for (size_t i = 0; i < MIN(in->count, r->in_length / sizeof(*list)); i++) {
        forget(r->store, list[i].nodeid, list[i].nlookup);
    }
    return NO_REPLY;
}

int handle_readlink(Request *r)
{
    const Private *private = r->node->private;
    AUTO_CLOSE int fd = -1;
    char target[PATH_MAX];
    ssize_t length;

    if (private && private->target) {
        length = g_strlcpy(target, private->target, sizeof(target));
    } else {
        fd = host_locate(r->node);
        length = fd < 0 ? fd :
                 checked(readlinkat(fd, "", target, sizeof(target) - 1));
    }
    if (length >= 0) {
        memcpy(reply_add(r, length), target, length);
    }
    return MIN(length, 0);
}

static int make(Request *r, const char *name, Making making, Node **made)
{
    const struct stat *parent = &r->node->st;
    int result;

    making.uid = r->header->uid;
    making.gid = r->header->gid;
    if (parent->st_mode & S_ISGID) {
        making.gid = parent->st_gid;
        making.mode |= S_ISDIR(making.mode) ? S_ISGID : 0;
    }
    result = writer_of(r->node)->make(r->node, name, &making, made);
    if (!result) {
        node_refresh(*made);
    } else {
        loss_add(r->node, name, LOSS_REFUSED, -result);
    }
    return result;
}

static int make_entry(Request *r, size_t name_offset, Making making)
{
    g_autoptr(Node) node = NULL;
    const char *name;
    int result = request_name(r, name_offset, &name) ?:
                 make(r, name, making, &node);

    if (!result) {
        add_entry(r, node);
        host_release(node);
    }
    return result;
}

int handle_symlink(Request *r)
{
    const char *target = request_string(r, strlen(r->in) + 1);

    return strlen(target) >= PATH_MAX ? -ENAMETOOLONG :
           make_entry(r, 0, (Making) { S_IFLNK | ACCESSPERMS,
                                       .target = target });
}

int handle_mknod(Request *r)
{
    const struct fuse_mknod_in *in = r->in;
    mode_t mode = in->mode & (S_IFMT | ALLPERMS);

    return S_ISDIR(mode) || S_ISLNK(mode) ? -EINVAL :
           make_entry(r, sizeof(*in), (Making) { mode, in->rdev });
}

int handle_mkdir(Request *r)
{
    const struct fuse_mkdir_in *in = r->in;

    return make_entry(r, sizeof(*in),
                      (Making) { S_IFDIR | (in->mode & ALLPERMS) });
}

int handle_create(Request *r)
{
    const struct fuse_create_in *in = r->in;
    unsigned flags = in->flags & ~O_TRUNC;
    g_autoptr(Node) node = NULL;
    const char *name = NULL;
    int result = r->header->opcode == FUSE_CREATE ?
                 request_name(r, sizeof(*in), &name) : 0;

    result = result ?:
             make(r, name, (Making) { S_IFREG | (in->mode & ALLPERMS) }, &node);
    if (result == -EEXIST && name && !(flags & O_EXCL)) {
        /* The host has created the file meanwhile, so open that. */
        flags = in->flags;
        result = node_lookup(r->node, name, &node);
    }
    result = result ?: open_node(node, flags);
    if (!result) {
        add_entry(r, node);
        reply_open(r, node, false);
    }
    return result;
}

/* The other node of a link or a rename */
static int find_other(const Request *r, uint64_t id, Node **other)
{
    Node *node = node_find(r->store, id);

    if (!node || node->share != r->node->share) {
        return node ? -EXDEV : -ESTALE;
    }
    *other = node_ref(node);
    return 0;
}

int handle_link(Request *r)
{
    const struct fuse_link_in *in = r->in;
    g_autoptr(Node) node = NULL;
    const char *name;
    int result = request_name(r, sizeof(*in), &name) ?:
                 find_other(r, in->oldnodeid, &node) ?:
                 writer_of(r->node)->link(r->node, name, node);

    if (!result) {
        add_entry(r, node);
    } else {
        loss_add(r->node, name, LOSS_REFUSED, -result);
    }
    return result;
}

int handle_remove(Request *r)
{
    const char *name;

    return request_name(r, 0, &name) ?:
           writer_of(r->node)->remove(r->node, name,
                                      r->header->opcode == FUSE_RMDIR);
}

int handle_rename(Request *r)
{
    const struct fuse_rename2_in *in = r->in;
    bool has_flags = r->header->opcode == FUSE_RENAME2;
    size_t start = has_flags ? sizeof(*in) : sizeof(struct fuse_rename_in);
    unsigned flags = has_flags ? in->flags : 0;
    g_autoptr(Node) to = NULL;
    const char *name, *new_name;

    return flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE) ? -EINVAL :
           request_name(r, start, &name) ?:
           request_name(r, start + strlen(name) + 1, &new_name) ?:
           find_other(r, in->newdir, &to) ?:
           writer_of(r->node)->rename(r->node, name, to, new_name, flags);
}

int handle_opendir(Request *r)
{
    struct fuse_open_out *out = reply_add(r, sizeof(*out));

    if (!budget_take(&r->store->names, HANDLE_COST)) {
        return -ENOMEM;
    }
    out->fh = ++r->store->last_id;
    g_hash_table_insert(r->store->listings, GSIZE_TO_POINTER(out->fh), NULL);
    return 0;
}

int handle_releasedir(Request *r)
{
    const struct fuse_release_in *in = r->in;
    gpointer listing;

    if (g_hash_table_steal_extended(r->store->listings,
                                    GSIZE_TO_POINTER(in->fh), NULL, &listing)) {
        listing_free(r->store, listing);
        budget_take(&r->store->names, -HANDLE_COST);
    }
    return 0;
}

static void add_dirent(Request *r, const Entry *entry, size_t index, bool plus)
{
    size_t length = strlen(entry->name);
    g_autoptr(Node) node = NULL;
    struct fuse_dirent *out;

    if (plus) {
        struct fuse_entry_out *more = reply_add(r, sizeof(*more));

        /* The first two are "." and "..". */
        if (index >= 2 && !node_lookup(r->node, entry->name, &node)) {
            reply_entry(node, more);
        }
    }
    out = reply_add(r, FUSE_DIRENT_ALIGN(FUSE_NAME_OFFSET + length));
    *out = (struct fuse_dirent) { node ? node->st.st_ino : entry->number,
                                  index + 1, length, entry->type };
    memcpy(out->name, entry->name, length);
}

/* Read the whole directory at offset 0, so that removals shift no offsets. */
int handle_readdir(Request *r)
{
    const struct fuse_read_in *in = r->in;
    bool plus = r->header->opcode == FUSE_READDIRPLUS;
    size_t end = r->out_length + MIN(in->size, reply_room(r));
    gpointer handle = GSIZE_TO_POINTER(in->fh);
    GArray *listing;
    int result = 0;

    if (!g_hash_table_lookup_extended(r->store->listings, handle, NULL,
                                      (gpointer *)&listing)) {
        return -EBADF;
    }
    if (!listing || !in->offset) {
        result = listing_read(r->node, &listing);
        g_hash_table_insert(r->store->listings, handle, listing);
    }
    for (size_t i = in->offset; !result && i < listing->len; i++) {
        const Entry *entry = &g_array_index(listing, Entry, i);
        size_t head = plus ? FUSE_NAME_OFFSET_DIRENTPLUS : FUSE_NAME_OFFSET;

        if (r->out_length + FUSE_DIRENT_ALIGN(head + strlen(entry->name)) >
            end) {
            break;
        }
        add_dirent(r, entry, i, plus);
    }
    return result;
}
