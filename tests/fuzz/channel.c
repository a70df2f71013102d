/*
 * A whole job with -w, against an init that says anything
 *
 * The input has two parts, the journal and the console's text.  Then each
 * message has a byte for its type, a byte for its job, four for its argument,
 * and a part.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fuzz.h"
#include "session/session.h"

static Input input;
static Channel channel;

/* The guest runs whenever the runner waits.  Its console ends the run. */
gint g_poll(GPollFD *fds, guint count, gint timeout)
{
    Message *message = queue_vacancy(&channel.lane.to_host);

    channel.lane.to_guest.removed = channel.lane.to_guest.added;
    if (!input.size) {
        fds[1].revents = G_IO_IN;
    } else if (message) {
        Input part;

        message->header = (MessageHeader) { input_byte(&input) };
        message->header.job = input_byte(&input);
        for (int shift = 0; shift < 32; shift += 8) {
            message->header.arg |= (uint32_t)input_byte(&input) << shift;
        }
        part = input_part(&input);
        memset(message->data, 0, sizeof(Exit));
        memcpy(message->data, part.data, MIN(part.size, MESSAGE_MAX));
        message->header.length = input.size ? part.size : ~0u - part.size;
        queue_add(&channel.lane.to_host);
    }
    return 0;
}

/* There is no QEMU whose end the runner could wait for. */
void g_usleep(gulong microseconds)
{
}

static int console_with(Input text)
{
    int fd = anonymous_file(text.data, text.size, NULL);

    g_assert_no_errno(lseek(fd, 0, SEEK_SET));
    return fd;
}

static void run_job(Guest *guest, const char *top)
{
    g_autofree char *named = g_strconcat(top, "/2", NULL);
    g_autofree char *core = g_strconcat(named, "/core", NULL);
    g_autoptr(GString) capture = g_string_new(NULL);
    g_autoptr(Bundle) bundle = bundle_new();
    g_auto(Outcome) outcome = { 0 };
    g_autofree char *text = NULL;
    Output output = { g_strdup("/out"), g_strdup(named) };
    char *command[] = { "/program", NULL };
    Job job = { bundle, "/", command[0], command, command, .flags = RUN_CORE,
                .core = core, .capture = capture, .capture_limit = 4096 };

    g_ptr_array_add(bundle->outputs, g_memdup2(&output, sizeof(output)));
    g_assert_true(session_run(guest, &job, &outcome, NULL));
    text = outcome_text(&outcome);
    assert_printable(text);

    /* With -w, a guest that ends may have lost writes. */
    g_assert_true(!guest->ended || verdict_is_bad(outcome.verdict));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static Root root;
    const char *top = host_tree_make();
    Machine machine = { .cpu = "power9", .memory_mib = 1,
                        .kernel_gdb_port = -1 };
    Guest guest = { &machine, &root, .channel = &channel, .bell = -1,
                    .lease = -1, .lane = &channel.lane };
    Input journal;
    int bell = eventfd(0, EFD_NONBLOCK);

    if (!root.wishes) {
        root_init(&root);
        root.sysroot = "/nowhere";
        root.write_through = true;
        plan_share(&root, "2", SHARE_WRITE_THROUGH, false);
    }
    input = (Input) { data, size };
    journal = input_part(&input);
    memset(&channel.journal, 0, sizeof(channel.journal));
    memcpy(channel.journal.paths, journal.data, journal.size);
    channel.lane.to_host.added = channel.lane.to_host.removed = 0;
    guest.console = console_with(input_part(&input));
    guest.link = (Link) { guest_send, &guest,
                          view_new(&root, &machine.kernel, true, false) };
    guest.log = g_string_new(NULL);
    guest.discarded = g_ptr_array_new_with_free_func(g_free);
    guest.server = server_start(&(ServerConfig) { guest.link.view->shares },
                                &channel, bell);
    run_job(&guest, top);

    server_free(guest.server);
    close(bell);
    close(guest.console);
    view_free(guest.link.view);
    g_string_free(guest.log, true);
    g_ptr_array_unref(guest.discarded);
    host_tree_check();
    return 0;
}
