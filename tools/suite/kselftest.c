/*
 * An installed kselftest tree, run as its kselftest/runner.sh would
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

#define LIST "kselftest-list.txt"
#define HELPER "ksft_runner.sh"

/* Set *@timeout from the collection's settings, whose lines are NAME=VALUE. */
static bool read_timeout(const char *collection, double *timeout,
                         GError **error)
{
    g_autofree char *path = g_build_filename(collection, "settings", NULL);
    g_auto(GStrv) lines = NULL;

    if (!g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
        return true;
    }
    lines = read_lines(path, "--suite", error);
    for (int i = 0; lines && lines[i]; i++) {
        g_auto(GStrv) parts = g_strsplit_set(lines[i], "=#", 3);
        g_autofree char *value = NULL;

        if (!parts[0] || !parts[1] || strcmp(g_strchomp(parts[0]), "timeout")) {
            continue;
        }
        value = g_shell_unquote(g_strstrip(parts[1]), NULL);
        if (!value || !parse_time(value, timeout)) {
            return fail(error, "%s:%d: the timeout is a number of seconds",
                        path, i + 1);
        }
    }
    return lines;
}

/* The variable that holds a test's arguments: KSELFTEST_<NAME>_ARGS */
static char *arguments_variable(const char *name)
{
    GString *key = g_string_new("KSELFTEST_");

    for (; *name; name++) {
        if (*name != ' ' && !g_ascii_iscntrl(*name)) {
            g_string_append_c(key, g_ascii_isalnum(*name) ?
                                   g_ascii_toupper(*name) : '_');
        }
    }
    return g_string_free(g_string_append(key, "_ARGS"), false);
}

/*
 * The command that starts a test that is not executable: the collection's
 * helper script if there is one, or else the test's #! interpreter.  NULL if
 * neither applies.
 */
static char *find_starter(const char *collection, const char *path)
{
    g_autofree char *helper = g_build_filename(collection, HELPER, NULL);
    g_autofree char *head = file_head(path);

    if (g_file_test(path, G_FILE_TEST_IS_EXECUTABLE) ||
        !g_file_test(path, G_FILE_TEST_EXISTS)) {
        return NULL;
    }
    return g_file_test(helper, G_FILE_TEST_IS_EXECUTABLE) ?
           g_strdup("./" HELPER) :
           head && g_str_has_prefix(head, "#!") ? g_strdup(head + 2) : NULL;
}

static bool add_test(GPtrArray *tests, const char *root, const char *name,
                     const char *collection_name, const char *file,
                     char **environment, GError **error)
{
    g_autofree char *collection = g_build_filename(root, collection_name, NULL);
    g_autofree char *path = g_build_filename(collection, file, NULL);
    Test *test = tests_add_program(tests, name, path, root);
    g_autofree char *key = arguments_variable(strrchr(path, '/') + 1);
    g_autofree char *starter = find_starter(collection, path);
    g_autofree char *program = g_shell_quote(test->command[0]);
    g_autofree char *line = g_strjoin(
        " ", starter ?: "", program,
        g_environ_getenv(environment, key), NULL);

    g_strfreev(test->command);
    if (!g_shell_parse_argv(line, NULL, &test->command, error)) {
        g_prefix_error(error, "%s: ", key);
        return false;
    }
    test->origin = IN_KSELFTEST_TREE;
    return read_timeout(collection, &test->timeout, error);
}

bool is_kselftest_tree(const char *path)
{
    return has_file(path, LIST);
}

bool kselftest_add_tests(GPtrArray *tests, const char *path, char **environment,
                         GError **error)
{
    g_autofree char *list = g_build_filename(path, LIST, NULL);
    g_auto(GStrv) lines = read_lines(list, "--suite", error);

    for (int i = 0; lines && lines[i]; i++) {
        g_auto(GStrv) parts = g_strsplit(lines[i], ":", 2);

        if (!lines[i][0] || lines[i][0] == '#') {
            continue;
        }
        if (!parts[1]) {
            return fail(error, "%s:%d: expected COLLECTION:TEST", list, i + 1);
        }
        if (!add_test(tests, path, lines[i], parts[0], parts[1], environment,
                      error)) {
            return false;
        }
    }
    return lines;
}
