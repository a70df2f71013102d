/* SPDX-License-Identifier: GPL-2.0-or-later */
/* perf's counts, samples and watchpoints */
#include "check.h"

#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/ptrace.h>
#include <ucontext.h>

#define TURNS 1000
#define RING_SIZE (4 * PAGE)

typedef struct perf_event_attr Event;
typedef void Handler(int signo);
typedef void Loop(long turns, char *data);

/* Define a function that runs @body @turns times, with @data in r4. */
#define LOOP(name, body) \
    Loop name, name##_end; \
    asm(".text; .balign 64; " #name ": mflr 0; std 0,16(1); std 3,-8(1)\n" \
        "1: " body "\n" \
        "ld 3,-8(1); addic. 3,3,-1; std 3,-8(1); bne 1b\n" \
        "ld 0,16(1); mtlr 0; blr; " #name "_end:")
#define OVERHEAD 4

LOOP(plain, "nop; nop");
LOOP(calls, "bl 2f; b 3f; 2: nop; blr; 3:");
LOOP(indirect, "bl 2f; 2: mflr 5; addi 5,5,16; mtctr 5; bctr");
LOOP(far, "b 2f; .skip 0x5000; 2: isync");
LOOP(system_calls, "li 0,64; sc");
LOOP(faults, "nop; li 5,0; ld 5,0(5); nop; trap; nop; .long 0");
LOOP(stores, "std 3,0(4); ld 5,8(4); std 3,64(4)");
LOOP(stack_stores, "mr 5,1; mr 1,4; b 2f; 2: std 3,0(1); mr 1,5");

static const Event user_instructions = {
    .config = PERF_COUNT_HW_INSTRUCTIONS, .exclude_kernel = 1,
};

static int open_event(Event event)
{
    int fd;

    event.size = sizeof(event);
    event.disabled = 1;
    fd = syscall(SYS_perf_event_open, &event, 0, -1, -1, 0);
    CHECK_OK(fd);
    return fd;
}

static void __attribute__((noipa)) run(int fd, Loop *loop, long turns,
                                       char *data)
{
    ioctl(fd, PERF_EVENT_IOC_ENABLE, 0);
    loop(turns, data);
    ioctl(fd, PERF_EVENT_IOC_DISABLE, 0);
}

static long count(Event event, Loop *loop, long turns, char *data)
{
    int fd = open_event(event);
    long value;

    /* Fill the TLB and translate the loop before the event begins. */
    loop(TURNS, data);
    run(fd, loop, turns, data);
    CHECK_EQ(read(fd, &value, sizeof(value)), sizeof(value));
    close(fd);
    return value;
}

/* What TURNS more turns add to a count */
static long added(Event event, Loop *loop)
{
    return count(event, loop, 2 * TURNS, NULL) -
           count(event, loop, TURNS, NULL);
}

static void counts_branches(void)
{
    CHECK_EQ(added(user_instructions, plain), (2 + OVERHEAD) * TURNS);
    CHECK_EQ(added(user_instructions, calls), (4 + OVERHEAD) * TURNS);
    CHECK_EQ(added(user_instructions, indirect), (5 + OVERHEAD) * TURNS);
    CHECK_EQ(added(user_instructions, far), (2 + OVERHEAD) * TURNS);
}

static void counts_system_calls(void)
{
    CHECK_EQ(added(user_instructions, system_calls), (2 + OVERHEAD) * TURNS);
}

/* Four instructions, which add 4 to the NIP in the ucontext_t at r5 */
Handler skip_instruction;
asm(".text; skip_instruction: ld 3,488(5); addi 3,3,4; std 3,488(5); blr");
_Static_assert(offsetof(ucontext_t, uc_mcontext.gp_regs[32]) == 488, "NIP");

static void counts_no_faulting_instruction(void)
{
    /* The vDSO's trampoline has bctrl, addi, li and sc. */
    const long per_signal = 4 + 4;

    handle_signal(SIGSEGV, skip_instruction, SA_SIGINFO);
    handle_signal(SIGTRAP, skip_instruction, SA_SIGINFO);
    handle_signal(SIGILL, skip_instruction, SA_SIGINFO);
    CHECK_EQ(added(user_instructions, faults),
             (4 + 3 * per_signal + OVERHEAD) * TURNS);
}

static void overflows_lose_nothing(void)
{
    Event event = user_instructions;

    event.sample_period = 997;
    CHECK_EQ(added(event, calls), (4 + OVERHEAD) * TURNS);
}

static void excludes_user_mode(void)
{
    Event event = { .config = PERF_COUNT_HW_INSTRUCTIONS, .exclude_user = 1 };
    long least = INT64_MAX;

    /* Interrupts add to the count, so take the least of several. */
    for (int i = 0; i < 20; i++) {
        long value = count(event, plain, 100 * TURNS, NULL);

        least = value < least ? value : least;
    }
    CHECK(least > 0 && least < 100 * TURNS);
    CHECK(count(event, system_calls, TURNS, NULL) > 50 * TURNS);
}

/*
 * Run @loop until there are enough samples from @mode, in the loop itself if
 * that is user mode.  Each sample must be marked as its address implies.
 */
static void sample(Event event, Loop *loop, Loop *end, int mode)
{
    struct Sample {
        struct perf_event_header header;
        long ip;
    } *next;
    struct perf_event_mmap_page *ring;
    int fd, found = 0;
    void *data;

    event.sample_type = PERF_SAMPLE_IP;
    event.sample_period = 500000;
    fd = open_event(event);
    ring = (void *)map_file(fd, getpagesize() + RING_SIZE, MAP_SHARED);
    next = data = (void *)ring + ring->data_offset;
    while (found < 30) {
        run(fd, loop, 20 * TURNS, NULL);
        CHECK(ring->data_head < RING_SIZE / 2);
        for (; (void *)next < data + ring->data_head;
             next = (void *)next + next->header.size) {
            int marked = next->header.misc & PERF_RECORD_MISC_CPUMODE_MASK;
            bool in_kernel = marked == PERF_RECORD_MISC_KERNEL;

            if (next->header.type != PERF_RECORD_SAMPLE) {
                continue;
            }
            CHECK_EQ(marked, next->ip < 0 ? PERF_RECORD_MISC_KERNEL :
                                            PERF_RECORD_MISC_USER);
            CHECK(in_kernel ? !event.exclude_kernel : !event.exclude_user);
            found += marked == mode && (in_kernel || (next->ip >= (long)loop &&
                                                      next->ip < (long)end));
        }
    }
    close(fd);
    CHECK_OK(munmap(ring, getpagesize() + RING_SIZE));
}

static void sample_both_modes(int config)
{
    for (int exclude = 0; exclude < 2; exclude++) {
        sample((Event) { .config = config, .exclude_kernel = exclude },
               calls, calls_end, PERF_RECORD_MISC_USER);
        sample((Event) { .config = config, .exclude_user = exclude },
               system_calls, NULL, PERF_RECORD_MISC_KERNEL);
    }
}

static void samples_cycles(void)
{
    sample_both_modes(PERF_COUNT_HW_CPU_CYCLES);
}

static void samples_instructions(void)
{
    sample_both_modes(PERF_COUNT_HW_INSTRUCTIONS);
}

static long hits(Loop *loop, char *data, int offset, int length, int type)
{
    return count((Event) { .type = PERF_TYPE_BREAKPOINT, .bp_type = type,
                           .bp_addr = (long)data + offset, .bp_len = length,
                           .exclude_kernel = 1 }, loop, 20, data);
}

static void watchpoints(void)
{
    char *data = map_at(0, 2 * PAGE) + PAGE;

    CHECK_EQ(hits(stores, data, 0, 8, HW_BREAKPOINT_W), 20);
    CHECK_EQ(hits(stores, data, 0, 8, HW_BREAKPOINT_R), 0);
    CHECK_EQ(hits(stores, data, 8, 8, HW_BREAKPOINT_R), 20);
    CHECK_EQ(hits(stores, data, 16, 8, HW_BREAKPOINT_RW), 0);
    CHECK_EQ(hits(stores, data, 0, 72, HW_BREAKPOINT_RW), 60);
    CHECK_EQ(hits(stack_stores, data, 0, 8, HW_BREAKPOINT_W), 20);
}

static void store_when_traced(void *data)
{
    stores(TURNS, data);
    CHECK_OK(ptrace(PTRACE_TRACEME, 0, 0, 0));
    raise(SIGSTOP);
    stores(1, data);
}

static void ptrace_watchpoint(void)
{
    const long translated_write = 6;
    char *data = map_at(0, PAGE);
    pid_t pid = spawn(store_when_traced, data);
    siginfo_t info;

    CHECK_OK(waitpid(pid, NULL, 0));
    CHECK_OK(ptrace(PTRACE_SET_DEBUGREG, pid, 0, data + 64 + translated_write));
    CHECK_OK(ptrace(PTRACE_CONT, pid, 0, 0));
    CHECK_OK(waitpid(pid, NULL, 0));
    CHECK_OK(ptrace(PTRACE_GETSIGINFO, pid, 0, &info));
    CHECK_EQ(info.si_signo, SIGTRAP);
    CHECK_EQ(info.si_addr, data + 64);
    kill_child(pid);
}

/* The test looks for the machine's warning. */
static void uncounted_event(void)
{
    count((Event) { .config = PERF_COUNT_HW_BRANCH_INSTRUCTIONS }, calls, TURNS,
          NULL);
}

static const TestCase cases[] = {
    CASE(counts_branches),
    CASE(counts_system_calls),
    CASE(counts_no_faulting_instruction),
    CASE(overflows_lose_nothing),
    CASE(excludes_user_mode),
    CASE(samples_cycles),
    CASE(samples_instructions),
    CASE(watchpoints),
    CASE(ptrace_watchpoint),
    CASE(uncounted_event),
};

TEST_MAIN(cases)
