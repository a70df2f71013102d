/*
 * Start QEMU, as the runner's child or under a keeper
 *
 * Nothing here has a name in the file system, and QEMU is killed once neither
 * the runner nor a keeper is left.  So there is nothing to clean up.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "internal.h"

/* The other ends of the guest's descriptors */
enum {
    BELL, CHANNEL, CONSOLE, MONITOR, KERNEL_GDB, LIFELINE, LEASE, THEIRS
};

static G_GNUC_NORETURN void become_qemu(char **argv, const int *theirs)
{
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(theirs[CONSOLE], STDOUT_FILENO);
    dup2(theirs[CONSOLE], STDERR_FILENO);
    for (int i = 0; i < LEASE; i++) {
        fcntl(theirs[i], F_SETFD, 0);
    }
    execv(argv[0], argv);
    perror(argv[0]);
    _exit(EXIT_OURS);
}

static bool start_child(Guest *guest, char **argv, const int *theirs)
{
    pid_t runner = getpid();

    guest->pid = fork();
    if (guest->pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (getppid() != runner) {
            _exit(EXIT_OURS);
        }
        setsid();
        become_qemu(argv, theirs);
    }
    return guest->pid > 0;
}

/* Have Linux kill this process when the pipe gets a byte, or has no writer. */
static void depend_on(int lifeline)
{
    if (fcntl(lifeline, F_SETOWN, getpid()) ||
        fcntl(lifeline, F_SETSIG, SIGKILL) ||
        fcntl(lifeline, F_SETFL, O_ASYNC)) {
        _exit(EXIT_OURS);
    }
}

/*
 * Start QEMU as a child, and become its keeper.  Both leave behind the
 * runner's session, directory and descriptors.  If the keeper cannot be
 * executed, QEMU serves just this runner.
 */
static G_GNUC_NORETURN void become_keeper(const char *self, const char *spare,
                                          const char *description, char **argv,
                                          const int *theirs)
{
    int null = open("/dev/null", O_RDWR);
    char number[16];
    sigset_t none;
    pid_t qemu;

    setsid();
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (chdir("/") || close_range(3, ~0U, CLOSE_RANGE_CLOEXEC)) {
        _exit(EXIT_OURS);
    }
    qemu = fork();
    if (qemu == 0) {
        depend_on(theirs[LIFELINE]);
        become_qemu(argv, theirs);
    }
    dup2(theirs[LEASE], STDIN_FILENO);
    dup2(null, STDOUT_FILENO);
    dup2(null, STDERR_FILENO);
    if (qemu > 0) {
        snprintf(number, sizeof(number), "%d", qemu);
        execl(self, self, KEEPER_FLAG, spare, number, description, NULL);
    }
    _exit(EXIT_OURS);
}

/* Fork twice, so that the runner need not wait for the keeper's end. */
static bool start_keeper(Guest *guest, const char *spare, char **argv,
                         int *theirs)
{
    const Machine *machine = guest->machine;
    g_autofree char *self = own_program();
    g_autofree char *description = g_strdup_printf(
        "--kernel %s --cpu %s --smp %d --memory %jdM%s%s%s",
        machine->kernel.vmlinux, machine->cpu, machine->smp,
        (intmax_t)machine->memory_mib, machine->audit ? " --audit" : "",
        machine->exact_slb ? " --exact-slb" : "",
        machine->is_stock ? " --stock" : "");
    int lifeline[2], lease[2];
    pid_t pid;

    if (pipe2(lifeline, O_CLOEXEC | O_NONBLOCK)) {
        return false;
    }
    theirs[LIFELINE] = lifeline[0];
    guest->lifeline = lifeline[1];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, lease)) {
        return false;
    }
    theirs[LEASE] = lease[0];
    guest->lease = lease[1];

    pid = fork();
    if (pid == 0) {
        if (fork() == 0) {
            become_keeper(self, spare, description, argv, theirs);
        }
        _exit(EXIT_SUCCESS);
    }
    if (pid > 0) {
        waitpid(pid, NULL, 0);
        lease_send(guest->lease, guest);
    }
    return pid > 0;
}

