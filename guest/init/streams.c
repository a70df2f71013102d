/*
 * Carry the program's input and output over the channel
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

#define TYPING_POLL_MILLISECONDS 20

/* The most that an unprivileged process can make a pipe hold */
#define PIPE_BYTES (1 << 20)

/*
 * init's ends of a stream, or -1.  The runner sends input one message at a
 * time, so a program that does not read cannot hold up the channel.
 *
 * A piped standard input counts as taken only once the program has read it, so
 * that the runner can leave the rest to the next reader.  The pipe has one
 * buffer, and so becomes writable when it is empty.
 */
static struct {
    int from_program;
    int to_program;
    char input[MESSAGE_MAX];
    size_t input_start, input_end;
} streams[STREAM_COUNT] = {
    [0 ... STREAM_COUNT - 1] = { .from_program = -1, .to_program = -1 },
};

/* Init keeps the slave ends open, so that the terminals do not hang up. */
static int gdb_terminal = -1, program_terminal = -1;
static bool input_is_typed;
static size_t input_read;

/* In an agent, after its job: what becomes of the other processes' output */
static enum { RUNNING, HELD, RELAYED } stage;

static void close_end(int *fd)
{
    if (*fd >= 0) {
        close(*fd);
        *fd = -1;
    }
}

static int copy_end(int fd)
{
    return fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

/* Return the program's end. */
static int open_pipe(int *ours, bool we_write)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC)) {
        die("pipe");
    }
    *ours = ends[we_write];
    fcntl(*ours, F_SETFL, O_NONBLOCK);
    if (we_write) {
        fcntl(*ours, F_SETPIPE_SZ, getpagesize());
    }
    return ends[!we_write];
}

