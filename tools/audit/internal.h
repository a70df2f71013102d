/*
 * The audit's reports, as the runner handles them
 *
 * A report is the JSON object that the machine has written, to which
 * findings_symbolize() adds names and source lines.  Until it is written out, a
 * string in it can hold any bytes.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_INTERNAL_H
#define SUBPROT_AUDIT_INTERNAL_H

#include <json.h>

#include "audit.h"
#include "debug/debug.h"

/* These take a NULL @object, and give NULL or 0 for a missing member. */

static inline json_object *member(json_object *object, const char *key)
{
    return json_object_object_get(object, key);
}

static inline const char *text_of(json_object *object, const char *key)
{
    return json_object_get_string(member(object, key));
}

static inline uint64_t number_of(json_object *object, const char *key)
{
    return json_object_get_int64(member(object, key));
}

static inline size_t length_of(json_object *array)
{
    return json_object_is_type(array, json_type_array) ?
           json_object_array_length(array) : 0;
}

/* Add a string member, unless @text is NULL. */
static inline void set_text(json_object *object, const char *key,
                            const char *text)
{
    if (text) {
        json_object_object_add(object, key, json_object_new_string(text));
    }
}

static inline bool has_level(json_object *report, const char *level)
{
    return !g_strcmp0(text_of(report, "level"), level);
}

/* frames.c */

/*
 * Return a copy of the array @reports with symbols and source lines added.  If
 * the guest's ELF files defeat the parser, return a new reference to @reports.
 */
json_object *findings_symbolize(GuestFiles *files, json_object *reports,
                                GError **error);

/*
 * The report's backtrace up to main(), with an object for each function,
 * inlined or not: "file", "offset", "pc", "symbol", "name", "source" and
 * "line".  Python's functions come last, with the script as their "file".
 */
json_object *finding_functions(json_object *report);

/* Whether a frame or a function is one of Go's own, on the way to the kernel */
bool is_go_runtime(json_object *function);

/*
 * The function to blame: the first whose source is on the host and outside
 * /usr, or else the first with any source; or NULL
 */
json_object *finding_culprit(json_object *functions);

/* saved.c */

/* The findings and notes in files of JSON lines or arrays, or in directories */
json_object *saved_reports_read(char **paths, GError **error);

/* Refuse an @output that would overwrite one of @paths, which may be NULL. */
bool saved_reports_check(char **paths, const char *output, GError **error);

/* suppressions.c */

bool suppressions_read(GPtrArray *entries, const char *path, GError **error);
bool is_suppressed(const GPtrArray *entries, json_object *report);

/* A line that would suppress @report */
char *suppression_for(json_object *report);

/* sarif.c */

#define FINDING_KINDS 13

/* For each kind of finding, its name and its description */
extern const char *const finding_kinds[FINDING_KINDS][2];

/*
 * @category, if not NULL, tells this run from others on the same commit.
 * @command is the location of reports that name no file.
 */
json_object *sarif_of(json_object *reports, const char *category,
                      const char *command);

/* report-file.c */

typedef struct ReportFile {
    OutputFile *output;     /* for a directory, NULL until it is closed */
    char *template;         /* mkstemp()'s, for a directory; otherwise NULL */
    char *category;         /* SARIF's, for a directory; otherwise NULL */
} ReportFile;

/*
 * If @path is a directory, the report becomes a new file in it.  If @path is
 * NULL, both functions do nothing.
 */
bool report_file_open(ReportFile *file, const char *path, const char *suffix,
                      const AuditOptions *options, GError **error);
bool report_file_close(ReportFile *file, json_object *document, GError **error);

#endif
