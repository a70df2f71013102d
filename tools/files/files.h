/*
 * The inside of the file server
 *
 * Nothing that the guest sends is trusted.  It names files by node and by one
 * component at a time.  The server reaches each from the root of its share
 * without following a link, and opens only regular files and directories. Links
 * are the guest kernel's to follow, among the guest's own files.
 *
 * Functions that return int give minus an errno when they fail.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_FILES_H
#define SUBPROT_FILES_H

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "server.h"

/* How much more host memory the guest may make the server use */
typedef struct Budget {
    int64_t room;
} Budget;

/* Take @bytes if they fit.  A negative amount gives memory back. */
static inline bool budget_take(Budget *budget, int64_t bytes)
{
    bool fits = bytes <= 0 || bytes <= budget->room;

    budget->room -= fits ? bytes : 0;
    return fits;
}

typedef struct Node Node;
typedef struct Contents Contents;

#define NODE_COST (sizeof(Node) + sizeof(Private) + 512)
#define ENTRY_COST (NAME_MAX + 64)

static inline int64_t attribute_cost(GBytes *value)
{
    return value ? ENTRY_COST + g_bytes_get_size(value) : 0;
}

typedef struct Store {
    ServerConfig config;
    GHashTable *by_id, *by_inode;
    GPtrArray *roots;           /* Nodes by share; each NULL until looked up */
    GHashTable *listings;       /* by handle */
    uint32_t retrying[64];      /* threads whose open has got ESTALE */
    unsigned retries;
    GQueue waiters;             /* lock requests that are blocked */
    uint64_t last_id;           /* of nodes and of handles */
    Budget data, names;
    int descriptor_limit;
    int anchors;                /* how many nodes have an anchor */
    GPtrArray *losses;          /* of Loss, since the runner last took them */
    uint32_t loss_round;        /* 1 + the number of losses_take() calls */
    uint64_t overwrites;        /* see server_count_overwrites() */
} Store;

/* The guest's changes to a node of a SHARE_PRIVATE, which stay in memory */
typedef struct Private {
    /* A directory's Nodes by name, each referenced.  A NULL is a whiteout. */
    GHashTable *entries;
    Contents *contents;         /* NULL while the host's file has the data */
    char *target;               /* of a link that the guest has made */
    GHashTable *attributes;     /* xattrs, as GBytes; NULL to use the host's */
    ino_t parent_number;        /* of the directory that it is in, or 0 */
    bool is_changed;            /* this node, not just one below it */
} Private;

struct Node {
    Store *store;
    const Share *share;         /* NULL for the directory of all shares */
    uint64_t id;
    uint64_t lookups;           /* the guest's references */
    uint64_t references;        /* the server's */
    uint64_t opens;
    uint64_t mappable_opens;    /* O_RDWR opens, which may be mapped */
    uint32_t loss_rounds[LOSS_KINDS];   /* loss_round at its last Loss */

    /* The node's place on the host.  A share's root has only @fd. */
    Node *parent;
    char *name;
    dev_t device;
    ino_t inode;
    int fd;                     /* while it is open, or -1 */
    int fd_access;
    int anchor;                 /* O_PATH, once the name is removed; or -1 */
    bool is_detached;           /* removed, or never on the host */
    bool has_own_mode;          /* from Share.owners, and not from the host */

    struct stat st;
    struct stat cached;         /* @st as of the guest's last open */
    off_t told_size;            /* the size that the guest last got */
    Private *private;
    GSList *lock_owners;        /* of Owner */
};

/* A lock owner in the guest, and the host descriptor that holds its locks */
typedef struct Owner {
    uint64_t id, handle;
    uint32_t pid;
    int fd;
} Owner;

/* node.c */

void store_init(Store *store, const ServerConfig *config);
void store_clear(Store *store);
void store_drop_share(Store *store, unsigned number);

/* NULL if the guest has no such node */
Node *node_find(Store *store, uint64_t id);

