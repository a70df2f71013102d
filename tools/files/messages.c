/*
 * Take FUSE requests apart, and put replies together
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

/* How long the guest may cache entries and attributes */
#define SYSTEM_SECONDS (24 * 60 * 60)
#define LIVE_NANOSECONDS 250000000

/* Room that is kept for the reply, however many messages come before it */
#define REPLY_RESERVE 1024

size_t reply_room(const Request *r)
{
    return MIN(r->out_size - r->out_length, FILES_TRANSFER_MAX);
}

void *reply_add(Request *r, size_t length)
{
    g_assert(length <= r->out_size - r->out_length);
    r->out_length += length;
    return memset(r->out + r->out_length - length, 0, length);
}

void reply_begin(Request *r)
{
    r->message = r->out_length;
    reply_add(r, sizeof(struct fuse_out_header));
}

void reply_end(Request *r, uint64_t unique, int error)
{
    struct fuse_out_header *header = (void *)(r->out + r->message);

    if (error < 0) {
        r->out_length = r->message + sizeof(*header);
    }
    *header = (struct fuse_out_header) { r->out_length - r->message, error,
                                         unique };
    reply_add(r, -r->out_length % sizeof(uint64_t));
}

bool reply_late(Request *r, uint64_t unique, int result)
{
    if (reply_room(r) < REPLY_RESERVE) {
        return false;
    }
    reply_end(r, unique, result);
    reply_begin(r);
    return true;
}

/* A negative offset invalidates only attributes, so no page gets locked. */
void reply_invalidate(Request *r, const Node *node)
{
    struct fuse_notify_inval_inode_out *out;

    if (reply_room(r) >= REPLY_RESERVE) {
        out = reply_add(r, sizeof(*out));
        *out = (struct fuse_notify_inval_inode_out) { node->id, -1, 0 };
        reply_end(r, 0, FUSE_NOTIFY_INVAL_INODE);
        reply_begin(r);
    }
}

static void set_validity(const Node *node, uint64_t *seconds,
                         uint32_t *nanoseconds)
{
    bool is_settled = !node->share || node->share->is_system ||
                      (node->private && node->is_detached);

    *seconds = is_settled ? SYSTEM_SECONDS : 0;
    *nanoseconds = node->store->config.is_exact ? 0 : LIVE_NANOSECONDS;
}

static struct fuse_attr tell_attributes(Node *node)
{
    const struct stat *st = &node->st;

    node->told_size = st->st_size;
    return (struct fuse_attr) {
        .ino = st->st_ino, .size = st->st_size, .blocks = st->st_blocks,
        .atime = st->st_atime, .atimensec = st->st_atim.tv_nsec,
        .mtime = st->st_mtime, .mtimensec = st->st_mtim.tv_nsec,
        .ctime = st->st_ctime, .ctimensec = st->st_ctim.tv_nsec,
        .mode = st->st_mode, .nlink = st->st_nlink,
        .uid = st->st_uid, .gid = st->st_gid, .rdev = st->st_rdev,
    };
}

void reply_entry(Node *node, struct fuse_entry_out *out)
{
    node->lookups++;
    out->nodeid = node->id;
    out->attr = tell_attributes(node);
    set_validity(node, &out->entry_valid, &out->entry_valid_nsec);
    set_validity(node, &out->attr_valid, &out->attr_valid_nsec);
}

void reply_absence(Request *r)
{
    struct fuse_entry_out *out = reply_add(r, sizeof(*out));

    /* Cache absence only in system shares: new host files must show at once. */
    if (r->node->share && r->node->share->is_system) {
        out->entry_valid = SYSTEM_SECONDS;
    }
}

void reply_attributes(Request *r, Node *node)
{
    struct fuse_attr_out *out = reply_add(r, sizeof(*out));

    out->attr = tell_attributes(node);
    set_validity(node, &out->attr_valid, &out->attr_valid_nsec);
}

const char *request_string(const Request *r, size_t offset)
{
    return (const char *)r->in + MIN(offset, r->in_length);
}

int request_name(const Request *r, size_t offset, const char **name)
{
    *name = request_string(r, offset);
    if (!**name || strchr(*name, '/') || !strcmp(*name, ".") ||
        !strcmp(*name, "..")) {
        return -EINVAL;
    }
    return strlen(*name) > NAME_MAX ? -ENAMETOOLONG : 0;
}
