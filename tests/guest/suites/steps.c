/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Calls in several steps, against signals, longjmp, fork and tracers */
#include "subpage.h"

#include <setjmp.h>
#include <sys/ptrace.h>
#include <sys/time.h>

#define ROUNDS 2000

static char *page, *other_page;
static volatile long signals;
static sigjmp_buf escape;

static void storm(void (*handler)(int), int flags)
{
    struct itimerval often = { { 0, 150 }, { 0, 150 } };

    page = map_at(0, PAGE);
    other_page = map_at(0, PAGE);
    handle_signal(SIGALRM, handler, flags);
    CHECK_OK(setitimer(ITIMER_REAL, &often, NULL));
}

/* A subpage_prot whose map is not resident, so the kernel must fault it in. */
static long slow_call(char *p, uint32_t word)
{
    uint32_t *map = absent_map(word);
    long result = subpage_prot(p, PAGE, map);

    munmap(map, PAGE);
    return result;
}

static void calm(void)
{
    CHECK_OK(setitimer(ITIMER_REAL, &(struct itimerval) { 0 }, NULL));
}

static void call_in_handler(int signo)
{
    int error = errno;

    /* Only on every eighth signal, or the handler would starve the program. */
    if (signals++ % 8 == 0) {
        CHECK_ERRNO(subpage_prot(other_page, PAGE, (void *)64), EFAULT);
    }
    errno = error;
}

static void check_calls(int rounds)
{
    for (int i = 0; i < rounds; i++) {
        CHECK_OK(slow_call(page, FIELD(0, i % 2 ? OPEN : READ_ONLY)));
        CHECK_EQ(allows(store_byte, page), i % 2);
        CHECK_ERRNO(subpage_prot(page, PAGE, (void *)64), EFAULT);
    }
}

static void signals_arrive(void)
{
    storm(call_in_handler, 0);
    check_calls(ROUNDS);
    CHECK(signals > 20);
}

static void expect_read_only(void *unused)
{
    CHECK_EQ(rights_at(page), PROT_READ);
}

static void forks_restart(void)
{
    storm(call_in_handler, SA_RESTART);
    protect(page, PAGE, ALL(READ_ONLY));
    for (int i = 0; i < 100; i++) {
        run_in_child(expect_read_only, NULL);
    }
}

static void jump_out(int signo)
{
    signals++;
    siglongjmp(escape, 1);
}

static void call_at_depth(int depth)
{
    volatile char room[16 * depth + 1];

    room[0] = 0;
    for (;;) {
        CHECK_ERRNO(subpage_prot(page, PAGE, (void *)64 + room[0]), EFAULT);
    }
}

/*
 * Abandon more calls, each at its own stack depth, than the machine can keep
 * parked.
 */
static void longjmp_abandons(void)
{
    if (!sigsetjmp(escape, 1)) {
        storm(jump_out, 0);
    }
    if (signals < ROUNDS) {
        call_at_depth(signals);
    }
    signal(SIGALRM, SIG_IGN);
    calm();
    check_calls(100);
}

static HeldMap held;
static pid_t forked = -1;

static void fork_in_handler(int signo)
{
    forked = syscall(SYS_fork);
    if (forked == 0) {
        *held.map = MAP_B;
    }
}

static void *interrupt_then_release(void *thread)
{
    await_reader(&held);
    pthread_kill(*(pthread_t *)thread, SIGUSR1);
    usleep(50000);
    release_map(&held, MAP_A);
    return NULL;
}

/* Both sides of a fork return from the handler into the same call. */
static void handler_forks(void)
{
    pthread_t self = pthread_self();

    page = map_at(0, PAGE);
    held = hold_map();
    handle_signal(SIGUSR1, fork_in_handler, 0);
    start_thread(interrupt_then_release, &self);
    CHECK_OK(subpage_prot(page, PAGE, held.map));
    EXPECT_MAP(page, forked ? MAP_A : MAP_B);
    if (forked) {
        expect_success(forked);
    }
}

static void *make_held_call(void *unused)
{
    CHECK_OK(subpage_prot(page, PAGE, held.map));
    return NULL;
}

static void calls_overlap(void)
{
    pthread_t thread;

    page = map_at(0, PAGE);
    held = hold_map();
    thread = start_thread(make_held_call, NULL);
    await_reader(&held);
    other_page = protected_page(MAP_B);
    release_map(&held, MAP_A);
    join_thread(thread);
    EXPECT_MAP(page, MAP_A);
    EXPECT_MAP(other_page, MAP_B);
}

static void be_traced(void *unused)
{
    page = map_at(0, PAGE);
    CHECK_OK(ptrace(PTRACE_TRACEME, 0, NULL, NULL));
    raise(SIGSTOP);
    check_calls(4);
    CHECK_OK(subpage_prot(page, PAGE, &(uint32_t) { ALL(READ_ONLY) }));
    CHECK(!allows(store_byte, page));
}

static void trace_with(int request)
{
    pid_t pid = spawn(be_traced, NULL);
    long stops = 0, signo;
    int status;

    while (waitpid(pid, &status, 0) == pid && WIFSTOPPED(status)) {
        signo = WSTOPSIG(status) == SIGSEGV ? SIGSEGV : 0;
        CHECK_OK(ptrace(request, pid, NULL, signo));
        stops++;
    }
    CHECK_EQ(status, 0);
    CHECK(stops > 20);
}

static void traced_by_call(void)
{
    trace_with(PTRACE_SYSCALL);
}

static void single_stepped(void)
{
    trace_with(PTRACE_SINGLESTEP);
}

static void forged_ticket(void)
{
    uint64_t state = 1;

    page = protected_page(MAP_A);
    for (int i = 0; i < 100; i++) {
        uint64_t ticket = 0xf5b7UL << 48 | next_random(&state) >> 16;

        asm volatile("mtspr 815,%0" : : "r"(ticket));
        CHECK_OK(slow_call(page, MAP_A));
        CHECK(!allows(store_byte, page + SUBPAGE));
    }
}

static const TestCase cases[] = {
    CASE(signals_arrive),
    CASE(forks_restart, NATIVE_FORK),
    CASE(longjmp_abandons),
    CASE(handler_forks, NATIVE_FORK),
    CASE(calls_overlap, "Linux holds a lock while it waits for the map"),
    CASE(traced_by_call),
    CASE(single_stepped),
    CASE(forged_ticket),
};

TEST_MAIN(cases)
