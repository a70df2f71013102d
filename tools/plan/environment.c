/*
 * The program's surroundings: its root or sysroot, its user and its variables
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define CROSS_SYSROOT "/usr/powerpc64le-linux-gnu"
#define LOADER "/lib64/ld64.so.2"
#define NOBODY 65534

#define OWN_PATH "/usr/bin:/bin:/usr/sbin:/sbin"
#define ROOT_PATH "/usr/local/bin:/usr/local/sbin:" OWN_PATH ":" GUEST_APPLETS

static char *build_root(void)
{
    char *root;

    g_ptr_array_insert(options.packages, 0, own_program());
    g_ptr_array_add(options.packages, NULL);
    root = run_script("debian-root", (const char **)options.packages->pdata);
    if (!root) {
        give_up(EXIT_OURS);
    }
    return root;
}

static void check_root(void)
{
    g_autofree char *shell = root_file(options.root, "/bin/sh");
    g_autoptr(Binary) elf = shell ? binary_read(shell) : NULL;

    if (elf && elf->foreign) {
        fatal("--root: %s is a system for %s, not for ppc64le", options.root,
              elf->foreign);
    }
}

static bool has_loader(const char *root)
{
    g_autofree char *loader = root ? root_file(root, LOADER) : NULL;

    return loader;
}

/* qemu-ppc64le's, the cross compiler's, multiarch's, or else our own */
static char *default_sysroot(void)
{
    const char *const places[] = { g_getenv("QEMU_LD_PREFIX"), CROSS_SYSROOT };
    const char *basics;

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        if (has_loader(places[i])) {
            return g_canonicalize_filename(places[i], NULL);
        }
    }
    basics = has_loader("/") ? NULL :
             basics_directory(kernel_is_debians(options.kernels[0]));
    return basics ? g_strconcat(basics, "/sysroot", NULL) : CROSS_SYSROOT;
}

static void set_user(const char *name, uid_t uid, gid_t gid, const char *home)
{
    g_autofree char *made = g_strconcat("/home/", name, NULL);

    options.user = (User) { uid, gid };
    g_strlcpy(options.user.name, name, sizeof(options.user.name));
    g_strlcpy(options.user.home, !uid ? "/root" : home ?: made,
              sizeof(options.user.home));
}

/* By name or by number.  The home is used only if the root has it. */
static bool find_user(const char *root, const char *wanted)
{
    g_autofree char *path = root_file(root, "/etc/passwd");
    FILE *file = path ? fopen(path, "re") : NULL;
    const struct passwd *entry;
    bool found = false;

    while (file && !found && (entry = fgetpwent(file))) {
        g_autofree char *number = g_strdup_printf("%u", entry->pw_uid);
        g_autofree char *home = root != options.root ? NULL :
                                root_file(root, entry->pw_dir);

        found = !strcmp(wanted, entry->pw_name) ||
                (root == options.root && !strcmp(wanted, number));
        if (found) {
            set_user(entry->pw_name, entry->pw_uid, entry->pw_gid,
                     home ? entry->pw_dir : NULL);
        }
    }
    if (file) {
        fclose(file);
    }
    return found;
}

static void choose_user(void)
{
    g_auto(GStrv) parts = g_strsplit(options.user_name ?: "root", ":", 2);
    const char *name = parts[0] ?: "";
    guint64 id;

    if (!strcmp(name, "root") || !strcmp(name, "0")) {
        set_user("root", 0, 0, NULL);
    } else if (options.root && find_user(options.root, name)) {
        /* The root has it. */
    } else if (!strcmp(name, "nobody") || !strcmp(name, G_STRINGIFY(NOBODY))) {
        set_user("nobody", NOBODY, NOBODY, NULL);
    } else if (g_ascii_string_to_unsigned(name, 10, 0, G_MAXINT, &id, NULL)) {
        set_user("user", id, id, NULL);
    } else if (!find_user("/", name)) {
        fatal("--user: there is no user '%s' here or in the guest; nobody, or "
              "a number, always works", name);
    }
    if (parts[0] && parts[1]) {
        if (!g_ascii_string_to_unsigned(parts[1], 10, 0, G_MAXINT, &id, NULL)) {
            fatal("--user: a group is a number, not '%s'", parts[1]);
        }
        options.user.gid = id;
    }
}

static void make_variables(void)
{
    /* These describe the host. */
    static const char *const dropped[] = {
        "LD_PRELOAD", "LD_AUDIT", "SHELL", "TMPDIR", "OLDPWD", "_",
        "SUBPROT_PROGRAM",
    };
    char **list = options.clear_environment ? g_new0(char *, 1) :
                                              g_get_environ();

    for (size_t i = 0; i < G_N_ELEMENTS(dropped); i++) {
        list = g_environ_unsetenv(list, dropped[i]);
    }
    list = g_environ_setenv(list, "PATH", options.root ? ROOT_PATH : OWN_PATH,
                            true);
    list = g_environ_setenv(list, "HOME", options.user.home, true);
    if (options.user_name) {
        list = g_environ_setenv(list, "USER", options.user.name, true);
        list = g_environ_setenv(list, "LOGNAME", options.user.name, true);
    }
    for (size_t i = 0; i < options.assignments->len; i++) {
        const char *item = options.assignments->pdata[i];
        g_auto(GStrv) parts = g_strsplit(item, "=", 2);
        const char *value = parts[0] ? parts[1] ?: g_getenv(parts[0]) : NULL;

        if (!value || !*parts[0]) {
            fatal("--env is NAME=VALUE, or the name of a variable that is set, "
                  "not '%s'", item);
        }
        list = g_environ_setenv(list, parts[0], value, true);
    }
    options.environment = list;
}

void environment_prepare(void)
{
    if (options.packages->len) {
        options.root = build_root();
    }
    if (options.root) {
        check_root();
    }
    options.sysroot = options.root ?: options.sysroot ?: default_sysroot();
    for (size_t i = 0; i < options.sources->len; i++) {
        plan_directory(options.sources->pdata[i]);
    }
    options.umask = umask(0);
    umask(options.umask);
    choose_user();
    make_variables();
}
