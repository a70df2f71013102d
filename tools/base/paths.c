/*
 * Where things are: our own files, and Debian's
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "base.h"

#define BASICS "system-1"

/*
 * Under dist/launcher.c, /proc/self/exe is the loader, so the launcher passes
 * the runner's path in a variable.
 */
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

char *own_file(const char *name, GError **error)
{
    static const char *const places[] = {
        "../lib/subprot/bin",                   /* installed */
        /* In the build tree */
        ".", "guest/init", "guest/tools", "../scripts",
    };
    g_autofree char *directory = own_directory();

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        g_autofree char *path = g_build_filename(directory, places[i], name,
                                                 NULL);

        if (g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
            return g_canonicalize_filename(path, NULL);
        }
    }
    fail(error, "cannot find %s from %s; run make, or install again", name,
         directory);
    return NULL;
}

bool run_script(const char *name, const char *const *arguments, char **path,
                GError **error)
{
    g_autoptr(GPtrArray) argv = g_ptr_array_new();
    g_autofree char *script = own_file(name, error);
    g_autofree char *output = NULL;
    g_autoptr(GError) cause = NULL;
    int status;

    *path = NULL;
    if (!script) {
        return false;
    }
    g_ptr_array_add(argv, script);
    do {
        g_ptr_array_add(argv, (char *)*arguments);
    } while (*arguments++);
    if (!g_spawn_sync(NULL, (char **)argv->pdata, NULL, G_SPAWN_DEFAULT, NULL,
                      NULL, &output, NULL, &status, &cause)) {
        note("%s needs bash: %s", name, cause->message);
    } else if (!status && *output == '/') {
        *path = g_strdup(g_strchomp(output));
    }
    return true;
}

static char *debian_entry(const char *place, const char *entry)
{
    return g_build_filename(place, "subprot/debian", entry, NULL);
}

static char *first_match(const char *directory, const char *pattern)
{
    g_auto(GStrv) paths = find_matches(directory, pattern);

    return *paths ? g_canonicalize_filename(*paths, NULL) : NULL;
}

char *debian_file(const char *entry, const char *pattern)
{
    g_autofree char *directory = own_directory();
    g_autofree char *lib = g_canonicalize_filename("../lib", directory);
    g_autofree char *shipped = debian_entry(lib, entry);
    g_autofree char *cached = debian_entry(g_get_user_cache_dir(), entry);

    return first_match(shipped, pattern) ?:
           cache_is_unchanged(cached) ? first_match(cached, pattern) : NULL;
}

/* If the cache's entry has changed, debian-fetch checks it and repairs it. */
bool basics_find(Basics *basics, bool may_download, GError **error)
{
    if (!basics->has_looked) {
        g_autofree char *cached = debian_entry(g_get_user_cache_dir(), BASICS);

        basics->has_looked = true;
        basics->path = debian_file(BASICS, "root");
        may_download |= g_file_test(cached, G_FILE_TEST_EXISTS);
    }
    if (basics->path || !may_download || basics->has_tried) {
        return true;
    }
    basics->has_tried = true;
    return run_script("debian-fetch", (Strings) { "system", NULL },
                      &basics->path, error);
}
