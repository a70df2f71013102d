/*
 * One job, from the program's start to the report of its end
 *
 * A run ends once the program and its debugger, if any, have exited.  If a
 * signal from the runner has killed the program, init also waits for its
 * process group to clean up.  Other processes that could still print, or write
 * to the host, get LINGER_SECONDS to finish, and init then kills them.
 *
 * An agent runs only one job, and lets its other processes go on.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

static struct {
    uint32_t job;
    unsigned flags;
    pid_t program;
    pid_t debugger;
    int log;
    bool exited, killed;
    int status, signal;
    double linger_end;          /* by channel_time(); 0 until it lingers */
} run;

static bool has_left_processes;

void run_start(uint32_t job, unsigned flags, const Run *how)
{
    int stdio[3], log = log_reset();
    uint32_t taint = log_taint();
    pid_t pid;

    shares_end_mounting();
    streams_open(flags, how, stdio);
    pid = program_start(flags, how, stdio);
    for (int i = 0; i < 3; i++) {
        close(stdio[i]);
    }
    if (pid < 0) {
        const char *error = take_deferred_error();

        streams_close();
        channel_send(MSG_FAILED, 0, error, strlen(error));
        return;
    }
    run = (typeof(run)) { job, flags, pid, .log = log };
    if (flags & RUN_GDB) {
        run.debugger = gdbserver_attach(pid, streams_open_gdb());
    }
    channel_send(MSG_STARTED, taint, NULL, 0);
}

bool run_is_other(uint32_t job)
{
    return run.program && job != run.job;
}

int run_log(void)
{
    return run.program ? run.log : -1;
}

void run_read_log(void)
{
    log_read(run.program);
}

static void finish(bool has_lingered)
{
    Exit exit = { 0 };

    if (has_lingered) {
        hang_name_processes(exit.others, sizeof(exit.others));
    }
    if (!channel_is_agent()) {
        processes_kill(shares_write_through());
    }
    has_left_processes = processes_remain();
    exit.input_read = streams_close();
    exit.has_writers = streams_have_writers();
    exit.flush_error = shares_flush();
    exit.flush_error = disk_flush() ?: exit.flush_error;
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
void run_signal(int number, bool is_alone)
{
    pid_t foreground = tcgetpgrp(streams_terminal());
    bool is_key = number == SIGINT || number == SIGQUIT;

    run.signal = number;
    if (run.program && !is_alone) {
        kill(is_key && foreground > 0 ? -foreground : -run.program, number);
    } else if (run.program && !run.exited) {
        kill(run.program, number);
    }
}

void run_kill(unsigned flags)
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
        processes_kill(false);
    }
}

void run_note_exit(pid_t pid, int status)
{
    /* No shell is there to continue a program that Ctrl-Z has stopped. */
    if (WIFSTOPPED(status)) {
        if (pid == run.program && WSTOPSIG(status) == SIGTSTP) {
            kill(-pid, SIGCONT);
        }
    } else if (pid == run.program && !run.exited) {
        run.exited = true;
        run.status = status;
    } else if (pid == run.debugger) {
        run.debugger = 0;
    }
}

static bool is_cleaning_up(void)
{
    return !run.killed && WIFSIGNALED(run.status) &&
           WTERMSIG(run.status) == run.signal && !channel_is_agent() &&
           !kill(-run.program, 0);
}

static bool should_linger(void)
{
    if (run.killed || !processes_remain()) {
        return false;
    }
    if (channel_is_agent()) {
        streams_leave_terminal();
        return streams_have_writers() &&
               (run.flags & (RUN_TRANSPARENT | RUN_STRACE)) != RUN_TRANSPARENT;
    }
    return streams_have_writers() || shares_write_through() ||
           (run.flags & RUN_KEEPS_WRITES);
}

static void check_abandonment(void)
{
    if (run.program && !run.exited && !run.killed) {
        run_kill(0);
    } else if (!run.program && !processes_remain()) {
        /* The host withdraws the job's shares once the agent has gone. */
        if (has_left_processes) {
            shares_flush();
        }
        _exit(EXIT_SUCCESS);
    } else if (!run.program) {
        streams_relay();
    }
}

int run_check(void)
{
    double left = 0;

    if (run.exited && !run.debugger && !is_cleaning_up()) {
        bool lingers = should_linger();

        if (lingers && !run.linger_end) {
            channel_send(MSG_LINGERING, 0, NULL, 0);
            run.linger_end = channel_time() + LINGER_SECONDS;
        }
        left = lingers ? run.linger_end - channel_time() : 0;
        if (left <= 0) {
            finish(lingers);
        }
    }
    if (channel_is_abandoned()) {
        check_abandonment();
    }
    return left > 0 ? left * 1000 + 1 : -1;
}
