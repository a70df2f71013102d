/*
 * Run one program in a guest, and carry its input, output and signals
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "run.h"

#define START_SECONDS 180
#define MAX_CAPTURE (4 << 20)

/* For a program to clean up after a signal, and for the guest to end one */
#define GRACE_SECONDS 5
#define CORE_SECONDS 30
#define KILL_SECONDS 20
#define HASTY_KILL_SECONDS 2

/* timeout(1) signals its child, and at once its process group as well. */
#define SAME_SIGNAL_SECONDS 0.1
#define DOUBLE_KEY_SECONDS 1

#define BACKGROUND_POLL_SECONDS 0.25
#define LAST_WRITE_SECONDS 1

enum { SIGNALS = STREAM_COUNT, INPUTS };

typedef struct Session {
    Guest *guest;
    Job job;
    GPollFD inputs[INPUTS];         /* polled while the guest is ready */
    int sources[STREAM_COUNT], sinks[STREAM_COUNT];
    int listener;
    KernelLog log;

    enum { STARTING, RUNNING, ABORTING, KILLING, DONE } stage;
    gint64 deadline;                /* of that stage */
    gint64 grace, last_signal;
    bool is_interactive;            /* it has changed its terminal's modes */
    bool was_stopped, is_judged, has_exit;
    Exit exit;
    Outcome outcome;
} Session;

static gint64 next_deadline(const Session *s)
{
    return MIN(s->deadline, s->grace);
}

/* The first reason for the end is the one that counts. */
static void judge(Session *s, int kind, int number, char *message)
{
    if (s->is_judged) {
        g_free(message);
    } else {
        s->is_judged = true;
        s->outcome.kind = kind;
        s->outcome.number = number;
        s->outcome.message = message;
    }
}

static void lose_guest(Session *s)
{
    judge(s, CRASHED, 0, guest_last_words(s->guest));
    s->guest->ended = true;
    s->stage = DONE;
}

/* The guest gets the chance to finish its writes, and to run the next test. */
static void kill_program(Session *s, unsigned flags, double seconds)
{
    s->stage = flags & KILL_DUMP_CORE ? ABORTING : KILLING;
    s->deadline = deadline_in(seconds);
    s->grace = NO_DEADLINE;
    guest_send(s->guest, MSG_KILL, flags, NULL, 0);
}

static void pass_deadline(Session *s)
{
    if (s->stage == STARTING || s->stage == KILLING) {
        lose_guest(s);
    } else if (s->stage == ABORTING) {
        kill_program(s, 0, KILL_SECONDS);
    } else if (!milliseconds_until(s->grace)) {
        judge(s, SIGNALLED, s->outcome.interruption, NULL);
        kill_program(s, 0, HASTY_KILL_SECONDS);
    } else {
        judge(s, TIMED_OUT, 0, NULL);
        kill_program(s, KILL_SAVE_STACKS | (options.core ? KILL_DUMP_CORE : 0),
                     options.core ? CORE_SECONDS : KILL_SECONDS);
    }
}

static void send_window_size(Session *s)
{
    struct winsize size;

    if (!ioctl(s->sinks[STREAM_TERMINAL], TIOCGWINSZ, &size)) {
        guest_send(s->guest, MSG_RESIZE, 0, &size, sizeof(size));
    }
}

/* An interactive program may well go on after Ctrl-C, but not after two. */
static void pass_on_signal(Session *s, Signal signal)
{
    gint64 now = g_get_monotonic_time();
    double since = (double)(now - s->last_signal) / G_USEC_PER_SEC;
    bool may_go_on = signal.is_typed && s->is_interactive;

    if (!signal.is_typed && signal.number == s->outcome.interruption &&
        since < SAME_SIGNAL_SECONDS) {
        return;
    }
    if (signal.was_ignored) {
        guest_send(s->guest, MSG_SIGNAL, signal.number, NULL, 0);
        return;
    }
    s->last_signal = now;
    s->outcome.interruption = signal.number;
    if (s->stage != RUNNING) {
        judge(s, SIGNALLED, signal.number, NULL);
        lose_guest(s);
    } else if (s->grace != NO_DEADLINE ||
               (may_go_on && since < DOUBLE_KEY_SECONDS)) {
        s->grace = now;
    } else {
        guest_send(s->guest, MSG_SIGNAL, signal.number, NULL, 0);
        s->grace = deadline_in(may_go_on ? 0 : GRACE_SECONDS);
    }
}

static void take_signals(Session *s)
{
    Signal signal;

    while (s->stage != DONE && signals_next(&signal)) {
        if (signal.number == SIGWINCH || signal.number == SIGCONT) {
            s->was_stopped |= signal.number == SIGCONT;
            send_window_size(s);
        } else {
            pass_on_signal(s, signal);
        }
    }
}

