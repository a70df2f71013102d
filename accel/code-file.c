/*
 * A file of records that are found by a key, shared by all of a user's QEMUs
 *
 * The file begins with a hash table of offsets, and each record has the offset
 * of the next older one in its bucket.  Records are only ever appended, and a
 * bucket is updated after its record is whole, so there is no lock between
 * processes: a race, a crash or a full disk can only lose records.
 *
 * The file is read through a mapping, and can change or shrink at any time.  So
 * a record is copied before it is checked, and SIGBUS only empties the mapping.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include <sys/resource.h>
#include "qapi/error.h"
#include "qemu/bswap.h"
#include "qemu/iov.h"
#include "qemu/lockable.h"
#include "qemu/notify.h"
#include "code-file.h"

#define BUCKETS (1 << 19)
#define TABLE_SIZE (BUCKETS * sizeof(uint32_t))
#define ALIGNMENT 8
#define MAX_RECORD (64 * KiB)

/* A guest can put any number of records in one bucket, so look no further. */
#define MAX_VISITS 32

/* Drop records while this many bytes wait for a slow disk. */
#define MAX_PENDING (16 * MiB)

/* A file that is this large is replaced by an empty one. */
#define FULL_SIZE (CODE_FILE_LIMIT - 2 * MAX_PENDING)

/* The writer pauses after each batch, so as not to be woken for each record. */
#define BATCH_MICROSECONDS 500

#define CACHE_LINE 64
#define PREFETCHED_LINES 8

typedef struct Header {
    uint64_t key;
    uint64_t checksum;      /* of the key and the record */
    uint32_t size;          /* of the record, which follows */
    uint32_t older;         /* an offset in the file, or 0 */
} Header;

static struct {
    char *path;
    size_t limit;           /* CODE_FILE_LIMIT, or a lower RLIMIT_FSIZE */
    uint8_t *map;           /* CODE_FILE_LIMIT bytes: the file, or zeros */
    size_t size;            /* how many of those exist */
    bool is_mapped;
    struct sigaction next_handler;

    QemuMutex writing;      /* the writer's, against a change of descriptors */
    int fd;
    int append_fd;          /* -1 if no more can be written */

    QemuThread writer;
    QemuMutex lock;         /* over the rest */
    QemuCond has_pending;
    GByteArray *pending;    /* Headers and records */
} file = { .fd = -1, .append_fd = -1 };

static __thread struct {
    size_t guess;           /* the offset after the last record found */
    void *record;           /* room for a copy of one; freed with the thread */
    Notifier exit;
} reader;

static uint64_t hash_word(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 32;
}

uint64_t code_file_hash(uint64_t hash, const void *data, size_t size)
{
    const uint8_t *bytes = data;
    uint64_t other = hash_word(hash, size), rest[2] = { };

    for (; size >= sizeof(rest); size -= sizeof(rest), bytes += sizeof(rest)) {
        hash = hash_word(hash, ldq_he_p(bytes));
        other = hash_word(other, ldq_he_p(bytes + sizeof(hash)));
    }
    memcpy(rest, bytes, size);
    return hash_word(hash_word(hash_word(hash, rest[0]), rest[1]), other);
}

static void *map_zeros(void)
{
    qatomic_set(&file.is_mapped, false);
    return mmap(file.map, CODE_FILE_LIMIT, PROT_READ,
                MAP_PRIVATE | MAP_ANONYMOUS | (file.map ? MAP_FIXED : 0),
                -1, 0);
}

static void handle_sigbus(int number, siginfo_t *info, void *context)
{
    if ((uintptr_t)info->si_addr - (uintptr_t)file.map >= CODE_FILE_LIMIT ||
        map_zeros() == MAP_FAILED) {
        file.next_handler.sa_sigaction(number, info, context);
    }
}

/* QEMU's threads start with SIGBUS blocked, which would make it fatal. */
static void take_sigbus(void)
{
    sigset_t only;

    sigemptyset(&only);
    sigaddset(&only, SIGBUS);
    pthread_sigmask(SIG_UNBLOCK, &only, NULL);
}

static off_t bucket_offset(uint64_t key)
{
    return key % BUCKETS * sizeof(uint32_t);
}

static uint32_t newest_in_bucket(uint64_t key)
{
    return qatomic_load_acquire((uint32_t *)(file.map + bucket_offset(key)));
}

