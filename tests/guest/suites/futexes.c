/* SPDX-License-Identifier: GPL-2.0-or-later */
/* 4K mode: futexes at aliases.  A 4K kernel is the oracle. */
#include "files-4k.h"

#include <linux/futex.h>

#define NR_FUTEX_REQUEUE 456

static void wake_soon(void *fd)
{
    uint32_t *word =
        (uint32_t *)(map_file(*(int *)fd, PAGE, MAP_SHARED) + 3 * K);

    while (!syscall(SYS_futex, word, FUTEX_WAKE, 1)) {
        usleep(1000);
    }
}

static void shared_between_processes(void)
{
    int fd = new_file(PAGE);
    uint32_t *word = (uint32_t *)misfit(fd, MAP_SHARED);
    pid_t waker = spawn(wake_soon, &fd);
    struct timespec patience = { 20 };

    CHECK_OK(syscall(SYS_futex, word, FUTEX_WAIT, 0, &patience));
    expect_success(waker);
    CHECK_OK(syscall(SYS_futex, word + K / 4, FUTEX_LOCK_PI_PRIVATE, 0, NULL));
    CHECK_EQ(word[K / 4], gettid());
}

static void *wait_on_word(void *word)
{
    struct timespec patience = { 20 };

    CHECK_OK(syscall(SYS_futex, word, FUTEX_WAIT, 0, &patience));
    return NULL;
}

/* A requeue to the word itself counts its waiters, and wakes none. */
static pthread_t start_waiter(char *word)
{
    pthread_t waiter = start_thread(wait_on_word, word);

    while (!syscall(SYS_futex, word, FUTEX_REQUEUE, 0, 1, word)) {
        usleep(1000);
    }
    return waiter;
}

static void waiters_outlast_new_neighbours(void)
{
    static const int first_neighbours[] = { 0, MAP_SHARED, MAP_PRIVATE };

    for (size_t i = 0; i < ARRAY_SIZE(first_neighbours); i++) {
        int flags = first_neighbours[i];
        char *page = FIXED + i * PAGE, *word = page + K;
        pthread_t waiter;

        CHECK_OK(map_fixed(page, PAGE, flags ?: MAP_PRIVATE, new_file(PAGE),
                           0));
        if (flags) {
            CHECK_OK(map_fixed(word, K, MAP_PRIVATE, new_file(K), 0));
        }
        waiter = start_waiter(word);
        CHECK_OK(map_fixed(word + K, K, MAP_PRIVATE_ANON, -1, 0));
        CHECK_EQ(syscall(SYS_futex, word, FUTEX_WAKE, 1), 1);
        join_thread(waiter);
    }
}

static void vectors_of_private_words(void)
{
    char *word = map_fixed(FIXED + K, K, MAP_PRIVATE, new_file(K), 0);
    struct futex_waitv waiter = { 1, (uintptr_t)word, FUTEX_32 };

    CHECK_ERRNO(syscall(SYS_futex_waitv, &waiter, 1, 0, NULL, 0), EAGAIN);
}

static void futex_write_past_the_end(void)
{
    char *p = map_file(numbered_file(1), 2 * K, MAP_SHARED);

    CHECK_ERRNO(syscall(SYS_futex, p, FUTEX_WAKE_OP, 1, 1, p + K, 0), EFAULT);
    CHECK_ERRNO(mincore(p, K, (unsigned char *)p + K), EFAULT);

    /* Now the kernel has the 64K page present and writable. */
    *(volatile char *)p = 1;
    CHECK_ERRNO(mincore(p, K, (unsigned char *)p + K), EFAULT);
}

static pthread_mutex_t *new_mutex(void *place, int protocol)
{
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutexattr_setprotocol(&attributes, protocol);
    CHECK_EQ(pthread_mutex_init(place, &attributes), 0);
    return place;
}

/* Writing the page back makes the kernel's last store to it fault. */
static void die_holding(void *mutex)
{
    start_thread(sleep_for_ever, NULL);
    CHECK_EQ(pthread_mutex_lock(mutex), 0);
    usleep(300000);
    CHECK_OK(msync(mutex, K, MS_SYNC));
}

