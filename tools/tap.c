/*
 * Read the TAP that a test prints
 *
 * Only its outermost level counts.  Subtests that are indented, or written as
 * comments as KTAP's are, are summed up there.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "run.h"

#define MAX_LINE 1024
#define MAX_SUBTESTS 100000

struct TapReader {
    GString *line;
    GRegex *result, *plan;
    GArray *subtests;
    GHashTable *numbers;    /* that the subtests have had */
    int64_t planned;        /* -1 before the plan */
    int64_t count, failed, skipped;
    char *first_failure, *complaint, *skip_reason;
};

TapReader *tap_new(void)
{
    /* A dot would stop at 0x85, which is part of many UTF-8 characters. */
    GRegexCompileFlags flags = G_REGEX_RAW | G_REGEX_DOTALL | G_REGEX_OPTIMIZE;
    TapReader *tap = g_new(TapReader, 1);

    *tap = (TapReader) {
        g_string_new(NULL),
        g_regex_new("^(not )?ok(?:\\s+|$)(\\d*)\\s*(?:- )?((?:\\\\.|.)*?)\\s*"
                    "(?:#\\s*((?i:skip|todo\\b|xfail\\b))\\S*\\s*(.*))?\\z",
                    flags, 0, NULL),
        g_regex_new("^1\\.\\.(\\d{1,9})\\s*(?:#\\s*(.*))?$", flags, 0, NULL),
        g_array_new(false, false, sizeof(Result)),
        g_hash_table_new(NULL, NULL), -1,
    };
    return tap;
}

static char *group(const GMatchInfo *match, int number)
{
    g_autofree char *text = g_match_info_fetch(match, number);

    return printable(text ?: "", -1, false);
}

/* A subtest that reports twice must not stand in for one that never does. */
static void add_number(TapReader *tap, const char *text)
{
    size_t number = *text ? g_ascii_strtoull(text, NULL, 10) :
                            (size_t)tap->count;

    if (tap->count <= MAX_SUBTESTS &&
        !g_hash_table_add(tap->numbers, GSIZE_TO_POINTER(number)) &&
        !tap->complaint) {
        tap->complaint = g_strdup_printf("its TAP has subtest %zu twice",
                                         number);
    }
}

/* A failure that is known, or a test that was not run, does not fail. */
static void add_result(TapReader *tap, const GMatchInfo *match)
{
    g_autofree char *failed = group(match, 1), *number = group(match, 2);
    g_autofree char *title = group(match, 3);
    g_autofree char *directive = group(match, 4), *reason = group(match, 5);
    bool is_skip = !g_ascii_strcasecmp(directive, "skip");
    g_autofree char *name = g_strdup_printf("%" G_GINT64_FORMAT "%s%s",
                                            ++tap->count, *title ? " " : "",
                                            title);
    Result result = {
        !*failed ? is_skip ? SKIPPED : PASSED :
        *directive && !is_skip ? SKIPPED : FAILED,
    };

    add_number(tap, number);
    tap->skipped += result.verdict == SKIPPED;
    if (result.verdict == FAILED && !tap->failed++) {
        tap->first_failure = g_strdup(name);
    }
    if (tap->subtests->len < MAX_SUBTESTS) {
        result.name = g_steal_pointer(&name);
        result.message = g_strdup(result.verdict == FAILED ? "not ok" : reason);
        g_array_append_val(tap->subtests, result);
    }
}

static void add_plan(TapReader *tap, const GMatchInfo *match)
{
    g_autofree char *count = group(match, 1);

    if (tap->planned >= 0) {
        tap->complaint = tap->complaint ?: g_strdup("its TAP has two plans");
    } else {
        tap->planned = g_ascii_strtoll(count, NULL, 10);
        tap->skip_reason = group(match, 2);
    }
}

static void end_line(TapReader *tap)
{
    g_autoptr(GMatchInfo) result = NULL, plan = NULL;
    const char *line = g_strchomp(tap->line->str);

    if (g_regex_match(tap->result, line, 0, &result)) {
        add_result(tap, result);
    } else if (g_regex_match(tap->plan, line, 0, &plan)) {
        add_plan(tap, plan);
    } else if (g_str_has_prefix(line, "Bail out!") && !tap->complaint) {
        tap->complaint = printable(line, -1, false);
    }
    g_string_truncate(tap->line, 0);
}

void tap_add(TapReader *tap, const char *data, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (data[i] == '\n') {
            end_line(tap);
        } else if (tap->line->len < MAX_LINE) {
            g_string_append_c(tap->line, data[i]);
        }
    }
}

static char *find_fault(const TapReader *tap, bool is_required)
{
    if (tap->failed) {
        return g_strdup_printf("%" G_GINT64_FORMAT " of %" G_GINT64_FORMAT
                               " subtests failed, first %s", tap->failed,
                               tap->count, tap->first_failure);
    }
    if (tap->complaint) {
        return g_strdup(tap->complaint);
    }
    if (tap->planned < 0) {
        return g_strdup(tap->count ? "its TAP has no plan" :
                        is_required ? "it printed no TAP" : NULL);
    }
    return tap->planned == tap->count ? NULL :
           g_strdup_printf("it planned %" G_GINT64_FORMAT " subtests, and ran %"
                           G_GINT64_FORMAT, tap->planned, tap->count);
}

void tap_judge(TapReader *tap, Result *result, bool is_required)
{
    g_autofree char *fault = NULL;

    end_line(tap);
    fault = find_fault(tap, is_required);
    if (fault && (result->verdict == PASSED ||
                  (result->verdict == SKIPPED && tap->failed))) {
        result->verdict = FAILED;
        result->message = g_steal_pointer(&fault);
    } else if (result->verdict == PASSED && tap->planned == tap->skipped) {
        result->verdict = SKIPPED;
        result->message = g_strdup(*tap->skip_reason ? tap->skip_reason :
                                   "it skipped all of its subtests");
    }
    result->subtests = tap->subtests;
    g_string_free(tap->line, true);
    g_regex_unref(tap->result);
    g_regex_unref(tap->plan);
    g_hash_table_unref(tap->numbers);
    g_free(tap->first_failure);
    g_free(tap->complaint);
    g_free(tap->skip_reason);
    g_free(tap);
}
