/*
 * A list: a shell's command on each line
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elf.h>

#include "internal.h"

/*
 * Whether a shell would do more with @line than take its quotes off.  @plain
 * gets the line with spaces for its operators.
 */
static bool has_shell_syntax(const char *line, GString *plain)
{
    bool needed = g_regex_match_simple("^\\w+=", line, G_REGEX_RAW, 0);
    char quote = 0;

    for (const char *p = line; *p; p++) {
        bool begins_word = p == line || g_ascii_isspace(p[-1]);
        bool is_operator = !quote && strchr("|&;<>()", *p);

        if (!quote && *p == '#' && begins_word) {
            break;
        }
        needed |= is_operator || (quote != '\'' && strchr("$`", *p)) ||
                  (!quote && strchr("*?[~", *p));
        g_string_append_c(plain, is_operator ? ' ' : *p);
        if (*p == '\\' && quote != '\'' && p[1]) {
            g_string_append_c(plain, *++p);
        } else if (quote ? *p == quote : *p == '\'' || *p == '"') {
            quote = quote ? 0 : *p;
        }
    }
    return needed;
}

/*
 * Whether @name is a host file to start without a shell, which is quicker and
 * gives better errors.  An executable text without #! needs a shell.  An empty
 * file must not get one, because the shell would run it and the test would
 * pass.
 */
static bool is_own_program(const char *directory, const char *name)
{
    g_autofree char *path = g_canonicalize_filename(name, directory);
    g_autofree char *head = file_head(path);
    bool is_executable = g_file_test(path, G_FILE_TEST_IS_EXECUTABLE);
    bool is_text = head && !g_str_has_prefix(head, "#!") &&
                   strncmp(head, ELFMAG, CLAMP(strlen(head), 1, SELFMAG));

    return g_file_test(path, G_FILE_TEST_IS_REGULAR) &&
           (strchr(name, '/') ? !(is_text && is_executable) : is_executable);
}

static bool add_line(GPtrArray *tests, const char *directory, const char *line,
                     GError **error)
{
    g_autoptr(GString) plain = g_string_new(NULL);
    bool is_shells = has_shell_syntax(line, plain);
    bool can_nest_quotes = strstr(line, "$(") || strstr(line, "${") ||
                           strchr(line, '`');
    char **words;

    /* A line that is just the name of a program needs no quoting. */
    if (is_own_program(directory, line)) {
        tests_add(tests, line, directory,
                  g_strdupv((char **)(Strings) { line, NULL }));
        return true;
    }
    if (!g_shell_parse_argv(plain->str, NULL, &words,
                            can_nest_quotes ? NULL : error)) {
        if (!can_nest_quotes) {
            return false;
        }
        words = g_strsplit_set(plain->str, " \t\"'`$", -1);
    }
    if (!is_shells && is_own_program(directory, words[0])) {
        tests_add(tests, line, directory, words);
    } else {
        tests_add(tests, line, directory, g_strdupv((char **)(Strings) {
            "/bin/sh", "-c", line, NULL
        }))->words = words;
    }
    return true;
}

bool list_add_tests(GPtrArray *tests, const char *path, GError **error)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_auto(GStrv) lines = read_lines(path, "--suite", error);

    for (int i = 0; lines && lines[i]; i++) {
        if (lines[i][0] && lines[i][0] != '#' &&
            !add_line(tests, directory, lines[i], error)) {
            g_prefix_error(error, "%s:%d: ", path, i + 1);
            return false;
        }
    }
    return lines;
}
