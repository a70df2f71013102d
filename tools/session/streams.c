/*
 * A program's input and output, between the guest and the runner's descriptors
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"

#define MAX_CAPTURE (4 << 20)

enum { INPUT, GDB_INPUT, ROOM, STDOUT_READER, STDERR_READER };

typedef struct Chunk {
    Stream stream;
    size_t start, end;
    char data[];
} Chunk;

static bool listen_for_gdb(Streams *streams, GError **error)
{
    int port = streams->job->gdb_port;

    streams->listener = listen_locally(&port, "--gdb-port", error);
    if (streams->listener >= 0) {
        /* The CPU has one watchpoint.  For more, gdb then single-steps. */
        note("waiting for: gdb-multiarch %s -ex 'target remote localhost:%d' "
             "-ex 'set remote hardware-watchpoint-limit 1' "
             "-ex 'set remote hardware-watchpoint-length-limit 256'",
             streams->job->program, port);
    }
    return streams->listener >= 0;
}

static mode_t type_of(int fd)
{
    struct stat st;

    return fstat(fd, &st) ? 0 : st.st_mode & S_IFMT;
}

static bool can_lose_reader(mode_t type)
{
    return S_ISFIFO(type) || S_ISSOCK(type);
}

static StdioFault fault_of(int fd)
{
    int flags = fcntl(fd, F_GETFL);
    GPollFD reader = { fd, 0, 0 };

    if ((flags & O_PATH) ||
        (flags & O_ACCMODE) == (fd == STDIN_FILENO ? O_WRONLY : O_RDONLY)) {
        return STDIO_BAD;
    }
    if (fd == STDIN_FILENO) {
        return S_ISDIR(type_of(fd)) ? STDIO_DIRECTORY : STDIO_WORKS;
    }
    return can_lose_reader(type_of(fd)) && g_poll(&reader, 1, 0) > 0 ?
           STDIO_BROKEN_PIPE : STDIO_WORKS;
}

static void use_own_descriptors(Streams *streams, Job *job)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        job->faults[fd] = fault_of(fd);
    }
    if (job->faults[STDOUT_FILENO] != job->faults[STDERR_FILENO]) {
        job->flags &= ~RUN_MERGE_OUTPUT;
    }
    streams->sources[STREAM_STDIO] = job->faults[STDIN_FILENO] ? -1 :
                                                                 STDIN_FILENO;
    streams->sinks[STREAM_STDIO] = STDOUT_FILENO;
    streams->sinks[STREAM_STDERR] = STDERR_FILENO;
    streams->sinks[STREAM_TERMINAL] = terminal_sink(job->flags);
    streams->sink_types[STREAM_STDIO] = type_of(STDOUT_FILENO);
    streams->sink_types[STREAM_STDERR] = type_of(STDERR_FILENO);
}

bool streams_init(Streams *streams, Guest *guest, Job *job, GError **error)
{
    *streams = (Streams) {
        guest, job,
        .sources = { [0 ... STREAM_COUNT - 1] = -1 },
        .sinks = { [0 ... STREAM_COUNT - 1] = -1 },
        .listener = -1,
        .core = { job->core, guest->machine->memory_mib << 20, .fd = -1 },
    };
    if (job->capture) {
        streams->sources[STREAM_STDIO] = job->input ?: -1;
    } else {
        use_own_descriptors(streams, job);
    }
    input_init(&streams->input, streams->sources[STREAM_STDIO]);
    return !(job->flags & RUN_GDB) || listen_for_gdb(streams, error);
}

void streams_clear(Streams *streams)
{
    g_queue_clear_full(&streams->backlog, g_free);
    g_clear_pointer(&streams->error, g_free);
    input_clear(&streams->input);
}

void streams_resume(Streams *streams, Stream stream)
{
    streams->wants_input[stream] = true;
    if (stream == STREAM_STDIO) {
        input_take(&streams->input, MESSAGE_MAX);
    }
}

void streams_end_input(Streams *streams, size_t length)
{
    input_take(&streams->input, length);
}

void streams_start(Streams *streams)
{
    streams_resume(streams, STREAM_STDIO);
    streams_resume(streams, STREAM_GDB);
    if (streams->sources[STREAM_STDIO] < 0) {
        guest_send(streams->guest, MSG_DATA, STREAM_STDIO, NULL, 0);
    }
}

static void set_error(Streams *streams, const char *action, int error)
{
    if (!streams->error) {
        streams->error = g_strdup_printf("cannot %s: %s", action,
                                         g_strerror(error));
    }
}

static void end_sink(Streams *streams, Stream stream, int error)
{
    streams->sinks[stream] = -1;
    if (stream == STREAM_GDB || stream == STREAM_TERMINAL) {
        /* gdb has left, or the terminal has hung up.  The program goes on. */
    } else if (error == EPIPE) {
        streams->has_closed_pipe = true;
        guest_send(streams->guest, MSG_CLOSE, stream, NULL, 0);
    } else {
        set_error(streams, "write the program's output", error);
    }
}

