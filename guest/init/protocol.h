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
#define QUEUE_SLOTS 32
#define MESSAGE_MAX 65000

/* Guest files that belong to the runner. */
#define GUEST_PRIVATE "/.subprot"
#define GUEST_INIT GUEST_PRIVATE "/init"
#define GUEST_MODULES GUEST_PRIVATE "/modules"
#define GUEST_JOB GUEST_PRIVATE "/job"             /* messages to replay */
#define GUEST_ARGV GUEST_PRIVATE "/argv"           /* NUL-terminated strings */
#define GUEST_ENVIRON GUEST_PRIVATE "/environ"     /* likewise */
#define GUEST_GDB_DIR GUEST_PRIVATE "/gdb"
#define GUEST_BUSYBOX "/bin/busybox"
#define GUEST_SHARE_TAG "share%u"

typedef enum MessageType {
    /* To the guest.  An error is kept, and answers the next MSG_RUN. */
    MSG_SEED,           /* data: Seed */
    MSG_MOUNT,          /* arg: the share's number; data: path */
    MSG_MOUNT_RW,
    MSG_CREATE,         /* arg: st_mode of a file or directory; data: path */
    MSG_WRITE,          /* data: more of the file last created */
    MSG_RUN,            /* arg: RUN_*; data: directory, program */
    MSG_RESIZE,         /* data: struct winsize */
    MSG_KILL,

    /* Either way.  arg: Stream; data: its next bytes, or none at its end. */
    MSG_DATA,

    /* To the host */
    MSG_TAKEN,          /* arg: a Stream that is ready for its next MSG_DATA */
    MSG_STARTED,
    MSG_EXITED,         /* arg: wait status; data: Fault, if one is known */
    MSG_FAILED,         /* data: why the program did not start */
} MessageType;

typedef enum Stream {
    STREAM_STDIO,
    STREAM_STDERR,
    STREAM_GDB,
    STREAM_COUNT
} Stream;

enum {
    RUN_MERGE_OUTPUT = 1 << 0,  /* stderr is stdout, so their order is kept */
    RUN_OUTPUT_TTY = 1 << 1,    /* stdout is a raw terminal */
    RUN_INTERACTIVE = 1 << 2,   /* all three are a controlling terminal */
    RUN_PAGES_4K = 1 << 3,
    RUN_PAGES_64K = 1 << 4,
    RUN_GDB = 1 << 5,
};

typedef struct Seed {
    int64_t microseconds;       /* since the epoch */
    uint8_t entropy[32];
} Seed;

typedef struct Fault {
    uint64_t address;
    uint64_t pc;
    uint64_t offset;            /* of the pc in @file */
    char file[256];             /* a base name; empty if unknown */
} Fault;

/* A job is a series of headers, each followed by @length bytes of data. */
typedef struct MessageHeader {
    uint32_t type;
    uint32_t arg;
    uint64_t length;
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

typedef struct Channel {
    Queue to_guest;
    Queue to_host;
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
