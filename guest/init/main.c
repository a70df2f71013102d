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
#include <sys/param.h>
#include <sys/reboot.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "init.h"

/*
 * A run ends once the program and its debugger, if any, have exited.  If a
 * signal from the runner has killed the program, init also waits for its
 * process group to clean up.  Other processes that could still print, or write
 * to the host, get LINGER_SECONDS to finish.
 */
static struct {
    uint32_t job;
    pid_t program;
    pid_t debugger;
    bool exited, killed, keeps_writes;
    int status, signal;
    double linger_end;          /* by channel_time(); 0 until it lingers */
} run;

static Channel *channel;
static int kernel_log = -1;

static pid_t start_program(unsigned flags, const Run *how, const int stdio[3])
{
    return has_deferred_error() ? -1 : program_start(flags, how->umask, stdio);
}

static void start_run(uint32_t job, unsigned flags, const Run *how)
{
    int stdio[3];
    uint32_t taint = log_taint();
    pid_t pid;

    kernel_log = log_reset();
    run.keeps_writes = flags & RUN_KEEPS_WRITES;
    streams_open(flags, how, stdio);
    pid = start_program(flags, how, stdio);
    for (int i = 0; i < 3; i++) {
        close(stdio[i]);
    }
    if (pid < 0) {
        const char *error = take_deferred_error();

        streams_close();
        channel_send(MSG_FAILED, 0, error, strlen(error));
        return;
    }
    run.job = job;
    run.program = pid;
    if (flags & RUN_GDB) {
        run.debugger = program_debug(pid, streams_open_gdb());
    }
    channel_send(MSG_STARTED, taint, NULL, 0);
}

static void finish_run(bool cuts_short)
{
    Exit exit = { 0 };

    if (cuts_short) {
        hang_name_processes(exit.killed, sizeof(exit.killed));
    }

    /* Kill all that the program has left running, before the next job. */
    kill(-1, SIGKILL);
    streams_close();
    exit.flush_error = shares_flush();
    log_read(run.program);
    exit.taint = log_taint();
    exit.dumped_signal = crash_take_signal();
    exit.has_fault = WIFSIGNALED(run.status) &&
                     log_find_fault(WTERMSIG(run.status), &exit.fault);
    channel_send(MSG_EXITED, run.status, &exit, sizeof(exit));
    memset(&run, 0, sizeof(run));
}

/*
 * Send SIGINT and SIGQUIT to the terminal's foreground group, as a key would: a
 * shell puts its jobs in process groups of their own.
 */
static void signal_run(int number)
{
    pid_t foreground = tcgetpgrp(streams_terminal());
    bool is_key = number == SIGINT || number == SIGQUIT;

    if (run.program) {
        run.signal = number;
        kill(is_key && foreground > 0 ? -foreground : -run.program, number);
    }
}

static void kill_run(unsigned flags)
{
    if (!run.program) {
        return;
    }
    if (flags & KILL_SAVE_STACKS) {
        hang_save_stacks();
    }
    if (flags & KILL_DUMP_CORE) {
        crash_keep_stacks();
        kill(run.program, SIGABRT);
    } else {
        run.killed = true;
        kill(-1, SIGKILL);
    }
}

static bool is_cleaning_up(void)
{
    return !run.killed && WIFSIGNALED(run.status) &&
           WTERMSIG(run.status) == run.signal && !kill(-run.program, 0);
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
}

static bool has_children(void)
{
    siginfo_t info;

    return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT);
}

/* Finish the run if it is over.  Returns how long poll() may wait, or -1. */
static int check_run(void)
{
    double left;

    if (!run.exited || run.debugger || is_cleaning_up()) {
        return -1;
    }
    if (run.killed || !has_children() ||
        !(streams_have_writers() || shares_write_through() ||
          run.keeps_writes)) {
        finish_run(false);
        return -1;
    }
    if (!run.linger_end) {
        channel_send(MSG_LINGERING, 0, NULL, 0);
        run.linger_end = channel_time() + LINGER_SECONDS;
    }
    left = run.linger_end - channel_time();
    if (left <= 0) {
        finish_run(true);
        return -1;
    }
    return left * 1000 + 1;
}

static void answer(const MessageHeader *header, const char *data)
{
    FILE *file = channel_open_answer();
    int error = header->type == MSG_LIST ? listing_send(data, file) :
                header->type == MSG_STATE ? state_send(header->arg, file) :
                file_send(data, header->arg, file);

    fclose(file);
    channel_send(MSG_ANSWERED, error, NULL, 0);
}

static void handle_message(const MessageHeader *header, const char *data)
{
    Seed seed;

    if (run.program && header->job != run.job) {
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
        user_add((const User *)data);
        break;
    case MSG_CREATE:
        file_create((const File *)data, header->arg);
        break;
    case MSG_WRITE:
        file_write(data, header->length);
        break;
    case MSG_RUN:
        start_run(header->job, header->arg, (const Run *)data);
        break;
    case MSG_RESIZE:
        terminal_resize(streams_terminal(), data);
        break;
    case MSG_SIGNAL:
        signal_run(header->arg);
        break;
    case MSG_KILL:
        kill_run(header->arg);
        break;
    case MSG_CLOSE:
        streams_break(header->arg);
        break;
    case MSG_FETCH:
    case MSG_LIST:
    case MSG_STATE:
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
    channel_announce();

    for (;;) {
        unsigned wait, typing;  /* so that -1, for ever, is the longest */

        channel_receive(handle_message);
        wait = check_run();
        typing = streams_want(fds + STREAMS);
        wait = MIN(wait, typing);
        fds[CHILDREN] = (struct pollfd) { children, POLLIN, 0 };
        fds[BELL] = (struct pollfd) { channel_bell(), POLLIN, 0 };
        fds[LOG] = (struct pollfd) { run.program ? kernel_log : -1, POLLIN, 0 };
        if (poll(fds, ARRAY_SIZE(fds), channel_has_messages() ? 0 : wait) > 0) {
            streams_serve(fds + STREAMS);
            if (fds[LOG].revents) {
                log_read(run.program);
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
    pid = start_program(header.arg, (const Run *)job, (int[]) { 0, 1, 2 });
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
