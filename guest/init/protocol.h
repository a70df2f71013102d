/*
 * What subprot-run and the guest's init say to each other
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PROTOCOL_H
#define SUBPROT_PROTOCOL_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * The two sides share the memory of an ivshmem device, which holds a queue of
 * messages for each direction.  Any byte on the second virtual terminal, the
 * bell, means "look at the queues".  This needs no driver that a pseries
 * kernel can be built without.
 *
 * init rings first, when it has booted.  The runner takes its snapshot then.
 *
 * Such a pair of queues is a lane, and carries one job at a time.  A guest that
 * runs several at once has more lanes, after the Channel.  For each of those in
 * use, init forks an agent, which serves it as init serves the first.
 */
#if __BYTE_ORDER != __LITTLE_ENDIAN
#error "messages are laid out for a little-endian host"
#endif

#define CHANNEL_SIZE (4 << 20)
#define LANE_SIZE (2 << 20)
#define MAX_LANES 126
#define LANE_OFFSET(number) (CHANNEL_SIZE + (number) * LANE_SIZE)
#define QUEUE_SLOTS 16
#define MESSAGE_MAX 65000

/* Guest files that belong to the runner. */
#define GUEST_PRIVATE "/.subprot"
#define GUEST_INIT GUEST_PRIVATE "/init"
#define GUEST_MODULES GUEST_PRIVATE "/modules"
#define GUEST_JOB GUEST_PRIVATE "/job"             /* --dry-run's messages */
#define GUEST_TOOLS GUEST_PRIVATE "/tools"         /* gdbserver and strace */
#define GDBSERVER_WATCH "gdbserver-watch"          /* in GUEST_TOOLS */
#define GUEST_BUSYBOX GUEST_PRIVATE "/busybox"
#define GUEST_APPLETS GUEST_PRIVATE "/bin"         /* links to busybox */
/* The mount of Debian's shells, C library, time zones and terminfo */
#define GUEST_BASICS GUEST_PRIVATE "/basics"
#define GUEST_RESOLVER "/etc/resolv.conf"          /* MSG_NETWORK makes it */
#define GUEST_LOCALES "/usr/lib/locale"
#define GUEST_SHARE_TAG "share%u"
#define MAX_EXPLICIT_SHARES 16                     /* each may be a 9p device */

/* A job's files, in the working directory of init or of the lane's agent */
#define GUEST_COMMAND "command"         /* directory, path, argv */
#define GUEST_ENVIRON "environ"         /* NUL-terminated strings */
#define GUEST_STACKS "stacks"           /* of StackRecord */
#define GUEST_CALLS "calls"             /* of CallRecord */
#define GUEST_CALL_STACK "call-%u"      /* of StackRecord */

/*
 * Writes in these directories are discarded even with -w.  The first match
 * counts, so a directory must come before its parent.
 */
#define GUEST_SCRATCH \
    "/tmp", "/var/tmp", "/var/cache", "/run", "/dev/shm", "/dev", GUEST_PRIVATE

/* In the answer to MSG_STATE, each string about a mount begins with this. */
#define MOUNT_FACT "changed the mount at "

/* How long other processes may go on after the program has ended */
#define LINGER_SECONDS 2

