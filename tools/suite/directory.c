/*
 * A directory as a suite: each executable file below it is a test
 *
 * Files that are left out are named in a note.  A file that cannot run, like
 * the remains of a failed link, is a test that fails.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "internal.h"

typedef struct Search {
    GPtrArray *tests;
    const char *root;
    GString *left_out;
    GError **error;
} Search;

static bool is_library(const char *path)
{
    g_autoptr(Binary) binary = binary_read(path);

    return (binary && binary->is_library) ||
           g_regex_match_simple("\\.so[.0-9]*$", path, G_REGEX_RAW, 0);
}

static bool add_directory(Search *search, const char *path);

static bool add_entry(Search *search, const char *path)
{
    const char *name = path + strlen(search->root) + !!search->root[1];
    bool is_hidden = strrchr(path, '/')[1] == '.';
    struct stat st;

    if (stat(path, &st)) {
        st.st_mode = 0;
    } else if (S_ISDIR(st.st_mode)) {
        if (!is_hidden && !g_file_test(path, G_FILE_TEST_IS_SYMLINK)) {
            return add_directory(search, path);
        }
    } else if (!S_ISREG(st.st_mode) || !(st.st_mode & 0111)) {
        return true;
    }
    if (S_ISREG(st.st_mode) && !is_hidden && !is_library(path)) {
        tests_add_program(search->tests, name, path, search->root);
    } else {
        g_string_append_printf(search->left_out, "%s%s%s",
                               search->left_out->len ? ", " : "", name,
                               S_ISDIR(st.st_mode) ? "/" : "");
    }
    return true;
}

static bool add_directory(Search *search, const char *path)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GDir) dir = g_dir_open(path, 0, search->error);
    const char *name;
    bool ok = true;

    if (!dir) {
        g_prefix_error(search->error, "--suite: ");
        return false;
    }
    while ((name = g_dir_read_name(dir))) {
        g_ptr_array_add(paths, g_build_filename(path, name, NULL));
    }
    g_ptr_array_sort(paths, compare_strings);
    for (size_t i = 0; ok && i < paths->len; i++) {
        ok = add_entry(search, paths->pdata[i]);
    }
    return ok;
}

bool directory_add_tests(GPtrArray *tests, const char *path, GError **error)
{
    g_autoptr(GString) left_out = g_string_new(NULL);
    g_autofree char *names = NULL;

    if (!add_directory(&(Search) { tests, path, left_out, error }, path)) {
        return false;
    }
    names = printable(left_out->str, -1, false);
    if (*names) {
        note("not run, being libraries, hidden, dangling links or links to "
             "directories: %s", names);
    }
    return true;
}
