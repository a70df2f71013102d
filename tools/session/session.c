/*
 * Run one program in a guest, from its start to its verdict
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <sys/ioctl.h>

#include "internal.h"
#include "writes/writes.h"

#define START_SECONDS 180

/* Time for a program to clean up after a signal, and for init to kill it */
#define GRACE_SECONDS 5
#define CORE_SECONDS 30
#define KILL_SECONDS 20
#define HASTY_KILL_SECONDS 2

/*
 * A signal repeated this quickly counts once: timeout(1) signals its child, and
 * then its process group.
 */
#define SAME_SIGNAL_SECONDS 0.1
#define DOUBLE_KEY_SECONDS 1

#define PING_SECONDS 10

#define BACKGROUND_POLL_SECONDS 0.25

/*
 * How much output the runner buffers for a slow reader before it makes the
 * guest wait.  While the program is being killed, init must not be blocked, so
 * that limit exceeds the guest's own buffers.
 */
#define BACKLOG_RUNNING (1 << 20)
#define BACKLOG_ENDING (8 << 20)
#define BACKLOG_MAX (128 << 20)

/*
 * How long a reader may stall before the remaining output is dropped: after a
 * kill, and otherwise once the job's timeout has passed too
 */
#define HASTY_READER_SECONDS 1
#define READER_SECONDS 10

enum { SIGNALS = STREAMS_POLLFDS, POLLFDS };

typedef struct Session {
    Guest *guest;
    Job job;
    Streams streams;
    Terminal terminal;
    int signals;
    KernelLog log;

    enum { STARTING, RUNNING, ABORTING, KILLING, DONE } stage;
    gint64 deadline;                /* of that stage */
    gint64 grace, last_signal, next_ping;
    int missed_pings;
    uint32_t taken;                 /* init's messages, at the last ping */
    size_t room_for_signal;         /* a backlog that lets the agent see one */
    bool is_interactive;            /* the program has set terminal modes */
    bool was_stopped, was_resized, was_killed, is_lingering;
    bool is_judged, has_exit;
    Exit exit;
    Outcome outcome;
} Session;

static gint64 next_deadline(const Session *s)
{
    return MIN(s->deadline, s->grace);
}

/* Set the verdict, unless there is one: the first reason for the end counts. */
static void judge(Session *s, Outcome ending)
{
    if (s->is_judged) {
        g_free(ending.message);
    } else {
        s->is_judged = true;
        ending.interruption = s->outcome.interruption;
        s->outcome = ending;
    }
}

static void judge_signalled(Session *s, int number)
{
    judge(s, (Outcome) { VERDICT_SIGNALLED, .signal = number });
}

static void abandon_guest(Session *s)
{
    s->guest->ended = true;
    s->stage = DONE;
}

/* A timeout or a signal keeps its verdict, though the kernel is to blame. */
static void lose_guest(Session *s)
{
    g_autofree char *words = guest_last_words(s->guest);

    if (s->is_judged) {
        outcome_add(&s->outcome, VERDICT_PASSED, "%s", words);
    }
    judge(s, (Outcome) { VERDICT_CRASHED, .message = g_strdup(words) });
    abandon_guest(s);
}

/*
 * Notice a hang of the kernel, even with no timeout.  Count pings and not time,
 * since the runner may have been stopped.  Init takes no message while it waits
 * for our reader.
 */
static void ping(Session *s)
{
    const Machine *machine = s->guest->machine;
    Queue *queue = &s->guest->lane->to_guest;
    uint32_t before = s->taken;

    s->taken = __atomic_load_n(&queue->removed, __ATOMIC_RELAXED);
    s->next_ping = guest_deadline(s->guest, PING_SECONDS);
    if (s->stage != RUNNING || s->guest->lane_state || !machine->boot_seconds ||
        s->streams.backlog_size) {
        s->missed_pings = 0;
    } else if (!queue_oldest(queue)) {
        s->missed_pings = 0;
        guest_send(s->guest, MSG_NOTHING, 0, NULL, 0);
    } else if (s->taken != before) {
        s->missed_pings = 0;
    } else if (++s->missed_pings * PING_SECONDS >=
               MAX(machine->boot_seconds, DEFAULT_BOOT_SECONDS)) {
        lose_guest(s);
    }
}

/*
 * Have init kill the program.  The guest stays up, so that it can flush its
 * writes and run the next test.
 */
static void kill_program(Session *s, unsigned flags, double seconds)
{
    s->stage = flags & KILL_DUMP_CORE ? ABORTING : KILLING;
    s->deadline = deadline_in(seconds);
    s->grace = NO_DEADLINE;
    s->was_killed = true;
    guest_send(s->guest, MSG_KILL, flags, NULL, 0);
}

