/*
 * Find a program's shared libraries on the host, as the guest's loader will
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdlib.h>

#include "plan.h"

#define LIB "lib/powerpc64le-linux-gnu/"

static const char *const system_directories[] = {
    "/lib/powerpc64le-linux-gnu", "/usr/lib/powerpc64le-linux-gnu",
    "/lib", "/usr/lib", "/lib64", "/usr/lib64",
};

typedef struct Search {
    Bundle *bundle;
    const Root *root;
    GHashTable *found;      /* names, which the loader loads only once */
    GError **error;
} Search;

static bool add_needs(Search *search, const char *guest_path,
                      const char *host_path, const char *inherited_path);

/* Add the library at @guest_path in @tree; false if it is absent or foreign. */
static bool try_place(Search *search, const char *tree, const char *guest_path,
                      const char *search_path, bool *ok)
{
    g_autofree char *host_path = root_file(search->root, tree, guest_path);
    g_autoptr(Binary) elf = host_path ? binary_read(host_path) : NULL;

    if (!elf || elf->foreign) {
        return false;
    }
    bundle_add(search->bundle, ITEM_FILE, guest_path, host_path);
    *ok = add_needs(search, guest_path, host_path, search_path);
    return true;
}

/*
 * Search @search_path, and then the loader's default directories, first in the
 * sysroot and then among the host's multiarch libraries.
 */
static bool find_library(Search *search, const char *name,
                         const char *search_path, bool *ok)
{
    g_auto(GStrv) listed = g_strsplit(search_path, ":", -1);
    const char *sysroot = search->root->sysroot;
    const char *roots[] = { sysroot, search->root->path ?: "/" };

    if (!g_hash_table_add(search->found, g_strdup(name))) {
        return true;
    }
    for (size_t r = 0; strchr(name, '/') && r < G_N_ELEMENTS(roots); r++) {
        g_autofree char *path = g_canonicalize_filename(name, NULL);

        if (try_place(search, roots[r], path, search_path, ok)) {
            return true;
        }
    }
    for (char **entry = listed; *entry; entry++) {
        g_autofree char *directory = g_canonicalize_filename(*entry, NULL);
        g_autofree char *path = g_build_filename(
            g_path_is_absolute(*entry) ? *entry : directory, name, NULL);

        if (**entry &&
            (try_place(search, "/", path, search_path, ok) ||
             try_place(search, sysroot, path, search_path, ok))) {
            return true;
        }
    }
    for (size_t r = 0; r < G_N_ELEMENTS(roots); r++) {
        for (size_t i = 0; i < G_N_ELEMENTS(system_directories); i++) {
            g_autofree char *path = g_build_filename(system_directories[i],
                                                     name, NULL);

            if (try_place(search, roots[r], path, search_path, ok)) {
                return true;
            }
        }
    }
    g_hash_table_remove(search->found, name);
    return false;
}

static bool require(Search *search, const char *name, const char *user,
                    const char *search_path)
{
    bool ok = true;

    /* With a root this is no error: its loader may search more directories. */
    if (!find_library(search, name, search_path, &ok) &&
        !root_has_system(search->root)) {
        return fail(search->error, "%s needs the library %s, which is not in "
                    "%s; --sysroot or LD_LIBRARY_PATH can say where it is",
                    user, name, search->root->sysroot);
    }
    return ok;
}

