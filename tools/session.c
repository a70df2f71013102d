/*
 * Run one program in a guest, and carry its input and output
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "run.h"

#define START_SECONDS 180
#define KILL_SECONDS 20
#define MAX_CAPTURE (4 << 20)

typedef struct Session {
    Guest *guest;
    const Job *job;
    GString *capture;
    GPollFD inputs[STREAM_COUNT];   /* polled while the guest is ready */
    int sources[STREAM_COUNT], sinks[STREAM_COUNT];
    int listener;
    gint64 deadline;
    bool started, killed, done;
    Outcome outcome;
} Session;

static struct termios saved_terminal;
static volatile sig_atomic_t resized;

static void restore_terminal(void)
{
    tcsetattr(STDIN_FILENO, TCSANOW, &saved_terminal);
}

static void handle_signal(int number)
{
    if (number == SIGWINCH) {
        resized = true;
        return;
    }
    restore_terminal();
    signal(number, SIG_DFL);
    raise(number);
}

static void take_terminal(void)
{
    static const int signals[] = { SIGWINCH, SIGHUP, SIGINT, SIGTERM, SIGPIPE };
    struct termios raw;

    tcgetattr(STDIN_FILENO, &saved_terminal);
    atexit(restore_terminal);
    for (size_t i = 0; i < G_N_ELEMENTS(signals); i++) {
        signal(signals[i], handle_signal);
    }
    raw = saved_terminal;
    cfmakeraw(&raw);
    tcsetattr(STDIN_FILENO, TCSANOW, &raw);
}

unsigned session_stdio_flags(void)
{
    struct stat out, err;

    if (options.shell && isatty(STDIN_FILENO)) {
        return RUN_INTERACTIVE;
    }
    return (isatty(STDOUT_FILENO) ? RUN_OUTPUT_TTY : 0) |
           (!fstat(STDOUT_FILENO, &out) && !fstat(STDERR_FILENO, &err) &&
            out.st_dev == err.st_dev && out.st_ino == err.st_ino ?
            RUN_MERGE_OUTPUT : 0);
}

static void send_window_size(Guest *guest)
{
    struct winsize size;

    resized = false;
    if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &size)) {
        guest_send(guest, MSG_RESIZE, 0, &size, sizeof(size));
    }
}

static int listen_for_gdb(const Job *job)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(options.gdb_port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    socklen_t size = sizeof(address);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), yes = 1;

    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof(yes));
    if (bind(fd, (struct sockaddr *)&address, size) || listen(fd, 1) ||
        getsockname(fd, (struct sockaddr *)&address, &size)) {
        fatal("cannot listen on port %d: %s; --gdb-port takes another",
              options.gdb_port, g_strerror(errno));
    }
    note("waiting for: gdb-multiarch %s -ex 'target remote localhost:%d'",
         job->program, ntohs(address.sin_port));
    return fd;
}

/* A reader that has stopped must not keep the timeout from coming. */
static void write_output(Session *s, Stream stream, const char *data,
                         size_t length)
{
    GPollFD sink = { s->sinks[stream], G_IO_OUT, 0 };

    while (length && sink.fd >= 0 &&
           g_poll(&sink, 1, milliseconds_until(s->deadline))) {
        ssize_t done = stream == STREAM_GDB ?
                       send(sink.fd, data, length, MSG_NOSIGNAL) :
                       write(sink.fd, data, s->deadline == NO_DEADLINE ?
                                            length : MIN(length, PIPE_BUF));

        if (done < 0 && errno != EINTR && errno != EAGAIN) {
            if (stream == STREAM_GDB) {
                return;
            }
            fatal("cannot write the program's output: %s", g_strerror(errno));
        }
        data += MAX(done, 0);
        length -= MAX(done, 0);
    }
}

/* The start and the end say the most. */
static void capture_output(GString *capture, const char *data, size_t length)
{
    static const char gap[] = "\n[...]\n";

    g_string_append_len(capture, data, length);
    if (capture->len > MAX_CAPTURE) {
        g_string_erase(capture, MAX_CAPTURE / 4, MAX_CAPTURE / 2);
        g_string_insert(capture, MAX_CAPTURE / 4, gap);
    }
}

static void read_input(Session *s, Stream stream)
{
    static char data[MESSAGE_MAX];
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
    }
}

