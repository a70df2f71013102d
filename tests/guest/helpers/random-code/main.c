/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * random-code FIRST COUNT [common] [verbose]: run random instruction sequences
 *
 * For each seed it prints the seed, the sequence's length, and a hash of all
 * that the sequence did, for comparison with another emulator.  "verbose" adds
 * the code, and each value that goes in or is hashed.  "common" leaves out the
 * instructions of mended.c.
 *
 * A sequence runs for several rounds, each from a new state, and in turn at
 * each of two addresses.  So it runs both freshly translated and chained.
 */
#include "random-code.h"

#include <asm/signal.h>
#include <asm/siginfo.h>
#include <asm/ucontext.h>
#include <asm/unistd.h>
#include <linux/auxvec.h>
#include <linux/fcntl.h>
#include <linux/mman.h>
#include <linux/prctl.h>
#include <linux/resource.h>

#define ROUNDS 6
#define TRIES 8
#define DATA 0x20000000UL
#define R1 (DATA + PAGE / 2)
/* The middle of the code is where a narrow or signed address would wrap. */
#define HIGH_CODE ((sizeof(long) == 8 ? 0xffffffffUL : 0x7fffffffUL) - PAGE + 1)
/*
 * After the code comes as much again, in which each instruction branches back
 * by CODE_SIZE.  Handlers return through it, so that CFAR is the program's own.
 */
#define MAPPING_SIZE (2 * CODE_SIZE)
#define BRANCH_BACK (18 << 26 | (-CODE_SIZE & 0x3fffffc))

_Static_assert(__builtin_offsetof(State, log) == AT_LOG - AT_STATE, "AT_LOG");

static State *const state = (State *)(R1 + AT_STATE);
static const struct {
    const char *name;
    uint64_t *words;
    int count;
} windows[] = {
    { "bottom", (uint64_t *)DATA, WINDOW / 8 },
    { "middle", (uint64_t *)(R1 - WINDOW), 2 * WINDOW / 8 },
    { "top", (uint64_t *)(DATA + PAGE - WINDOW), WINDOW / 8 },
};
static const struct {
    int number;
    const char *name;
} signals[] = {
    { SIGILL, "SIGILL" }, { SIGTRAP, "SIGTRAP" }, { SIGBUS, "SIGBUS" },
    { SIGFPE, "SIGFPE" }, { SIGSEGV, "SIGSEGV" },
};

static bool verbose, is_common, fp_traps;
static uint64_t hash;
/* How often the kernel has overwritten a CFAR that this try would have seen. */
static unsigned lost_cfars;
static unsigned signal_counts[32], known_cfars;

static void observe(const char *when, const char *name, int index,
                    uint64_t value)
{
    hash = (hash ^ value) * 0x9e3779b97f4a7c15;
    hash ^= hash >> 32;
    if (verbose) {
        print(when);
        print(name);
        if (index >= 0) {
            print_decimal(index);
        }
        print_hex(value, 16);
        print("\n");
    }
}

static void observe_all(const char *when, const char *name,
                        const uint64_t *words, int count)
{
    for (int i = 0; i < count; i++) {
        observe(when, name, i, words[i]);
    }
}

static void observe_state(const char *when)
{
    observe_all(when, "r", state->gpr, 32);
    observe(when, "cr", -1, state->cr);
    observe(when, "xer", -1, state->xer);
    observe(when, "lr", -1, state->lr);
    observe(when, "ctr", -1, state->ctr);
    observe(when, "fpscr", -1, state->fpscr);
    observe(when, "vscr", -1, state->vscr[1]);
    for (int i = 0; i < 64; i++) {
        observe(when, "high vs", i, state->vsr[2 * i]);
        observe(when, "low vs", i, state->vsr[2 * i + 1]);
    }
    observe_all(when, "log", state->log, LOG_SIZE);
    for (int i = 0; i < ARRAY_SIZE(windows); i++) {
        observe_all(when, windows[i].name, windows[i].words, windows[i].count);
    }
}

static bool is_mapped_code(unsigned long address)
{
    return address - LOW_CODE < MAPPING_SIZE ||
           address - HIGH_CODE < MAPPING_SIZE;
}

