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

#include "protocol.h"

#define EXIT_TIMEOUT 124
#define EXIT_OURS 125
#define EXIT_SIGNAL_BASE 128

#define NO_DEADLINE G_MAXINT64

/* util.c */

void note(const char *format, ...) G_GNUC_PRINTF(1, 2);
void fatal(const char *format, ...) G_GNUC_PRINTF(1, 2) G_GNUC_NORETURN;

/* Set @error, and return false. */
bool fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* On the monotonic clock; NO_DEADLINE for 0 seconds */
gint64 deadline_in(double seconds);

/* For poll(): 0 once it has passed, and -1 for NO_DEADLINE */
int milliseconds_until(gint64 deadline);

/* A file that has no name, and the path by which a child can open it */
int anonymous_file(const void *data, size_t length);
char *descriptor_path(int fd);

/* Whether the absolute @path is @directory or lies below it */
bool path_is_within(const char *path, const char *directory);

/* Open an output file before the work starts, so that a bad name costs none. */
FILE *open_output(const char *path);
void close_output(FILE *file, const char *path);

/* options.c */

typedef struct Share {
    char *path;
    bool writable;
} Share;

typedef struct Options {
    char **kernels, **cpus;     /* at least one of each */
    int smp;
    char *memory, *append, *sysroot;
    GPtrArray *qemu_flags;
    GArray *shares;             /* of Share, parents first */
    char **environment;
    unsigned page_flag;         /* RUN_PAGES_*, or 0 */
    double timeout;
    int gdb_port;               /* -1 for none */
    gboolean shell, verbose, dry_run, no_snapshot;

    gboolean audit;
    char *audit_json;
    int audit_status;

    char **suites;
    char *tap, *junit;
    unsigned shard, shards;

    char **command;
} Options;

extern Options options;

void options_parse(int argc, char **argv);

/* paths.c */

/* One of our own files, from the build tree or from where it is installed */
char *own_file(const char *name);

/* Run debian-fetch.  NULL if it fails; it has said why. */
char *fetch(const char *first, ...) G_GNUC_NULL_TERMINATED;

/* The vmlinux for a --kernel argument, checked */
char *find_kernel(const char *name);

/* A directory in our cache, or NULL if it cannot be made */
char *cache_directory(const char *name);

/* Remove all but the most recently used files of such a directory. */
void cache_prune(const char *directory);

/* binary.c */

typedef struct Binary {
    const char *foreign;    /* its architecture, if that is not ppc64le */
    bool is_kernel, is_library, is_loadable;
    char *interpreter;
    char *search_path;      /* DT_RUNPATH or DT_RPATH */
    GPtrArray *needed;
    GPtrArray *mentioned;   /* names of libraries, as dlopen would take them */
} Binary;

/* NULL if the file cannot be read, or is not ELF. */
Binary *binary_read(const char *path);
void binary_free(Binary *elf);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Binary, binary_free)

/* bundle.c and libraries.c: the files that a guest is to have */

typedef struct BundleItem {
    char *guest_path, *host_path;
    unsigned mode;
} BundleItem;

typedef struct Bundle {
    GPtrArray *items;       /* directories before what is in them */
    GHashTable *by_path;
    size_t sent;
    bool needs_busybox;
} Bundle;

Bundle *bundle_new(void);
void bundle_free(Bundle *bundle);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Bundle, bundle_free)

void bundle_add_directory(Bundle *bundle, const char *path);

/* False if it is there already, or the guest has its own view of that path. */
bool bundle_add_file(Bundle *bundle, const char *guest_path,
                     const char *host_path);

/* A directory with all in it.  False, and only itself, if that is too much. */
bool bundle_add_tree(Bundle *bundle, const char *path);

/* The program, its libraries and the files that its arguments name */
bool bundle_add_command(Bundle *bundle, const char *directory, char **command,
                        char **program, GError **error);

/* The interpreter that a script's first line names, or NULL */
char *script_interpreter(const char *path);

/* The host's copy of a guest file */
const char *bundle_host_path(const Bundle *bundle, const char *guest_path);

