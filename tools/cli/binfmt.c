/*
 * --binfmt: run a host command, whose ppc64le programs run in one guest
 *
 * Linux starts the runner as the interpreter of each such program.  That gets
 * its options from this process, and a lane from the guest's daemon.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include "base/descriptors.h"
#include "cli.h"
#include "daemon/daemon.h"

typedef struct Host {
    Guest *guest;           /* our own lane, for warnings and the audit */
    GVariant *briefing;
    int listener, signals;
    GArray *interpreters;   /* the sockets of those that run */
    pid_t command;
    bool has_ended;
    int status;

    Audit *audit;
    GString *reports;
    Outcome outcome;
} Host;

static char *new_address(void)
{
    g_autofree char *random = g_uuid_string_random();

    return g_strconcat("@subprot-", random, NULL);
}

static G_GNUC_NORETURN void become_daemon(int listener)
{
    g_autoptr(GError) error = NULL;
    g_auto(Outcome) outcome = { 0 };
    Daemon *daemon;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setsid();
    daemon = daemon_start(&options.machine, &options.root, &error);
    if (daemon) {
        daemon_serve(daemon, listener, (char **)(Strings) { NULL }, &outcome);
        daemon_end(daemon, &outcome);
        outcome_report(&outcome);
    } else {
        ending_of_error(error);
    }
    fflush(stderr);
    _exit(error || verdict_is_bad(outcome.verdict) ? EXIT_OURS : EXIT_SUCCESS);
}

static Guest *start_own_guest(const char *address, pid_t *daemon,
                              GError **error)
{
    int listener = socket_listen(address), fd;
    g_auto(GStrv) settings = NULL;
    Guest *guest;

    *daemon = listener < 0 ? -1 : fork();
    if (*daemon == 0) {
        become_daemon(listener);
    }
    fd = *daemon < 0 ? -1 : socket_connect(address);
    close_descriptor(&listener);
    if (*daemon < 0) {
        fail(error, "cannot start the guest: %s", g_strerror(errno));
        return NULL;
    }
    guest = lane_attach(&options.machine, &options.root, fd, true, &settings,
                        error);
    if (!guest && g_error_matches(*error, RUN_ERROR, RUN_ERROR_NO_BOOT)) {
        (*error)->code = RUN_ERROR_REPORTED;
    }
    return guest;
}

/* Symbolize now: configure, for one, soon replaces each of its programs. */
static char *audit_program(Host *h, GVariant *news, GError **error)
{
    GPtrArray *shares = h->guest->link.view->shares;
    g_autoptr(GVariant) its_shares = NULL;
    g_auto(Outcome) outcome = { 0 };
    guint count = shares->len;
    gboolean has_fault;

    g_variant_get(news, "(@" SHARES_TYPE "iibt)", &its_shares, &outcome.status,
                  &outcome.signal, &has_fault, &outcome.fault_address);
    outcome.has_fault = has_fault;
    shares_unpack(its_shares, shares);
    if (audit_collect(h->audit, h->guest, &outcome, h->reports, error)) {
        audit_reset(h->audit, h->guest);
    }
    g_ptr_array_set_size(shares, count);
    h->outcome.verdict = MAX(h->outcome.verdict, outcome.verdict);
    return g_steal_pointer(&outcome.message);
}

/* Returns whether it may say more. */
static bool hear_interpreter(Host *h, int fd)
{
    g_autofree char *verb = NULL, *explanation = NULL;
    g_autoptr(GVariant) news = socket_hear(fd, 0, &verb, NULL, 0);
    g_autoptr(GError) error = NULL;

    if (!g_strcmp0(verb, PROGRAM_LOST_WRITES)) {
        h->outcome.has_lost_writes = true;
        return true;
    }
    if (!g_strcmp0(verb, PROGRAM_ENDED)) {
        explanation = audit_program(h, news, &error);
        socket_say(fd, "", g_variant_new_bytestring(explanation ?: ""),
                   NULL, 0);
    }
    if (error) {
        outcome_add(&h->outcome, VERDICT_LOST, "%s", error->message);
    }
    close(fd);
    return false;
}

static void brief_interpreter(Host *h)
{
    int fd = socket_accept(h->listener);

    if (fd >= 0 && socket_say(fd, "", h->briefing, NULL, 0)) {
        g_array_append_val(h->interpreters, fd);
    } else {
        close_descriptor(&fd);
    }
}

/* The terminal's signals reach the command by themselves. */
static void take_signal(Host *h)
{
    struct signalfd_siginfo info;

    if (read(h->signals, &info, sizeof(info)) != sizeof(info)) {
        return;
    }
    if (info.ssi_signo == SIGCHLD) {
        h->has_ended = waitpid(h->command, &h->status, WNOHANG);
    } else if (info.ssi_code != SI_KERNEL || info.ssi_signo == SIGHUP) {
        kill(h->command, info.ssi_signo);
    }
}

