/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Code that is hot, and so translated and chained, while its address, its
 * rights or its bytes change.  It needs POWER9, and runs in 4K mode too.
 */
#include "subpage.h"

#include <sched.h>
#include <sys/ptrace.h>
#include <sys/time.h>
#include <ucontext.h>

#define HOT 200

#define D_FORM(opcode, t, a, d) \
    ((uint32_t)(opcode) << 26 | (t) << 21 | (a) << 16 | ((d) & 0xffff))
#define ADDI(t, a, value) D_FORM(14, t, a, value)
#define CMPDI(a, value) D_FORM(11, 1, a, value)
#define LBZU(t, a, offset) D_FORM(35, t, a, offset)
#define STW(s, a) D_FORM(36, s, a, 0)
#define B(distance) (0x48000000 | ((distance) & 0x3fffffc))
#define BL(distance) (B(distance) | 1)
#define BEQ(distance) D_FORM(16, 12, 2, distance)
#define BNE(distance) D_FORM(16, 4, 2, distance)
#define BDNZ(distance) D_FORM(16, 16, 0, distance)
#define LNIA(t) D_FORM(19, t, 0, 4)
#define MFLR(t) D_FORM(31, t, 8, 0x2a6)
#define MTLR(s) D_FORM(31, s, 8, 0x3a6)
#define MTCTR(s) D_FORM(31, s, 9, 0x3a6)
#define MTEBBRR(s) D_FORM(31, s, 5, 25 << 11 | 0x3a6)
#define RFEBB 0x4c000124
#define DCBST(b) D_FORM(31, 0, 0, (b) << 11 | 0x6c)
#define ICBI(b) D_FORM(31, 0, 0, (b) << 11 | 0x7ac)
#define SYNC 0x7c0004ac
#define ISYNC 0x4c00012c
#define BCL_NEXT 0x429f0005
#define BCTR 0x4e800420
#define BCTRL 0x4e800421
#define BLR INSN_BLR
#define NOP INSN_NOP

#define PUT(address, ...)                           \
    put(address, (uint32_t[]) { __VA_ARGS__ },      \
        ARRAY_SIZE(((uint32_t[]) { __VA_ARGS__ })))

static void put(char *address, const uint32_t *words, int count)
{
    for (int i = 0; i < count; i++) {
        ((volatile uint32_t *)address)[i] = words[i];
        sync_code(address + 4 * i);
    }
}

static long call(const void *code, long r3, long r4)
{
    return ((long (*)(long, long))code)(r3, r4);
}

static void expect_hot(const void *code, long expected)
{
    for (int i = 0; i < HOT; i++) {
        CHECK_EQ(call(code, 0, 0), expected);
    }
}

static void call_with_zeros(void *code)
{
    call(code, 0, 0);
}

static void expect_fetch_fault(void *code, void *nip)
{
    Fault fault = attempt(call_with_zeros, code);

    CHECK_EQ(fault.signo, SIGSEGV);
    CHECK_EQ(fault.nip, nip);
    CHECK_EQ(fault.address, nip);
}

/* The middle one of three private 64K pages. */
static char *new_code(void)
{
    char *p = map_aligned(3 * PAGE, PAGE);

    CHECK_OK(mprotect(p, 3 * PAGE, PROT_RWX));
    return p + PAGE;
}

/* Two views of one page, each between private neighbours. */
static void new_views(char *views[2])
{
    int fd = new_file(PAGE);

    for (int i = 0; i < 2; i++) {
        views[i] = mmap(new_code(), PAGE, PROT_RWX, MAP_SHARED | MAP_FIXED, fd,
                        0);
        CHECK_OK(views[i]);
    }
}

/* The ways for code to go on at a later address. */
enum { FALL, JUMP, TAKEN, NOT_TAKEN, CALL, INDIRECT, RETURN, WAYS };

/* Write code that ends just before @target and goes there; return its start. */
static char *lead_to(char *target, int way)
{
    char *p = target - 32;

    switch (way) {
    case FALL:
        PUT(p, NOP, NOP, NOP, NOP, NOP, NOP, NOP, NOP);
        break;
    case JUMP:
        PUT(p, B(32));
        break;
    case TAKEN:
        PUT(p, CMPDI(3, 0), BEQ(28), BLR);
        break;
    case NOT_TAKEN:
        PUT(p, B(24), BLR, NOP, NOP, NOP, NOP, CMPDI(3, 0), BNE(-24));
        break;
    case CALL:
        PUT(p, MFLR(0), BL(28), MTLR(0), BLR);
        break;
    case INDIRECT:
        PUT(p, MFLR(0), LNIA(5), ADDI(5, 5, 24), MTCTR(5), BCTRL, MTLR(0), BLR);
        break;
    case RETURN:
        PUT(p, MFLR(0), B(24), MFLR(5), MTLR(0), MTCTR(5), BCTR, NOP, BL(-20));
        break;
    }
    return p;
}

