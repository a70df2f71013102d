/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * 4K calls as other threads, tracers and filters see them.  It needs two CPUs.
 */
#include "files-4k.h"
#include "filter.h"
#include "tracking.h"

#include <sched.h>
#include <sys/epoll.h>
#include <sys/ptrace.h>

#define ROUNDS 1500
#define LONG_SIZE (32 * PAGE + K)

static atomic_bool stop;
static atomic_long count;
static atomic_int worker;

static void map_and_unmap(void)
{
    CHECK_OK(munmap(map_at(0, 3 * K), 3 * K));
}

static void *read_twos(void *address)
{
    char byte;
    int ends[2];

    CHECK_OK(pipe(ends));
    for (long i = 0; !stop; i++) {
        CHECK_EQ(*(volatile char *)address, 2);
        if (i % 64 == 0) {
            CHECK_EQ(write(ends[1], address, 1), 1);
            CHECK(read(ends[0], &byte, 1) == 1 && byte == 2);
        }
    }
    return NULL;
}

static void replacement(void)
{
    int fd = numbered_file(16);
    char *p = map_fixed(FIXED, PAGE, MAP_SHARED, fd, 0);
    pthread_t reader = start_thread(read_twos, p + K);
    uint64_t state = 1;

    for (int i = 0; i < ROUNDS; i++) {
        uint64_t r = next_random(&state);
        size_t first = r & 1,
               length = r & 2 ? K * (2 - first) : PAGE - first * K;

        if (r & 4) {
            CHECK_OK(map_fixed(p + first * K, length,
                               r & 8 ? MAP_SHARED : MAP_PRIVATE, fd,
                               first * K));
        } else {
            CHECK_OK(mremap(memset(map_at(0, length), 2, length), length,
                            length, MREMAP_MAYMOVE | MREMAP_FIXED,
                            p + first * K));
        }
    }
    stop = true;
    join_thread(reader);
}

static void *probe_hole(void *address)
{
    int ends[2];

    CHECK_OK(pipe(ends));
    while (!stop) {
        CHECK_ERRNO(write(ends[1], address, 1), EFAULT);
    }
    return NULL;
}

/*
 * Have @change map and unmap LONG_SIZE bytes at @start, while another thread
 * tries the subpage after them.  The kernel populates locked memory before the
 * call returns, which leaves that thread time.
 */
static void expect_closed_hole(void (*change)(char *start), char *start)
{
    pthread_t prober = start_thread(probe_hole, start + LONG_SIZE);

    CHECK_OK(mlockall(MCL_FUTURE));
    for (int i = 0; i < 30; i++) {
        change(start);
    }
    stop = true;
    join_thread(prober);
}

static void map_new_page(char *start)
{
    CHECK_OK(munmap(map_at((uintptr_t)start, LONG_SIZE), LONG_SIZE));
}

static void move_to_new_page(char *start)
{
    CHECK_EQ(mremap(map_at((uintptr_t)start - 2 * PAGE, PAGE), PAGE, LONG_SIZE,
                    MREMAP_MAYMOVE | MREMAP_FIXED, start), start);
    CHECK_OK(munmap(start, LONG_SIZE));
}

static void grow_into_new_page(char *start)
{
    CHECK_EQ(mremap(map_at((uintptr_t)start, PAGE), PAGE, LONG_SIZE, 0), start);
    CHECK_OK(munmap(start, LONG_SIZE));
}

static void grow_heap_into_new_page(char *start)
{
    CHECK_OK(brk(start + LONG_SIZE));
    CHECK_OK(brk(start));
}

static void mmap_opens_no_hole(void)
{
    expect_closed_hole(map_new_page, FIXED);
}

static void moves_open_no_hole(void)
{
    expect_closed_hole(move_to_new_page, FIXED);
}

static void growth_opens_no_hole(void)
{
    expect_closed_hole(grow_into_new_page, FIXED);
}

static void brk_opens_no_hole(void)
{
    /* Leave room for what pthread_create() allocates. */
    expect_closed_hole(grow_heap_into_new_page,
                       (char *)(((uintptr_t)sbrk(0) + 8 * PAGE) & -PAGE));
}

