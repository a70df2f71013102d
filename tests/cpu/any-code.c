/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Usage: any-code FILE [CASE]
 *
 * Run each sequence of FILE from a seeded state, until its first signal, and
 * print a hash of the signal's frame and of memory.  With CASE, print all of
 * that for the one sequence.  FILE has 32-bit words: for each sequence its
 * length, and then its instructions.
 */
#include "check.h"

#include <ucontext.h>

/* A sequence starts near the end of a subpage, and so may run into the next. */
#define CODE ((uint32_t *)0x200000000)
#define CODE_SIZE (2 * PAGE)
#define BRANCH_TO_NEXT 0x48000004
#define TRAP 0x7fe00008

/*
 * Two writable pages and a read-only one.  Pointers lead near the start of
 * each, so accesses also cross from and to pages that they must not touch.
 */
#define DATA ((char *)0x300000000)
#define NEAR 768

#define FPSCR_XX 0x02000000
#define FPSCR_VE_OE_ZE 0xd0
#define FPSCR_MODES 0xfb
#define MAX_TRIES 50

typedef struct State {
    uint64_t gpr[32], vsr[64][2];
    uint64_t nip, cfar, ctr, lr, xer, cr, fpscr, vscr, vrsave, signal, address;
    uint64_t memory[4 * NEAR / 8];
} State;

enum { DOUBLES, SINGLES_AS_DOUBLES, SINGLES, INTEGERS, LANES, BITS, FLAVOURS };

static FILE *input;
static long number = -1, only = -1, page;
static State start, end;
static uint64_t seed, last_hash;
static int tries;
static void *thread_pointer;

static uint64_t below(uint64_t limit)
{
    return (next_random(&seed) >> 8) % limit;
}

#define ONE_OF(...) ({                                  \
    const uint64_t choices[] = { __VA_ARGS__ };         \
    choices[below(ARRAY_SIZE(choices))];                \
})

/* A number of this format: mostly moderate, often with few digits */
static uint64_t some_float(int exponent_bits, int fraction_bits, int wildness)
{
    uint64_t top = (1 << exponent_bits) - 1, bias = top / 2;
    uint64_t all = (1ull << fraction_bits) - 1;
    uint64_t exponent = bias - 4 + below(12), fraction = next_random(&seed);

    if (below(3) == 0) {
        fraction <<= fraction_bits - below(4);
    }
    if (below(16) < wildness) {
        exponent = ONE_OF(0, 0, 1, 2, top, top - 1, bias / 2, bias / 2 + 1,
                          bias * 3 / 2, bias + 30, bias + 31, bias + 32,
                          bias + 62, bias + 63, bias - 1, bias - 126,
                          bias - 127, bias + 127, below(top));
        fraction = ONE_OF(0, 0, 1, all, all / 2 + 1, fraction);
    }
    if (below(12) == 0) {
        exponent = fraction = 0;
    }
    return (below(2) << exponent_bits | exponent) << fraction_bits |
           (fraction & all);
}

static uint64_t some_integer(int bits)
{
    uint64_t sign = 1ull << (bits - 1), power = 1ull << below(bits);

    return ONE_OF(0, 1, -1, sign, sign, sign - 1, below(130), -below(130),
                  power, power - 1, -power, next_random(&seed)) &
           (2 * sign - 1);
}

static uint64_t some_doubleword(int flavour, int wildness, int lane_bits)
{
    union { uint64_t bits; double d; float f; } value = { 0 };

    switch (flavour) {
    case DOUBLES:
        return some_float(11, 52, wildness);
    case SINGLES_AS_DOUBLES:
        value.bits = some_float(8, 23, wildness);
        value.d = value.f;
        return value.bits;
    case SINGLES:
        value.bits = some_float(8, 23, wildness) << 32;
        return value.bits | some_float(8, 23, wildness);
    case INTEGERS:
        return some_integer(64);
    case LANES:
        for (int at = 0; at < 64; at += lane_bits) {
            value.bits |= some_integer(lane_bits) << at;
        }
        return value.bits;
    default:
        return next_random(&seed);
    }
}

