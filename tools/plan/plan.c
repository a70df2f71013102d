/*
 * The directories that a guest should have, if its kernel can show them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "plan.h"

/* Beyond this many, directories that arguments name are copied, not shared. */
#define MAX_WISHES 1024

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

void plan_share(Root *root, const char *path, ShareMode mode, bool is_explicit)
{
    g_autofree char *name = g_canonicalize_filename(path, NULL);
    g_autofree char *real = realpath(path, NULL);
    bool is_aliased = real && strcmp(name, real) && !is_system_directory(name);
    Wish *wish;

    if (root->is_all_private && mode == SHARE_WRITE_THROUGH) {
        mode = SHARE_PRIVATE;
    }
    if (!real || (!is_explicit && (is_system_directory(name) ||
                                   is_system_directory(real) ||
                                   root->wishes->len >= MAX_WISHES))) {
        return;
    }
    for (size_t i = 0; !is_explicit && i < root->wishes->len; i++) {
        wish = root->wishes->pdata[i];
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
    g_ptr_array_add(root->wishes, wish);
}

void plan_directory(Root *root, const char *path)
{
    plan_share(root, path,
               root->write_through ? SHARE_WRITE_THROUGH : SHARE_PRIVATE,
               false);
}

bool plan_keeps(const Root *root, const char *path)
{
    for (size_t i = 0; i < root->wishes->len; i++) {
        const Wish *wish = root->wishes->pdata[i];

        if (wish->share.mode == SHARE_WRITE_THROUGH &&
            path_is_within(path, wish->alias ?: wish->share.guest_path)) {
            return true;
        }
    }
    return root->write_through;
}