static void *grow_by_moving(void *unused)
{
    int ends[2];

    CHECK_OK(pipe(ends));
    for (int i = 0; i < ROUNDS; i++) {
        char *p = mremap(map_at(0, K), K, PAGE + K, MREMAP_MAYMOVE);

        CHECK_OK(p);
        CHECK_ERRNO(write(ends[1], p + PAGE + K, 1), EFAULT);
        CHECK_OK(munmap(p, PAGE + K));
    }
    return NULL;
}

/* The kernel picks a target that another thread's call has only just freed. */
static void moves_into_freed_pages(void)
{
    pthread_t threads[4];

    for (int i = 0; i < ARRAY_SIZE(threads); i++) {
        threads[i] = start_thread(grow_by_moving, NULL);
    }
    for (int i = 0; i < ARRAY_SIZE(threads); i++) {
        join_thread(threads[i]);
    }
}

static void *add(void *counter)
{
    for (; !stop; count++) {
        atomic_fetch_add((atomic_long *)counter, 1);
    }
    return NULL;
}

static void moves_lose_no_store(void)
{
    long *p = (long *)map_at(0, PAGE), found = 0;
    pthread_t adder = start_thread(add, p);

    for (int i = 0; i < ROUNDS; i++) {
        long *moved = mremap(p, K, K, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);

        found += *moved;
        CHECK_OK(munmap(moved, K));
    }
    stop = true;
    join_thread(adder);
    CHECK_EQ(found + *p, count);
}

static void discards_lose_no_neighbours_store(void)
{
    char *p = map_file(numbered_file(16), PAGE, MAP_PRIVATE);
    pthread_t adder = start_thread(add, memset(p, 0, K));

    for (int i = 0; i < ROUNDS; i++) {
        p[K] = 7;
        CHECK_OK(madvise(p + K, K, MADV_DONTNEED));
        CHECK_EQ(p[K], 2);
    }
    stop = true;
    join_thread(adder);
    CHECK_EQ(*(long *)p, count);
}

static int work(void *unused)
{
    for (worker = gettid();;) {
        map_and_unmap();
    }
    return 0;
}

static pid_t start_sibling(void)
{
    static char stack[4 * PAGE];
    pid_t pid;

    worker = 0;
    pid = clone(work, stack + sizeof(stack), CLONE_VM | SIGCHLD, NULL);
    CHECK_OK(pid);
    while (!worker) {
        usleep(100);
    }
    return pid;
}

static void stopped_siblings(void)
{
    pid_t pid = start_sibling();

    for (int i = 0; i < 100; i++) {
        CHECK_OK(ptrace(PTRACE_ATTACH, pid, NULL, NULL));
        CHECK_EQ(waitpid(pid, NULL, 0), pid);
        map_and_unmap();
        run_in_child(free, NULL);
        CHECK_OK(ptrace(PTRACE_DETACH, pid, NULL, NULL));
        usleep(500);
    }
    kill_child(pid);
}

static void killed_siblings(void)
{
    for (int i = 0; i < 50; i++) {
        kill_child(start_sibling());
        run_in_child(free, NULL);
    }
}

static void *lock_held_page(void *held)
{
    CHECK_OK(mlock(((HeldMap *)held)->map, PAGE));
    return NULL;
}

static void fault_handlers_map_memory(void)
{
    HeldMap held = hold_map();
    pthread_t locker = start_thread(lock_held_page, &held);

    await_reader(&held);
    map_and_unmap();
    release_map(&held, 0);
    join_thread(locker);
}

static void *unmap_page(void *page)
{
    CHECK_OK(munmap(page, PAGE));
    return NULL;
}

/*
 * munmap frees the address and then blocks until its userfaultfd event is read.
 * The reader must be able to map memory meanwhile.
 */
static void event_readers_map_memory(void)
{
    int uffd = new_userfaultfd(UFFD_FEATURE_EVENT_UNMAP);
    char *page = map_aligned(PAGE, PAGE), *p;
    struct uffd_msg event;
    pthread_t thread;

    CHECK_OK(uffd_register(uffd, page, PAGE, UFFDIO_REGISTER_MODE_MISSING));
    thread = start_thread(unmap_page, page);
    usleep(200000);
    p = map_at(0, K);
    CHECK_EQ(read(uffd, &event, sizeof(event)), sizeof(event));
    join_thread(thread);
    CHECK_EQ(rights_at(p), PROT_RW);
}

static void *read_fork_event(void *uffd)
{
    struct uffd_msg event;

    usleep(200000);
    map_and_unmap();
    CHECK_EQ(read(*(int *)uffd, &event, sizeof(event)), sizeof(event));
    return NULL;
}

