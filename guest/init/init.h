/*
 * The init of subprot-run's guests
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_INIT_H
#define SUBPROT_INIT_H

#include <dirent.h>
#include <poll.h>
#include <stdio.h>
#include <sys/types.h>

#include "protocol.h"
#include "walk/walk.h"

#define PR_SUBPROT 0x53554250

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))

#define GUEST_NEW_ROOT GUEST_PRIVATE "/root"

/* An agent's working directory, by its process ID.  Init's is GUEST_PRIVATE. */
#define GUEST_AGENT GUEST_PRIVATE "/agent-%d"

/* errors.c.  die() and defer_error() append the text of errno. */

/* End init, so that the kernel panics and the runner shows the console. */
void die(const char *what) __attribute__((noreturn));

/* Record an error, to fail the next MSG_RUN with.  Only the first is kept. */
void defer_error(const char *action, const char *object);
bool has_deferred_error(void);

/* Clear the error.  Its text is valid until the next defer_error(). */
const char *take_deferred_error(void);

/* system.c */

void system_start(void);
bool system_has_radix(void);
void system_seed(const Seed *seed, Clock *clock);

typedef enum RootKind { ROOT_PRIVATE, ROOT_WRITE_THROUGH, ROOT_DISK } RootKind;

/*
 * Make the mount at GUEST_NEW_ROOT the guest's "/", and bind /proc, /dev, /tmp
 * and the like into it; a disk has its own /tmp.  Unless its writes reach the
 * host, also create /etc/passwd and other usual files that it lacks.
 */
void system_enter(RootKind kind);

/* disk.c.  The last two return 0 or an errno, and 0 if there is no disk. */

void disk_enter(bool has_own_system);
int disk_flush(void);
int disk_close(void);

/* network.c */

void network_start(void);
void network_connect(void);
bool network_has_loopback(void);

/* user.c */

void user_add(const User *user, bool has_owners);

/* Make the program's user the owner of a file that the runner has sent. */
void user_adopt(const char *path);
bool user_become(void);

/* shares.c */

#define GUEST_PRIVATE_SERVER GUEST_PRIVATE "/private"

/* Mount the runner's file server.  False if the kernel has no FUSE. */
bool shares_start(Channel *channel);

/* Handle MSG_SHARE: mount a share at @path.  A failure is deferred. */
void shares_mount(unsigned flags, const char *path);
bool shares_write_through(void);

/* Call this after a job's last MSG_SHARE. */
void shares_end_mounting(void);

/* Flush all shares.  Returns an errno if a write to the host may be lost. */
int shares_flush(void);

/* relay.c */

/*
 * Start a thread that carries FUSE requests from @device, an open /dev/fuse, to
 * the runner's file server.  @path is the mount point.
 */
typedef struct Relay Relay;
Relay *relay_start(int device, Mailbox *mailbox, const char *path);

/* Write all dirty mappings back to the server.  Returns 0 or an errno. */
int relay_flush(const Relay *relay);

/* copies.c */

void file_create(const File *file, mode_t mode);
void file_write(const char *data, size_t length);
void file_close(void);

/* Answer MSG_FETCH, where @what is a FETCH_*.  Returns 0 or an errno. */
int file_send(const char *path, unsigned what, FILE *answer);

/* files.c */

/* Read a file into the heap and remove it.  NULL if there is no such file. */
char *file_take(const char *path, size_t *length);

/* Write @text, creating the file.  @flags is O_EXCL, O_TRUNC, O_APPEND or 0. */
bool file_put(const char *path, int flags, mode_t mode, const char *text);

/*
 * Read up to @size - 1 bytes of the file whose path @format gives.  Returns
 * @text, which is empty if the file cannot be read.
 */
