/*
 * Take FUSE requests apart, and put replies together
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

/* The version whose structures are used here */
#define OUR_MINOR 33

/* How long the guest may go by what it has been told */
#define SYSTEM_SECONDS (24 * 60 * 60)
#define LIVE_NANOSECONDS 250000000

/* Kept for the reply, whatever comes before it */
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

static void begin_message(Request *r)
{
    r->message = r->out_length;
    reply_add(r, sizeof(struct fuse_out_header));
}

static void end_message(Request *r, uint64_t unique, int error)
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
    end_message(r, unique, result);
    begin_message(r);
    return true;
}

/* A negative offset spares the pages, so the kernel waits for no lock. */
void reply_invalidate(Request *r, const Node *node)
{
    struct fuse_notify_inval_inode_out *out;

    if (reply_room(r) >= REPLY_RESERVE) {
        out = reply_add(r, sizeof(*out));
        *out = (struct fuse_notify_inval_inode_out) { node->id, -1, 0 };
        end_message(r, 0, FUSE_NOTIFY_INVAL_INODE);
        begin_message(r);
    }
}

static void set_validity(const Node *node, uint64_t *seconds,
                         uint32_t *nanoseconds)
{
    bool is_settled = !node->share || node->share->is_system ||
                      (node->private && node->is_detached);

    *seconds = is_settled ? SYSTEM_SECONDS : 0;
    *nanoseconds = LIVE_NANOSECONDS;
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

    /* Otherwise a file that the host makes is seen at once. */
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

const Writer *writer_of(const Node *node)
{
    return !node->share || node->share->mode == SHARE_READ_ONLY ? NULL :
           node->share->mode == SHARE_PRIVATE ? &private_writer :
                                                &through_writer;
}

static int handle_init(Request *r)
{
    const struct fuse_init_in *in = r->in;
    struct fuse_init_out *out = reply_add(r, sizeof(*out));
    uint32_t wanted =
        FUSE_ASYNC_READ | FUSE_ATOMIC_O_TRUNC | FUSE_BIG_WRITES |
        FUSE_AUTO_INVAL_DATA | FUSE_DO_READDIRPLUS | FUSE_READDIRPLUS_AUTO |
        FUSE_MAX_PAGES | FUSE_HANDLE_KILLPRIV_V2 |
        (r->takes_host_locks ? FUSE_POSIX_LOCKS | FUSE_FLOCK_LOCKS : 0);

    /* With no limit on background requests, all are answered in order. */
    *out = (struct fuse_init_out) {
        .major = FUSE_KERNEL_VERSION, .minor = OUR_MINOR,
        .max_readahead = in->max_readahead, .flags = in->flags & wanted,
        .max_background = G_MAXUINT16, .congestion_threshold = G_MAXUINT16,
        .max_write = FILES_TRANSFER_MAX, .max_pages = FILES_TRANSFER_MAX / 4096,
        .time_gran = 1,
    };
    return 0;
}

static const struct {
    Handler *handle;
    enum { NOTHING, NODE, WRITABLE_NODE } needs;
} opcodes[] = {
    [FUSE_INIT] = { handle_init, NOTHING },
    [FUSE_INTERRUPT] = { handle_interrupt, NOTHING },
    [FUSE_FORGET] = { handle_forget, NOTHING },
    [FUSE_BATCH_FORGET] = { handle_batch_forget, NOTHING },
    [FUSE_RELEASEDIR] = { handle_releasedir, NOTHING },
    [FUSE_LOOKUP] = { handle_lookup, NODE },
    [FUSE_GETATTR] = { handle_getattr, NODE },
    [FUSE_READLINK] = { handle_readlink, NODE },
    [FUSE_STATFS] = { handle_statfs, NODE },
    [FUSE_OPEN] = { handle_open, NODE },
    [FUSE_READ] = { handle_read, NODE },
    [FUSE_LSEEK] = { handle_lseek, NODE },
    [FUSE_FLUSH] = { handle_flush, NODE },
    [FUSE_FSYNC] = { handle_fsync, NODE },
    [FUSE_FSYNCDIR] = { handle_fsync, NODE },
    [FUSE_RELEASE] = { handle_release, NODE },
    [FUSE_OPENDIR] = { handle_opendir, NODE },
    [FUSE_READDIR] = { handle_readdir, NODE },
    [FUSE_READDIRPLUS] = { handle_readdir, NODE },
    [FUSE_GETXATTR] = { handle_getxattr, NODE },
    [FUSE_LISTXATTR] = { handle_listxattr, NODE },
    [FUSE_GETLK] = { handle_getlk, WRITABLE_NODE },
    [FUSE_SETLK] = { handle_setlk, WRITABLE_NODE },
    [FUSE_SETLKW] = { handle_setlk, WRITABLE_NODE },
    [FUSE_SETATTR] = { handle_setattr, WRITABLE_NODE },
    [FUSE_SYMLINK] = { handle_symlink, WRITABLE_NODE },
    [FUSE_MKNOD] = { handle_mknod, WRITABLE_NODE },
    [FUSE_MKDIR] = { handle_mkdir, WRITABLE_NODE },
    [FUSE_CREATE] = { handle_create, WRITABLE_NODE },
    [OPCODE_TMPFILE] = { handle_create, WRITABLE_NODE },
    [FUSE_LINK] = { handle_link, WRITABLE_NODE },
    [FUSE_UNLINK] = { handle_remove, WRITABLE_NODE },
    [FUSE_RMDIR] = { handle_remove, WRITABLE_NODE },
    [FUSE_RENAME] = { handle_rename, WRITABLE_NODE },
    [FUSE_RENAME2] = { handle_rename, WRITABLE_NODE },
    [FUSE_WRITE] = { handle_write, WRITABLE_NODE },
    [FUSE_FALLOCATE] = { handle_fallocate, WRITABLE_NODE },
    [FUSE_SETXATTR] = { handle_setxattr, WRITABLE_NODE },
    [FUSE_REMOVEXATTR] = { handle_setxattr, WRITABLE_NODE },
};

static int dispatch(Request *r)
{
    uint32_t opcode = r->header->opcode;
    g_autoptr(Node) held = NULL;

    if (opcode >= G_N_ELEMENTS(opcodes) || !opcodes[opcode].handle) {
        return -ENOSYS;
    }
    if (opcodes[opcode].needs != NOTHING) {
        r->node = node_find(r->store, r->header->nodeid);
        if (!r->node) {
            return -ESTALE;
        }
        held = node_ref(r->node);
        if (opcodes[opcode].needs == WRITABLE_NODE && !writer_of(held)) {
            return -EROFS;
        }
    }
    return opcodes[opcode].handle(r);
}

void request_handle(Request *r, const char *bytes, size_t length)
{
    r->header = (const void *)bytes;
    r->in = r->header + 1;
    begin_message(r);
    if (length >= sizeof(*r->header)) {
        int result;

        r->in_length = length - sizeof(*r->header);
        result = dispatch(r);
        if (result != NO_REPLY) {
            end_message(r, r->header->unique, result);
            begin_message(r);
        }
    }
    if (r->takes_host_locks && !r->needs_flush) {
        locks_retry(r);
    }
    r->out_length = r->message;
}
