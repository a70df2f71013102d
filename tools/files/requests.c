/*
 * Pass each FUSE request to its handler
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

/* The version whose structures are used here */
#define OUR_MINOR 33

static int handle_init(Request *r)
{
    const struct fuse_init_in *in = r->in;
    struct fuse_init_out *out = reply_add(r, sizeof(*out));
    uint32_t wanted =
        FUSE_ASYNC_READ | FUSE_ATOMIC_O_TRUNC | FUSE_BIG_WRITES |
        FUSE_AUTO_INVAL_DATA | FUSE_DO_READDIRPLUS | FUSE_READDIRPLUS_AUTO |
        FUSE_MAX_PAGES | FUSE_HANDLE_KILLPRIV_V2 |
        (r->takes_host_locks ? FUSE_POSIX_LOCKS | FUSE_FLOCK_LOCKS : 0);

    /* Do not limit background requests, so that all are answered in order. */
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
    reply_begin(r);
    if (length >= sizeof(*r->header)) {
        int result;

        r->in_length = length - sizeof(*r->header);
        result = dispatch(r);
        if (result != NO_REPLY) {
            reply_end(r, r->header->unique, result);
            reply_begin(r);
        }
    }
    if (r->takes_host_locks && !r->needs_flush) {
        locks_retry(r);
    }
    r->out_length = r->message;
}
