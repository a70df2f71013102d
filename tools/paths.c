/*
 * Where things are: our own files, Debian's, and the cache
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define CACHE_KEEPS 6

char *own_file(const char *name)
{
    static const char *const places[] = {
        "../lib/subprot/bin",                   /* installed */
        ".", "guest/init", "../scripts",        /* in the build tree */
    };
    g_autofree char *self = g_file_read_link("/proc/self/exe", NULL);
    g_autofree char *directory = g_path_get_dirname(self ?: ".");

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

char *fetch(const char *first, ...)
{
    g_autoptr(GPtrArray) argv = g_ptr_array_new();
    g_autofree char *script = own_file("debian-fetch");
    g_autofree char *output = NULL;
    va_list args;
    int status;

    g_ptr_array_add(argv, script);
    va_start(args, first);
    for (const char *word = first; word; word = va_arg(args, const char *)) {
        g_ptr_array_add(argv, (char *)word);
    }
    va_end(args);
    g_ptr_array_add(argv, NULL);
    if (!g_spawn_sync(NULL, (char **)argv->pdata, NULL, G_SPAWN_DEFAULT, NULL,
                      NULL, &output, NULL, &status, NULL) || status) {
        return NULL;
    }
    return g_strdup(g_strchomp(output));
}

char *find_kernel(const char *name)
{
    static const char *const debian[] = { "6.12", "6.12-4k", "6.1", NULL };
    g_autoptr(Binary) elf = NULL;
    char *path;

    if (g_strv_contains(debian, name) &&
        !g_file_test(name, G_FILE_TEST_IS_REGULAR)) {
        path = fetch("kernel", name, NULL);
        if (!path) {
            fatal("cannot fetch Debian's %s kernel; --kernel takes a vmlinux "
                  "of your own", name);
        }
        return path;
    }
    if (access(name, R_OK)) {
        fatal("cannot read the kernel %s: %s", name, g_strerror(errno));
    }
    elf = binary_read(name);
    if (!elf || !elf->is_kernel) {
        fatal("%s is not a Linux kernel: --kernel takes an uncompressed "
              "vmlinux",
              name);
    }
    if (elf->foreign) {
        fatal("%s is a kernel for %s, and this needs one for ppc64le", name,
              elf->foreign);
    }
    return g_canonicalize_filename(name, NULL);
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
