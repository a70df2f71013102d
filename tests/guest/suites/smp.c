/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Races between vCPUs: once a call returns, nothing that it forbade happens. */
#include "subpage.h"
#include "tracking.h"

#include <sched.h>
#include <sys/sysinfo.h>

#define ROUNDS 300
#define MAX_THREADS 7

static char *page;
static atomic_bool done;
static atomic_long faults;
static int threads;

static void start_threads(void *(*body)(void *), pthread_t *ids)
{
    threads = get_nprocs() - 1;
    CHECK(threads > 0 && threads <= MAX_THREADS);
    pin_to_cpu(0);
    for (long i = 0; i < threads; i++) {
        ids[i] = start_thread(body, (void *)i + 1);
    }
}

static void stop_threads(pthread_t *ids)
{
    done = true;
    for (int i = 0; i < threads; i++) {
        join_thread(ids[i]);
    }
}

static void count_until_denied(void *counter)
{
    while (!done) {
        ++*(volatile long *)counter;
    }
}

/* Code that counts, in a loop that never leaves its page */
static void run_until_denied(void *counter)
{
    ((void (*)(void *, void *))(page + SUBPAGE))(counter, &done);
}

static void read_until_denied(void *counter)
{
    int fd = open("/dev/urandom", O_RDONLY);

    while (!done && read(fd, counter, sizeof(long)) > 0) {
        continue;
    }
    close(fd);
}

static Access *racer;

static void *race(void *cpu)
{
    pin_to_cpu((long)cpu);
    while (!done) {
        attempt(racer, (long *)page + (long)cpu * 16);
        faults++;
        sched_yield();
    }
    return NULL;
}

static long total(const volatile long *counters)
{
    long sum = 0;

    for (int i = 1; i <= threads; i++) {
        sum += counters[i * 16];
    }
    return sum;
}

static void check_race(Access *access, void (*forbid)(bool))
{
    int fd = new_file(PAGE);
    long *counters = (long *)map_file(fd, PAGE, MAP_SHARED);
    pthread_t ids[MAX_THREADS];
    static const uint32_t loop[] = {
        0xe8a30000, 0x38a50001, 0xf8a30000,     /* ++*r3 */
        0x88a40000, 0x2c050000, 0x4182ffec,     /* while (!*r4) */
        INSN_BLR,
    };

    page = map_file(fd, PAGE, MAP_SHARED);
    CHECK_OK(mprotect(page, PAGE, PROT_RWX));
    sync_code(memcpy(page + SUBPAGE, loop, sizeof(loop)));
    racer = access;
    start_threads(race, ids);
    for (int i = 0; i < ROUNDS; i++) {
        long before = total(counters), seen;

        while (total(counters) == before) {
            sched_yield();
        }
        seen = faults;
        forbid(true);
        before = total(counters);
        while (faults < seen + threads) {
            sched_yield();
        }
        CHECK_EQ(total(counters), before);
        forbid(false);
    }
    stop_threads(ids);
}

static void forbid_stores(bool on)
{
    protect(page, PAGE, FIELD(0, on ? READ_ONLY : OPEN));
}

static void forbid_fetches(bool on)
{
    protect(page, PAGE, FIELD(1, on ? NO_ACCESS : OPEN));
}

static void forbid_by_mprotect(bool on)
{
    CHECK_OK(mprotect(page, getpagesize(), on ? PROT_READ : PROT_RWX));
}

static void stores(void)
{
    check_race(count_until_denied, forbid_stores);
}

static void fetches(void)
{
    check_race(run_until_denied, forbid_fetches);
}

static void kernel_stores(void)
{
    check_race(read_until_denied, forbid_stores);
}

static void stores_against_mprotect(void)
{
    check_race(count_until_denied, forbid_by_mprotect);
}

static void *keep_neighbour(void *cpu)
{
    volatile long *mine = (long *)page + (long)cpu * 16;

    pin_to_cpu((long)cpu);
    for (long i = 0; !done; i++) {
        CHECK_EQ((*mine)++, i);
    }
    return NULL;
}

static void neighbours_never_notice(void)
{
    size_t size = getpagesize();
    pthread_t ids[MAX_THREADS];
    int fd = new_file(size);
    char *p;

    page = map_at(0, 3 * size);
    p = page + size;
    start_threads(keep_neighbour, ids);
    for (int i = 0; i < ROUNDS; i++) {
        CHECK_OK(mprotect(p, size, PROT_NONE));
        CHECK_OK(munmap(p, size));
        CHECK_OK(mmap(p, size, PROT_RWX, MAP_PRIVATE | MAP_FIXED, fd, 0));
        CHECK_OK(mmap(p, size, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
        *p = 1;
        CHECK_OK(madvise(p, size, MADV_DONTNEED));
        CHECK_EQ(*p, 0);
    }
    stop_threads(ids);
}

#define COPIED_SIZE (8 * MiB)

static void *scribble(void *cpu)
{
    int random = open("/dev/urandom", O_RDONLY);
    uint64_t state = (long)cpu;

    pin_to_cpu((long)cpu);
    while (!done) {
        uint64_t r = next_random(&state);
        char *p = page + r % (COPIED_SIZE - 8);

        if (r >> 56 == 0) {
            CHECK_OK(madvise(page + ((p - page) & -getpagesize()), 1,
                             MADV_DONTNEED));
        } else if (r >> 60 == 0) {
            CHECK_EQ(read(random, p, 8), 8);
        } else {
            memcpy(p, &r, 8);
        }
        if (r >> 62 == 1) {
            sched_yield();
        }
    }
    return NULL;
}

static int copy_written(const Watch *w, char *copy)
{
    static PageRegion regions[COPIED_SIZE / SUBPAGE];
    int count = take_written(w, regions, ARRAY_SIZE(regions));

    for (PageRegion *r = regions; r < regions + count; r++) {
        memcpy(copy + (r->start - (long)page), (char *)r->start,
               r->end - r->start);
    }
    return count;
}

static void incremental_copy(void)
{
    char *copy = map_at(0, COPIED_SIZE);
    pthread_t ids[MAX_THREADS];

    page = map_at(0, COPIED_SIZE);
    for (int round = 0; round < 10; round++) {
        Watch w = watch(page, COPIED_SIZE);

        done = false;
        start_threads(scribble, ids);
        for (int busy_scans = 0; busy_scans < 15;) {
            busy_scans += copy_written(&w, copy) > 0;
        }
        stop_threads(ids);
        copy_written(&w, copy);
        CHECK_EQ(memcmp(copy, page, COPIED_SIZE), 0);
        close(w.uffd);
    }
    CHECK(memcmp(copy, map_at(0, COPIED_SIZE), COPIED_SIZE));
}

static const TestCase cases[] = {
    CASE(stores),
    CASE(fetches),
    CASE(kernel_stores),
    CASE(stores_against_mprotect),
    CASE(neighbours_never_notice),
    CASE(incremental_copy),
};

TEST_MAIN(cases)