/* What the ELF file at @path needs in order to load */
bool bundle_add_libraries(Bundle *bundle, const char *path, GError **error);
void bundle_add_gdbserver(Bundle *bundle);

/* job.c: the messages that start a program */

typedef bool Sender(void *opaque, MessageType type, uint32_t arg,
                    const void *data, size_t length);

typedef struct Job {
    Bundle *bundle;
    const char *directory, *program;
    char **command;
    unsigned flags;         /* RUN_* */
} Job;

/* False as soon as @send is. */
bool job_send_setup(Sender *send, void *opaque);
bool job_send(const Job *job, Sender *send, void *opaque);

/* initramfs.c and command.c */

typedef struct Config {
    const char *kernel, *cpu;
    bool needs_busybox;
} Config;

/* With a @job, one that runs it with no runner. */
GBytes *initramfs_build(const Config *config, const Job *job);

/*
 * The part of the command that makes the machine; it ends in no NULL.  Without
 * @initrd the machine boots nothing, and waits for a snapshot.
 */
GPtrArray *command_machine(const Config *config, const char *initrd,
                           const char *audit_path);
void command_add(GPtrArray *command, const char *flag, const char *format, ...)
    G_GNUC_PRINTF(3, 4);
char *command_text(const GPtrArray *command);

/* guest.c */

typedef struct Guest {
    GPid pid;
    int bell, console, monitor, audit, memory, initramfs;
    Channel *channel;
    GString *log;           /* the end of the console and of QEMU's messages */
    bool ended;
    gint64 deadline;        /* for guest_send() */
    size_t audit_read;
} Guest;

Guest *guest_start(const Config *config, GError **error);
void guest_free(Guest *guest);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Guest, guest_free)

/*
 * Wait for the bell, the guest's end, the deadline, or one of @extra.  Returns
 * whether the bell rang.
 */
bool guest_wait(Guest *guest, gint64 deadline, GPollFD *extra, int count);
void guest_ring(Guest *guest);
Sender guest_send;

/* Why a guest has ended or stopped answering, in the kernel's own words */
char *guest_last_words(Guest *guest);

/* snapshot.c */

/* Where the snapshot of this guest belongs; NULL if it is to have none. */
char *snapshot_path(const Config *config, GBytes *initramfs);
void snapshot_save(Guest *guest, const char *path);

/* Load it into a QEMU that was started with "-incoming defer", and run it. */
bool snapshot_load(Guest *guest, const char *path);

/* session.c */

typedef struct Outcome {
    enum { EXITED, SIGNALLED, TIMED_OUT, NOT_STARTED, CRASHED } kind;
    int number;             /* the status, or the signal */
    char *message;          /* NULL if it just exited */
} Outcome;

/* Run a job.  With @capture, it has no input and its output goes there. */
Outcome session_run(Guest *guest, const Job *job, GString *capture);

/* The RUN_* flags that suit the runner's own descriptors */
unsigned session_stdio_flags(void);

/* audit.c */

void audit_begin(void);

/* Report the guest's new findings, to @capture or stderr; return how many. */
unsigned audit_collect(Guest *guest, const Bundle *bundle, GString *capture);
void audit_end(void);

/* suite-list.c, suite.c and results.c */

typedef struct Test {
    char *name, *directory;
    char **command;
    char *tree;             /* what to copy for it besides, or NULL */
} Test;

GPtrArray *suite_list(void);
int suite_run(void);

typedef struct Result {
    enum { PASSED, SKIPPED, FAILED, BROKEN, VERDICTS } verdict;
    const char *name, *group;
    char *message;
    GString *output;
    double seconds;
} Result;

void results_tap_plan(FILE *file, size_t count);
void results_tap(FILE *file, size_t number, const Result *result, bool grouped);
void results_junit(FILE *file, const Result *results, size_t count);

/* Any bytes, to a NUL if @length is -1, as one line or lines of plain UTF-8 */
char *printable(const char *bytes, gssize length, bool keep_lines);

#endif
