/*
 * The guest's init: obey the runner's messages, one program at a time
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/reboot.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "init.h"

static char deferred_error[4096];

/* A run ends once the program and its debugger, if it has one, are gone. */
static struct {
    pid_t program;
    pid_t debugger;
    bool exited;
    int status;
} run;

void die(const char *what)
{
    fprintf(stderr, "subprot-init: %s: %m\n", what);
    tcdrain(STDERR_FILENO);
    exit(EXIT_FAILURE);
}

void defer_error(const char *action, const char *object)
{
    if (!deferred_error[0]) {
        snprintf(deferred_error, sizeof(deferred_error), "cannot %s %s: %m",
                 action, object);
    }
}

/* @data is that of MSG_RUN. */
static pid_t start_program(unsigned flags, const char *data, const int stdio[3])
{
    char *directory, *path;

    if (deferred_error[0]) {
        return -1;
    }

    /* The child does not inherit the channel. */
    directory = strdupa(data);
    path = strdupa(data + strlen(data) + 1);
    return program_start(directory, path, flags, stdio);
}

static void start_run(unsigned flags, const char *data)
{
    int stdio[3];
    pid_t pid;

    fault_reset();
    streams_open(flags, stdio);
    pid = start_program(flags, data, stdio);
    for (int i = 0; i < 3; i++) {
        close(stdio[i]);
    }
    if (pid < 0) {
        streams_close();
        channel_send(MSG_FAILED, 0, deferred_error, strlen(deferred_error));
        deferred_error[0] = '\0';
        return;
    }
    run.program = pid;
    if (flags & RUN_GDB) {
        run.debugger = program_debug(pid, streams_open_gdb());
    }
    channel_send(MSG_STARTED, 0, NULL, 0);
}

static void finish_run(void)
{
    Fault fault;
    bool known = WIFSIGNALED(run.status) &&
                 fault_find(run.program, WTERMSIG(run.status), &fault);

    /* What the program left running must not disturb the next one. */
    kill(-1, SIGKILL);
    streams_close();
    sync();
    channel_send(MSG_EXITED, run.status, &fault, known ? sizeof(fault) : 0);
    memset(&run, 0, sizeof(run));
}

static void reap_children(int signals)
{
    struct signalfd_siginfo info;
    int status;
    pid_t pid;

    if (read(signals, &info, sizeof(info)) < 0) {
        die("signalfd");
    }
    while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
        if (pid == run.program && !run.exited) {
            run.exited = true;
            run.status = status;
        } else if (pid == run.debugger) {
            run.debugger = 0;
        }
    }
    if (run.exited && !run.debugger) {
        finish_run();
    }
}

static void handle_message(const MessageHeader *header, const char *data)
{
    Seed seed;

    if (header->type != MSG_WRITE) {
        file_close();
    }
    switch (header->type) {
    case MSG_SEED:
        memcpy(&seed, data, sizeof(seed));
        system_seed(&seed);
        break;
    case MSG_MOUNT:
    case MSG_MOUNT_RW:
        system_mount_share(header->arg, data, header->type == MSG_MOUNT_RW);
        break;
    case MSG_CREATE:
        file_create(data, header->arg);
        break;
    case MSG_WRITE:
        file_write(data, header->length);
        break;
    case MSG_RUN:
        start_run(header->arg, data);
        break;
    case MSG_RESIZE:
        streams_resize(data);
        break;
    case MSG_KILL:
        kill(-1, SIGKILL);
        break;
    case MSG_DATA:
        streams_input(header->arg, data, header->length);
        break;
    }
}

static void serve_runner(void)
{
    struct pollfd fds[2 + STREAMS_POLLFDS];
    sigset_t child;

    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child, NULL);
    fds[0] = (struct pollfd) { signalfd(-1, &child, SFD_CLOEXEC), POLLIN, 0 };
    if (fds[0].fd < 0) {
        die("signalfd");
    }
    channel_open();
    fds[1] = (struct pollfd) { channel_bell(), POLLIN, 0 };

    for (;;) {
        channel_receive(handle_message);
        streams_want(fds + 2);
        if (poll(fds, 2 + STREAMS_POLLFDS, -1) > 0) {
            streams_serve(fds + 2);
            if (fds[0].revents) {
                reap_children(fds[0].fd);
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

    for (;; job += header.length) {
        memcpy(&header, job, sizeof(header));
        job += sizeof(header);
        if (header.type == MSG_RUN) {
            break;
        }
        handle_message(&header, job);
    }
    file_close();
    pid = start_program(header.arg, job, (int[]) { 0, 1, 2 });
    if (pid < 0) {
        printf("subprot-init: %s\n", deferred_error);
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

int main(void)
{
    size_t length;
    char *job;

    system_start();
    job = file_take(GUEST_JOB, &length);
    if (job) {
        replay_job(job);
    } else {
        serve_runner();
    }
    die("power off");
}
