/*
 * The tests that a directory, a list or a kselftest tree holds
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "run.h"

#define KSELFTEST_LIST "kselftest-list.txt"

static Test *add_test(GPtrArray *tests, const char *name, const char *directory,
                      char **command)
{
    Test *test = g_new(Test, 1);

    *test = (Test) { g_strdup(name), g_strdup(directory), command,
                     .timeout = -1 };
    g_ptr_array_add(tests, test);
    return test;
}

static char **command_of(const char *first, const char *second,
                         const char *third)
{
    return g_strdupv((char **)(Strings) { first, second, third, NULL });
}

/* It runs in its own directory, with all of @tree around it. */
static Test *add_program(GPtrArray *tests, const char *name, const char *path,
                         const char *tree)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_autofree char *program = g_strconcat(".", strrchr(path, '/'), NULL);
    Test *test = add_test(tests, name, directory,
                          command_of(program, NULL, NULL));

    test->tree = g_strdup(tree);
    return test;
}

/*
 * Whether a shell would do more with @line than take its quotes off.  @plain
 * gets the line with spaces for its operators.
 */
static bool needs_shell(const char *line, GString *plain)
{
    bool needed =
        g_regex_match_simple("^([!{]\\s|\\w+=)", line, G_REGEX_RAW, 0);
    char quote = 0;

    for (const char *p = line; *p; p++) {
        bool begins_word = p == line || g_ascii_isspace(p[-1]);
        bool is_operator = !quote && strchr("|&;<>()", *p);

        if (!quote && *p == '#' && begins_word) {
            break;
        }
        needed |= is_operator || (quote != '\'' && strchr("$`", *p)) ||
                  (!quote && strchr("*?[", *p));
        g_string_append_c(plain, is_operator ? ' ' : *p);
        if (*p == '\\' && quote != '\'' && p[1]) {
            g_string_append_c(plain, *++p);
        } else if (quote ? *p == quote : *p == '\'' || *p == '"') {
            quote = quote ? 0 : *p;
        }
    }
    return needed;
}

static bool add_line(GPtrArray *tests, const char *directory, const char *line,
                     GError **error)
{
    g_autofree char *whole = g_canonicalize_filename(line, directory);
    g_autoptr(GString) plain = g_string_new(NULL);
    bool is_shells = needs_shell(line, plain);
    char **words;

    /* A line that is just the name of a file needs no quoting. */
    if (g_file_test(whole, G_FILE_TEST_IS_REGULAR)) {
        add_test(tests, line, directory, command_of(line, NULL, NULL));
    } else if (!g_shell_parse_argv(plain->str, NULL, &words, error)) {
        return false;
    } else if (is_shells) {
        add_test(tests, line, directory,
                 command_of("/bin/sh", "-c", line))->words = words;
    } else {
        add_test(tests, line, directory, words);
    }
    return true;
}

static void add_list(GPtrArray *tests, const char *path)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_auto(GStrv) lines = read_lines(path, "--suite");
    g_autoptr(GError) error = NULL;

    for (int i = 0; lines[i]; i++) {
        if (lines[i][0] && lines[i][0] != '#' &&
            !add_line(tests, directory, lines[i], &error)) {
            fatal("%s:%d: %s", path, i + 1, error->message);
        }
    }
}

/* Its lines are NAME=VALUE.  Negative if there is no timeout among them. */
static double settings_timeout(const char *directory)
{
    g_autofree char *path = g_build_filename(directory, "settings", NULL);
    g_auto(GStrv) lines = g_file_test(path, G_FILE_TEST_IS_REGULAR) ?
                          read_lines(path, "--suite") : NULL;
    guint64 seconds;
    double timeout = -1;

    for (int i = 0; lines && lines[i]; i++) {
        g_auto(GStrv) parts = g_strsplit_set(lines[i], "=#", 3);

        if (!parts[0] || !parts[1] || strcmp(g_strchomp(parts[0]), "timeout")) {
            continue;
        }
        if (!g_ascii_string_to_unsigned(g_strstrip(parts[1]), 10, 0, G_MAXINT,
                                        &seconds, NULL)) {
            fatal("%s:%d: the timeout is a number of seconds", path, i + 1);
        }
        timeout = seconds;
    }
    return timeout;
}

