/*
 * The tests that a directory, a list or a kselftest tree holds
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "run.h"

#define KSELFTEST_LIST "kselftest-list.txt"

static void add_test(GPtrArray *tests, const char *name, const char *directory,
                     char **command, const char *tree)
{
    Test *test = g_new(Test, 1);

    *test = (Test) { g_strdup(name), g_strdup(directory), command,
                     g_strdup(tree) };
    g_ptr_array_add(tests, test);
}

/* It runs in its own directory, beside its data. */
static void add_program(GPtrArray *tests, const char *name, const char *path,
                        const char *tree)
{
    g_autofree char *directory = g_path_get_dirname(path);
    char **command = g_new0(char *, 2);

    command[0] = g_strconcat(".", strrchr(path, '/'), NULL);
    add_test(tests, name, directory, command, tree ?: directory);
}

/* Lines without their ends or margins, however an editor has saved them */
static char **read_lines(const char *path)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *bytes = NULL;
    g_autoptr(GString) text = NULL;
    size_t length;
    char **lines;

    if (g_file_get_contents(path, &bytes, &length, &error) &&
        (g_str_has_prefix(bytes, "\xff\xfe") ||
         g_str_has_prefix(bytes, "\xfe\xff"))) {
        g_autofree char *wide = g_steal_pointer(&bytes);

        bytes = g_convert(wide, length, "UTF-8", "UTF-16", NULL, &length,
                          &error);
    }
    if (error) {
        fatal("--suite %s: %s", path, error->message);
    }
    if (memchr(bytes, '\0', length)) {
        fatal("--suite: %s is not a list of tests, but a binary file", path);
    }
    text = g_string_new(bytes);
    g_string_replace(text, "\xef\xbb\xbf", "", 0);
    g_string_replace(text, "\r\n", "\n", 0);
    lines = g_strsplit_set(text->str, "\r\n", -1);
    for (char **line = lines; *line; line++) {
        g_strstrip(*line);
    }
    return lines;
}

static void add_list(GPtrArray *tests, const char *path)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_auto(GStrv) lines = read_lines(path);

    for (int i = 0; lines[i]; i++) {
        g_autofree char *whole = g_canonicalize_filename(lines[i], directory);
        g_autoptr(GError) error = NULL;
        char **command;

        if (!lines[i][0] || lines[i][0] == '#') {
            continue;
        }

        /* A line that is just the name of a file needs no quoting. */
        if (g_file_test(whole, G_FILE_TEST_IS_REGULAR)) {
            command = g_new0(char *, 2);
            command[0] = g_strdup(lines[i]);
        } else if (!g_shell_parse_argv(lines[i], NULL, &command, &error)) {
            fatal("%s:%d: %s", path, i + 1, error->message);
        }
        add_test(tests, lines[i], directory, command, NULL);
    }
}

static void add_kselftests(GPtrArray *tests, const char *root, const char *list)
{
    g_auto(GStrv) lines = read_lines(list);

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
        add_program(tests, lines[i], path, NULL);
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

static int compare_names(gconstpointer a, gconstpointer b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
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
    g_ptr_array_sort(paths, compare_names);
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
