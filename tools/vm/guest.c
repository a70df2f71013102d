/*
 * One QEMU process, and the channel to the init inside it
 *
 * Nothing here has a name in the file system, and QEMU is killed when the
 * runner ends in whatever way.  So there is nothing to clean up.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "internal.h"

#define BOOT_SECONDS 180
#define QEMU_EXIT_MILLISECONDS 1000
#define LOG_SIZE (64 << 10)
#define LAST_WORDS_SIZE (6 << 10)

enum { BELL, FILES_BELL, CONSOLE, MONITOR, KERNEL_GDB, SOCKETS };

static G_GNUC_NORETURN void become_qemu(char **argv, const int *sockets,
                                        pid_t runner)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == runner) {
        setsid();
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        dup2(sockets[CONSOLE], STDOUT_FILENO);
        dup2(sockets[CONSOLE], STDERR_FILENO);
        for (int i = 0; i < SOCKETS; i++) {
            fcntl(sockets[i], F_SETFD, 0);
        }
        execv(argv[0], argv);
        perror(argv[0]);
    }
    _exit(EXIT_OURS);
}

static void add_connections(GPtrArray *command, const int *sockets, int memory)
{
    g_autofree char *path = descriptor_path(memory);

    command_add(command, "-chardev", "socket,id=bell,fd=%d", sockets[BELL]);
    command_add(command, "-chardev", "socket,id=files,fd=%d",
                sockets[FILES_BELL]);
    command_add(command, "-chardev", "socket,id=qmp,fd=%d", sockets[MONITOR]);
    command_add(command, "-serial", "stdio");
    command_add(command, "-serial", "chardev:bell");
    command_add(command, "-serial", "chardev:files");
    command_add(command, "-mon", "qmp,mode=control");
    command_add(command, "-object", "memory-backend-file,id=channel,size=%d,"
                "mem-path=%s,share=on", CHANNEL_SIZE, path);
    command_add(command, "-device", "ivshmem-plain,memdev=channel,master=on");
}

/* Return the socket on which QEMU is to listen. */
static int add_kernel_gdb(GPtrArray *command, const Machine *machine,
                          GError **error)
{
    int port = machine->kernel_gdb_port;
    int fd = listen_locally(&port, "--kernel-gdb-port", error);
    g_autofree char *vmlinux = g_shell_quote(machine->kernel.vmlinux);

    if (fd < 0) {
        return -1;
    }
    command_add(command, "-chardev",
                "socket,id=gdb,fd=%d,server=on,wait=off,nodelay=on", fd);
    command_add(command, "-gdb", "chardev:gdb");
    g_ptr_array_add(command, g_strdup("-S"));
    note("waiting for: gdb-multiarch %s -ex \"target remote localhost:%d\"",
         vmlinux, port);
    return fd;
}

gint64 guest_deadline(const Guest *guest, double seconds)
{
    return deadline_in(guest->machine->kernel_gdb_port >= 0 ? 0 : seconds);
}

/* @theirs gets QEMU's ends of the sockets. */
static bool open_descriptors(Guest *guest, GBytes *archive, int *theirs,
                             GError **error)
{
    int *ours[] = {
        [BELL] = &guest->bell, [FILES_BELL] = &guest->files_bell,
        [CONSOLE] = &guest->console, [MONITOR] = &guest->monitor,
    };
    int pair[2];

    if (archive) {
        guest->initramfs = anonymous_file(g_bytes_get_data(archive, NULL),
                                          g_bytes_get_size(archive), error);
        if (guest->initramfs < 0) {
            return false;
        }
    }
    for (size_t i = 0; i < G_N_ELEMENTS(ours); i++) {
        if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair)) {
            return fail(error, "cannot make a socket: %s", g_strerror(errno));
        }
        *ours[i] = pair[0];
        theirs[i] = pair[1];
    }
    guest->audit = anonymous_file(NULL, 0, error);
    guest->memory = guest->audit < 0 ? -1 :
                    anonymous_file(NULL, CHANNEL_SIZE, error);
    return guest->memory >= 0;
}

static bool start_qemu(Guest *guest, int *theirs, GError **error)
{
    const Machine *machine = guest->machine;
    g_autofree char *initrd = descriptor_path(guest->initramfs);
    g_autofree char *audit = descriptor_path(guest->audit);
    g_autoptr(GPtrArray) command = command_machine(
        machine, guest->link.view, guest->initramfs >= 0 ? initrd : NULL,
        machine->audit ? audit : NULL);
    pid_t runner = getpid();

    add_connections(command, theirs, guest->memory);
    if (machine->kernel_gdb_port >= 0) {
        theirs[KERNEL_GDB] = add_kernel_gdb(command, machine, error);
        if (theirs[KERNEL_GDB] < 0) {
            return false;
        }
    }
    if (machine->verbose) {
        g_autofree char *text = command_text(command);

        note("%s", text);
    }
    g_ptr_array_add(command, NULL);

    guest->channel = mmap(NULL, CHANNEL_SIZE, PROT_READ | PROT_WRITE,
                          MAP_SHARED, guest->memory, 0);
    guest->pid = guest->channel == MAP_FAILED ? -1 : fork();
    if (guest->pid == 0) {
        become_qemu((char **)command->pdata, theirs, runner);
    }
    return guest->pid > 0 ||
           fail(error, "cannot start QEMU: %s", g_strerror(errno));
}