/* A pipe that poll() finds writable takes PIPE_BUF bytes without blocking. */
static bool write_chunk(Streams *streams, Chunk *chunk)
{
    GPollFD room = { streams->sinks[chunk->stream], G_IO_OUT, 0 };
    size_t length = chunk->end - chunk->start;
    ssize_t done = length;

    if (room.fd < 0) {
        streams->has_unread_output |= chunk->stream != STREAM_GDB;
    } else if (S_ISREG(streams->sink_types[chunk->stream])) {
        done = write(room.fd, chunk->data + chunk->start, length);
    } else if (g_poll(&room, 1, 0) > 0) {
        done = write(room.fd, chunk->data + chunk->start,
                     MIN(length, PIPE_BUF));
    } else {
        return false;
    }
    if (done >= 0) {
        chunk->start += done;
        streams->backlog_size -= done;
        streams->last_progress = g_get_monotonic_time();
    } else if (errno == EINTR || errno == EAGAIN) {
        return false;
    } else {
        end_sink(streams, chunk->stream, errno == ECONNRESET ? EPIPE : errno);
    }
    return true;
}

static void write_backlog(Streams *streams)
{
    Chunk *chunk;

    while ((chunk = g_queue_peek_head(&streams->backlog)) &&
           write_chunk(streams, chunk)) {
        if (chunk->start == chunk->end) {
            streams->backlog_size -= sizeof(*chunk);
            g_free(g_queue_pop_head(&streams->backlog));
        }
    }
}

/* Over the limit, drop the middle: the start and the end are most useful. */
static void capture_output(const Job *job, const char *data, size_t length)
{
    size_t limit = job->capture_limit ?: MAX_CAPTURE;

    g_string_append_len(job->capture, data, length);
    if (job->capture->len > limit) {
        g_string_erase(job->capture, limit / 4, limit / 2);
        g_string_insert(job->capture, limit / 4, OUTPUT_GAP);
    }
}

void streams_add_output(Streams *streams, Stream stream, const char *data,
                        size_t length)
{
    const Job *job = streams->job;
    Chunk *chunk;

    if (stream == STREAM_CORE) {
        if (job->flags & RUN_CORE) {
            core_add(&streams->core, data, length);
        }
    } else if (job->capture) {
        capture_output(job, data, length);
        if (job->on_stdout && stream == STREAM_STDIO) {
            job->on_stdout(job->opaque, data, length);
        }
    } else if (length) {
        chunk = g_malloc(sizeof(*chunk) + length);
        *chunk = (Chunk) { stream, 0, length };
        memcpy(chunk->data, data, length);
        g_queue_push_tail(&streams->backlog, chunk);
        streams->backlog_size += sizeof(*chunk) + length;
        write_backlog(streams);
    }
}

static void read_input(Streams *streams, Stream stream, bool has_hung_up)
{
    char data[MESSAGE_MAX];
    bool is_typed = stream == STREAM_STDIO &&
                    (streams->job->flags & RUN_STDIN_TTY);
    ssize_t length = stream == STREAM_STDIO ?
                     input_offer(&streams->input, data, sizeof(data)) :
                     read(streams->sources[stream], data, sizeof(data));

    if (length < 0 && (errno == EINTR || errno == EAGAIN)) {
        return;
    }
    streams->wants_input[stream] = false;
    streams->was_typed_to |= is_typed && length > 0;
    if (length < 0 || (!length && has_hung_up)) {
        streams->sources[stream] = -1;
    }

    /*
     * The program's stdin is a pipe, which cannot deliver a read error, so fail
     * the run.  On a terminal an error means a hang-up, which is sent as the
     * end of input.
     */
    if (length < 0 && stream == STREAM_STDIO && !is_typed) {
        set_error(streams, "read the standard input", errno);
    } else {
        guest_send(streams->guest, MSG_DATA, stream, data, MAX(length, 0));
    }
}

static int input_to_poll(const Streams *streams, Stream stream)
{
    return !streams->wants_input[stream] ? -1 :
           stream == STREAM_GDB && streams->listener >= 0 ? streams->listener :
           streams->sources[stream];
}

void streams_want(const Streams *streams, GPollFD *fds, bool may_read)
{
    const Chunk *chunk = streams->backlog.head ? streams->backlog.head->data :
                                                 NULL;

    fds[INPUT] = (GPollFD) {
        may_read ? input_to_poll(streams, STREAM_STDIO) : -1, G_IO_IN
    };
    fds[GDB_INPUT] = (GPollFD) { input_to_poll(streams, STREAM_GDB), G_IO_IN };
    fds[ROOM] = (GPollFD) { chunk ? streams->sinks[chunk->stream] : -1,
                            G_IO_OUT };

    /*
     * Poll for readers that go away, even with nothing to write.  The program's
     * very next write then gets EPIPE, and not only the one after it.
     */
    for (Stream i = STREAM_STDIO; i <= STREAM_STDERR; i++) {
        fds[STDOUT_READER + i] = (GPollFD) {
            can_lose_reader(streams->sink_types[i]) ? streams->sinks[i] : -1
        };
    }
}

void streams_serve(Streams *streams, const GPollFD *fds)
{
    int hang_up = G_IO_HUP | G_IO_ERR;

    for (Stream i = STREAM_STDIO; i <= STREAM_STDERR; i++) {
        if (fds[STDOUT_READER + i].revents) {
            end_sink(streams, i, EPIPE);
        }
    }
    write_backlog(streams);
    if (fds[INPUT].revents) {
        read_input(streams, STREAM_STDIO, fds[INPUT].revents & hang_up);
    }
    if (fds[GDB_INPUT].revents && streams->listener >= 0) {
        streams->sources[STREAM_GDB] = streams->sinks[STREAM_GDB] =
            accept4(streams->listener, NULL, NULL, SOCK_CLOEXEC);
        close(streams->listener);
        streams->listener = -1;
    } else if (fds[GDB_INPUT].revents) {
        read_input(streams, STREAM_GDB, fds[GDB_INPUT].revents & hang_up);
    }
}
