/*
 * The file server: host directories, for the guest kernel's FUSE client
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_FILES_SERVER_H
#define SUBPROT_FILES_SERVER_H

#include <glib.h>
#include <stdbool.h>
#include <sys/types.h>

#include "protocol.h"

typedef enum ShareMode {
    SHARE_READ_ONLY,
    SHARE_PRIVATE,          /* writes succeed, and never reach the host */
    SHARE_WRITE_THROUGH,
} ShareMode;

typedef struct Share {
    char *guest_path;
    char *host_path;        /* with no symbolic link in it */
    ShareMode mode;

    /* Libraries, modules or a root: owned by root, and assumed not to change */
    bool is_system;
    uid_t uid;              /* owns the files, except in system shares */
    gid_t gid;

    /*
     * For a tree that was unpacked without privileges, or else NULL: each
     * Ownership that is not root's with the host's mode, by its path from "/"
     */
    GHashTable *owners;
} Share;

typedef struct ServerConfig {
    GPtrArray *shares;          /* of Share; the index is its number */

    /* Bytes of host memory for private shares' data, and again for names */
    int64_t limit;

    /* The host works in the shares meanwhile, so the guest caches no name. */
    bool is_exact;
} ServerConfig;

typedef struct Server Server;

/*
 * Serve the mailboxes and the clock in a thread, when the eventfd @bell is
 * signalled.  On failure, errno is set.
 */
Server *server_start(const ServerConfig *config, Channel *channel, int bell);
void server_free(Server *server);

/*
 * Serve one more share, which must stay valid until it is dropped.  Returns its
 * number; none is used twice.  Dropping it frees the guest's private changes,
 * and makes each further request for its files fail.
 */
unsigned server_add_share(Server *server, Share *share);
void server_drop_share(Server *server, unsigned number);
bool server_has_open_files(Server *server, unsigned share);

/* For speed: say, at most once, which host thread runs the only vCPU. */
void server_follow(Server *server, pid_t thread);

/*
 * Whether the guest has made, changed or removed @path, or has made, renamed or
 * otherwise changed a directory above it, not counting that directory's
 * entries.  @path is relative to the private share number @share.
 */
bool server_has_changed(Server *server, unsigned share, const char *path);

/*
 * Append the guest's paths of what it has made, changed or removed in a private
 * share.  A new directory is listed without its contents.  @with_remarks marks
 * directories and removals, for people to read.
 */
void server_list_changes(Server *server, unsigned share, bool with_remarks,
                         GPtrArray *paths);

/*
 * How many of the host's files the guest has changed or removed in private
 * shares, not counting directories
 */
uint64_t server_count_overwrites(Server *server);

typedef enum LossKind {
    LOSS_REFUSED,           /* no room, or EIO; the program got the error */
    /* A writeback or a close has failed, and the program was not told. */
    LOSS_SILENT,
    LOSS_UNFLUSHED,         /* stores to a mapping may not have arrived */
    LOSS_KINDS
} LossKind;

typedef struct Loss {
    LossKind kind;
    ShareMode mode;
    int error;              /* an errno, or 0 */
    const Share *share;     /* only to compare, for it may have been dropped */
    char path[];            /* the guest's */
} Loss;

#define MAX_LOSSES 64       /* of each kind */

/*
 * The writes that have failed since the last call, as Losses.  @is_unflushed
 * says that the guest may not have written its mappings back.  Each file that
 * it has open O_RDWR in a SHARE_WRITE_THROUGH is then a LOSS_UNFLUSHED.
 */
GPtrArray *server_take_losses(Server *server, bool is_unflushed);

#endif
