/*
 * Start a guest, and exchange messages with its init
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_VM_H
#define SUBPROT_VM_H

#include "plan/plan.h"

/* A TCP port of the host's loopback address that leads into the guest */
typedef struct Forward {
    int host, guest;
} Forward;

#define DEFAULT_BOOT_SECONDS 180
#define MAX_TRANSCRIPT (64 << 20)

/* What a command wants to know of the kernels of all its guests */
typedef struct KernelWatch {
    OutputFile *console;    /* or NULL */
    bool has_failed;        /* one has crashed, or hangs */
} KernelWatch;

/*
 * What QEMU is started with.  A field that changes the booted guest must be in
 * snapshot_path()'s key.
 */
typedef struct Machine {
    Kernel kernel;
    const char *cpu;
    int smp;
    int64_t memory_mib;
    char *append;
    GPtrArray *qemu_flags;
    int kernel_gdb_port;    /* -1 for none */
    gboolean network, exact_slb, audit, verbose, no_snapshot, no_cache;
    gboolean is_stock;      /* the machine answers no call */
    bool is_radix;          /* pseries with the radix MMU, in its place */
    double boot_seconds;    /* 0 for no limit */
    KernelWatch *watch;     /* or NULL */
    GString *transcript;    /* if set, KUnit runs, and this gets the console */
    gboolean is_standalone; /* for --dry-run: it will run without the runner */
    GArray *forwards;       /* of Forward */
    char *disk;             /* a named guest's file, or NULL */
    bool has_lanes;         /* for a daemon, which runs several jobs at once */
    bool needs_busybox;

    /* From machine_find_files() */
    char *qemu, *init;
    const char *basics;     /* the path of the Basics, or NULL */
} Machine;

static inline bool machine_has_network(const Machine *machine)
{
    return machine->network || (machine->forwards && machine->forwards->len);
}

/* Whether someone reads all of the console, from the boot on */
static inline bool machine_shows_console(const Machine *machine)
{
    return machine->verbose || machine->transcript ||
           (machine->watch && machine->watch->console);
}

/* One run of one program */
typedef struct Job {
    Bundle *bundle;
    const char *directory, *program;
    char **command, **environment;
    mode_t umask;
    uint64_t stack_limit;   /* as in Run */
    unsigned flags;         /* RUN_* */
    uint32_t faults[3];     /* as in Run */
    double timeout;         /* 0 for none */
    char *core;             /* the file for RUN_CORE */
    int gdb_port;           /* the port for RUN_GDB */

    GString *capture;       /* if set, the program's output goes here */
    size_t capture_limit;   /* longer output loses its middle; 0: a default */
    int input;              /* with @capture: a descriptor, or 0 for none */

    /* With @capture, and if set, this gets the standard output too. */
    void (*on_stdout)(void *opaque, const char *data, size_t length);
    void *opaque;

    /* The kind decides which statuses mean "skipped", unless they are given. */
    enum { JOB_COMMAND, JOB_TEST, JOB_KSELFTEST } kind;
    GArray *skip_statuses;  /* of int, or NULL */
    gboolean fail_on_warning;
} Job;

/* copy.c and job.c */

/*
 * Where messages go: to a guest, or into an initramfs.  A function that sends
 * returns false at its first failure.  If the failure is the runner's own, and
 * not a guest that has ended, it also sets @error.
 */
typedef struct Link {
    bool (*send)(void *opaque, MessageType type, uint32_t arg, const void *data,
                 size_t length);
    void *opaque;
    View *view;
    GError *error;
} Link;

/* Copy the files that the guest cannot see, and has no copy of yet. */
bool bundle_send(const Bundle *bundle, Link *link);

/* Start the program, once its bundle has been sent. */
bool job_send(const Job *job, Link *link);

/* initramfs.c */

/*
 * Find QEMU, init and the Basics.  Call it before initramfs_build() and
 * command_machine().
 */
bool machine_find_files(Machine *machine, Root *root, GError **error);

/* Given a @job, the initramfs runs that job by itself, with no runner. */
GBytes *initramfs_build(const Machine *machine, View *view, const Job *job,
                        GError **error);

/* command.c */

/*
 * QEMU's command line, without the connections to the runner or a final NULL.
 * Without @initrd the machine boots nothing, and waits for a snapshot.
 */
GPtrArray *command_machine(const Machine *machine, const View *view,
                           const char *initrd, const char *audit_path);
void command_add(GPtrArray *command, const char *flag, const char *format, ...)
    G_GNUC_PRINTF(3, 4);
char *command_text(const GPtrArray *command);

/* guest.c, boot.c and last-words.c */

/* The user sees the console's lines that have this. */
#define GUEST_WARNING "warning: subprot: "

typedef struct Guest {
    const Machine *machine;
    const Root *root;
    GPid pid;               /* of QEMU, if that is a child of this process */
    int bell, files_bell, console, monitor, audit, memory, initramfs;

    /* If QEMU has a keeper; see lease.c */
    int lifeline, lease;
    bool may_go_back;

    /* A daemon's guest has MAX_LANES of these; see lane.c. */
    int *lane_bells;

    /* For a daemon's client, which has no @server and no @monitor */
    LaneState *lane_state;
    int lane_bell, daemon;

    Channel *channel;
    Lane *lane;
    Link link;
    uint32_t job;           /* the number of its current or last job */
    Server *server;
    GString *log;           /* the end of the console and of QEMU's messages */
    GString *warnings;      /* if set, it gets what would go to stderr */
    char *disk_error;       /* why QEMU has paused the guest, or NULL */
    bool ended;
    gint64 deadline;        /* for guest_send() */
    double monitor_seconds; /* for an answer to a command */
    size_t audit_read;      /* how much of @audit has been read */
    GPtrArray *discarded;   /* copied files whose changes will not be kept */
    bool has_rung;          /* ever; init first does so when it has booted */
    bool has_booted, has_run, has_greeted_monitor;
} Guest;