static bool add_needs(Search *search, const char *guest_path,
                      const char *host_path, const char *inherited_path)
{
    g_autoptr(Binary) elf = binary_read(host_path);
    g_autofree char *origin = g_path_get_dirname(guest_path);
    g_autoptr(GString) path = g_string_new(inherited_path);
    g_autoptr(GPtrArray) mentioned = NULL;
    Search optional = { search->bundle, search->root, search->found, NULL };
    bool ok = true;

    if (!elf || elf->foreign) {
        return true;
    }
    g_string_append_printf(path, ":%s", elf->search_path ?: "");

    /* With no search path, such a guest sees all that can be found. */
    if ((search->root->path || search->root->is_shared) &&
        strspn(path->str, ":") == path->len) {
        return true;
    }
    g_string_replace(path, "${ORIGIN}", origin, 0);
    g_string_replace(path, "$ORIGIN", origin, 0);
    if (elf->interpreter) {
        g_autofree char *name = g_path_get_basename(elf->interpreter);

        ok = require(search, elf->interpreter, host_path, path->str);
        g_hash_table_add(search->found, g_steal_pointer(&name));
    }
    for (size_t i = 0; ok && i < elf->needed->len; i++) {
        ok = require(search, elf->needed->pdata[i], host_path, path->str);
    }
    mentioned = elf->needed->len ? binary_mentions(host_path) : NULL;
    for (size_t i = 0; ok && mentioned && i < mentioned->len; i++) {
        require(&optional, mentioned->pdata[i], host_path, path->str);
    }
    return ok;
}

bool bundle_add_libraries(Bundle *bundle, const Root *root, const char *path,
                          GError **error)
{
    g_autoptr(GHashTable) found = string_set_new();
    g_autoptr(Binary) elf = binary_read(path);
    g_autofree char *real = realpath(path, NULL);
    Search search = { bundle, root, found, error };

    /* $ORIGIN is the directory of the program's real file, not of a link. */
    if (elf && elf->interpreter && real &&
        strstr(elf->search_path ?: "", "ORIGIN")) {
        bundle_add(bundle, ITEM_LINK, path, path);
        path = real;
    }
    return add_needs(&search, path, path, root->library_path);
}

bool bundle_add_tools(Bundle *bundle, const Root *root, unsigned flags,
                      GError **error)
{
    static const struct {
        unsigned flags;
        const char *package, *path;
    } files[] = {
        { RUN_GDB | RUN_STRACE, "libc6", LIB "ld64.so.2" },
        { RUN_GDB | RUN_STRACE, "libc6", LIB "libc.so.6" },
        { RUN_GDB, "gdbserver", "usr/bin/gdbserver" },
        { RUN_GDB, "libc6", LIB "libm.so.6" },
        { RUN_GDB, "libc6", LIB "libthread_db.so.1" },
        { RUN_GDB, "libgcc-s1", LIB "libgcc_s.so.1" },
        { RUN_GDB, "libstdc++6", "usr/" LIB "libstdc++.so.6" },
        { RUN_STRACE, "strace", "usr/bin/strace" },
        { RUN_STRACE, "libunwind8", "usr/" LIB "libunwind.so.8" },
        { RUN_STRACE, "libunwind8", "usr/" LIB "libunwind-ppc64.so.8" },
        { RUN_STRACE, "libunwind8", "usr/" LIB "libunwind-ptrace.so.0" },
        { RUN_STRACE, "liblzma5", LIB "liblzma.so.5" },
    };

    for (size_t i = 0; i < G_N_ELEMENTS(files); i++) {
        const char *arguments[] = {
            "--suite", "bookworm", "package", files[i].package, NULL
        };
        g_autofree char *guest = g_strconcat(GUEST_TOOLS,
                                             strrchr(files[i].path, '/'), NULL);
        g_autofree char *tree = NULL, *host = NULL;

        if (!(flags & files[i].flags)) {
            continue;
        }
        if (!run_script("debian-fetch", arguments, &tree, error)) {
            return false;
        }
        host = tree ? root_file(root, tree, files[i].path) : NULL;
        if (!host) {
            return fail(error, "%s needs Debian's ppc64el package %s",
                        flags & RUN_GDB ? "--gdb" : "--strace",
                        files[i].package);
        }
        bundle_add(bundle, ITEM_FILE, guest, host);
    }
    if (flags & RUN_GDB) {
        g_autofree char *host = own_file(GDBSERVER_WATCH, error);

        if (!host) {
            return false;
        }
        bundle_add(bundle, ITEM_FILE, GUEST_TOOLS "/" GDBSERVER_WATCH, host);
    }
    return true;
}
