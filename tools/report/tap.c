/*
 * Read the TAP that a test prints: TAP 14 and its forerunners, and KTAP
 *
 * Only the outermost level is read, except that "Bail out!" counts at any
 * level.  Nested subtests, whether indented or written as comments as in
 * kselftest, are ignored: the outermost level has their summary.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "report.h"

/* Keep this many bytes of a line before its first #, and as many after it. */
#define MAX_LINE_PART 1024
#define MAX_SUBTESTS 100000

/* The TAP of one program.  A kselftest may be a script that runs several. */
typedef struct Document {
    bool is_ktap;
    bool is_closed;         /* by a plan that came after its test points */
    int64_t planned;        /* -1 before the plan */
    int64_t count, last_number, lowest, highest;
} Document;

struct TapReader {
    bool is_kselftest;
    GRegex *point, *directive, *plan, *version;
    GArray *subtests;

    GString *line;
    gssize hash;            /* where its comment begins, or -1 */
    char last;
    bool is_escaped;

    Document document;
    GHashTable *numbers;    /* that the document's test points have had */
    int64_t count, failed, skipped;
    bool has_tap, has_bailed_out;
    char *first_failure, *complaint, *skip_reason;
};

static GRegex *compile(const char *pattern)
{
    /* Without DOTALL, "." stops at 0x85, a byte of many UTF-8 characters. */
    return g_regex_new(pattern, G_REGEX_RAW | G_REGEX_DOTALL | G_REGEX_OPTIMIZE,
                       0, NULL);
}

TapReader *tap_new(bool is_kselftest)
{
    TapReader *tap = g_new(TapReader, 1);

    *tap = (TapReader) {
        is_kselftest,
        compile("^(not )?ok(?:\\s+|$)(?:(\\d+)(?:\\s+|$))?"
                "(?:-(?:\\s+|$))?(.*)"),
        compile("^#\\s*(?:((?i)skip|todo\\b|xfail\\b)|(TIMEOUT|ERROR)\\b)\\S*"
                "\\s*(.*)"),
        compile("^1\\.\\.(\\d{1,18})\\s*(?:#\\s*(.*))?$"),
        compile("^K?TAP version \\d+$"),
        g_array_new(false, false, sizeof(Result)),
        g_string_new(NULL), -1,
        .document.planned = -1,
        .numbers = g_hash_table_new(NULL, NULL),
    };
    g_array_set_clear_func(tap->subtests, result_clear);
    return tap;
}

static char *group(const GMatchInfo *match, int number)
{
    g_autofree char *text = g_match_info_fetch(match, number);

    return printable(text ?: "", -1, false);
}

/* Keep only the first complaint, which is the likeliest cause of the others. */
static void G_GNUC_PRINTF(2, 3)
complain(TapReader *tap, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    tap->complaint = tap->complaint ?: g_strdup_vprintf(format, args);
    va_end(args);
}

/*
 * Track the subtests' numbers, so that one that reports twice cannot hide one
 * that never reports.
 */
static void add_number(TapReader *tap, const char *text)
{
    Document *d = &tap->document;
    int64_t number = *text ? g_ascii_strtoll(text, NULL, 10) :
                             MIN(d->last_number, G_MAXINT64 - 1) + 1;

    d->lowest = d->count++ ? MIN(d->lowest, number) : number;
    d->highest = MAX(d->highest, number);
    d->last_number = number;
    if (d->is_closed) {
        complain(tap, "its TAP has its plan between subtests");
    }
    if (d->count <= MAX_SUBTESTS &&
        !g_hash_table_add(tap->numbers, GSIZE_TO_POINTER(number))) {
        complain(tap, "its TAP has subtest %" PRId64 " twice", number);
    }
}

static char *unescape(const char *text)
{
    GString *plain = g_string_new(NULL);

    for (; *text; text++) {
        text += *text == '\\' && (text[1] == '\\' || text[1] == '#');
        g_string_append_c(plain, *text);
    }
    return g_strchomp(g_string_free(plain, false));
}

/*
 * Add an "ok" or "not ok" line.  With a SKIP, TODO or XFAIL directive it does
 * not count as a failure.  @comment is the line from its first # on.
 */
static void add_point(TapReader *tap, const GMatchInfo *point,
                      const char *comment)
{
    g_autoptr(GMatchInfo) match = NULL;
    bool is_directive = g_regex_match(tap->directive, comment, 0, &match) &&
                        (tap->is_kselftest || tap->document.is_ktap ||
                         !g_regex_match_simple("(?i)^#\\s*xfail", comment,
                                               G_REGEX_RAW, 0));
    g_autofree char *excuse = is_directive ? group(match, 1) : g_strdup("");
    g_autofree char *failed = group(point, 1), *number = group(point, 2);
    g_autofree char *start = g_match_info_fetch(point, 3);
    g_autofree char *title = g_strconcat(start, *excuse ? "" : comment, NULL);
    g_autofree char *plain = unescape(title), *name = NULL;
    Result result = {
        !g_ascii_strcasecmp(excuse, "skip") || (*excuse && *failed) ?
        VERDICT_SKIPPED :
        *failed || (is_directive && !*excuse && tap->document.is_ktap) ?
        VERDICT_FAILED : VERDICT_PASSED,
    };

    add_number(tap, number);
    name = g_strdup_printf("%" PRId64 "%s%s", ++tap->count, *plain ? " " : "",
                           plain);
    tap->skipped += result.verdict == VERDICT_SKIPPED;
    if (result.verdict == VERDICT_FAILED && !tap->failed++) {
        tap->first_failure = printable(name, -1, false);
    }
    if (tap->subtests->len < MAX_SUBTESTS) {
        result.name = printable(name, -1, false);
        result.message = result.verdict == VERDICT_FAILED ? g_strdup("not ok") :
                         *excuse ? group(match, 3) : NULL;
        g_array_append_val(tap->subtests, result);
    }
}

