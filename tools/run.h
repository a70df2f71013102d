/*
 * subprot-run: run a ppc64le program on a 64K-page kernel
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_RUN_H
#define SUBPROT_RUN_H

#include <glib.h>
#include <stdbool.h>
#include <stdio.h>

#include "files/server.h"
#include "report/outcome.h"
#include "protocol.h"

#define EXIT_TIMEOUT 124
#define EXIT_OURS 125
#define EXIT_SIGNAL_BASE 128

#define NO_DEADLINE G_MAXINT64
#define MAX_ERRNO 4096

/* In place of the middle of an output that is too long */
#define OUTPUT_GAP "\n[...]\n"

/* util.c */

void note(const char *format, ...) G_GNUC_PRINTF(1, 2);
void fatal(const char *format, ...) G_GNUC_PRINTF(1, 2) G_GNUC_NORETURN;

/* End with a status of the runner's own, or as --abort-on-error asks. */
void give_up(int status) G_GNUC_NORETURN;

/* Set @error, and return false. */
bool fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* On the monotonic clock; NO_DEADLINE for 0 seconds */
gint64 deadline_in(double seconds);

double seconds_since(gint64 time);

/* As timeout(1) takes it: 30, 30s, 2m */
bool parse_time(const char *text, double *seconds);

/* For poll(): 0 once it has passed, and -1 for NO_DEADLINE */
int milliseconds_until(gint64 deadline);

/* A file that has no name, and the path by which a child can open it */
int anonymous_file(const void *data, size_t length);
char *descriptor_path(int fd);

/* Whether the absolute @path is @directory or lies below it */
bool path_is_within(const char *path, const char *directory);

/* Where @path leads now, though its last component need not exist; or NULL */
char *path_place(const char *path);

/* Whether a link, which a guest can make, now leads @path away from @place */
bool path_has_moved(const char *path, const char *place);

/* The paths below @directory that match a shell's pattern, braces and all */
char **find_matches(const char *directory, const char *pattern);

/* A table that frees its keys */
GHashTable *string_set_new(void);

/* For g_ptr_array_sort() */
int compare_strings(gconstpointer a, gconstpointer b);
int compare_times(struct timespec a, struct timespec b);

/* Listen on a loopback port, which @flag names; 0 becomes a free one. */
int listen_locally(int *port, const char *flag);

/*
 * Lines without their ends or margins, however an editor has saved them.  @flag
 * is for messages.
 */
char **read_lines(const char *path, const char *flag);

/* The start of a file's first line; NULL if it is empty or unreadable. */
char *file_head(const char *path);

/* Any bytes, to a NUL if @length is -1, as one line or lines of plain UTF-8 */
char *printable(const char *bytes, gssize length, bool keep_lines);

/* output.c */

typedef struct OutputFile {
    FILE *file;
    int fd;
    int error;              /* the errno of the first write that has failed */
    char *name;
} OutputFile;

/* See to the three standard descriptors, and make stderr such a file. */
void output_begin(void);

/*
 * Open one before the work starts, so that a bad name costs none.  "-" is the
 * standard output, and NULL gives NULL.  An error is fatal, in all three.
 */
OutputFile *output_open(const char *path);
OutputFile *output_adopt(int fd, const char *name);
void output_close(OutputFile *output);

/* options.c */

typedef struct Options {
    char **kernels, **cpus;     /* at least one of each */
    int smp;
    int64_t memory_mib;
    char *append;
    GPtrArray *qemu_flags;
    unsigned page_flag;         /* RUN_PAGES_*, or 0 */
    gboolean network, verbose, dry_run, no_snapshot;

    char *sysroot, *root;
    ShareMode root_mode;
    GPtrArray *packages, *sources, *scratch;
    gboolean write_through, project;

    char *user_name;
    GPtrArray *assignments;
    gboolean clear_environment;
    double timeout;             /* negative if none was given */

    int gdb_port, kernel_gdb_port;      /* -1 for none */
    char *core;
    gboolean shell, fail_on_warning, abort_on_error, exact_slb;

    gboolean audit;
    char *audit_json, *audit_sarif, **audit_suppress;
    int audit_status;
    gboolean audit_print_suppressions, compare;

    char **suites;
    char *tap, *junit;
    unsigned shard, shards;
    GArray *skip_statuses;      /* of int; NULL if none were given */
    gboolean read_tap;

    char **command;

    /* From environment_prepare() */
    User user;
    mode_t umask;
    char **environment;
} Options;