static char *describe_signal(const Job *job, int number, const char *data,
                             size_t length)
{
    GString *text = g_string_new(NULL);
    Fault fault;

    g_string_printf(text, "%s: killed by signal %d (SIG%s, %s)",
                    job->command[0], number, sigabbrev_np(number) ?: "RT",
                    g_strsignal(number));
    if (length == sizeof(fault)) {
        memcpy(&fault, data, sizeof(fault));
        g_string_append_printf(text, ": address 0x%" PRIx64 ", pc 0x%" PRIx64,
                               fault.address, fault.pc);
        if (fault.file[0]) {
            g_autofree char *file = printable(
                fault.file, strnlen(fault.file, sizeof(fault.file)), false);

            g_string_append_printf(text, " (%s+0x%" PRIx64 ")", file,
                                   fault.offset);
        }
    }
    return g_string_free(text, false);
}

static void finish(Session *s, Outcome outcome)
{
    s->done = true;
    if (s->killed) {
        g_free(outcome.message);
    } else {
        s->outcome = outcome;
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
        if (!s->started) {
            s->started = true;
            s->deadline = deadline_in(options.timeout);
            s->inputs[STREAM_STDIO].fd = s->sources[STREAM_STDIO];
            s->inputs[STREAM_GDB].fd = s->listener;
        }
        if (s->capture) {
            guest_send(s->guest, MSG_DATA, STREAM_STDIO, NULL, 0);
        }
        break;
    case MSG_TAKEN:
        s->inputs[stream].fd = s->sources[stream];
        break;
    case MSG_DATA:
        if (s->capture) {
            capture_output(s->capture, message->data, length);
        } else {
            write_output(s, stream, message->data, length);
        }
        break;
    case MSG_FAILED:
        finish(s, (Outcome) { NOT_STARTED, 0,
                              printable(message->data, length, false) });
        break;
    case MSG_EXITED:
        finish(s, !WIFSIGNALED(header.arg) ?
               (Outcome) { EXITED, WEXITSTATUS(header.arg), NULL } :
               (Outcome) { SIGNALLED, WTERMSIG(header.arg),
                           describe_signal(s->job, WTERMSIG(header.arg),
                                           message->data, length) });
        break;
    }
}

static void receive_messages(Session *s)
{
    Queue *queue = &s->guest->channel->to_host;
    const Message *message;
    int count = 0;

    while (!s->done && count < QUEUE_SLOTS && (message = queue_oldest(queue))) {
        handle_message(s, message);
        queue_remove(queue);
        count++;
    }
    if (count) {
        guest_ring(s->guest);
    }
}

/* In a suite the guest gets the chance to live on, for the next test. */
static void time_out(Session *s)
{
    if (s->killed || !s->started) {
        finish(s, (Outcome) { CRASHED, 0, guest_last_words(s->guest) });
        s->guest->ended = true;
        return;
    }
    s->outcome = (Outcome) { TIMED_OUT, 0, g_strdup_printf(
        "%s: timed out after %g s", s->job->command[0], options.timeout) };
    s->killed = true;
    s->done = !s->capture;
    s->deadline = deadline_in(KILL_SECONDS);
    if (s->capture) {
        guest_send(s->guest, MSG_KILL, 0, NULL, 0);
    }
}

Outcome session_run(Guest *guest, const Job *job, GString *capture)
{
    Session s = {
        guest, job, capture,
        .inputs = { [0 ... STREAM_COUNT - 1] = { -1, G_IO_IN, 0 } },
        .sources = { capture ? -1 : STDIN_FILENO, -1, -1 },
        .sinks = { STDOUT_FILENO, STDERR_FILENO, -1 },
        .listener = job->flags & RUN_GDB ? listen_for_gdb(job) : -1,
    };

    if (job->flags & (RUN_INTERACTIVE | RUN_OUTPUT_TTY)) {
        send_window_size(guest);
    }
    if (job->flags & RUN_INTERACTIVE) {
        take_terminal();
    }
    s.deadline = job_send(job, guest_send, guest) ? deadline_in(START_SECONDS) :
                                                    0;
    for (receive_messages(&s); !s.done; receive_messages(&s)) {
        if (guest->ended) {
            finish(&s, (Outcome) { CRASHED, 0, guest_last_words(guest) });
        } else if (!milliseconds_until(s.deadline)) {
            time_out(&s);
        } else if (!queue_oldest(&guest->channel->to_host)) {
            guest_wait(guest, s.deadline, s.inputs, STREAM_COUNT);
        }
        for (Stream i = 0; i < STREAM_COUNT; i++) {
            if (s.inputs[i].revents) {
                s.inputs[i].revents = 0;
                read_input(&s, i);
            }
        }
        if (resized) {
            send_window_size(guest);
        }
    }

    /* A warning of the machine's can still be on its way. */
    guest_wait(guest, 0, NULL, 0);
    if (job->flags & RUN_INTERACTIVE) {
        restore_terminal();
    }
    return s.outcome;
}
