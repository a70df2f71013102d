/*
 * Run tests, on each kernel and CPU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <stdlib.h>

#include "suite.h"

#define DEFAULT_TEST_SECONDS 300

/* What a test needs is settled before any guest starts, for its shares. */
typedef struct Prepared {
    const Test *test;
    Bundle *bundle;
    char *program;
    GError *error;
} Prepared;

/* A result is written as soon as it is known, and only counted here. */
typedef struct Suite {
    GArray *tests;          /* of Prepared */
    OutputFile *tap;
    Junit *junit;
    size_t done, total, counts[GRADES];
    GString *differing;
    int interruption;
} Suite;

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

static Outcome compare_test(const Job *job, const Config *config)
{
    g_autoptr(GString) report = g_string_new(NULL);
    Outcome outcome = compare_job(job, config, report);

    g_string_assign(job->capture, report->str + !!report->len);
    if (outcome.verdict == VERDICT_DIFFERS) {
        outcome_add(&outcome, VERDICT_DIFFERS, "it depends on the page size");
    }
    return outcome;
}

static Outcome run_test(Bench *bench, const Prepared *prepared, Result *result)
{
    const Test *test = prepared->test;
    bool is_kselftest = test->origin == IN_KSELFTEST_TREE;
    Job job = {
        prepared->bundle, test->directory, prepared->program, test->command,
        options.read_tap ? 0 : RUN_MERGE_OUTPUT,
        options.timeout >= 0 ? options.timeout :
        test->timeout >= 0 ? test->timeout : DEFAULT_TEST_SECONDS,
        result->output, .kind = is_kselftest ? JOB_KSELFTEST : JOB_TEST,
    };
    Outcome outcome;

    if (prepared->error) {
        return (Outcome) { VERDICT_NOT_STARTED,
                           .message = g_strdup(prepared->error->message) };
    }
    if (options.compare) {
        return compare_test(&job, &bench->config);
    }
    if (options.read_tap) {
        job.on_stdout = tap_add;
        job.opaque = tap_new(is_kselftest);
    }
    outcome = bench_run(bench, test, &job);
    if (options.read_tap) {
        result->subtests = tap_judge(job.opaque, &outcome);
    }
    return outcome;
}

static void take_outcome(Result *result, Outcome *outcome)
{
    g_autofree char *text = NULL;

    if (outcome->verdict == VERDICT_FINDING) {
        outcome_add(outcome, VERDICT_FINDING,
                    "the audit found a 4K assumption");
    }
    if (outcome->interruption) {
        outcome_add(outcome, VERDICT_FAILED, "the suite was interrupted");
    }
    text = outcome_text(outcome);
    result->verdict = outcome->verdict;
    result->message = !outcome->status ? g_steal_pointer(&text) :
                      g_strdup_printf("exit status %d%s%s", outcome->status,
                                      text ? "\n" : "", text ?: "");
}

/* Whoever has closed the pipe wants no more results. */
static bool is_over(const Suite *suite)
{
    return suite->interruption || suite->tap->error == EPIPE;
}

static void run_group(Suite *suite, Config config, const char *group)
{
    const char *shown = suite->total > suite->tests->len ? group : NULL;
    Bench bench = { config };

    for (size_t i = 0; i < suite->tests->len && !is_over(suite); i++) {
        const Prepared *next = &g_array_index(suite->tests, Prepared, i);
        Result result = { .name = g_strdup(next->test->name),
                          .output = g_string_new(NULL) };
        g_auto(Outcome) outcome = run_test(&bench, next, &result);

        take_outcome(&result, &outcome);
        result.seconds = outcome.seconds;
        suite->interruption = outcome.interruption;
        suite->counts[grade_of(result.verdict)]++;
        if (result.verdict == VERDICT_DIFFERS) {
            g_string_append_printf(suite->differing, "  %s\n", result.name);
        }
        results_progress(++suite->done, suite->total, shown, &result);
        results_tap(suite->tap->file, suite->done, shown, &result);
        junit_add(suite->junit, group, next->test, &result);
        result_clear(&result);
    }
    bench_stop(&bench);
}

static int summarize(const Suite *suite)
{
    size_t failed = suite->counts[FAIL] + suite->counts[ERROR];

    if (suite->differing->len) {
        fprintf(stderr, "These depend on the page size:\n%s",
                suite->differing->str);
    }
    fprintf(stderr, "%zu passed, %zu failed, %zu skipped\n",
            suite->counts[PASS], failed, suite->counts[SKIP]);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

int suite_run(int *interruption)
{
    g_autofree char *here = g_get_current_dir();
    g_autoptr(GHashTable) groups = string_set_new();
    g_autoptr(GString) differing = g_string_new(NULL);
    GPtrArray *all = tests_find();
    Suite suite = { take_shard(all), .differing = differing };
    size_t kernel_count = g_strv_length(options.kernels);
    g_autofree Kernel *kernels = g_new(Kernel, kernel_count);

    plan_directory(here);
    for (size_t k = 0; k < kernel_count; k++) {
        kernels[k] = kernel_find(options.kernels[k]);
    }
    suite.total = suite.tests->len * kernel_count * g_strv_length(options.cpus);
    suite.tap = output_open(options.tap ?:
                            g_strcmp0(options.junit, "-") ? "-" : "/dev/null");
    suite.junit = junit_open(options.junit, all);
    results_tap_plan(suite.tap->file, suite.total);
    for (size_t k = 0; k < kernel_count; k++) {
        for (char **cpu = options.cpus; *cpu; cpu++) {
            g_autofree char *machine = g_strjoin(" ", options.kernels[k], *cpu,
                                                 NULL);
            g_autofree char *group = unique_name(groups, machine);

            run_group(&suite, (Config) { kernels[k], *cpu, true }, group);
        }
    }
    *interruption = suite.interruption;
    if (*interruption) {
        fprintf(suite.tap->file, "Bail out! %s\n", g_strsignal(*interruption));
    }
    junit_close(suite.junit);
    output_close(suite.tap);
    return summarize(&suite);
}
