/*
 * Collect the machine's audit reports, and tell the user of them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#include "internal.h"
#include "walk/walk.h"

#define PAGE_BITS 16

/* Reports whose backtraces agree for this many frames count as one place. */
#define FRAMES_OF_A_PLACE 6
#define SCRIPT_FRAMES_OF_A_PLACE 3

struct Audit {
    const AuditOptions *options;
    GPtrArray *suppressions;    /* the user's */
    json_object *kept;          /* findings and notes, for the report files */
    GPtrArray *suggestions;     /* lines that would suppress those */
    GHashTable *counted;        /* places of the kept and suppressed reports */
    unsigned suppressed;
    bool has_met_4k_kernel;
    ReportFile json, sarif;
};

static void describe_function(GString *text, json_object *function)
{
    g_string_append_printf(text, "\n    in %s", text_of(function, "name") ?:
                           text_of(function, "symbol") ?: "??");
    if (text_of(function, "source")) {
        g_string_append_printf(text, " at %s:%" PRIu64,
                               text_of(function, "source"),
                               number_of(function, "line"));
    } else if (text_of(function, "file")) {
        g_string_append_printf(text, " (%s+0x%" PRIx64 ")",
                               text_of(function, "file"),
                               number_of(function, "offset"));
    } else if (member(function, "pc")) {
        g_string_append_printf(text, " (0x%" PRIx64 ")",
                               number_of(function, "pc"));
    }
}

static void describe_call(GString *text, json_object *report)
{
    json_object *args = member(report, "args");
    int64_t result = number_of(report, "result");

    g_string_append_printf(text, "%s: %s(", text_of(report, "program") ?: "??",
                           text_of(report, "call"));
    for (size_t i = 0; i < length_of(args); i++) {
        g_string_append_printf(text, "%s0x%" PRIx64, i ? ", " : "",
            json_object_get_int64(json_object_array_get_idx(args, i)));
    }
    g_string_append_c(text, ')');
    if (result < 0) {
        g_string_append_printf(text, " failed with %s",
                               strerrorname_np(-(uint64_t)result) ?: "?");
    } else if (g_strcmp0(text_of(report, "kind"), "machine-only")) {
        g_string_append(text, " succeeded");
    }
}

/* Whether the machine has left out outer frames */
static bool is_cut(json_object *report, json_object *functions)
{
    size_t count = length_of(functions);

    return member(report, "script") ?
           length_of(member(report, "script")) == AUDIT_SCRIPT_FRAMES :
           count && length_of(member(report, "frames")) == AUDIT_FRAMES &&
           !symbol_is_main(text_of(json_object_array_get_idx(functions,
                                                             count - 1),
                                   "symbol"));
}

static char *describe(json_object *report, const char *heading)
{
    g_autoptr(GString) text = g_string_new(heading);
    json_object *functions = finding_functions(report);
    json_object *buffer = member(report, "buffer");

    if (member(report, "file")) {
        g_string_append(text, text_of(report, "file"));
    } else {
        describe_call(text, report);
    }
    g_string_append_printf(text, "\n    %s", text_of(report, "message"));
    if (text_of(buffer, "source")) {
        g_string_append_printf(text, "\n    the buffer is %s, at %s:%" PRIu64,
                               text_of(buffer, "symbol") ?: "??",
                               text_of(buffer, "source"),
                               number_of(buffer, "line"));
    }
    for (size_t i = 0; i < length_of(functions); i++) {
        describe_function(text, json_object_array_get_idx(functions, i));
    }
    if (is_cut(report, functions)) {
        g_string_append(text, "\n    ...");
    }
    json_object_put(functions);
    return printable(text->str, -1, true);
}

Audit *audit_begin(const AuditOptions *options, GError **error)
{
    Audit audit = { options, g_ptr_array_new(), json_object_new_array(),
                    g_ptr_array_new(), string_set_new() };
    bool ok = true;

    for (char **path = options->suppress; ok && path && *path; path++) {
        ok = suppressions_read(audit.suppressions, *path, error);
    }
    ok = ok && saved_reports_check(options->saved, options->json, error) &&
         saved_reports_check(options->saved, options->sarif, error) &&
         report_file_open(&audit.json, options->json, ".json", options,
                          error) &&
         report_file_open(&audit.sarif, options->sarif, ".sarif", options,
                          error);
    return ok ? g_memdup2(&audit, sizeof(audit)) : NULL;
}

/* Whether the fault in this "context" report can be what ended the run */
static bool explains(json_object *report, const Outcome *outcome)
{
    if (outcome->has_fault) {
        return number_of(report, "address") >> PAGE_BITS ==
               outcome->fault_address >> PAGE_BITS;
    }
    return (outcome->status || outcome->signal) &&
           (json_object_get_boolean(member(report, "forbidden")) ||
            outcome->status == EXIT_SIGNAL_BASE + SIGBUS);
}

