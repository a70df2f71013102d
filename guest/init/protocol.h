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
 * init rings first, when it has booted.  That is when snapshots are taken.
 */
#if __BYTE_ORDER != __LITTLE_ENDIAN
#error "messages are laid out for a little-endian host"
#endif

#define CHANNEL_SIZE (4 << 20)
#define QUEUE_SLOTS 16
#define MESSAGE_MAX 65000

/* Guest files that belong to the runner. */
#define GUEST_PRIVATE "/.subprot"
#define GUEST_INIT GUEST_PRIVATE "/init"
#define GUEST_MODULES GUEST_PRIVATE "/modules"
#define GUEST_JOB GUEST_PRIVATE "/job"             /* messages to replay */
#define GUEST_COMMAND GUEST_PRIVATE "/command"     /* directory, path, argv */
#define GUEST_ENVIRON GUEST_PRIVATE "/environ"     /* NUL-terminated strings */
#define GUEST_STACKS GUEST_PRIVATE "/stacks"       /* of StackRecord */
#define GUEST_CALLS GUEST_PRIVATE "/calls"         /* of CallRecord */
#define GUEST_CALL_STACK GUEST_PRIVATE "/call-%u"  /* of StackRecord */
#define GUEST_GDB_DIR GUEST_PRIVATE "/gdb"
#define GUEST_BUSYBOX GUEST_PRIVATE "/busybox"
#define GUEST_APPLETS GUEST_PRIVATE "/bin"         /* links to busybox */
#define GUEST_BASICS GUEST_PRIVATE "/basics"       /* time zones and so on */
#define GUEST_RESOLVER "/etc/resolv.conf"          /* after MSG_NETWORK */
#define GUEST_SHARE_TAG "share%u"
#define MAX_EXPLICIT_SHARES 16                     /* each may be a 9p device */

/* Writes here are discarded even with -w.  Children come before parents. */
#define GUEST_SCRATCH \
    "/tmp", "/var/tmp", "/var/cache", "/run", "/dev/shm", "/dev", GUEST_PRIVATE

/* How the answer to MSG_STATE names a mount */
#define MOUNT_FACT "changed the mount at "

/* How long other processes may go on after the program has ended */
#define LINGER_SECONDS 2

typedef enum MessageType {
    /* To the guest.  An error is deferred, and fails the next MSG_RUN. */
    MSG_SEED,           /* data: Seed */
    MSG_SHARE,          /* arg: its number and MOUNT_*; data: path */
    MSG_LINK,           /* data: path, target.  A file that is there stays. */
    MSG_NETWORK,
    MSG_USER,           /* data: User */
    MSG_CREATE,         /* arg: st_mode of a file or directory; data: File */
    MSG_WRITE,          /* data: more of the file last created */
    MSG_RUN,            /* arg: RUN_*; data: Run */
    MSG_RESIZE,         /* data: struct winsize */
    MSG_SIGNAL,         /* arg: a signal for the program's process group */
    MSG_KILL,           /* arg: KILL_* */
    MSG_CLOSE,          /* arg: a Stream whose reader has gone */

    /* Questions, between runs.  Any MSG_PARTs and a MSG_ANSWERED follow. */
    MSG_FETCH,          /* arg: FETCH_*; data: a path */
    MSG_LIST,           /* data: a path.  A ListedFile for all that is there. */
    MSG_STATE,          /* arg: true for settings too; see state.c */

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
    RUN_OWN_TERMINAL = 1 << 3,  /* begin with TERMINAL_GUEST */
    RUN_MERGE_OUTPUT = 1 << 4,  /* stderr is stdout, so their order is kept */
    RUN_PAGES_4K = 1 << 5,
    RUN_PAGES_64K = 1 << 6,
    RUN_GDB = 1 << 7,
    RUN_CORE = 1 << 8,
    RUN_TRACE = 1 << 9,
    RUN_FIXED_PIDS = 1 << 10,   /* the same on any kernel */
    RUN_KEEPS_WRITES = 1 << 11, /* even to files that are in no share */
};

/* RUN_IGNORING(n): the program starts with signal n, up to 15, ignored. */
#define RUN_IGNORING(number) (1u << (16 + (number)))

enum {
    MOUNT_NUMBER = 0xffff,
    MOUNT_READ_ONLY = 1 << 16,
    MOUNT_WRITE_THROUGH = 1 << 17,
    MOUNT_9P = 1 << 18,
};

enum {
    FETCH_BYTES,                /* of a regular file */
    FETCH_TARGET,               /* of a symbolic link */
};

