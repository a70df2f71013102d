/*
 * What a command needs of the host: its program, and what its arguments name
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <elf.h>
#include <errno.h>
#include <unistd.h>

#include "plan.h"

#define MAX_SCRIPT_DEPTH 4
#define MAX_LINK_DEPTH 8

/* Drop extra leading slashes, because GLib takes "//" for a different root. */
static char *absolute(const char *directory, const char *name)
{
    return g_build_filename(g_path_is_absolute(name) ? "/" : directory,
                            name + strspn(name, "/"), NULL);
}

static bool is_in_system(const char *path)
{
    static const char *const places[] = {
        "/bin", "/sbin", "/usr/bin", "/usr/sbin", "/lib", "/lib64",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        if (path_is_within(path, places[i])) {
            return true;
        }
    }
    return false;
}

/*
 * Whether @name means a file of the guest's root, even if the host has one at
 * the same path
 */
static bool is_roots(const Root *root, const char *directory, const char *name)
{
    g_autofree char *path = g_canonicalize_filename(name, directory);
    g_autofree char *file =
        root->path ? root_file(root, root->path, path) : NULL;

    return file && (is_system_directory(directory) ||
                    (g_path_is_absolute(name) &&
                     !path_is_within(path, directory)));
}

/*
 * Whether @name is a file that the guest provides itself.  An example is
 * /bin/sh, which on the host is for another processor, or absent.
 */
static bool is_guests_command(const Root *root, const char *directory,
                              const char *name)
{
    g_autofree char *path = g_canonicalize_filename(name, directory);
    g_autoptr(Binary) elf = is_in_system(path) ? binary_read(path) : NULL;

    return is_roots(root, directory, name) ||
           (elf ? !!elf->foreign : is_in_system(path) && access(path, F_OK));
}

bool is_guests_name(const Root *root, const char *directory, const char *name)
{
    g_autofree char *path = g_canonicalize_filename(name, directory);

    return is_guests_own(path) || is_in_system(path) ||
           is_roots(root, directory, name);
}

static void add_output(Bundle *bundle, const char *path, const char *refusal)
{
    Output *output = g_new(Output, 1);

    *output = (Output) { g_strdup(path), path_place(path), refusal };
    g_ptr_array_add(bundle->outputs, output);
}

/*
 * A write to a link goes either to a copy that has replaced it in the guest, or
 * to its target.  Record both, and refuse to keep either.
 */
static void add_link_outputs(Bundle *bundle, const char *link, int depth)
{
    g_autofree char *text = g_file_read_link(link, NULL);
    g_autofree char *parent = g_path_get_dirname(link);
    g_autofree char *target = g_canonicalize_filename(text ?: link, parent);

    add_output(bundle, link, "the argument that names it is a symbolic link");
    if (text && depth < MAX_LINK_DEPTH && !is_guests_own(target)) {
        add_link_outputs(bundle, target, depth + 1);
    }
}

/*
 * Record a file that the program may create or change.  If directories above it
 * are missing, record the topmost of those instead.  Writes through a symbolic
 * link are refused, because an earlier guest could have made the link.
 */
static void add_named_output(Bundle *bundle, const Root *root,
                             const char *directory, const char *named)
{
    g_autofree char *path = g_strdup(named), *plain = NULL;
    g_autofree char *parent = NULL;

    for (size_t end = strlen(path); end > 1 && path[end - 1] == '/'; end--) {
        path[end - 1] = '\0';
    }
    parent = g_path_get_dirname(path);
    while (!g_file_test(parent, G_FILE_TEST_IS_DIR)) {
        g_free(path);
        path = parent;
        parent = g_path_get_dirname(path);
    }
    plain = g_canonicalize_filename(parent, "/");
    if (is_guests_own(plain)) {
        return;
    }
    bundle_add(bundle, ITEM_DIRECTORY, parent, NULL);
    if (g_file_test(path, G_FILE_TEST_IS_SYMLINK)) {
        add_link_outputs(bundle, path, 0);
    } else if (is_system_directory(plain)) {
        add_output(bundle, path, "it is directly in a system directory");
    } else if (is_scratch_directory(plain) ||
               !is_roots(root, directory, parent)) {
        add_output(bundle, path, NULL);
    }
}

