/*
 * KUnit: a result for each of the kernel's suites, with its cases as subtests
 *
 * The results are read from the console, which has them even after a crash.
 * Documentation/dev-tools/ktap.rst in Linux has the format.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"
#include "session/session.h"

#define INDENT "    "
#define VERSION_LINE "KTAP version 1\n"
#define MODULE_LOADING "subprot-run loads "
#define SUBTEST INDENT "# Subtest: "

typedef struct Reader {
    GArray *results;
    Result result;          /* of the suite that has begun; else all zero */
    TapReader *tap;
    const char *module;     /* that is being loaded, and has had no suite yet */
    double start, now;      /* by the log's time stamps */
} Reader;

/* Skip printk's time stamp and the ID of its caller. */
static const char *skip_prefix(Reader *r, const char *line)
{
    const char *text = line;

    if (*line == '[' && g_ascii_strtod(line + 1, NULL) > 0) {
        r->now = g_ascii_strtod(line + 1, NULL);
    }
    while (*text == '[' && strchr(text, ']')) {
        text = strchr(text, ']') + 1;
    }
    return text + (text > line && *text == ' ');
}

static void begin_suite(Reader *r, const char *name)
{
    r->result = (Result) { .name = printable(name, -1, false),
                           .output = g_string_new(NULL) };
    r->tap = tap_new(false);
    r->start = r->now;
    r->module = NULL;
    tap_add(r->tap, VERSION_LINE, strlen(VERSION_LINE));
}

/* A suite that is skipped, or has crashed, stops short of its plan. */
static void end_suite(Reader *r, Outcome *outcome)
{
    r->result.subtests = tap_judge(r->tap, outcome);
    r->result.verdict = outcome->verdict;
    r->result.message = outcome_text(outcome);
    r->result.seconds = r->now - r->start;
    g_array_append_val(r->results, r->result);
    r->result = (Result) { 0 };
}

static void end_module(const Reader *r)
{
    g_autofree char *name = r->module ? printable(r->module, -1, false) : NULL;

    if (name) {
        note("loading %s has run no KUnit suite", name);
    }
}

static void add_line(Reader *r, const char *line)
{
    g_auto(Outcome) outcome = { 0 };
    const char *skip = strstr(line, " # SKIP");
    int name = 0;

    if (g_str_has_prefix(line, MODULE_LOADING)) {
        end_module(r);
        r->module = line + strlen(MODULE_LOADING);
    } else if (!r->result.name && g_str_has_prefix(line, SUBTEST)) {
        begin_suite(r, line + strlen(SUBTEST));
    } else if (!r->result.name &&
               sscanf(line, "not ok %*u %n", &name) >= 0 && name) {
        /* A suite whose suite_init() has failed prints only its result. */
        begin_suite(r, line + name);
    }
    if (!r->result.name) {
        return;
    }
    g_string_append_printf(r->result.output, "%s\n", line);
    if (g_str_has_prefix(line, INDENT)) {
        tap_add(r->tap, line + strlen(INDENT), strlen(line) - strlen(INDENT));
        tap_add(r->tap, "\n", 1);
    } else if (g_regex_match_simple("^(not )?ok \\d+ ", line, G_REGEX_RAW, 0)) {
        outcome.verdict = *line == 'n' ? VERDICT_FAILED :
                          skip ? VERDICT_SKIPPED : VERDICT_PASSED;
        end_suite(r, &outcome);
    }
}

/* Boot, which runs the built-in suites, and load the modules. */
static bool run_kernel(Machine *machine, Root *root, Job job, char **modules,
                       Outcome *outcome, GError **error)
{
    static const char *const start[] = {
        "sh", "-c", "for name; do "
        "echo \"" MODULE_LOADING "$name\" > /dev/kmsg; "
        "/sbin/modprobe \"$name\" || exit; done", "sh", NULL
    };
    g_autoptr(GStrvBuilder) words = g_strv_builder_new();
    g_autoptr(GString) output = g_string_new(NULL);
    g_autoptr(GError) cause = NULL;
    g_autoptr(Guest) guest = guest_start(machine, root, &cause);
    g_auto(GStrv) command = NULL;

    if (g_error_matches(cause, RUN_ERROR, RUN_ERROR_NO_BOOT)) {
        outcome_add(outcome, VERDICT_CRASHED, "%s", cause->message);
        return true;
    }
    g_strv_builder_addv(words, (const char **)start);
    g_strv_builder_addv(words, modules ? (const char **)modules :
                                         (Strings) { NULL });
    job.command = command = g_strv_builder_end(words);
    job.program = "/bin/sh";
    job.directory = "/";
    job.capture = output;
    job.flags |= RUN_MERGE_OUTPUT;
    if (!take_error(error, &cause) ||
        !session_run(guest, &job, outcome, error)) {
        return false;
    }
    if (outcome->verdict == VERDICT_FAILED) {
        g_autofree char *shown = printable(g_strchomp(output->str), -1, true);

        outcome_add(outcome, VERDICT_NOT_STARTED, "%s", shown);
    }
    guest_drain_console(guest);
    return true;
}

GArray *kunit_run(Machine machine, Root *root, const Job *job, char **modules,
                  int *interruption, GError **error)
{
    g_autoptr(GString) console = g_string_new(NULL);
    g_auto(Outcome) outcome = { 0 };
    g_auto(GStrv) lines = NULL;
    Reader r = { 0 };

    machine.transcript = console;
    if (!run_kernel(&machine, root, *job, modules, &outcome, error)) {
        return NULL;
    }
    *interruption = outcome.interruption;
    r.results = g_array_new(false, false, sizeof(Result));
    g_array_set_clear_func(r.results, result_clear);
    lines = g_strsplit(console->str, "\n", -1);
    for (char **line = lines; *line; line++) {
        add_line(&r, skip_prefix(&r, *line));
    }
    if (console->len >= MAX_TRANSCRIPT) {
        outcome_add(&outcome, VERDICT_LOST, "the console has more than %d MiB",
                    MAX_TRANSCRIPT >> 20);
    } else if (r.result.name && !verdict_is_bad(outcome.verdict)) {
        outcome_add(&outcome, VERDICT_LOST, "its result is missing");
    } else if (!r.results->len && !verdict_is_bad(outcome.verdict)) {
        outcome_add(&outcome, VERDICT_NOT_STARTED, "it ran no suite; that "
                    "takes CONFIG_KUNIT, and tests that are built in or named "
                    "by --kunit-module, and that pass any filter");
    }
    if (verdict_is_bad(outcome.verdict)) {
        if (!r.result.name) {
            begin_suite(&r, "kernel");
        }
        end_suite(&r, &outcome);
    } else {
        end_module(&r);
    }
    return r.results;
}
