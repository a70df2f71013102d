/*
 * Requests about one file's bytes and attributes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include "files.h"

#define STATFS_BLOCK 4096

/* Pass only "user." xattrs: the others hold the host's security policy. */
#define USER_PREFIX "user."

const Writer *writer_of(const Node *node)
{
    return !node->share || node->share->mode == SHARE_READ_ONLY ? NULL :
           node->share->mode == SHARE_PRIVATE ? &private_writer :
                                                &through_writer;
}

static const Contents *contents_of(const Node *node)
{
    return node->private ? node->private->contents : NULL;
}

static bool is_valid_range(uint64_t offset, uint64_t length)
{
    return length <= G_MAXINT64 && offset <= G_MAXINT64 - length;
}

static int change(Node *node, struct fuse_setattr_in in)
{
    return writer_of(node)->change(node, &in);
}

/* Clear the set-ID bits, as Linux does for a writer without CAP_FSETID. */
static int drop_set_id(Node *node)
{
    mode_t mode = node->st.st_mode;
    mode_t dropped = mode & (S_ISUID | (mode & S_IXGRP ? S_ISGID : 0));

    return !dropped || !S_ISREG(mode) ? 0 :
           change(node, (struct fuse_setattr_in) { FATTR_MODE,
                                                   .mode = mode & ~dropped });
}

int open_node(Node *node, unsigned flags)
{
    int access = MIN(flags & O_ACCMODE, O_RDWR), result = 0;

    if (!S_ISREG(node->st.st_mode)) {
        return -ESTALE;
    }
    if (!writer_of(node) && (access != O_RDONLY || (flags & O_TRUNC))) {
        return -EROFS;
    }
    node->opens++;
    if (flags & O_TRUNC) {
        result = change(node, (struct fuse_setattr_in) { FATTR_SIZE });
    }
    if (!result && !contents_of(node)) {
        result = host_open(node, node->share->mode == SHARE_WRITE_THROUGH ?
                                 access : O_RDONLY);
    }
    if (result) {
        node->opens--;
        host_release(node);
        return result;
    }
    node->mappable_opens += access == O_RDWR && writer_of(node);
    node_refresh(node_ref(node));
    node->told_size = flags & O_TRUNC ? 0 : node->told_size;
    return 0;
}

void reply_open(Request *r, Node *node, bool keep_cache)
{
    struct fuse_open_out *out = reply_add(r, sizeof(*out));

    node->cached = node->st;
    out->fh = ++r->store->last_id;
    out->open_flags = keep_cache ? FOPEN_KEEP_CACHE : 0;
}

/* Whether the node's name now leads to another file, or to another size */
static bool is_stale(Node *node)
{
    AUTO_CLOSE int parent = -1;
    struct stat st;

    if (node->private || node->is_detached || node->anchor >= 0 ||
        !node->parent) {
        return false;
    }
    parent = host_locate(node->parent);
    return fstatat(parent, node->name, &st, AT_SYMLINK_NOFOLLOW) ||
           st.st_ino != node->inode || st.st_size != node->told_size;
}

/*
 * ESTALE makes the guest kernel repeat the lookup and the open, but only once.
 * So remember the thread, and let its second try succeed even if the host has
 * changed the file again.
 */
static int check_freshness(Request *r)
{
    Store *store = r->store;
    uint32_t thread = r->header->pid + 1;

    for (size_t i = 0; i < G_N_ELEMENTS(store->retrying); i++) {
        if (store->retrying[i] == thread) {
            store->retrying[i] = 0;
            return 0;
        }
    }
    if (!is_stale(r->node)) {
        return 0;
    }
    store->retrying[store->retries++ % G_N_ELEMENTS(store->retrying)] = thread;
    return -ESTALE;
}

/* Drop the guest's cache if the host has changed the file since last opened. */
int handle_open(Request *r)
{
    const struct fuse_open_in *in = r->in;
    const struct stat *st = &r->node->st, *cached = &r->node->cached;
    int result = check_freshness(r) ?: open_node(r->node, in->flags);
    bool is_same;

    if (result) {
        return result;
    }
    is_same = contents_of(r->node) ||
              (st->st_size == cached->st_size &&
               st->st_ctime == cached->st_ctime &&
               st->st_ctim.tv_nsec == cached->st_ctim.tv_nsec);
    if (!is_same) {
        reply_invalidate(r, r->node);
    }
    reply_open(r, r->node, is_same);
    return 0;
}

int handle_release(Request *r)
{
    const struct fuse_release_in *in = r->in;

    if (!r->node->opens) {
        return -EBADF;
    }
    r->node->opens--;
    if ((in->flags & O_ACCMODE) >= O_RDWR && r->node->mappable_opens) {
        r->node->mappable_opens--;
    }
    host_drop_owners(r->node, r->node->opens ? in->fh : 0);
    host_release(r->node);
    node_unref(r->node);
    return 0;
}

