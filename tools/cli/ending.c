/*
 * How the runner ends: what it says last, and its status or signal
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "cli.h"

static Ending ending_of_verdict(const Outcome *outcome)
{
    switch (outcome->verdict) {
    case VERDICT_PASSED:
    case VERDICT_EXPECTED_FAILURE:
    case VERDICT_SKIPPED:
    case VERDICT_FAILED:
        return (Ending) { outcome->status };
    case VERDICT_DIFFERS:
        return (Ending) { EXIT_FAILURE, true };
    case VERDICT_SIGNALLED:
        return (Ending) { EXIT_SIGNAL_BASE + outcome->signal };
    case VERDICT_TIMED_OUT:
        return (Ending) { EXIT_TIMEOUT, true };
    case VERDICT_FINDING:
        return (Ending) { options.audit.status, true };
    case VERDICT_WARNING:
        return (Ending) { options.crash_status > 0 ? options.crash_status :
                                                     EXIT_OURS, true };
    case VERDICT_NOT_STARTED:
    case VERDICT_LOST:
    case VERDICT_CRASHED:
        return (Ending) { EXIT_OURS, true };
    }
    g_assert_not_reached();
}

/*
 * If a signal has killed the program, the runner dies by the same signal in two
 * cases: with -p, so that a build system sees a crash, and if the runner got
 * that signal itself.
 */
Ending ending_of(const Outcome *outcome)
{
    Ending ending = ending_of_verdict(outcome);

    if (options.root.project || outcome->signal == outcome->interruption) {
        ending.signal = outcome->signal;
    }
    return ending;
}

void outcome_report(const Outcome *outcome)
{
    /*
     * Do not announce a signal that the user has sent, except for SIGQUIT,
     * whose backtrace may be wanted.
     */
    bool was_asked = outcome->signal && outcome->signal != SIGQUIT &&
                     outcome->signal == outcome->interruption;

    if (outcome->message && !was_asked) {
        note("%s", outcome->message);
    }
    if (outcome->message && !options.variables.is_verbatim &&
        g_str_has_prefix(outcome->message, "cannot execute") &&
        g_str_has_suffix(outcome->message, "No such file or directory")) {
        note(options.root.project && options.job.command &&
             options.job.command[0] &&
             g_ascii_isdigit(*options.job.command[0]) ?
             "-p is --project here; --page-size sets the page size" :
             options.root.path && !options.root.packages->len ?
             "the root lacks the program, or its loader or interpreter" :
             "--with PACKAGE gives the guest Debian's programs and "
             "interpreters");
    }
    for (size_t i = 0; outcome->remarks && i < outcome->remarks->len; i++) {
        note("%s", (char *)outcome->remarks->pdata[i]);
    }
}

Ending ending_of_error(const GError *error)
{
    if (g_error_matches(error, RUN_ERROR, RUN_ERROR_CLOSED_PIPE) &&
        !signals_was_ignored(SIGPIPE)) {
        return (Ending) { .signal = SIGPIPE };
    }
    if (!g_error_matches(error, RUN_ERROR, RUN_ERROR_REPORTED)) {
        note("%s", error->message);
    }
    return (Ending) { EXIT_OURS, true };
}

static G_GNUC_NORETURN void die_by_signal(int number)
{
    sigset_t only;

    fflush(stderr);

    /* Dump no core: it would be the runner's, and not the program's. */
    prctl(PR_SET_DUMPABLE, 0);
    signal(number, SIG_DFL);
    sigemptyset(&only);
    sigaddset(&only, number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);

    /* Never raise a stop signal, which only a hostile guest would report. */
    if (number != SIGSTOP && (number < SIGTSTP || number > SIGTTOU)) {
        kill(getpid(), number);
    }
    _exit(EXIT_SIGNAL_BASE + number);
}

int ending_carry_out(Ending ending)
{
    if (options.watch.has_failed && options.crash_status > 0 &&
        !ending.signal) {
        ending = (Ending) { options.crash_status, true };
    }
    if (ending.signal || (ending.is_ours && options.abort_on_error)) {
        die_by_signal(ending.signal ?: SIGABRT);
    }
    return ending.status;
}