static void two_addresses(void)
{
    char *views[2];

    new_views(views);
    PUT(views[0], MFLR(0), BCL_NEXT, MFLR(3), MTLR(0), BLR);
    PUT(views[0] + 64, CMPDI(3, 0), BNE(8), LNIA(3), BLR);
    PUT(views[0] + 128, MFLR(0), BL(SUBPAGE), MTLR(0), BLR);
    PUT(views[0] + 132 + SUBPAGE, MFLR(3), BLR);
    for (int i = 0; i < 6; i++) {
        char *p = views[i % 2];

        expect_hot(p, (long)p + 8);
        expect_hot(p + 64, (long)p + 76);
        expect_hot(p + 128, (long)p + 136);
    }
}

/* Give the neighbours of a shared page code that returns @value. */
static void mark_neighbours(char *view, int value)
{
    write_function(view + PAGE, value);
    write_function(view - 8, value);
}

static void other_neighbours(void)
{
    char *views[2];

    new_views(views);
    mark_neighbours(views[0], 0);
    mark_neighbours(views[1], 1);
    PUT(views[0], B(-8));
    for (int way = 0; way < WAYS; way++) {
        long entry = lead_to(views[0] + PAGE, way) - views[0];

        for (int i = 0; i < 6; i++) {
            expect_hot(views[i % 2] + entry, i % 2);
            expect_hot(views[i % 2], i % 2);
        }
    }
}

/*
 * Parent and child run a shared page at the same address, but with different
 * private pages next to it.
 */
static void other_neighbours_in_child(void)
{
    Gate turns[2] = { new_gate(), new_gate() };
    char *views[2];

    pin_to_cpu(0);
    new_views(views);
    for (int way = 0; way < WAYS; way++) {
        char *entry = lead_to(views[0] + PAGE, way);
        pid_t pid = fork();
        bool child = !pid;

        mark_neighbours(views[0], child);
        for (int i = 0; i < 4; i++) {
            open_gate(&turns[!child]);
            pass_gate(&turns[child]);
            expect_hot(entry, child);
        }
        if (child) {
            _exit(0);
        }
        expect_success(pid);
    }
}

static char *walk_from;

static void walk(void *code)
{
    call(code, (long)walk_from, 0);
}

/* Each load of a long block is in turn the one that leaves the page. */
static void exact_nip(void)
{
    char *data = map_aligned(2 * PAGE, PAGE), *views[2];
    const long start = SUBPAGE - 40;

    CHECK_OK(mprotect(data + PAGE, PAGE, PROT_NONE));
    new_views(views);
    for (int i = 0; i < 8; i++) {
        PUT(views[0] + start + 12 * i, LBZU(5, 3, 1), CMPDI(5, 0), BNE(256));
    }
    PUT(views[0] + start + 96, B(-96));
    for (int i = 0; i < 16; i++) {
        char *code = views[i % 2] + start;
        Fault fault;

        walk_from = data + PAGE - 1 - 8 * HOT - i / 2;
        fault = attempt(walk, code);
        CHECK_EQ(fault.address, data + PAGE);
        CHECK_EQ(fault.nip, code + 12 * (i / 2));
    }
}

static void rewritten(void)
{
    static const long places[] = { 256, SUBPAGE, PAGE };
    char *code = new_code();

    for (int i = 0; i < ARRAY_SIZE(places) * WAYS; i++) {
        char *target = code + places[i / WAYS];
        char *entry = lead_to(target, i % WAYS);

        for (int value = 1; value < 4; value++) {
            write_function(target, value);
            expect_hot(entry, value);
        }
    }
}

static void rewritten_through_other_view(void)
{
    char *views[2];

    new_views(views);
    for (int way = 0; way < WAYS; way++) {
        long entry = lead_to(views[0] + SUBPAGE, way) - views[0];

        for (int value = 1; value < 5; value++) {
            write_function(views[value % 2] + SUBPAGE, value);
            expect_hot(views[0] + entry, value);
            expect_hot(views[1] + entry, value);
        }
    }
}

static void rewritten_by_kernel(void)
{
    char *target = new_code() + SUBPAGE, *entry = lead_to(target, CALL);
    int fd = new_file(0);

    for (int value = 1; value < 5; value++) {
        uint32_t words[] = { INSN_LI_R3(value), BLR };

        CHECK_EQ(pwrite(fd, words, 8, 0), 8);
        CHECK_EQ(pread(fd, target, 8, 0), 8);
        sync_code(target);
        expect_hot(entry, value);
    }
}

