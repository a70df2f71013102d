/*
 * --compare: the same job on Debian's 4K and 64K kernels
 *
 * Each run has a fresh guest.  A difference counts only if it shows again in a
 * second run on each kernel.  The calls come from further runs under a tracer,
 * so that tracing changes no status and no output.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <unistd.h>

#include "internal.h"
#include "session/session.h"

#define MAX_OUTPUT (256 << 20)
#define INPUT_LIMIT (1 << 30)
#define PATIENCE_MILLISECONDS 2000
#define SHELL_CANNOT_RUN 126
#define SHELL_CANNOT_FIND 127

/* Under a tracer, a program that makes many calls is this much slower. */
#define TRACING_SLOWDOWN 10

/* Each side has up to two plain runs, and then two under the tracer. */
enum { TRACED = 2, RUNS = 4 };

typedef struct Comparison {
    Comparer *comparer;
    const Job *job;
    Outcome outcomes[SIDES][RUNS];
    GString *outputs[SIDES][2];
    Calls *calls[SIDES][2];
    GString *report;
    Outcome outcome;
    GError *error;
} Comparison;

int compare_read_input(GError **error)
{
    char block[1 << 16];
    g_autoptr(GString) input = g_string_new(NULL);
    GPollFD ready = { STDIN_FILENO, G_IO_IN, 0 };
    bool has_said = false;
    ssize_t length = !isatty(STDIN_FILENO);

    while (length) {
        if (!g_poll(&ready, 1, has_said ? -1 : PATIENCE_MILLISECONDS)) {
            note("--compare gives each run the same input, and is waiting for "
                 "its end; </dev/null gives none");
            has_said = true;
            continue;
        }
        length = read(STDIN_FILENO, block, sizeof(block));
        if (length < 0 && errno == EBADF) {
            break;
        }
        if (length < 0 && errno != EINTR && errno != EAGAIN) {
            fail(error, "cannot read the standard input: %s",
                 g_strerror(errno));
            return -1;
        }
        if (g_string_append_len(input, block, MAX(length, 0))->len >
            INPUT_LIMIT) {
            fail(error, "--compare takes at most 1 GiB of input");
            return -1;
        }
    }
    return anonymous_file(input->str, input->len, error);
}

static void give_no_verdict(Comparison *c, Verdict verdict, const char *before,
                            const Outcome *cause)
{
    g_autofree char *text = outcome_text(cause);

    c->outcome.verdict = verdict;
    c->outcome.message = g_strconcat(before, text, NULL);
}

/* Whether a run with this verdict can be compared with another */
static bool is_comparable(Verdict verdict)
{
    switch (verdict) {
    case VERDICT_PASSED:
    case VERDICT_EXPECTED_FAILURE:
    case VERDICT_SKIPPED:
    case VERDICT_FAILED:
    case VERDICT_SIGNALLED:
    case VERDICT_TIMED_OUT:
    case VERDICT_CRASHED:
        return true;
    case VERDICT_DIFFERS:
    case VERDICT_NOT_STARTED:
    case VERDICT_FINDING:
    case VERDICT_WARNING:
    case VERDICT_LOST:
        return false;
    }
    g_assert_not_reached();
}

/* Returns the guest, or NULL with the reason in c->outcome or c->error. */
static Guest *run(Comparison *c, int side, Job job, Outcome *outcome)
{
    g_autoptr(Guest) guest = guest_start(&c->comparer->sides[side],
                                         c->comparer->root, &c->error);

    if (g_error_matches(c->error, RUN_ERROR, RUN_ERROR_NO_BOOT)) {
        outcome_add(&c->outcome, VERDICT_NOT_STARTED, "%s", c->error->message);
        g_clear_error(&c->error);
    }
    if (!guest) {
        return NULL;
    }
    if (job.input) {
        lseek(job.input, 0, SEEK_SET);
    }
    job.flags |= RUN_MERGE_OUTPUT | RUN_FIXED_PIDS;
    job.capture_limit = MAX_OUTPUT;
    if (!session_run(guest, &job, outcome, &c->error)) {
        return NULL;
    }
    if (outcome->interruption) {
        c->outcome.signal = c->outcome.interruption = outcome->interruption;
        outcome_add(&c->outcome, VERDICT_SIGNALLED, "it was interrupted");
        return NULL;
    }
    if (!is_comparable(outcome->verdict)) {
        give_no_verdict(c, outcome->verdict, "", outcome);
        return NULL;
    }
    return g_steal_pointer(&guest);
}