/* crash_helper() removes the FIFO that it takes. */
static void await_core(void)
{
    mkfifo(GUEST_CORE_FIFO, 0600);
    streams[STREAM_CORE].from_program =
        open(GUEST_CORE_FIFO, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

/* Make the program's descriptor @number fail as the runner's does. */
static void spoil(int stdio[3], int number, StdioFault fault)
{
    if (fault == STDIO_BROKEN_PIPE) {
        streams_break(number == STDERR_FILENO ? STREAM_STDERR : STREAM_STDIO);
    } else if (fault != STDIO_WORKS) {
        close(stdio[number]);
        stdio[number] = fault == STDIO_DIRECTORY ?
            open(GUEST_MODULES, O_RDONLY | O_CLOEXEC) :
            open("/dev/null", (number ? O_RDONLY : O_WRONLY) | O_CLOEXEC);
    }
}

void streams_open(unsigned flags, const Run *run, int stdio[3])
{
    int *in = &streams[STREAM_STDIO].to_program;
    int *out = &streams[STREAM_STDIO].from_program;
    int *err = &streams[STREAM_STDERR].from_program;
    int *terminal = &streams[STREAM_TERMINAL].from_program;

    if (flags & RUN_ANY_TTY) {
        program_terminal = terminal_open(terminal, flags);
    }
    input_is_typed = flags & RUN_STDIN_TTY;
    input_read = 0;
    if (input_is_typed) {
        *in = copy_end(*terminal);
    }
    stdio[0] = input_is_typed ? copy_end(program_terminal) :
                                open_pipe(in, true);
    stdio[1] = flags & RUN_STDOUT_TTY ? copy_end(program_terminal) :
                                        open_pipe(out, false);
    stdio[2] = flags & RUN_STDERR_TTY ? copy_end(program_terminal) :
               flags & RUN_MERGE_OUTPUT ? copy_end(stdio[1]) :
                                          open_pipe(err, false);
    for (int number = 0; number < 3; number++) {
        spoil(stdio, number, run->faults[number]);
    }
    if (flags & RUN_CORE) {
        file_put(GUEST_CORE_WANTED, O_TRUNC, 0600, "");
        await_core();
    }
}

const char *streams_open_gdb(void)
{
    int *ours = &streams[STREAM_GDB].from_program;

    gdb_terminal = terminal_open_raw(ours);
    streams[STREAM_GDB].to_program = copy_end(*ours);
    return ptsname(*ours);
}

int streams_terminal(void)
{
    return streams[STREAM_TERMINAL].from_program;
}

void streams_input(Stream stream, const char *data, size_t length)
{
    char end_key;

    /* On a terminal, send the EOF key and stay open: more input can follow. */
    if (!length && stream == STREAM_STDIO && input_is_typed) {
        end_key = terminal_end_key(streams_terminal());
        data = &end_key;
        length = 1;
    }
    if (!length) {
        close_end(&streams[stream].to_program);
        if (stream == STREAM_GDB) {
            close_end(&streams[stream].from_program);
        }
    } else if (streams[stream].to_program >= 0) {
        memcpy(streams[stream].input, data, length);
        streams[stream].input_start = 0;
        streams[stream].input_end = length;
    }
}

static bool is_piped_input(Stream stream)
{
    return stream == STREAM_STDIO && !input_is_typed;
}

static void close_input(Stream stream)
{
    int in_pipe = 0;

    if (is_piped_input(stream) && streams[stream].to_program >= 0) {
        ioctl(streams[stream].to_program, FIONREAD, &in_pipe);
        input_read = MAX((ssize_t)streams[stream].input_start - in_pipe, 0);
    }
    close_end(&streams[stream].to_program);
    streams[stream].input_start = streams[stream].input_end = 0;
}

static void write_input(Stream stream, bool has_reader)
{
    size_t start = streams[stream].input_start, end = streams[stream].input_end;
    ssize_t done = !has_reader ? -1 : start == end ? 0 :
                   write(streams[stream].to_program,
                         streams[stream].input + start, end - start);

    if (done >= 0) {
        streams[stream].input_start += done;
        if (start + (is_piped_input(stream) ? 0 : done) == end) {
            streams[stream].input_start = streams[stream].input_end = 0;
            channel_send(MSG_TAKEN, stream, NULL, 0);
        }
    } else if (!has_reader || errno != EAGAIN) {
        close_input(stream);
    }
}

/* Returns how many bytes it has sent. */
static size_t read_output(Stream stream)
{
    static char output[MESSAGE_MAX];
    int fd = streams[stream].from_program;
    ssize_t got = stream == STREAM_TERMINAL ?
                  terminal_read(fd, output, sizeof(output)) :
                  read(fd, output, sizeof(output));

    if (got > 0) {
        channel_send(MSG_DATA, stream, output, got);
    } else if (got == 0 || errno != EAGAIN) {
        close_end(&streams[stream].from_program);
        if (stream == STREAM_CORE || stage == RELAYED) {
            channel_send(MSG_DATA, stream, NULL, 0);
        }
        if (stream == STREAM_CORE) {
            await_core();
        }
    }
    return got > 0 ? got : 0;
}

int streams_want(struct pollfd fds[STREAMS_POLLFDS])
{
    int timeout = -1;

    for (Stream i = 0; i < STREAM_COUNT; i++) {
        bool has_input = streams[i].input_end;

        if (has_input && i == STREAM_STDIO && input_is_typed &&
            terminal_is_busy(program_terminal)) {
            has_input = false;
            timeout = TYPING_POLL_MILLISECONDS;
        }
        fds[2 * i] = (struct pollfd) {
            stage == HELD ? -1 : streams[i].from_program, POLLIN, 0
        };
        fds[2 * i + 1] = (struct pollfd) {
            has_input ? streams[i].to_program : -1, POLLOUT, 0
        };
    }
    return timeout;
}

void streams_serve(const struct pollfd fds[STREAMS_POLLFDS])
{
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        if (fds[2 * i].revents) {
            read_output(i);
        }
        if (fds[2 * i + 1].revents) {
            write_input(i, !(fds[2 * i + 1].revents & POLLERR));
        }
    }
}

bool streams_have_writers(void)
{
    return streams[STREAM_STDIO].from_program >= 0 ||
           streams[STREAM_STDERR].from_program >= 0 ||
           streams[STREAM_TERMINAL].from_program >= 0;
}

void streams_leave_terminal(void)
{
    if (program_terminal >= 0) {
        close_input(STREAM_STDIO);
        close_end(&program_terminal);
    }
}

/* Read once before closing, so that the runner learns of any unread output. */
void streams_break(Stream stream)
{
    if (streams[stream].from_program >= 0) {
        read_output(stream);
        close_end(&streams[stream].from_program);
    }
}

static bool is_output(Stream stream)
{
    return stream != STREAM_GDB && stream != STREAM_CORE;
}

size_t streams_close(void)
{
    bool holds = channel_is_agent();

    streams_leave_terminal();
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        size_t sent = 0, part = 1;

        /* Other processes may go on writing, so stop after a pipe's worth. */
        while (streams[i].from_program >= 0 && part &&
               (!holds || !is_output(i) || sent <= PIPE_BYTES)) {
            part = read_output(i);
            sent += part;
        }
        close_input(i);
        if (!holds || !is_output(i)) {
            close_end(&streams[i].from_program);
        }
    }
    close_end(&gdb_terminal);
    stage = holds ? HELD : RUNNING;
    return input_read;
}

void streams_relay(void)
{
    for (Stream i = 0; stage == HELD && i < STREAM_COUNT; i++) {
        if (is_output(i) && streams[i].from_program < 0) {
            channel_send(MSG_DATA, i, NULL, 0);
        }
    }
    stage = RELAYED;
}