/* A 32-bit signal frame has the low word only, and Linux is linked at 0. */
static bool is_kernel(unsigned long address)
{
    return sizeof(long) == 8 ? address >> 30 >> 30 == 0xc
                             : address && address < LOW_CODE / 2;
}

/* Hash the frame, and go on after the instruction. */
static void handle_signal(int signo, siginfo_t *info, struct ucontext *context)
{
#ifdef __powerpc64__
    unsigned long *regs = (unsigned long *)context->uc_mcontext.gp_regs;
    uint64_t *fpscr = (uint64_t *)&context->uc_mcontext.fp_regs[32];
#else
    unsigned long *regs = (unsigned long *)context->uc_regs->mc_gregs;
    uint64_t *fpscr = (uint64_t *)&context->uc_regs->mc_fregs[32];
#endif
    unsigned long nip = regs[PT_NIP], cfar = regs[PT_ORIG_R3];
    bool prefixed;

    if (!is_mapped_code(nip)) {
        print_hex(signo, 2);
        print_hex(nip, 16);
        finish(": a signal, and its nip outside the sequence", 1);
    }
    prefixed = *(uint32_t *)nip >> 26 == 1;
    signal_counts[signo]++;
    known_cfars += is_mapped_code(cfar);
    lost_cfars += is_kernel(cfar);
    observe("signal ", "nip", -1, nip);
    observe("signal ", "number", -1, signo);
    observe("signal ", "code", -1, info->si_code);
    /* A prefixed instruction across 64 bytes leaves an older address in DAR. */
    if (signo != SIGBUS || !prefixed) {
        observe("signal ", "address", -1, (unsigned long)info->si_addr);
    }
    observe("signal ", "cfar", -1, is_kernel(cfar) ? -1 : cfar);
    observe("signal ", "cr", -1, regs[PT_CCR]);
    observe("signal ", "xer", -1, regs[PT_XER]);
    observe("signal ", "lr", -1, regs[PT_LNK]);
    observe("signal ", "ctr", -1, regs[PT_CTR]);
    observe("signal ", "fpscr", -1, *fpscr);
    for (int i = 0; i < 32; i++) {
        observe("signal ", "r", i, regs[i]);
    }
    /* With FPSCR's exception bits still set, it would trap again at once. */
    if (fp_traps) {
        *fpscr &= ~(uint64_t)FPSCR_STICKY;
    }
    regs[PT_NIP] += (prefixed ? 8 : 4) + CODE_SIZE;
}

static long preemptions(void)
{
    struct rusage usage;

    system_call(__NR_getrusage, RUSAGE_SELF, (long)&usage, 0, 0, 0);
    return usage.ru_nivcsw;
}

/*
 * Run one round, and return how often the kernel disturbed it, which may depend
 * on timing.  An interrupt sets CFAR, and a context switch recomputes FPSCR's
 * summary bits.
 */
static unsigned try_round(const Sequence *sequence, int round)
{
    long before, switches;

    choose_data(sequence->vectors);
    random_state(state, fp_traps);
    for (int i = 0; i < ARRAY_SIZE(windows); i++) {
        random_data(windows[i].words, windows[i].count);
    }
    observe("", "round", -1, round);
    if (verbose) {
        uint64_t kept = hash;

        observe("", "traps", -1, fp_traps);
        observe_state("before ");
        hash = kept;
    }
    lost_cfars = 0;
    before = preemptions();
    run_code((round & 1 ? HIGH_CODE : LOW_CODE) + sequence->entry, (void *)R1);
    switches = preemptions() - before;
    observe_state("after ");
    return lost_cfars + switches;
}

static void run_round(const Sequence *sequence, unsigned seed, int round)
{
    uint64_t earlier = hash;
    unsigned fewest = -1, traces;

    flush_output();
    for (int tries = 1; tries <= 10 * TRIES; tries++) {
        discard_output();
        hash = earlier;
        seed_random((uint64_t)(round + 1) << 32 | seed);
        traces = try_round(sequence, round);
        fewest = traces < fewest ? traces : fewest;
        /* An instruction that the kernel emulates disturbs every try. */
        if (!traces || (tries >= TRIES && traces == fewest)) {
            break;
        }
    }
}