typedef enum MessageType {
    /* To the guest.  An error is deferred, and fails the next MSG_RUN. */
    MSG_SEED,           /* data: Seed */
    MSG_DISK,           /* make it the root.  arg: true for our own system */
    MSG_SHARE,          /* arg: the share's number | MOUNT_*; data: path */
    MSG_LINK,           /* data: path, target.  Never replaces a file. */
    MSG_NETWORK,
    MSG_USER,           /* arg: true if the root has real owners; data: User */
    MSG_CREATE,         /* arg: st_mode of a file or directory; data: File */
    MSG_WRITE,          /* data: more of the file last created */
    MSG_RUN,            /* arg: RUN_*; data: Run */
    MSG_RESIZE,         /* data: struct winsize */
    MSG_SIGNAL,         /* arg: a signal for the program's process group */
    MSG_SIGNAL_ALONE,   /* arg: a signal for the program's own process */
    MSG_TERMINATE,      /* send SIGTERM to every process of the guest */
    MSG_KILL,           /* arg: KILL_* */
    MSG_CLOSE,          /* arg: a Stream whose reader has gone */
    MSG_NOTHING,        /* that init takes it shows that the kernel runs */
    MSG_RELAY,          /* after Exit.has_writers: send the further output */

    /* Questions, between jobs.  init sends any MSG_PARTs, then MSG_ANSWERED. */
    MSG_FETCH,          /* arg: FETCH_*; data: a path */
    MSG_LIST,           /* data: a path.  Answer: its tree, as ListedFiles */
    MSG_STATE,          /* arg: true for settings too; see state.c */
    MSG_CHECK,          /* Answer: the deferred error, if there is one */
    MSG_SHUT_DOWN,      /* kill all processes, and write everything back */

    /* Either way.  arg: Stream; data: its next bytes, or none at its end. */
    MSG_DATA,

    /* To the host */
    MSG_TAKEN,          /* arg: a Stream that is ready for its next MSG_DATA */
    MSG_STARTED,        /* arg: the kernel's taint */
    MSG_TERMINAL,       /* arg: TERMINAL_*, as the program has set them */
    MSG_LOG,            /* data: a line of the kernel's, a warning or worse */
    MSG_LINGERING,      /* the program has ended, but other processes remain */
    MSG_EXITED,         /* arg: wait status; data: Exit */
    MSG_FAILED,         /* data: why the program did not start */
    MSG_PART,           /* data: more of an answer */
    MSG_ANSWERED,       /* arg: 0, or the errno that left it incomplete */
} MessageType;

typedef enum Stream {
    STREAM_STDIO,
    STREAM_STDERR,
    STREAM_GDB,
    STREAM_TERMINAL,
    STREAM_CORE,
    STREAM_COUNT
} Stream;

enum {
    RUN_STDIN_TTY = 1 << 0,     /* shifted left by the descriptor's number */
    RUN_STDOUT_TTY = 1 << 1,
    RUN_STDERR_TTY = 1 << 2,
    RUN_ANY_TTY = RUN_STDIN_TTY | RUN_STDOUT_TTY | RUN_STDERR_TTY,
    RUN_OWN_TERMINAL = 1 << 3,  /* the guest's terminal handles all keys */
    RUN_MERGE_OUTPUT = 1 << 4,  /* stderr is stdout, so their order is kept */
    RUN_PAGES_4K = 1 << 5,
    RUN_PAGES_64K = 1 << 6,
    RUN_ANY_PAGES = RUN_PAGES_4K | RUN_PAGES_64K,
    RUN_GDB = 1 << 7,
    RUN_CORE = 1 << 8,
    RUN_TRACE = 1 << 9,
    /* The program gets the same pid on any kernel. */
    RUN_FIXED_PIDS = 1 << 10,
    RUN_KEEPS_WRITES = 1 << 11, /* -w: writes outside shares are kept too */
    RUN_STRACE = 1 << 12,
    /* The runner stands in for the program on the host; see MSG_RELAY. */
    RUN_TRANSPARENT = 1 << 13,
    RUN_TRACE_RESULTS = 1 << 14,    /* see tracer_start() */
};

/* RUN_IGNORING(n): the program starts with signal n, up to 15, ignored. */
#define RUN_IGNORING(number) (1u << (16 + (number)))

enum {
    MOUNT_NUMBER = (1 << 28) - 1,
    MOUNT_READ_ONLY = 1 << 28,
    MOUNT_WRITE_THROUGH = 1 << 29,
    MOUNT_9P = 1 << 30,
};

enum {
    FETCH_BYTES,                /* of a regular file */
    FETCH_TARGET,               /* of a symbolic link */
};

enum {
    KILL_SAVE_STACKS = 1 << 0,  /* first write GUEST_STACKS */
    /* Send the program SIGABRT, and kill nothing else. */
    KILL_DUMP_CORE = 1 << 1,
};

/*
 * The host's terminal does the line editing, echoing and signal keys, in the
 * modes that the program has chosen.  Most programs change no mode, and the
 * host's terminal is then left alone.
 */
