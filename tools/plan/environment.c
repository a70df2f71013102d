/*
 * The program's surroundings: its root or sysroot, its user and its variables
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "plan.h"

#define CROSS_SYSROOT "/usr/powerpc64le-linux-gnu"
#define LOADER "/lib64/ld64.so.2"
#define PASSWD "/etc/passwd"
#define NOBODY 65534

#define OWN_PATH "/usr/bin:/bin:/usr/sbin:/sbin"
#define ROOT_PATH "/usr/local/bin:/usr/local/sbin:" OWN_PATH ":" GUEST_APPLETS

void root_init(Root *root)
{
    *root = (Root) {
        .mode = SHARE_PRIVATE,
        .packages = g_ptr_array_new(),
        .sources = g_ptr_array_new(),
        .scratch = g_ptr_array_new(),
        .wishes = g_ptr_array_new(),
        .real_paths = g_hash_table_new(g_str_hash, g_str_equal),
        .locales = g_ptr_array_new(),
    };
}

static bool has_loader(const Root *root, const char *tree)
{
    g_autofree char *loader = tree ? root_file(root, tree, LOADER) : NULL;

    return loader;
}

/* Try qemu-ppc64le's, the cross compiler's, multiarch, and then our own. */
static char *default_sysroot(Root *root, bool may_download, GError **error)
{
    const char *const places[] = { g_getenv("QEMU_LD_PREFIX"), CROSS_SYSROOT };

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        if (has_loader(root, places[i])) {
            return g_canonicalize_filename(places[i], NULL);
        }
    }
    if (!has_loader(root, "/") &&
        !basics_find(&root->basics, may_download, error)) {
        return NULL;
    }
    return !root->basics.path ? CROSS_SYSROOT :
           g_strconcat(root->basics.path, "/sysroot", NULL);
}

static void set_user(User *user, const char *name, uid_t uid, gid_t gid,
                     const char *home)
{
    g_autofree char *made = g_strconcat("/home/", name, NULL);

    *user = (User) { uid, gid };
    g_strlcpy(user->name, name, sizeof(user->name));
    g_strlcpy(user->home, !uid ? "/root" : home ?: made, sizeof(user->home));
}

/*
 * Look @wanted up in an /etc/passwd, and close that @file.  Only if it is the
 * guest's do numbers match too, and is the home directory used, if it exists.
 */
static bool find_user(Root *root, FILE *file, bool is_guests,
                      const char *wanted)
{
    const struct passwd *entry;
    bool found = false;

    while (file && !found && (entry = fgetpwent(file))) {
        g_autofree char *number = g_strdup_printf("%u", entry->pw_uid);
        g_autofree char *home =
            !is_guests ? NULL :
            root->path ? root_file(root, root->path, entry->pw_dir) :
                         g_strdup(entry->pw_dir);

        found = !strcmp(wanted, entry->pw_name) ||
                (is_guests && !strcmp(wanted, number));
        if (found) {
            set_user(&root->user, entry->pw_name, entry->pw_uid, entry->pw_gid,
                     home ? entry->pw_dir : NULL);
        }
    }
    if (file) {
        fclose(file);
    }
    return found;
}

static FILE *open_guests_users(const Root *root, const GString *passwd)
{
    g_autofree char *path =
        root->path ? root_file(root, root->path, PASSWD) : NULL;

    return passwd ? fmemopen(passwd->str, passwd->len, "r") :
           path ? fopen(path, "re") : NULL;
}

bool root_choose_user(Root *root, const GString *passwd, GError **error)
{
    g_auto(GStrv) parts = g_strsplit(root->user_name ?: "root", ":", 2);
    const char *name = parts[0] ?: "";
    guint64 id;

    if (!strcmp(name, "root") || !strcmp(name, "0")) {
        set_user(&root->user, "root", 0, 0, NULL);
    } else if (find_user(root, open_guests_users(root, passwd), true, name)) {
        /* The root's /etc/passwd has this user. */
    } else if (!strcmp(name, "nobody") || !strcmp(name, G_STRINGIFY(NOBODY))) {
        set_user(&root->user, "nobody", NOBODY, NOBODY, NULL);
    } else if (g_ascii_string_to_unsigned(name, 10, 0, G_MAXINT, &id, NULL)) {
        set_user(&root->user, "user", id, id, NULL);
    } else if (!find_user(root, fopen(PASSWD, "re"), false, name)) {
        return fail(error, "--user: there is no user '%s' here or in the "
                    "guest; nobody, or a number, always works", name);
    }
    if (parts[0] && parts[1]) {
        if (!g_ascii_string_to_unsigned(parts[1], 10, 0, G_MAXINT, &id, NULL)) {
            return fail(error, "--user: a group is a number, not '%s'",
                        parts[1]);
        }
        root->user.gid = id;
    }
    return true;
}

