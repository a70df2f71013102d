/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Loops for tracers, debuggers and counters to watch.
 *
 *   hot-code calls COUNT   call getppid that often
 *   hot-code debuggee      call lseek and watched() often; then, for each line
 *                          of input, once more before too_late()
 *   hot-code segments      take turns with a child in more segments than Linux
 *                          preloads
 *   hot-code pmu           print the instructions in a turn of several loops,
 *                          as the PMU counts them
 *   hot-code icount        the same, from the time under -icount shift=2
 *   hot-code rounding      divide, rounding upward, until there is input
 */
#include "check.h"

#include <linux/perf_event.h>
#include <poll.h>

#define TURNS 20000

#define CODE(name, text) \
    static void __attribute__((noipa, aligned(64))) name(long r3) \
    { \
        asm volatile(text : : "r"(r3) : "lr", "ctr", "cr0"); \
    }

/*
 * Define a function that runs @body, from the start of a 4K page, as many times
 * as its argument says.
 */
#define LOOP(name, body) \
    CODE(name, "mtctr %0; b 1f; .balign 4096; 1: " body "; bdnz 1b")

/* The branches are not taken, taken, a call, a return and a jump. */
CODE(watched, "watched_start: nop; cmpd 3,3; bne 1f\n"
              "watched_middle: cmpd 3,3; beq 1f; nop\n"
              "1: bl 2f; nop; b 3f\n"
              "2: isync; blr; 3:")
CODE(too_late, "too_late_start: nop")

LOOP(plain, "nop; nop; nop; nop")
LOOP(with_isync, "nop; nop; nop; nop; isync; nop")
LOOP(not_taken, "nop; cmpd 3,3; bne 2f; nop; bne 2f; nop; 2: nop")
LOOP(taken, "nop; cmpd 3,3; beq 2f; nop; nop; nop; 2: nop")
LOOP(with_call, "nop; bl 2f; b 3f; 2: nop; nop; blr; 3: nop")
LOOP(across_pages, "nop; nop; b 2f; .balign 4096; 2: nop")

static int counter;

static long read_pmu(void)
{
    long count;

    CHECK_EQ(read(counter, &count, sizeof(count)), sizeof(count));
    return count;
}

/* The time base has 512 MHz, and an instruction takes 4 ns. */
static long read_icount(void)
{
    return __builtin_ppc_get_timebase() * 1000 / 512 / 4;
}

/* Interrupts and other tasks add to a count, so take the least of several. */
static void measure(const char *name, void (*loop)(long), long (*now)(void))
{
    long least = INT64_MAX;

    for (int i = 0; i < 50; i++) {
        long start = now(), count;

        loop(TURNS);
        count = now() - start;
        least = count < least ? count : least;
    }
    printf("%s %ld\n", name, (least + TURNS / 4) / TURNS);
}

static void measure_all(long (*now)(void))
{
    measure("plain", plain, now);
    measure("isync", with_isync, now);
    measure("not-taken", not_taken, now);
    measure("taken", taken, now);
    measure("call", with_call, now);
    measure("across-pages", across_pages, now);
}

static void open_counter(void)
{
    struct perf_event_attr event = {
        .size = sizeof(event), .config = PERF_COUNT_HW_INSTRUCTIONS,
    };

    counter = syscall(SYS_perf_event_open, &event, 0, -1, -1, 0);
    CHECK_OK(counter);
}

/* The data competes with this very code for a slot in QEMU's TLB. */
static void __attribute__((noipa, aligned(SUBPAGE))) use_segments(void)
{
    uintptr_t offset = (uintptr_t)use_segments % (256 * MiB);
    Gate turns[2] = { new_gate(), new_gate() };
    volatile char *pages[24];
    pid_t pid;

    for (int i = 0; i < ARRAY_SIZE(pages); i++) {
        pages[i] = map_at((i + 2) * GiB / 2, offset + SUBPAGE) + offset;
    }
    pid = fork();
    for (int turn = 0; turn < 1000; turn++) {
        for (int i = 0; i < ARRAY_SIZE(pages); i++) {
            ++*pages[i];
        }
        if (pid) {
            open_gate(&turns[0]);
            pass_gate(&turns[1]);
        } else {
            pass_gate(&turns[0]);
            open_gate(&turns[1]);
        }
    }
    if (pid) {
        expect_success(pid);
    }
}

static void __attribute__((noipa)) seek_and_call(int fd, int count)
{
    while (count--) {
        CHECK_OK(lseek(fd, 0, SEEK_SET));
        watched(0);
    }
}

static void be_debugged(void)
{
    struct pollfd input = { STDIN_FILENO, POLLIN };

    for (int fd = new_file(0);;) {
        seek_and_call(fd, TURNS);
        puts("hot");
        /* Unlike read, poll does not call the fdget_pos that lseek does. */
        CHECK_EQ(poll(&input, 1, -1), 1);
        seek_and_call(fd, 1);
        too_late(0);
        CHECK_EQ(getchar(), '\n');
    }
}

static void round_upward(void)
{
    struct pollfd input = { STDIN_FILENO, POLLIN };
    volatile double one = 1;

    asm volatile("mtfsfi 7, 2" : : : "memory");
    puts("hot");
    do {
        for (int i = 0; i < 50 * TURNS; i++) {
            /* The nearest double to a third is below it. */
            CHECK(one / 3 > 1.0 / 3);
        }
    } while (!poll(&input, 1, 0));
    CHECK_EQ(getchar(), '\n');
}

int main(int argc, char **argv)
{
    CHECK(argc > 1);
    if (!strcmp(argv[1], "calls")) {
        for (long left = number_argument(argv[2]); left; left--) {
            getppid();
        }
    } else if (!strcmp(argv[1], "debuggee")) {
        be_debugged();
    } else if (!strcmp(argv[1], "rounding")) {
        round_upward();
    } else if (!strcmp(argv[1], "segments")) {
        use_segments();
    } else if (!strcmp(argv[1], "pmu")) {
        open_counter();
        measure_all(read_pmu);
    } else {
        CHECK(!strcmp(argv[1], "icount"));
        measure_all(read_icount);
    }
    return 0;
}