extern Options options;

void options_parse(int argc, char **argv);

/* environment.c */

/* Settle the root, the sysroot, the user and the variables. */
void environment_prepare(void);

/* paths.c */

/* One of our own files, from the build tree or from where it is installed */
char *own_file(const char *name);
char *own_program(void);

/* For literals: (Strings) { "a", "b", NULL } */
typedef const char *Strings[];

/* Run one of our scripts for the path that it prints.  It says why it fails. */
char *run_script(const char *name, const char *const *arguments);

/*
 * A file in an entry of debian-fetch's, shipped or cached, by pattern.  NULL if
 * there is none, or if the script should check the entry first.
 */
char *debian_file(const char *entry, const char *pattern);

/* The tree with busybox, time zones and a C library; NULL if there is none. */
const char *basics_directory(bool may_download);

/* cache.c */

/* A directory in our cache, or NULL if it cannot be made */
char *cache_directory(const char *name);

/*
 * Remove the entries of such a directory, but for the most recently used, and
 * those of the last @days.
 */
void cache_prune(const char *directory, int days);

/* Whether a script's entry is as it was when cache-seal last checked it */
bool cache_is_unchanged(const char *entry);

/* kernel.c */

#define KERNEL_NAMES "6.12, 6.12-4k, 6.1 or unstable"

typedef struct Kernel {
    char *vmlinux;
    char *modules;          /* lib/modules/VERSION, or NULL */
    bool is_debians;
} Kernel;

/* For a --kernel argument, checked */
Kernel kernel_find(const char *name);
bool kernel_is_debians(const char *name);

/* plan.c: the directories that a guest should have, if its kernel can */

typedef struct Wish {
    Share share;
    char *alias;            /* another name that was used for it, or NULL */
    bool is_explicit;       /* worth a 9p device */
} Wish;

extern GPtrArray *wishes;

void plan_share(const char *path, ShareMode mode, bool is_explicit);

/* A directory of the user's project: private, or with -w written through */
void plan_directory(const char *path);
void plan_program(const char *directory, const char *path);

/* Whether the guest must have its own @path, rather than the host's */
bool is_guests_own(const char *path);
bool is_system_directory(const char *path);

/* Whether it is one of GUEST_SCRATCH itself */
bool is_scratch_directory(const char *path);

/* Whether the user wants what the guest writes at @path */
bool plan_keeps(const char *path);

/* project.c */

/* Plan the build tree around @path and its source; false if there is none. */
bool project_plan(const char *path);

/* view.c: what one guest sees of the host */

typedef struct View {
    GPtrArray *shares;      /* of Share, parents first */
    GHashTable *aliases;    /* links that lead to shares, by the guest's path */
    GHashTable *copies;     /* the host's paths, by the guest's */
    bool has_fuse;
} View;

View *view_new(const Kernel *kernel, bool has_fuse);
void view_free(View *view);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(View, view_free)

/* Where the guest ends up for @path, having followed the links that it sees */
char *view_resolve(const View *view, const char *path);

/* For a resolved path: the number of the share that it is in, or -1 */
int view_find(const View *view, const char *path);
bool view_writes_through(const View *view);

/* For a resolved path: the host's, if a share has anything there, or NULL */
char *view_host_path(const View *view, const char *path);

/* The host's path for what a chroot to @root has at @path, or NULL */
char *root_file(const char *root, const char *path);

/* binary.c */

typedef struct Binary {
    const char *foreign;    /* its architecture, if that is not ppc64le */
    bool is_kernel, is_library, is_loadable;
    const char *misfit;     /* why it cannot load on 64K pages, or NULL */
    char *interpreter;
    char *search_path;      /* DT_RUNPATH or DT_RPATH */
    GPtrArray *needed;
    GPtrArray *mentioned;   /* names of libraries, as dlopen would take them */
} Binary;

/* NULL if the file cannot be read, or is not ELF. */
Binary *binary_read(const char *path);
void binary_free(Binary *elf);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Binary, binary_free)

/* bundle.c, program.c and libraries.c: the files that a command needs */

typedef struct BundleItem {
    enum { ITEM_DIRECTORY, ITEM_FILE, ITEM_TREE, ITEM_LINK } kind;
    char *guest_path, *host_path;
    char *place;            /* of @host_path, when the item was added */
} BundleItem;

