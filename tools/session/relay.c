/*
 * The output of processes that outlive their job's program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "internal.h"

static bool write_all(int fd, const char *data, size_t length)
{
    while (length) {
        ssize_t done = write(fd, data, length);

        if (done < 0 && errno != EINTR && errno != EAGAIN) {
            return false;
        }
        if (done < 0) {
            g_poll(&(GPollFD) { fd, G_IO_OUT, 0 }, 1, -1);
        }
        data += MAX(done, 0);
        length -= MAX(done, 0);
    }
    return true;
}

/* Returns whether this has ended the stream. */
static bool pass_on(Guest *guest, int *sinks, MessageHeader header,
                    const char *data)
{
    Stream stream = header.arg % STREAM_COUNT;

    if (header.type != MSG_DATA || sinks[stream] < 0) {
        return false;
    }
    if (header.length && write_all(sinks[stream], data,
                                   MIN(header.length, MESSAGE_MAX))) {
        return false;
    }
    guest_send(guest, MSG_CLOSE, stream, NULL, 0);
    close(sinks[stream]);
    sinks[stream] = -1;
    return true;
}

/* Hold each of the caller's descriptors only while the guest has a writer. */
void session_relay(Guest *guest, unsigned flags)
{
    int sinks[STREAM_COUNT] = {
        [STREAM_STDIO] = dup(STDOUT_FILENO),
        [STREAM_STDERR] = dup(STDERR_FILENO),
        [STREAM_TERMINAL] = dup(terminal_sink(flags)),
        [STREAM_GDB] = -1, [STREAM_CORE] = -1,
    };
    int null = open("/dev/null", O_RDWR), count = 0;

    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        dup2(null, fd);
    }
    for (Stream i = 0; i < STREAM_COUNT; i++) {
        count += sinks[i] >= 0;
    }
    guest_send(guest, MSG_RELAY, 0, NULL, 0);
    while (count) {
        const Message *message = queue_oldest(&guest->lane->to_host);
        MessageHeader header;

        if (message) {
            if (guest_read_header(guest, message, &header)) {
                count -= pass_on(guest, sinks, header, message->data);
            }
            queue_remove(&guest->lane->to_host);
            guest_ring(guest);
        } else if (guest->ended) {
            return;
        } else {
            guest_wait(guest, NO_DEADLINE, NULL, 0);
        }
    }
}
