/*
 * The tests of all suites, under names that tell them apart
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "suite.h"

Test *tests_add(GPtrArray *tests, const char *name, const char *directory,
                char **command)
{
    Test *test = g_new(Test, 1);

    *test = (Test) { printable(name, -1, false), NULL, g_strdup(directory),
                     command, .timeout = -1 };
    g_ptr_array_add(tests, test);
    return test;
}

Test *tests_add_program(GPtrArray *tests, const char *name, const char *path,
                        const char *tree)
{
    g_autofree char *directory = g_path_get_dirname(path);
    g_autofree char *program = g_strconcat(".", strrchr(path, '/'), NULL);
    char *command[] = { program, NULL };
    Test *test = tests_add(tests, name, directory, g_strdupv(command));

    test->tree = g_strdup(tree);
    test->origin = IN_DIRECTORY;
    return test;
}

char *unique_name(GHashTable *taken, const char *wanted)
{
    g_autofree char *plain = printable(wanted, -1, false);
    char *name = g_strdup(plain);

    /* Each name's value is the last number that was tried for it. */
    while (g_hash_table_contains(taken, name)) {
        unsigned number =
            MAX(GPOINTER_TO_UINT(g_hash_table_lookup(taken, plain)), 1) + 1;

        g_hash_table_insert(taken, g_strdup(plain), GUINT_TO_POINTER(number));
        g_free(name);
        name = g_strdup_printf("%s (%u)", plain, number);
    }
    g_hash_table_insert(taken, g_strdup(name), NULL);
    return name;
}

/*
 * @suites has each test's suite.  Its name goes before a test's that another
 * suite has too.
 */
static void make_names_unique(GPtrArray *tests, const GPtrArray *suites)
{
    g_autoptr(GHashTable) taken = string_set_new(), owners = string_set_new();

    for (size_t i = 0; i < tests->len; i++) {
        const Test *test = tests->pdata[i];
        bool is_shared =
            g_hash_table_contains(owners, test->name) &&
            g_hash_table_lookup(owners, test->name) != suites->pdata[i];

        g_hash_table_insert(owners, g_strdup(test->name),
                            is_shared ? NULL : suites->pdata[i]);
    }
    for (size_t i = 0; i < tests->len; i++) {
        Test *test = tests->pdata[i];
        const char *own = test->name;
        g_autofree char *wanted =
            g_hash_table_lookup(owners, own) ? g_strdup(own) :
            test->origin == IN_DIRECTORY ?
            g_build_filename(suites->pdata[i], own, NULL) :
            g_strconcat(suites->pdata[i], ": ", own, NULL);

        test->unique_name = unique_name(taken, wanted);
    }
}

GPtrArray *tests_find(void)
{
    g_autoptr(GPtrArray) suites = g_ptr_array_new();
    GPtrArray *tests = g_ptr_array_new();

    for (char **suite = options.suites; *suite; suite++) {
        g_autofree char *path = g_canonicalize_filename(*suite, NULL);

        if (!g_file_test(path, G_FILE_TEST_IS_DIR)) {
            list_add_tests(tests, path);
        } else if (!kselftest_add_tests(tests, path)) {
            directory_add_tests(tests, path);
        }
        if (tests->len == suites->len) {
            fatal("--suite: there are no tests in %s", *suite);
        }
        while (suites->len < tests->len) {
            g_ptr_array_add(suites, *suite);
        }
    }
    make_names_unique(tests, suites);
    return tests;
}