static void outlive(void (*owner)(void *), void *argument,
                    pthread_mutex_t *mutex, bool is_timed)
{
    pid_t holder = spawn(owner, argument);
    struct timespec deadline = { time(NULL) + 20 };

    while (!*(volatile int *)mutex) {
        usleep(1000);
    }
    CHECK_EQ(is_timed ? pthread_mutex_timedlock(mutex, &deadline) :
                        pthread_mutex_lock(mutex), EOWNERDEAD);
    CHECK_EQ(pthread_mutex_consistent(mutex), 0);
    CHECK_EQ(pthread_mutex_unlock(mutex), 0);
    expect_success(holder);
}

static void robust_mutexes(void)
{
    pthread_mutex_t *mutex =
        new_mutex(misfit(open("/dev/vda", O_RDWR), MAP_SHARED), 0);

    outlive(die_holding, mutex, mutex, false);
    outlive(die_holding, mutex, mutex, true);
}

static void robust_mutex_beside_a_read_only_file(void)
{
    int disk = open("/dev/vda", O_RDWR);
    pthread_mutex_t *mutex;

    CHECK_OK(mmap(FIXED, K, PROT_READ, MAP_SHARED | MAP_FIXED,
                  open("/dev/vda", O_RDONLY), 0));
    mutex = new_mutex(map_fixed(FIXED + K, K, MAP_SHARED, disk, 3 * K), 0);
    outlive(die_holding, mutex, mutex, false);
}

static void die_holding_an_alias(void *fd)
{
    die_holding(misfit(*(int *)fd, MAP_SHARED));
}

static void only_the_owner_has_an_alias(void)
{
    int fd = new_file(PAGE);
    char *p = map_file(fd, PAGE, MAP_SHARED);

    outlive(die_holding_an_alias, &fd, new_mutex(p + 3 * K, 0), false);
}

static void waits_for_an_owner_end_in_time(void)
{
    uint32_t *word = (uint32_t *)misfit(new_file(PAGE), MAP_SHARED);
    struct timespec before, after;

    *word = FUTEX_WAITERS | 1;
    clock_gettime(CLOCK_MONOTONIC, &before);
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT, *word,
                        &(struct timespec) { 1 }), ETIMEDOUT);
    clock_gettime(CLOCK_MONOTONIC, &after);
    CHECK(after.tv_sec > before.tv_sec);
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT_BITSET, *word, &before,
                        NULL, 1), ETIMEDOUT);
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT, *word,
                        &(struct timespec) { 0, -1 }), EINVAL);
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT, *word, 8), EFAULT);
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT, *word + 1, NULL), EAGAIN);
}

static void *wait_for_five(void *word)
{
    CHECK_OK(syscall(SYS_futex, word, FUTEX_WAIT, 5, NULL));
    return NULL;
}

static void a_requeue_lasts(void)
{
    uint32_t *word = (uint32_t *)misfit(new_file(PAGE), MAP_SHARED);
    pthread_t waiter;

    *word = 5;
    waiter = start_thread(wait_for_five, word);
    while (!syscall(SYS_futex, word, FUTEX_REQUEUE, 0, 1, word + 1)) {
        usleep(1000);
    }
    usleep(300000);
    CHECK_EQ(syscall(SYS_futex, word + 1, FUTEX_WAKE, 1), 1);
    join_thread(waiter);
}

static void *wait_for_first_process(void *word)
{
    CHECK_OK(syscall(SYS_futex, word, FUTEX_WAIT, FUTEX_WAITERS | 1, NULL));
    return NULL;
}

static void a_requeue_strands_no_waiter(void)
{
    uint32_t *word = (uint32_t *)map_shared(K);
    pthread_t waiter;

    *word = FUTEX_WAITERS | 1;
    waiter = start_thread(wait_for_first_process, word);
    while (pthread_tryjoin_np(waiter, NULL)) {
        syscall(SYS_futex, word, FUTEX_REQUEUE, 0, 1, word + 1);
        usleep(300000);
        CHECK_OK(syscall(SYS_futex, word + 1, FUTEX_WAKE, 1));
    }
}

static void nor_does_futex_requeue(void)
{
    uint32_t *word = (uint32_t *)map_shared(K);
    struct futex_waitv words[] = {
        { FUTEX_WAITERS | 1, (uintptr_t)word, FUTEX_32 },
        { 0, (uintptr_t)(word + 1), FUTEX_32 },
    };
    pthread_t waiter;

    if (kernel_is_before("6.7")) {
        skip("Linux has futex_requeue since 6.7");
    }
    *word = FUTEX_WAITERS | 1;
    waiter = start_thread(wait_for_first_process, word);
    while (pthread_tryjoin_np(waiter, NULL)) {
        CHECK_OK(syscall(NR_FUTEX_REQUEUE, words, 0, 0, 1));
        usleep(300000);
        CHECK_OK(syscall(SYS_futex, word + 1, FUTEX_WAKE, 1));
    }
}

