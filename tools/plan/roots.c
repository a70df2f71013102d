/*
 * The trees that --with and --image stand for
 *
 * A script builds each in the cache, and checks it from time to time.  It takes
 * longer than a short command does, so a link remembers its last answer.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fts.h>
#include <sys/stat.h>

#include "base/descriptors.h"
#include "plan.h"

/* Deep enough for blobs/sha256/DIGEST */
#define LAYOUT_LEVELS 3

static char *name_for(const GString *key)
{
    return g_compute_checksum_for_string(G_CHECKSUM_SHA256, key->str, key->len);
}

/* With no @key, the script runs each time. */
static bool find_tree(Root *root, GString *key, const char *script,
                      const char *const *arguments, GError **error)
{
    g_autofree char *directory = key ? cache_directory("root-links") : NULL;
    g_autofree char *name = !directory ? NULL :
                            name_for(g_string_append(key, directory));
    g_autofree char *link = name ? g_build_filename(directory, name, NULL) :
                                   NULL;
    g_autofree char *last = link ? g_file_read_link(link, NULL) : NULL;

    if (last && cache_tree_is_unchanged(last)) {
        root->path = g_steal_pointer(&last);
        return true;
    }
    if (run_script(script, arguments, &root->path, error) && !root->path) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_REPORTED,
                    "cannot build a root");
    }
    if (root->path && link && g_strcmp0(last, root->path)) {
        unlink(link);
        checked(symlink(root->path, link));
    }
    return root->path;
}

static bool find_debians(Root *root, GError **error)
{
    g_autoptr(GString) key = g_string_new(g_getenv("SUBPROT_DEBIAN_SUITE"));
    g_autofree char *system = g_get_os_info(G_OS_INFO_KEY_VERSION_CODENAME);
    g_autoptr(GPtrArray) arguments = g_ptr_array_new();
    g_autofree char *self = own_program();

    g_string_append_printf(key, "\n%s\n", system ?: "");
    g_ptr_array_add(arguments, self);
    for (size_t i = 0; i < root->packages->len; i++) {
        g_string_append_printf(key, "%s\n", (char *)root->packages->pdata[i]);
        g_ptr_array_add(arguments, root->packages->pdata[i]);
    }
    g_ptr_array_add(arguments, NULL);
    return find_tree(root, key, "debian-root", (const char **)arguments->pdata,
                     error);
}

static int compare_names(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

/* A change to any of an image's files has it checked and unpacked again. */
static GString *identify_files(char *path)
{
    FTS *walk = fts_open((char **)(Strings) { path, NULL },
                         FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR,
                         compare_names);
    GString *key = g_string_new(path);
    FTSENT *file;

    while (walk && (file = fts_read(walk))) {
        key_add_file(key, file->fts_path);
        if (file->fts_level == LAYOUT_LEVELS) {
            fts_set(walk, file, FTS_SKIP);
        }
    }
    if (walk) {
        fts_close(walk);
    }
    return key;
}

static bool find_images(Root *root, GError **error)
{
    struct stat st;
    bool is_file = !stat(root->image, &st) &&
                   (S_ISREG(st.st_mode) || S_ISDIR(st.st_mode));
    g_autoptr(GString) key =
        is_file ? identify_files(root->image) :
        g_str_has_prefix(root->image, "docker://") ? g_string_new(root->image) :
                                                     NULL;
    g_autofree char *name = key ? name_for(key) : NULL;
    g_autofree char *tool = own_file("subprot-image", error);

    return tool && find_tree(root, key, "image-root",
                             (Strings) { tool, root->image, name, NULL },
                             error);
}

static void read_details(Root *root)
{
    g_autofree char *entry = g_path_get_dirname(root->path);
    g_autofree char *owners = g_build_filename(entry, ROOT_OWNERS, NULL);
    g_autofree char *variables = g_build_filename(entry, ROOT_VARIABLES, NULL);
    g_auto(GStrv) records = read_strings(owners);

    root->variables = read_strings(variables);
    root->owners = string_map_new();
    for (char **record = records; *record; record++) {
        Ownership owner;
        const char *path = ownership_parse(*record, &owner);

        if (path) {
            g_hash_table_insert(root->owners, g_strdup(path),
                                g_memdup2(&owner, sizeof(owner)));
        }
    }
}

static bool check_architecture(const Root *root, GError **error)
{
    g_autofree char *shell = root_file(root, root->path, "/bin/sh");
    g_autoptr(Binary) elf = shell ? binary_read(shell) : NULL;

    return !elf || !elf->foreign ||
           fail(error, "%s: %s is a system for %s, not for ppc64le",
                root->image ? "--image" : "--root", root->image ?: root->path,
                elf->foreign);
}

bool root_find_tree(Root *root, GError **error)
{
    if (root->image ? !find_images(root, error) :
                      root->packages->len && !find_debians(root, error)) {
        return false;
    }
    if (root->path && root->mode == SHARE_PRIVATE &&
        has_file(root->path, "../" ROOT_OWNERS) &&
        has_file(root->path, "../.seal")) {
        read_details(root);
    }
    return !root->path || check_architecture(root, error);
}
