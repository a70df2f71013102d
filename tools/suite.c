/*
 * Run tests, one boot for each kernel and CPU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "run.h"

#define KSELFTEST_SKIP 4
#define AUTOMAKE_SKIP 77

static const char *const verdict_names[VERDICTS] = {
    "PASS", "SKIP", "FAIL", "ERROR",
};

/* A guest, started when it is needed and again after a crash */
typedef struct Bench {
    Config config;
    Guest *guest;
    Bundle *bundle;
    GHashTable *trees;      /* that the bundle has */
    char *boot_error;
} Bench;

static void bench_stop(Bench *bench)
{
    g_clear_pointer(&bench->guest, guest_free);
    g_clear_pointer(&bench->bundle, bundle_free);
    g_clear_pointer(&bench->trees, g_hash_table_unref);
}

static bool bench_start(Bench *bench, GError **error)
{
    if (!bench->guest && !bench->boot_error) {
        g_autoptr(GError) cause = NULL;

        bench->guest = guest_start(&bench->config, &cause);
        bench->boot_error = cause ? g_strdup(cause->message) : NULL;
        bench->bundle = bundle_new();
        bench->trees = g_hash_table_new(g_str_hash, g_str_equal);
    }
    return bench->guest || fail(error, "%s", bench->boot_error);
}

static void judge(Result *result, Outcome outcome, unsigned findings)
{
    bool skipped = outcome.number == KSELFTEST_SKIP ||
                   outcome.number == AUTOMAKE_SKIP;

    result->message = outcome.message;
    if (outcome.kind != EXITED) {
        result->verdict = outcome.kind == NOT_STARTED ||
                          outcome.kind == CRASHED ? BROKEN : FAILED;
    } else if (outcome.number) {
        result->verdict = skipped ? SKIPPED : FAILED;
        result->message = g_strdup_printf("exit status %d", outcome.number);
    } else if (findings && options.audit_status) {
        result->verdict = FAILED;
        result->message = g_strdup("the audit found a 4K assumption");
    }
}

static void run_test(Bench *bench, const Test *test, Result *result)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *program = NULL;
    Outcome outcome;
    gint64 start;

    if (!bench_start(bench, &error) ||
        !bundle_add_command(bench->bundle, test->directory, test->command,
                            &program, &error)) {
        judge(result, (Outcome) { NOT_STARTED, 0, g_strdup(error->message) },
              0);
        return;
    }
    if (test->tree && g_hash_table_add(bench->trees, test->tree) &&
        !bundle_add_tree(bench->bundle, test->tree)) {
        note("%s is too large to copy, so its tests go without their data "
             "files; --share would show them", test->tree);
    }

    start = g_get_monotonic_time();
    outcome = session_run(bench->guest,
                          &(Job) { bench->bundle, test->directory, program,
                                   test->command, RUN_MERGE_OUTPUT },
                          result->output);
    result->seconds = (double)(g_get_monotonic_time() - start) / G_USEC_PER_SEC;
    judge(result, outcome,
          audit_collect(bench->guest, bench->bundle, result->output));
    if (bench->guest->ended) {
        bench_stop(bench);
    }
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
static GPtrArray *take_shard(GPtrArray *all)
{
    GPtrArray *tests = g_ptr_array_new();

    for (size_t i = options.shard - 1; i < all->len; i += options.shards) {
        g_ptr_array_add(tests, all->pdata[i]);
    }
    return tests;
}

static int summarize(const Result *results, size_t count)
{
    size_t counts[VERDICTS] = { 0 };

    for (size_t i = 0; i < count; i++) {
        counts[results[i].verdict]++;
    }
    fprintf(stderr, "%zu passed, %zu failed, %zu skipped\n", counts[PASSED],
            counts[FAILED] + counts[BROKEN], counts[SKIPPED]);
    return counts[FAILED] || counts[BROKEN] ? EXIT_FAILURE : EXIT_SUCCESS;
}

int suite_run(void)
{
    GPtrArray *tests = take_shard(suite_list());
    size_t kernel_count = g_strv_length(options.kernels), done = 0;
    size_t total = tests->len * kernel_count * g_strv_length(options.cpus);
    bool grouped = total > tests->len;
    g_autofree char **kernels = g_new(char *, kernel_count);
    Result *results = g_new0(Result, total);
    FILE *tap, *junit;

    for (size_t k = 0; k < kernel_count; k++) {
        kernels[k] = find_kernel(options.kernels[k]);
    }
    tap = open_output(options.tap ?:
                      g_strcmp0(options.junit, "-") ? "-" : "/dev/null");
    junit = open_output(options.junit);
    results_tap_plan(tap, total);
    for (size_t k = 0; k < kernel_count; k++) {
        for (char **cpu = options.cpus; *cpu; cpu++) {
            Bench bench = { .config = { kernels[k], *cpu, true } };
            char *group = g_strdup_printf("%s %s", options.kernels[k], *cpu);

            for (size_t i = 0; i < tests->len; i++) {
                const Test *test = tests->pdata[i];
                Result *result = &results[done++];

                *result = (Result) { .name = test->name, .group = group,
                                     .output = g_string_new(NULL) };
                run_test(&bench, test, result);
                show_progress(result, done, total, grouped);
                results_tap(tap, done, result, grouped);
            }
            bench_stop(&bench);
        }
    }
    if (junit) {
        results_junit(junit, results, total);
    }
    close_output(junit, options.junit);
    close_output(tap, options.tap ?: "the results");
    return summarize(results, total);
}
