/*
 * A program's input and output, between the guest and the runner's descriptors
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_STREAMS_H
#define SUBPROT_STREAMS_H

#include "run.h"

#define STREAMS_POLLFDS 5

/* Nothing here waits for a reader, so a timeout or a signal can always act. */
typedef struct Streams {
    Guest *guest;
    const Job *job;
    int sources[STREAM_COUNT], sinks[STREAM_COUNT];     /* or -1 */
    mode_t sink_types[STREAM_COUNT];
    bool wants_input[STREAM_COUNT];
    int listener;                       /* for gdb, or -1 */

    GQueue backlog;                     /* output that waits for its reader */
    size_t backlog_size;
    gint64 last_progress;               /* of that */

    /* For the session to act on */
    char *error;                        /* which must end the run */
    bool has_closed_pipe;
    bool has_unread_output;             /* for that, or for a dead terminal */
    bool was_typed_to;
} Streams;

/* It adds to @job what the guest must know of the descriptors. */
void streams_init(Streams *streams, Guest *guest, Job *job);
void streams_clear(Streams *streams);

/* The guest is ready for the first input, or for more of one stream. */
void streams_start(Streams *streams);
void streams_resume(Streams *streams, Stream stream);

void streams_add_output(Streams *streams, Stream stream, const char *data,
                        size_t length);

/* What to poll for, and then to act on.  @may_read applies to stdin. */
void streams_want(const Streams *streams, GPollFD *fds, bool may_read);
void streams_serve(Streams *streams, const GPollFD *fds);

#endif