/* KTAP may leave the plan out, and then numbers its subtests from 1 on. */
static void end_document(TapReader *tap)
{
    const Document *d = &tap->document;
    int64_t planned = d->planned < 0 ? d->count : d->planned;

    tap->has_tap |= d->count || d->planned >= 0;
    if (d->planned < 0 && d->count && !d->is_ktap) {
        complain(tap, "its TAP has no plan");
    } else if (planned != d->count) {
        complain(tap, "it planned %" PRId64 " subtests, and ran %" PRId64,
                 planned, d->count);
    } else if (d->count && (d->lowest < 1 || d->highest > planned)) {
        complain(tap, "its TAP has a subtest %" PRId64 ", outside 1..%" PRId64,
                 d->lowest < 1 ? d->lowest : d->highest, planned);
    }
    tap->document = (Document) { .planned = -1 };
    g_hash_table_remove_all(tap->numbers);
}

static void add_plan(TapReader *tap, const GMatchInfo *match)
{
    g_autofree char *count = group(match, 1);
    Document *d = &tap->document;

    if (d->planned >= 0 && tap->is_kselftest) {
        end_document(tap);
    }
    if (d->planned >= 0) {
        complain(tap, "its TAP has two plans");
        return;
    }
    d->planned = g_ascii_strtoll(count, NULL, 10);
    d->is_closed = d->count;
    if (!d->planned && !tap->skip_reason) {
        tap->skip_reason = group(match, 2);
    }
}

/* TAP 14 indents a subtest by four spaces. */
static bool is_bail_out(const char *line)
{
    static const char words[] = "Bail out!";
    size_t indent = strspn(line, " ");

    return indent % 4 == 0 &&
           !g_ascii_strncasecmp(line + indent, words, strlen(words));
}

static void end_line(TapReader *tap)
{
    g_autoptr(GMatchInfo) point = NULL, plan = NULL;
    size_t hash = tap->hash < 0 ? tap->line->len : (size_t)tap->hash;
    g_autofree char *start = g_strndup(tap->line->str, hash);
    g_autofree char *comment = g_strdup(tap->line->str + hash);
    const char *line = g_strchomp(tap->line->str);

    if (g_regex_match(tap->point, start, 0, &point)) {
        add_point(tap, point, g_strchomp(comment));
    } else if (g_regex_match(tap->plan, line, 0, &plan)) {
        add_plan(tap, plan);
    } else if (g_regex_match(tap->version, line, 0, NULL)) {
        if (tap->is_kselftest) {
            end_document(tap);
        }
        tap->document.is_ktap = *line == 'K';
    } else if (is_bail_out(line)) {
        g_autofree char *text = printable(line + strspn(line, " "), -1, false);

        tap->has_bailed_out = true;
        complain(tap, "%s", text);
    }
    g_string_truncate(tap->line, 0);
    tap->hash = -1;
    tap->is_escaped = false;
}

/* A # in the middle of a word, as in a URL, does not begin a comment. */
static bool may_begin_comment(const TapReader *tap)
{
    return !tap->is_escaped && (!tap->line->len || tap->last == '\\' ||
                                g_ascii_isspace(tap->last));
}

void tap_add(void *opaque, const char *data, size_t length)
{
    TapReader *tap = opaque;

    for (size_t i = 0; i < length; i++) {
        if (data[i] == '\n' || data[i] == '\r') {
            end_line(tap);
            continue;
        }
        if (data[i] == '#' && tap->hash < 0 && may_begin_comment(tap)) {
            tap->hash = tap->line->len;
        }
        tap->last = data[i];
        tap->is_escaped = data[i] == '\\' && !tap->is_escaped;
        if (tap->line->len < (size_t)MAX(tap->hash, 0) + MAX_LINE_PART) {
            g_string_append_c(tap->line, data[i]);
        }
    }
}

/*
 * Most complaints about the TAP fail only a test that has passed otherwise: one
 * whose exit status means "skipped" may well stop short of its plan.
 */
static void judge(const TapReader *tap, Outcome *outcome)
{
    bool has_passed = outcome->verdict == VERDICT_PASSED;

    if (tap->failed) {
        outcome_add(outcome, VERDICT_FAILED, "%" PRId64 " of %" PRId64
                    " subtests failed, first %s", tap->failed, tap->count,
                    tap->first_failure);
    } else if (tap->complaint && (has_passed || tap->has_bailed_out)) {
        outcome_add(outcome, VERDICT_FAILED, "%s", tap->complaint);
    } else if (has_passed && !tap->has_tap && !tap->is_kselftest) {
        outcome_add(outcome, VERDICT_FAILED, "it printed no TAP");
    } else if (has_passed && tap->has_tap && tap->count == tap->skipped) {
        outcome_add(outcome, VERDICT_SKIPPED, "%s",
                    tap->skip_reason && *tap->skip_reason ? tap->skip_reason :
                    "it skipped all of its subtests");
    }
}

GArray *tap_judge(TapReader *tap, Outcome *outcome)
{
    GArray *subtests = tap->subtests;

    end_line(tap);
    end_document(tap);
    judge(tap, outcome);
    g_string_free(tap->line, true);
    g_regex_unref(tap->point);
    g_regex_unref(tap->directive);
    g_regex_unref(tap->plan);
    g_regex_unref(tap->version);
    g_hash_table_unref(tap->numbers);
    g_free(tap->first_failure);
    g_free(tap->complaint);
    g_free(tap->skip_reason);
    g_free(tap);
    return subtests;
}