static void add_connections(GPtrArray *command, const int *theirs)
{
    command_add(command, "-chardev", "socket,id=bell,fd=%d", theirs[BELL]);
    command_add(command, "-chardev", "socket,id=channel,fd=%d",
                theirs[CHANNEL]);
    command_add(command, "-chardev", "socket,id=qmp,fd=%d", theirs[MONITOR]);
    command_add(command, "-serial", "stdio");
    command_add(command, "-serial", "chardev:bell");
    command_add(command, "-mon", "qmp,mode=control");
    command_add(command, "-device",
                "ivshmem-doorbell,chardev=channel,master=on,ioeventfd=off");
}

/*
 * Say what an ivshmem server would; see docs/specs/ivshmem-spec.rst in QEMU.
 * QEMU reads up to the memory before it starts, so the peers come first.
 */
static bool describe_channel(const Guest *guest, int socket)
{
    enum { PROTOCOL = 0, GUESTS_ID = 0, MEMORY = -1 };
    const struct {
        int64_t number;
        int fd;
    } messages[] = {
        { PROTOCOL, -1 }, { GUESTS_ID, -1 },
        { FILES_PEER, guest->files_bell }, { MEMORY, guest->memory },
    };
    bool ok = true;

    for (size_t i = 0; ok && i < G_N_ELEMENTS(messages); i++) {
        for (int lane = 0; ok && messages[i].number == MEMORY &&
                           guest->lane_bells && lane < MAX_LANES; lane++) {
            int64_t peer = LANE_PEER(lane);

            ok = guest->lane_bells[lane] >= 0 &&
                 socket_send(socket, &peer, sizeof(peer),
                             &guest->lane_bells[lane], 1);
        }
        ok = ok && socket_send(socket, &messages[i].number, sizeof(int64_t),
                               &messages[i].fd, messages[i].fd >= 0);
    }
    return ok;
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

/* @theirs gets QEMU's ends of the sockets. */
static bool open_descriptors(Guest *guest, GBytes *archive, int *theirs,
                             GError **error)
{
    AUTO_CLOSE int channel = -1;
    int *ours[] = {
        [BELL] = &guest->bell, [CHANNEL] = &channel,
        [CONSOLE] = &guest->console, [MONITOR] = &guest->monitor,
    };
    int pair[2], lanes = guest->machine->has_lanes ? MAX_LANES : 0;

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
                    anonymous_file(NULL, LANE_OFFSET(lanes), error);
    if (guest->memory < 0) {
        return false;
    }
    guest->lane_bells = g_new(int, lanes);
    for (int i = 0; i < lanes; i++) {
        guest->lane_bells[i] = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    }
    guest->files_bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return (guest->files_bell >= 0 && describe_channel(guest, channel)) ||
           fail(error, "cannot make a doorbell: %s", g_strerror(errno));
}

static bool start_qemu(Guest *guest, const char *spare, int *theirs,
                       GError **error)
{
    const Machine *machine = guest->machine;
    g_autofree char *initrd = descriptor_path(guest->initramfs);
    g_autofree char *audit = descriptor_path(guest->audit);
    g_autoptr(GPtrArray) command = command_machine(
        machine, guest->link.view, guest->initramfs >= 0 ? initrd : NULL,
        machine->audit ? audit : NULL);

    add_connections(command, theirs);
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
    return ((spare ?
             start_keeper(guest, spare, (char **)command->pdata, theirs) :
             start_child(guest, (char **)command->pdata, theirs)) &&
            guest_serve(guest)) ||
           fail(error, "cannot start QEMU: %s", g_strerror(errno));
}

Guest *guest_launch(const Machine *machine, View *view, GBytes *archive,
                    const char *spare, GError **error)
{
    int theirs[THEIRS] = { [0 ... THEIRS - 1] = -1 };
    Guest *guest = guest_new(machine, view);
    bool ok = open_descriptors(guest, archive, theirs, error) &&
              start_qemu(guest, spare, theirs, error);

    for (int i = 0; i < THEIRS; i++) {
        close(theirs[i]);
    }
    if (!ok) {
        guest_stop(guest);
        return NULL;
    }
    return guest;
}