static void fork_event_readers_map_memory(void)
{
    int uffd = new_userfaultfd(UFFD_FEATURE_EVENT_FORK);
    pthread_t reader = start_thread(read_fork_event, &uffd);

    CHECK_OK(uffd_register(uffd, map_aligned(PAGE, PAGE), PAGE,
                           UFFDIO_REGISTER_MODE_MISSING));
    run_in_child(free, NULL);
    join_thread(reader);
}

static void *wait_for_nothing(void *unused)
{
    struct epoll_event event;

    FAIL("epoll_wait gave %d", epoll_wait(epoll_create1(0), &event, 1, -1));
}

static void send_signals(void *pid)
{
    for (int i = 0; i < 100; i++) {
        CHECK_OK(kill(*(pid_t *)pid, SIGWINCH));
        usleep(2000);
    }
}

static void ignored_signals_interrupt_nobody(void)
{
    pid_t self = getpid(), sender = spawn(send_signals, &self);

    start_thread(wait_for_nothing, NULL);
    while (!waitpid(sender, NULL, WNOHANG)) {
        map_and_unmap();
    }
}

static void count_signal(int signo)
{
    count++;
}

static void filters_see_only_the_programs_calls(void)
{
    struct sock_filter code[] = {
        LOAD_NUMBER,
        UNLESS(SYS_mprotect), ANSWER(SECCOMP_RET_TRAP),
        UNLESS(SYS_mmap), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_madvise), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_munmap), ANSWER(SECCOMP_RET_ERRNO | EXDEV),
        UNLESS(SYS_rt_sigreturn), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_write), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_exit_group), ANSWER(SECCOMP_RET_ALLOW),
        ANSWER(SECCOMP_RET_KILL_PROCESS),
    };
    char *p = memset(map_at(FIXED_ADDRESS, PAGE), 9, PAGE);
    int fd = numbered_file(8);

    handle_signal(SIGSYS, count_signal, 0);
    CHECK_OK(set_filter(code, ARRAY_SIZE(code)));
    CHECK_EQ(*map_fixed(p + K, K, MAP_PRIVATE, fd, 3 * K), 4);
    CHECK_OK(madvise(p, 2 * K, MADV_DONTNEED));
    CHECK_ERRNO(munmap(p, K), EXDEV);
    mprotect(p, K, PROT_READ);
    CHECK_EQ(count, 1);
    CHECK_EQ(p[0]++, 0);
    _exit(0);
}

static void make_three_calls(void *p)
{
    CHECK_OK(ptrace(PTRACE_TRACEME, 0, NULL, NULL));
    syscall(SYS_kill, getpid(), SIGSTOP);
    map_fixed(p + K, K, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    mprotect(p, K, PROT_READ);
    _exit(0);
}

static void tracers_see_only_the_programs_calls(void)
{
    static const int expected[] = { SYS_mmap, SYS_mprotect, SYS_exit_group };
    pid_t pid = spawn(make_three_calls, map_at(0, PAGE));

    for (int stops = 0; stops <= 2 * ARRAY_SIZE(expected) - 1; stops++) {
        CHECK_EQ(waitpid(pid, NULL, 0), pid);
        if (stops % 2) {
            CHECK_EQ(ptrace(PTRACE_PEEKUSER, pid, 0, NULL),
                     expected[stops / 2]);
        }
        CHECK_OK(ptrace(PTRACE_SYSCALL, pid, NULL, NULL));
    }
    expect_success(pid);
}

static const TestCase cases[] = {
    CASE(replacement),
    CASE(mmap_opens_no_hole),
    CASE(moves_open_no_hole),
    CASE(growth_opens_no_hole),
    CASE(brk_opens_no_hole),
    CASE(moves_into_freed_pages, "a 4K kernel maps other things in the hole"),
    CASE(moves_lose_no_store),
    CASE(discards_lose_no_neighbours_store),
    CASE(stopped_siblings),
    CASE(killed_siblings),
    CASE(fault_handlers_map_memory),
    CASE(event_readers_map_memory),
    CASE(fork_event_readers_map_memory),
    CASE(ignored_signals_interrupt_nobody),
    CASE(filters_see_only_the_programs_calls),
    CASE(tracers_see_only_the_programs_calls),
};

TEST_MAIN(cases)