/*
 * The code stores r4 at r3, which points to its own last instruction but one.
 */
static void rewrites_itself(void)
{
    char *views[2];

    new_views(views);
    PUT(views[0], CMPDI(3, 0), BEQ(32), STW(4, 3), DCBST(3), SYNC, ICBI(3),
        ISYNC, BEQ(8), NOP, BLR);
    for (int i = 0; i < HOT; i++) {
        CHECK_EQ(call(views[i % 2], (long)views[i / 2 % 2] + 32, INSN_LI_R3(i)),
                 i);
    }
}

/* The branch is taken while the code is hot, so what follows has never run. */
static void rewritten_after_branch(void)
{
    char *code = new_code();

    PUT(code, CMPDI(3, 0), BEQ(8), NOP, BLR);
    for (int value = 1; value < 5; value++) {
        expect_hot(code, 0);
        PUT(code + 8, INSN_LI_R3(value));
        CHECK_EQ(call(code, 1, 0), value);
    }
}

static Gate written, checked;

static void *check_each_version(void *entry)
{
    pin_to_cpu(sysconf(_SC_NPROCESSORS_CONF) - 1);
    for (int value = 1; value < 20; value++) {
        pass_gate(&written);
        expect_hot(entry, value);
        open_gate(&checked);
    }
    return NULL;
}

/* The other vCPU still has the old translation in its own jump cache. */
static void rewritten_by_thread(void)
{
    char *target = new_code() + SUBPAGE;

    pin_to_cpu(0);
    written = new_gate();
    checked = new_gate();
    for (int way = 0; way < WAYS; way++) {
        pthread_t thread = start_thread(check_each_version,
                                        lead_to(target, way));

        for (int value = 1; value < 20; value++) {
            write_function(target, value);
            open_gate(&written);
            pass_gate(&checked);
        }
        join_thread(thread);
    }
}

/* A loop at the end of a page that calls the next, and stores r3 at r4. */
static char *write_polling_loop(char *target)
{
    PUT(target - 32, MFLR(0), BL(28), STW(3, 4), ISYNC, CMPDI(3, 0), BNE(-16),
        MTLR(0), BLR);
    write_function(target, 1);
    return target - 32;
}

static atomic_int polled;

static void poll_code(void *code)
{
    call(code, 0, (long)&polled);
}

static void *poller(void *code)
{
    static Fault fault;

    fault = attempt(poll_code, code);
    return &fault;
}

static void await_polls(int value)
{
    for (int i = 0; i < 3; i++) {
        polled = -1;
        while (polled != value) {
            usleep(100);
        }
    }
}

static void rewritten_while_running(void)
{
    char *target = new_code() + SUBPAGE;
    pthread_t thread = start_thread(poller, write_polling_loop(target));

    for (int value = 2; value < 20; value++) {
        PUT(target, INSN_LI_R3(value));
        await_polls(value);
    }
    PUT(target, INSN_LI_R3(0));
    join_thread(thread);
    CHECK_EQ(polled, 0);
}

typedef struct Race {
    char *code;
    atomic_int patched, checked;
} Race;

/* Run the code all the time, so that it is translated during each patch. */
static void *check_patches(void *opaque)
{
    Race *race = opaque;
    int value;

    while ((value = race->patched) >= 0) {
        asm volatile("isync" : : : "memory");
        CHECK(call(race->code, 0, 0) >= value);
        race->checked = value;
    }
    return NULL;
}

/* The time limit only bounds the number of tries, for a busy host. */
static void race_patches(void (*patch)(char *, uint32_t))
{
    Race race = { new_code() };
    double end = seconds() + 0.3;
    pthread_t thread;

    write_function(race.code, 0);
    thread = start_thread(check_patches, &race);
    for (int value = 1; value <= INT16_MAX && seconds() < end; value++) {
        patch(race.code, INSN_LI_R3(value));
        race.patched = value;
        while (race.checked != value) {
            sched_yield();
        }
    }
    race.patched = -1;
    join_thread(thread);
}

static void patch_and_flush_line(char *code, uint32_t word)
{
    put(code, &word, 1);
}

/* With PPC_FEATURE_ICACHE_SNOOP, an icbi of any address is enough. */
static void patch_and_snoop(char *code, uint32_t word)
{
    *(volatile uint32_t *)code = word;
    asm volatile("sync; icbi 0,%0; isync" : : "r"(&word) : "memory");
}