/* Whether the file has grown as far as @end */
static bool reaches(size_t end)
{
    struct stat st;

    if (end > qatomic_read(&file.size) && !fstat(file.fd, &st)) {
        qatomic_set(&file.size, MIN(st.st_size, CODE_FILE_LIMIT));
    }
    return end <= qatomic_read(&file.size);
}

/* Visit the record at @at if it has @key.  Its header must be in the file. */
static bool try_record(size_t at, uint64_t key, CodeFileVisitor *visit,
                       void *opaque)
{
    const Header *header = (const Header *)(file.map + at);
    size_t size = qatomic_read(&header->size);
    size_t end = at + sizeof(*header) + size;

    if (header->key != key || size > MAX_RECORD || !reaches(end)) {
        return false;
    }
    memcpy(reader.record, header + 1, size);
    if (code_file_hash(key, reader.record, size) != header->checksum ||
        !visit(reader.record, opaque)) {
        return false;
    }
    reader.guess = ROUND_UP(end, ALIGNMENT);
    for (int i = 0; i < PREFETCHED_LINES; i++) {
        __builtin_prefetch(file.map + reader.guess + i * CACHE_LINE);
    }
    return true;
}

static void free_record(Notifier *notifier, void *data)
{
    g_free(reader.record);
}

bool code_file_find(uint64_t key, CodeFileVisitor *visit, void *opaque)
{
    size_t at;

    if (!reader.record) {
        reader.record = g_malloc(MAX_RECORD);
        reader.exit.notify = free_record;
        qemu_thread_atexit_add(&reader.exit);
        take_sigbus();
    }

    /* Records tend to be wanted in the order in which they were added. */
    if (reader.guess + sizeof(Header) <= qatomic_read(&file.size) &&
        try_record(reader.guess, key, visit, opaque)) {
        return true;
    }
    at = newest_in_bucket(key);
    for (int i = 0; i < MAX_VISITS && at >= TABLE_SIZE && !(at % ALIGNMENT) &&
                    reaches(at + sizeof(Header)); i++) {
        if (try_record(at, key, visit, opaque)) {
            return true;
        }
        at = ((const Header *)(file.map + at))->older;
    }
    return false;
}

static Header *next_header(Header *header)
{
    return (Header *)((char *)(header + 1) + ROUND_UP(header->size, ALIGNMENT));
}

/*
 * Returns false if no more can be written.  This does not store to a mapping,
 * so that a full disk gives an error.
 */
static bool write_batch(GByteArray *batch)
{
    Header *first = (Header *)batch->data;
    Header *end = (Header *)(batch->data + batch->len);
    off_t at = lseek(file.append_fd, 0, SEEK_END);

    for (Header *h = first; h < end; h = next_header(h)) {
        h->checksum = code_file_hash(h->key, h + 1, h->size);
        h->older = newest_in_bucket(h->key);
    }

    /* A write that was cut short may have left the end misaligned. */
    if (at < TABLE_SIZE || at + batch->len + ALIGNMENT > file.limit ||
        (at % ALIGNMENT &&
         write(file.append_fd, first, ALIGNMENT - at % ALIGNMENT) < 0) ||
        write(file.append_fd, first, batch->len) != batch->len) {
        return false;
    }
    at = lseek(file.append_fd, 0, SEEK_CUR) - batch->len;
    for (Header *h = first; h < end; h = next_header(h)) {
        uint32_t offset = at + ((char *)h - (char *)first);

        if (pwrite(file.fd, &offset, sizeof(offset),
                   bucket_offset(h->key)) < 0) {
            return false;
        }
    }
    return true;
}

static void stop_writing(void)
{
    if (file.append_fd >= 0) {
        close(qatomic_xchg(&file.append_fd, -1));
    }
}

static void *write_pending(void *opaque)
{
    GByteArray *batch = g_byte_array_new();

    take_sigbus();
    for (;;) {
        GByteArray *empty = g_byte_array_set_size(batch, 0);

        WITH_QEMU_LOCK_GUARD(&file.lock) {
            while (!file.pending->len) {
                qemu_cond_wait(&file.has_pending, &file.lock);
            }
            batch = file.pending;
            file.pending = empty;
        }
        WITH_QEMU_LOCK_GUARD(&file.writing) {
            if (file.append_fd >= 0 && !write_batch(batch)) {
                stop_writing();
            }
        }
        g_usleep(BATCH_MICROSECONDS);
    }
    return NULL;
}

