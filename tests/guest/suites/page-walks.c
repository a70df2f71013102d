/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * 4K mode: calls that reach memory through the kernel's page tables, each on
 * every kind of subpage.  A 4K kernel is the oracle.
 */
#include "files-4k.h"

#include <linux/futex.h>
#include <linux/mempolicy.h>
#include <sys/uio.h>

#define NR_FUTEX_WAKE 454

/* What can be done with a subpage */
enum {
    MAPPED = 1,
    READ = 2,
    WRITE = 4,
    KEY = 8,        /* it can be a shared futex */
    PEEK = 16,      /* a debugger can read it */
    POKE = 32,
    READ_ONLY_FILE = MAPPED | READ | KEY | PEEK,
    ALL = READ_ONLY_FILE | WRITE | POKE,
};

#define UNMAP (-1)
#define ANONYMOUS (-1)

/* The second subpage of a page; the first is readable and writable. */
static const struct Kind {
    const char *name;
    int flags, file_pages;
    bool misfits;
    int prot, allows;
} kinds[] = {
    { "plain", MAP_PRIVATE_ANON, ANONYMOUS, false, PROT_RW, ALL },
    { "hole", MAP_PRIVATE_ANON, ANONYMOUS, false, UNMAP, 0 },
    { "closed", MAP_PRIVATE_ANON, ANONYMOUS, false, 0, MAPPED | PEEK | POKE },
    { "constant", MAP_PRIVATE_ANON, ANONYMOUS, false, PROT_READ,
      MAPPED | READ | PEEK | POKE },
    { "private file", MAP_PRIVATE, 16, false, PROT_READ,
      READ_ONLY_FILE | POKE },
    { "shared file", MAP_SHARED, 16, false, PROT_READ, READ_ONLY_FILE },
    { "past a private end", MAP_PRIVATE, 1, false, PROT_RW, MAPPED },
    { "past a shared end", MAP_SHARED, 1, false, PROT_RW, MAPPED },
    { "private alias", MAP_PRIVATE, 16, true, PROT_RW, ALL },
    { "shared alias", MAP_SHARED, 16, true, PROT_RW, ALL },
    { "read-only alias", MAP_SHARED, 16, true, PROT_READ, READ_ONLY_FILE },
    { "closed alias", MAP_SHARED, 16, true, 0, MAPPED | PEEK },
    { "alias past an end", MAP_SHARED, 3, true, PROT_RW, MAPPED },
};

static char buffer[K] __attribute__((aligned(K)));

static char *make(const struct Kind *kind)
{
    int fd = kind->file_pages < 0 ? -1 : numbered_file(kind->file_pages);

    CHECK_OK(munmap(FIXED, PAGE));
    if (kind->misfits) {
        misfit(fd, kind->flags);
    } else {
        CHECK_OK(map_fixed(FIXED, PAGE, kind->flags, fd, 0));
    }
    CHECK_OK(kind->prot == UNMAP ? munmap(FIXED + K, K) :
                                   mprotect(FIXED + K, K, kind->prot));
    return FIXED + K;
}

/* @call is to fail with @error on just the kinds that lack @needed. */
#define ON_EVERY_KIND(call, needed, error) \
    for (const struct Kind *k = kinds; k < kinds + ARRAY_SIZE(kinds); k++) { \
        char *p = make(k); \
        struct iovec vector __attribute__((unused)) = { p, K }; \
        \
        check_equal(__FILE__, __LINE__, k->name, errno_of(call), \
                    k->allows & (needed) ? 0 : (error)); \
    }

static void shared_futexes(void)
{
    static uint32_t other;

    ON_EVERY_KIND(syscall(SYS_futex, p, FUTEX_WAKE, 1), KEY, EFAULT);
    ON_EVERY_KIND(syscall(SYS_futex, &other, FUTEX_REQUEUE, 1, 1, p), KEY,
                  EFAULT);
    ON_EVERY_KIND(syscall(SYS_futex, p, FUTEX_WAIT, -1, NULL) &&
                  errno != EAGAIN ? -1 : 0, KEY, EFAULT);
    ON_EVERY_KIND(syscall(SYS_futex, p + 1, FUTEX_WAKE, 1), 0, EINVAL);

    /* Linux has futex_wake since 6.7. */
    if (!kernel_is_before("6.7")) {
        CHECK_OK(syscall(NR_FUTEX_WAKE, &other, ~0u, 1, FUTEX_32));
        ON_EVERY_KIND(syscall(NR_FUTEX_WAKE, p, ~0u, 1, FUTEX_32), KEY, EFAULT);
    }
}

