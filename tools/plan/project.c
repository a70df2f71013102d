/*
 * Find the build tree that a program is in, and the source that it came from
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <json.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "plan.h"

/*
 * Whether @directory has the file @name.  Ignore another user's file in a
 * world-writable directory such as /tmp: it must not decide what a guest gets.
 */
static bool has(const char *directory, const char *name)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);
    struct stat marker, place;

    return !stat(path, &marker) && !stat(directory, &place) &&
           (marker.st_uid == geteuid() || !(place.st_mode & S_IWOTH));
}

/* Match @pattern in the file @name, and return its first group; or NULL. */
static char *search(const char *directory, const char *name,
                    const char *pattern)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);
    g_autoptr(GRegex) regex = g_regex_new(
        pattern, G_REGEX_MULTILINE | G_REGEX_RAW | G_REGEX_NEWLINE_LF, 0, NULL);
    g_autoptr(GMatchInfo) match = NULL;
    g_autofree char *text = NULL;

    if (!has(directory, name) ||
        !g_file_get_contents(path, &text, NULL, NULL) ||
        !g_regex_match(regex, text, 0, &match)) {
        return NULL;
    }
    return g_match_info_fetch(match, 1);
}

static char *cmake_source(const char *build)
{
    return search(build, "CMakeCache.txt",
                  "^CMAKE_HOME_DIRECTORY:INTERNAL=(.+)$");
}

static char *meson_source(const char *build)
{
    g_autofree char *path =
        g_build_filename(build, "meson-info/meson-info.json", NULL);
    json_object *info = json_object_from_file(path);
    char *source = g_strdup(json_object_get_string(json_object_object_get(
        json_object_object_get(info, "directories"), "source")));

    json_object_put(info);
    return source;
}

static char *automake_source(const char *build)
{
    return search(build, "Makefile", "^abs_top_srcdir = (.+)$");
}

/* The nearest Cargo workspace around the package, or else the package */
static char *cargo_source(const char *build)
{
    const char *package = g_getenv("CARGO_MANIFEST_DIR");
    g_autofree char *path = package ? g_canonicalize_filename(package, NULL) :
                                      NULL;

    for (; path && strcmp(path, "/"); path_go_up(&path)) {
        g_autofree char *found = search(path, "Cargo.toml",
                                        "^\\s*(\\[workspace)[].]");

        if (found) {
            return g_steal_pointer(&path);
        }
    }
    return g_strdup(package);
}

static void plan_source(Root *root, char *source)
{
    if (source) {
        plan_directory(root, source);
        g_free(source);
    }
}

bool plan_project(Root *root, const char *path)
{
    static const struct {
        const char *marker;
        char *(*source)(const char *build);
    } systems[] = {
        { "CMakeCache.txt", cmake_source },
        { "meson-private", meson_source },
        { "config.status", automake_source },
        { ".rustc_info.json", cargo_source },
    };
    g_autofree char *build = g_canonicalize_filename(path, NULL);

    for (; !is_system_directory(build); path_go_up(&build)) {
        for (size_t i = 0; i < G_N_ELEMENTS(systems); i++) {
            if (has(build, systems[i].marker)) {
                plan_share(root, build, SHARE_WRITE_THROUGH, false);
                plan_source(root, systems[i].source(build));
                return true;
            }
        }
    }

    /* Cargo builds doctests outside the tree, but they need the source. */
    plan_source(root, cargo_source(NULL));
    return false;
}

void plan_program(Root *root, const char *directory, const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    g_autofree char *home = g_path_get_dirname(path);
    g_autofree char *real_home = g_path_get_dirname(real ?: path);

    plan_directory(root, home);
    plan_directory(root, real_home);
    if (root->project && !plan_project(root, home) &&
        !plan_project(root, directory)) {
        plan_share(root, home, SHARE_WRITE_THROUGH, false);
    }
}