/* Read the complete lines that the machine has added, and free their memory. */
static char *take_lines(Guest *guest, GError **error)
{
    off_t size = lseek(guest->audit, 0, SEEK_END) - guest->audit_read;
    char *text = g_malloc0(MAX(size, 0) + 1), *end;

    if (pread(guest->audit, text, size, guest->audit_read) != size) {
        fail(error, "cannot read the audit's reports: %s", g_strerror(errno));
        g_free(text);
        return NULL;
    }
    end = strrchr(text, '\n');
    guest->audit_read += end ? end + 1 - text : 0;
    fallocate(guest->audit, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
              guest->audit_read);
    return text;
}

/* The new findings and notes, and then any report that explains @outcome */
static json_object *read_reports(char *lines, const Outcome *outcome)
{
    json_object *reports = json_object_new_array(), *context = NULL;

    for (char *line = lines, *end; (end = strchr(line, '\n')); line = end + 1) {
        json_object *report;

        *end = '\0';
        report = json_tokener_parse(line);
        if (!g_strcmp0(text_of(report, "program"), GUEST_INIT) ||
            !g_strcmp0(text_of(report, "program"), GUEST_INIT " (deleted)")) {
            /* Drop the backtrace of init, which only started the program. */
            json_object_object_add(report, "frames", json_object_new_array());
        }
        if (!has_level(report, "context")) {
            json_object_array_add(reports, json_object_get(report));
        } else if (explains(report, outcome)) {
            json_object_put(context);
            context = json_object_get(report);
        }
        json_object_put(report);
    }
    if (context) {
        json_object_array_add(reports, context);
    }
    return reports;
}

static void add_lines(GString *key, json_object *functions, size_t max)
{
    for (size_t i = 0; i < MIN(length_of(functions), max); i++) {
        json_object *function = json_object_array_get_idx(functions, i);

        g_string_append_printf(key, " %s:%" PRIu64,
                               text_of(function, "source") ?: "",
                               number_of(function, "line"));
    }
}

/*
 * With the symbols, since one path may hold several programs in turn.  A line
 * counts in place of an offset, so that an unrolled loop is one place.
 */
static char *place_of(json_object *report, const char *level)
{
    json_object *frames = member(report, "frames");
    GString *key = g_string_new(NULL);
    size_t count = FRAMES_OF_A_PLACE;

    g_string_printf(key, "%s %s %s %s", level, text_of(report, "kind"),
                    text_of(report, "call"), text_of(report, "file") ?: "");
    add_lines(key, member(report, "script"), SCRIPT_FRAMES_OF_A_PLACE);
    for (size_t i = 0; i < MIN(length_of(frames), count); i++) {
        json_object *frame = json_object_array_get_idx(frames, i);

        count += is_go_runtime(frame);
        g_string_append_printf(
            key, " %s+%" PRIx64 " %s %s:%" PRIu64, text_of(frame, "file") ?: "",
            number_of(frame, "line") ? 0 :
            number_of(frame, member(frame, "file") ? "offset" : "pc"),
            text_of(frame, "symbol") ?: "", text_of(frame, "source") ?: "",
            number_of(frame, "line"));
        add_lines(key, member(frame, "functions"), SIZE_MAX);
    }
    return g_string_free(key, false);
}

/* Choose one report for each place.  A finding hides a note at its place. */
static GPtrArray *choose(Audit *audit, json_object *reports)
{
    g_autoptr(GHashTable) places = string_set_new();
    GPtrArray *chosen = g_ptr_array_new();

    for (int notes = 0; notes < 2; notes++) {
        for (size_t i = 0; i < length_of(reports); i++) {
            json_object *report = json_object_array_get_idx(reports, i);
            bool is_silenced = is_suppressed(audit->suppressions, report);

            if (has_level(report, notes ? "note" : "finding") &&
                g_hash_table_add(places, place_of(report, is_silenced ?
                                                  "silenced" : "told"))) {
                if (is_silenced) {
                    audit->suppressed += g_hash_table_add(
                        audit->counted, place_of(report, "silenced"));
                } else {
                    g_ptr_array_add(chosen, report);
                }
            }
        }
    }
    return chosen;
}

/*
 * Whether @context adds to the other reports.  It does not if one of them has
 * the same call, unless that one is suppressed and the program has surely
 * faulted.
 */
static bool is_news(const Audit *audit, json_object *context,
                    json_object *reports, const Outcome *outcome)
{
    for (size_t i = 0; i < length_of(reports); i++) {
        json_object *report = json_object_array_get_idx(reports, i);

        if (report != context &&
            json_object_equal(member(report, "args"),
                              member(context, "args")) &&
            json_object_equal(member(report, "frames"),
                              member(context, "frames"))) {
            return outcome->has_fault &&
                   is_suppressed(audit->suppressions, report);
        }
    }
    return true;
}

