/*
 * The file server's thread
 *
 * The server has its own thread, so that files are served whatever the rest of
 * the runner is waiting for.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>

#include "files.h"

#define MAILBOX_SIZE sizeof(((Mailbox *)NULL)->data)

struct Server {
    Channel *channel;
    int bell;
    int stop;               /* an eventfd; the bell may outlive the server */
    GThread *thread;
    Follower follower;
    GMutex lock;            /* over @store */
    Store store;

    /* Private copies of the mailbox, which the guest can change at any time */
    uint64_t in[(MAILBOX_SIZE + TRAILING_ZEROS) / sizeof(uint64_t)];
    uint64_t out[MAILBOX_SIZE / sizeof(uint64_t)];
};

static void serve(Server *server, int mount)
{
    Mailbox *mailbox = &server->channel->files[mount];
    size_t length = __atomic_load_n(&mailbox->length, __ATOMIC_RELAXED);
    Request request = {
        &server->store, mount == FILES_WRITE_THROUGH,
        .out = (char *)server->out, .out_size = sizeof(server->out),
        .is_flushed = mailbox->is_flushed,
    };

    length = MIN(length, MAILBOX_SIZE);
    memcpy(server->in, mailbox->data, length);
    memset((char *)server->in + length, 0, TRAILING_ZEROS);

    g_mutex_lock(&server->lock);
    request_handle(&request, (const char *)server->in, length);
    mailbox->has_waiters = request.takes_host_locks &&
                           server->store.waiters.length;
    g_mutex_unlock(&server->lock);

    memcpy(mailbox->data, server->out, request.out_length);
    mailbox->length = request.out_length;
    mailbox->needs_flush = request.needs_flush;
    __atomic_store_n(&mailbox->is_asking, false, __ATOMIC_RELEASE);
}

/* False once the server is to stop */
static bool wait_for_bell(const Server *server)
{
    struct pollfd fds[] = {
        { server->bell, POLLIN }, { server->stop, POLLIN },
    };
    eventfd_t rings;

    while (poll(fds, G_N_ELEMENTS(fds), -1) < 0) {
        continue;
    }
    eventfd_read(server->bell, &rings);
    return !fds[1].revents;
}

static gpointer serve_mailboxes(gpointer opaque)
{
    Server *server = opaque;
    Clock *clock = &server->channel->clock;

    while (wait_for_bell(server)) {
        if (__atomic_load_n(&clock->is_asking, __ATOMIC_ACQUIRE)) {
            clock->microseconds = g_get_real_time();
            __atomic_store_n(&clock->is_asking, false, __ATOMIC_RELEASE);
        }
        for (int i = 0; i < FILES_MOUNTS; i++) {
            if (__atomic_load_n(&server->channel->files[i].is_asking,
                                __ATOMIC_ACQUIRE)) {
                serve(server, i);
            }
        }
        follow_vcpu(&server->follower);
    }
    return NULL;
}

Server *server_start(const ServerConfig *config, Channel *channel, int bell)
{
    int stop = eventfd(0, EFD_CLOEXEC);
    sigset_t all, old;
    Server *server;

    if (stop < 0) {
        return NULL;
    }
    server = g_new0(Server, 1);
    server->stop = stop;
    server->follower = (Follower) { -1, -1 };
    server->channel = channel;
    server->bell = bell;
    store_init(&server->store, config);

    /* Signals are for the main thread. */
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &old);
    server->thread = g_thread_new("files", serve_mailboxes, server);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    return server;
}

void server_free(Server *server)
{
    eventfd_write(server->stop, 1);
    g_thread_join(server->thread);
    close(server->stop);
    close_descriptor(&server->follower.stat);
    store_clear(&server->store);
    g_free(server);
}

unsigned server_add_share(Server *server, Share *share)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    g_ptr_array_add(server->store.config.shares, share);
    g_ptr_array_add(server->store.roots, NULL);
    return server->store.roots->len - 1;
}

void server_drop_share(Server *server, unsigned number)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    locks_drop_waiters(&server->store,
                       server->store.config.shares->pdata[number]);
    store_drop_share(&server->store, number);
}

static gboolean is_open_in(gpointer id, gpointer value, gpointer share)
{
    const Node *node = value;

    return node->share == share && node->opens;
}

bool server_has_open_files(Server *server, unsigned share)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    return g_hash_table_find(server->store.by_id, is_open_in,
                             server->store.config.shares->pdata[share]);
}

void server_follow(Server *server, pid_t thread)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/task/%d/stat", thread,
                                            thread);

    g_atomic_int_set(&server->follower.stat, open(path, O_RDONLY | O_CLOEXEC));
}

bool server_has_changed(Server *server, unsigned share, const char *path)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    return changes_include(server->store.roots->pdata[share], path);
}

void server_list_changes(Server *server, unsigned share, bool with_remarks,
                         GPtrArray *paths)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    changes_list(server->store.roots->pdata[share], with_remarks, paths);
}

uint64_t server_count_overwrites(Server *server)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    return server->store.overwrites;
}

GPtrArray *server_take_losses(Server *server, bool is_unflushed)
{
    g_autoptr(GMutexLocker) held = g_mutex_locker_new(&server->lock);

    return losses_take(&server->store, is_unflushed);
}
