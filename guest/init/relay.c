/*
 * Carry FUSE requests to the runner's file server, and its replies back
 *
 * This runs in threads of init, which nothing in the guest can kill.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "init.h"

/* Most answers come within 100 us; this is a few times that. */
#define SPINS 100000
#define NAP_MICROSECONDS 200
#define LOCK_RETRY_MILLISECONDS 5
#define STACK_SIZE (256 << 10)

typedef struct Relay {
    int device;
    Mailbox *mailbox;

    /* The kernel pins the pages of a transfer, and cannot pin a device's. */
    char buffer[sizeof(((Mailbox *)NULL)->data)];
} Relay;

static void ask(Mailbox *mailbox, const char *request, size_t length)
{
    memcpy(mailbox->data, request, length);
    mailbox->length = length;
    __atomic_store_n(&mailbox->is_asking, true, __ATOMIC_RELEASE);
    channel_ring_for_files();
    for (unsigned long spins = 0;
         __atomic_load_n(&mailbox->is_asking, __ATOMIC_RELAXED); spins++) {
        if (spins > SPINS) {
            usleep(NAP_MICROSECONDS);
        }
    }
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
}

static void pass_replies(Relay *relay)
{
    const Mailbox *mailbox = relay->mailbox;
    struct fuse_out_header header;

    for (size_t at = 0; at < mailbox->length;
         at += FUSE_DIRENT_ALIGN(header.len)) {
        memcpy(&header, mailbox->data + at, sizeof(header));
        memcpy(relay->buffer, mailbox->data + at, header.len);

        /* ENOENT: whoever asked has gone. */
        if (write(relay->device, relay->buffer, header.len) < 0 &&
            errno != ENOENT) {
            perror("subprot-run: a reply of the file server");
        }
    }
}

static void *relay_requests(void *opaque)
{
    Relay *relay = opaque;
    struct pollfd device = { relay->device, POLLIN, 0 };

    /* Whoever needs a file is waiting for this thread. */
    pthread_setschedparam(pthread_self(), SCHED_FIFO,
                          &(struct sched_param) { .sched_priority = 99 });
    for (;;) {
        ssize_t length = 0;

        if (!relay->mailbox->has_waiters ||
            poll(&device, 1, LOCK_RETRY_MILLISECONDS) > 0) {
            length = read(relay->device, relay->buffer, sizeof(relay->buffer));
        }
        if (length >= 0) {
            ask(relay->mailbox, relay->buffer, length);
            pass_replies(relay);
        } else if (errno == ENODEV || errno == ECONNABORTED) {
            return NULL;
        }
    }
}

void relay_start(int device, Mailbox *mailbox)
{
    Relay *relay = malloc(sizeof(*relay));
    pthread_attr_t attributes;
    pthread_t thread;

    if (!relay) {
        die("malloc");
    }
    relay->device = device;
    relay->mailbox = mailbox;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    errno = pthread_create(&thread, &attributes, relay_requests, relay);
    if (errno) {
        die("starting a thread");
    }
}