/*
 * As under kselftest's runner.sh, a script need not be executable, and
 * KSELFTEST_NAME_ARGS holds a test's arguments.
 */
static void complete_kselftest(Test *test, const char *path)
{
    g_autofree char *interpreter = script_interpreter(path);
    g_autofree char *variable = g_ascii_strup(strrchr(path, '/') + 1, -1);
    g_autofree char *key = g_strconcat(
        "KSELFTEST_", g_strcanon(variable, G_CSET_A_2_Z G_CSET_DIGITS, '_'),
        "_ARGS", NULL);
    g_autofree char *program = g_shell_quote(test->command[0]);
    g_autofree char *script = NULL, *line = NULL;
    g_autoptr(GError) error = NULL;

    if (interpreter && !g_file_test(path, G_FILE_TEST_IS_EXECUTABLE) &&
        g_file_get_contents(path, &script, NULL, NULL)) {
        *strchrnul(script, '\n') = '\0';
    }
    line = g_strjoin(" ", script ? script + strlen("#!") : "", program,
                     g_environ_getenv(options.environment, key), NULL);
    g_strfreev(test->command);
    if (!g_shell_parse_argv(line, NULL, &test->command, &error)) {
        fatal("%s: %s", key, error->message);
    }
    test->is_kselftest = true;
    test->timeout = settings_timeout(test->directory);
}

static void add_kselftests(GPtrArray *tests, const char *root, const char *list)
{
    g_auto(GStrv) lines = read_lines(list, "--suite");

    for (int i = 0; lines[i]; i++) {
        g_auto(GStrv) parts = g_strsplit(lines[i], ":", 2);
        g_autofree char *path = NULL;

        if (!lines[i][0] || lines[i][0] == '#') {
            continue;
        }
        if (!parts[1]) {
            fatal("%s:%d: expected COLLECTION:TEST", list, i + 1);
        }
        path = g_build_filename(root, parts[0], parts[1], NULL);
        complete_kselftest(add_program(tests, lines[i], path, root), path);
    }
}

static bool is_test(const char *path)
{
    g_autoptr(Binary) binary = binary_read(path);
    g_autofree char *interpreter = script_interpreter(path);

    return g_file_test(path, G_FILE_TEST_IS_EXECUTABLE) &&
           (binary ? !binary->is_library : !!interpreter) &&
           !g_regex_match_simple("\\.so[.0-9]*$", path, G_REGEX_RAW, 0);
}

static void add_directory(GPtrArray *tests, const char *root, const char *path)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    g_autoptr(GDir) dir = g_dir_open(path, 0, &error);
    const char *name;

    if (!dir) {
        fatal("--suite: %s", error->message);
    }
    while ((name = g_dir_read_name(dir))) {
        if (name[0] != '.') {
            g_ptr_array_add(paths, g_build_filename(path, name, NULL));
        }
    }
    g_ptr_array_sort(paths, compare_strings);
    for (size_t i = 0; i < paths->len; i++) {
        const char *child = paths->pdata[i];

        if (!g_file_test(child, G_FILE_TEST_IS_DIR)) {
            if (is_test(child)) {
                add_program(tests, child + strlen(root) + 1, child, root);
            }
        } else if (!g_file_test(child, G_FILE_TEST_IS_SYMLINK)) {
            add_directory(tests, root, child);
        }
    }
}

GPtrArray *suite_list(void)
{
    GPtrArray *tests = g_ptr_array_new();

    for (char **suite = options.suites; *suite; suite++) {
        g_autofree char *path = g_canonicalize_filename(*suite, NULL);
        g_autofree char *list = g_build_filename(path, KSELFTEST_LIST, NULL);
        size_t before = tests->len;

        if (g_file_test(list, G_FILE_TEST_EXISTS)) {
            add_kselftests(tests, path, list);
        } else if (g_file_test(path, G_FILE_TEST_IS_DIR)) {
            add_directory(tests, path, path);
        } else {
            add_list(tests, path);
        }
        if (tests->len == before) {
            fatal("--suite: there are no tests in %s", *suite);
        }
    }
    return tests;
}
