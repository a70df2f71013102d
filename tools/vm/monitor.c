/*
 * Commands for QEMU's monitor
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <json.h>
#include <sys/socket.h>

#include "internal.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_object, json_object_put)

/* The next line from the monitor; NULL if none comes. */
static json_object *receive(Guest *guest, gint64 deadline)
{
    g_autoptr(GString) line = g_string_new(NULL);
    GPollFD monitor = { guest->monitor, G_IO_IN, 0 };
    char byte = 0;

    while (byte != '\n') {
        if (recv(guest->monitor, &byte, 1, MSG_DONTWAIT) == 1) {
            g_string_append_c(line, byte);
        } else if (guest->ended || !milliseconds_until(deadline)) {
            return NULL;
        } else {
            guest_wait(guest, deadline, &monitor, 1);
        }
    }
    return json_tokener_parse(line->str);
}

bool monitor_execute(Guest *guest, const char *command, const char *arguments,
                     const char *until)
{
    g_autofree char *request = g_strdup_printf(
        "{\"execute\": \"%s\", \"arguments\": {%s}}\n", command, arguments);
    gint64 deadline = deadline_in(MONITOR_SECONDS);
    bool answered = false;

    if (!guest->has_greeted_monitor) {
        guest->has_greeted_monitor = true;
        if (!monitor_execute(guest, "qmp_capabilities", "", NULL)) {
            return false;
        }
    }
    send(guest->monitor, request, strlen(request), MSG_NOSIGNAL);
    while (!answered || until) {
        g_autoptr(json_object) reply = receive(guest, deadline);
        const char *status = json_object_get_string(json_object_object_get(
            json_object_object_get(reply, "data"), "status"));

        if (!reply || json_object_object_get(reply, "error") ||
            !g_strcmp0(status, "failed")) {
            return false;
        }
        answered |= !!json_object_object_get(reply, "return");
        until = g_strcmp0(status, until) ? until : NULL;
    }
    return true;
}