static void own_process(void)
{
    struct iovec local = { buffer, K };
    int fd = open("/proc/self/mem", O_RDWR);

    ON_EVERY_KIND(process_vm_readv(getpid(), &local, 1, &vector, 1, 0), READ,
                  EFAULT);
    ON_EVERY_KIND(process_vm_writev(getpid(), &local, 1, &vector, 1, 0), WRITE,
                  EFAULT);
    ON_EVERY_KIND(pread(fd, buffer, K, (uintptr_t)p), PEEK, EIO);
    ON_EVERY_KIND(pwrite(fd, buffer, K, (uintptr_t)p), POKE, EIO);
    CHECK_ERRNO(pwritev(fd, (struct iovec[]) { { "x", 1 }, { buffer, -1 } }, 2,
                        (uintptr_t)memset(buffer, 0, K)), EINVAL);
    CHECK_EQ(*buffer, 0);
}

static void pinned_transfers(void)
{
    int disk = open("/dev/vda", O_RDWR | O_DIRECT), ends[2];

    ON_EVERY_KIND(pread(disk, p, K, 0), WRITE, EFAULT);
    ON_EVERY_KIND(pwrite(disk, p, K, 0), READ, EFAULT);
    ON_EVERY_KIND(preadv(disk, &vector, 1, 0), WRITE, EFAULT);
    CHECK_OK(pipe(ends));
    ON_EVERY_KIND(vmsplice(ends[1], &vector, 1, 0), READ, EFAULT);
}

static void a_transfer_stops_at_the_files_end(void)
{
    const size_t length = 7 * PAGE;
    struct iovec local = { map_at(0, length), length };
    int fd = open("/proc/self/mem", O_RDONLY);

    for (size_t size = K; size < length; size += 11 * K) {
        char *p = map_file(new_file(size), length, MAP_SHARED);

        CHECK_EQ(process_vm_readv(getpid(), &local, 1,
                                  &(struct iovec) { p, length }, 1, 0), size);
        CHECK_EQ(pread(fd, local.iov_base, length, (uintptr_t)p), size);
    }
}

#define MANY 700

static struct iovec many[MANY];

/*
 * Map an alias, and point more iovecs at its pages than the machine handles in
 * one batch.
 */
static char *map_many(void)
{
    int fd = numbered_file(MANY);
    char *p = map_fixed(FIXED + K, MANY * K, MAP_SHARED, fd, 0);

    for (int i = 0; i < MANY; i++) {
        many[i] = (struct iovec) { p + (MANY - 1 - i) * K, K };
    }
    return p;
}

static void many_vectors_to_a_disk(void)
{
    int disk = open("/dev/vda", O_RDWR | O_DIRECT);
    char *p = map_many();

    CHECK_OK(lseek(disk, K, SEEK_SET));
    CHECK_EQ(writev(disk, many, MANY), MANY * K);
    CHECK_EQ(pread(disk, buffer, K, MANY * K), K);
    expect_filled(buffer, K, 1);
    memset(p, 0, MANY * K);
    CHECK_EQ(preadv(disk, many, MANY, K), MANY * K);
    for (int i = 0; i < MANY; i++) {
        expect_filled(p + i * K, K, i + 1);
    }
}

static void *read_many_vectors(void *unused)
{
    char *copy = map_at(0, MANY * K);
    struct iovec local[] = {
        { copy, 5 }, { NULL, 0 }, { copy + 5, MANY * K - 5 }
    };

    CHECK_EQ(process_vm_readv(gettid(), local, 3, many, MANY, 0), MANY * K);
    for (int i = 0; i < MANY; i++) {
        expect_filled(copy + i * K, K, MANY - i);
    }
    return NULL;
}

static void many_vectors_of_a_thread(void)
{
    map_many();
    join_thread(start_thread(read_many_vectors, NULL));
}

static void a_pipe_keeps_its_bytes(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE) + K;
    int ends[2];

    CHECK_OK(pipe(ends));
    for (int replaces = 0; replaces < 2; replaces++) {
        memset(p - K, 9, PAGE);
        CHECK_EQ(vmsplice(ends[1], &(struct iovec) { p, K }, 1, 0), K);
        CHECK_OK(replaces ? (long)map_fixed(p, K, MAP_PRIVATE_ANON, -1, 0) :
                            madvise(p, K, MADV_DONTNEED));
        CHECK(p[-1] == 9 && p[0] == 0 && p[K] == 9);
        CHECK_EQ(read(ends[0], buffer, K), K);
        expect_filled(buffer, K, 9);
    }
}

