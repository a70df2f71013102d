/*
 * The runner's part of the cache
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fts.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base.h"

#define CACHE_KEEPS 6
#define SECONDS_PER_DAY (24 * 60 * 60)

/* As in scripts/cache-seal */
#define STAMP ".seal/checked"
#define STAMP_SECONDS (25 * 60 * 60)

/* A pattern for the top four levels of an entry, and for FUSE's module */
#define ANY "*"
#define NEEDED_FILES "{" ANY "{,/" ANY "{,/" ANY "{,/" ANY "}}}," \
                     "lib/modules/" ANY "/kernel/fs{,/fuse{,/" ANY "}}}"

char *cache_directory(const char *name)
{
    g_autofree char *path = g_build_filename(g_get_user_cache_dir(), "subprot",
                                             name, NULL);

    return g_mkdir_with_parents(path, 0700) ? NULL : g_steal_pointer(&path);
}

void key_add_file(GString *key, const char *path)
{
    struct stat st = { 0 };

    stat(path, &st);
    g_string_append_printf(key, "\n%ju %ju %jd %jd.%ld %jd.%ld",
                           (uintmax_t)st.st_dev, (uintmax_t)st.st_ino,
                           (intmax_t)st.st_size,
                           (intmax_t)st.st_mtime, st.st_mtim.tv_nsec,
                           (intmax_t)st.st_ctime, st.st_ctim.tv_nsec);
}

static int newest_first(gconstpointer a, gconstpointer b)
{
    struct stat first = { 0 }, second = { 0 };

    stat(*(char *const *)a, &first);
    stat(*(char *const *)b, &second);
    return compare_times(second.st_mtim, first.st_mtim);
}

void cache_prune(const char *directory, int days)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GDir) dir = g_dir_open(directory, 0, NULL);
    const char *name;

    while (dir && (name = g_dir_read_name(dir))) {
        g_ptr_array_add(paths, g_build_filename(directory, name, NULL));
    }
    g_ptr_array_sort(paths, newest_first);
    for (size_t i = CACHE_KEEPS; i < paths->len; i++) {
        struct stat st;

        if (!days || (!lstat(paths->pdata[i], &st) &&
                      time(NULL) - st.st_mtime > days * SECONDS_PER_DAY)) {
            remove_tree(paths->pdata[i]);
        }
    }
}

static bool is_older(const char *entry, const char *pattern,
                     struct timespec time)
{
    g_auto(GStrv) paths = find_matches(entry, pattern);
    struct stat st;

    for (char **path = paths; *path; path++) {
        if (lstat(*path, &st) || compare_times(st.st_ctim, time) > 0) {
            return false;
        }
    }
    return true;
}

static bool read_stamp(const char *entry, struct timespec *checked)
{
    g_autofree char *path = g_build_filename(entry, STAMP, NULL);
    struct stat stamp = { 0 };
    bool exists = !stat(path, &stamp);

    *checked = stamp.st_mtim;
    return exists && time(NULL) - stamp.st_mtime < STAMP_SECONDS;
}

/*
 * An entry has thousands of files, so check only those that most runs need.
 * The stamp expires after a day, and cache-seal then checks them all.
 */
bool cache_is_unchanged(const char *entry)
{
    struct timespec checked;

    return read_stamp(entry, &checked) &&
           is_older(entry, NEEDED_FILES, checked);
}

/* Removing a file changes its directory, so this sees that too. */
bool cache_tree_is_unchanged(const char *tree)
{
    g_autofree char *entry = g_path_get_dirname(tree);
    char *roots[] = { (char *)tree, NULL };
    struct timespec checked;
    bool ok = read_stamp(entry, &checked);
    FTS *walk = ok ? fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR, NULL) : NULL;
    const FTSENT *file;

    if (!walk) {
        return false;
    }
    while (ok && (file = fts_read(walk))) {
        ok = !file->fts_errno &&
             compare_times(file->fts_statp->st_ctim, checked) <= 0;
    }
    fts_close(walk);
    return ok;
}
