/*
 * Commands for QEMU's monitor
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <json.h>
#include <sys/socket.h>

#include "internal.h"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_object, json_object_put)

static const char *text_in(json_object *object, const char *name)
{
    return json_object_get_string(json_object_object_get(object, name));
}

/* The next line from the monitor; NULL if none comes. */
static json_object *receive(Guest *guest, gint64 deadline)
{
    g_autoptr(GString) line = g_string_new(NULL);
    GPollFD monitor = { guest->monitor, G_IO_IN, 0 };
    json_object *message;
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
    message = json_tokener_parse(line->str);
    if (!g_strcmp0(text_in(message, "event"), "BLOCK_IO_ERROR") &&
        !guest->disk_error) {
        guest->disk_error = g_strdup(
            text_in(json_object_object_get(message, "data"), "reason") ?: "?");
    }
    return message;
}

void monitor_read_event(Guest *guest)
{
    json_object_put(receive(guest, deadline_in(guest->monitor_seconds)));
}

/* Returns the reply that has the command's result, or NULL. */
static json_object *execute(Guest *guest, const char *command,
                            const char *arguments, const char *until)
{
    g_autofree char *request = g_strdup_printf(
        "{\"execute\": \"%s\", \"arguments\": {%s}}\n", command, arguments);
    gint64 deadline = deadline_in(guest->monitor_seconds);
    g_autoptr(json_object) answer = NULL;

    if (!guest->has_greeted_monitor) {
        guest->has_greeted_monitor = true;
        if (!monitor_execute(guest, "qmp_capabilities", "", NULL)) {
            return NULL;
        }
    }
    send(guest->monitor, request, strlen(request), MSG_NOSIGNAL);
    while (!answer || until) {
        g_autoptr(json_object) reply = receive(guest, deadline);
        const char *status = text_in(json_object_object_get(reply, "data"),
                                     "status");

        if (!reply || json_object_object_get(reply, "error") ||
            !g_strcmp0(status, "failed")) {
            guest->may_go_back = false;
            return NULL;
        }
        until = g_strcmp0(status, until) ? until : NULL;
        if (!answer && json_object_object_get(reply, "return")) {
            answer = g_steal_pointer(&reply);
        }
    }
    return g_steal_pointer(&answer);
}

bool monitor_execute(Guest *guest, const char *command, const char *arguments,
                     const char *until)
{
    g_autoptr(json_object) reply = execute(guest, command, arguments, until);

    return reply;
}

char *monitor_ask(Guest *guest, int cpu, const char *line)
{
    g_autofree char *arguments = g_strdup_printf(
        "\"command-line\": \"%s\", \"cpu-index\": %d", line, cpu);
    g_autoptr(json_object) reply = execute(guest, "human-monitor-command",
                                           arguments, NULL);

    return g_strdup(text_in(reply, "return"));
}

pid_t monitor_only_vcpu(Guest *guest)
{
    g_autoptr(json_object) reply = execute(guest, "query-cpus-fast", "", NULL);
    json_object *cpus = json_object_object_get(reply, "return");

    return !json_object_is_type(cpus, json_type_array) ||
           json_object_array_length(cpus) != 1 ? 0 :
           json_object_get_int(json_object_object_get(
               json_object_array_get_idx(cpus, 0), "thread-id"));
}