static void explain_outcome(Outcome *outcome, json_object *context)
{
    g_autofree char *text = describe(context, "");
    g_autofree char *before = outcome->message;

    outcome->message = g_strconcat(before ?: "a process has faulted, which may "
                                   "explain the status", "\n  ", text, NULL);
}

/*
 * Keep a report for the files, once for each place, though a suite prints it
 * for each test.  Returns whether the place is new.
 */
static bool keep(Audit *audit, json_object *report)
{
    char *entry;

    if (!g_hash_table_add(audit->counted,
                          place_of(report, text_of(report, "level")))) {
        return false;
    }
    json_object_array_add(audit->kept, json_object_get(report));
    entry = suppression_for(report);
    if (g_ptr_array_find_with_equal_func(audit->suggestions, entry, g_str_equal,
                                         NULL)) {
        g_free(entry);
    } else {
        g_ptr_array_add(audit->suggestions, entry);
    }
    return true;
}

bool audit_reset(Audit *audit, Guest *guest)
{
    return !audit || guest_reset_audit(guest, NULL);
}

static void tell(Audit *audit, json_object *reports, Outcome *outcome,
                 GString *capture)
{
    json_object *last = json_object_array_get_idx(reports,
                                                  length_of(reports) - 1);
    g_autoptr(GPtrArray) chosen = choose(audit, reports);

    for (size_t i = 0; i < chosen->len; i++) {
        json_object *report = chosen->pdata[i];
        bool is_note = has_level(report, "note");
        g_autofree char *text = describe(report, is_note ? "audit note: " :
                                                           "audit: ");

        if (!keep(audit, report) && audit->options->tells_once) {
            continue;
        }
        if (!is_note && audit->options->status) {
            outcome->verdict = MAX(outcome->verdict, VERDICT_FINDING);
        }
        if (capture) {
            g_string_append_printf(capture, "subprot-run: %s\n", text);
        } else {
            note("%s", text);
        }
    }
    if (has_level(last, "context") && is_news(audit, last, reports, outcome)) {
        explain_outcome(outcome, last);
    }
}

/* This takes over @files and @plain. */
static bool symbolize_and_tell(Audit *audit, GuestFiles *files,
                               json_object *plain, Outcome *outcome,
                               GString *capture, GError **error)
{
    json_object *reports = findings_symbolize(files, plain, error);

    guest_files_free(files);
    json_object_put(plain);
    if (!reports) {
        return false;
    }
    tell(audit, reports, outcome, capture);
    json_object_put(reports);
    return true;
}

bool audit_collect(Audit *audit, Guest *guest, Outcome *outcome,
                   GString *capture, GError **error)
{
    g_autofree char *lines = audit ? take_lines(guest, error) : NULL;

    if (!lines) {
        return !audit;
    }
    audit->has_met_4k_kernel |= guest->channel->has_4k_pages;
    return symbolize_and_tell(audit, guest_files_new(guest),
                              read_reports(lines, outcome), outcome, capture,
                              error);
}

bool audit_read(Audit *audit, const Root *root, Outcome *outcome,
                GError **error)
{
    json_object *plain = saved_reports_read(audit->options->saved, error);

    return plain && symbolize_and_tell(audit, guest_files_of_root(root), plain,
                                       outcome, NULL, error);
}

static void summarize(const Audit *audit)
{
    size_t notes = 0, findings;

    for (size_t i = 0; i < length_of(audit->kept); i++) {
        notes += has_level(json_object_array_get_idx(audit->kept, i), "note");
    }
    findings = length_of(audit->kept) - notes;
    if (audit->options->print_suppressions && audit->suggestions->len) {
        fputs("# for subprot-run --audit-suppress\n", stderr);
        for (size_t i = 0; i < audit->suggestions->len; i++) {
            fprintf(stderr, "%s\n", (char *)audit->suggestions->pdata[i]);
        }
    }
    if (audit->has_met_4k_kernel) {
        note("the audit sees nothing on a kernel that has 4K pages; "
             "--kernel 6.12 has 64K ones");
    }
    note("audit: %zu finding%s, %zu note%s, %u suppressed; --compare would add "
         "the mistakes that make no bad call, by running on 4K pages too",
         findings, findings == 1 ? "" : "s", notes, notes == 1 ? "" : "s",
         audit->suppressed);
}

bool audit_end(Audit *audit, bool with_summary, GError **error)
{
    json_object *sarif;
    bool ok;

    if (!audit) {
        return true;
    }
    sarif = !audit->options->sarif ? NULL :
            sarif_of(audit->kept, audit->sarif.category,
                     audit->options->words[0]);
    ok = report_file_close(&audit->sarif, sarif, error) &&
         report_file_close(&audit->json, audit->kept, error);
    json_object_put(sarif);
    if (ok && with_summary) {
        summarize(audit);
    }
    return ok;
}