enum {
    KILL_SAVE_STACKS = 1 << 0,  /* first write GUEST_STACKS */
    KILL_DUMP_CORE = 1 << 1,    /* only abort the program */
};

/*
 * The host's terminal does the line editing, echoing and signal keys, in the
 * modes that the program has chosen.  Most programs choose none, and it stays
 * as it is.
 */
enum {
    TERMINAL_LINES = 1 << 0,    /* ICANON */
    TERMINAL_ECHO = 1 << 1,
    TERMINAL_SIGNALS = 1 << 2,  /* ISIG */
    TERMINAL_RETURN = 1 << 3,   /* ICRNL */
    TERMINAL_FLOW = 1 << 4,     /* IXON */
    TERMINAL_NEWLINE = 1 << 5,  /* OPOST and ONLCR */
    TERMINAL_USUAL = (1 << 6) - 1,
    TERMINAL_GUEST = 0,         /* raw, or the guest's terminal does it all */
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
} Run;

typedef struct User {
    uint32_t uid, gid;
    char name[64];
    char home[256];
} User;

/* A copy gets the modification time of its original. */
typedef struct File {
    int64_t seconds, nanoseconds;
    char path[];
} File;

/* @path_size bytes follow: the path, and a NUL. */
typedef struct ListedFile {
    uint32_t mode, path_size;
    int64_t size, seconds, nanoseconds;
    uint64_t inode;
    uint64_t contents;          /* a digest of its bytes, or a link's target */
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
    char killed[128];           /* names of the processes left running */
} Exit;

/* What the host needs to unwind stacks.  @length bytes follow each record. */
typedef struct StackRecord {
    enum {
        STACK_PROCESS,          /* value: pid; then the text of its maps */
        STACK_THREAD,           /* value: tid; then a StackThread */
        STACK_MEMORY,           /* value: address; then the bytes */
    } type;
    uint32_t length;
    uint64_t value;
} StackRecord;

typedef struct StackThread {
    uint64_t gpr[32], pc, link;
    char name[16];
} StackThread;

/* The first system call that had this result at this place in the code */
typedef struct CallRecord {
    uint64_t place;             /* a hash of the call's number and backtrace */
    uint64_t args[6];
    int32_t error;              /* 0 for success */
    uint32_t stack;             /* for GUEST_CALL_STACK; 0 if it has none */
    char name[32];
    char program[16];
} CallRecord;

/* GUEST_JOB is a series of headers, each with @length bytes and padding. */
#define JOB_ALIGNMENT 8

/*
 * The runner numbers a guest's jobs from 1; messages before the first have 0.
 * Init repeats the number of the last message that it has received.  While a
 * job runs, a message with another number is ignored by the runner, and is
 * fatal to init, which can run only one job at a time.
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

/*
 * init passes the kernel's FUSE requests to the runner, one at a time, and
 * rings on the third virtual terminal.  It then polls for the answer, which
 * comes far sooner than an interrupt could.
 */
#define FILES_TRANSFER_MAX (512 << 10)

typedef struct Mailbox {
    uint32_t is_asking;         /* set by the guest, and cleared by the host */
    uint32_t has_waiters;       /* locks are blocked: poll the server */

    /*
     * The server cannot see stores to a mapping until they are written back.
     * If they bear on a request, it sets @needs_flush in place of a reply.  The
     * guest writes them back, and asks again with @is_flushed.
     */
    uint32_t needs_flush, is_flushed;
    uint64_t length;
    char data[FILES_TRANSFER_MAX + 4096];   /* a request, then any replies */
} Mailbox;

/* There are two FUSE mounts, because only the second takes the host's locks. */
enum { FILES_PRIVATE, FILES_WRITE_THROUGH, FILES_MOUNTS };

/* The guest gets the time from the file server, which answers promptly. */
typedef struct Clock {
    uint32_t is_asking;
    int64_t microseconds;       /* since the epoch */
} Clock;

/*
 * The paths that have changed in the directories of the last MSG_LISTs, each
 * with a NUL.  The runner can still read them after the guest has crashed.
 */
typedef struct Journal {
    char paths[64 << 10];
} Journal;

typedef struct Channel {
    uint32_t has_fuse, has_4k_pages;
    Clock clock;
    Journal journal;
    Queue to_guest;
    Queue to_host;
    Mailbox files[FILES_MOUNTS];
} Channel;

_Static_assert(sizeof(Channel) <= CHANNEL_SIZE, "the channel must fit");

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
