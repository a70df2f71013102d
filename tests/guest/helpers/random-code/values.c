/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Random numbers, and data that favours the edges of each type */
#include "random-code.h"

#define FPSCR_ROUNDING 0x3
#define FPSCR_ENABLES 0xf8
#define FPSCR_INEXACT 0x82000000    /* XX, and FX with it */
#define FPSCR_RESULT 0x0007f000     /* FR, FI and FPRF */
#define FPSCR_DERIVED 0x60000000    /* FEX and VX */
#define XER_BITS 0xe00c007f

typedef enum Kind {
    DOUBLES, WIDENED_SINGLES, SINGLES, INTEGERS, BYTES, KINDS
} Kind;

static uint64_t generator;
static Kind usual_kind;
/* One value in this many is special.  With too many, all results are NaNs. */
static unsigned rarity;

void seed_random(uint64_t seed)
{
    generator = seed;
    generator = random_bits();
}

/* SplitMix64 */
uint64_t random_bits(void)
{
    uint64_t z = generator += 0x9e3779b97f4a7c15;

    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

unsigned below(unsigned limit)
{
    return (random_bits() >> 32) * limit >> 32;
}

bool one_in(unsigned count)
{
    return below(count) == 0;
}

static int around(int middle, int distance)
{
    return middle - distance + below(2 * distance + 1);
}

uint16_t random_immediate(void)
{
    return one_in(3) ? random_bits() : around(one_in(4) ? 0x8000 : 0, 2);
}

static uint64_t random_integer(void)
{
    static const uint8_t powers[] = { 7, 8, 15, 16, 31, 31, 32, 32, 63, 63 };
    uint64_t bits = random_bits();

    switch (below(8)) {
    case 0 ... 1:
        return around(0, 2);
    case 2:
        bits = 1ULL << ONE_OF(powers);
        bits += around(0, 1);
        return one_in(3) ? -bits : bits;
    case 3:
        /* Small as a word, but not as a doubleword. */
        return bits << 32 | (uint32_t)around(0, 2);
    case 4:
        return (int64_t)bits >> below(64);
    case 5:
        return below(130);
    default:
        return bits;
    }
}

/* Short fractions give exact results and ties, and rows of ones carries. */
static uint64_t random_fraction(int width)
{
    uint64_t all = (1ULL << width) - 1, bits = random_bits() & all;

    switch (below(8)) {
    case 0:
        return 0;
    case 1 ... 2:
        return bits & ~(all >> below(6));
    case 3:
        return bits & ~(all >> below(width));
    case 4:
        return bits | all >> below(3);
    case 5:
        return bits >> below(width);
    default:
        return bits;
    }
}

/* An IEEE 754 number with a fraction of @width bits, and that exponent bias. */
static uint64_t random_float(int width, int bias)
{
    /* Where conversions to integers and to singles change their behaviour. */
    static const int16_t edges[] = {
        -1, 23, 31, 32, 52, 63, 64, 127, -126, -149
    };
    uint64_t fraction = random_fraction(width);
    int top = 2 * bias + 1, exponent;

    switch (one_in(rarity) ? below(10) : -1) {
    case 0:     /* zero */
        exponent = fraction = 0;
        break;
    case 1:     /* infinity */
        exponent = top;
        fraction = 0;
        break;
    case 2:     /* a NaN of either kind */
        exponent = top;
        fraction |= !fraction;
        break;
    case 3:     /* a denormal */
        exponent = 0;
        break;
    case 4:
        exponent = top - 1 - below(2);
        break;
    case 5:
        exponent = 1 + below(one_in(2) ? 2 : 2 * width);
        break;
    case 6:     /* its square is near overflow or underflow */
        exponent = around(one_in(2) ? bias / 2 : bias + bias / 2, 2);
        break;
    case 7 ... 8:
        exponent = around(bias + ONE_OF(edges), 1) & top;
        break;
    case 9:
        exponent = below(top);
        break;
    default:
        exponent = around(bias + 2, one_in(4) ? 30 : 3);
    }
    exponent |= one_in(3) ? top + 1 : 0;
    return (uint64_t)exponent << width | fraction;
}

/* The double that lfs would make of a single. */
static uint64_t widen(uint32_t single)
{
    uint64_t sign = (uint64_t)(single >> 31) << 63;
    uint64_t fraction = single & 0x7fffff;
    int exponent = single >> 23 & 0xff;

    if (!exponent) {
        if (!fraction) {
            return sign;
        }
        for (exponent = 1; !(fraction & 0x800000); exponent--) {
            fraction <<= 1;
        }
    }
    exponent = exponent == 0xff ? 0x7ff : exponent + 1023 - 127;
    return sign | (uint64_t)exponent << 52 | (fraction & 0x7fffff) << 29;
}

static uint64_t random_word(Kind kind)
{
    static const uint64_t alphabets[] = {
        0x0101010101010101, 0x8383838383838383, 0x1f1f1f1f1f1f1f1f,
        0x7f7f7f7f7f7f7f7f, -1,
    };
    uint64_t bits;

    switch (kind) {
    case DOUBLES:
        return random_float(52, 1023);
    case WIDENED_SINGLES:
        return widen(random_float(23, 127));
    case SINGLES:
        bits = random_float(23, 127) << 32;
        return bits | random_float(23, 127);
    case INTEGERS:
        return random_integer();
    default:
        bits = ONE_OF(alphabets);
        return bits & random_bits();
    }
}

void choose_data(bool vectors)
{
    static const uint8_t rarities[] = { 1, 2, 4, 16, 64 };

    usual_kind = vectors ? below(KINDS) : one_in(3) ? WIDENED_SINGLES : DOUBLES;
    rarity = ONE_OF(rarities);
}

void random_data(uint64_t *words, int count)
{
    for (int i = 0; i < count; i += 2) {
        /* Equal and almost equal values, for compares and cancellation. */
        if (i && one_in(6)) {
            static const uint64_t changes[] = { 0, 0, 1, 1 << 29, 1ULL << 63 };
            int from = 2 * below(i / 2);

            words[i] = words[from] ^ ONE_OF(changes);
            words[i + 1] = words[from + 1] ^ ONE_OF(changes);
        } else {
            Kind kind = one_in(8) ? below(KINDS) : usual_kind;

            words[i] = random_word(kind);
            words[i + 1] = random_word(kind);
        }
    }
}

static uint64_t random_fpscr(bool fp_traps)
{
    uint64_t fpscr = random_bits() & FPSCR_RESULT;

    fpscr |= one_in(2) ? random_bits() & FPSCR_ROUNDING : 0;
    if (fp_traps ? !one_in(4) : one_in(6)) {
        fpscr |= random_bits() & FPSCR_ENABLES;
        if (fp_traps) {
            /* An enabled sticky bit would trap before the sequence began. */
            return fpscr;
        }
    }
    fpscr |= one_in(2) ? FPSCR_INEXACT : 0;
    fpscr |= one_in(4) ? random_bits() & FPSCR_STICKY & ~FPSCR_DERIVED : 0;
    return fpscr;
}

void random_state(State *state, bool fp_traps)
{
    for (int i = 0; i < 32; i++) {
        state->gpr[i] = random_integer();
    }
    state->cr = (uint32_t)random_bits();
    state->xer = random_bits() & XER_BITS;
    state->lr = random_integer();
    state->ctr = random_integer();
    state->fpscr = random_fpscr(fp_traps);
    state->vscr[0] = 0;
    state->vscr[1] = random_bits() & 0x10001;
    random_data(state->vsr, ARRAY_SIZE(state->vsr));
    for (int i = 0; i < LOG_SIZE; i++) {
        state->log[i] = 0;
    }
}