/* A reader that has stopped must not keep a timeout or a signal from acting. */
static void write_output(Session *s, Stream stream, const char *data,
                         size_t length)
{
    GPollFD fds[] = { { s->sinks[stream], G_IO_OUT, 0 }, s->inputs[SIGNALS] };

    while (length && s->sinks[stream] >= 0 && s->stage != DONE) {
        gint64 deadline = s->stage > RUNNING ? deadline_in(LAST_WRITE_SECONDS) :
                                               next_deadline(s);
        ssize_t done = 0;

        if (!g_poll(fds, 2, milliseconds_until(deadline))) {
            s->sinks[stream] = -1;
        } else if (fds[0].revents) {
            done = stream == STREAM_GDB ?
                   send(fds[0].fd, data, length, MSG_NOSIGNAL) :
                   write(fds[0].fd, data, deadline == NO_DEADLINE ?
                                          length : MIN(length, PIPE_BUF));
        }
        if (done < 0 && errno != EINTR && errno != EAGAIN) {
            /* gdb has left, or the terminal has hung up. */
            if (stream != STREAM_GDB && stream != STREAM_TERMINAL) {
                fatal("cannot write the program's output: %s",
                      g_strerror(errno));
            }
            return;
        }
        if (done <= 0 || fds[1].revents) {
            take_signals(s);
        }
        data += MAX(done, 0);
        length -= MAX(done, 0);
    }
}

/* The start and the end say the most. */
static void capture_output(const Job *job, const char *data, size_t length)
{
    size_t limit = job->capture_limit ?: MAX_CAPTURE;
    GString *capture = job->capture;
    static const char gap[] = "\n[...]\n";

    g_string_append_len(capture, data, length);
    if (capture->len > limit) {
        g_string_erase(capture, limit / 4, limit / 2);
        g_string_insert(capture, limit / 4, gap);
    }
}

static void take_output(Session *s, Stream stream, const char *data,
                        size_t length)
{
    if (stream == STREAM_CORE) {
        if (s->job.flags & RUN_CORE) {
            core_add(data, length);
        }
    } else if (s->job.capture) {
        capture_output(&s->job, data, length);
        if (s->job.tap) {
            tap_add(s->job.tap, data, length);
        }
    } else {
        write_output(s, stream, data, length);
    }
}

static void read_input(Session *s, Stream stream)
{
    static char data[MESSAGE_MAX];
    bool is_typed = stream == STREAM_STDIO && (s->job.flags & RUN_STDIN_TTY);
    bool has_hung_up = s->inputs[stream].revents & (G_IO_HUP | G_IO_ERR);
    ssize_t length;

    if (stream == STREAM_GDB && s->sources[stream] < 0) {
        s->inputs[stream].fd = s->sources[stream] = s->sinks[stream] =
            accept4(s->listener, NULL, NULL, SOCK_CLOEXEC);
        return;
    }
    length = read(s->sources[stream], data, sizeof(data));
    if (length >= 0 || (errno != EINTR && errno != EAGAIN)) {
        s->inputs[stream].fd = -1;
        guest_send(s->guest, MSG_DATA, stream, data, MAX(length, 0));
        if (length < 0 || (!length && has_hung_up)) {
            s->sources[stream] = -1;
        }
    }

    /* Someone who types on after Ctrl-C does not want it to end. */
    if (is_typed && length > 0 && s->outcome.interruption == SIGINT) {
        s->grace = NO_DEADLINE;
        s->last_signal = 0;
    }
}

static void begin_running(Session *s, uint32_t taint)
{
    s->stage = RUNNING;
    s->deadline = deadline_in(s->job.timeout);
    s->inputs[STREAM_STDIO].fd = s->sources[STREAM_STDIO];
    s->inputs[STREAM_GDB].fd = s->listener;
    s->log.taint = taint;
    if (!s->guest->has_run) {
        s->guest->has_run = true;
        kernel_log_check_boot(taint);
    }
    if (s->sources[STREAM_STDIO] < 0) {
        guest_send(s->guest, MSG_DATA, STREAM_STDIO, NULL, 0);
    }
}