static bool run_plainly(Comparison *c, int turn)
{
    for (int side = 0; side < SIDES; side++) {
        g_autoptr(Guest) guest = NULL;
        Job job = *c->job;

        job.capture = c->outputs[side][turn] = g_string_new(NULL);
        guest = run(c, side, job, &c->outcomes[side][turn]);
        if (!guest) {
            return false;
        }
        if (job.capture->len > MAX_OUTPUT / 4) {
            outcome_add(&c->outcome, VERDICT_LOST,
                        "--compare takes at most 64 MiB of output");
            return false;
        }
    }
    return true;
}

static bool run_traced(Comparison *c, int turn)
{
    for (int side = 0; side < SIDES; side++) {
        g_autoptr(GString) output = g_string_new(NULL);
        Job job = *c->job;
        Guest *guest;

        job.capture = output;
        job.flags |= RUN_TRACE | (turn ? RUN_TRACE_RESULTS : 0);
        job.timeout *= c->outcomes[side][0].has_timed_out ? 1 :
                       TRACING_SLOWDOWN;
        guest = run(c, side, job, &c->outcomes[side][TRACED + turn]);
        if (!guest) {
            return false;
        }
        c->calls[side][turn] = calls_take(guest);
    }
    return true;
}

static bool same_ending(const Outcome *a, const Outcome *b)
{
    return a->verdict == b->verdict && a->status == b->status &&
           a->signal == b->signal;
}

static void describe_ending(GString *report, int side, const Outcome *outcome)
{
    g_string_append_printf(report, "\n  on %s pages: ", SIDE_NAME(side));
    if (outcome->verdict <= VERDICT_FAILED) {
        g_string_append_printf(report, "exit status %d%s", outcome->status,
                               outcome->message ? "; " : "");
    }
    g_string_append(report, outcome->message ?: "");
}

static bool compare_endings(const Comparison *c, GString *report)
{
    const Outcome *small = c->outcomes[SMALL], *large = c->outcomes[LARGE];
    bool differ = true;

    for (int i = 0; i < 4; i++) {
        differ &= !same_ending(&small[i / 2], &large[i % 2]);
    }
    for (int side = 0; side < SIDES; side++) {
        const Outcome *own = c->outcomes[side];

        if (!same_ending(&small[0], &large[0])) {
            describe_ending(report, side, &own[0]);
        }
        if (!same_ending(&own[0], &own[1])) {
            g_string_append_printf(report, "\n  the status varies between two "
                                   "runs on %s pages", SIDE_NAME(side));
        }
    }
    return differ;
}

