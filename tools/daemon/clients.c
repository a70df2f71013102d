/*
 * A daemon's clients, and their requests
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <time.h>

#include "base/descriptors.h"
#include "internal.h"

/* QEMU's clock stands still while the host sleeps. */
static gint64 time_asleep(void)
{
    struct timespec all;

    clock_gettime(CLOCK_BOOTTIME, &all);
    return all.tv_sec * G_USEC_PER_SEC + all.tv_nsec / 1000 -
           g_get_monotonic_time();
}

static void clear_lanes(const Guest *guest, int first, int count)
{
    fallocate(guest->memory, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
              LANE_OFFSET(first), count * LANE_SIZE);
}

void clients_init(Clients *clients, Guest *guest, char **settings)
{
    *clients = (Clients) { guest, settings,
                           g_ptr_array_new_with_free_func(g_free),
                           .time_asleep = time_asleep() };
    loans_init(&clients->loans, guest);

    /* Saving a snapshot has read them all, and so has given them memory. */
    clear_lanes(guest, 0, MAX_LANES);
}

void clients_accept(Clients *clients, int listener)
{
    int socket = socket_accept(listener);

    if (socket >= 0) {
        Client *client = g_new(Client, 1);

        *client = (Client) { socket, -1, -1 };
        loans_admit(&clients->loans, &client->borrower);
        g_ptr_array_add(clients->all, client);
    }
}

static LaneState *state_of(const Clients *clients, const Client *client)
{
    return &clients->guest->channel->lanes[client->lane];
}

static void hang_up(Clients *clients, Client *client)
{
    close(client->socket);
    close_descriptor(&client->console);
    client->socket = client->console = -1;
    client->has_audit = false;
    if (client->lane >= 0) {
        LaneState *state = state_of(clients, client);

        /* The client may have been killed in the middle of a ring. */
        __atomic_store_n(&state->is_abandoned, true, __ATOMIC_SEQ_CST);
        __atomic_store_n(&state->is_rung, false, __ATOMIC_SEQ_CST);
        guest_ring_lane(clients->guest, state);
    }
}

static bool refuse(const Client *client, const char *why)
{
    return socket_say(client->socket, DAEMON_REFUSAL,
                      g_variant_new_bytestring(why), NULL, 0);
}

static bool agree(const Client *client, GVariant *answer)
{
    return socket_say(client->socket, "", answer, NULL, 0);
}

static bool attach(Clients *clients, Client *client)
{
    const bool *vacant = memchr(clients->is_lane_taken, 0, MAX_LANES);
    Guest *guest = clients->guest;
    AUTO_CLOSE int theirs = -1;
    int console[2];

    if (clients->is_stopping) {
        return false;
    }
    if (!vacant) {
        return refuse(client, "the guest has " G_STRINGIFY(MAX_LANES) " "
                      "commands already, counting those whose processes still "
                      "run");
    }
    if (pipe2(console, O_CLOEXEC | O_NONBLOCK)) {
        return refuse(client, g_strerror(errno));
    }
    if (time_asleep() - clients->time_asleep > G_USEC_PER_SEC) {
        clients->time_asleep = time_asleep();
        job_send_seed(&guest->link);
    }
    theirs = console[0];
    client->console = console[1];
    client->lane = vacant - clients->is_lane_taken;
    clients->is_lane_taken[client->lane] = true;
    *state_of(clients, client) = (LaneState) { LANE_WANTED };
    guest_ring_lane(guest, state_of(clients, client));
    return socket_say(client->socket, "",
                      g_variant_new("(u^aay)", client->lane, clients->settings),
                      (int[]) { guest->bell, guest->lane_bells[client->lane],
                                theirs, guest->audit, guest->memory }, 5);
}

/* Reading the reports consumes them, so only one client may. */
static bool give_audit(Clients *clients, Client *client)
{
    for (size_t i = 0; i < clients->all->len; i++) {
        const Client *other = clients->all->pdata[i];

        if (other->has_audit && other != client) {
            return refuse(client, "another command is auditing this guest");
        }
    }
    if (!guest_reset_audit(clients->guest, NULL) ||
        (!client->has_audit && ftruncate(clients->guest->audit, 0))) {
        return refuse(client, "cannot reset the audit");
    }
    client->has_audit = true;
    return agree(client, NULL);
}