/*
 * @machine and @root must outlive the guest.  The error is RUN_ERROR_NO_BOOT if
 * QEMU was started, but gave no usable guest.
 */
Guest *guest_start(Machine *machine, Root *root, GError **error);
void guest_free(Guest *guest);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Guest, guest_free)

/* A deadline for the guest; none if a kernel debugger may have stopped it */
gint64 guest_deadline(const Guest *guest, double seconds);

/*
 * Wait for the bell, the guest's end, the deadline, or one of @extra.  Returns
 * whether the bell rang.
 */
bool guest_wait(Guest *guest, gint64 deadline, GPollFD *extra, int count);
void guest_ring(Guest *guest);
bool guest_send(void *guest, MessageType type, uint32_t arg, const void *data,
                size_t length);

/*
 * Copy @message's header to @header, since the guest could change the original
 * at any time.  Returns whether the message belongs to the current job.
 */
bool guest_read_header(const Guest *guest, const Message *message,
                       MessageHeader *header);

/* Read what the console has now. */
void guest_drain_console(Guest *guest);

/*
 * Why a guest has ended or stopped answering, with the end of its console.  For
 * a hang that includes each vCPU's backtrace, and the guest cannot go on.
 */
char *guest_last_words(Guest *guest);

/* Have init look at a further lane. */
void guest_ring_lane(Guest *guest, LaneState *state);

/* Set the guest's clock, and give it fresh randomness. */
bool job_send_seed(Link *link);

/* lane.c: a daemon's guest, as one of its clients has it */

/* What a client can ask, with the type of the request and of the answer */
#define DAEMON_ATTACH "attach"  /* b: wants warnings; (uaay): lane, settings */
#define DAEMON_SHARE "share"    /* SHARES_TYPE; au: their numbers, or none */
#define DAEMON_SETTLE "settle"  /* (); (a(uuiay)aay): Losses, private changes */
#define DAEMON_AUDIT "audit"    /* (): take over the audit, and reset it; () */
#define DAEMON_STOP "stop"      /* (); (), once the guest has stopped */

/* In place of an answer's verb; its value is the message, as ay. */
#define DAEMON_REFUSAL "no"

/* In a client's console, this precedes the reason for the guest's end. */
#define DAEMON_LAST_WORDS "\f"

#define SHARES_TYPE "a(ayayuuu)"

/* The shares that are not the system's, as a floating SHARES_TYPE */
GVariant *shares_pack(const GPtrArray *shares);

/* Add copies of them to the array, which must free them with share_free(). */
void shares_unpack(GVariant *packed, GPtrArray *shares);

/*
 * Send a request, and return the answer, which must have @type.  The error is
 * RUN_ERROR_NO_BOOT if the daemon has gone.
 */
GVariant *daemon_ask(int daemon, const char *verb, GVariant *value,
                     const char *type, GError **error);

/*
 * Get a lane from the daemon at the socket @daemon, which this takes over.
 * *@settings gets the strings that the daemon was given.
 */
Guest *lane_attach(const Machine *machine, const Root *root, int daemon,
                   bool wants_warnings, char ***settings, GError **error);

/* Give the lane its root's wishes, and its user. */
bool lane_set_up(Guest *guest, GError **error);

/*
 * As server_take_losses().  This also adds the changes to the lane's private
 * shares to @guest->discarded.  NULL if the daemon has gone.
 */
GPtrArray *lane_take_losses(Guest *guest);

/* Have the machine forget what the audit has reported. */
bool guest_reset_audit(Guest *guest, GError **error);

/* retrieve.c: questions to a guest in which no program is running */

/*
 * Ask init a question, and put its answer in the empty @answer.  Returns 0 or
 * -errno: -EFBIG if it exceeds @limit bytes, -EHOSTDOWN if none comes.
 */
int guest_ask(Guest *guest, MessageType type, uint32_t arg, const char *path,
              GString *answer, size_t limit);

/* The second half of that, for a question that has been sent already */
int guest_hear(Guest *guest, GString *answer, size_t limit);
int guest_fetch(Guest *guest, const char *path, GString *bytes, size_t limit);

/* Return once the guest has acted on all messages so far. */
void guest_catch_up(Guest *guest);

/*
 * The host's path of the file that is shared or was copied at the guest's
 * @path.  NULL if there is none, or if the guest has changed it in a private
 * share.
 */
char *guest_host_path(Guest *guest, const char *path);

/* spares.c and keeper.c: guests that wait for the next command */

/* Print a line for each keeper; with @stop, also end it. */
void spares_list(FILE *file, bool stop);

/* The runner is a keeper if its first argument is this. */
#define KEEPER_FLAG "--keep-spare"

/* Keep the guest that is lent out on standard input, until it is not needed. */
void keeper_run(const char *name, pid_t qemu, const char *description);

/* monitor.c */

/* Run a QMP command.  With @until, also wait for that migration status. */
bool monitor_execute(Guest *guest, const char *command, const char *arguments,
                     const char *until);

/* Read the event that waits; it may set @guest->disk_error. */
void monitor_read_event(Guest *guest);

#endif
