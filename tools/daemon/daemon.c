/*
 * A daemon's guest, from its start to its stop
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <sys/signalfd.h>

#include "base/descriptors.h"
#include "internal.h"
#include "writes/writes.h"

/* For the processes to end after SIGTERM, and for init to answer a question */
#define TERMINATION_SECONDS 10
#define ANSWER_SECONDS 120

struct Daemon {
    Guest *guest;
    Clients clients;
    int listener, signals;
    Writes *writes;         /* of a guest that has no disk to keep them on */
};

static bool is_alive(const Guest *guest)
{
    return !guest->ended && !guest->disk_error;
}

/* Like guest_ask(), but this notices that QEMU has paused the guest. */
static int ask(Guest *guest, MessageType type, GString *answer)
{
    gint64 deadline = guest_deadline(guest, ANSWER_SECONDS);

    guest_send(guest, type, 0, "", 1);
    while (is_alive(guest) && !queue_oldest(&guest->lane->to_host)) {
        GPollFD monitor = { guest->monitor, G_IO_IN };

        if (!milliseconds_until(deadline)) {
            return -EHOSTDOWN;
        }
        guest_wait(guest, deadline, &monitor, 1);
        if (monitor.revents) {
            monitor_read_event(guest);
        }
    }
    return is_alive(guest) ? guest_hear(guest, answer, MESSAGE_MAX) :
                             -EHOSTDOWN;
}

static bool check_set_up(Guest *guest, GError **error)
{
    g_autoptr(GString) answer = g_string_new(NULL);
    g_autofree char *words = ask(guest, MSG_CHECK, answer) ?
                             guest_last_words(guest) :
                             printable(answer->str, answer->len, false);

    return !*words || fail(error, "%s", words);
}

Daemon *daemon_start(Machine *machine, Root *root, GError **error)
{
    g_autoptr(Guest) guest = NULL;
    Daemon *daemon;

    machine->has_lanes = root->is_shared = true;
    guest = guest_start(machine, root, error);
    if (!guest || !check_set_up(guest, error)) {
        return NULL;
    }
    guest->warnings = g_string_new(NULL);
    daemon = g_new0(Daemon, 1);
    daemon->guest = g_steal_pointer(&guest);
    if (!root->disk) {
        g_autoptr(Bundle) nothing = bundle_new();

        daemon->writes = writes_begin(daemon->guest, &(Job) { nothing });
    }
    return daemon;
}

static int catch_signals(void)
{
    sigset_t ends;

    sigemptyset(&ends);
    sigaddset(&ends, SIGTERM);
    sigaddset(&ends, SIGINT);
    sigaddset(&ends, SIGHUP);
    sigprocmask(SIG_BLOCK, &ends, NULL);
    return signalfd(-1, &ends, SFD_CLOEXEC);
}

static void serve_once(Daemon *d, gint64 deadline)
{
    enum { LISTENER, SIGNALS, MONITOR, CLIENTS };
    Clients *clients = &d->clients;
    size_t count = clients->all->len;
    g_autofree GPollFD *fds = g_new(GPollFD, CLIENTS + count);

    fds[LISTENER] = (GPollFD) { d->listener, G_IO_IN };
    fds[SIGNALS] = (GPollFD) { clients->is_stopping ? -1 : d->signals,
                               G_IO_IN };
    fds[MONITOR] = (GPollFD) { d->guest->monitor, G_IO_IN };
    for (size_t i = 0; i < count; i++) {
        fds[CLIENTS + i] =
            (GPollFD) { ((Client *)clients->all->pdata[i])->socket, G_IO_IN };
    }
    guest_wait(d->guest, deadline, fds, CLIENTS + count);
    clients->is_stopping |= fds[SIGNALS].revents;
    if (fds[MONITOR].revents) {
        monitor_read_event(d->guest);
    }
    for (size_t i = 0; i < count; i++) {
        if (fds[CLIENTS + i].revents) {
            clients_serve(clients, clients->all->pdata[i]);
        }
    }
    if (fds[LISTENER].revents) {
        clients_accept(clients, d->listener);
    }
    clients_update(clients);
}

/* Returns whether any job's processes are left after that time. */
static bool wait_for_jobs(Daemon *d, double seconds)
{
    gint64 deadline = deadline_in(seconds);

    while (is_alive(d->guest) && clients_have_jobs(&d->clients)) {
        if (!milliseconds_until(deadline)) {
            return true;
        }
        serve_once(d, deadline);
    }
    return false;
}

/* Returns 0, or an errno if some writes may not have arrived. */
static int shut_down(Daemon *d, Outcome *outcome)
{
    g_autoptr(GString) nothing = g_string_new(NULL);

    if (d->writes && wait_for_jobs(d, LINGER_SECONDS)) {
        outcome_add(outcome, VERDICT_PASSED, "ended the ppc64le processes that "
                    "were still running %d s after the command",
                    LINGER_SECONDS);
    }
    guest_send(d->guest, MSG_TERMINATE, 0, NULL, 0);
    wait_for_jobs(d, TERMINATION_SECONDS);
    return -ask(d->guest, MSG_SHUT_DOWN, nothing);
}

void daemon_serve(Daemon *d, int listener, char **settings, Outcome *outcome)
{
    Guest *guest = d->guest;
    int error;

    d->listener = listener;
    d->signals = catch_signals();
    clients_init(&d->clients, guest, settings);
    while (is_alive(guest) && !d->clients.is_stopping) {
        serve_once(d, NO_DEADLINE);
    }
    error = is_alive(guest) ? shut_down(d, outcome) : EHOSTDOWN;
    if (error == EHOSTDOWN) {
        outcome->verdict = VERDICT_CRASHED;
        outcome->message = guest_last_words(guest);
        guest->ended = true;
    } else if (error && !d->writes) {
        outcome_add(outcome, VERDICT_LOST, "cannot write all back: %s",
                    g_strerror(error));
    }
    clients_dismiss(&d->clients,
                    outcome->message ?: "the guest has been stopped");
    if (d->writes) {
        writes_settle(d->writes, error == EHOSTDOWN ? 0 : error, outcome);
    }
    loans_report(&d->clients.loans, outcome);
    g_string_free(guest->warnings, true);
    guest_free(guest);
}

void daemon_end(Daemon *daemon, const Outcome *outcome)
{
    g_autofree char *text = outcome_text(outcome);

    clients_answer_stop(&daemon->clients,
                        verdict_is_bad(outcome->verdict) ? text : NULL);
    g_free(daemon);
}
