/*
 * From a --kernel argument to a vmlinux and its modules
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <unistd.h>

#include "plan.h"

/* A packaged boot/vmlinux-VERSION has its modules in lib/modules/VERSION. */
static char *modules_beside(const char *vmlinux)
{
    const char *version = strchr(strrchr(vmlinux, '/'), '-');
    g_autofree char *relative = g_strconcat("../../lib/modules/",
                                            version ? version + 1 : "", NULL);
    g_autofree char *path = g_canonicalize_filename(relative, vmlinux);

    return version && g_file_test(path, G_FILE_TEST_IS_DIR) ?
           g_steal_pointer(&path) : NULL;
}

/*
 * Use the cached kernel if it is complete.  For "unstable", always run
 * debian-fetch, which checks for a newer version.
 */
static char *find_debians(const char *name, GError **error)
{
    g_autofree char *entry = g_strconcat("kernel-", name, NULL);
    g_autofree char *path = !strcmp(name, "unstable") ? NULL :
                            debian_file(entry, "boot/vmlinux-*");
    g_autofree char *modules = path ? modules_beside(path) : NULL;
    char *fetched;

    if (modules && has_file(modules, "modules.dep")) {
        return g_steal_pointer(&path);
    }
    if (run_script("debian-fetch", (Strings) { "kernel", name, NULL }, &fetched,
                   error) && !fetched) {
        fail(error, "cannot fetch Debian's %s kernel; --kernel takes one of "
             "your own", name);
    }
    return fetched;
}

/*
 * unpack-kernel makes links to the modules, and lists their directories in the
 * file "shown".  Share those, so that the links work in the guest.
 */
static void plan_linked_directories(Root *root, const char *vmlinux)
{
    g_autofree char *path = g_canonicalize_filename("../../shown", vmlinux);
    g_autofree char *text = NULL;

    if (g_file_get_contents(path, &text, NULL, NULL)) {
        g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

        for (char **line = lines; *line; line++) {
            if (**line) {
                plan_share(root, *line, SHARE_PRIVATE, false);
            }
        }
    }
}

static bool check_architecture(const char *name, const Binary *elf,
                               GError **error)
{
    return !elf || !elf->is_kernel || !elf->foreign ||
           fail(error, "%s is a kernel for %s, and this needs one for ppc64le",
                name, elf->foreign);
}

static char *find_file(const char *name, Root *root, GError **error)
{
    g_autofree char *path = g_canonicalize_filename(name, NULL);
    g_autofree char *directory = g_path_get_dirname(path);
    g_autofree char *modules = modules_beside(path);
    g_autoptr(Binary) elf = binary_read(path), unpacked = NULL;
    bool is_vmlinux = elf && elf->is_kernel;
    bool in_build = is_vmlinux && g_str_has_suffix(path, "/vmlinux") &&
                    has_file(directory, "modules.order");
    g_autofree char *vmlinux = NULL;

    if (access(name, R_OK)) {
        fail(error, "cannot read the kernel %s: %s; --kernel takes a file, a "
             "build directory, or Debian's " KERNEL_NAMES, name,
             g_strerror(errno));
        return NULL;
    }
    if (!check_architecture(name, elf, error)) {
        return NULL;
    }
    if (is_vmlinux && !in_build &&
        (!modules || has_file(modules, "modules.dep"))) {
        return g_steal_pointer(&path);
    }
    if (!run_script("unpack-kernel",
                    (Strings) { in_build ? directory : path, NULL }, &vmlinux,
                    error)) {
        return NULL;
    }
    if (!vmlinux && is_vmlinux) {
        note("%s will have to do without modprobe", name);
        return g_steal_pointer(&path);
    }
    if (!vmlinux) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_REPORTED, "cannot unpack %s",
                    name);
        return NULL;
    }
    unpacked = binary_read(vmlinux);
    if (!check_architecture(name, unpacked, error)) {
        return NULL;
    }
    plan_linked_directories(root, vmlinux);
    return g_steal_pointer(&vmlinux);
}

bool kernel_is_debians(const char *name)
{
    static const char *const debians[] = {
        "6.12", "6.12-4k", "6.1", "unstable", NULL
    };

    return g_strv_contains(debians, name) &&
           !g_file_test(name, G_FILE_TEST_IS_REGULAR);
}

bool kernel_find(Kernel *kernel, const char *name, Root *root, GError **error)
{
    bool is_debians = kernel_is_debians(name);
    char *vmlinux = is_debians ? find_debians(name, error) :
                                 find_file(name, root, error);
    char *modules = vmlinux ? modules_beside(vmlinux) : NULL;

    if (vmlinux) {
        *kernel = (Kernel) {
            vmlinux, modules,
            modules ? g_strconcat("/lib/modules", strrchr(modules, '/'), NULL) :
                      NULL,
            is_debians || path_is_within(vmlinux, g_get_user_cache_dir())
        };
    }
    return vmlinux;
}
