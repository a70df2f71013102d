/*
 * The ELF files of a guest's processes, and a safe place to read them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "internal.h"

#define MAX_RETRIEVED (256 << 20)
#define MAX_FILES 512
#define READING_SECONDS 30
#define READING_MEMORY (8ull << 30)
#define READING_OUTPUT (128 << 20)
#define READING_COPY (4ull << 30)   /* for readable_by_libdw() */

struct GuestFiles {
    Guest *guest;               /* or else: */
    const Root *root;
    GPtrArray *allocations;
    GHashTable *descriptors;    /* or -1, by the guest's path */
    size_t retrieved;
    GError *error;
};

static void close_file(gpointer fd)
{
    close(GPOINTER_TO_INT(fd));
}

GuestFiles *guest_files_new(Guest *guest)
{
    GuestFiles *files = g_new0(GuestFiles, 1);

    files->guest = guest;
    files->allocations = g_ptr_array_new_with_free_func(g_free);
    files->descriptors = g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                               close_file);
    return files;
}

GuestFiles *guest_files_of_root(const Root *root)
{
    GuestFiles *files = guest_files_new(NULL);

    files->root = root;
    return files;
}

void *guest_files_allocate(GuestFiles *files, size_t size)
{
    void *memory = g_malloc0(size);

    g_ptr_array_add(files->allocations, memory);
    return memory;
}

char *guest_files_host_path(const GuestFiles *files, const char *path)
{
    const Root *root = files->root;

    if (!root) {
        return guest_host_path(files->guest, path);
    }
    for (int i = 0; i < 3; i++) {
        const char *tree = i == 0 ? root->path : i == 1 ? root->sysroot : "/";
        g_autofree char *host = tree && *path ? root_file(root, tree, path) :
                                                NULL;
        g_autoptr(Binary) elf = host ? binary_read(host) : NULL;

        if (host && !(elf && elf->foreign)) {
            return g_steal_pointer(&host);
        }
    }
    return NULL;
}

void guest_files_free(GuestFiles *files)
{
    g_ptr_array_unref(files->allocations);
    g_hash_table_unref(files->descriptors);
    g_clear_error(&files->error);
    g_free(files);
}

/* Open the host's file if the guest has the same one, or else fetch a copy. */
void guest_files_fetch(GuestFiles *files, const char *path)
{
    g_autofree char *host = NULL;
    g_autoptr(GString) bytes = g_string_new(NULL);
    int fd = -1;

    if (files->error || *path != '/' ||
        g_hash_table_contains(files->descriptors, path) ||
        g_hash_table_size(files->descriptors) == MAX_FILES) {
        return;
    }
    host = guest_files_host_path(files, path);
    if (host && g_file_test(host, G_FILE_TEST_IS_REGULAR)) {
        fd = open(host, O_RDONLY | O_CLOEXEC);
    } else if (files->root) {
        g_autofree char *shown = printable(path, -1, false);

        if (!g_str_has_suffix(path, ".map")) {
            note("cannot find %s for its symbols; --root takes the guest's "
                 "files", shown);
        }
    } else if (files->retrieved < MAX_RETRIEVED &&
               !guest_fetch(files->guest, path, bytes, MAX_RETRIEVED)) {
        fd = anonymous_file(bytes->str, bytes->len, &files->error);
    }
    files->retrieved += bytes->len;
    g_hash_table_insert(files->descriptors, g_strdup(path),
                        GINT_TO_POINTER(fd));
}

int guest_files_descriptor(const GuestFiles *files, const char *path)
{
    gpointer fd;

    return g_hash_table_lookup_extended(files->descriptors, path, NULL, &fd) ?
           GPOINTER_TO_INT(fd) : -1;
}

char *guest_files_read(GuestFiles *files,
                       void (*work)(void *opaque, int output), void *opaque,
                       GError **error)
{
    int output = take_error(error, &files->error) ?
                 anonymous_file(NULL, 0, error) : -1;
    g_autofree char *path = descriptor_path(output);
    char *text = NULL;
    pid_t child;

    if (output < 0) {
        return NULL;
    }
    child = fork();
    if (child == 0) {
        alarm(READING_SECONDS);
        setrlimit(RLIMIT_DATA,
                  &(struct rlimit) { READING_MEMORY, READING_MEMORY });
        setrlimit(RLIMIT_FSIZE,
                  &(struct rlimit) { READING_OUTPUT, READING_COPY });
        setrlimit(RLIMIT_CORE, &(struct rlimit) { 0, 0 });
        work(opaque, output);
        _exit(0);
    }
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR) {
        continue;
    }
    g_file_get_contents(path, &text, NULL, NULL);
    close(output);
    return text ?: g_strdup("");
}
