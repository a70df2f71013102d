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

#include "compare.h"

#define MAX_OUTPUT (256 << 20)
#define INPUT_LIMIT (1 << 30)
#define PATIENCE_MILLISECONDS 2000

/* Under a tracer, a program that makes many calls is this much slower. */
#define TRACING_SLOWDOWN 10

typedef struct Comparison {
    const Job *job;
    Config configs[SIDES];
    Outcome outcomes[SIDES][2];
    GString *outputs[SIDES][2];
    Calls *calls[SIDES][2];
    Verdict verdict;
} Comparison;

int compare_read_input(void)
{
    static char block[1 << 16];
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
        if (length < 0 && errno != EINTR && errno != EAGAIN) {
            fatal("cannot read the standard input: %s", g_strerror(errno));
        }
        if (g_string_append_len(input, block, MAX(length, 0))->len >
            INPUT_LIMIT) {
            fatal("--compare takes at most 1 GiB of input");
        }
    }
    return anonymous_file(input->str, input->len);
}

/* Returns the guest, or NULL with the reason in the verdict. */
static Guest *run(Comparison *c, int side, Job job, Outcome *outcome)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Guest) guest = guest_start(&c->configs[side], &error);

    if (!guest) {
        c->verdict.error = g_strdup(error->message);
        return NULL;
    }
    if (job.input) {
        lseek(job.input, 0, SEEK_SET);
    }
    job.flags |= RUN_MERGE_OUTPUT | RUN_FIXED_PIDS;
    job.capture_limit = MAX_OUTPUT;
    *outcome = session_run(guest, &job);
    c->verdict.interruption = outcome->interruption;
    if (outcome->interruption || outcome->kind == NOT_STARTED) {
        c->verdict.error = g_strdup(outcome->interruption ? "it was interrupted"
                                                          : outcome->message);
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
            c->verdict.error = g_strdup("--compare takes at most 64 MiB of "
                                        "output");
            return false;
        }
    }
    return true;
}

static bool run_traced(Comparison *c, int turn)
{
    for (int side = 0; side < SIDES; side++) {
        g_autoptr(GString) output = g_string_new(NULL);
        Outcome outcome = { 0 };
        Job job = *c->job;
        Guest *guest;

        job.capture = output;
        job.flags |= RUN_TRACE;
        job.timeout *= c->outcomes[side][0].kind == TIMED_OUT ? 1 :
                       TRACING_SLOWDOWN;
        guest = run(c, side, job, &outcome);
        g_free(outcome.message);
        g_free(outcome.warnings);
        if (!guest) {
            return false;
        }
        c->calls[side][turn] = calls_take(guest);
    }
    return true;
}

static bool same_ending(const Outcome *a, const Outcome *b)
{
    return a->kind == b->kind && a->number == b->number;
}

static void describe_ending(GString *report, int side, const Outcome *outcome)
{
    g_string_append_printf(report, "\n  on %s pages: ", SIDE_NAME(side));
    if (outcome->kind == EXITED) {
        g_string_append_printf(report, "exit status %d%s", outcome->number,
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

static void judge(Comparison *c)
{
    Verdict *v = &c->verdict;
    g_autofree char *call = NULL;

    if (!run_plainly(c, 0)) {
        return;
    }
    if (c->outcomes[SMALL][0].kind == TIMED_OUT &&
        c->outcomes[LARGE][0].kind == TIMED_OUT) {
        v->has_timed_out = true;
        v->error = g_strconcat("there is nothing to compare, for on both "
                               "kernels ", c->outcomes[LARGE][0].message, NULL);
        return;
    }
    if (!same_ending(&c->outcomes[SMALL][0], &c->outcomes[LARGE][0]) ||
        !g_string_equal(c->outputs[SMALL][0], c->outputs[LARGE][0])) {
        if (!run_plainly(c, 1)) {
            return;
        }
        v->differs = compare_endings(c, v->report);
        v->differs |= compare_outputs(c->outputs, v->report);
    } else if (c->outcomes[LARGE][0].kind != EXITED ||
               c->outcomes[LARGE][0].number) {
        describe_ending(v->report, LARGE, &c->outcomes[LARGE][0]);
        g_string_append(v->report, "\n  on 4K pages: the same");
    }

    for (int runs = 1; runs <= 2 && (runs == 1 || call); runs++) {
        g_clear_pointer(&call, g_free);
        if (!run_traced(c, runs - 1)) {
            return;
        }
        call = calls_first_difference(c->calls, runs);
    }
    if (call) {
        g_string_append_printf(v->report, "\n  the first call that differs: %s",
                               call);
        v->differs = true;
    } else if (v->differs && c->outcomes[LARGE][0].has_fault) {
        g_string_append(v->report, "\n  --audit names the last call that "
                        "mapped or protected the page of the fault");
    }
}

Verdict compare_job(const Job *job, const Config *config)
{
    static Kernel kernels[SIDES];
    Comparison c = { job, { *config, *config },
                     .verdict.report = g_string_new(NULL) };

    for (int side = 0; side < SIDES; side++) {
        if (!kernels[side].vmlinux) {
            kernels[side] = kernel_find(side == SMALL ? "6.12-4k" : "6.12");
        }
        c.configs[side].kernel = kernels[side];
    }
    judge(&c);
    for (int i = 0; i < 2 * SIDES; i++) {
        g_free(c.outcomes[i / 2][i % 2].message);
        g_free(c.outcomes[i / 2][i % 2].warnings);
        if (c.outputs[i / 2][i % 2]) {
            g_string_free(c.outputs[i / 2][i % 2], true);
        }
        calls_free(c.calls[i / 2][i % 2]);
    }
    return c.verdict;
}
