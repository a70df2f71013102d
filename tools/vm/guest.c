/*
 * One QEMU process, and the channel to the init inside it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "internal.h"

#define ANSWER_SECONDS 180
#define QEMU_EXIT_MILLISECONDS 1000
#define MAX_DRAINED_BLOCKS 4096
#define LOG_SIZE (64 << 10)

gint64 guest_deadline(const Guest *guest, double seconds)
{
    return deadline_in(guest->machine->kernel_gdb_port >= 0 ? 0 : seconds);
}

Guest *guest_new(const Machine *machine, View *view)
{
    Guest *guest = g_new(Guest, 1);

    *guest = (Guest) {
        machine, view ? view->root : NULL, .bell = -1, .files_bell = -1,
        .console = -1, .monitor = -1, .audit = -1, .memory = -1,
        .initramfs = -1, .lifeline = -1, .lease = -1, .lane_bell = -1,
        .daemon = -1,
        .channel = MAP_FAILED, .link = { guest_send, guest, view },
        .log = g_string_new(NULL), .monitor_seconds = MONITOR_SECONDS,
        .discarded = g_ptr_array_new_with_free_func(g_free),
    };
    guest->deadline = guest_deadline(guest, ANSWER_SECONDS);
    return guest;
}

bool guest_serve(Guest *guest)
{
    const Machine *machine = guest->machine;

    guest->channel = mmap(NULL, CHANNEL_SIZE, PROT_READ | PROT_WRITE,
                          MAP_SHARED, guest->memory, 0);
    if (guest->channel != MAP_FAILED) {
        guest->lane = &guest->channel->lane;
        guest->server = server_start(
            &(ServerConfig) { guest->link.view->shares,
                              machine->memory_mib << 20, machine->has_lanes },
            guest->channel, guest->files_bell);
    }
    return guest->server;
}

/*
 * A guest that has printed anything is not given back: QEMU prints some
 * warnings only once, and the next command must see them too.
 */
void guest_stop(Guest *guest)
{
    const int fds[] = { guest->bell, guest->files_bell, guest->console,
                        guest->monitor, guest->audit, guest->memory,
                        guest->initramfs, guest->lifeline, guest->lease,
                        guest->lane_bell, guest->daemon };
    bool goes_back = guest->may_go_back && !guest->ended && !guest->log->len;

    if (guest->pid > 0) {
        kill(guest->pid, SIGKILL);
    } else if (guest->lifeline >= 0 && !goes_back) {
        lease_kill_qemu(guest);
    }
    g_clear_pointer(&guest->server, server_free);
    if (guest->pid > 0) {
        waitpid(guest->pid, NULL, 0);
    } else if (goes_back) {
        lease_say(guest->lease, LEASE_RETURN);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(fds); i++) {
        close(fds[i]);
    }
    for (int i = 0; guest->lane_bells && i < MAX_LANES; i++) {
        close(guest->lane_bells[i]);
    }
    if (guest->lane_state) {
        munmap(guest->lane, LANE_SIZE);
    }
    if (guest->channel != MAP_FAILED) {
        munmap(guest->channel, CHANNEL_SIZE);
    }
    g_string_free(guest->log, true);
    g_ptr_array_unref(guest->discarded);
    g_free(guest->lane_bells);
    g_free(guest->disk_error);
    g_free(guest);
}

void guest_free(Guest *guest)
{
    g_autoptr(View) view = guest->link.view;

    guest_stop(guest);
}

/* Copy the lines with "warning: subprot:" from the console to stderr. */
static void pass_on_warnings(Guest *guest, size_t from)
{
    const char *text = guest->log->str, *line = text + from, *end;

    while (line > text && line[-1] != '\n') {
        line--;
    }
    for (; (end = strchr(line, '\n')); line = end + 1) {
        const char *warning = g_strstr_len(line, end - line, GUEST_WARNING);

        if (warning && guest->warnings) {
            g_string_append_len(guest->warnings, warning, end + 1 - warning);
        } else if (warning) {
            fwrite(warning, 1, end + 1 - warning, stderr);
        }
    }
}

static void copy_console(const Machine *machine, const char *text)
{
    if (machine->watch && machine->watch->console) {
        fputs(text, machine->watch->console->file);
        fflush(machine->watch->console->file);
    }
    if (machine->transcript && machine->transcript->len < MAX_TRANSCRIPT) {
        g_string_append(machine->transcript, text);
    }
}