char *file_get(char *text, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* These two also make the directories above @path. */
void make_directory(const char *path);
void make_link(const char *path, const char *target);

/* listing.c, journal.c and state.c */

/* Answer MSG_LIST and MSG_STATE.  They return 0 or an errno. */
int listing_send(const char *path, FILE *answer);
int state_send(bool with_settings, FILE *answer);

/* Note changes in @directory in the Journal, if the kernel has inotify. */
void journal_watch(const char *directory);

/* threads.c */

/* Start a thread that preempts the program's as soon as it has work. */
void thread_start(void *(*function)(void *), void *opaque);

/* channel.c */

Channel *channel_open(void);

/* In a child of init: take a further lane, whose bell is the eventfd @bell. */
void channel_become_agent(int number, int bell);
bool channel_is_agent(void);
bool channel_is_abandoned(void);

/* Wake the runner of our lane, or any of the ivshmem device's peers. */
void channel_ring(void);
void channel_ring_peer(unsigned peer);

/* Call @handle for each waiting message.  Use it before polling the bell. */
void channel_receive(void (*handle)(const MessageHeader *, const char *));
int channel_bell(void);

/*
 * If this is true, do not wait for the bell: channel_send() may have consumed
 * the ring while it waited for room.
 */
bool channel_has_messages(void);
void channel_send(MessageType type, uint32_t arg, const void *data,
                  size_t length);

/* Open a stream whose data goes to the runner in MSG_PARTs. */
FILE *channel_open_answer(void);

/* Monotonic seconds, not counting time spent blocked on the runner's queue */
double channel_time(void);

/* Set *@is_asking, and wait until the file server clears it.  Thread-safe. */
void channel_ask_server(uint32_t *is_asking);
Journal *channel_journal(void);

/* streams.c: carries the program's input and output over the channel */

#define STREAMS_POLLFDS (2 * STREAM_COUNT)

/* Make the program's three descriptors, as the RUN_* in @flags ask. */
void streams_open(unsigned flags, const Run *run, int stdio[3]);

/* Make a terminal for STREAM_GDB, and return its name. */
const char *streams_open_gdb(void);

/* init's end of the program's terminal, or -1 */
int streams_terminal(void);
void streams_input(Stream stream, const char *data, size_t length);

/* Fill @fds for poll(), and return its timeout: milliseconds, or -1. */
int streams_want(struct pollfd fds[STREAMS_POLLFDS]);
void streams_serve(const struct pollfd fds[STREAMS_POLLFDS]);

/* Whether some process may still print */
bool streams_have_writers(void);

/* Forward one last read of @stream, and close it: writers then get EPIPE. */
void streams_break(Stream stream);

/* Close init's own end, so that the terminal hangs up with its last user. */
void streams_leave_terminal(void);

/*
 * Send the output that is left, close everything, and return Exit.input_read.
 * An agent keeps the outputs open, and reads on from streams_relay().
 */
size_t streams_close(void);
void streams_relay(void);

/* terminal.c.  Both opens return a pty's slave, and its master in *@ours. */

int terminal_open_raw(int *ours);

/* Open the program's terminal.  Its mode changes are sent as MSG_TERMINAL. */
int terminal_open(int *ours, unsigned flags);
void terminal_resize(int ours, const void *winsize);

/* Like read(), for the program's terminal */
ssize_t terminal_read(int ours, char *output, size_t size);

/* Whether to hold input back: in line mode, the last line is still unread. */
bool terminal_is_busy(int theirs);

/* The terminal's EOF character, normally Ctrl-D */
char terminal_end_key(int ours);

/* program.c */

/*
 * Start GUEST_COMMAND with GUEST_ENVIRON, and return its pid.  On failure, call
 * defer_error() and return -1.
 */
pid_t program_start(unsigned flags, const Run *how, const int stdio[3]);

/* debuggers.c */

/* Start gdbserver on a program that was started with RUN_GDB. */
pid_t gdbserver_attach(pid_t pid, const char *terminal);
void strace_attach(pid_t pid, int output);

/* run.c: handle MSG_RUN, MSG_SIGNAL and MSG_KILL */

void run_start(uint32_t job, unsigned flags, const Run *how);
void run_signal(int number, bool is_alone);
void run_kill(unsigned flags);

/* Whether a job is running, and is not this one */
bool run_is_other(uint32_t job);

/* The descriptor to poll for run_read_log(), or -1 */
int run_log(void);
void run_read_log(void);
void run_note_exit(pid_t pid, int status);

/* Finish the run if it is over.  Returns how long poll() may wait, or -1. */
int run_check(void);

/* lanes.c, for init only */

/* Pass rings on to the agents, and fork new ones.  True in a new agent. */
bool lanes_serve(Channel *channel);
void lanes_note_exit(Channel *channel, pid_t pid);

/* processes.c */

/* The next number that a directory of procfs lists, or 0 */
pid_t next_id(DIR *directory);

/* 0 if it has none, or has gone */
pid_t process_parent(pid_t pid);
bool process_is_below(pid_t pid, pid_t ancestor);
bool processes_remain(void);

/*
 * Kill the job's processes.  They write their mappings back as they exit, so
 * wait a while for that if @waits.  An agent always does.
 */
void processes_kill(bool waits);

/* log.c */

/* Skip what the kernel has logged so far, and return a descriptor to poll. */
int log_reset(void);

/* Send new warnings to the runner, and remember the logged faults. */
void log_read(pid_t program);

/*
 * Find the logged fault with which @signal killed the program.  False if there
 * is none, or if several were logged and none is surely the program's.
 */
bool log_find_fault(int signal, Fault *fault);
uint32_t log_taint(void);

/* crash.c */

#define CRASH_HELPER_FLAG "--crashed"
#define GUEST_CORE_FIFO "core"
#define GUEST_CORE_WANTED "core-wanted"

/* Have the kernel start crash_helper() for each process that dumps core. */
void crash_catch(void);
int crash_helper(pid_t pid, int signal);

/* Stop later crashes from overwriting GUEST_STACKS. */
void crash_keep_stacks(void);

/* Return and forget the signal of the latest core dump; 0 if there was none. */
int crash_take_signal(void);

/* hang.c */

/* Write the stacks of all of the job's threads to GUEST_STACKS. */
void hang_save_stacks(void);

/* The names of the job's remaining processes, as many as fit */
void hang_name_processes(char *text, size_t size);

/* tracer.c */

/*
 * Trace @program, which has yet to exec; its system calls go to GUEST_CALLS.
 * It saves the stacks of calls that fail; or with @wants_results, of those that
 * succeed with a result other than 0.
 */
void tracer_start(pid_t program, bool wants_results);

/* places.c: what the tracer knows of one thread's code */

typedef struct Places {
    pid_t tid;
    unsigned generation;        /* of @texts */
    size_t count;
    struct Text *texts;
    Python python;
} Places;

/* Call this for a new thread, and after an exec. */
void places_reset(Places *places, pid_t tid);
void places_note_munmap(const Places *places, uint64_t start, uint64_t length);

/* Read the thread's memory, as Memory.read does. */
bool places_read(void *places, uint64_t address, void *buffer, size_t length);

/* A hash of the stopped thread's innermost frames */
uint64_t places_find(Places *places, const uint64_t *registers);

/* stacks.c: write StackRecords */

#define STACKS_MAX_THREADS 256

typedef struct Stacks {
    FILE *file;
    pid_t pid;
    int memory;
    Python python;
} Stacks;

bool stacks_open(Stacks *stacks, const char *path);

/* False for a process without memory: a kernel thread, or a zombie. */
bool stacks_add_process(Stacks *stacks, pid_t pid);

/* @registers are those of struct pt_regs. */
void stacks_add_thread(Stacks *stacks, pid_t tid, const uint64_t *registers);
void stacks_close(Stacks *stacks);

#endif