static void pass_deadline(Session *s)
{
    if (s->stage == STARTING || s->stage == KILLING) {
        lose_guest(s);
    } else if (s->stage == ABORTING) {
        kill_program(s, 0, KILL_SECONDS);
    } else if (!milliseconds_until(s->grace)) {
        judge_signalled(s, s->outcome.interruption);
        kill_program(s, 0, view_writes_through(s->guest->link.view) ?
                           KILL_SECONDS : HASTY_KILL_SECONDS);
    } else {
        judge(s, (Outcome) { VERDICT_TIMED_OUT, .has_timed_out = true });
        kill_program(s, KILL_SAVE_STACKS | (s->job.core ? KILL_DUMP_CORE : 0),
                     s->job.core ? CORE_SECONDS : KILL_SECONDS);
    }
}

static void send_window_size(Session *s)
{
    struct winsize size;

    s->was_resized = false;
    if (!ioctl(s->streams.sinks[STREAM_TERMINAL], TIOCGWINSZ, &size)) {
        guest_send(s->guest, MSG_RESIZE, 0, &size, sizeof(size));
    }
}

/*
 * Forward a signal, and kill the program if it outlasts a grace period or a
 * second signal comes.  An interactive program may go on after Ctrl-C, but not
 * after two in quick succession.
 */
