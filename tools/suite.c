/*
 * Run tests, one boot for each kernel and CPU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "run.h"

#define KSELFTEST_SKIP 4
#define AUTOMAKE_SKIP 77
#define DEFAULT_TEST_SECONDS 300

static const char *const verdict_names[VERDICTS] = {
    "PASS", "SKIP", "FAIL", "ERROR",
};

/* What a test needs is settled before any guest starts, for its shares. */
typedef struct Prepared {
    const Test *test;
    Bundle *bundle;
    char *program;
    GError *error;
} Prepared;

/* A guest, started when it is needed and again after a crash */
typedef struct Bench {
    Config config;
    Guest *guest;
    char *boot_error;
} Bench;

static void prepare(Prepared *prepared, const Test *test)
{
    Bundle *bundle = bundle_new();

    *prepared = (Prepared) { test, bundle };
    if (test->tree) {
        plan_directory(test->tree);
        bundle_add(bundle, ITEM_TREE, test->tree, test->tree);
    }
    bundle_add_command(bundle, test->directory, test->command,
                       &prepared->program, &prepared->error);
    for (char **word = test->words; word && *word; word++) {
        bundle_add_argument(bundle, test->directory, *word);
    }
}

static void bench_stop(Bench *bench)
{
    if (bench->guest) {
        guest_report_discarded(bench->guest, NULL);
        g_clear_pointer(&bench->guest, guest_free);
    }
}

static bool bench_start(Bench *bench)
{
    if (!bench->guest && !bench->boot_error) {
        g_autoptr(GError) cause = NULL;

        bench->guest = guest_start(&bench->config, &cause);
        bench->boot_error = cause ? g_strdup(cause->message) : NULL;
    }
    return bench->guest;
}

static bool means_skipped(const Test *test, int status)
{
    const GArray *given = options.skip_statuses;

    for (size_t i = 0; given && i < given->len; i++) {
        if (g_array_index(given, int, i) == status) {
            return true;
        }
    }
    return !given && (status == KSELFTEST_SKIP ||
                      (status == AUTOMAKE_SKIP && !test->is_kselftest));
}

static void add_message(Result *result, const char *text)
{
    g_autofree char *before = result->message;

    result->message = g_strconcat(before ?: "", before ? "\n" : "", text, NULL);
}

static void judge_ending(Result *result, const Test *test, Outcome outcome)
{
    if (outcome.kind != EXITED) {
        result->verdict = outcome.kind == NOT_STARTED ||
                          outcome.kind == CRASHED ? BROKEN : FAILED;
    } else if (outcome.number) {
        result->verdict = means_skipped(test, outcome.number) ? SKIPPED :
                                                                FAILED;
        result->message = g_strdup_printf("exit status %d", outcome.number);
    }
    if (outcome.message) {
        add_message(result, outcome.message);
        g_free(outcome.message);
    }
}

static void fail_test(Result *result, const char *why)
{
    result->verdict = MAX(result->verdict, FAILED);
    add_message(result, why);
}

/* These two return the signal that has interrupted the test, or 0. */
static int compare_test(const Job *job, const Config *config, Result *result)
{
    gint64 start = g_get_monotonic_time();
    Verdict verdict = compare_job(job, config);

    result->seconds = (double)(g_get_monotonic_time() - start) / G_USEC_PER_SEC;
    if (verdict.error) {
        result->verdict = BROKEN;
        result->message = verdict.error;
    } else if (verdict.differs) {
        fail_test(result, "it depends on the page size");
    }
    g_string_assign(result->output,
                    verdict.report->str + !!verdict.report->len);
    g_string_free(verdict.report, true);
    return verdict.interruption;
}

