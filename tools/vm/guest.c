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

#include "run.h"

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
static int add_kernel_gdb(GPtrArray *command, const Kernel *kernel)
{
    int port = options.kernel_gdb_port;
    int fd = listen_locally(&port, "--kernel-gdb-port");
    g_autofree char *vmlinux = g_shell_quote(kernel->vmlinux);

    command_add(command, "-chardev",
                "socket,id=gdb,fd=%d,server=on,wait=off,nodelay=on", fd);
    command_add(command, "-gdb", "chardev:gdb");
    g_ptr_array_add(command, g_strdup("-S"));
    note("waiting for: gdb-multiarch %s -ex \"target remote localhost:%d\"",
         vmlinux, port);
    return fd;
}

gint64 guest_deadline(double seconds)
{
    return deadline_in(options.kernel_gdb_port >= 0 ? 0 : seconds);
}

/* Without @archive, QEMU waits for a snapshot. */
static Guest *launch(const Config *config, View *view, GBytes *archive)
{
    int initramfs = !archive ? -1 :
                    anonymous_file(g_bytes_get_data(archive, NULL),
                                   g_bytes_get_size(archive));
    Guest *guest = g_new0(Guest, 1);
    g_autofree char *initrd = descriptor_path(initramfs), *audit = NULL;
    g_autoptr(GPtrArray) command = NULL;
    int ours[SOCKETS], theirs[SOCKETS], pair[2];
    pid_t runner = getpid();

    for (int i = 0; i < KERNEL_GDB; i++) {
        if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair)) {
            fatal("cannot make a socket: %s", g_strerror(errno));
        }
        ours[i] = pair[0];
        theirs[i] = pair[1];
    }
    *guest = (Guest) {
        .bell = ours[BELL], .files_bell = ours[FILES_BELL],
        .console = ours[CONSOLE], .monitor = ours[MONITOR],
        .link = { guest_send, guest, view },
        .audit = anonymous_file(NULL, 0),
        .memory = anonymous_file(NULL, CHANNEL_SIZE),
        .initramfs = initramfs,
        .log = g_string_new(NULL),
        .discarded = g_ptr_array_new_with_free_func(g_free),
        .deadline = guest_deadline(BOOT_SECONDS),
    };
    guest->channel = mmap(NULL, CHANNEL_SIZE, PROT_READ | PROT_WRITE,
                          MAP_SHARED, guest->memory, 0);

    audit = options.audit ? descriptor_path(guest->audit) : NULL;
    command = command_machine(config, view, archive ? initrd : NULL, audit);
    add_connections(command, theirs, guest->memory);
    theirs[KERNEL_GDB] = options.kernel_gdb_port < 0 ? -1 :
                         add_kernel_gdb(command, &config->kernel);
    if (options.verbose) {
        g_autofree char *text = command_text(command);

        note("%s", text);
    }
    g_ptr_array_add(command, NULL);

    guest->pid = guest->channel == MAP_FAILED ? -1 : fork();
    if (guest->pid < 0) {
        fatal("cannot start QEMU: %s", g_strerror(errno));
    }
    if (guest->pid == 0) {
        become_qemu((char **)command->pdata, theirs, runner);
    }
    for (int i = 0; i < SOCKETS; i++) {
        close(theirs[i]);
    }
    guest->server = server_start(
        &(ServerConfig) { view->shares, options.user.uid, options.user.gid,
                          options.memory_mib << 20 },
        guest->channel, guest->files_bell);
    return guest;
}

/* Leave its view. */
static void stop(Guest *guest)
{
    const int fds[] = { guest->bell, guest->files_bell, guest->console,
                        guest->monitor, guest->audit, guest->memory,
                        guest->initramfs };

    kill(guest->pid, SIGKILL);
    server_free(guest->server);
    waitpid(guest->pid, NULL, 0);
    for (size_t i = 0; i < G_N_ELEMENTS(fds); i++) {
        close(fds[i]);
    }
    munmap(guest->channel, CHANNEL_SIZE);
    g_string_free(guest->log, true);
    g_ptr_array_unref(guest->discarded);
    g_free(guest);
}

void guest_free(Guest *guest)
{
    g_autoptr(View) view = guest->link.view;

    stop(guest);
}

/* The machine's own warnings are for the user, like the program's. */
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
    if (options.verbose) {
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

static bool is_lost(const Guest *guest)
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
        fatal("cannot give the guest a path of %zu bytes: %s", length,
              g_strerror(ENAMETOOLONG));
    }
    guest->deadline = guest_deadline(BOOT_SECONDS);
    while (!(message = queue_vacancy(queue))) {
        if (is_lost(guest)) {
            return false;
        }
        guest_wait(guest, guest->deadline, NULL, 0);
    }
    message->header = (MessageHeader) { type, arg, length };
    memcpy(message->data, data ?: "", length);
    queue_add(queue);
    guest_ring(guest);
    return true;
}

/* Its end of the console closes a moment before its status can be had. */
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

static bool wait_for_boot(Guest *guest)
{
    while (!is_lost(guest)) {
        if (guest_wait(guest, guest->deadline, NULL, 0)) {
            return true;
        }
    }
    return false;
}

static Guest *boot(const Config *config, View *view)
{
    g_autofree char *snapshot = snapshot_path(config, view);
    g_autoptr(GBytes) archive = NULL;
    Guest *guest;

    if (snapshot && snapshot_is_usable(snapshot)) {
        guest = launch(config, view, NULL);
        if (snapshot_load(guest, snapshot)) {
            return guest;
        }
        unlink(snapshot);
        stop(guest);
    }
    archive = initramfs_build(config, view, NULL);
    guest = launch(config, view, archive);
    if (wait_for_boot(guest) && snapshot) {
        snapshot_save(guest, snapshot);
    }
    return guest;
}

/* Such a guest gets copies, and 9p devices for what the user has shared. */
static Guest *do_without_fuse(const Config *config, Guest *guest)
{
    View *view = view_new(&config->kernel, false);

    if (view->shares->len) {
        guest_free(guest);
        return boot(config, view);
    }
    view_free(guest->link.view);
    guest->link.view = view;
    return guest;
}

Guest *guest_start(const Config *config, GError **error)
{
    g_autoptr(Guest) guest = NULL;

    config_basics(config);
    guest = boot(config, view_new(&config->kernel, true));
    if (!is_lost(guest) && !guest->channel->has_fuse) {
        if (options.root) {
            fail(error, "a root needs CONFIG_FUSE_FS, which %s has neither "
                 "built in nor as a module", config->kernel.vmlinux);
            return NULL;
        }
        guest = do_without_fuse(config, guest);
    }
    if (is_lost(guest) || !job_send_setup(config, &guest->link)) {
        g_autofree char *words = guest_last_words(guest);

        fail(error, "cannot boot %s: %s", config->kernel.vmlinux, words);
        return NULL;
    }
    return g_steal_pointer(&guest);
}