int handle_read(Request *r)
{
    const struct fuse_read_in *in = r->in;
    const Contents *contents = contents_of(r->node);
    uint64_t size = r->node->st.st_size;
    ssize_t length = MIN(in->size, reply_room(r));
    char *data = r->out + r->out_length;

    if (!r->node->opens || !is_valid_range(in->offset, length)) {
        return -EINVAL;
    }
    if (contents) {
        length = MIN((uint64_t)length, size - MIN(size, in->offset));
        contents_read(contents, data, length, in->offset);
    } else {
        length = checked(pread(r->node->fd, data, length, in->offset));
    }
    r->out_length += MAX(length, 0);
    return MIN(length, 0);
}

/* Go on after a short write, since only the next write gives the errno. */
static ssize_t write_all(Node *node, const struct fuse_write_in *in)
{
    bool is_mapped = in->write_flags & FUSE_WRITE_CACHE;
    const char *data = (const char *)(in + 1);
    ssize_t part;

    for (size_t done = 0; done < in->size; done += part) {
        part = writer_of(node)->write(node, data + done, in->size - done,
                                      in->offset + done,
                                      !is_mapped && (in->flags & O_APPEND));
        if (part <= 0) {
            part = part ?: -EIO;
            loss_add(node, NULL, is_mapped ? LOSS_SILENT : LOSS_REFUSED, -part);
            return done && !is_mapped ? (ssize_t)done : part;
        }
    }
    return in->size;
}

int handle_write(Request *r)
{
    const struct fuse_write_in *in = r->in;
    struct fuse_write_out *out = reply_add(r, sizeof(*out));
    ssize_t done;

    if (!r->node->opens || sizeof(*in) + in->size > r->in_length ||
        !is_valid_range(in->offset, in->size)) {
        return -EINVAL;
    }
    if (in->write_flags & FUSE_WRITE_KILL_SUIDGID) {
        drop_set_id(r->node);
    }
    done = write_all(r->node, in);
    out->size = done;
    r->node->told_size = MAX(r->node->told_size, (off_t)in->offset + done);
    return MIN(done, 0);
}

int handle_fsync(Request *r)
{
    AUTO_CLOSE int fd = -1;

    if (writer_of(r->node) != &through_writer) {
        return 0;
    }
    if (r->node->opens) {
        return checked(fsync(r->node->fd));
    }
    fd = host_reopen(r->node, O_RDONLY);
    return fd < 0 ? fd : checked(fsync(fd));
}

int handle_fallocate(Request *r)
{
    const struct fuse_fallocate_in *in = r->in;

    if (!r->node->opens || !is_valid_range(in->offset, in->length)) {
        return -EINVAL;
    }
    return writer_of(r->node)->allocate(r->node, in->mode, in->offset,
                                        in->length);
}

/* Whether the reply must wait for the stores to the node's mappings */
static bool awaits_flush(Request *r)
{
    r->needs_flush = r->node->mappable_opens && !r->is_flushed;
    return r->needs_flush;
}

int handle_lseek(Request *r)
{
    const struct fuse_lseek_in *in = r->in;
    const Contents *contents = contents_of(r->node);
    off_t size = r->node->st.st_size, found;
    bool to_data = in->whence == SEEK_DATA;
    struct fuse_lseek_out *out;

    if (!r->node->opens || (!to_data && in->whence != SEEK_HOLE)) {
        return -EINVAL;
    }
    if (awaits_flush(r)) {
        return NO_REPLY;
    }
    if (!contents) {
        found = checked(lseek(r->node->fd, in->offset, in->whence));
    } else if (in->offset >= (uint64_t)size) {
        found = -ENXIO;
    } else {
        found = contents_seek(contents, in->offset, size, to_data);
        found = to_data && found == size ? -ENXIO : found;
    }
    out = reply_add(r, sizeof(*out));
    out->offset = found;
    return MIN(found, 0);
}

int handle_getattr(Request *r)
{
    int result = node_refresh(r->node);

    reply_attributes(r, r->node);
    return result;
}

int handle_setattr(Request *r)
{
    const struct fuse_setattr_in *in = r->in;
    Node *node = r->node;
    int result;

    /*
     * Flush mappings before setting an explicit mtime, or their later writeback
     * would change it.  Not with a truncation, though: the kernel blocks
     * writeback during one.
     */
    if ((in->valid & (FATTR_MTIME | FATTR_MTIME_NOW | FATTR_SIZE)) ==
        FATTR_MTIME && awaits_flush(r)) {
        return NO_REPLY;
    }
    result = (in->valid & FATTR_SIZE) && in->size > G_MAXINT64 ? -EINVAL :
             in->valid & FATTR_KILL_SUIDGID ? drop_set_id(node) : 0;
    result = result ?: change(node, *in);
    if (result) {
        return result;
    }
    node->st.st_uid = in->valid & FATTR_UID ? in->uid : node->st.st_uid;
    node->st.st_gid = in->valid & FATTR_GID ? in->gid : node->st.st_gid;
    return handle_getattr(r);
}