static uint64_t some_gpr(int pointers)
{
    if (below(8) < pointers) {
        return (uint64_t)DATA + ONE_OF(0, 1, 1, 1, 2) * page +
               ((below(NEAR) - NEAR / 2) & ONE_OF(-1, -8, -16));
    }
    return pointers > 3 ? below(8) * 8 : some_integer(ONE_OF(32, 64, 64));
}

static void choose_state(void)
{
    int flavour = below(FLAVOURS), wildness = ONE_OF(0, 0, 1, 8);
    int lane_bits = 8 << below(3), pointers = ONE_OF(0, 0, 4, 6, 8);

    for (int i = 0; i < 32; i++) {
        start.gpr[i] = some_gpr(pointers);
    }
    for (int i = 0; i < 128; i++) {
        start.vsr[i / 2][i % 2] = some_doubleword(flavour, wildness, lane_bits);
    }
    for (int i = 0; i < ARRAY_SIZE(start.memory); i++) {
        start.memory[i] = i >= 31 ? start.memory[i - 31] + (i > 200) :
                          pointers && i % 2 ? some_gpr(pointers) :
                          some_doubleword(flavour, wildness, lane_bits);
    }
    start.ctr = 1 + below(3);
    start.lr = (uint64_t)(CODE + CODE_SIZE / 4 - 1) + below(4);
    start.cr = (uint32_t)next_random(&seed);
    start.xer = next_random(&seed) & 0xe00c0000;
    start.vrsave = 0x1234; /* Linux may replace a 0. */
    start.vscr = next_random(&seed) & 0x10001;

    /* The summaries VX and FEX must agree with the other bits. */
    start.fpscr = ONE_OF(0, 0, FPSCR_XX, FPSCR_XX | 0x7f000,
                         next_random(&seed) & 0x9e07f000,
                         next_random(&seed) & FPSCR_MODES,
                         FPSCR_XX | below(4),
                         next_random(&seed) & (FPSCR_XX | FPSCR_VE_OE_ZE));
}

static void read_sequence(void)
{
    uint32_t count, *at;

    do {
        if (fread(&count, 4, 1, input) != 1) {
            exit(0);
        }
        seed = ++number * 0x9e3779b97f4a7c15 + 1;

        /* Prefixed instructions are aligned for a start at a multiple of 64. */
        at = CODE + ONE_OF(0x800, 0x1000, PAGE) / 4 - 16;
        at[-1] = BRANCH_TO_NEXT;
        CHECK_EQ(fread(at, 4, count, input), count);
    } while (only >= 0 && number != only);
    at[count] = TRAP;
    __builtin___clear_cache(at - 1, at + count + 1);
    start.nip = (uint64_t)(at - 1);
    choose_state();
    tries = 0;
}

static void copy(void *theirs, void *ours, size_t size, bool to_them)
{
    memcpy(to_them ? theirs : ours, to_them ? ours : theirs, size);
}

/* Between @state, and the signal's frame and memory */
static void exchange(mcontext_t *m, State *state, bool to_them)
{
    uint64_t *low_halves = (uint64_t *)(m->v_regs + 1);
    char *memory = (char *)state->memory;

    copy(m->gp_regs, state->gpr, sizeof(state->gpr), to_them);
    copy(&m->gp_regs[PT_NIP], &state->nip, 8, to_them);
    copy(&m->gp_regs[PT_CTR], &state->ctr, 8, to_them);
    copy(&m->gp_regs[PT_LNK], &state->lr, 8, to_them);
    copy(&m->gp_regs[PT_XER], &state->xer, 8, to_them);
    copy(&m->gp_regs[PT_CCR], &state->cr, 8, to_them);
    copy(&m->fp_regs[32], &state->fpscr, 8, to_them);
    copy(&m->v_regs->vscr.vscr_word, &state->vscr, 4, to_them);
    copy(&m->v_regs->vrsave, &state->vrsave, 4, to_them);
    for (int i = 0; i < 32; i++) {
        copy(&m->fp_regs[i], &state->vsr[i][1], 8, to_them);
        copy(&low_halves[i], &state->vsr[i][0], 8, to_them);
    }
    copy(m->v_regs->vrregs, state->vsr[32], 32 * 16, to_them);
    copy(DATA, memory, NEAR, to_them);
    copy(DATA + page - NEAR, memory + NEAR, 2 * NEAR, to_them);
    copy(DATA + 2 * page - NEAR, memory + 3 * NEAR, NEAR, to_them);
}

