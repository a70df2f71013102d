/*
 * The files that a guest is to have, under the names that they have here
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define MAX_TREE_BYTES (200 << 20)
#define MAX_TREE_FILES 10000
#define MAX_SCRIPT_DEPTH 4

static void item_free(gpointer data)
{
    BundleItem *item = data;

    g_free(item->guest_path);
    g_free(item->host_path);
    g_free(item);
}

Bundle *bundle_new(void)
{
    Bundle *bundle = g_new0(Bundle, 1);

    bundle->items = g_ptr_array_new_with_free_func(item_free);
    bundle->by_path = g_hash_table_new(g_str_hash, g_str_equal);
    return bundle;
}

void bundle_free(Bundle *bundle)
{
    g_hash_table_unref(bundle->by_path);
    g_ptr_array_unref(bundle->items);
    g_free(bundle);
}

static bool is_guests_own(const char *path)
{
    return path_is_within(path, "/proc") || path_is_within(path, "/sys") ||
           (path_is_within(path, "/dev") && !path_is_within(path, "/dev/shm"));
}

static bool is_shared(const char *path)
{
    for (size_t i = 0; i < options.shares->len; i++) {
        if (path_is_within(path,
                           g_array_index(options.shares, Share, i).path)) {
            return true;
        }
    }
    return false;
}

static bool add_item(Bundle *bundle, const char *guest_path,
                     const char *host_path, unsigned mode)
{
    g_autofree char *path = g_canonicalize_filename(guest_path, "/");
    g_autofree char *parent = g_path_get_dirname(guest_path);
    BundleItem *item;

    /* A path with ".." in it needs the directories that it passes through. */
    if (strcmp(parent, guest_path)) {
        add_item(bundle, parent, NULL, S_IFDIR | 0755);
    }
    if (is_guests_own(path) || is_shared(path) ||
        g_hash_table_contains(bundle->by_path, path)) {
        return false;
    }
    item = g_new(BundleItem, 1);
    *item = (BundleItem) { g_steal_pointer(&path), g_strdup(host_path), mode };
    g_ptr_array_add(bundle->items, item);
    return g_hash_table_insert(bundle->by_path, item->guest_path, item);
}

void bundle_add_directory(Bundle *bundle, const char *path)
{
    add_item(bundle, path, NULL, S_IFDIR | 0755);
}

bool bundle_add_file(Bundle *bundle, const char *guest_path,
                     const char *host_path)
{
    struct stat st;

    return !stat(host_path, &st) && S_ISREG(st.st_mode) &&
           !access(host_path, R_OK) &&
           add_item(bundle, guest_path, host_path, st.st_mode);
}

const char *bundle_host_path(const Bundle *bundle, const char *guest_path)
{
    const BundleItem *item = g_hash_table_lookup(bundle->by_path, guest_path);

    return item ? item->host_path : is_shared(guest_path) ? guest_path : NULL;
}

/* A file that the program may run or load brings what libraries it can. */
static void add_data(Bundle *bundle, const char *path)
{
    if (bundle_add_file(bundle, path, path)) {
        bundle_add_libraries(bundle, path, NULL);
    }
}

static bool list_tree(const char *path, GPtrArray *paths, size_t *bytes)
{
    g_autoptr(GDir) dir = g_dir_open(path, 0, NULL);
    const char *name;
    struct stat st;

    while (dir && (name = g_dir_read_name(dir))) {
        char *child = g_build_filename(path, name, NULL);

        g_ptr_array_add(paths, child);
        if (stat(child, &st) || is_guests_own(child) || is_shared(child)) {
            continue;
        }
        *bytes += S_ISREG(st.st_mode) ? st.st_size : 0;
        if (*bytes > MAX_TREE_BYTES || paths->len > MAX_TREE_FILES ||
            (S_ISDIR(st.st_mode) &&
             !g_file_test(child, G_FILE_TEST_IS_SYMLINK) &&
             !list_tree(child, paths, bytes))) {
            return false;
        }
    }
    return true;
}

