/*
 * A list of tests; and the same bytes as a kselftest tree's list and settings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "fuzz.h"
#include "suite/internal.h"

static void check_and_free(gpointer data)
{
    Test *test = data;

    g_assert_nonnull(test->command[0]);
    assert_printable(test->name);
    g_free(test->name);
    g_free(test->directory);
    g_free(test->tree);
    g_strfreev(test->command);
    g_strfreev(test->words);
    g_free(test);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autoptr(GPtrArray) tests = g_ptr_array_new_with_free_func(check_and_free);
    g_autofree char *list = put_file("kselftest-list.txt", data, size);
    g_autofree char *settings = put_file("settings", data, size);
    g_autofree char *tree = g_get_current_dir();
    g_autoptr(GError) error = NULL;
    bool is_read = list_add_tests(tests, list, &error);

    g_assert_true(is_read == !error);
    g_clear_error(&error);
    is_read = kselftest_add_tests(tests, tree, NULL, &error);
    g_assert_true(is_read == !error);
    return 0;
}