int handle_statfs(Request *r)
{
    struct fuse_statfs_out *out = reply_add(r, sizeof(*out));
    const Share *share = r->node->share;
    uint64_t limit = r->store->config.limit;
    struct statvfs host = {
        .f_frsize = STATFS_BLOCK, .f_blocks = limit / STATFS_BLOCK,
        .f_bavail = r->store->data.room / STATFS_BLOCK,
        .f_files = limit / NODE_COST,
        .f_ffree = MAX(r->store->names.room, 0) / NODE_COST,
    };

    if (share && share->mode != SHARE_PRIVATE &&
        statvfs(share->host_path, &host)) {
        return -errno;
    }
    out->st = (struct fuse_kstatfs) {
        .blocks = host.f_blocks,
        .bfree = host.f_bavail,
        .bavail = host.f_bavail,
        .files = host.f_files,
        .ffree = host.f_ffree,
        .namelen = NAME_MAX,
        .bsize = host.f_frsize,
        .frsize = host.f_frsize,
    };
    return 0;
}

static GHashTable *attributes_of(const Node *node)
{
    return node->private ? node->private->attributes : NULL;
}

/* Reply with @data, or only with its length if the request's size is 0. */
static int reply_sized(Request *r, const void *data, size_t length)
{
    const struct fuse_getxattr_in *in = r->in;
    struct fuse_getxattr_out *out;

    if (!in->size) {
        out = reply_add(r, sizeof(*out));
        out->size = length;
    } else if (length > MIN(in->size, reply_room(r))) {
        return -ERANGE;
    } else if (length) {
        memcpy(reply_add(r, length), data, length);
    }
    return 0;
}

int handle_getxattr(Request *r)
{
    const char *name = request_string(r, sizeof(struct fuse_getxattr_in));
    GHashTable *attributes = attributes_of(r->node);
    AUTO_CLOSE int fd = -1;
    char value[XATTR_SIZE_MAX];
    ssize_t length;
    GBytes *own;

    if (!g_str_has_prefix(name, USER_PREFIX)) {
        return -ENODATA;
    }
    if (attributes) {
        own = g_hash_table_lookup(attributes, name);
        return !own ? -ENODATA : reply_sized(r, g_bytes_get_data(own, NULL),
                                             g_bytes_get_size(own));
    }
    fd = host_locate(r->node);
    length = fd < 0 ? -ENODATA :
             checked(getxattr(PATH_OF(fd), name, value, sizeof(value)));
    return length < 0 ? length : reply_sized(r, value, length);
}

static void add_name(gpointer name, gpointer value, gpointer list)
{
    if (g_str_has_prefix(name, USER_PREFIX)) {
        g_string_append_len(list, name, strlen(name) + 1);
    }
}

int handle_listxattr(Request *r)
{
    GHashTable *attributes = attributes_of(r->node);
    g_autoptr(GString) list = g_string_new(NULL);
    AUTO_CLOSE int fd = attributes ? -1 : host_locate(r->node);
    char names[XATTR_LIST_MAX];
    ssize_t size = fd < 0 ? 0 : listxattr(PATH_OF(fd), names, sizeof(names));

    for (ssize_t at = 0; at < size; at += strlen(names + at) + 1) {
        add_name(names + at, NULL, list);
    }
    if (attributes) {
        g_hash_table_foreach(attributes, add_name, list);
    }
    return reply_sized(r, list->str, list->len);
}

int handle_setxattr(Request *r)
{
    const struct fuse_setxattr_in *in = r->in;
    bool is_removal = r->header->opcode == FUSE_REMOVEXATTR;
    size_t start = is_removal ? 0 : FUSE_COMPAT_SETXATTR_IN_SIZE;
    const char *name = request_string(r, start);
    size_t length = is_removal ? 0 : in->size;

    start += strlen(name) + 1;
    if (!g_str_has_prefix(name, USER_PREFIX)) {
        return -EOPNOTSUPP;
    }
    if (strlen(name) > XATTR_NAME_MAX || length > XATTR_SIZE_MAX ||
        start + length > r->in_length) {
        return -ERANGE;
    }
    return writer_of(r->node)->set_attribute(
        r->node, name, is_removal ? NULL : request_string(r, start), length,
        is_removal ? 0 : in->flags);
}
