/*
 * Carry FUSE requests to the runner's file server, and its replies back
 *
 * This runs in threads of init, which nothing in the guest can kill.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "init.h"

#define LOCK_RETRY_MILLISECONDS 5

/* A request that waits for a flush.  Its reply fits in its place. */
typedef struct Postponed {
    size_t length;
    char bytes[248];
} Postponed;

struct Relay {
    int device;
    int root;                   /* of the mount */
    int postponed[2];           /* a pipe of Postponed */
    pthread_mutex_t lock;       /* over @mailbox */
    Mailbox *mailbox;

    /*
     * Requests pass through this buffer: read() and write() on /dev/fuse pin
     * their pages, which fails on the ivshmem device's memory.
     */
    char buffer[sizeof(((Mailbox *)NULL)->data)];
};

static void pass_replies(const Relay *relay, char *buffer)
{
    const Mailbox *mailbox = relay->mailbox;
    struct fuse_out_header header;

    for (size_t at = 0; at < mailbox->length;
         at += FUSE_DIRENT_ALIGN(header.len)) {
        memcpy(&header, mailbox->data + at, sizeof(header));
        memcpy(buffer, mailbox->data + at, header.len);

        /* ENOENT means that the request was aborted, which is no error. */
        if (write(relay->device, buffer, header.len) < 0 && errno != ENOENT) {
            perror("subprot-run: a reply of the file server");
        }
    }
}

/* False, with @buffer unchanged, if the server wants a flush first. */
static bool carry(Relay *relay, char *buffer, size_t length, bool is_flushed)
{
    Mailbox *mailbox = relay->mailbox;
    bool is_answered;

    pthread_mutex_lock(&relay->lock);
    memcpy(mailbox->data, buffer, length);
    mailbox->length = length;
    mailbox->is_flushed = is_flushed;
    channel_ask_server(&mailbox->is_asking);
    is_answered = !mailbox->needs_flush;
    pass_replies(relay, buffer);
    pthread_mutex_unlock(&relay->lock);
    return is_answered;
}

/*
 * Requests are answered in order, so once the statfs returns, all earlier
 * writes have reached the server.
 */
int relay_flush(const Relay *relay)
{
    struct statfs ignored;

    syncfs(relay->root);
    return fstatfs(relay->root, &ignored) ? errno : 0;
}

/*
 * Flush in a second thread: a flush makes FUSE requests, which the first thread
 * must be free to carry.
 */
static void *relay_postponed(void *opaque)
{
    Relay *relay = opaque;
    Postponed request;

    while (read(relay->postponed[0], &request, sizeof(request)) > 0) {
        relay_flush(relay);
        carry(relay, request.bytes, request.length, true);
    }
    return NULL;
}

static bool postpone(const Relay *relay, size_t length)
{
    Postponed request = { .length = length };

    if (length > sizeof(request.bytes)) {
        return false;
    }
    memcpy(request.bytes, relay->buffer, length);
    return write(relay->postponed[1], &request, sizeof(request)) > 0;
}

static void *relay_requests(void *opaque)
{
    Relay *relay = opaque;
    struct pollfd device = { relay->device, POLLIN, 0 };

    for (;;) {
        ssize_t length = 0;

        if (!relay->mailbox->has_waiters ||
            poll(&device, 1, LOCK_RETRY_MILLISECONDS) > 0) {
            length = read(relay->device, relay->buffer, sizeof(relay->buffer));
        }
        if (length < 0) {
            if (errno == ENODEV || errno == ECONNABORTED) {
                return NULL;
            }
        } else if (!carry(relay, relay->buffer, length, false) &&
                   !postpone(relay, length)) {
            carry(relay, relay->buffer, length, true);
        }
    }
}

Relay *relay_start(int device, Mailbox *mailbox, const char *path)
{
    Relay *relay = malloc(sizeof(*relay));

    if (!relay || pipe2(relay->postponed, O_CLOEXEC)) {
        die(path);
    }
    fcntl(relay->postponed[1], F_SETFL, O_NONBLOCK);
    pthread_mutex_init(&relay->lock, NULL);
    relay->device = device;
    relay->mailbox = mailbox;
    thread_start(relay_requests, relay);
    relay->root = open(path, O_RDONLY | O_CLOEXEC);
    if (relay->root < 0) {
        die(path);
    }
    thread_start(relay_postponed, relay);
    return relay;
}
