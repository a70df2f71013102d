/*
 * Carry the program's input and output over the channel
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <pty.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "init.h"

/*
 * init's ends of a stream, or -1.  The runner sends input one message at a
 * time, so a program that does not read cannot hold up the channel.
 */
static struct {
    int from_program;
    int to_program;
    char input[MESSAGE_MAX];
    size_t input_start, input_end;
} streams[STREAM_COUNT] = {
    [0 ... STREAM_COUNT - 1] = { .from_program = -1, .to_program = -1 },
};

static struct winsize window;
static int gdb_terminal = -1;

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

/* open_pipe() and open_terminal() return the program's end. */
static int open_pipe(int *ours, bool we_write)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC)) {
        die("pipe");
    }
    *ours = ends[we_write];
    fcntl(*ours, F_SETFL, O_NONBLOCK);
    return ends[!we_write];
}

static int open_terminal(int *ours, bool raw)
{
    struct termios mode;
    int theirs;

    if (openpty(ours, &theirs, NULL, NULL, &window)) {
        die("openpty");
    }
    if (raw && !tcgetattr(theirs, &mode)) {
        cfmakeraw(&mode);
        tcsetattr(theirs, TCSANOW, &mode);
    }
    fcntl(*ours, F_SETFL, O_NONBLOCK);
    fcntl(*ours, F_SETFD, FD_CLOEXEC);
    fcntl(theirs, F_SETFD, FD_CLOEXEC);
    return theirs;
}

void streams_open(unsigned flags, int stdio[3])
{
    int *in = &streams[STREAM_STDIO].to_program;
    int *out = &streams[STREAM_STDIO].from_program;
    int *err = &streams[STREAM_STDERR].from_program;

    if (flags & RUN_INTERACTIVE) {
        stdio[1] = open_terminal(out, false);
        stdio[0] = copy_end(stdio[1]);
        *in = copy_end(*out);
    } else {
        stdio[0] = open_pipe(in, true);
        stdio[1] = flags & RUN_OUTPUT_TTY ? open_terminal(out, true) :
                                            open_pipe(out, false);
    }
    stdio[2] = flags & (RUN_MERGE_OUTPUT | RUN_INTERACTIVE) ?
               copy_end(stdio[1]) : open_pipe(err, false);
}

const char *streams_open_gdb(void)
{
    int *ours = &streams[STREAM_GDB].from_program;

    /* Held open, or the terminal would hang up before gdbserver opens it. */
    gdb_terminal = open_terminal(ours, true);
    streams[STREAM_GDB].to_program = copy_end(*ours);
    return ptsname(*ours);
}

void streams_resize(const void *winsize)
{
    memcpy(&window, winsize, sizeof(window));
    ioctl(streams[STREAM_STDIO].from_program, TIOCSWINSZ, &window);
}

void streams_input(Stream stream, const char *data, size_t length)
{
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

static void write_input(Stream stream)
{
    size_t start = streams[stream].input_start;
    ssize_t done = write(streams[stream].to_program,
                         streams[stream].input + start,
                         streams[stream].input_end - start);

    if (done >= 0) {
        streams[stream].input_start += done;
        if (streams[stream].input_start == streams[stream].input_end) {
            channel_send(MSG_TAKEN, stream, NULL, 0);
        }
    } else if (errno != EAGAIN) {
        close_end(&streams[stream].to_program);
    }
}

static bool read_output(Stream stream)
{
    static char output[MESSAGE_MAX];
    ssize_t got = read(streams[stream].from_program, output, sizeof(output));

    if (got > 0) {
        channel_send(MSG_DATA, stream, output, got);
    } else if (got == 0 || errno != EAGAIN) {
        close_end(&streams[stream].from_program);
    }
    return got > 0;
}

void streams_want(struct pollfd fds[STREAMS_POLLFDS])
{
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        bool has_input = streams[i].input_start < streams[i].input_end;

        fds[2 * i] = (struct pollfd) { streams[i].from_program, POLLIN, 0 };
        fds[2 * i + 1] = (struct pollfd) {
            has_input ? streams[i].to_program : -1, POLLOUT, 0
        };
    }
}

void streams_serve(const struct pollfd fds[STREAMS_POLLFDS])
{
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        if (fds[2 * i].revents) {
            read_output(i);
        }
        if (fds[2 * i + 1].revents) {
            write_input(i);
        }
    }
}

void streams_close(void)
{
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        while (streams[i].from_program >= 0 && read_output(i)) {
            continue;
        }
        close_end(&streams[i].from_program);
        close_end(&streams[i].to_program);
        streams[i].input_start = streams[i].input_end = 0;
    }
    close_end(&gdb_terminal);
}