static void add_name(Bundle *bundle, Root *root, const char *directory,
                     const char *name)
{
    g_autofree char *path = absolute(directory, name);
    g_autofree char *plain = g_canonicalize_filename(path, "/");

    if (!*name || strlen(path) >= PATH_MAX || is_guests_own(plain) ||
        is_guests_command(root, directory, name)) {
        return;
    }
    if (!g_file_test(path, G_FILE_TEST_IS_DIR)) {
        /* The program may run or load this file, so add its libraries too. */
        add_named_output(bundle, root, directory, path);
        bundle_add_libraries(bundle, root, path, NULL);
        bundle_add(bundle, ITEM_FILE, path, path);
    } else if (!strcmp(plain, "/tmp")) {
        /* The guest has its own /tmp.  With -w, copy its files back. */
        if (root->write_through) {
            add_output(bundle, plain, NULL);
        }
    } else if (!is_in_system(plain) && strcmp(plain, "/")) {
        plan_directory(root, path);
        bundle_add(bundle, ITEM_TREE, path, path);
        if (!is_system_directory(plain)) {
            add_output(bundle, path, NULL);
        }
    }
}

void bundle_add_argument(Bundle *bundle, Root *root, const char *directory,
                         const char *argument)
{
    const char *value = strchr(argument, '=');

    add_name(bundle, root, directory, argument);
    if (value) {
        add_name(bundle, root, directory, value + 1);
    }
}

static char *script_interpreter(const char *path)
{
    g_autofree char *head = file_head(path);
    const char *name;

    if (!head || !g_str_has_prefix(head, "#!")) {
        return NULL;
    }
    name = head + 2 + strspn(head + 2, " \t");
    return *name ? g_strndup(name, strcspn(name, " \t")) : NULL;
}

static const char *describe_non_program(const char *path)
{
    g_autofree char *head = file_head(path);

    return g_file_test(path, G_FILE_TEST_IS_DIR) ? "a directory" :
           !g_file_test(path, G_FILE_TEST_IS_REGULAR) ? "not a regular file" :
           !head ? "empty" :
           g_str_has_prefix(head, ELFMAG) ? "an ELF file that is cut short" :
           "neither an ELF program nor a #! script";
}

static bool add_program(Bundle *bundle, const Root *root, const char *path,
                        int depth, GError **error)
{
    g_autofree char *interpreter = script_interpreter(path);
    g_autoptr(Binary) elf = binary_read(path);

    if (access(path, R_OK | X_OK)) {
        return fail(error, "cannot run %s: %s", path, g_strerror(errno));
    }
    if (!elf && !interpreter) {
        return fail(error, "%s is %s", path, describe_non_program(path));
    }
    if (interpreter && g_str_has_suffix(interpreter, "\r")) {
        return fail(error, "%s has DOS line ends, so its first line names no "
                    "interpreter that exists", path);
    }
    if (elf && elf->foreign) {
        return fail(error, "%s is built for %s, not for ppc64le", path,
                    elf->foreign);
    }
    if (elf && (elf->is_kernel || !elf->is_loadable)) {
        return fail(error, "%s is %s, not a program", path,
                    elf->is_kernel ? "a kernel" :
                                     "an object file, or cut short");
    }
    if (elf && !bundle_add_libraries(bundle, root, path, error)) {
        return false;
    }
    bundle_add(bundle, ITEM_FILE, path, path);
    if (elf) {
        return true;
    }

    bundle->needs_busybox = true;
    elf = binary_read(interpreter);
    return !elf || elf->foreign || depth == MAX_SCRIPT_DEPTH ||
           add_program(bundle, root, interpreter, depth + 1, error);
}

bool bundle_add_program(Bundle *bundle, const Root *root, const char *path,
                        GError **error)
{
    return add_program(bundle, root, path, 0, error);
}

bool bundle_add_command(Bundle *bundle, Root *root, const char *directory,
                        char **command, char **program, GError **error)
{
    g_autofree char *path = absolute(directory, command[0]);

    plan_directory(root, directory);
    bundle_add(bundle, ITEM_DIRECTORY, directory, NULL);
    if ((!strchr(command[0], '/') &&
         !g_file_test(path, G_FILE_TEST_IS_REGULAR)) ||
        is_guests_command(root, directory, command[0])) {
        bundle->needs_busybox = true;
        *program = g_strdup(command[0]);
        if (root->project) {
            plan_project(root, directory);
        }
    } else if (add_program(bundle, root, path, 0, error)) {
        plan_program(root, directory, path);
        *program = g_steal_pointer(&path);
    } else {
        return false;
    }
    for (char **argument = command + 1; *argument; argument++) {
        bundle_add_argument(bundle, root, directory, *argument);
    }
    return true;
}