static void read_console(Guest *guest)
{
    char text[4096];
    ssize_t length = read(guest->console, text, sizeof(text));
    size_t from = guest->log->len;

    guest->ended |= length <= 0;
    for (ssize_t i = 0; i < length; i++) {
        if (text[i] && text[i] != '\r') {
            g_string_append_c(guest->log, text[i]);
        }
    }
    copy_console(guest->machine, guest->log->str + from);
    if (guest->machine->verbose) {
        fputs(guest->log->str + from, stderr);
    } else {
        pass_on_warnings(guest, from);
    }
    if (guest->log->len > 2 * LOG_SIZE) {
        g_string_erase(guest->log, 0, LOG_SIZE);
    }
}

bool guest_has_lost_agent(const Guest *guest)
{
    return guest->lane_state &&
           __atomic_load_n(&guest->lane_state->stage,
                           __ATOMIC_ACQUIRE) == LANE_DONE;
}

bool guest_wait(Guest *guest, gint64 deadline, GPollFD *extra, int count)
{
    int bell = guest->lane_state ? guest->lane_bell : guest->bell;
    GPollFD *fds = g_newa(GPollFD, 2 + count);
    char rings[256];
    bool has_rung;

    fds[0] = (GPollFD) { bell, G_IO_IN, 0 };
    fds[1] = (GPollFD) { guest->console, G_IO_IN, 0 };
    for (int i = 0; i < count; i++) {
        fds[2 + i] = extra[i];
    }
    g_poll(fds, 2 + count, milliseconds_until(deadline));
    for (int i = 0; i < count; i++) {
        extra[i] = fds[2 + i];
    }
    if (fds[1].revents) {
        read_console(guest);
    }
    has_rung = fds[0].revents && read(bell, rings, sizeof(rings)) > 0;
    guest->has_rung |= has_rung;
    guest->ended |= guest_has_lost_agent(guest);
    return has_rung;
}

/* The bound is for a guest that never stops printing. */
void guest_drain_console(Guest *guest)
{
    for (int i = 0; i < MAX_DRAINED_BLOCKS && !guest->ended &&
                    socket_has_news(guest->console, 0); i++) {
        read_console(guest);
    }
}

void guest_forget_greeting(Guest *guest)
{
    guest_drain_console(guest);
    if (!guest->ended && !strstr(guest->log->str, GUEST_WARNING)) {
        g_string_truncate(guest->log, 0);
    }
}

/* While the flag is set, init has yet to answer an earlier ring. */
void guest_ring_lane(Guest *guest, LaneState *state)
{
    if (!state || !__atomic_exchange_n(&state->is_rung, true,
                                       __ATOMIC_SEQ_CST)) {
        __atomic_fetch_or(&guest->channel->has_rung_lanes, !!state,
                          __ATOMIC_SEQ_CST);
        send(guest->bell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    }
}

void guest_ring(Guest *guest)
{
    guest_ring_lane(guest, guest->lane_state);
}

bool guest_is_lost(const Guest *guest)
{
    return guest->ended || !milliseconds_until(guest->deadline);
}

bool guest_send(void *opaque, MessageType type, uint32_t arg, const void *data,
                size_t length)
{
    Guest *guest = opaque;
    Queue *queue = &guest->lane->to_guest;
    Message *message;

    if (length > MESSAGE_MAX) {
        return fail(&guest->link.error,
                    "cannot give the guest a path of %zu bytes: %s", length,
                    g_strerror(ENAMETOOLONG));
    }
    guest->deadline = guest_deadline(guest, ANSWER_SECONDS);
    while (!(message = queue_vacancy(queue))) {
        if (guest_is_lost(guest)) {
            return false;
        }
        guest_wait(guest, guest->deadline, NULL, 0);
    }
    message->header = (MessageHeader) { type, guest->job, arg, length };
    memcpy(message->data, data ?: "", length);
    queue_add(queue);
    guest_ring(guest);
    return true;
}

bool guest_read_header(const Guest *guest, const Message *message,
                       MessageHeader *header)
{
    *header = *(const volatile MessageHeader *)&message->header;
    return header->job == guest->job;
}

/* QEMU closes the console just before it exits, so poll for its status. */
char *guest_describe_end(const Guest *guest)
{
    siginfo_t info = { 0 };

    if (guest->lease >= 0) {
        return lease_hear(guest->lease, 2 * QEMU_EXIT_MILLISECONDS) ?:
               g_strdup("QEMU ended");
    }
    for (int i = 0; !info.si_pid && i < QEMU_EXIT_MILLISECONDS; i++) {
        g_usleep(i ? 1000 : 0);
        waitid(P_PID, guest->pid, &info, WEXITED | WNOHANG | WNOWAIT);
    }
    return !info.si_pid || info.si_code == CLD_EXITED ? g_strdup("QEMU ended") :
           g_strdup_printf("QEMU was killed by signal %d (%s)", info.si_status,
                           g_strsignal(info.si_status));
}
