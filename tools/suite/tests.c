/*
 * Add tests to the list, and make names for them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "internal.h"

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
