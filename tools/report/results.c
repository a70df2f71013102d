/*
 * A suite's results, as TAP and as progress
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "report.h"

Grade grade_of(Verdict verdict)
{
    switch (verdict) {
    case VERDICT_PASSED:
    case VERDICT_EXPECTED_FAILURE:
        return PASS;
    case VERDICT_SKIPPED:
        return SKIP;
    case VERDICT_FAILED:
    case VERDICT_DIFFERS:
    case VERDICT_SIGNALLED:
    case VERDICT_TIMED_OUT:
    case VERDICT_FINDING:
    case VERDICT_WARNING:
    case VERDICT_LOST:
        return FAIL;
    case VERDICT_NOT_STARTED:
    case VERDICT_CRASHED:
        return ERROR;
    }
    g_assert_not_reached();
}

void result_clear(void *opaque)
{
    Result *result = opaque;

    g_free(result->name);
    g_free(result->message);
    if (result->output) {
        g_string_free(result->output, true);
    }
    g_clear_pointer(&result->subtests, g_array_unref);
}

void results_tap_plan(FILE *file, size_t count)
{
    fprintf(file, "TAP version 13\n1..%zu\n", count);
    fflush(file);
}

static void tap_comment(FILE *file, const char *bytes, gssize length)
{
    g_autofree char *text = printable(bytes, length, true);

    for (char *line = text, *end; *line; line = end + !!*end) {
        end = strchrnul(line, '\n');
        fprintf(file, "# %.*s\n", (int)(end - line), line);
    }
}

static char *full_name(const char *group, const Result *result)
{
    return g_strconcat(group ?: "", group ? ": " : "", result->name, NULL);
}

void results_tap(FILE *file, size_t number, const char *group,
                 const Result *result)
{
    g_autofree char *whole = full_name(group, result);
    g_autoptr(GString) name = g_string_new(whole);
    Grade grade = grade_of(result->verdict);

    /* Escape "#", or a name could be read as a SKIP or TODO directive. */
    g_string_replace(name, "\\", "\\\\", 0);
    g_string_replace(name, "#", "\\#", 0);
    tap_comment(file, result->output->str, result->output->len);
    tap_comment(file, result->message ?: "", -1);
    fprintf(file, "%s %zu - %s%s\n", grade < FAIL ? "ok" : "not ok", number,
            name->str, grade == SKIP ? " # SKIP" :
            result->verdict == VERDICT_EXPECTED_FAILURE ? " # XFAIL" : "");
    fflush(file);
}

void results_progress(size_t number, size_t total, const char *group,
                      const Result *result)
{
    static const char *const names[GRADES] = {
        "PASS", "SKIP", "FAIL", "ERROR",
    };
    g_autofree char *name = full_name(group, result);

    fprintf(stderr, "[%zu/%zu] %-5s %s (%.1f s)%s%s\n", number, total,
            result->verdict == VERDICT_EXPECTED_FAILURE ? "XFAIL" :
            names[grade_of(result->verdict)], name, result->seconds,
            result->message ? ": " : "", result->message ?: "");
}