Guest *guest_launch(const Machine *machine, View *view, GBytes *archive,
                    GError **error)
{
    int theirs[SOCKETS] = { [0 ... SOCKETS - 1] = -1 };
    const User *user = &view->root->user;
    Guest *guest = g_new(Guest, 1);
    bool ok;

    *guest = (Guest) {
        machine, view->root, .bell = -1, .files_bell = -1, .console = -1,
        .monitor = -1, .audit = -1, .memory = -1, .initramfs = -1,
        .channel = MAP_FAILED, .link = { guest_send, guest, view },
        .log = g_string_new(NULL),
        .discarded = g_ptr_array_new_with_free_func(g_free),
    };
    guest->deadline = guest_deadline(guest, BOOT_SECONDS);
    ok = open_descriptors(guest, archive, theirs, error) &&
         start_qemu(guest, theirs, error);
    for (int i = 0; i < SOCKETS; i++) {
        close(theirs[i]);
    }
    if (!ok) {
        guest_stop(guest);
        return NULL;
    }
    guest->server = server_start(
        &(ServerConfig) { view->shares, user->uid, user->gid,
                          machine->memory_mib << 20 },
        guest->channel, guest->files_bell);
    return guest;
}

void guest_stop(Guest *guest)
{
    const int fds[] = { guest->bell, guest->files_bell, guest->console,
                        guest->monitor, guest->audit, guest->memory,
                        guest->initramfs };

    if (guest->pid > 0) {
        kill(guest->pid, SIGKILL);
        server_free(guest->server);
        waitpid(guest->pid, NULL, 0);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(fds); i++) {
        close(fds[i]);
    }
    if (guest->channel != MAP_FAILED) {
        munmap(guest->channel, CHANNEL_SIZE);
    }
    g_string_free(guest->log, true);
    g_ptr_array_unref(guest->discarded);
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
        const char *warning = g_strstr_len(line, end - line,
                                           "warning: subprot: ");

        if (warning) {
            fwrite(warning, 1, end + 1 - warning, stderr);
        }
    }
}

static void read_console(Guest *guest)
{
    char text[4096];
    ssize_t length = read(guest->console, text, sizeof(text));
    size_t from = guest->log->len;

    guest->ended = length <= 0;
    for (ssize_t i = 0; i < length; i++) {
        if (text[i] && text[i] != '\r') {
            g_string_append_c(guest->log, text[i]);
        }
    }
    if (guest->machine->verbose) {
        fputs(guest->log->str + from, stderr);
    } else {
        pass_on_warnings(guest, from);
    }
    if (guest->log->len > 2 * LOG_SIZE) {
        g_string_erase(guest->log, 0, LOG_SIZE);
    }
}

bool guest_wait(Guest *guest, gint64 deadline, GPollFD *extra, int count)
{
    GPollFD fds[2 + GUEST_WAIT_MAX] = {
        { guest->bell, G_IO_IN, 0 }, { guest->console, G_IO_IN, 0 },
    };
    char rings[256];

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
    return fds[0].revents && read(guest->bell, rings, sizeof(rings)) > 0;
}

void guest_ring(Guest *guest)
{
    send(guest->bell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

bool guest_is_lost(const Guest *guest)
{
    return guest->ended || !milliseconds_until(guest->deadline);
}

bool guest_send(void *opaque, MessageType type, uint32_t arg, const void *data,
                size_t length)
{
    Guest *guest = opaque;
    Queue *queue = &guest->channel->to_guest;
    Message *message;

    if (length > MESSAGE_MAX) {
        return fail(&guest->link.error,
                    "cannot give the guest a path of %zu bytes: %s", length,
                    g_strerror(ENAMETOOLONG));
    }
    guest->deadline = guest_deadline(guest, BOOT_SECONDS);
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
static char *describe_qemus_end(const Guest *guest)
{
    siginfo_t info = { 0 };

    for (int i = 0; !info.si_pid && i < QEMU_EXIT_MILLISECONDS; i++) {
        g_usleep(i ? 1000 : 0);
        waitid(P_PID, guest->pid, &info, WEXITED | WNOHANG | WNOWAIT);
    }
    return !info.si_pid || info.si_code == CLD_EXITED ? g_strdup("QEMU ended") :
           g_strdup_printf("QEMU was killed by signal %d (%s)", info.si_status,
                           g_strsignal(info.si_status));
}

char *guest_last_words(Guest *guest)
{
    static const char *const signs[] = {
        "subprot-init:", "BUG:", "Unable to handle", "kernel BUG", "Oops",
        "sysrq:", "Kernel panic",
    };
    const char *text = g_strchomp(guest->log->str), *first = NULL;
    g_autofree char *words = NULL, *cause = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(signs); i++) {
        const char *found = strstr(text, signs[i]);

        first = found && (!first || found < first) ? found : first;
    }
    words = printable(first ?: text + MAX(strlen(text), LAST_WORDS_SIZE) -
                               LAST_WORDS_SIZE, -1, true);
    cause = first ? g_strdup("the guest kernel crashed") :
            guest->ended ? describe_qemus_end(guest) :
                           g_strdup("the guest does not answer");
    return g_strconcat(cause, *words ? ":\n" : "", words, NULL);
}
