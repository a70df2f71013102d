/*
 * A daemon's guest, as one of its clients has it
 *
 * The client maps a lane of the channel, and talks to its agent in the guest
 * directly.  It asks the daemon only for what needs the file server or QEMU's
 * monitor.  The lane is the client's for as long as the socket is open.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/mman.h>

#include "base/descriptors.h"
#include "internal.h"

GVariant *shares_pack(const GPtrArray *shares)
{
    GVariantBuilder list;

    g_variant_builder_init(&list, G_VARIANT_TYPE(SHARES_TYPE));
    for (size_t i = 0; i < shares->len; i++) {
        const Share *share = shares->pdata[i];

        if (!share->is_system) {
            g_variant_builder_add(&list, "(^ay^ayuuu)", share->guest_path,
                                  share->host_path, share->mode, share->uid,
                                  share->gid);
        }
    }
    return g_variant_builder_end(&list);
}

void shares_unpack(GVariant *packed, GPtrArray *shares)
{
    Share share = { 0 };
    GVariantIter iter;

    g_variant_iter_init(&iter, packed);
    while (g_variant_iter_next(&iter, "(^ay^ayuuu)", &share.guest_path,
                               &share.host_path, &share.mode, &share.uid,
                               &share.gid)) {
        g_ptr_array_add(shares, g_memdup2(&share, sizeof(share)));
    }
}

static GVariant *hear_answer(int daemon, const char *type, int *const *fds,
                             int count, GError **error)
{
    g_autofree char *verb = NULL;
    g_autoptr(GVariant) answer = daemon < 0 ? NULL :
                                 socket_hear(daemon, -1, &verb, fds, count);

    if (!answer) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_NO_BOOT, "the guest has ended");
    } else if (!strcmp(verb, DAEMON_REFUSAL) &&
               g_variant_is_of_type(answer, G_VARIANT_TYPE_BYTESTRING)) {
        fail(error, "%s", g_variant_get_bytestring(answer));
    } else if (!g_variant_is_of_type(answer, G_VARIANT_TYPE(type))) {
        fail(error, "another version of subprot-run has started the guest");
    } else {
        return g_steal_pointer(&answer);
    }
    return NULL;
}

GVariant *daemon_ask(int daemon, const char *verb, GVariant *value,
                     const char *type, GError **error)
{
    if (!socket_say(daemon, verb, value, NULL, 0) && errno == EMSGSIZE) {
        fail(error, "the guest cannot be given so many directories");
        return NULL;
    }
    return hear_answer(daemon, type, NULL, 0, error);
}

static bool map_lane(Guest *guest, uint32_t number, GError **error)
{
    guest->channel = mmap(NULL, CHANNEL_SIZE, PROT_READ | PROT_WRITE,
                          MAP_SHARED, guest->memory, 0);
    guest->lane = mmap(NULL, LANE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
                       guest->memory, LANE_OFFSET(number % MAX_LANES));
    if (guest->channel == MAP_FAILED || guest->lane == MAP_FAILED) {
        return fail(error, "cannot reach the guest: %s", g_strerror(errno));
    }
    guest->lane_state = &guest->channel->lanes[number % MAX_LANES];
    return true;
}

Guest *lane_attach(const Machine *machine, const Root *root, int daemon,
                   bool wants_warnings, char ***settings, GError **error)
{
    Guest *guest = guest_new(machine, NULL);
    int *const fds[] = { &guest->bell, &guest->lane_bell, &guest->console,
                         &guest->audit, &guest->memory };
    g_autoptr(GVariant) answer = NULL;
    uint32_t number;

    guest->root = root;
    guest->daemon = daemon;
    guest->has_run = true;
    socket_say(daemon, DAEMON_ATTACH, g_variant_new_boolean(wants_warnings),
               NULL, 0);
    answer = hear_answer(daemon, "(uaay)", fds, G_N_ELEMENTS(fds), error);
    if (answer) {
        g_variant_get(answer, "(u^aay)", &number, settings);
        if (map_lane(guest, number, error)) {
            return guest;
        }
    }
    guest_stop(guest);
    return NULL;
}

bool lane_set_up(Guest *guest, GError **error)
{
    g_autoptr(GVariant) answer = NULL;
    const uint32_t *numbers;
    size_t count;

    guest->link.view = view_new(guest->root, &guest->machine->kernel, true,
                                false);
    answer = daemon_ask(guest->daemon, DAEMON_SHARE,
                        shares_pack(guest->link.view->shares), "au", error);
    if (!answer) {
        return false;
    }
    numbers = g_variant_get_fixed_array(answer, &count, sizeof(*numbers));
    job_send_lane_setup(&guest->link, numbers, count);
    return take_error(error, &guest->link.error);
}

GPtrArray *lane_take_losses(Guest *guest)
{
    g_autoptr(GVariant) answer = daemon_ask(guest->daemon, DAEMON_SETTLE, NULL,
                                            "(a(uuiay)aay)", NULL);
    g_autoptr(GVariantIter) iter = NULL;
    g_autofree char **changes = NULL;
    GPtrArray *losses;
    const char *path;
    Loss loss = { 0 };

    if (!answer) {
        return NULL;
    }
    losses = g_ptr_array_new_with_free_func(g_free);
    g_variant_get(answer, "(a(uuiay)^aay)", &iter, &changes);
    while (g_variant_iter_next(iter, "(uui^&ay)", &loss.kind, &loss.mode,
                               &loss.error, &path)) {
        Loss *whole = g_malloc(sizeof(loss) + strlen(path) + 1);

        *whole = loss;
        strcpy(whole->path, path);
        g_ptr_array_add(losses, whole);
    }
    for (char **change = changes; *change; change++) {
        g_ptr_array_add(guest->discarded, *change);
    }
    return losses;
}

bool guest_reset_audit(Guest *guest, GError **error)
{
    g_autoptr(GVariant) answer = NULL;

    if (!guest->lane_state) {
        return monitor_execute(guest, "subprot-audit-reset", "", NULL) ||
               fail(error, "QEMU does not answer");
    }
    answer = daemon_ask(guest->daemon, DAEMON_AUDIT, NULL, "()", error);
    return answer;
}
