/*
 * The parts of a session
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SESSION_INTERNAL_H
#define SUBPROT_SESSION_INTERNAL_H

#include <termios.h>

#include "session.h"

/* core.c */

typedef struct Core {
    const char *path;
    off_t memory;           /* the guest's, in bytes */
    int fd;                 /* -1 between dumps */
    off_t size, data;       /* with and without the holes */
    bool is_written, is_cut;
    int error;
} Core;

/* Add the next bytes of a core dump; a @length of 0 ends the dump. */
void core_add(Core *core, const char *data, size_t length);
void core_report(Core *core, const Root *root, const char *program,
                 Outcome *outcome);

/* input.c */

/*
 * A source of input from which only what the program reads is taken, so that
 * the rest is there for the next reader.  A terminal cannot give bytes back.
 */
typedef struct Input {
    int fd;
    mode_t type;
    int spare[2];           /* a pipe, to look into a pipe with; or -1 */
    size_t offered;
} Input;

void input_init(Input *input, int fd);
void input_clear(Input *input);

/* Like read().  Before the next call, input_take() must say what was used. */
ssize_t input_offer(Input *input, char *data, size_t size);
void input_take(Input *input, size_t length);

/* streams.c */

#define STREAMS_POLLFDS 5

/*
 * A program's input and output, between the guest and the runner's descriptors.
 * No function blocks on a reader, so a timeout or a signal can always end the
 * run.
 */
typedef struct Streams {
    Guest *guest;
    const Job *job;
    int sources[STREAM_COUNT], sinks[STREAM_COUNT];     /* or -1 */
    mode_t sink_types[STREAM_COUNT];
    bool wants_input[STREAM_COUNT];
    Input input;                        /* of STREAM_STDIO */
    int listener;                       /* for gdb, or -1 */
    Core core;

    GQueue backlog;                     /* output that waits for its reader */
    size_t backlog_size;
    gint64 last_progress;               /* when the backlog last shrank */

    /* For the session to act on */
    char *error;                        /* an I/O error, which ends the run */
    bool has_closed_pipe;
    bool has_unread_output;             /* lost to a closed pipe or a hang-up */
    bool was_typed_to;
} Streams;

/* This also sets @job->faults, from the runner's own standard descriptors. */
bool streams_init(Streams *streams, Guest *guest, Job *job, GError **error);
void streams_clear(Streams *streams);

/* The guest is ready for the first input, or for more of one stream. */
void streams_start(Streams *streams);
void streams_resume(Streams *streams, Stream stream);

/* The program has ended, after reading @length bytes of the last input. */
void streams_end_input(Streams *streams, size_t length);

void streams_add_output(Streams *streams, Stream stream, const char *data,
                        size_t length);

/* Fill @fds for poll(), and act on its results.  @may_read applies to stdin. */
void streams_want(const Streams *streams, GPollFD *fds, bool may_read);
void streams_serve(Streams *streams, const GPollFD *fds);

/* terminal.c: the runner's own terminal */

typedef struct Terminal {
    unsigned wanted, current;   /* TERMINAL_* */
    bool is_saved;
    struct termios original;
} Terminal;

/*
 * Apply the wanted modes; call it before each wait.  @was_stopped applies them
 * again, since a shell may have reset them.  While the runner is in the
 * background, this does nothing and returns false.
 */
bool terminal_update(Terminal *terminal, bool was_stopped);
void terminal_restore(Terminal *terminal);

/* The descriptor for STREAM_TERMINAL, given the RUN_* flags; or -1 */
int terminal_sink(unsigned flags);

/* signals.c */

typedef struct Signal {
    int number;
    bool is_typed, was_ignored;
} Signal;

/*
 * Catch signals until signals_release(), and return a descriptor to poll for
 * them.  Add RUN_IGNORING() to *@flags for each that the runner had ignored.
 */
int signals_catch(unsigned *flags, GError **error);
bool signals_next(Signal *signal);
void signals_release(void);

/* kernel-log.c */

typedef struct KernelLog {
    GString *warnings, *out_of_memory;
    unsigned lines_left;    /* of the warning that is being logged */
    uint32_t taint;
} KernelLog;

void kernel_log_begin(KernelLog *log);
void kernel_log_add(KernelLog *log, const char *line, size_t length);

/* The warnings and the new taint, in words; NULL if there are none. */
char *kernel_log_end(KernelLog *log, uint32_t taint);

/* Tell the user if the kernel has warned before any program ran. */
void kernel_log_check_boot(uint32_t taint);

/* ending.c */

Outcome outcome_of_status(const Job *job, int wait_status);

/* Describe in the outcome's message how the program has ended. */
bool outcome_explain(Outcome *outcome, Guest *guest, const Job *job,
                     const Exit *exit, const char *out_of_memory,
                     GError **error);

#endif