bool root_prepare(Root *root, bool may_download_basics, GError **error)
{
    if (!root_find_tree(root, error)) {
        return false;
    }
    root->sysroot = root->path ?: root->sysroot ?:
                    root->disk == DISK_OTHER_SYSTEM ? "/" :
                    default_sysroot(root, may_download_basics, error);
    for (size_t i = 0; i < root->sources->len; i++) {
        plan_directory(root, root->sources->pdata[i]);
    }
    return root->sysroot && (root->disk || root_choose_user(root, NULL, error));
}

static void note_needs(Root *root, char **environment)
{
    root->library_path = g_environ_getenv(environment, "LD_LIBRARY_PATH") ?: "";
    for (char **item = environment; *item; item++) {
        if ((g_str_has_prefix(*item, "LANG=") ||
             g_str_has_prefix(*item, "LC_")) &&
            g_regex_match_simple("=[a-z]{2,3}_[A-Z]{2}([.@][-.@\\w]{1,40})?$",
                                 *item, G_REGEX_RAW, 0)) {
            g_ptr_array_add(root->locales, strrchr(*item, '=') + 1);
        }
    }
}

static char **describe_guest(const Root *root, char **list)
{
    /* These variables describe the host, so the guest does not inherit them. */
    static const char *const dropped[] = {
        "LD_PRELOAD", "LD_AUDIT", "SHELL", "TMPDIR", "OLDPWD", "_",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(dropped); i++) {
        list = g_environ_unsetenv(list, dropped[i]);
    }
    list = g_environ_setenv(list, "PATH",
                            root_has_system(root) ? ROOT_PATH : OWN_PATH, true);
    list = g_environ_setenv(list, "HOME", root->user.home, true);
    if (root->user_name) {
        list = g_environ_setenv(list, "USER", root->user.name, true);
        list = g_environ_setenv(list, "LOGNAME", root->user.name, true);
    }
    return list;
}

/* What the caller has set wins under --binfmt, as it would on the host. */
static char **add_images(const Root *root, char **list, bool overwrites)
{
    for (char **item = root->variables; item && *item; item++) {
        g_auto(GStrv) parts = g_strsplit(*item, "=", 2);

        if (parts[0] && *parts[0] && parts[1]) {
            list = g_environ_setenv(list, parts[0], parts[1], overwrites);
        }
    }
    return list;
}

char **environment_make(Root *root, const Variables *variables, GError **error)
{
    const GPtrArray *assignments = variables->assignments;
    char **list = variables->is_cleared ? g_new0(char *, 1) : g_get_environ();

    list = g_environ_unsetenv(list, "SUBPROT_PROGRAM");
    if (!variables->is_verbatim) {
        list = describe_guest(root, list);
    }
    list = add_images(root, list, !variables->is_verbatim);
    for (size_t i = 0; i < assignments->len; i++) {
        const char *item = assignments->pdata[i];
        g_auto(GStrv) parts = g_strsplit(item, "=", 2);
        const char *value = parts[0] ? parts[1] ?: g_getenv(parts[0]) : NULL;

        if (g_str_has_prefix(item, UNSET_PREFIX)) {
            list = g_environ_unsetenv(list, item + strlen(UNSET_PREFIX));
            continue;
        }
        if (!value || !*parts[0]) {
            fail(error, "--env is NAME=VALUE, or the name of a variable that "
                 "is set, not '%s'", item);
            g_strfreev(list);
            return NULL;
        }
        list = g_environ_setenv(list, parts[0], value, true);
    }
    note_needs(root, list);
    return list;
}
