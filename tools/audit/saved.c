/*
 * Read reports that the machine, or an earlier run, has saved in a file
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "internal.h"

static bool is_string(json_object *object, const char *key)
{
    return json_object_is_type(member(object, key), json_type_string);
}

static bool is_report(json_object *report)
{
    return is_string(report, "kind") && is_string(report, "call") &&
           is_string(report, "message") &&
           (has_level(report, "finding") || has_level(report, "note") ||
            has_level(report, "context"));
}

/* Only a run can tell whether a "context" report explains anything. */
static bool add_value(json_object *reports, json_object *value)
{
    bool is_array = json_object_is_type(value, json_type_array);

    for (size_t i = 0; i < (is_array ? length_of(value) : 1); i++) {
        json_object *report = is_array ? json_object_array_get_idx(value, i) :
                                         value;

        if (!is_report(report)) {
            return false;
        }
        if (!has_level(report, "context")) {
            json_object_array_add(reports, json_object_get(report));
        }
    }
    return true;
}

/* Returns what is wrong, or NULL.  *@number gets the line of that. */
static const char *parse(char **lines, json_object *reports, int *number)
{
    json_tokener *tokener = json_tokener_new();
    const char *problem = NULL;
    bool is_open = false;

    for (int i = 0; !problem && lines[i]; i++) {
        for (const char *rest = lines[i]; !problem && *rest;) {
            json_object *value = json_tokener_parse_ex(tokener, rest,
                                                       strlen(rest));
            enum json_tokener_error error = json_tokener_get_error(tokener);

            *number = i + 1;
            is_open = error == json_tokener_continue;
            problem = is_open ? NULL :
                      error ? json_tokener_error_desc(error) :
                      add_value(reports, value) ? NULL :
                      "expected a level, a kind, a call and a message";
            rest += is_open ? strlen(rest) :
                              json_tokener_get_parse_end(tokener);
            json_object_put(value);
        }
    }
    json_tokener_free(tokener);
    return problem ?: is_open ? "it ends within a report" : NULL;
}

static bool read_file(const char *path, json_object *reports, GError **error)
{
    g_auto(GStrv) lines = read_lines(path, "--audit-read", error);
    int number = 0;
    const char *problem = lines ? parse(lines, reports, &number) : NULL;

    return lines && (!problem || fail(error, "%s:%d: this is not the audit's "
                                      "JSON: %s", path, number, problem));
}

json_object *saved_reports_read(char **paths, GError **error)
{
    json_object *reports = json_object_new_array();
    bool ok = true;

    for (; ok && *paths; paths++) {
        g_auto(GStrv) files = g_file_test(*paths, G_FILE_TEST_IS_DIR) ?
                              find_matches(*paths, "*.json") : NULL;

        ok = !files ? read_file(*paths, reports, error) :
             *files || fail(error, "--audit-read: %s has no .json file",
                            *paths);
        for (char **file = files; ok && file && *file; file++) {
            ok = read_file(*file, reports, error);
        }
    }
    if (!ok) {
        json_object_put(reports);
    }
    return ok ? reports : NULL;
}

bool saved_reports_check(char **paths, const char *output, GError **error)
{
    g_autofree char *real = output ? realpath(output, NULL) : NULL;

    for (; real && paths && *paths; paths++) {
        g_autofree char *input = realpath(*paths, NULL);

        if (input && path_is_within(real, input)) {
            return fail(error, "--audit-read reads %s, so write the reports "
                        "elsewhere", output);
        }
    }
    return true;
}