enum {
    TERMINAL_LINES = 1 << 0,    /* ICANON */
    TERMINAL_ECHO = 1 << 1,
    TERMINAL_SIGNALS = 1 << 2,  /* ISIG */
    TERMINAL_RETURN = 1 << 3,   /* ICRNL */
    TERMINAL_FLOW = 1 << 4,     /* IXON */
    TERMINAL_NEWLINE = 1 << 5,  /* OPOST and ONLCR */
    TERMINAL_USUAL = (1 << 6) - 1,
    TERMINAL_GUEST = 0,         /* the host's terminal is raw */
};

typedef struct Seed {
    uint8_t entropy[32];
} Seed;

/*
 * If one of the runner's standard descriptors can only fail, init makes the
 * program's fail in the same way.
 */
typedef enum StdioFault {
    STDIO_WORKS,
    STDIO_BAD,                  /* closed, or open in the other direction */
    STDIO_DIRECTORY,
    STDIO_BROKEN_PIPE,
} StdioFault;

typedef struct Run {
    uint32_t umask;
    uint32_t faults[3];         /* StdioFault, by descriptor */
    uint64_t stack_limit;       /* RLIMIT_STACK; 0 leaves the kernel's */
} Run;

typedef struct User {
    uint32_t uid, gid;
    char name[64];
    char home[256];
} User;

/* A file to create in the guest, with the mtime of the host's original */
typedef struct File {
    int64_t seconds, nanoseconds;
    char path[];
} File;

/* @path_size bytes follow: the path, and a NUL. */
typedef struct ListedFile {
    uint32_t mode, path_size;
    int64_t size, seconds, nanoseconds;
    uint64_t inode;
    /* A digest of its bytes, or of a link's target */
    uint64_t contents;
    uint64_t attributes;        /* a digest of its extended attributes */
} ListedFile;

typedef struct Fault {
    uint64_t address;
    uint64_t pc;
    uint64_t offset;            /* of the pc in @file */
    char file[256];             /* a base name; empty if unknown */
} Fault;

typedef struct Exit {
    uint32_t taint;
    uint32_t dumped_signal;     /* of the crash in GUEST_STACKS, or 0 */
    uint32_t has_fault;
    Fault fault;
    int32_t flush_error;        /* the errno if a share may lack some writes */
    uint32_t input_read;        /* bytes, since STREAM_STDIO's last MSG_TAKEN */

    /* An agent leaves the job's other processes running; init kills them. */
    uint32_t has_writers;       /* some of them can still print */
    char others[128];           /* their names, if they have lingered */
} Exit;

/* What the host needs to unwind stacks.  @length bytes follow each record. */
typedef struct StackRecord {
    enum {
        STACK_PROCESS,          /* value: pid; then the text of its maps */
        STACK_THREAD,           /* value: tid; then a StackThread */
        STACK_MEMORY,           /* value: address; then the bytes */

        /* For the last thread; see hw/walk/walk.h */
        STACK_CALLERS,          /* then Go's return addresses */
        STACK_SCRIPT,           /* then Python's ScriptFrames */
    } type;
    uint32_t length;
    uint64_t value;
} StackRecord;

typedef struct StackThread {
    uint64_t gpr[32], pc, link;
    char name[16];
} StackThread;

/* For --compare: the first system call with this @error at this @place */
typedef struct CallRecord {
    uint64_t place;             /* a hash of the call's number and backtrace */
    uint64_t args[6];
    uint64_t result;
    uint32_t has_result;        /* one that is worth comparing */
    int32_t error;              /* 0 for success */
    /* The number in its GUEST_CALL_STACK's name; 0 if no stack was saved */
    uint32_t stack;
    char name[32];
    char program[16];
} CallRecord;

/* GUEST_JOB holds MessageHeaders, each followed by its data, padded to this. */
#define JOB_ALIGNMENT 8

/*
 * The runner numbers a lane's jobs from 1; messages before the first have 0.
 * Init's messages carry the number of the last one that it has received.  While
 * a job runs, a message with another number is ignored by the runner, and is
 * fatal to init.
 */
typedef struct MessageHeader {
    uint32_t type;
    uint32_t job;
    uint32_t arg;
    uint32_t length;
} MessageHeader;

