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

/* go test builds outside the module, and runs each test in its package. */
static char *go_module(const char *directory)
{
    g_autofree char *path = g_canonicalize_filename(directory, NULL);

    for (; !is_system_directory(path); path_go_up(&path)) {
        if (has(path, "go.mod")) {
            return g_steal_pointer(&path);
        }
    }
    return NULL;
}

/* Cargo marks its directories as caches. */
static bool has_cargos_mark(const char *directory)
{
    g_autofree char *mark = search(directory, "CACHEDIR.TAG",
                                   "(created by cargo)");

    return mark || has(directory, ".rustc_info.json");
}

/* A target's directory in there has the mark too. */
static bool is_cargos(const char *build)
{
    g_autofree char *parent = g_path_get_dirname(build);

    return has_cargos_mark(build) && !has_cargos_mark(parent);
}

/*
 * With a build directory, the tests are there and the programs that they start
 * are in the target directory.  Cargo names that only as a place of libraries.
 */
static void plan_cargos_programs(Root *root)
{
    g_auto(GStrv) places = g_strsplit(g_getenv("LD_LIBRARY_PATH") ?: "", ":",
                                      -1);

    for (char **place = places; g_getenv("CARGO_MANIFEST_DIR") && *place;
         place++) {
        g_autofree char *parent = g_path_get_dirname(*place);

        if (**place == '/' && has_cargos_mark(parent)) {
            plan_share(root, *place, SHARE_WRITE_THROUGH, false);
        }
    }
}

static void plan_source(Root *root, char *source)
{
    if (source) {
        plan_directory(root, source);
        g_free(source);
    }
}

/*
 * CMakeCache.txt comes only at the end of configuring.  The projects of its
 * probes have one, but lie inside the real build tree.
 */
static bool is_cmakes(const char *build)
{
    g_auto(GStrv) marks = !has(build, "CMakeFiles") ? NULL :
        find_matches(build, "CMakeFiles/[0-9]*/CMakeSystem.cmake");

    return (marks && *marks) ||
           (has(build, "CMakeCache.txt") &&
            !strstr(build, "/CMakeFiles/CMake"));
}

static bool is_mesons(const char *build)
{
    return has(build, "meson-private");
}

static bool is_automakes(const char *build)
{
    return has(build, "config.status");
}

bool plan_project(Root *root, const char *path)
{
    static const struct {
        bool (*is_its)(const char *build);
        char *(*source)(const char *build);
    } systems[] = {
        { is_cmakes, cmake_source },
        { is_mesons, meson_source },
        { is_automakes, automake_source },
        { is_cargos, cargo_source },
    };
    g_autofree char *build = g_canonicalize_filename(path, NULL);

    for (; !is_system_directory(build); path_go_up(&build)) {
        for (size_t i = 0; i < G_N_ELEMENTS(systems); i++) {
            if (systems[i].is_its(build)) {
                plan_share(root, build, SHARE_WRITE_THROUGH, false);
                plan_source(root, systems[i].source(build));
                plan_cargos_programs(root);
                return true;
            }
        }
    }

    /* Cargo builds doctests outside the tree, but they need the source. */
    plan_source(root, cargo_source(NULL));
    plan_source(root, go_module(path));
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
