/*
 * Run tests, on each kernel and CPU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <stdlib.h>

#include "compare/compare.h"
#include "internal.h"

#define DEFAULT_TEST_SECONDS 300

/* All tests are prepared first, since a guest's shares cannot change later. */
typedef struct Prepared {
    const Test *test;
    Bundle *bundle;
    char *program;
    GError *error;
} Prepared;

/* A result is written as soon as it is known, and only counted here. */
typedef struct Suite {
    const SuiteOptions *options;
    Root *root;
    const Job *job;         /* the settings that all tests share */
    Audit *audit;
    GArray *tests;          /* of Prepared */
    bool has_groups;        /* there are several kernels or CPUs */
    GPtrArray *finished;    /* KUnit's Groups, whose number of tests varies */
    OutputFile *tap;
    Junit *junit;
    size_t done, total, counts[GRADES];
    GString *differing;
    int interruption;
} Suite;

typedef struct Group {
    char *name;
    GArray *results;
} Group;

static void prepare(Prepared *prepared, Root *root, const Test *test)
{
    Bundle *bundle = bundle_new();

    *prepared = (Prepared) { test, bundle };
    if (test->tree) {
        plan_directory(root, test->tree);
        bundle_add(bundle, ITEM_TREE, test->tree, test->tree);
    }
    bundle_add_command(bundle, root, test->directory, test->command,
                       &prepared->program, &prepared->error);
    for (char **word = test->words; word && *word; word++) {
        bundle_add_argument(bundle, root, test->directory, *word);
    }
}

/* Take every Nth test, so that slow neighbours go to different shards. */
static GArray *take_shard(const SuiteOptions *options, Root *root,
                          GPtrArray *all)
{
    GArray *tests = g_array_new(false, false, sizeof(Prepared));
    Prepared prepared;

    for (size_t i = options->shard - 1; i < all->len; i += options->shards) {
        prepare(&prepared, root, all->pdata[i]);
        g_array_append_val(tests, prepared);
    }
    return tests;
}

static bool compare_test(Comparer *comparer, const Job *job, Outcome *outcome,
                         GError **error)
{
    g_autoptr(GString) report = g_string_new(NULL);
    bool ok = compare_job(comparer, job, report, outcome, error);

    g_string_assign(job->capture, report->str + !!report->len);
    if (outcome->verdict == VERDICT_DIFFERS) {
        outcome_add(outcome, VERDICT_DIFFERS, "it depends on the page size");
    }
    return ok;
}

static Job job_for(const Suite *suite, const Prepared *prepared)
{
    const SuiteOptions *options = suite->options;
    const Test *test = prepared->test;
    Job job = *suite->job;

    job.bundle = prepared->bundle;
    job.directory = test->directory;
    job.program = prepared->program;
    job.command = test->command;
    job.flags |= options->read_tap ? 0 : RUN_MERGE_OUTPUT;
    job.timeout = options->timeout >= 0 ? options->timeout :
                  test->timeout >= 0 ? test->timeout : DEFAULT_TEST_SECONDS;
    job.kind = test->origin == IN_KSELFTEST_TREE ? JOB_KSELFTEST : JOB_TEST;
    return job;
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
    result->seconds = outcome->seconds;
    result->message = !outcome->status ? g_steal_pointer(&text) :
                      g_strdup_printf("exit status %d%s%s", outcome->status,
                                      text ? "\n" : "", text ?: "");
}

static bool run_test(Suite *suite, Bench *bench, Comparer *comparer,
                     const Prepared *prepared, Result *result, GError **error)
{
    Job job = job_for(suite, prepared);
    g_auto(Outcome) outcome = { 0 };
    bool ok = true;

    job.capture = result->output;
    if (prepared->error) {
        outcome.verdict = VERDICT_NOT_STARTED;
        outcome.message = g_strdup(prepared->error->message);
    } else if (suite->options->compare) {
        ok = compare_test(comparer, &job, &outcome, error);
    } else if (suite->options->read_tap) {
        job.on_stdout = tap_add;
        job.opaque = tap_new(job.kind == JOB_KSELFTEST);
        ok = bench_run(bench, prepared->test, &job, &outcome, error);
        result->subtests = tap_judge(job.opaque, &outcome);
    } else {
        ok = bench_run(bench, prepared->test, &job, &outcome, error);
    }
    take_outcome(result, &outcome);
    suite->interruption = outcome.interruption;
    return ok;
}

/* Stop after a signal, or once the reader of the TAP has closed its pipe. */
static bool is_over(const Suite *suite)
{
    return suite->interruption || suite->tap->error == EPIPE;
}

static bool record(Suite *suite, const char *group, const char *unique_name,
                   const Result *result, GError **error)
{
    const char *shown = suite->has_groups ? group : NULL;

    suite->counts[grade_of(result->verdict)]++;
    if (result->verdict == VERDICT_DIFFERS) {
        g_string_append_printf(suite->differing, "  %s\n", result->name);
    }
    results_progress(++suite->done, suite->total, shown, result);
    results_tap(suite->tap->file, suite->done, shown, result);
    return junit_add(suite->junit, group, unique_name, result, error);
}

