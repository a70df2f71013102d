/*
 * Where things are: our own files, Debian's, and the cache
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <glob.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define CACHE_KEEPS 6

/* A launcher that goes through a loader of its own says where we are. */
char *own_program(void)
{
    return g_strdup(g_getenv("SUBPROT_PROGRAM")) ?:
           g_file_read_link("/proc/self/exe", NULL) ?: g_strdup(".");
}

static char *own_directory(void)
{
    g_autofree char *self = own_program();

    return g_path_get_dirname(self);
}

char *own_file(const char *name)
{
    static const char *const places[] = {
        "../lib/subprot/bin",                   /* installed */
        ".", "guest/init", "../scripts",        /* in the build tree */
    };
    g_autofree char *directory = own_directory();

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        g_autofree char *path = g_build_filename(directory, places[i], name,
                                                 NULL);

        if (g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
            return g_canonicalize_filename(path, NULL);
        }
    }
    fatal("cannot find %s from %s; run make, or install again", name,
          directory);
}

char *run_script(const char *name, const char *const *arguments)
{
    g_autoptr(GPtrArray) argv = g_ptr_array_new();
    g_autofree char *script = own_file(name);
    g_autofree char *output = NULL;
    g_autoptr(GError) error = NULL;
    int status;

    g_ptr_array_add(argv, script);
    do {
        g_ptr_array_add(argv, (char *)*arguments);
    } while (*arguments++);
    if (!g_spawn_sync(NULL, (char **)argv->pdata, NULL, G_SPAWN_DEFAULT, NULL,
                      NULL, &output, NULL, &status, &error)) {
        note("%s needs bash: %s", name, error->message);
        return NULL;
    }
    return status ? NULL : g_strdup(g_strchomp(output));
}

char *debian_file(const char *pattern)
{
    g_autofree char *directory = own_directory();
    g_autofree char *shipped = g_canonicalize_filename("../lib", directory);
    const char *const places[] = { shipped, g_get_user_cache_dir() };
    g_autoptr(GRegex) special = g_regex_new("[][*?\\\\]", G_REGEX_RAW, 0, NULL);
    char *path = NULL;

    for (size_t i = 0; !path && i < G_N_ELEMENTS(places); i++) {
        g_autofree char *place = g_regex_replace(special, places[i], -1, 0,
                                                 "\\\\\\0", 0, NULL);
        g_autofree char *whole = g_build_filename(place, "subprot/debian",
                                                  pattern, NULL);
        glob_t found;

        if (!glob(whole, 0, NULL, &found)) {
            path = g_canonicalize_filename(found.gl_pathv[0], NULL);
            globfree(&found);
        }
    }
    return path;
}

const char *basics_directory(bool may_download)
{
    static char *path;
    static bool has_tried;

    path = path ?: debian_file("system-1/root");
    if (!path && may_download && !has_tried) {
        has_tried = true;
        path = run_script("debian-fetch", (Strings) { "system", NULL });
    }
    return path;
}

char *cache_directory(const char *name)
{
    g_autofree char *path = g_build_filename(g_get_user_cache_dir(), "subprot",
                                             name, NULL);

    return g_mkdir_with_parents(path, 0700) ? NULL : g_steal_pointer(&path);
}

static int newest_first(gconstpointer a, gconstpointer b)
{
    struct stat first = { 0 }, second = { 0 };

    stat(*(char *const *)a, &first);
    stat(*(char *const *)b, &second);
    return (second.st_mtime > first.st_mtime) -
           (second.st_mtime < first.st_mtime);
}

void cache_prune(const char *directory)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GDir) dir = g_dir_open(directory, 0, NULL);
    const char *name;

    while (dir && (name = g_dir_read_name(dir))) {
        g_ptr_array_add(paths, g_build_filename(directory, name, NULL));
    }
    g_ptr_array_sort(paths, newest_first);
    for (size_t i = CACHE_KEEPS; i < paths->len; i++) {
        unlink(paths->pdata[i]);
    }
}