static int run_test(Bench *bench, const Prepared *prepared, Result *result)
{
    const Test *test = prepared->test;
    Job job = {
        prepared->bundle, test->directory, prepared->program, test->command,
        RUN_MERGE_OUTPUT,
        options.timeout >= 0 ? options.timeout :
        test->timeout >= 0 ? test->timeout : DEFAULT_TEST_SECONDS,
        result->output,
    };
    Outcome outcome;
    unsigned findings;
    gint64 start;

    if (options.compare && !prepared->error) {
        return compare_test(&job, &bench->config, result);
    }
    if (prepared->error || !bench_start(bench)) {
        result->verdict = BROKEN;
        add_message(result, prepared->error ? prepared->error->message :
                                              bench->boot_error);
        return 0;
    }
    job.tap = options.read_tap ? tap_new() : NULL;
    start = g_get_monotonic_time();
    outcome = session_run(bench->guest, &job);
    result->seconds = (double)(g_get_monotonic_time() - start) / G_USEC_PER_SEC;

    findings = audit_collect(bench->guest, &outcome, result->output);
    judge_ending(result, test, outcome);
    if (job.tap) {
        tap_judge(job.tap, result, !test->is_kselftest);
    }
    if (findings && options.audit_status && result->verdict == PASSED) {
        fail_test(result, "the audit found a 4K assumption");
    }
    if (outcome.warnings && options.fail_on_warning) {
        fail_test(result, outcome.warnings);
    } else if (outcome.warnings) {
        add_message(result, outcome.warnings);
    }
    if (!guest_settle_writes(bench->guest, prepared->bundle)) {
        fail_test(result, "what it wrote could not be kept");
    }
    if (outcome.interruption) {
        fail_test(result, "the suite was interrupted");
    }
    if (bench->guest->ended) {
        bench_stop(bench);
    }
    g_free(outcome.warnings);
    return outcome.interruption;
}

static void show_progress(const Result *result, size_t number, size_t total,
                          bool grouped)
{
    g_autofree char *name = printable(result->name, -1, false);

    fprintf(stderr, "[%zu/%zu] %-5s %s%s%s (%.1f s)%s%s\n", number, total,
            verdict_names[result->verdict], grouped ? result->group : "",
            grouped ? ": " : "", name, result->seconds,
            result->message ? ": " : "", result->message ?: "");
}

/* Dealt like cards, so that slow neighbours are split up. */
static GArray *take_shard(GPtrArray *all)
{
    GArray *tests = g_array_new(false, false, sizeof(Prepared));
    Prepared prepared;

    for (size_t i = options.shard - 1; i < all->len; i += options.shards) {
        prepare(&prepared, all->pdata[i]);
        g_array_append_val(tests, prepared);
    }
    return tests;
}

static int summarize(const Result *results, size_t count)
{
    size_t counts[VERDICTS] = { 0 };

    for (size_t i = 0; i < count; i++) {
        g_autofree char *name = printable(results[i].name, -1, false);

        if (options.compare && results[i].verdict == FAILED) {
            fprintf(stderr, "%s  %s\n", counts[FAILED] ? "" :
                    "These depend on the page size:\n", name);
        }
        counts[results[i].verdict]++;
    }
    fprintf(stderr, "%zu passed, %zu failed, %zu skipped\n", counts[PASSED],
            counts[FAILED] + counts[BROKEN], counts[SKIPPED]);
    return counts[FAILED] || counts[BROKEN] ? EXIT_FAILURE : EXIT_SUCCESS;
}

int suite_run(int *interruption)
{
    g_autofree char *here = g_get_current_dir();
    GArray *tests = take_shard(suite_list());
    size_t kernel_count = g_strv_length(options.kernels), done = 0;
    size_t total = tests->len * kernel_count * g_strv_length(options.cpus);
    bool grouped = total > tests->len;
    g_autofree Kernel *kernels = g_new(Kernel, kernel_count);
    Result *results = g_new0(Result, total);
    FILE *tap, *junit;

    plan_directory(here);
    for (size_t k = 0; k < kernel_count; k++) {
        kernels[k] = kernel_find(options.kernels[k]);
    }
    tap = open_output(options.tap ?:
                      g_strcmp0(options.junit, "-") ? "-" : "/dev/null");
    junit = open_output(options.junit);
    results_tap_plan(tap, total);
    for (size_t k = 0; k < kernel_count; k++) {
        for (char **cpu = options.cpus; *cpu; cpu++) {
            Bench bench = { .config = { kernels[k], *cpu, true } };
            char *group = g_strdup_printf("%s %s", options.kernels[k], *cpu);

            for (size_t i = 0; i < tests->len && !*interruption; i++) {
                const Prepared *next = &g_array_index(tests, Prepared, i);
                Result *result = &results[done++];

                *result = (Result) { .name = next->test->name, .group = group,
                                     .output = g_string_new(NULL) };
                *interruption = run_test(&bench, next, result);
                show_progress(result, done, total, grouped);
                results_tap(tap, done, result, grouped);
            }
            bench_stop(&bench);
        }
    }
    if (*interruption) {
        fprintf(tap, "Bail out! %s\n", g_strsignal(*interruption));
    }
    if (junit) {
        results_junit(junit, results, done);
    }
    close_output(junit, options.junit);
    close_output(tap, options.tap ?: "the results");
    return summarize(results, done);
}