/* Return a referenced node with no host file yet; NULL if over budget. */
Node *node_new(Store *store, const Share *share, const struct stat *st);
Node *node_ref(Node *node);
void node_unref(Node *node);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Node, node_unref)
void node_forget(Node *node, uint64_t lookups);

/* Bind @node to the host's inode @st, so that lookups of it return @node. */
void node_take_inode(Node *node, const struct stat *st);

/* Unbind @node, so that later lookups of its inode make a new node. */
void node_disown_inode(Node *node);

/* Find @name in the private entries or on the host, and take a reference. */
int node_lookup(Node *directory, const char *name, Node **found);

/* Bring node->st up to date. */
int node_refresh(Node *node);

/* host.c */

/* An inode number that is unique among the host's file systems */
uint64_t host_inode_number(dev_t device, ino_t inode);

/* Open the host's file with O_PATH; -ESTALE if it has gone or been replaced. */
int host_locate(Node *node);

/* A new descriptor for a regular file or a directory */
int host_reopen(Node *node, int flags);

/*
 * Open node->fd, or reopen it to allow @access (O_RDONLY and so on) too.
 * host_release() closes it, unless the guest has the file open.
 */
int host_open(Node *node, int access);
void host_release(Node *node);

/*
 * Keep a descriptor for a node whose name is about to be removed.  The guest
 * may still use the file, through a descriptor, as a working directory or by
 * another link.
 */
void host_anchor(Node *node);
void host_drop_anchor(Node *node);

/* Drop @owner and its locks; or each owner of @handle, or all if that is 0. */
void host_drop_owner(Node *node, Owner *owner);
void host_drop_owners(Node *node, uint64_t handle);

/* Whether @fd is on the host's procfs or sysfs, which must look empty */
bool host_is_hidden(int fd);

/* listing.c */

typedef struct Entry {
    char *name;
    uint64_t number;
    unsigned type;              /* DT_* */
} Entry;

/* Free *@listing, which may be NULL, and set it to @directory's Entries. */
int listing_read(Node *directory, GArray **listing);
void listing_free(Store *store, GArray *listing);

/* contents.c: the bytes of a sparse file, in memory */

Contents *contents_new(Budget *budget);
void contents_free(Contents *contents);
void contents_read(const Contents *contents, char *data, size_t length,
                   off_t offset);

/* Returns the bytes written: fewer than @length if the budget runs out. */
size_t contents_write(Contents *contents, const char *data, size_t length,
                      off_t offset);
void contents_erase(Contents *contents, off_t start, off_t end);

/* Like SEEK_DATA if @to_data, or else SEEK_HOLE; returns at most @end. */
off_t contents_seek(const Contents *contents, off_t start, off_t end,
                    bool to_data);
blkcnt_t contents_sectors(const Contents *contents);

/* private.c and through.c: the two ways to change a share */

typedef struct Making {
    mode_t mode;
    dev_t device;
    uid_t uid;
    gid_t gid;
    const char *target;         /* of a symbolic link */
} Making;

typedef struct Writer {
    /*
     * Make a file of any type; with no @name, an unnamed one, like O_TMPFILE.
     * This may leave a regular file's fd open, so call host_release() after it.
     */
    int (*make)(Node *directory, const char *name, const Making *making,
                Node **made);
    int (*link)(Node *directory, const char *name, Node *node);
    int (*remove)(Node *directory, const char *name, bool is_directory);
    int (*rename)(Node *from, const char *name, Node *to, const char *new_name,
                  unsigned flags);

    /* Set attributes, except for the owner, which is kept only in the node. */
    int (*change)(Node *node, const struct fuse_setattr_in *change);
    ssize_t (*write)(Node *node, const char *data, size_t length, off_t offset,
                     bool append);
    int (*allocate)(Node *node, int mode, off_t offset, off_t length);

    /* Set an xattr, or remove it if @value is NULL. */
    int (*set_attribute)(Node *node, const char *name, const char *value,
                         size_t length, int flags);
} Writer;

extern const Writer private_writer, through_writer;