typedef struct Output {
    char *path;
    char *place;            /* likewise */
    const char *refusal;    /* why a write to it cannot be kept; or NULL */
} Output;

typedef struct Bundle {
    GPtrArray *items;
    GPtrArray *outputs;     /* of Output: what arguments name, or could */
    bool needs_busybox;
} Bundle;

Bundle *bundle_new(void);
void bundle_free(Bundle *bundle);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Bundle, bundle_free)

void bundle_add(Bundle *bundle, int kind, const char *guest_path,
                const char *host_path);

/* The program, its libraries and the files that its arguments name */
bool bundle_add_command(Bundle *bundle, const char *directory, char **command,
                        char **program, GError **error);
void bundle_add_argument(Bundle *bundle, const char *directory,
                         const char *argument);

/* The interpreter that a script's first line names, or NULL */
char *script_interpreter(const char *path);

/* What the ELF file at @path needs in order to load; add the file after it. */
bool bundle_add_libraries(Bundle *bundle, const char *path, GError **error);
void bundle_add_gdbserver(Bundle *bundle);

/* job.c and bundle.c: the messages that start a program */

/* Where they go.  Whatever sends returns false as soon as @send does. */
typedef struct Link {
    bool (*send)(void *opaque, MessageType type, uint32_t arg, const void *data,
                 size_t length);
    void *opaque;
    View *view;
} Link;

typedef struct Job {
    Bundle *bundle;
    const char *directory, *program;
    char **command;
    unsigned flags;         /* RUN_* */
    double timeout;         /* 0 for none */
    GString *capture;       /* if set, its output goes here */
    size_t capture_limit;   /* beyond which that loses its middle; or 0 */
    int input;              /* with @capture: a descriptor, or 0 for none */

    /* With @capture, and if set, this gets the standard output too. */
    void (*on_stdout)(void *opaque, const char *data, size_t length);
    void *opaque;

    /* Whose statuses mean skipped */
    enum { JOB_COMMAND, JOB_TEST, JOB_KSELFTEST } kind;
    uint32_t faults[3];     /* as in Run */
} Job;

/* With @host_path's time.  MSG_WRITEs fill a regular file. */
bool link_create_file(const Link *link, const char *path, const char *host_path,
                      unsigned mode);
bool link_send_symlink(const Link *link, const char *path, const char *target);

/* Copy what the guest cannot see, and has no copy of yet. */
bool bundle_send(const Bundle *bundle, const Link *link);

typedef struct Config {
    Kernel kernel;
    const char *cpu;
    bool needs_busybox;
} Config;

bool job_send_setup(const Config *config, const Link *link);

/* Start the program, once its bundle has been sent. */
bool job_send(const Job *job, const Link *link);

/* initramfs.c and command.c */

const char *config_basics(const Config *config);

/* The guest's name and then the host's, for each file of the initramfs */
GPtrArray *initramfs_files(const Config *config, const View *view);

/* With a @job, one that runs it with no runner. */
GBytes *initramfs_build(const Config *config, View *view, const Job *job);

/*
 * The part of the command that makes the machine; it ends in no NULL.  Without
 * @initrd the machine boots nothing, and waits for a snapshot.
 */
GPtrArray *command_machine(const Config *config, const View *view,
                           const char *initrd, const char *audit_path);
void command_add(GPtrArray *command, const char *flag, const char *format, ...)
    G_GNUC_PRINTF(3, 4);
char *command_text(const GPtrArray *command);

/* guest.c */

typedef struct Guest {
    GPid pid;
    int bell, files_bell, console, monitor, audit, memory, initramfs;
    Channel *channel;
    Link link;
    Server *server;
    GString *log;           /* the end of the console and of QEMU's messages */
    bool ended;
    gint64 deadline;        /* for guest_send() */
    size_t audit_read;
    GPtrArray *discarded;   /* paths of copies that it has changed */
    bool has_run, has_greeted_monitor;
} Guest;

#define GUEST_WAIT_MAX 8

Guest *guest_start(const Config *config, GError **error);
void guest_free(Guest *guest);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Guest, guest_free)

/* For what a guest should do promptly, unless a debugger has stopped it */
gint64 guest_deadline(double seconds);

/*
 * Wait for the bell, the guest's end, the deadline, or one of @extra.  Returns
 * whether the bell rang.
 */
bool guest_wait(Guest *guest, gint64 deadline, GPollFD *extra, int count);
void guest_ring(Guest *guest);
bool guest_send(void *guest, MessageType type, uint32_t arg, const void *data,
                size_t length);

