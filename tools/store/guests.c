/*
 * The directories of the named guests
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/file.h>
#include <sys/stat.h>

#include "base/descriptors.h"
#include "store.h"

#define FORMAT "1"
#define NAME_PATTERN "\\A[A-Za-z0-9][-A-Za-z0-9_.]{0,63}\\z"

#define FORMAT_FILE "format"
#define DISK_FILE "disk"
#define SETTINGS_FILE "settings"
#define RUN_FILE "last-run"

/* Only a guest that began with a system of its own has this file. */
#define VARIABLES_FILE "environment"

static char *all_guests(void)
{
    g_autofree char *path = g_build_filename(g_get_user_data_dir(),
                                             "subprot/guests", NULL);

    return g_canonicalize_filename(path, NULL);
}

static bool is_name(const char *name)
{
    return g_regex_match_simple(NAME_PATTERN, name, G_REGEX_RAW, 0);
}

static char *file_in(const Stored *stored, const char *name)
{
    return g_build_filename(stored->directory, name, NULL);
}

/* No guest's name begins with a dot. */
static char *file_beside(const Stored *stored, const char *suffix)
{
    g_autofree char *all = all_guests();

    return g_strconcat(all, "/.", stored->name, suffix, NULL);
}

bool stored_find(Stored *stored, const char *name, GError **error)
{
    g_autofree char *all = all_guests();

    if (!is_name(name)) {
        return fail(error, "a guest's name is up to 64 letters, digits, dots, "
                    "hyphens and underscores, beginning with a letter or a "
                    "digit, not '%s'", name);
    }
    *stored = (Stored) { name, g_build_filename(all, name, NULL), .lock = -1 };
    stored->disk = file_in(stored, DISK_FILE);
    stored->settings = file_in(stored, SETTINGS_FILE);
    stored->socket = file_in(stored, "socket");
    return true;
}

bool stored_exists(const Stored *stored)
{
    return g_file_test(stored->directory, G_FILE_TEST_IS_DIR);
}

GPtrArray *stored_names(void)
{
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    g_autofree char *all = all_guests();
    g_autoptr(GDir) directory = g_dir_open(all, 0, NULL);
    const char *name;

    while (directory && (name = g_dir_read_name(directory))) {
        if (is_name(name)) {
            g_ptr_array_add(names, g_strdup(name));
        }
    }
    g_ptr_array_sort(names, compare_strings);
    return names;
}

/* The file goes with its guest, so a lock on an unlinked one does not count. */
bool stored_try_lock(Stored *stored, GError **error)
{
    g_autofree char *all = all_guests(), *path = file_beside(stored, ".lock");
    AUTO_CLOSE int fd = g_mkdir_with_parents(all, 0700) ? -1 :
                        open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    bool is_locked = fd >= 0 && !flock(fd, LOCK_EX | LOCK_NB);
    struct stat st;

    if (fd < 0 || (!is_locked && errno != EWOULDBLOCK)) {
        return fail(error, "cannot lock %s: %s; XDG_DATA_HOME says where "
                    "guests are kept", path, g_strerror(errno));
    }
    if (is_locked && !fstat(fd, &st) && st.st_nlink) {
        stored->lock = fd;
        fd = -1;
    }
    return true;
}

void stored_unlock(Stored *stored)
{
    g_autofree char *path = file_beside(stored, ".lock");

    if (stored->lock >= 0 && !stored_exists(stored)) {
        unlink(path);
    }
    close_descriptor(&stored->lock);
    stored->lock = -1;
}

static bool put_strings(const char *directory, const char *name, char **strings,
                        char end, GError **error)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);
    g_autoptr(GString) text = g_string_new(NULL);

    for (; strings && *strings; strings++) {
        g_string_append_c(g_string_append(text, *strings), end);
    }
    return g_file_set_contents_full(path, text->str, text->len,
                                    G_FILE_SET_CONTENTS_DURABLE, 0600, error);
}

static bool make_disk(const char *directory, const Root *root, GError **error)
{
    g_autofree char *disk = g_build_filename(directory, DISK_FILE, NULL);
    g_autofree char *owners = !root->owners ? NULL :
        g_build_filename(root->path, "..", ROOT_OWNERS, NULL);
    g_autofree char *made = NULL;

    if (run_script("subprot-image",
                   (Strings) { "disk", disk, root->path, owners, NULL }, &made,
                   error) && !made) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_REPORTED, "cannot make a disk");
    }
    return made;
}

static bool flush_directory(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);

    return !fsync(fd);
}

bool stored_create(const Stored *stored, const Root *root, char **settings,
                   GError **error)
{
    g_autofree char *partial = file_beside(stored, ".partial");
    g_autofree char *all = all_guests();
    bool ok;

    remove_tree(partial);
    ok = (!mkdir(partial, 0700) ||
          fail(error, "cannot create %s: %s", partial, g_strerror(errno))) &&
         put_strings(partial, FORMAT_FILE, (char **)(Strings) { FORMAT, NULL },
                     '\n', error) &&
         put_strings(partial, SETTINGS_FILE, settings, '\n', error) &&
         (!root->path ||
          put_strings(partial, VARIABLES_FILE, root->variables, '\0', error)) &&
         make_disk(partial, root, error) &&
         ((flush_directory(partial) && !rename(partial, stored->directory) &&
           flush_directory(all)) ||
          fail(error, "cannot create %s: %s", stored->directory,
               g_strerror(errno)));
    remove_tree(partial);
    return ok;
}

bool stored_remove(const Stored *stored, GError **error)
{
    g_autofree char *partial = file_beside(stored, ".partial");

    return (remove_tree(partial) && !rename(stored->directory, partial) &&
            remove_tree(partial)) ||
           fail(error, "cannot remove %s: %s", stored->directory,
                g_strerror(errno));
}

char **stored_read_settings(const Stored *stored, GError **error)
{
    g_autofree char *path = file_in(stored, FORMAT_FILE);
    g_autofree char *format = file_head(path);

    if (!format) {
        fail(error, "%s is no guest, for it lacks the file " FORMAT_FILE,
             stored->directory);
        return NULL;
    }
    if (strcmp(format, FORMAT)) {
        fail(error, "the guest %s is stored in format %s, which needs a later "
             "subprot-run", stored->name, format);
        return NULL;
    }
    return read_lines(stored->settings, "--name", error);
}

void stored_describe_root(const Stored *stored, Root *root)
{
    g_autofree char *path = file_in(stored, VARIABLES_FILE);

    root->disk = access(path, F_OK) ? DISK_OWN_SYSTEM : DISK_OTHER_SYSTEM;
    root->variables = read_strings(path);
}

char *stored_begin_run(const Stored *stored)
{
    g_autofree char *path = file_in(stored, RUN_FILE);
    char *failure = NULL;

    if (g_file_get_contents(path, &failure, NULL, NULL) && !*failure) {
        g_free(failure);
        failure = g_strdup("it was killed, or the host went down");
    }
    close(open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600));
    return failure;
}

void stored_end_run(const Stored *stored, const char *failure)
{
    g_autofree char *path = file_in(stored, RUN_FILE);

    unlink(stored->socket);
    if (failure) {
        g_file_set_contents_full(path, failure, -1, G_FILE_SET_CONTENTS_NONE,
                                 0600, NULL);
    } else {
        unlink(path);
    }
}