/* A client that does not read its console misses the text. */
static void print_to(const Client *client, const char *text)
{
    if (client->console >= 0 && *text) {
        checked(write(client->console, text, strlen(text)));
    }
}

static void tell_warnings(const Clients *clients)
{
    GString *warnings = clients->guest->warnings;
    bool has_told = false;

    for (size_t i = 0; i < clients->all->len; i++) {
        const Client *client = clients->all->pdata[i];

        if (client->wants_warnings && client->console >= 0) {
            print_to(client, warnings->str);
            has_told = true;
        }
    }

    /* Keep what nobody has heard for the next client, within bounds. */
    if (has_told || warnings->len > PIPE_BUF) {
        g_string_truncate(warnings, 0);
    }
}

static bool answer(Clients *clients, Client *client, const char *verb,
                   GVariant *value)
{
    const char *type = g_variant_get_type_string(value);

    if (!strcmp(verb, DAEMON_STOP)) {
        client->awaits_stop = clients->is_stopping = true;
        return true;
    }
    if (!strcmp(verb, DAEMON_ATTACH) && !strcmp(type, "b") &&
        client->lane < 0) {
        client->wants_warnings = g_variant_get_boolean(value);
        return attach(clients, client);
    }
    if (!strcmp(verb, DAEMON_SHARE) && !strcmp(type, SHARES_TYPE)) {
        return agree(client, loans_take(&clients->loans, value,
                                        &client->borrower));
    }
    if (!strcmp(verb, DAEMON_SETTLE)) {
        GVariant *settlement = loans_settle(&clients->loans, &client->borrower);

        tell_warnings(clients);
        return agree(client, settlement);
    }
    if (!strcmp(verb, DAEMON_AUDIT)) {
        return give_audit(clients, client);
    }
    return refuse(client, "another version of subprot-run has started the "
                  "guest; --stop it first");
}

void clients_serve(Clients *clients, Client *client)
{
    g_autofree char *verb = NULL;
    g_autoptr(GVariant) value = socket_hear(client->socket, 0, &verb, NULL, 0);

    if (!value || !answer(clients, client, verb, value)) {
        hang_up(clients, client);
    }
}

static bool is_over(const Clients *clients, const Client *client)
{
    return client->socket < 0 &&
           (client->lane < 0 ||
            __atomic_load_n(&state_of(clients, client)->stage,
                            __ATOMIC_ACQUIRE) == LANE_DONE);
}

void clients_update(Clients *clients)
{
    tell_warnings(clients);
    for (size_t i = clients->all->len; i--;) {
        Client *client = clients->all->pdata[i];

        if (is_over(clients, client)) {
            if (client->lane >= 0) {
                clear_lanes(clients->guest, client->lane, 1);
                clients->is_lane_taken[client->lane] = false;
            }
            loans_return(&clients->loans, &client->borrower);
            g_ptr_array_remove_index_fast(clients->all, i);
        }
    }
}

bool clients_have_jobs(const Clients *clients)
{
    return memchr(clients->is_lane_taken, 1, MAX_LANES);
}

void clients_dismiss(Clients *clients, const char *words)
{
    g_autofree char *text = g_strconcat(DAEMON_LAST_WORDS, words, NULL);

    for (size_t i = 0; i < clients->all->len; i++) {
        Client *client = clients->all->pdata[i];

        if (client->socket >= 0 && !client->awaits_stop) {
            print_to(client, text);
            hang_up(clients, client);
        }
    }
}

void clients_answer_stop(Clients *clients, const char *failure)
{
    for (size_t i = 0; i < clients->all->len; i++) {
        const Client *client = clients->all->pdata[i];

        if (client->awaits_stop && failure) {
            refuse(client, failure);
        } else if (client->awaits_stop) {
            agree(client, NULL);
        }
    }
}