static void patch_through_kernel(char *code, uint32_t word)
{
    static int fd;

    fd = fd ?: open("/proc/self/mem", O_RDWR);
    CHECK_EQ(pwrite(fd, &word, sizeof(word), (off_t)code), sizeof(word));
}

static void patch_races_translation(void)
{
    race_patches(patch_and_flush_line);
    race_patches(patch_and_snoop);
    race_patches(patch_through_kernel);
}

static void set_executable(char *page, bool executable)
{
    CHECK_OK(mprotect(page, getpagesize(), executable ? PROT_RWX : PROT_RW));
}

static void check_loss(char *target, void (*allow)(char *, bool))
{
    write_function(target, 7);
    for (int way = 0; way < WAYS; way++) {
        char *entry = lead_to(target, way);

        expect_hot(entry, 7);
        allow(target, false);
        expect_fetch_fault(entry, target);
        allow(target, true);
        expect_hot(entry, 7);
    }
}

static void loses_execute_right(void)
{
    check_loss(new_code() + getpagesize(), set_executable);
}

static void set_second_subpage(char *subpage, bool open)
{
    protect(subpage - SUBPAGE, PAGE, open ? 0 : FIELD(1, NO_ACCESS));
}

static void loses_right_by_subpage_prot(void)
{
    check_loss(new_code() + SUBPAGE, set_second_subpage);
}

static void loses_right_under_thread(void)
{
    char *target = new_code() + getpagesize();
    pthread_t thread = start_thread(poller, write_polling_loop(target));
    Fault *fault;

    await_polls(1);
    set_executable(target, false);
    CHECK_EQ(pthread_join(thread, (void **)&fault), 0);
    CHECK_EQ(fault->signo, SIGSEGV);
    /* The thread may fault at either of the function's two instructions. */
    CHECK_EQ(fault->nip & ~4UL, target);
}

/*
 * A jump that QEMU has chained in one view of the page must not be followed in
 * the other view.
 */
static void right_differs_between_views(void)
{
    long size = getpagesize();
    char *views[2];

    new_views(views);
    write_function(views[0] + size, 7);
    write_function(views[1] + size, 7);
    set_executable(views[1] + size, false);
    for (int way = 0; way < WAYS; way++) {
        long entry = lead_to(views[0] + size, way) - views[0];

        for (int i = 0; i < 2; i++) {
            expect_hot(views[0] + entry, 7);
            expect_fetch_fault(views[1] + entry, views[1] + size);
        }
    }
}

/* The low bits of the target are ignored, also at the end of a subpage. */
static void unaligned_rfebb(void)
{
    char *code = new_code(), *target = code + 2 * SUBPAGE - 4;

    PUT(code, MTEBBRR(3), RFEBB);
    PUT(target, INSN_LI_R3(7), BLR);
    CHECK_EQ(call(code, (long)target + 2, 0), 7);
}

/* Nothing is written, so only the mapping tells the two functions apart. */
static void remapped(void)
{
    long size = getpagesize(), within = size % PAGE;
    char *target = new_code() + size;
    int fd = new_file(2 * PAGE);

    for (int i = 0; i < 2; i++) {
        uint32_t words[] = { INSN_LI_R3(i), BLR };

        CHECK_EQ(pwrite(fd, words, 8, i * PAGE + within), 8);
    }
    for (int way = 0; way < WAYS; way++) {
        char *entry = lead_to(target, way);

        for (int i = 0; i < 4; i++) {
            CHECK_OK(mmap(target, size, PROT_READ | PROT_EXEC,
                          MAP_PRIVATE | MAP_FIXED, fd, i % 2 * PAGE + within));
            expect_hot(entry, i % 2);
        }
        CHECK_OK(munmap(target, size));
        expect_fetch_fault(entry, target);
    }
}

static void moved(void)
{
    char *code = new_code();

    PUT(code, LNIA(3), BLR);
    for (int i = 0; i < 4; i++) {
        char *old = code;

        expect_hot(code, (long)code + 4);
        code = mremap(old, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
                      new_code());
        CHECK_OK(code);
        expect_fetch_fault(old, old);
    }
}

/* An endless loop, which adds 1 to r3 at @first and then to r4 at @second. */
static struct {
    char *first, *second, *other_view;
    int ticks;
} endless;

static void check_tick(int signo, siginfo_t *info, void *context)
{
    struct pt_regs *regs = ((ucontext_t *)context)->uc_mcontext.regs;
    char *nip = (char *)regs->nip;

    CHECK(nip < endless.other_view || nip >= endless.other_view + PAGE);
    if (nip >= endless.first && nip <= endless.second + 8) {
        CHECK_EQ(regs->gpr[3] - regs->gpr[4],
                 nip > endless.first && nip <= endless.second);
        if (++endless.ticks == 10) {
            regs->nip = regs->gpr[0];
        }
    }
}