static bool run_group(Suite *suite, Machine *machine, const char *group,
                      GError **error)
{
    Bench bench = { machine, suite->root, suite->audit };
    Comparer comparer = { machine, suite->root };
    bool ok = true;

    for (size_t i = 0; ok && i < suite->tests->len && !is_over(suite); i++) {
        const Prepared *next = &g_array_index(suite->tests, Prepared, i);
        Result result = { .name = g_strdup(next->test->name),
                          .output = g_string_new(NULL) };

        ok = run_test(suite, &bench, &comparer, next, &result, error) &&
             record(suite, group, next->test->unique_name, &result, error);
        result_clear(&result);
    }
    bench_stop(&bench, ok);
    return ok;
}

static bool run_kunit(Suite *suite, const Machine *machine, const char *name,
                      GError **error)
{
    Job job = *suite->job;
    Group group = { g_strdup(name) };

    job.timeout = suite->options->timeout >= 0 ? suite->options->timeout :
                                                 DEFAULT_TEST_SECONDS;
    group.results = kunit_run(*machine, suite->root, &job,
                              suite->options->kunit_modules,
                              &suite->interruption, error);
    g_ptr_array_add(suite->finished, g_memdup2(&group, sizeof(group)));
    suite->total += group.results ? group.results->len : 0;
    return group.results;
}

static bool record_kunit(Suite *suite, GError **error)
{
    results_tap_plan(suite->tap->file, suite->total);
    for (size_t i = 0; i < suite->finished->len; i++) {
        const Group *group = suite->finished->pdata[i];
        g_autoptr(GHashTable) taken = string_set_new();

        for (size_t j = 0; j < group->results->len; j++) {
            const Result *result = &g_array_index(group->results, Result, j);
            g_autofree char *name = unique_name(taken, result->name);

            if (!record(suite, group->name, name, result, error)) {
                return false;
            }
        }
    }
    return true;
}

static bool run_groups(Suite *suite, Machine machine, const Kernel *kernels,
                       GError **error)
{
    char **names = suite->options->kernels;
    g_autoptr(GHashTable) groups = string_set_new();
    bool ok = true;

    machine.needs_busybox = true;
    for (size_t k = 0; names[k]; k++) {
        for (char **cpu = suite->options->cpus;
             ok && *cpu && !is_over(suite); cpu++) {
            g_autofree char *name = g_strjoin(" ", names[k], *cpu, NULL);
            g_autofree char *group = unique_name(groups, name);

            machine.kernel = kernels[k];
            machine.cpu = *cpu;
            ok = suite->finished ? run_kunit(suite, &machine, group, error) :
                                   run_group(suite, &machine, group, error);
        }
    }
    return ok;
}

static bool open_outputs(Suite *suite, const GPtrArray *all, GError **error)
{
    const char *tap = suite->options->tap, *junit = suite->options->junit;
    g_autoptr(GPtrArray) names = g_ptr_array_new();

    suite->tap = output_open(tap ?: g_strcmp0(junit, "-") ? "-" : "/dev/null",
                             error);
    if (!suite->tap || !junit) {
        return suite->tap;
    }
    for (size_t i = 0; i < all->len; i++) {
        g_ptr_array_add(names, ((Test *)all->pdata[i])->unique_name);
    }
    suite->junit = junit_open(junit, names, error);
    return suite->junit;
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

int suite_run(const SuiteOptions *options, const Machine *machine, Root *root,
              const Job *job, Audit *audit, int *interruption, GError **error)
{
    g_autofree char *here = g_get_current_dir();
    g_autoptr(GString) differing = g_string_new(NULL);
    GPtrArray *all = tests_find(options->paths, job->environment, error);
    Suite suite = { options, root, job, audit, .differing = differing };
    size_t kernel_count = g_strv_length(options->kernels);
    g_autofree Kernel *kernels = g_new(Kernel, kernel_count);

    if (!all) {
        return -1;
    }
    suite.tests = take_shard(options, root, all);
    plan_directory(root, here);
    for (size_t k = 0; k < kernel_count; k++) {
        if (!kernel_find(&kernels[k], options->kernels[k], root, error)) {
            return -1;
        }
    }
    if (!open_outputs(&suite, all, error)) {
        return -1;
    }
    suite.has_groups = kernel_count * g_strv_length(options->cpus) > 1;
    suite.total =
        suite.tests->len * kernel_count * g_strv_length(options->cpus);
    if (options->kunit) {
        suite.finished = g_ptr_array_new();
    } else {
        results_tap_plan(suite.tap->file, suite.total);
    }
    if (!run_groups(&suite, *machine, kernels, error) ||
        (options->kunit && !record_kunit(&suite, error))) {
        return -1;
    }
    *interruption = suite.interruption;
    if (*interruption) {
        fprintf(suite.tap->file, "Bail out! %s\n", g_strsignal(*interruption));
    }
    return junit_close(suite.junit, error) && output_close(suite.tap, error) ?
           summarize(&suite) : -1;
}
