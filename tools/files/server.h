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
} Share;

typedef struct ServerConfig {
    GPtrArray *shares;          /* of Share; the index is its number */
    uid_t uid;                  /* the owner of the other shares' files */
    gid_t gid;

    /* Bytes of host memory for private data; names get as much again. */
    int64_t limit;
} ServerConfig;

typedef struct Server Server;

/* Serve the mailboxes and the clock in a thread, when a byte comes on @bell. */
Server *server_start(const ServerConfig *config, Channel *channel, int bell);
void server_free(Server *server);

/* Whether the guest has its own version of @path, relative to that share */
bool server_has_changed(Server *server, unsigned share, const char *path);

/*
 * Append the guest's paths of what it has made, changed or removed in a private
 * share.  A new directory is listed without its contents.  @with_remarks marks
 * directories and removals, for people to read.
 */
void server_list_changes(Server *server, unsigned share, bool with_remarks,
                         GPtrArray *paths);

/* How many of the host's files the guest has changed in private shares */
uint64_t server_count_overwrites(Server *server);

typedef enum LossKind {
    LOSS_REFUSED,           /* there was no room, and the program was told */
    LOSS_SILENT,            /* a mapping could not be written back */
    LOSS_UNFLUSHED,         /* stores to a mapping may not have arrived */
    LOSS_KINDS
} LossKind;

typedef struct Loss {
    LossKind kind;
    ShareMode mode;
    int error;              /* an errno, or 0 */
    char path[];            /* the guest's */
} Loss;

#define MAX_LOSSES 64       /* of each kind */

/*
 * The writes that have failed since the last call, as Losses.  If the guest
 * @is_unflushed, also the files that it may have had mapped for writing.
 */
GPtrArray *server_take_losses(Server *server, bool is_unflushed);

#endif
