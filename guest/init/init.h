/*
 * The init of subprot-run's guests
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_INIT_H
#define SUBPROT_INIT_H

#include <poll.h>
#include <sys/types.h>

#include "protocol.h"

/* main.c.  Both append the text of errno. */

/* End init, so that the kernel panics and the runner shows the console. */
void die(const char *what) __attribute__((noreturn));

/* Keep the first error since the last MSG_RUN, to answer the next one with. */
void defer_error(const char *action, const char *object);

/* system.c */

void system_start(void);
void system_seed(const Seed *seed);
void system_mount_share(unsigned number, const char *path, bool writable);

/* files.c */

void file_create(const char *path, mode_t mode);
void file_write(const char *data, size_t length);
void file_close(void);

/* Read a file into the heap and remove it.  NULL if there is no such file. */
char *file_take(const char *path, size_t *length);

/* channel.c */

/* Tell the runner that the guest is up. */
void channel_open(void);

/* Pass on every waiting message.  Call it before each wait for the bell. */
void channel_receive(void (*handle)(const MessageHeader *, const char *));
int channel_bell(void);
void channel_send(MessageType type, uint32_t arg, const void *data,
                  size_t length);

/* streams.c: carries the program's input and output over the channel */

#define STREAMS_POLLFDS (2 * STREAM_COUNT)

/* Make the program's three descriptors, as the RUN_* in @flags ask. */
void streams_open(unsigned flags, int stdio[3]);

/* Make a terminal for STREAM_GDB, and return its name. */
const char *streams_open_gdb(void);
void streams_resize(const void *winsize);
void streams_input(Stream stream, const char *data, size_t length);
void streams_want(struct pollfd fds[STREAMS_POLLFDS]);
void streams_serve(const struct pollfd fds[STREAMS_POLLFDS]);

/* Send the output that is left, and close everything. */
void streams_close(void);

/* program.c */

/* Start a program with GUEST_ARGV and GUEST_ENVIRON; -1 after defer_error(). */
pid_t program_start(const char *directory, const char *path, unsigned flags,
                    const int stdio[3]);

/* Start gdbserver on a program that was started with RUN_GDB. */
pid_t program_debug(pid_t pid, const char *terminal);

/* fault.c */

/* Forget the faults seen so far. */
void fault_reset(void);

/* Find the fault with which @signal killed @pid. */
bool fault_find(pid_t pid, int signal, Fault *fault);

#endif