static uint64_t hash_of(const State *state)
{
    uint64_t hash = 0;

    for (size_t i = 0; i < sizeof(*state) / 8; i++) {
        hash = (hash ^ hash >> 29 ^ ((uint64_t *)state)[i]) * 0x100000001b3;
    }
    return hash;
}

static void print_state(void)
{
    for (size_t i = 0; i < sizeof(end) / 8; i++) {
        printf("%zu %lx %lx\n", i, ((uint64_t *)&start)[i],
               ((uint64_t *)&end)[i]);
    }
}

/*
 * An interrupt changes CFAR and cancels a reservation.  So run a sequence until
 * it ends twice alike, and without a sign of one.
 */
static bool has_ended(mcontext_t *m, int signal, const siginfo_t *info)
{
    uint64_t hash = last_hash;

    exchange(m, &end, false);
    end.cfar = m->gp_regs[PT_ORIG_R3];
    end.signal = signal;
    end.address = (uint64_t)info->si_addr;

    /* After a fault on a missing page, CFAR is always the kernel's. */
    if (end.cfar - (uint64_t)CODE >= CODE_SIZE) {
        end.cfar = 0;
    }
    last_hash = hash_of(&end);
    CHECK(++tries < MAX_TRIES);
    return tries > 1 && hash == last_hash && (end.cfar || tries > 5);
}

static void next_run(int signal, siginfo_t *info, void *context)
{
    mcontext_t *m = &((ucontext_t *)context)->uc_mcontext;

    asm volatile("mr 13, %0" : : "r"(thread_pointer) : "memory");
    if (number < 0) {
        read_sequence();
    } else if (has_ended(m, signal, info)) {
        if (only >= 0) {
            print_state();
        }
        printf("%lx\n", last_hash);
        read_sequence();
    }

    /* A sequence that never ends alike depends on memory beyond the state's. */
    if (tries > MAX_TRIES / 2) {
        memset(DATA, 0, 2 * page);
    }
    exchange(m, &start, true);
}

static void *map_here(void *address, size_t size, int prot)
{
    return mmap(address, size, prot,
                MAP_PRIVATE_ANON | MAP_FIXED_NOREPLACE | MAP_POPULATE,
                -1, 0);
}

int main(int argc, char **argv)
{
    static char stack[4 * PAGE];
    stack_t alternate = { .ss_sp = stack, .ss_size = sizeof(stack) };
    struct sigaction action = {
        .sa_sigaction = next_run, .sa_flags = SA_SIGINFO | SA_ONSTACK
    };

    CHECK(argc > 1);
    input = fopen(argv[1], "r");
    CHECK(input);
    only = argc > 2 ? atol(argv[2]) : -1;
    setlinebuf(stdout);
    page = getpagesize();
    asm("mr %0, 13" : "=r"(thread_pointer));
    CHECK_EQ(map_here(CODE, CODE_SIZE, PROT_RWX), CODE);
    CODE[CODE_SIZE / 4 - 1] = TRAP;
    CHECK_EQ(map_here(DATA, 3 * page, PROT_RW), DATA);
    memset(DATA + 2 * page, 0x3f, page);
    CHECK_OK(mprotect(DATA + 2 * page, page, PROT_READ));

    CHECK_OK(sigaltstack(&alternate, NULL));
    for (int signal = SIGILL; signal <= SIGSEGV; signal++) {
        CHECK(signal == SIGKILL || !sigaction(signal, &action, NULL));
    }
    asm volatile("xxlxor 0, 0, 0; trap");
    return 1;
}