/* Why a guest has ended or stopped answering, in the kernel's own words */
char *guest_last_words(Guest *guest);

/* retrieve.c: questions to a guest in which no program is running */

/* Append at most @limit bytes to the empty @answer; return 0 or -errno. */
int guest_ask(Guest *guest, MessageType type, uint32_t arg, const char *path,
              GString *answer, size_t limit);
int guest_fetch(Guest *guest, const char *path, GString *bytes, size_t limit);

/* Return once the guest has acted on all messages so far. */
void guest_catch_up(Guest *guest);

/* The host's file that the guest has at @path, or NULL */
char *guest_host_path(Guest *guest, const char *path);

/* monitor.c */

#define MONITOR_SECONDS 60

/* Run a command.  With @until, wait as well for migration to get that far. */
bool monitor_execute(Guest *guest, const char *command, const char *arguments,
                     const char *until);

/* snapshot.c */

/* Where the snapshot of this guest belongs; NULL if it is to have none. */
char *snapshot_path(const Config *config, const View *view);
void snapshot_save(Guest *guest, const char *path);

/* Whether it is there and whole.  A damaged one is removed, with a message. */
bool snapshot_is_usable(const char *path);

/* Load it into a QEMU that was started with "-incoming defer", and run it. */
bool snapshot_load(Guest *guest, const char *path);

/* terminal.c: the runner's own */

/* The RUN_* flags that suit the runner's descriptors */
unsigned terminal_flags(void);

/* Have it take on these TERMINAL_* modes, once the runner may. */
void terminal_set(unsigned modes);

/* Call it before each wait.  False while the runner is in the background. */
bool terminal_update(bool was_stopped);
void terminal_restore(void);

/* signals.c */

typedef struct Signal {
    int number;
    bool is_typed, was_ignored;
} Signal;

/* Have writes fail with an errno, where a signal would end the runner. */
void signals_begin(void);

/* Whether the runner was started with it ignored, if it is one that we catch */
bool signals_was_ignored(int number);

/* Return a descriptor to poll; add the RUN_IGNORING flags to @flags. */
int signals_catch(unsigned *flags);
bool signals_next(Signal *signal);
void signals_release(void);

/* End the runner as this signal would have. */
void signals_die(int number) G_GNUC_NORETURN;

/* kernel-log.c */

typedef struct KernelLog {
    GString *warnings, *out_of_memory;
    unsigned lines_left;    /* of the warning that is being logged */
    uint32_t taint;
} KernelLog;

void kernel_log_begin(KernelLog *log);
void kernel_log_add(KernelLog *log, const char *line, size_t length);

/* The warnings and the new taint, in words; NULL if there are none. */
char *kernel_log_end(KernelLog *log, uint32_t taint);

/* Say so if the kernel has warned before any program ran. */
void kernel_log_check_boot(uint32_t taint);

/* core.c */

void core_prepare(void);

/* The next bytes of a core file, or none at its end */
void core_add(const char *data, size_t length);
void core_report(const char *program, Outcome *outcome);

/* backtrace.c */

/* Append the stacks in the guest's file @path, under headings if @several. */
void backtrace_append(Guest *guest, const char *path, bool several,
                      GString *text);

/* session.c */

Outcome session_run(Guest *guest, const Job *job);

/* outcome.c */

Outcome outcome_of_status(const Job *job, int wait_status);

/* Say how a program has ended, as the guest reports it. */
void outcome_explain(Outcome *outcome, Guest *guest, const Job *job,
                     const Exit *exit, const char *out_of_memory);

/* audit/ */

void audit_begin(void);

/*
 * Tell the guest's new reports, to @capture or stderr, and add to @outcome what
 * explains or fails it.
 */
void audit_collect(Guest *guest, Outcome *outcome, GString *capture);

/* Have the guest report each place again; false if it has not answered. */
bool audit_reset(Guest *guest);
void audit_end(void);

/* compare/ */

/* Return a file with all of the standard input, for Job's "input". */
int compare_read_input(void);

/*
 * Run @job on both kernels, whichever @config names.  It passes if they agree,
 * even on a failure.  @report gets lines, each with a newline before it.
 */
Outcome compare_job(const Job *job, const Config *config, GString *report);

/* suite/ */

/* Return the exit status, and in @interruption a signal that cut it short. */
int suite_run(int *interruption);

#endif