typedef struct Message {
    MessageHeader header;
    char data[MESSAGE_MAX];
} Message;

/* One side adds and the other removes, so no lock is needed. */
typedef struct Queue {
    uint32_t added;
    uint32_t removed;
    Message slots[QUEUE_SLOTS];
} Queue;

typedef struct Lane {
    Queue to_guest;
    Queue to_host;
} Lane;

/*
 * To wake an agent, the host sets @is_rung and Channel.has_rung_lanes, and
 * rings the bell.  An agent rings the ivshmem peer LANE_PEER().
 */
typedef struct LaneState {
    enum {
        LANE_FREE,
        LANE_WANTED,            /* set by the host */
        LANE_SERVED,
        LANE_DONE,              /* the agent has ended */
    } stage;
    uint32_t is_rung;

    /*
     * The runner has gone.  The agent kills a job that has not ended, discards
     * all output, and exits once it has no processes left.
     */
    uint32_t is_abandoned;
} LaneState;

#define LANE_PEER(number) (FILES_PEER + 1 + (number))

/*
 * init passes the kernel's FUSE requests to the runner, one at a time, and
 * rings the ivshmem device's doorbell, which takes no system call.  It then
 * polls for the answer, which comes far sooner than an interrupt could.
 */
#define FILES_PEER 1
#define FILES_TRANSFER_MAX (512 << 10)

typedef struct Mailbox {
    uint32_t is_asking;         /* set by the guest, and cleared by the host */
    uint32_t has_waiters;       /* a lock request waits; init must poll */

    /*
     * The server cannot see stores to a mapping until they are written back.
     * If they could change the answer to a request, it sets @needs_flush in
     * place of a reply.  The guest writes them back, and asks again with
     * @is_flushed.
     */
    uint32_t needs_flush, is_flushed;
    uint64_t length;
    char data[FILES_TRANSFER_MAX + 4096];   /* a request, then any replies */
} Mailbox;

/*
 * There are two FUSE mounts.  The second has the shares whose writes reach the
 * host, and takes its file locks on the host.  The first has all other shares.
 */
enum { FILES_PRIVATE, FILES_WRITE_THROUGH, FILES_MOUNTS };

/* The guest gets the time from the file server, which answers promptly. */
typedef struct Clock {
    uint32_t is_asking;
    int64_t microseconds;       /* since the epoch */
} Clock;

/*
 * The paths that the job has changed in directories that a MSG_LIST has
 * covered: as many as fit, each with a NUL.  The runner empties this before
 * each job, and reads it if the guest crashes.
 */
typedef struct Journal {
    char paths[64 << 10];
} Journal;

typedef struct Channel {
    uint32_t has_fuse, has_4k_pages, has_radix, has_rung_lanes;
    LaneState lanes[MAX_LANES];
    Clock clock;
    Journal journal;
    Lane lane;
    Mailbox files[FILES_MOUNTS];
} Channel;

_Static_assert(sizeof(Channel) <= CHANNEL_SIZE, "the channel must fit");
_Static_assert(sizeof(Lane) <= LANE_SIZE, "a lane must fit");

/* The slot to fill before queue_add(), or NULL if the queue is full. */
static inline Message *queue_vacancy(Queue *q)
{
    uint32_t removed = __atomic_load_n(&q->removed, __ATOMIC_ACQUIRE);

    return q->added - removed < QUEUE_SLOTS ?
           &q->slots[q->added % QUEUE_SLOTS] : NULL;
}

static inline void queue_add(Queue *q)
{
    __atomic_store_n(&q->added, q->added + 1, __ATOMIC_RELEASE);
}

/* The oldest message, valid until queue_remove(), or NULL if there is none. */
static inline const Message *queue_oldest(Queue *q)
{
    uint32_t added = __atomic_load_n(&q->added, __ATOMIC_ACQUIRE);

    return added != q->removed ? &q->slots[q->removed % QUEUE_SLOTS] : NULL;
}

static inline void queue_remove(Queue *q)
{
    __atomic_store_n(&q->removed, q->removed + 1, __ATOMIC_RELEASE);
}

#endif