void code_file_add(uint64_t key, const struct iovec *parts, int count)
{
    Header header = { .key = key, .size = iov_size(parts, count) };
    size_t padded = ROUND_UP(header.size, ALIGNMENT);
    uint8_t *place;

    QEMU_LOCK_GUARD(&file.lock);
    if (qatomic_read(&file.append_fd) < 0 || header.size > MAX_RECORD ||
        file.pending->len > MAX_PENDING) {
        return;
    }
    if (!file.pending->len) {
        qemu_cond_signal(&file.has_pending);
    }
    g_byte_array_append(file.pending, (uint8_t *)&header, sizeof(header));
    g_byte_array_set_size(file.pending, file.pending->len + padded);
    place = file.pending->data + file.pending->len - padded;
    iov_to_buf(parts, count, 0, place, header.size);
    memset(place + header.size, 0, padded - header.size);
}

static bool is_private(const struct stat *st)
{
    return (!st->st_uid || st->st_uid == geteuid()) &&
           !(st->st_mode & (S_IWGRP | S_IWOTH));
}

/* Open the file for writing, with its table allocated; or return -1. */
static int open_writable(void)
{
    struct stat st;
    int fd;

    if (file.limit < TABLE_SIZE) {
        return -1;
    }
    if (!stat(file.path, &st) && S_ISREG(st.st_mode) &&
        st.st_size > FULL_SIZE) {
        unlink(file.path);
    }
    fd = open(file.path, O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0600);
    if (fd >= 0 && (fstat(fd, &st) || (st.st_size < TABLE_SIZE &&
                                       posix_fallocate(fd, 0, TABLE_SIZE)))) {
        close(fd);
        return -1;
    }
    return fd;
}

/* Use the file that is at the path now.  After an error, none is in use. */
static bool attach(Error **errp)
{
    g_autofree char *self = NULL;
    bool is_writable;
    struct stat st;

    QEMU_LOCK_GUARD(&file.writing);
    stop_writing();
    map_zeros();
    if (file.fd >= 0) {
        close(file.fd);
    }
    file.size = 0;
    file.fd = open_writable();
    is_writable = file.fd >= 0;
    if (!is_writable) {
        file.fd = open(file.path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    }

    if (file.fd < 0 || fstat(file.fd, &st)) {
        error_setg_file_open(errp, errno, file.path);
    } else if (!S_ISREG(st.st_mode) || st.st_size < TABLE_SIZE) {
        error_setg(errp, "%s is no regular file, or has no room", file.path);
    } else if (!is_private(&st)) {
        error_setg(errp, "another user can write %s", file.path);
    } else if (mmap(file.map, CODE_FILE_LIMIT, PROT_READ,
                    MAP_SHARED | MAP_FIXED, file.fd, 0) == MAP_FAILED) {
        error_setg_errno(errp, errno, "cannot map %s", file.path);
        map_zeros();
    } else {
        self = g_strdup_printf("/proc/self/fd/%d", file.fd);
        file.append_fd = is_writable ?
                         open(self, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
        file.is_mapped = true;
    }
    return file.is_mapped;
}

void code_file_refresh(void)
{
    struct stat named, ours;

    if (!file.is_mapped || file.append_fd < 0 || stat(file.path, &named) ||
        fstat(file.fd, &ours) || named.st_dev != ours.st_dev ||
        named.st_ino != ours.st_ino || !is_private(&ours) ||
        ours.st_size < MAX(file.size, TABLE_SIZE) || ours.st_size > FULL_SIZE) {
        attach(NULL);
    }
}

bool code_file_open(const char *path, Error **errp)
{
    struct sigaction handler = { .sa_sigaction = handle_sigbus,
                                 .sa_flags = SA_SIGINFO };
    struct rlimit limit = { RLIM_INFINITY };

    file.map = map_zeros();
    if (file.map == MAP_FAILED) {
        error_setg_errno(errp, errno, "cannot map %s", path);
        return false;
    }
    getrlimit(RLIMIT_FSIZE, &limit);
    file.limit = MIN(limit.rlim_cur, CODE_FILE_LIMIT);
    file.path = g_strdup(path);
    file.pending = g_byte_array_new();
    qemu_mutex_init(&file.writing);
    qemu_mutex_init(&file.lock);
    qemu_cond_init(&file.has_pending);
    if (!attach(errp)) {
        return false;
    }
    sigaction(SIGBUS, &handler, &file.next_handler);
    qemu_thread_create(&file.writer, "code-file", write_pending, NULL,
                       QEMU_THREAD_DETACHED);
    return true;
}
