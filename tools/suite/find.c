/*
 * Find the tests of all suites, under names that tell them apart
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

/*
 * @suites has the suite of each test.  If several suites have a test of the
 * same name, prefix that name with the suite's.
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

GPtrArray *tests_find(char **suites, char **environment, GError **error)
{
    g_autoptr(GPtrArray) owners = g_ptr_array_new(), tests = g_ptr_array_new();

    for (char **suite = suites; *suite; suite++) {
        g_autofree char *path = g_canonicalize_filename(*suite, NULL);
        bool ok = !g_file_test(path, G_FILE_TEST_IS_DIR) ?
                  list_add_tests(tests, path, error) :
                  is_kselftest_tree(path) ?
                  kselftest_add_tests(tests, path, environment, error) :
                  directory_add_tests(tests, path, error);

        if (!ok) {
            return NULL;
        }
        if (tests->len == owners->len) {
            fail(error, "--suite: there are no tests in %s", *suite);
            return NULL;
        }
        while (owners->len < tests->len) {
            g_ptr_array_add(owners, *suite);
        }
    }
    make_names_unique(tests, owners);
    return g_steal_pointer(&tests);
}
