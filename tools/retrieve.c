/*
 * Files from a guest whose program has ended
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define RETRIEVE_SECONDS 120
#define MAX_NAMED 8

unsigned guest_retrieve(Guest *guest, const File *file, GString *bytes,
                        size_t limit)
{
    Queue *queue = &guest->channel->to_host;
    gint64 deadline = guest_deadline(RETRIEVE_SECONDS);
    bool fits = true;

    if (guest->ended || strlen(file->path) >= PATH_MAX ||
        !guest_send(guest, MSG_FETCH, !!bytes, file, file_size(file))) {
        return 0;
    }
    while (!guest->ended && milliseconds_until(deadline)) {
        const Message *message = queue_oldest(queue);
        MessageHeader header;

        if (!message) {
            guest_ring(guest);
            while (!queue_oldest(queue) && !guest->ended &&
                   milliseconds_until(deadline)) {
                guest_wait(guest, deadline, NULL, 0);
            }
            continue;
        }
        header = *(const volatile MessageHeader *)&message->header;
        if (header.type == MSG_PART && bytes) {
            fits &= header.length <= MIN(MESSAGE_MAX, limit - bytes->len);
            g_string_append_len(bytes, message->data, fits ? header.length : 0);
        }
        queue_remove(queue);
        if (header.type == MSG_FETCHED) {
            return fits ? header.arg : 0;
        }
    }
    guest->ended = true;
    return 0;
}

char *guest_host_path(Guest *guest, const char *path)
{
    const View *view = guest->link.view;
    g_autofree char *resolved = view_resolve(view, path);
    const char *original = g_hash_table_lookup(view->copies, resolved);
    int number = view_find(view, resolved);
    const Share *share = number < 0 ? NULL : view->shares->pdata[number];

    if (original || !share) {
        return g_strdup(original);
    }
    return view->has_fuse &&
           server_has_changed(guest->server, number,
                              resolved + strlen(share->guest_path)) ?
           NULL : view_host_path(view, resolved);
}

/* Whether the guest has, or would make, a file of its own for this argument */
static bool is_copy(const View *view, const Output *output)
{
    g_autofree char *resolved = view_resolve(view, output->file->path);
    int number = view_find(view, resolved);

    return (number < 0 || ((Share *)view->shares->pdata[number])->is_system) &&
           !path_has_moved(output->file->path, output->place);
}

/* Not through a link, which an earlier guest could have made */
static bool write_back(const char *path, unsigned mode, const GString *bytes)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_NONBLOCK |
                        O_CLOEXEC, mode & ACCESSPERMS);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    bool ok = file && fwrite(bytes->str, 1, bytes->len, file) == bytes->len;

    if ((file && fclose(file)) || !ok) {
        note("cannot write %s: %s", path, g_strerror(errno));
        return false;
    }
    return true;
}

bool guest_settle_writes(Guest *guest, const Bundle *bundle)
{
    bool ok = true;

    for (size_t i = 0; i < bundle->outputs->len; i++) {
        const Output *output = bundle->outputs->pdata[i];
        const File *file = output->file;
        g_autofree char *plain = g_canonicalize_filename(file->path, "/");
        g_autoptr(GString) bytes = g_string_new(NULL);
        unsigned mode = plan_keeps(plain) && is_copy(guest->link.view, output) ?
                        guest_retrieve(guest, file, bytes,
                                       options.memory_mib << 20) : 0;

        if (S_ISDIR(mode)) {
            note("cannot keep the new directory %s; make it before the run",
                 plain);
            ok = false;
        } else if (mode) {
            ok &= write_back(file->path, mode, bytes);
        } else if (bytes->len) {
            note("cannot copy all of %s from the guest; --share-rw would show "
                 "its directory", plain);
            ok = false;
        }
    }
    return ok;
}

static void list_discarded(Guest *guest, const Bundle *bundle, GPtrArray *paths)
{
    const View *view = guest->link.view;

    for (unsigned i = 0; view->has_fuse && i < view->shares->len; i++) {
        if (!((Share *)view->shares->pdata[i])->is_system) {
            server_list_changes(guest->server, i, paths);
        }
    }
    for (size_t i = 0; bundle && i < bundle->outputs->len; i++) {
        const Output *output = bundle->outputs->pdata[i];
        const File *file = output->file;
        g_autofree char *plain = g_canonicalize_filename(file->path, "/");

        if (!plan_keeps(plain) && is_copy(view, output) &&
            guest_retrieve(guest, file, NULL, 0)) {
            g_ptr_array_add(paths, g_steal_pointer(&plain));
        }
    }
    g_ptr_array_sort(paths, compare_strings);
}

void guest_report_discarded(Guest *guest, const Bundle *bundle)
{
    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) text = g_string_new(NULL);
    g_autofree char *here = g_file_read_link("/proc/self/cwd", NULL);

    if (!isatty(STDERR_FILENO)) {
        return;
    }
    list_discarded(guest, bundle, paths);
    for (size_t i = 0; i < MIN(paths->len, MAX_NAMED); i++) {
        const char *path = paths->pdata[i];
        bool is_here = here && here[1] && path_is_within(path, here);
        g_autofree char *name = printable(is_here ? path + strlen(here) + 1 :
                                                    path, -1, false);

        g_string_append_printf(text, "%s%s", i ? ", " : "", name);
    }
    if (paths->len > MAX_NAMED) {
        g_string_append_printf(text, " and %u more", paths->len - MAX_NAMED);
    }
    if (paths->len) {
        note("discarded the guest's changes to %s; -w keeps them", text->str);
    }
}