static void wait_for_a_second(void *word)
{
    CHECK_ERRNO(syscall(SYS_futex, word, FUTEX_WAIT, *(uint32_t *)word,
                        &(struct timespec) { 1 }), ETIMEDOUT);
}

/* If each SIGSTOP restarted the timeout, this wait would never end. */
static void stops_leave_the_deadline(void)
{
    uint32_t *word = (uint32_t *)map_shared(K);
    pid_t waiter;
    int status;

    *word = FUTEX_WAITERS | 1;
    waiter = spawn(wait_for_a_second, word);
    while (!waitpid(waiter, &status, WNOHANG)) {
        CHECK_OK(kill(waiter, SIGSTOP));
        usleep(100000);
        CHECK_OK(kill(waiter, SIGCONT));
        usleep(100000);
    }
    CHECK_EQ(status, 0);
}

static volatile bool stops;

static void *contend(void *mutex)
{
    while (!stops) {
        CHECK_EQ(pthread_mutex_lock(mutex), 0);
        CHECK_EQ(pthread_mutex_unlock(mutex), 0);
    }
    return NULL;
}

static void do_nothing(void *unused)
{
}

/* Each fork makes the kernel's next store to the word fault. */
static void priority_inheritance_beside_forks(void)
{
    char *p = map_fixed(FIXED, 3 * K, MAP_PRIVATE, numbered_file(3), 0);
    pthread_mutex_t *mutex = new_mutex(p, PTHREAD_PRIO_INHERIT);
    pthread_t threads[] = {
        start_thread(contend, mutex), start_thread(contend, mutex)
    };

    for (int round = 0; round < 100; round++) {
        p[2 * K] = 1;
        CHECK_OK(madvise(p + 2 * K, K, MADV_DONTNEED));
        run_in_child(do_nothing, NULL);
        if (round == 50) {
            CHECK_OK(map_fixed(p + 3 * K, K, MAP_PRIVATE_ANON, -1, 0));
        }
    }
    stops = true;
    join_thread(threads[0]);
    join_thread(threads[1]);
}

static void *close_and_die_holding(void *pointer)
{
    volatile uint32_t *word = pointer;

    *word = gettid();
    while (!(*word & FUTEX_WAITERS)) {
        usleep(1000);
    }
    usleep(50000);
    CHECK_OK(word[1] ? munmap(pointer, K) : mprotect(pointer, K, PROT_READ));
    return NULL;
}

/*
 * The owner makes the futex word read-only, or unmaps it, and dies.  The
 * kernel's store of the next owner's TID then fails.
 */
static void priority_inheritance_of_a_closed_word(void)
{
    for (int i = 0; i < 4; i++) {
        volatile uint32_t *word = (void *)misfit(new_file(PAGE), MAP_SHARED);
        pthread_t owner;

        word[1] = i & 1;
        owner = start_thread(close_and_die_holding, (void *)word);
        while (!*word) {
            usleep(1000);
        }
        CHECK_ERRNO(syscall(SYS_futex, word, i & 2 ? FUTEX_LOCK_PI_PRIVATE :
                                                     FUTEX_LOCK_PI, 0, NULL),
                    EFAULT);
        join_thread(owner);
        CHECK_OK(munmap(FIXED, PAGE));
    }
}

static const TestCase cases[] = {
    CASE(shared_between_processes),
    CASE(waiters_outlast_new_neighbours),
    CASE(vectors_of_private_words),
    CASE(futex_write_past_the_end),
    CASE(robust_mutexes),
    CASE(robust_mutex_beside_a_read_only_file),
    CASE(only_the_owner_has_an_alias),
    CASE(waits_for_an_owner_end_in_time),
    CASE(a_requeue_lasts),
    CASE(a_requeue_strands_no_waiter),
    CASE(nor_does_futex_requeue),
    CASE(stops_leave_the_deadline),
    CASE(priority_inheritance_beside_forks),
    CASE(priority_inheritance_of_a_closed_word),
};

TEST_MAIN(cases)