static volatile bool stops;

static void *discard_again_and_again(void *p)
{
    while (!stops) {
        *(volatile char *)p = 1;
        CHECK_OK(madvise(p, K, MADV_DONTNEED));
        usleep(100);
    }
    return NULL;
}

/*
 * A direct read must keep its 64K page while another thread discards a
 * neighbouring subpage, also after the process has used vmsplice.
 */
static void transfers_outlast_their_neighbours(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE);
    int disk = open("/dev/vda", O_RDWR | O_DIRECT), ends[2];
    pthread_t neighbour;

    CHECK_EQ(pwrite(disk, memset(buffer, 9, K), K, 0), K);
    CHECK_OK(pipe(ends));
    neighbour = start_thread(discard_again_and_again, p + 5 * K);
    for (int i = 0; i < 2000; i++) {
        if (i == 1000) {
            CHECK_EQ(vmsplice(ends[1], &(struct iovec) { buffer, 1 }, 1, 0), 1);
        }
        CHECK_EQ(pread(disk, memset(p, 0, K), K, 0), K);
        expect_filled(p, K, 9);
    }
    stops = true;
    join_thread(neighbour);
}

static void plain_vectors_make_one_packet(void)
{
    int ends[2];

    map_many();
    for (int i = 0; i < MANY; i++) {
        many[i] = (struct iovec) { buffer + i, 1 };
    }
    CHECK_OK(pipe2(ends, O_DIRECT));
    CHECK_EQ(writev(ends[1], many, MANY), MANY);
    CHECK_EQ(read(ends[0], buffer, K), MANY);
}

static void poked_bytes_move_and_go(void)
{
    char *p = mmap(NULL, 2 * K, PROT_NONE, MAP_PRIVATE_ANON, -1, 0);

    CHECK_EQ(pwrite(open("/proc/self/mem", O_RDWR), "xy", 2,
                    (uintptr_t)p + K - 1), 2);
    CHECK_OK(madvise(p, K, MADV_DONTNEED));
    p = mremap(p, 2 * K, 2 * K, MREMAP_MAYMOVE | MREMAP_FIXED, FIXED + K);
    CHECK_OK(mprotect(p, 2 * K, PROT_READ));
    CHECK(p[K - 1] == 0 && p[K] == 'y');
}

static void numa_queries(void)
{
    int answer;

    ON_EVERY_KIND(syscall(SYS_get_mempolicy, &answer, NULL, 0, p, MPOL_F_ADDR),
                  MAPPED, EFAULT);
    ON_EVERY_KIND(syscall(SYS_get_mempolicy, &answer, NULL, 0, p,
                          MPOL_F_ADDR | MPOL_F_NODE), READ, EFAULT);
}

/* The list is longer than the machine handles in one batch. */
static void pages_are_found_and_moved(void)
{
    static char *pages[1500];
    static int nodes[ARRAY_SIZE(pages)], status[ARRAY_SIZE(pages)];
    char *p = map_fixed(FIXED + K, K, MAP_SHARED, numbered_file(8), 3 * K);

    ++*p;
    for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
        pages[i] = i % 3 ? p : p + K;
    }
    for (int moves = 0; moves < 2; moves++) {
        memset(status, 1, sizeof(status));
        CHECK_EQ(syscall(SYS_move_pages, 0, ARRAY_SIZE(pages), pages,
                         moves ? nodes : NULL, status, 0), 0);
        for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
            CHECK_EQ(status[i], i % 3 ? 0 : -EFAULT);
        }
    }
}

static const TestCase cases[] = {
    CASE(shared_futexes),
    CASE(own_process),
    CASE(pinned_transfers),
    CASE(a_transfer_stops_at_the_files_end),
    CASE(many_vectors_to_a_disk),
    CASE(many_vectors_of_a_thread),
    CASE(a_pipe_keeps_its_bytes),
    CASE(transfers_outlast_their_neighbours),
    CASE(plain_vectors_make_one_packet),
    CASE(poked_bytes_move_and_go),
    CASE(numa_queries),
    CASE(pages_are_found_and_moved),
};

TEST_MAIN(cases)
