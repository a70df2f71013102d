/*
 * Locks on files that are written through
 *
 * The locks are taken on the host, so that they hold between guests that run
 * side by side.  Each lock owner in the guest gets its own open file
 * description for them.  The server never blocks: a request that must wait is
 * retried after every other request, and the guest polls while any is waiting.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>

#include "files.h"

#define MAX_WAITERS 4096

/* As far as Linux looks for a deadlock */
#define MAX_CHAIN 10

typedef struct Waiter {
    uint64_t unique;
    Node *node;
    struct fuse_lk_in in;
} Waiter;

static Owner *find_owner(const Node *node, uint64_t id)
{
    for (GSList *item = node->lock_owners; item; item = item->next) {
        if (((Owner *)item->data)->id == id) {
            return item->data;
        }
    }
    return NULL;
}

static int get_owner(Node *node, const struct fuse_lk_in *in, Owner **owner)
{
    int fd;

    *owner = find_owner(node, in->owner);
    if (*owner) {
        return 0;
    }
    if (!node->opens || node->share->mode != SHARE_WRITE_THROUGH) {
        return -EBADF;
    }

    /*
     * Prefer O_RDWR for record locks: this descriptor may later need to take
     * both read and write locks.
     */
    fd = in->lk_flags & FUSE_LK_FLOCK ? -1 : host_reopen(node, O_RDWR);
    fd = fd < 0 ? host_reopen(node, node->fd_access) : fd;
    if (fd < 0) {
        return -ENOLCK;
    }
    *owner = g_new(Owner, 1);
    **owner = (Owner) { in->owner, in->fh, 0, fd };
    node->lock_owners = g_slist_prepend(node->lock_owners, *owner);
    return 0;
}

/* Any close ends a process's record locks on the file. */
int handle_flush(Request *r)
{
    const struct fuse_flush_in *in = r->in;
    Owner *owner = find_owner(r->node, in->lock_owner);

    if (owner) {
        host_drop_owner(r->node, owner);
    }

    /* ENOSYS tells the kernel to send no more FUSE_FLUSH on this mount. */
    return r->takes_host_locks ? 0 : -ENOSYS;
}

static struct flock range_of(const struct fuse_file_lock *lock)
{
    return (struct flock) {
        .l_type = lock->type, .l_start = lock->start,
        .l_len = lock->end >= G_MAXINT64 ? 0 : lock->end - lock->start + 1,
    };
}

/* Whether @owner holds @lock.  F_OFD_GETLK names no owner, so read fdinfo. */
static bool holds(const Owner *owner, const struct flock *lock)
{
    g_autofree char *path = g_strdup_printf("/proc/self/fdinfo/%d", owner->fd);
    g_autofree char *pattern = g_strdup_printf(
        "OFDLCK .* %s .* %" PRId64 " \\w+$",
        lock->l_type == F_WRLCK ? "WRITE" : "READ", (int64_t)lock->l_start);
    g_autofree char *text = NULL;

    return g_file_get_contents(path, &text, NULL, NULL) &&
           g_regex_match_simple(pattern, text, G_REGEX_MULTILINE, 0);
}

/* Find the lock that is in the way, and its owner if that is in the guest. */
static int find_conflict(Node *node, const struct fuse_lk_in *in,
                         struct flock *lock, const Owner **holder)
{
    const Owner *owner = find_owner(node, in->owner);

    *lock = range_of(&in->lk);
    *holder = NULL;
    if (fcntl(owner ? owner->fd : node->fd, F_OFD_GETLK, lock)) {
        return -errno;
    }
    for (GSList *item = node->lock_owners;
         item && lock->l_type != F_UNLCK && !*holder; item = item->next) {
        if (item->data != owner && holds(item->data, lock)) {
            *holder = item->data;
        }
    }
    return 0;
}

