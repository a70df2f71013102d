/*
 * The directories that a guest should have, if its kernel can show them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "run.h"

/* Any further ones that arguments name are copied. */
#define MAX_WISHES 1024

GPtrArray *wishes;

bool is_guests_own(const char *path)
{
    return path_is_within(path, "/proc") || path_is_within(path, "/sys") ||
           path_is_within(path, GUEST_PRIVATE) ||
           (path_is_within(path, "/dev") && !path_is_within(path, "/dev/shm"));
}

bool is_scratch_directory(const char *path)
{
    return g_strv_contains((Strings) { GUEST_SCRATCH, NULL }, path);
}

bool is_system_directory(const char *path)
{
    static const char *const places[] = {
        "/", "/bin", "/sbin", "/lib", "/lib64", "/etc", "/run", "/var",
        "/var/lib", "/usr", "/usr/bin", "/usr/sbin", "/usr/lib", "/usr/lib64",
        "/usr/libexec", "/usr/include", "/usr/share", "/usr/local",
        "/usr/local/bin", "/usr/local/lib", NULL
    };

    return is_guests_own(path) || g_strv_contains(places, path);
}

void plan_share(const char *path, ShareMode mode, bool is_explicit)
{
    g_autofree char *name = g_canonicalize_filename(path, NULL);
    g_autofree char *real = realpath(path, NULL);
    bool is_aliased = real && strcmp(name, real) && !is_system_directory(name);
    Wish *wish;

    /* Each run of a comparison must find the same files. */
    if (options.compare && mode == SHARE_WRITE_THROUGH) {
        mode = SHARE_PRIVATE;
    }
    if (!real || (!is_explicit && (is_system_directory(name) ||
                                   is_system_directory(real) ||
                                   wishes->len >= MAX_WISHES))) {
        return;
    }
    for (size_t i = 0; !is_explicit && i < wishes->len; i++) {
        wish = wishes->pdata[i];
        if (wish->share.mode == mode &&
            !strcmp(wish->alias ?: wish->share.guest_path, name)) {
            return;
        }
    }
    wish = g_new(Wish, 1);
    *wish = (Wish) {
        { g_strdup(is_aliased ? real : name), g_strdup(real), mode },
        is_aliased ? g_strdup(name) : NULL, is_explicit,
    };
    g_ptr_array_add(wishes, wish);
}

void plan_directory(const char *path)
{
    plan_share(path,
               options.write_through ? SHARE_WRITE_THROUGH : SHARE_PRIVATE,
               false);
}

void plan_program(const char *directory, const char *path)
{
    g_autofree char *real = realpath(path, NULL);
    g_autofree char *home = g_path_get_dirname(path);
    g_autofree char *real_home = g_path_get_dirname(real ?: path);

    plan_directory(home);
    plan_directory(real_home);
    if (options.project && !project_plan(home) && !project_plan(directory)) {
        plan_share(home, SHARE_WRITE_THROUGH, false);
    }
}

bool plan_keeps(const char *path)
{
    for (size_t i = 0; i < wishes->len; i++) {
        const Wish *wish = wishes->pdata[i];

        if (wish->share.mode == SHARE_WRITE_THROUGH &&
            path_is_within(path, wish->alias ?: wish->share.guest_path)) {
            return true;
        }
    }
    return options.write_through;
}