/* False if there is no verdict to be had */
static bool find_differences(Comparison *c, bool *differs)
{
    const Outcome *small = c->outcomes[SMALL], *large = c->outcomes[LARGE];
    g_autofree char *call = NULL, *result = NULL;

    if (!run_plainly(c, 0)) {
        return false;
    }
    if (same_ending(small, large) && large->verdict == VERDICT_FAILED &&
        (large->status == SHELL_CANNOT_RUN ||
         large->status == SHELL_CANNOT_FIND)) {
        outcome_add(&c->outcome, VERDICT_NOT_STARTED, "there is nothing to "
                    "compare, for on both kernels the status is %d, as for a "
                    "command that cannot be run", large->status);
        return false;
    }
    if (small->verdict >= VERDICT_TIMED_OUT && same_ending(small, large)) {
        give_no_verdict(c, large->verdict, "there is nothing to compare, for "
                        "on both kernels ", large);
        return false;
    }
    if (!same_ending(small, large) ||
        !g_string_equal(c->outputs[SMALL][0], c->outputs[LARGE][0])) {
        if (!run_plainly(c, 1)) {
            return false;
        }
        *differs = compare_endings(c, c->report);
        *differs |= compare_outputs(c->outputs, c->report);
    } else if (large->verdict != VERDICT_PASSED) {
        describe_ending(c->report, LARGE, large);
        g_string_append(c->report, "\n  on 4K pages: the same");
    }

    for (int runs = 1; runs <= 2 && (runs == 1 || call || result); runs++) {
        g_clear_pointer(&call, g_free);
        g_clear_pointer(&result, g_free);
        if (!run_traced(c, runs - 1)) {
            return false;
        }
        call = calls_first_failure(c->calls, runs, &c->error);
        result = c->error ? NULL :
                 calls_first_result(c->calls, runs, &c->error);
        if (c->error) {
            return false;
        }
    }

    /* A correct program can get another result too, so this is only a clue. */
    if (result) {
        g_string_append_printf(c->report, "\n  the first call with another "
                               "result: %s", result);
    }
    if (call) {
        g_string_append_printf(c->report, "\n  the first call that differs: %s",
                               call);
        *differs = true;
    } else if (*differs && large->has_fault) {
        g_string_append(c->report, "\n  --audit names the last call that "
                        "mapped or protected the page of the fault");
    }
    return true;
}

/* With no difference, pass, unless a run has crashed, timed out or skipped. */
static void judge_agreement(Comparison *c)
{
    for (int i = 0; i < SIDES * RUNS; i++) {
        const Outcome *one = &c->outcomes[i / RUNS][i % RUNS];
        bool is_traced = i % RUNS >= TRACED;

        if (one->verdict == VERDICT_CRASHED ||
            (one->verdict == VERDICT_TIMED_OUT && !is_traced)) {
            g_autofree char *before = g_strdup_printf(
                "there is no verdict, for in a run on %s pages ",
                SIDE_NAME(i / RUNS));

            give_no_verdict(c, one->verdict, before, one);
            return;
        }
        if (one->verdict == VERDICT_SKIPPED && !is_traced) {
            c->outcome.verdict = VERDICT_SKIPPED;
            c->outcome.status = one->status;
        }
    }
}

static bool find_kernels(Comparer *comparer, GError **error)
{
    for (int side = 0; side < SIDES; side++) {
        Machine machine = *comparer->machine;

        if (comparer->sides[side].kernel.vmlinux) {
            continue;
        }
        if (!kernel_find(&machine.kernel, side == SMALL ? "6.12-4k" : "6.12",
                         comparer->root, error)) {
            return false;
        }
        comparer->sides[side] = machine;
    }
    return true;
}

bool compare_job(Comparer *comparer, const Job *job, GString *report,
                 Outcome *outcome, GError **error)
{
    Comparison c = { comparer, job, .report = report };
    gint64 start = g_get_monotonic_time();
    bool differs = false;

    if (!find_kernels(comparer, &c.error) || !find_differences(&c, &differs)) {
        /* The outcome or the error says why. */
    } else if (differs) {
        c.outcome.verdict = VERDICT_DIFFERS;
    } else {
        judge_agreement(&c);
    }
    for (int i = 0; i < SIDES * RUNS; i++) {
        outcome_clear(&c.outcomes[i / RUNS][i % RUNS]);
    }
    for (int i = 0; i < 2 * SIDES; i++) {
        if (c.outputs[i / 2][i % 2]) {
            g_string_free(c.outputs[i / 2][i % 2], true);
        }
        calls_free(c.calls[i / 2][i % 2]);
    }
    c.outcome.seconds = seconds_since(start);
    *outcome = c.outcome;
    return take_error(error, &c.error);
}