int handle_getlk(Request *r)
{
    struct fuse_lk_out *out = reply_add(r, sizeof(*out));
    const Owner *holder;
    struct flock lock;
    int result = find_conflict(r->node, r->in, &lock, &holder);

    out->lk = (struct fuse_file_lock) {
        lock.l_start,
        lock.l_len ? (uint64_t)lock.l_start + lock.l_len - 1 : G_MAXINT64,
        lock.l_type, holder ? holder->pid : 0,
    };
    return result;
}

static int try_lock(Request *r, Node *node, const struct fuse_lk_in *in)
{
    struct flock lock = range_of(&in->lk);
    Owner *owner;
    int result = get_owner(node, in, &owner);

    if (result) {
        return result;
    }
    if (in->lk_flags & FUSE_LK_FLOCK) {
        result = checked(flock(owner->fd, LOCK_NB |
                               (lock.l_type == F_UNLCK ? LOCK_UN :
                                lock.l_type == F_WRLCK ? LOCK_EX : LOCK_SH)));
    } else {
        result = checked(fcntl(owner->fd, F_OFD_SETLK, &lock));
    }
    if (!result && lock.l_type != F_UNLCK) {
        /* The lock's last holder may have changed the file. */
        owner->pid = in->lk.pid;
        reply_invalidate(r, node);
    }
    return result;
}

static const Waiter *find_waiter(const Store *store, uint64_t owner)
{
    for (GList *item = store->waiters.head; item; item = item->next) {
        if (((Waiter *)item->data)->in.owner == owner) {
            return item->data;
        }
    }
    return NULL;
}

static bool would_deadlock(const Store *store, const Waiter *first)
{
    const Waiter *waiter = first;
    const Owner *holder;
    struct flock lock;

    for (int i = 0; waiter && i < MAX_CHAIN; i++) {
        if ((waiter->in.lk_flags & FUSE_LK_FLOCK) ||
            find_conflict(waiter->node, &waiter->in, &lock, &holder) ||
            !holder) {
            break;
        }
        if (holder->id == first->in.owner) {
            return true;
        }
        waiter = find_waiter(store, holder->id);
    }
    return false;
}

int handle_setlk(Request *r)
{
    const struct fuse_lk_in *in = r->in;
    Waiter waiter = { r->header->unique, r->node, *in };
    int result = try_lock(r, r->node, in);

    if (result != -EAGAIN || r->header->opcode != FUSE_SETLKW) {
        return result;
    }
    if (would_deadlock(r->store, &waiter)) {
        return -EDEADLK;
    }
    if (r->store->waiters.length == MAX_WAITERS) {
        return -ENOLCK;
    }
    node_ref(r->node);
    g_queue_push_tail(&r->store->waiters, g_memdup2(&waiter, sizeof(waiter)));
    return NO_REPLY;
}

static void answer_waiter(Request *r, GList *item, int result)
{
    Waiter *waiter = item->data;

    if (reply_late(r, waiter->unique, result)) {
        g_queue_delete_link(&r->store->waiters, item);
        node_unref(waiter->node);
        g_free(waiter);
    }
}

void locks_retry(Request *r)
{
    for (GList *item = r->store->waiters.head, *next; item; item = next) {
        Waiter *waiter = item->data;
        int result = try_lock(r, waiter->node, &waiter->in);

        next = item->next;
        if (result != -EAGAIN) {
            answer_waiter(r, item, result);
        }
    }
}

int handle_interrupt(Request *r)
{
    const struct fuse_interrupt_in *in = r->in;

    for (GList *item = r->store->waiters.head; r->takes_host_locks && item;
         item = item->next) {
        if (((Waiter *)item->data)->unique == in->unique) {
            answer_waiter(r, item, -EINTR);
            break;
        }
    }
    return NO_REPLY;
}

void locks_drop_waiters(Store *store, const Share *share)
{
    for (GList *item = store->waiters.head, *next; item; item = next) {
        next = item->next;
        if (((Waiter *)item->data)->node->share == share) {
            g_free(item->data);
            g_queue_delete_link(&store->waiters, item);
        }
    }
}
