/*
 * What a command needs of the host, in a guest that it shares with others
 *
 * A copy would go stale there, so each file comes with its whole directory.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>
#include <sys/stat.h>

#include "plan.h"

/* Where the guest sees a system directory of the host that has the program */
#define GUEST_PROGRAMS GUEST_PRIVATE "/programs"

/* Where the guest's system has its own libraries, or the sysroot's */
static bool is_library_directory(const char *path)
{
    return path_is_within(path, "/lib") || path_is_within(path, "/lib64") ||
           path_is_within(path, "/usr/lib") ||
           path_is_within(path, "/usr/lib64");
}

/* Share the directory of the file @path and, for a link, of its target. */
static void plan_file(Root *root, const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    const char *const both[] = { path, real ?: path };

    for (size_t i = 0; i < G_N_ELEMENTS(both); i++) {
        g_autofree char *directory = g_path_get_dirname(both[i]);

        if (!is_library_directory(directory) &&
            g_file_test(directory, G_FILE_TEST_IS_DIR)) {
            plan_directory(root, directory);
        }
    }
}

static char *plan_systems_program(Root *root, const char *real)
{
    Wish *wish = g_new0(Wish, 1);

    wish->share = (Share) { GUEST_PROGRAMS, g_path_get_dirname(real),
                            SHARE_READ_ONLY };
    g_ptr_array_add(root->wishes, wish);
    return g_strconcat(GUEST_PROGRAMS, strrchr(real, '/'), NULL);
}

/* Returns the path for the guest to execute. */
static char *plan_bundle(const Bundle *bundle, Root *root,
                         const char *directory, const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    g_autofree char *home = g_path_get_dirname(path);
    g_autofree char *real_home = g_path_get_dirname(real ?: path);

    for (size_t i = 0; i < bundle->items->len; i++) {
        const BundleItem *item = bundle->items->pdata[i];
        g_autofree char *guests = path_place(item->guest_path);

        /* Leave out the sysroot's files, which have other paths on the host. */
        if (!g_strcmp0(guests, item->place)) {
            plan_file(root, item->guest_path);
        }
    }
    if (is_system_directory(real_home) || is_library_directory(real_home)) {
        return plan_systems_program(root, real ?: path);
    }
    path = real && is_system_directory(home) ? real : path;
    plan_program(root, directory, path);
    return g_strdup(path);
}

static char *absolute(const char *directory, const char *name)
{
    return g_build_filename(g_path_is_absolute(name) ? "/" : directory,
                            name + strspn(name, "/"), NULL);
}

void live_add_program(Bundle *bundle, Root *root, const char *directory,
                      const char *name, char **program)
{
    g_autofree char *path = absolute(directory, name);

    /* If a library is missing, let the guest's loader say so. */
    plan_directory(root, directory);
    bundle_add_libraries(bundle, root, path, NULL);
    bundle_add(bundle, ITEM_FILE, path, path);
    *program = plan_bundle(bundle, root, directory, path);
}

static void plan_name(Root *root, const char *directory, const char *name)
{
    g_autofree char *path = absolute(directory, name);
    g_autofree char *plain = g_canonicalize_filename(path, "/");

    if (!*name || strlen(path) >= PATH_MAX || is_library_directory(plain) ||
        is_guests_name(root, directory, name)) {
        return;
    }
    if (g_file_test(path, G_FILE_TEST_IS_DIR)) {
        plan_directory(root, path);
    } else {
        plan_file(root, path);
    }
}

void live_add_arguments(Root *root, const char *directory, char **arguments)
{
    for (; *arguments; arguments++) {
        plan_name(root, directory, *arguments);
        if (strchr(*arguments, '=')) {
            plan_name(root, directory, strchr(*arguments, '=') + 1);
        }
    }
}

static void plan_temporary_file(Root *root, const char *path)
{
    struct stat st;

    if (!lstat(path, &st) && st.st_uid == geteuid() &&
        (S_ISREG(st.st_mode) || S_ISDIR(st.st_mode))) {
        plan_name(root, "/", path);
    }
}

/*
 * Scripts pass what mktemp has made in variables, and inside commands.  The
 * guest's own /tmp would swallow the writes to it without a word.
 */
void live_add_temporary_files(Root *root, char **arguments, char **environment)
{
    for (; *arguments; arguments++) {
        for (const char *p = *arguments; (p = strstr(p, "/tmp/")); p++) {
            g_autofree char *path = g_strndup(p, strcspn(p, " \t\n\"';:,|&)"));

            plan_temporary_file(root, path);
        }
    }
    for (; *environment; environment++) {
        const char *value = strchr(*environment, '=');

        if (value && g_str_has_prefix(value, "=/tmp/") &&
            !g_str_has_prefix(*environment, "OLDPWD=") &&
            !g_str_has_prefix(*environment, "_=")) {
            plan_temporary_file(root, value + 1);
        }
    }
}

/*
 * The disk cannot be seen from here.  So an absolute @name means the host's
 * file only in the working directory, or if that is a ppc64le program outside
 * the host's system.
 */
static bool is_hosts(const char *directory, const char *name)
{
    g_autofree char *path = g_canonicalize_filename(name, directory);
    g_autofree char *home = g_path_get_dirname(path);
    g_autoptr(Binary) elf = NULL;

    if (is_system_directory(home) || is_library_directory(home)) {
        return false;
    }
    if (!is_system_directory(directory) &&
        (!g_path_is_absolute(name) || path_is_within(path, directory))) {
        return strchr(name, '/') || g_file_test(path, G_FILE_TEST_IS_REGULAR);
    }
    elf = binary_read(path);
    return elf && !elf->foreign;
}

bool live_add_command(Bundle *bundle, Root *root, const char *directory,
                      const char *name, char **program, GError **error)
{
    g_autofree char *path = absolute(directory, name);

    plan_directory(root, directory);
    if (!is_hosts(directory, name)) {
        if (root->project) {
            plan_project(root, directory);
        }
        *program = g_strdup(name);
        return true;
    }
    if (!bundle_add_program(bundle, root, path, error)) {
        return false;
    }
    *program = plan_bundle(bundle, root, directory, path);
    return true;
}
