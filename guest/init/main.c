/*
 * The guest's init: obey the runner's messages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/reboot.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "init.h"

static Channel *channel;

static void reap_children(int signals)
{
    int status, stops = channel_is_agent() ? WUNTRACED : 0;
    struct signalfd_siginfo info;
    pid_t pid;

    if (read(signals, &info, sizeof(info)) < 0) {
        die("signalfd");
    }
    while ((pid = waitpid(-1, &status, WNOHANG | stops)) > 0) {
        run_note_exit(pid, status);
        if (!channel_is_agent()) {
            lanes_note_exit(channel, pid);
        }
    }
}

static int answer_in(FILE *file, const MessageHeader *header, const char *data)
{
    int error;

    switch (header->type) {
    case MSG_LIST:
        return listing_send(data, file);
    case MSG_STATE:
        return state_send(header->arg, file);
    case MSG_CHECK:
        fputs(has_deferred_error() ? take_deferred_error() : "", file);
        return 0;
    case MSG_SHUT_DOWN:
        processes_kill(true);
        error = shares_flush();
        return disk_close() ?: error;
    default:
        return file_send(data, header->arg, file);
    }
}

static void answer(const MessageHeader *header, const char *data)
{
    FILE *file = channel_open_answer();
    int error = answer_in(file, header, data);

    fclose(file);
    channel_send(MSG_ANSWERED, error, NULL, 0);
}

static void handle_message(const MessageHeader *header, const char *data)
{
    Seed seed;

    if (run_is_other(header->job)) {
        errno = EPROTO;
        die("a message for a job that is not the running one");
    }
    if (header->type != MSG_WRITE) {
        file_close();
    }
    switch (header->type) {
    case MSG_SEED:
        memcpy(&seed, data, sizeof(seed));
        system_seed(&seed, &channel->clock);
        break;
    case MSG_DISK:
        disk_enter(header->arg);
        break;
    case MSG_SHARE:
        shares_mount(header->arg, data);
        break;
    case MSG_LINK:
        make_link(data, data + strlen(data) + 1);
        break;
    case MSG_NETWORK:
        network_connect();
        break;
    case MSG_USER:
        user_add((const User *)data, header->arg);
        break;
    case MSG_CREATE:
        file_create((const File *)data, header->arg);
        break;
    case MSG_WRITE:
        file_write(data, header->length);
        break;
    case MSG_RUN:
        run_start(header->job, header->arg, (const Run *)data);
        break;
    case MSG_RESIZE:
        terminal_resize(streams_terminal(), data);
        break;
    case MSG_SIGNAL:
    case MSG_SIGNAL_ALONE:
        run_signal(header->arg, header->type == MSG_SIGNAL_ALONE);
        break;
    case MSG_TERMINATE:
        kill(-1, SIGTERM);
        break;
    case MSG_KILL:
        run_kill(header->arg);
        break;
    case MSG_CLOSE:
        streams_break(header->arg);
        break;
    case MSG_RELAY:
        streams_relay();
        break;
    case MSG_FETCH:
    case MSG_LIST:
    case MSG_STATE:
    case MSG_CHECK:
    case MSG_SHUT_DOWN:
        answer(header, data);
        break;
    case MSG_DATA:
        streams_input(header->arg, data, header->length);
        break;
    }
}

static void serve_runner(void)
{
    enum { CHILDREN, BELL, LOG, STREAMS };
    struct pollfd fds[STREAMS + STREAMS_POLLFDS];
    sigset_t child;
    int children;

    channel = channel_open();
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child, NULL);
    children = signalfd(-1, &child, SFD_CLOEXEC);
    if (children < 0) {
        die("signalfd");
    }
    crash_catch();
    channel->has_fuse = shares_start(channel);
    channel->has_4k_pages = getpagesize() == 4096;
    channel->has_radix = system_has_radix();
    channel_ring();

    for (;;) {
        unsigned wait, typing;  /* so that -1, for ever, is the longest */

        channel_receive(handle_message);
        if (!channel_is_agent() && lanes_serve(channel)) {
            /* This process is a new agent, and now has a lane of its own. */
            continue;
        }
        wait = run_check();
        typing = streams_want(fds + STREAMS);
        wait = MIN(wait, typing);
        fds[CHILDREN] = (struct pollfd) { children, POLLIN, 0 };
        fds[BELL] = (struct pollfd) { channel_bell(), POLLIN, 0 };
        fds[LOG] = (struct pollfd) { run_log(), POLLIN, 0 };
        if (poll(fds, ARRAY_SIZE(fds), channel_has_messages() ? 0 : wait) > 0) {
            streams_serve(fds + STREAMS);
            if (fds[LOG].revents) {
                run_read_log();
            }
            if (fds[CHILDREN].revents) {
                reap_children(children);
            }
        }
    }
}

/*
 * With no runner (the command that --dry-run prints), the job comes in the
 * initramfs and the program gets the console.
 */
static void replay_job(const char *job)
{
    MessageHeader header;
    int status = 0;
    pid_t pid;

    for (;; job += header.length + -header.length % JOB_ALIGNMENT) {
        memcpy(&header, job, sizeof(header));
        job += sizeof(header);
        if (header.type == MSG_RUN) {
            break;
        }
        handle_message(&header, job);
    }
    file_close();
    pid = program_start(header.arg, (const Run *)job, (int[]) { 0, 1, 2 });
    if (pid < 0) {
        printf("subprot-init: %s\n", take_deferred_error());
    } else {
        while (wait(&status) != pid) {
            continue;
        }
        printf("subprot-init: exit status %d\n", WIFSIGNALED(status) ?
               128 + WTERMSIG(status) : WEXITSTATUS(status));
    }
    fflush(stdout);
    tcdrain(STDOUT_FILENO);
    sync();
    reboot(RB_POWER_OFF);
}

int main(int argc, char **argv)
{
    size_t length;
    char *job;

    if (argc == 4 && !strcmp(argv[1], CRASH_HELPER_FLAG)) {
        return crash_helper(atoi(argv[2]), atoi(argv[3]));
    }
    system_start();
    job = file_take(GUEST_JOB, &length);
    if (job) {
        replay_job(job);
    } else {
        serve_runner();
    }
    die("power off");
}
