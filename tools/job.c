/*
 * The messages that set a guest up and start a program in it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "run.h"

static bool send_path(Sender *send, void *opaque, MessageType type,
                      uint32_t arg, const char *path)
{
    return send(opaque, type, arg, path, strlen(path) + 1);
}

static bool send_file(Sender *send, void *opaque, const char *path,
                      unsigned mode, const char *data, size_t length)
{
    bool ok = send_path(send, opaque, MSG_CREATE, mode, path);

    for (size_t done = 0; ok && done < length; done += MESSAGE_MAX) {
        ok = send(opaque, MSG_WRITE, 0, data + done,
                  MIN(length - done, MESSAGE_MAX));
    }
    return ok;
}

static bool send_strings(Sender *send, void *opaque, const char *path,
                         char **strings)
{
    g_autoptr(GString) text = g_string_new(NULL);

    for (; *strings; strings++) {
        g_string_append_len(text, *strings, strlen(*strings) + 1);
    }
    return send_file(send, opaque, path, S_IFREG | 0600, text->str, text->len);
}

static bool send_item(Sender *send, void *opaque, const BundleItem *item)
{
    g_autoptr(GMappedFile) file = NULL;
    g_autoptr(GError) error = NULL;

    if (!item->host_path) {
        return send_path(send, opaque, MSG_CREATE, item->mode,
                         item->guest_path);
    }
    file = g_mapped_file_new(item->host_path, false, &error);
    if (!file) {
        fatal("%s", error->message);
    }
    return send_file(send, opaque, item->guest_path, item->mode,
                     g_mapped_file_get_contents(file),
                     g_mapped_file_get_length(file));
}

static bool send_share(Sender *send, void *opaque, unsigned number)
{
    const Share *share = &g_array_index(options.shares, Share, number);
    const char *end = share->path;
    bool ok = true;

    while (ok && *end) {
        g_autofree char *part = NULL;

        end = strchrnul(end + 1, '/');
        part = g_strndup(share->path, end - share->path);
        ok = send_path(send, opaque, MSG_CREATE, S_IFDIR | 0755, part);
    }
    return ok && send_path(send, opaque,
                           share->writable ? MSG_MOUNT_RW : MSG_MOUNT, number,
                           share->path);
}

bool job_send_setup(Sender *send, void *opaque)
{
    Seed seed = { .microseconds = g_get_real_time() };
    bool ok;

    if (getentropy(seed.entropy, sizeof(seed.entropy))) {
        fatal("cannot get random bytes: %s", g_strerror(errno));
    }

    /* A printed command boots afresh each time, and needs no seed. */
    ok = options.dry_run || send(opaque, MSG_SEED, 0, &seed, sizeof(seed));
    for (unsigned i = 0; ok && i < options.shares->len; i++) {
        ok = send_share(send, opaque, i);
    }
    return ok;
}

bool job_send(const Job *job, Sender *send, void *opaque)
{
    g_autoptr(GString) names = g_string_new(job->directory);
    Bundle *bundle = job->bundle;

    while (bundle->sent < bundle->items->len) {
        if (!send_item(send, opaque, bundle->items->pdata[bundle->sent++])) {
            return false;
        }
    }
    g_string_append(g_string_append_c(names, '\0'), job->program);
    return send_strings(send, opaque, GUEST_ARGV, job->command) &&
           send_strings(send, opaque, GUEST_ENVIRON, options.environment) &&
           send(opaque, MSG_RUN, job->flags | options.page_flag, names->str,
                names->len + 1);
}