/*
 * changes.c: server_has_changed() and server_list_changes(), for the share
 * whose root is @root.  That is NULL if the guest has never looked it up.
 */

bool changes_include(const Node *root, const char *path);
void changes_list(const Node *root, bool with_remarks, GPtrArray *paths);

/* A path of the guest's for @node, in any share; NULL if it has none. */
char *changes_find_path(const Node *node);

/* losses.c */

/*
 * Record a failed write to @node, or to its entry @name if that is set.  A
 * LOSS_REFUSED is recorded only for lack of room, or EIO.
 */
void loss_add(Node *node, const char *name, LossKind kind, int error);

/* As server_take_losses() */
GPtrArray *losses_take(Store *store, bool is_unflushed);

/* Requests and replies */

/* FUSE_TMPFILE, which older systems' headers lack */
#define OPCODE_TMPFILE 51

/* More than the largest header and structure of a request */
#define TRAILING_ZEROS 512

typedef struct Request {
    Store *store;
    bool takes_host_locks;
    const struct fuse_in_header *header;
    const void *in;             /* followed by TRAILING_ZEROS */
    size_t in_length;
    Node *node;

    /* Messages for the kernel, the last of which is the reply */
    char *out;
    size_t out_length, out_size;
    size_t message;             /* the last message's offset in @out */

    bool is_flushed, needs_flush;       /* as in Mailbox */
} Request;

/* A handler's result if no reply is due, or none yet */
#define NO_REPLY 1

typedef int Handler(Request *r);

/* requests.c */

/* Answer one request, and retry blocked locks.  A @length of 0 only retries. */
void request_handle(Request *r, const char *bytes, size_t length);

/* messages.c */

/* Start a message for the kernel; finish it by filling in its header. */
void reply_begin(Request *r);
void reply_end(Request *r, uint64_t unique, int error);

/* Append zeroed bytes to the reply. */
void *reply_add(Request *r, size_t length);
size_t reply_room(const Request *r);

/*
 * Make the kernel ask again for @node's size and times.  Call it before adding
 * anything to the reply.
 */
void reply_invalidate(Request *r, const Node *node);

/*
 * Answer the earlier request @unique; false if there is no room.  Call it
 * before adding anything to the current reply.
 */
bool reply_late(Request *r, uint64_t unique, int result);

/* Fill in @out, and count it as one more lookup of @node by the guest. */
void reply_entry(Node *node, struct fuse_entry_out *out);
void reply_absence(Request *r);
void reply_attributes(Request *r, Node *node);

/*
 * The string at @offset of the input.  request_name() fails unless that is one
 * path component, other than "." and "..".
 */
const char *request_string(const Request *r, size_t offset);
int request_name(const Request *r, size_t offset, const char **name);

/* names.c */

Handler handle_lookup, handle_forget, handle_batch_forget, handle_readlink,
        handle_symlink, handle_mknod, handle_mkdir, handle_create, handle_link,
        handle_remove, handle_rename, handle_opendir, handle_readdir,
        handle_releasedir;

/* data.c */

/* NULL if @node is read-only */
const Writer *writer_of(const Node *node);

Handler handle_open, handle_release, handle_read, handle_write, handle_fsync,
        handle_fallocate, handle_lseek, handle_getattr, handle_setattr,
        handle_statfs, handle_getxattr, handle_listxattr, handle_setxattr;

/* Open with the guest's @flags.  This holds a reference until FUSE_RELEASE. */
int open_node(Node *node, unsigned flags);
void reply_open(Request *r, Node *node, bool keep_cache);

/* follow.c */

typedef struct Follower {
    int stat;               /* the vCPU thread's file in /proc, or -1 */
    int processor;
    gint64 last_look;
} Follower;

/* Call this in the server's thread, before it waits for the next request. */
void follow_vcpu(Follower *follower);

/* locks.c */

Handler handle_getlk, handle_setlk, handle_flush, handle_interrupt;

/* Try the blocked lock requests again, and answer those that are done. */
void locks_retry(Request *r);
void locks_drop_waiters(Store *store, const Share *share);

#endif