bool bundle_add_tree(Bundle *bundle, const char *path)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    size_t bytes = 0;

    bundle_add_directory(bundle, path);
    if (!list_tree(path, paths, &bytes)) {
        return false;
    }
    for (size_t i = 0; i < paths->len; i++) {
        if (g_file_test(paths->pdata[i], G_FILE_TEST_IS_DIR)) {
            bundle_add_directory(bundle, paths->pdata[i]);
        } else {
            add_data(bundle, paths->pdata[i]);
        }
    }
    return true;
}

static char *absolute(const char *directory, const char *name)
{
    return g_build_filename(g_path_is_absolute(name) ? "/" : directory, name,
                            NULL);
}

/* The host's system directories would overwrite the guest's. */
static bool is_system_path(const char *path)
{
    static const char *const places[] = {
        "/bin", "/sbin", "/usr/bin", "/usr/sbin", "/lib", "/lib64",
    };
    g_autofree char *plain = g_canonicalize_filename(path, "/");

    for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
        if (path_is_within(plain, places[i])) {
            return true;
        }
    }
    return is_guests_own(plain) || !strcmp(plain, "/") ||
           !strcmp(plain, "/tmp");
}

static void add_argument(Bundle *bundle, const char *directory,
                         const char *argument)
{
    g_autofree char *path = absolute(directory, argument);
    g_autofree char *parent = g_path_get_dirname(path);
    g_autoptr(Binary) elf = is_system_path(path) ? binary_read(path) : NULL;

    if (!*argument || (elf && elf->foreign)) {
        return;
    }
    if (!g_file_test(path, G_FILE_TEST_IS_DIR)) {
        /* It may be one that the program is to create. */
        if (g_file_test(parent, G_FILE_TEST_IS_DIR)) {
            bundle_add_directory(bundle, parent);
        }
        add_data(bundle, path);
    } else if (!is_system_path(path) && !bundle_add_tree(bundle, path)) {
        note("%s is too large to copy, and is empty in the guest; --share "
             "would show it", argument);
    }
}

char *script_interpreter(const char *path)
{
    FILE *file = g_file_test(path, G_FILE_TEST_IS_REGULAR) ? fopen(path, "re") :
                                                             NULL;
    char name[256] = "";

    if (file) {
        if (fscanf(file, "#!%255s", name) != 1) {
            name[0] = '\0';
        }
        fclose(file);
    }
    return name[0] ? g_strdup(name) : NULL;
}

static bool add_program(Bundle *bundle, const char *path, int depth,
                        GError **error)
{
    g_autofree char *interpreter = script_interpreter(path);
    g_autoptr(Binary) elf = binary_read(path);

    if (access(path, R_OK | X_OK)) {
        return fail(error, "cannot run %s: %s", path, g_strerror(errno));
    }
    if (!elf && !interpreter) {
        return fail(error, "%s is neither an ELF program nor a #! script",
                    path);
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
    bundle_add_file(bundle, path, path);
    if (elf) {
        return bundle_add_libraries(bundle, path, error);
    }

    bundle->needs_busybox = true;
    elf = binary_read(interpreter);
    return !elf || elf->foreign || depth == MAX_SCRIPT_DEPTH ||
           add_program(bundle, interpreter, depth + 1, error);
}

bool bundle_add_command(Bundle *bundle, const char *directory, char **command,
                        char **program, GError **error)
{
    g_autofree char *path = absolute(directory, command[0]);

    bundle_add_directory(bundle, directory);
    if (!strchr(command[0], '/') &&
        !g_file_test(path, G_FILE_TEST_IS_REGULAR)) {
        /* One of the guest's own commands, then */
        bundle->needs_busybox = true;
        *program = g_strdup(command[0]);
    } else if (add_program(bundle, path, 0, error)) {
        *program = g_steal_pointer(&path);
    } else {
        return false;
    }
    for (char **argument = command + 1; *argument; argument++) {
        const char *value = strchr(*argument, '=');

        add_argument(bundle, directory, *argument);
        if (value) {
            add_argument(bundle, directory, value + 1);
        }
    }
    return true;
}