static void run_seed(unsigned seed, unsigned long hwcap2)
{
    Sequence sequence;

    seed_random(seed);
    sequence = generate(hwcap2, !is_common);
    fp_traps = one_in(5);
    system_call(__NR_prctl, PR_SET_FPEXC,
                fp_traps ? PR_FP_EXC_PRECISE : PR_FP_EXC_DISABLED, 0, 0, 0);
    if (verbose) {
        print_code();
    }
    hash = 0;
    for (int round = 0; round < ROUNDS; round++) {
        run_round(&sequence, seed, round);
    }
    print_decimal(seed);
    print(" ");
    print_decimal(sequence.length);
    print_hex(hash, 16);
    print("\n");
}

static void map_memory(void)
{
    const long all = PROT_READ | PROT_WRITE | PROT_EXEC;
    const long shared = MAP_SHARED | MAP_FIXED_NOREPLACE;
    const char *name = "random-code.tmp";
    long fd = system_call(__NR_open, (long)name, O_RDWR | O_CREAT | O_EXCL,
                          0600, 0, 0);

    system_call(__NR_unlink, (long)name, 0, 0, 0, 0);
    system_call(__NR_ftruncate, fd, MAPPING_SIZE, 0, 0, 0);
    system_call(__NR_mmap, LOW_CODE, MAPPING_SIZE, all, shared, fd);
    system_call(__NR_mmap, HIGH_CODE, MAPPING_SIZE, all, shared, fd);
    for (long i = CODE_SIZE; i < MAPPING_SIZE; i += 4) {
        *(uint32_t *)(LOW_CODE + i) = BRANCH_BACK;
    }
    system_call(__NR_mmap, DATA, 2 * PAGE, PROT_READ,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1);
    system_call(__NR_mprotect, DATA, PAGE, PROT_READ | PROT_WRITE, 0, 0);
}

static void catch_signals(void)
{
    static char room[PAGE];
    static const stack_t stack = { .ss_sp = room, .ss_size = sizeof(room) };
    static const struct sigaction action = {
        .sa_handler = (void *)handle_signal,
        .sa_flags = SA_SIGINFO | SA_ONSTACK,
    };

    system_call(__NR_sigaltstack, (long)&stack, 0, 0, 0, 0);
    for (int i = 0; i < ARRAY_SIZE(signals); i++) {
        system_call(__NR_rt_sigaction, signals[i].number, (long)&action, 0,
                    sizeof(sigset_t), 0);
    }
}

static unsigned long find_hwcap2(unsigned long *stack)
{
    unsigned long *p = stack + stack[0] + 2;

    while (*p) {
        p++;
    }
    for (p++; *p != AT_HWCAP2; p += 2) {
        continue;
    }
    return p[1];
}

static unsigned number(const char *text)
{
    unsigned value = 0;

    for (; *text; text++) {
        if (*text < '0' || *text > '9') {
            finish("expected a number as an argument", 2);
        }
        value = 10 * value + *text - '0';
    }
    return value;
}

void start(unsigned long *stack)
{
    char **argv = (char **)stack + 1;
    unsigned first, count;

    if (stack[0] < 3 || stack[0] > 5) {
        finish("usage: random-code FIRST COUNT [common] [verbose]", 2);
    }
    first = number(argv[1]);
    count = number(argv[2]);
    is_common = argv[3] && *argv[3] == 'c';
    verbose = argv[3 + is_common];
    map_memory();
    catch_signals();
    for (unsigned i = 0; i < count; i++) {
        run_seed(first + i, find_hwcap2(stack));
    }
    print("seen:");
    for (int i = 0; i < ARRAY_SIZE(signals); i++) {
        print(" ");
        print(signals[i].name);
        print("=");
        print_decimal(signal_counts[signals[i].number]);
    }
    print(" CFAR=");
    print_decimal(known_cfars);
    finish("", 0);
}
