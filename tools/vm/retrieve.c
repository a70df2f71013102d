/*
 * Questions to a guest in which no program is running
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>

#include "internal.h"

#define ANSWER_SECONDS 120

int guest_hear(Guest *guest, GString *answer, size_t limit)
{
    Queue *queue = &guest->lane->to_host;
    gint64 deadline = guest_deadline(guest, ANSWER_SECONDS);
    bool fits = true;

    while (!guest->ended && milliseconds_until(deadline)) {
        const Message *message = queue_oldest(queue);
        MessageHeader header;
        bool is_ours;

        if (!message) {
            guest_ring(guest);
            while (!queue_oldest(queue) && !guest->ended &&
                   milliseconds_until(deadline)) {
                guest_wait(guest, deadline, NULL, 0);
            }
            continue;
        }
        is_ours = guest_read_header(guest, message, &header);
        if (is_ours && header.type == MSG_PART) {
            fits &= header.length <= MIN(MESSAGE_MAX, limit - answer->len);
            g_string_append_len(answer, message->data,
                                fits ? header.length : 0);
        }
        queue_remove(queue);
        if (is_ours && header.type == MSG_ANSWERED) {
            return fits ? -(int)(header.arg % MAX_ERRNO) : -EFBIG;
        }
    }
    guest->ended = true;
    return -EHOSTDOWN;
}

int guest_ask(Guest *guest, MessageType type, uint32_t arg, const char *path,
              GString *answer, size_t limit)
{
    if (strlen(path) >= PATH_MAX) {
        return -ENAMETOOLONG;
    }
    guest->ended = guest->ended ||
                   !guest_send(guest, type, arg, path, strlen(path) + 1);
    return guest_hear(guest, answer, limit);
}

int guest_fetch(Guest *guest, const char *path, GString *bytes, size_t limit)
{
    return guest_ask(guest, MSG_FETCH, FETCH_BYTES, path, bytes, limit);
}

void guest_catch_up(Guest *guest)
{
    g_autoptr(GString) nothing = g_string_new(NULL);

    guest_fetch(guest, "", nothing, 0);
}

/* A daemon's client knows only what was changed when its job ended. */
static bool is_discarded(const Guest *guest, const char *path)
{
    for (size_t i = 0; i < guest->discarded->len; i++) {
        g_autofree char *changed = g_canonicalize_filename(
            guest->discarded->pdata[i], "/");

        if (path_is_within(path, changed)) {
            return true;
        }
    }
    return false;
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
    if (!guest->server) {
        return is_discarded(guest, resolved) ? NULL :
                                               view_host_path(view, resolved);
    }
    return view->has_fuse &&
           server_has_changed(guest->server, number,
                              resolved + strlen(share->guest_path)) ?
           NULL : view_host_path(view, resolved);
}