static void pass_on_signal(Session *s, Signal signal)
{
    gint64 now = g_get_monotonic_time();
    double since = seconds_since(s->last_signal);
    bool may_go_on = signal.is_typed && s->is_interactive;

    /* The program alone decides what a signal does, as on the host. */
    if (s->job.flags & RUN_TRANSPARENT) {
        guest_send(s->guest, signal.is_typed ? MSG_SIGNAL : MSG_SIGNAL_ALONE,
                   signal.number, NULL, 0);
        s->last_signal = now;
        s->room_for_signal = MIN(s->streams.backlog_size + BACKLOG_ENDING,
                                 BACKLOG_MAX);
        return;
    }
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
    if (s->stage == DONE) {
        s->outcome.verdict = MAX(s->outcome.verdict, VERDICT_SIGNALLED);
        s->outcome.signal = signal.number;
    } else if (s->stage != RUNNING) {
        judge_signalled(s, signal.number);
        abandon_guest(s);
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

    while (signals_next(&signal)) {
        if (signal.number == SIGWINCH || signal.number == SIGCONT) {
            s->was_stopped |= signal.number == SIGCONT;
            s->was_resized = true;
        } else {
            pass_on_signal(s, signal);
        }
    }
}

static void begin_running(Session *s, uint32_t taint)
{
    s->stage = RUNNING;
    s->deadline = deadline_in(s->job.timeout);
    s->log.taint = taint;
    if (!s->guest->has_run) {
        s->guest->has_run = true;
        kernel_log_check_boot(taint);
    }
    streams_start(&s->streams);
}

/*
 * The program has exited, but has left other processes.  Extend the deadline,
 * so that waiting for them does not count as a timeout.
 */
static void begin_lingering(Session *s)
{
    if (s->stage == RUNNING && !s->is_lingering) {
        s->is_lingering = true;
        s->deadline = MAX(s->deadline,
                          deadline_in(LINGER_SECONDS + KILL_SECONDS));
    }
}

/* @data is in shared memory, where the guest can change it at any time. */
static void handle_message(Session *s, MessageHeader header, const char *data)
{
    size_t length = MIN(header.length, MESSAGE_MAX);
    Stream stream = header.arg % STREAM_COUNT;

    switch (header.type) {
    case MSG_STARTED:
        if (s->stage == STARTING) {
            begin_running(s, header.arg);
        }
        break;
    case MSG_TAKEN:
        streams_resume(&s->streams, stream);
        break;
    case MSG_DATA:
        streams_add_output(&s->streams, stream, data, length);
        break;
    case MSG_TERMINAL:
        if (s->job.flags & RUN_STDIN_TTY) {
            s->is_interactive = true;
            s->terminal.wanted = header.arg & TERMINAL_USUAL;
            terminal_update(&s->terminal, false);
        }
        break;
    case MSG_LOG:
        kernel_log_add(&s->log, data, length);
        break;
    case MSG_LINGERING:
        begin_lingering(s);
        break;
    case MSG_FAILED:
        judge(s, (Outcome) { VERDICT_NOT_STARTED,
                             .message = printable(data, length, false) });
        s->stage = DONE;
        break;
    case MSG_EXITED:
        memcpy(&s->exit, data, sizeof(s->exit));
        s->has_exit = true;
        streams_end_input(&s->streams, s->exit.input_read);
        judge(s, outcome_of_status(&s->job, header.arg));
        s->stage = DONE;
        break;
    }
}

/*
 * The next message, or NULL while too much output is buffered.  MSG_TERMINAL
 * waits until all earlier output is written, which its new modes must not
 * affect.
 */
static const Message *next_message(const Session *s)
{
    const Message *message = queue_oldest(&s->guest->lane->to_host);
    bool is_ending = s->stage > RUNNING || s->guest->ended;
    size_t limit = is_ending ? BACKLOG_ENDING :
                   message && message->header.type == MSG_TERMINAL ? 0 :
                   BACKLOG_RUNNING;

    if (seconds_since(s->last_signal) < GRACE_SECONDS) {
        limit = MAX(limit, s->room_for_signal);
    }
    return s->streams.backlog_size <= limit ? message : NULL;
}

static void receive_messages(Session *s)
{
    const Message *message;
    MessageHeader header;
    int count = 0;

    while (s->stage != DONE && count < QUEUE_SLOTS &&
           (message = next_message(s))) {
        if (guest_read_header(s->guest, message, &header)) {
            handle_message(s, header, message->data);
        }
        queue_remove(&s->guest->lane->to_host);
        count++;
    }
    if (count) {
        guest_ring(s->guest);
    }
}

/* In the background, do not read the terminal: that would raise SIGTTIN. */
static void wait_for_news(Session *s)
{
    bool in_background = (s->job.flags & RUN_STDIN_TTY) &&
                         !terminal_update(&s->terminal, s->was_stopped);
    GPollFD fds[POLLFDS] = { [SIGNALS] = { s->signals, G_IO_IN, 0 } };
    gint64 deadline = MIN(next_deadline(s), s->next_ping);

    if (in_background) {
        deadline = MIN(deadline, deadline_in(BACKGROUND_POLL_SECONDS));
    }
    s->was_stopped &= in_background;
    streams_want(&s->streams, fds, !in_background);
    guest_wait(s->guest, next_message(s) ? 0 : deadline, fds, POLLFDS);
    streams_serve(&s->streams, fds);

    /* Cancel the pending kill if the user goes on typing after Ctrl-C. */
    if (s->streams.was_typed_to && s->outcome.interruption == SIGINT) {
        s->grace = NO_DEADLINE;
        s->last_signal = 0;
    }
    s->streams.was_typed_to = false;
    if (fds[SIGNALS].revents) {
        take_signals(s);
    }

    /*
     * Send the size only when the queue is empty.  Init takes no messages while
     * it is blocked on our reader, so repeated resizes would fill the queue.
     */
    if (s->was_resized && !queue_oldest(&s->guest->lane->to_guest)) {
        send_window_size(s);
    }
}

static void run_to_end(Session *s)
{
    for (receive_messages(s); s->stage != DONE; receive_messages(s)) {
        if (s->guest->ended && !next_message(s)) {
            lose_guest(s);
        } else if (s->streams.error && s->stage == RUNNING) {
            judge(s, (Outcome) { VERDICT_LOST });
            kill_program(s, 0, KILL_SECONDS);
        } else if (!milliseconds_until(next_deadline(s))) {
            pass_deadline(s);
        } else if (!milliseconds_until(s->next_ping)) {
            ping(s);
        } else {
            wait_for_news(s);
        }
    }
}

/*
 * Whoever has signalled a program may wait for it before reading on.  So leave
 * the rest of the output to a child.
 */
static void hand_over_output(Streams *streams)
{
    GPollFD fds[STREAMS_POLLFDS];
    pid_t child = fork();

    if (child == 0) {
        while (streams->backlog_size) {
            streams_want(streams, fds, false);
            g_poll(fds, STREAMS_POLLFDS, -1);
            streams_serve(streams, fds);
        }
        _exit(EXIT_SUCCESS);
    } else if (child > 0) {
        streams->backlog_size = 0;
    }
}

/* Wait for the reader to take the rest of the output, or for a signal. */
static void finish_output(Session *s)
{
    bool is_hasty = s->was_killed || s->grace != NO_DEADLINE ||
                    s->room_for_signal;
    GPollFD fds[POLLFDS] = { [SIGNALS] = { s->signals, G_IO_IN, 0 } };
    gint64 last_signal = s->last_signal, deadline = NO_DEADLINE;
    Streams *streams = &s->streams;

    streams->wants_input[STREAM_GDB] = false;
    streams->last_progress = g_get_monotonic_time();
    take_signals(s);
    while (streams->backlog_size && s->last_signal == last_signal &&
           milliseconds_until(deadline)) {
        streams_want(streams, fds, false);
        g_poll(fds, POLLFDS, HASTY_READER_SECONDS * 1000);
        streams_serve(streams, fds);
        take_signals(s);
        deadline = streams->last_progress + G_USEC_PER_SEC *
                   (is_hasty ? HASTY_READER_SECONDS : READER_SECONDS);
        deadline = is_hasty ? deadline : MAX(deadline, s->deadline);
    }
    if (streams->backlog_size && s->room_for_signal) {
        hand_over_output(streams);
    }
    if (streams->backlog_size) {
        /* Keep the verdict if a signal or a kill already explains the loss. */
        bool is_blamed = s->outcome.signal || s->was_killed;

        outcome_add(&s->outcome, is_blamed ? VERDICT_PASSED :
                                 is_hasty ? VERDICT_LOST : VERDICT_TIMED_OUT,
                    "the end of the output is lost, for its reader had stopped "
                    "reading");
    }
}

/*
 * The guest buffers more than a pipe does, so a program can finish although its
 * reader has gone.  On the host it would have got SIGPIPE, so report it as
 * killed by that.
 */
static void judge_streams(Session *s)
{
    const Streams *streams = &s->streams;
    Outcome *outcome = &s->outcome;
    bool is_unaware = streams->has_unread_output &&
                      !verdict_is_bad(outcome->verdict);

    if (streams->error) {
        outcome_add(outcome, VERDICT_LOST, "%s", streams->error);
    } else if (streams->has_closed_pipe && !signals_was_ignored(SIGPIPE) &&
               outcome->verdict <= VERDICT_SIGNALLED &&
               (is_unaware || outcome->signal == SIGPIPE ||
                outcome->status == EXIT_SIGNAL_BASE + SIGPIPE)) {
        outcome->verdict = VERDICT_SIGNALLED;
        outcome->signal = outcome->interruption = SIGPIPE;
    } else if (is_unaware) {
        outcome_add(outcome, VERDICT_LOST,
                    "cannot write the program's output: %s",
                    streams->has_closed_pipe ? "Broken pipe" :
                                               "the terminal has hung up");
    }
}

/* The part of a session during which the runner catches signals */
static bool run_job(Session *s, GError **error)
{
    Guest *guest = s->guest;
    Writes *writes;
    bool is_sent;

    guest->job++;
    send_window_size(s);
    is_sent = bundle_send(s->job.bundle, &guest->link);
    if (!take_error(error, &guest->link.error)) {
        return false;
    }
    kernel_log_begin(&s->log);
    writes = writes_begin(guest, &s->job);
    if (is_sent && !guest->ended && job_send(&s->job, &guest->link)) {
        s->deadline = guest_deadline(guest, START_SECONDS);
    }
    run_to_end(s);

    /* Keep catching signals, so that none ends the runner in these steps. */
    writes_settle(writes, s->exit.flush_error, &s->outcome);
    finish_output(s);
    terminal_restore(&s->terminal);
    judge_streams(s);
    return true;
}

static bool explain(Session *s, GError **error)
{
    g_autofree char *warnings = NULL;
    bool ok;

    /* Read the console once more: QEMU may just have printed a warning. */
    if (!s->guest->ended) {
        guest_wait(s->guest, 0, NULL, 0);
    }
    ok = outcome_explain(&s->outcome, s->guest, &s->job,
                         s->has_exit ? &s->exit : NULL,
                         s->log.out_of_memory->str, error);
    warnings = kernel_log_end(&s->log, s->exit.taint);
    if (warnings) {
        outcome_add(&s->outcome, s->job.fail_on_warning ? VERDICT_WARNING :
                                                          VERDICT_PASSED,
                    "%s", warnings);
    }
    if (s->job.core) {
        core_report(&s->streams.core, s->guest->root, s->job.program,
                    &s->outcome);
    }
    return ok;
}

bool session_run(Guest *guest, const Job *job, Outcome *outcome, GError **error)
{
    Session s = { guest, *job, .terminal = { TERMINAL_USUAL, TERMINAL_USUAL },
                  .grace = NO_DEADLINE,
                  .next_ping = guest_deadline(guest, PING_SECONDS) };
    gint64 start = g_get_monotonic_time();
    bool ok;

    s.job.flags |= guest->root->write_through ? RUN_KEEPS_WRITES : 0;
    if (!streams_init(&s.streams, guest, &s.job, error)) {
        return false;
    }
    s.signals = signals_catch(&s.job.flags, error);
    if (s.signals < 0) {
        return false;
    }
    ok = run_job(&s, error);
    signals_release();
    ok = ok && explain(&s, error);
    streams_clear(&s.streams);
    s.outcome.has_writers = s.exit.has_writers;
    s.outcome.seconds = seconds_since(start);
    *outcome = s.outcome;
    return ok;
}