/* The guest can write anything, at any time, where @message is. */
static void handle_message(Session *s, const Message *message)
{
    MessageHeader header = *(const volatile MessageHeader *)&message->header;
    size_t length = MIN(header.length, MESSAGE_MAX);
    Stream stream = header.arg % STREAM_COUNT;

    switch (header.type) {
    case MSG_STARTED:
        if (s->stage == STARTING) {
            begin_running(s, header.arg);
        }
        break;
    case MSG_TAKEN:
        s->inputs[stream].fd = s->sources[stream];
        break;
    case MSG_DATA:
        take_output(s, stream, message->data, length);
        break;
    case MSG_TERMINAL:
        if (s->job.flags & RUN_STDIN_TTY) {
            s->is_interactive = true;
            terminal_set(header.arg);
            terminal_update(false);
        }
        break;
    case MSG_LOG:
        kernel_log_add(&s->log, message->data, length);
        break;
    case MSG_FAILED:
        judge(s, NOT_STARTED, 0, printable(message->data, length, false));
        s->stage = DONE;
        break;
    case MSG_EXITED:
        memcpy(&s->exit, message->data, sizeof(s->exit));
        s->has_exit = true;
        judge(s, WIFSIGNALED(header.arg) ? SIGNALLED : EXITED,
              WIFSIGNALED(header.arg) ? WTERMSIG(header.arg) :
                                        WEXITSTATUS(header.arg), NULL);
        s->stage = DONE;
        break;
    }
}

static void receive_messages(Session *s)
{
    Queue *queue = &s->guest->channel->to_host;
    const Message *message;
    int count = 0;

    while (s->stage != DONE && count < QUEUE_SLOTS &&
           (message = queue_oldest(queue))) {
        handle_message(s, message);
        queue_remove(queue);
        count++;
    }
    if (count) {
        guest_ring(s->guest);
    }
}

/* A job in the background would be stopped if it read its terminal. */
static void wait_for_news(Session *s)
{
    bool in_background = (s->job.flags & RUN_STDIN_TTY) &&
                         !terminal_update(s->was_stopped);
    int input = s->inputs[STREAM_STDIO].fd;
    gint64 deadline = next_deadline(s);

    if (in_background) {
        s->inputs[STREAM_STDIO].fd = -1;
        deadline = MIN(deadline, deadline_in(BACKGROUND_POLL_SECONDS));
    }
    s->was_stopped &= in_background;
    guest_wait(s->guest,
               queue_oldest(&s->guest->channel->to_host) ? 0 : deadline,
               s->inputs, INPUTS);
    s->inputs[STREAM_STDIO].fd = input;
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        if (s->inputs[i].revents) {
            read_input(s, i);
        }
    }
    if (s->inputs[SIGNALS].revents) {
        take_signals(s);
    }
}

static int listen_for_gdb(const Job *job)
{
    int port = options.gdb_port, fd = listen_locally(&port, "--gdb-port");

    note("waiting for: gdb-multiarch %s -ex 'target remote localhost:%d'",
         job->program, port);
    return fd;
}

static int terminal_sink(unsigned flags)
{
    return flags & RUN_STDOUT_TTY ? STDOUT_FILENO :
           flags & RUN_STDERR_TTY ? STDERR_FILENO :
           flags & RUN_STDIN_TTY ? STDIN_FILENO : -1;
}

Outcome session_run(Guest *guest, const Job *job)
{
    Session s = {
        guest, *job,
        .inputs = { [0 ... INPUTS - 1] = { -1, G_IO_IN, 0 } },
        .sources = { job->capture ? job->input ?: -1 : STDIN_FILENO, -1, -1, -1,
                     -1 },
        .sinks = { STDOUT_FILENO, STDERR_FILENO, -1, terminal_sink(job->flags),
                   -1 },
        .listener = job->flags & RUN_GDB ? listen_for_gdb(job) : -1,
        .grace = NO_DEADLINE,
    };

    kernel_log_begin(&s.log);
    s.inputs[SIGNALS].fd = signals_catch(&s.job.flags);
    send_window_size(&s);
    s.deadline =
        job_send(&s.job, &guest->link) ? guest_deadline(START_SECONDS) : 0;
    for (receive_messages(&s); s.stage != DONE; receive_messages(&s)) {
        if (guest->ended && !queue_oldest(&guest->channel->to_host)) {
            lose_guest(&s);
        } else if (!milliseconds_until(next_deadline(&s))) {
            pass_deadline(&s);
        } else {
            wait_for_news(&s);
        }
    }
    terminal_restore();
    signals_release();

    /* A warning of the machine's can still be on its way. */
    if (!guest->ended) {
        guest_wait(guest, 0, NULL, 0);
    }
    if (!s.outcome.message) {
        outcome_explain(&s.outcome, guest, job, s.has_exit ? &s.exit : NULL,
                        s.log.out_of_memory->str);
    }
    s.outcome.warnings = kernel_log_end(&s.log, s.exit.taint);
    return s.outcome;
}
