/*
 * The suppression file: lines of KIND CALL SYMBOL LIBRARY, which are patterns
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fnmatch.h>

#include "internal.h"

#define NO_BREAK_SPACE "\xc2\xa0"

enum { KIND, CALL, SYMBOL, LIBRARY, FIELDS };

static bool matches(const char *pattern, const char *text)
{
    return !fnmatch(pattern, text ?: "", 0);
}

static bool check_kind(const char *pattern, GError **error)
{
    g_autoptr(GString) all = g_string_new(NULL);
    g_autofree char *shown = printable(pattern, -1, false);

    for (size_t i = 0; i < FINDING_KINDS; i++) {
        if (matches(pattern, finding_kinds[i][0])) {
            return true;
        }
        g_string_append_printf(all, "%s%s", i ? ", " : "", finding_kinds[i][0]);
    }
    return fail(error, "'%s' is no kind of finding; the kinds are %s", shown,
                all->str);
}

/* Each entry is an array of FIELDS strings. */
bool suppressions_read(GPtrArray *entries, const char *path, GError **error)
{
    g_auto(GStrv) lines = read_lines(path, "--audit-suppress", error);

    for (int i = 0; lines && lines[i]; i++) {
        g_autoptr(GString) text = g_string_new(lines[i]);
        g_auto(GStrv) words = NULL;
        char *line;
        int count;

        /* A line that was pasted from a web page may have no-break spaces. */
        g_string_replace(text, NO_BREAK_SPACE, " ", 0);
        line = g_strstrip(text->str);
        if (!*line || *line == '#') {
            continue;
        }
        if (!g_shell_parse_argv(line, &count, &words, error)) {
            g_prefix_error(error, "%s:%d: ", path, i + 1);
            return false;
        }
        if (count != FIELDS) {
            return fail(error, "%s:%d: expected KIND CALL SYMBOL LIBRARY, with "
                        "* for any, but found %d words", path, i + 1, count);
        }
        if (!check_kind(words[KIND], error)) {
            g_prefix_error(error, "%s:%d: ", path, i + 1);
            return false;
        }
        g_ptr_array_add(entries, g_steal_pointer(&words));
    }
    return lines;
}

static const char *base_name(const char *path)
{
    return path && strchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

/* A report on an ELF file has a "file" of its own, and no symbol. */
static bool matches_place(char **entry, json_object *place)
{
    const char *file = text_of(place, "file");

    return (matches(entry[SYMBOL], text_of(place, "symbol")) ||
            (member(place, "name") &&
             matches(entry[SYMBOL], text_of(place, "name")))) &&
           matches(entry[LIBRARY],
                   strchr(entry[LIBRARY], '/') ? file : base_name(file));
}

static bool matches_any(char **entry, json_object *places)
{
    for (size_t i = 0; i < length_of(places); i++) {
        if (matches_place(entry, json_object_array_get_idx(places, i))) {
            return true;
        }
    }
    return false;
}

/* A frame with inlined code has its mangled symbol only in "frames". */
bool is_suppressed(const GPtrArray *entries, json_object *report)
{
    json_object *functions = finding_functions(report);
    bool found = false;

    for (size_t i = 0; !found && i < entries->len; i++) {
        char **entry = entries->pdata[i];

        if (!matches(entry[KIND], text_of(report, "kind")) ||
            !matches(entry[CALL], text_of(report, "call"))) {
            continue;
        }
        found = matches_place(entry, report) ||
                (!member(report, "file") &&
                 (matches_any(entry, functions) ||
                  matches_any(entry, member(report, "frames"))));
    }
    json_object_put(functions);
    return found;
}

/* A pattern that matches @text, with ? for each byte that would need quoting */
static char *pattern_for(const char *text)
{
    return !text || !*text ? g_strdup("*") :
           g_strcanon(g_strdup(text), G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS
                      "_.+-:@$,=~", '?');
}

char *suppression_for(json_object *report)
{
    json_object *functions = finding_functions(report), *place = report;
    g_autofree char *symbol = NULL, *library = NULL;

    /*
     * If the backtrace leaves the C library, name the culprit or else the first
     * function outside it.  Otherwise name the innermost function.
     */
    for (size_t i = 0; !member(report, "file") && i < length_of(functions);
         i++) {
        json_object *function = json_object_array_get_idx(functions, i);

        place = i ? place : function;
        if (!matches("libc.so*", base_name(text_of(function, "file")))) {
            place = finding_culprit(functions) ?: function;
            break;
        }
    }
    symbol = pattern_for(text_of(place, "symbol"));
    library = pattern_for(base_name(text_of(place, "file")));
    json_object_put(functions);
    return g_strjoin(" ", text_of(report, "kind"), text_of(report, "call"),
                     symbol, library, NULL);
}