static void interrupt_loop(char *first, long distance, uint32_t closing)
{
    PUT(first - 20, MFLR(0), LNIA(5), ADDI(5, 5, 12), MTCTR(5), MTLR(5),
        ADDI(3, 3, 1), B(distance - 4));
    PUT(first + distance, ADDI(4, 4, 1), CMPDI(4, -1), closing);
    endless.first = first;
    endless.second = first + distance;
    endless.ticks = 0;
    call(first - 20, 0, 0);
    CHECK_EQ(endless.ticks, 10);
}

static void timer_interrupts_loops(void)
{
    struct sigaction action = {
        .sa_sigaction = check_tick, .sa_flags = SA_SIGINFO,
    };
    struct itimerval timer = { { 0, 2000 }, { 0, 2000 } };
    char *views[2];

    new_views(views);
    endless.other_view = views[1];
    CHECK_OK(sigaction(SIGALRM, &action, NULL));
    CHECK_OK(setitimer(ITIMER_REAL, &timer, NULL));
    for (int i = 0; i < 2; i++) {
        char *firsts[] = {
            views[i] + 64, views[i] + SUBPAGE - 8, views[i] + PAGE - 8,
        };

        endless.other_view = views[!i];
        for (int j = 0; j < ARRAY_SIZE(firsts); j++) {
            interrupt_loop(firsts[j], 16, B(-24));
            interrupt_loop(firsts[j], 16, BNE(-24));
            interrupt_loop(firsts[j], 16, BCTR);
            interrupt_loop(firsts[j], 16, BLR);
        }
    }
}

static void stop_when_hot(void *code)
{
    expect_hot(code, 2);
    CHECK_OK(ptrace(PTRACE_TRACEME, 0, 0, 0));
    raise(SIGSTOP);
    expect_hot(code, 2);
}

/* Resume a tracee, and return the nip of its next stop. */
static char *resume(int request, pid_t pid)
{
    int status;

    CHECK_OK(ptrace(request, pid, 0, 0));
    CHECK_OK(waitpid(pid, &status, 0));
    CHECK_EQ(status, W_STOPCODE(SIGTRAP));
    return (char *)ptrace(PTRACE_PEEKUSER, pid, 8 * PT_NIP, 0);
}

static void ptrace_steps(void)
{
    static const int path[] = {
        4, 8, 12, 16, 20, 24, 12, 16, 20, 24, 28, 32, 44, 48, 52, 36, 40,
    };
    char *code = new_code() + SUBPAGE - 20;
    pid_t pid;
    long word;

    PUT(code, MFLR(0), ADDI(5, 0, 2), MTCTR(5), CMPDI(4, 0), BNE(24),
        ADDI(3, 3, 1), BDNZ(-12), ISYNC, BL(12), MTLR(0), BLR,
        CMPDI(4, 0), BEQ(4), BLR);
    pid = spawn(stop_when_hot, code);
    CHECK_OK(waitpid(pid, NULL, 0));
    word = ptrace(PTRACE_PEEKTEXT, pid, code, 0);
    CHECK_OK(ptrace(PTRACE_POKETEXT, pid, code, 0x7fe00008L));
    CHECK_EQ(resume(PTRACE_CONT, pid), code);
    CHECK_OK(ptrace(PTRACE_POKETEXT, pid, code, word));
    for (int i = 0; i < ARRAY_SIZE(path); i++) {
        CHECK_EQ(resume(PTRACE_SINGLESTEP, pid) - code, path[i]);
    }
    CHECK_OK(ptrace(PTRACE_DETACH, pid, 0, 0));
    expect_success(pid);
}

static const TestCase cases[] = {
    CASE(two_addresses),
    CASE(other_neighbours),
    CASE(other_neighbours_in_child),
    CASE(exact_nip),
    CASE(rewritten),
    CASE(rewritten_through_other_view),
    CASE(rewritten_by_kernel),
    CASE(rewrites_itself),
    CASE(rewritten_after_branch),
    CASE(rewritten_by_thread),
    CASE(rewritten_while_running),
    CASE(patch_races_translation),
    CASE(loses_execute_right),
    CASE(loses_right_by_subpage_prot),
    CASE(loses_right_under_thread),
    CASE(right_differs_between_views),
    CASE(unaligned_rfebb),
    CASE(remapped),
    CASE(moved),
    CASE(timer_interrupts_loops),
    CASE(ptrace_steps),
};

TEST_MAIN(cases)