static void serve_once(Host *h)
{
    enum { LISTENER, SIGNALS, INTERPRETERS };
    size_t count = h->interpreters->len;
    g_autofree GPollFD *fds = g_new(GPollFD, INTERPRETERS + count);

    fds[LISTENER] = (GPollFD) { h->listener, G_IO_IN };
    fds[SIGNALS] = (GPollFD) { h->signals, G_IO_IN };
    for (size_t i = 0; i < count; i++) {
        fds[INTERPRETERS + i] =
            (GPollFD) { g_array_index(h->interpreters, int, i), G_IO_IN };
    }
    if (h->guest->ended) {
        g_poll(fds, INTERPRETERS + count, -1);
    } else {
        guest_wait(h->guest, NO_DEADLINE, fds, INTERPRETERS + count);
    }
    for (size_t i = count; i--;) {
        if (fds[INTERPRETERS + i].revents &&
            !hear_interpreter(h, fds[INTERPRETERS + i].fd)) {
            g_array_remove_index_fast(h->interpreters, i);
        }
    }
    if (fds[LISTENER].revents) {
        brief_interpreter(h);
    }
    if (fds[SIGNALS].revents) {
        take_signal(h);
    }
}

static void run_command(Host *h, int gate)
{
    static const int caught[] = {
        SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM,
    };
    sigset_t set;

    sigemptyset(&set);
    for (size_t i = 0; i < G_N_ELEMENTS(caught); i++) {
        sigaddset(&set, caught[i]);
    }
    sigprocmask(SIG_BLOCK, &set, NULL);
    h->signals = signalfd(-1, &set, SFD_CLOEXEC);
    namespace_release(gate);
    h->has_ended = waitpid(h->command, &h->status, WNOHANG);
    while (!h->has_ended) {
        serve_once(h);
    }
    close(h->listener);
    for (size_t i = 0; i < h->interpreters->len; i++) {
        close(g_array_index(h->interpreters, int, i));
    }
}

/* Share at once what most programs will need, so that they mount nothing. */
static void plan_command(Root *root, char **command)
{
    g_autofree char *directory = g_get_current_dir();

    plan_directory(root, directory);
    plan_project(root, directory);
    for (char **word = command + 1; *word; word++) {
        if (g_file_test(*word, G_FILE_TEST_IS_DIR)) {
            live_add_arguments(root, directory,
                               (char **)(Strings) { *word, NULL });
        }
    }
}

static bool open_guest(Host *h, pid_t *daemon, GError **error)
{
    Root *root = &options.root;
    char *address = NULL;

    if (options.name) {
        h->guest = named_enter(options.name, &address, error);
        plan_command(root, options.job.command);
    } else if (options_complete(error) && machine_prepare(error) &&
               environment_make(root, &options.variables, error) &&
               machine_find_files(&options.machine, root, error)) {
        address = new_address();
        plan_command(root, options.job.command);
        h->guest = start_own_guest(address, daemon, error);
    }
    if (!h->guest || !lane_set_up(h->guest, error) ||
        (h->audit && !guest_reset_audit(h->guest, error))) {
        return false;
    }
    h->briefing = g_variant_ref_sink(interpreter_briefing(address, h->audit));
    return true;
}

/* The daemon has said what went wrong, if anything did. */
static bool stop_own_guest(pid_t daemon)
{
    int status;

    kill(daemon, SIGTERM);
    if (waitpid(daemon, &status, 0) > 0 && WIFSIGNALED(status)) {
        note("the process that kept the guest was killed by signal %d",
             WTERMSIG(status));
    }
    return !status;
}

static void close_guest(Host *h, pid_t daemon)
{
    g_autoptr(GError) error = NULL;

    if (!audit_collect(h->audit, h->guest, &h->outcome, h->reports, &error)) {
        outcome_add(&h->outcome, VERDICT_LOST, "%s", error->message);
    }
    if (h->outcome.has_lost_writes) {
        outcome_add(&h->outcome, VERDICT_LOST, "a write of one of the "
                    "command's ppc64le programs was lost");
    }
    if (!daemon && h->guest->ended) {
        h->outcome.verdict = VERDICT_CRASHED;
        h->outcome.message = guest_last_words(h->guest);
    }
    guest_free(h->guest);
    if (daemon && !stop_own_guest(daemon)) {
        h->outcome.verdict = VERDICT_LOST;
    }
    fputs(h->reports->str, stderr);
    outcome_report(&h->outcome);
}

bool binfmt_run(Audit *audit, Ending *ending, GError **error)
{
    g_autofree char *address = new_address();
    Host h = { .interpreters = g_array_new(false, false, sizeof(int)),
               .audit = audit, .reports = g_string_new(NULL) };
    AUTO_CLOSE int gate = -1;
    pid_t daemon = 0;

    options.root.write_through = options.root.project = true;
    options.root.is_shared = options.machine.needs_busybox = true;
    options.variables.is_verbatim = true;
    signal(SIGCHLD, SIG_DFL);
    h.command = namespace_prepare(address, options.job.command, &gate, error);
    if (h.command < 0 || !open_guest(&h, &daemon, error)) {
        return false;
    }
    h.listener = socket_listen(address);
    if (h.listener < 0) {
        return fail(error, "cannot make a socket: %s", g_strerror(errno));
    }
    run_command(&h, gate);
    close_guest(&h, daemon);
    if (verdict_is_bad(h.outcome.verdict)) {
        *ending = ending_of(&h.outcome);
    } else if (WIFSIGNALED(h.status)) {
        ending->signal = WTERMSIG(h.status);
    } else {
        ending->status = WEXITSTATUS(h.status);
    }
    return true;
}
