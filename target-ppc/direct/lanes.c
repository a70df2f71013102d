/*
 * Integer vector instructions that work lane by lane, in direct code
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "vector.h"

enum { PLAIN, SWAPPED, INVERTED, SWAPPED_AND_INVERTED };
enum { UNSIGNED = 0, SIGNED = 1, MINIMUM = 2 };
enum { EQUAL, GREATER, ABOVE, UNEQUAL, UNEQUAL_OR_ZERO };
enum { LEFT, RIGHT, RIGHT_SIGNED, ROTATE };

static X86Operand sign_bits(Block *b, int size)
{
    return SPLAT(size, BIT_ULL((8 << size) - 1));
}

static void invert(Block *b, int reg)
{
    VEX(V_PXOR, reg, reg, SPLAT(MO_8, -1));
}

/* arg is the host's instruction, and arg2 says how to use it. */
static void emit_binary(Block *b, const Insn *i)
{
    int how = i->form->arg2, x = vsr_in(b, how & SWAPPED ? i->b : i->a, XMM0);
    X86Operand y = i->a == i->b ? REG(x) : vsr(b, how & SWAPPED ? i->a : i->b);
    int out = vsr_out(b);

    VEX(i->form->arg, out, x, y);
    if (how & INVERTED) {
        invert(b, out);
    }
    set_vector(b, i, out);
}

static void emit_select(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PXOR, v.out, v.a, v.b);
    VEX(V_PAND, v.out, v.out, vsr(b, i->c));
    VEX(V_PXOR, v.out, v.out, REG(v.a));
    set_vector(b, i, v.out);
}

void saturate_if_any(Block *b, int reg)
{
    VEX(V_PTEST, reg, 0, REG(reg));
    OP(X_SET | CC_NE, 0, REG(RAX));
    ALU(X_OR | X_BYTE, ENV(vscr_sat), REG(RAX));
}

/* arg is the host's saturating instruction, and arg2 the one that wraps. */
static void emit_saturating(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(i->form->arg, v.out, v.a, v.b);
    VEX(i->form->arg2, XMM1, v.a, v.b);
    VEX(V_PXOR, XMM1, XMM1, REG(v.out));
    saturate_if_any(b, XMM1);
    set_vector(b, i, v.out);
}

/* With arg it subtracts.  Limit B to what there is room for. */
static void emit_saturating_unsigned_words(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PXOR, XMM1, v.a, SPLAT(MO_8, i->form->arg ? 0 : -1));
    VEX(V_PMINUD, XMM1, XMM1, v.b);
    VEX(i->form->arg ? V_PSUBD : V_PADDD, v.out, v.a, REG(XMM1));
    VEX(V_PXOR, XMM1, XMM1, v.b);
    saturate_if_any(b, XMM1);
    set_vector(b, i, v.out);
}

/* A result that overflows has the sign that @x has not. */
void add_signed_words(Block *b, int out, int x, int y, bool subtracts)
{
    X86Label back;

    VEX(subtracts ? V_PSUBD : V_PADDD, out, x, REG(y));
    VEX(V_PXOR, XMM2, x, REG(y));
    VEX(V_PXOR, XMM3, x, REG(out));
    VEX(subtracts ? V_PAND : V_PANDN, XMM2, XMM2, REG(XMM3));
    VEX(V_PTEST, XMM2, 0, sign_bits(b, MO_32));
    back = begin_detour(b, CC_NE);
    shift_lanes(b, V_PSRAD, XMM3, x, 31);
    VEX(V_PXOR, XMM3, XMM3, SPLAT(MO_32, INT32_MAX));
    VEX_IMM(V_BLENDVPS, out, out, REG(XMM3), XMM2 << 4);
    OP_IMM(X_STORE8_IMM, 0, ENV(vscr_sat), true);
    end_detour(b, back, CC_ALWAYS);
}

static void emit_saturating_signed_words(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    add_signed_words(b, v.out, v.a, vsr_in(b, i->b, XMM1), i->form->arg);
    set_vector(b, i, v.out);
}

/* In the next emitters, arg is the size. */
static void emit_signed_average(Block *b, const Insn *i)
{
    X86Operand signs = sign_bits(b, i->form->arg);
    Vectors v = vectors_of(b, i);

    VEX(V_PXOR, XMM0, v.a, signs);
    VEX(V_PXOR, XMM1, vsr_in(b, i->b, XMM1), signs);
    VEX(i->form->arg == MO_8 ? V_PAVGB : V_PAVGW, v.out, XMM0, REG(XMM1));
    VEX(V_PXOR, v.out, v.out, signs);
    set_vector(b, i, v.out);
}

/* (a | b) - ((a ^ b) >> 1), with the shift in arg2 */
static void emit_word_average(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PXOR, XMM1, v.a, v.b);
    shift_lanes(b, i->form->arg2, XMM1, XMM1, 1);
    VEX(V_POR, v.out, v.a, v.b);
    VEX(V_PSUBD, v.out, v.out, REG(XMM1));
    set_vector(b, i, v.out);
}

static void emit_absolute_difference(Block *b, const Insn *i)
{
    static const X86Opcode most[] = { V_PMAXUB, V_PMAXUW, V_PMAXUD };
    static const X86Opcode least[] = { V_PMINUB, V_PMINUW, V_PMINUD };
    int size = i->form->arg;
    Vectors v = vectors_of(b, i);

    VEX(most[size], v.out, v.a, v.b);
    VEX(least[size], XMM1, v.a, v.b);
    VEX(v_sub[size], v.out, v.out, REG(XMM1));
    set_vector(b, i, v.out);
}

/* @out = a mask of A > B.  Uses xmm2 and xmm3. */
static void compare_greater(Block *b, int size, bool is_signed, int out,
                            Vectors v)
{
    if (is_signed) {
        VEX(v_greater[size], out, v.a, v.b);
    } else {
        VEX(V_LOAD, XMM2, 0, sign_bits(b, size));
        VEX(V_PXOR, XMM3, XMM2, v.b);
        VEX(V_PXOR, XMM2, XMM2, REG(v.a));
        VEX(v_greater[size], out, XMM2, REG(XMM3));
    }
}

static void emit_doubleword_extreme(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int y = vsr_in(b, i->b, XMM1);
    bool is_minimum = i->form->arg2 & MINIMUM;

    compare_greater(b, MO_64, i->form->arg2 & SIGNED, XMM2, v);
    VEX_IMM(V_BLENDVPD, v.out, is_minimum ? v.a : y, REG(is_minimum ? y : v.a),
            XMM2 << 4);
    set_vector(b, i, v.out);
}

static void emit_compare(Block *b, const Insn *i)
{
    int size = i->form->arg, relation = i->form->arg2;
    Vectors v = vectors_of(b, i);

    if (relation == GREATER || relation == ABOVE) {
        compare_greater(b, size, relation == GREATER, v.out, v);
    } else {
        VEX(v_equal[size], v.out, v.a, v.b);
    }
    if (relation == UNEQUAL_OR_ZERO) {
        VEX(v_equal[size], XMM1, v.a, SPLAT(MO_8, 0));
        VEX(V_PANDN, v.out, XMM1, REG(v.out));
    }
    if (relation >= UNEQUAL) {
        invert(b, v.out);
    }
    set_cr6(b, i, v.out);
    set_vector(b, i, v.out);
}

/* vaddcuw: whether ~A < B.  With arg2 vsubcuw: whether not A < B. */
static void emit_carry(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PXOR, XMM1, v.a, SPLAT(MO_8, i->form->arg2 ? 0 : -1));
    VEX(V_PMINUD, XMM1, XMM1, v.b);
    VEX(V_PCMPEQD, XMM1, XMM1, v.b);
    VEX(i->form->arg2 ? V_PAND : V_PANDN, v.out, XMM1, SPLAT(MO_32, 1));
    set_vector(b, i, v.out);
}

/* Shift by 4, 2 and 1 where the count has those bits.  It changes @counts. */
static void shift_bytes(Block *b, bool is_left, int out, int in, int counts)
{
    shift_lanes(b, V_PSLLW, counts, counts, 5);
    for (int step = 4; step; step /= 2) {
        shift_lanes(b, is_left ? V_PSLLW : V_PSRLW, XMM3, in, step);
        VEX(V_PAND, XMM3, XMM3,
            SPLAT(MO_8, is_left ? 0xff << step : 0xff >> step));
        VEX_IMM(V_PBLENDVB, out, in, REG(XMM3), counts << 4);
        VEX(V_PADDB, counts, counts, REG(counts));
        in = out;
    }
}

/* Shift the high and the low halves as words.  It changes @counts. */
static void shift_halfwords(Block *b, X86Opcode opcode, int out, int in,
                            int counts)
{
    shift_lanes(b, V_PSRLD, XMM3, counts, 16);
    VEX(V_PAND, counts, counts, SPLAT(MO_32, 0xffff));
    if (opcode == V_PSLLV) {
        VEX(opcode, counts, in, REG(counts));
        VEX(V_PAND, out, in, SPLAT(MO_32, 0xffff0000));
        VEX(opcode, out, out, REG(XMM3));
        VEX_IMM(V_PBLENDW, out, out, REG(counts), 0x55);
    } else {
        VEX(opcode, XMM3, in, REG(XMM3));
        shift_lanes(b, V_PSLLD, out, in, 16);
        VEX(opcode, out, out, REG(counts));
        shift_lanes(b, V_PSRLD, out, out, 16);
        VEX_IMM(V_PBLENDW, out, out, REG(XMM3), 0xaa);
    }
}

/* Each lane by the low bits of its count.  Uses xmm2 and xmm3. */
static void shift_by_lanes(Block *b, int size, X86Opcode opcode, int out,
                           int in, int counts)
{
    VEX(V_PAND, XMM2, counts, SPLAT(size, (8 << size) - 1));
    if (size == MO_8) {
        shift_bytes(b, opcode == V_PSLLV, out, in, XMM2);
    } else if (size == MO_16) {
        shift_halfwords(b, opcode, out, in, XMM2);
    } else {
        VEX(opcode | (size == MO_64 ? X_W : 0), out, in, REG(XMM2));
    }
}

static void emit_shift(Block *b, const Insn *i)
{
    int size = i->form->arg, kind = i->form->arg2;
    Vectors v = vectors_of(b, i);
    int counts = vsr_in(b, i->b, XMM1);

    if (kind == ROTATE) {
        shift_by_lanes(b, size, V_PSLLV, v.out, v.a, counts);
        VEX(V_PXOR, XMM2, XMM2, REG(XMM2));
        VEX(v_sub[size], XMM1, XMM2, REG(counts));
        shift_by_lanes(b, size, V_PSRLV, XMM1, v.a, XMM1);
        VEX(V_POR, v.out, v.out, REG(XMM1));
    } else if (kind == RIGHT_SIGNED && (size == MO_8 || size == MO_64)) {
        /* The host lacks these.  Shift the complement of a negative lane. */
        VEX(V_PXOR, XMM2, XMM2, REG(XMM2));
        VEX(v_greater[size], XMM2, XMM2, REG(v.a));
        VEX(V_PXOR, v.out, v.a, REG(XMM2));
        VEX(V_LOAD, XMM0, 0, REG(XMM2));
        shift_by_lanes(b, size, V_PSRLV, v.out, v.out, counts);
        VEX(V_PXOR, v.out, v.out, REG(XMM0));
    } else {
        shift_by_lanes(b, size, kind == LEFT ? V_PSLLV :
                                kind == RIGHT ? V_PSRLV : V_PSRAV,
                       v.out, v.a, counts);
    }
    set_vector(b, i, v.out);
}

static void emit_negate(Block *b, const Insn *i)
{
    X86Operand in = vsr(b, i->b);
    int out = vsr_out(b);

    VEX(V_PXOR, out, out, REG(out));
    VEX(v_sub[i->form->arg], out, out, in);
    set_vector(b, i, out);
}

/* From the low arg2 bits: (x & mask ^ sign) - sign */
static void emit_extend_sign(Block *b, const Insn *i)
{
    int size = i->form->arg, in = vsr_in(b, i->b, XMM0), out = vsr_out(b);
    uint64_t sign = BIT_ULL(i->form->arg2 - 1);

    VEX(V_PAND, out, in, SPLAT(size, 2 * sign - 1));
    VEX(V_PXOR, out, out, SPLAT(size, sign));
    VEX(v_sub[size], out, out, SPLAT(size, sign));
    set_vector(b, i, out);
}

static void emit_population_count(Block *b, const Insn *i)
{
    int size = i->form->arg, in = vsr_in(b, i->b, XMM0), out = vsr_out(b);

    VEX(V_LOAD, XMM2, 0, PAIR(0x0302020102010100, 0x0403030203020201));
    shift_lanes(b, V_PSRLW, XMM1, in, 4);
    VEX(V_PAND, XMM1, XMM1, SPLAT(MO_8, 15));
    VEX(V_PAND, out, in, SPLAT(MO_8, 15));
    VEX(V_PSHUFB, XMM1, XMM2, REG(XMM1));
    VEX(V_PSHUFB, out, XMM2, REG(out));
    VEX(V_PADDB, out, out, REG(XMM1));
    if (size == MO_64) {
        VEX(V_PSADBW, out, out, SPLAT(MO_8, 0));
    } else if (size != MO_8) {
        VEX(V_PMADDUBSW, out, out, SPLAT(MO_8, 1));
    }
    if (size == MO_32) {
        VEX(V_PMADDWD, out, out, SPLAT(MO_16, 1));
    }
    set_vector(b, i, out);
}

/* arg and arg2 are the host's instructions for the low and the high half. */
static void emit_quadword(Block *b, const Insn *i)
{
    int out = vsr_out(b);

    LOAD(RAX, vsr_in_env(i->a));
    LOAD(RCX, x86_plus(vsr_in_env(i->a), 8));
    ALU(i->form->arg | X_W, REG(RAX), vsr_in_env(i->b));
    ALU(i->form->arg2 | X_W, REG(RCX), x86_plus(vsr_in_env(i->b), 8));
    VEX(V_FROM_GPR | X_W, out, 0, REG(RAX));
    VEX_IMM(V_PINSRD | X_W, out, out, REG(RCX), 1);
    set_vector(b, i, out);
}

/* The sizes' opcodes are 64 apart. */
#define THREE(xo, emit, byte, halfword, word) LIST( \
    { VX(xo, 0), VMX, emit, byte },                 \
    { VX(xo + 64, 0), VMX, emit, halfword },        \
    { VX(xo + 128, 0), VMX, emit, word })
#define SIZES(encoding, xo, needs, emit, arg2) LIST( \
    { encoding(xo), needs, emit, MO_8, arg2 },       \
    { encoding(xo + 64), needs, emit, MO_16, arg2 }, \
    { encoding(xo + 128), needs, emit, MO_32, arg2 })
#define VX_ANY(xo) VX(xo, 0)
#define VX_UNARY(xo) VX(xo, FIELD_A)
#define LOGIC(vx, xx3, opcode, how) LIST(         \
    { VX(vx, 0), VMX, emit_binary, opcode, how }, \
    { XX3(xx3, 0), VSX, emit_binary, opcode, how })

const Form lane_forms[] = {
    LOGIC(1028, 130, V_PAND, PLAIN),                            /* and */
    LOGIC(1092, 138, V_PANDN, SWAPPED),                         /* andc */
    LOGIC(1156, 146, V_POR, PLAIN),                             /* or */
    LOGIC(1220, 154, V_PXOR, PLAIN),                            /* xor */
    LOGIC(1284, 162, V_POR, INVERTED),                          /* nor */
    LOGIC(1348, 170, V_PANDN, INVERTED),                        /* orc */
    LOGIC(1412, 178, V_PAND, INVERTED),                         /* nand */
    LOGIC(1668, 186, V_PXOR, INVERTED),                         /* eqv */
    { VA(42), VMX, emit_select },
    { ENCODING(60, 3 << 4, 3 << 4), VSX, emit_select },

    THREE(0, emit_binary, V_PADDB, V_PADDW, V_PADDD),
    { VX(192, 0), VMX, emit_binary, V_PADDQ },
    { VX(256, 0), VMX, emit_quadword, X_ADD, X_ADC },
    THREE(1024, emit_binary, V_PSUBB, V_PSUBW, V_PSUBD),
    { VX(1216, 0), VMX, emit_binary, V_PSUBQ },
    { VX(1280, 0), VMX, emit_quadword, X_SUB, X_SBB },
    { VX(384, 0), VMX, emit_carry, MO_32, false },
    { VX(1408, 0), VMX, emit_carry, MO_32, true },
    { VX(137, 0), VMX, emit_binary, V_PMULLD },                 /* vmuluwm */

    { VX(512, 0), VMX, emit_saturating, V_PADDUSB, V_PADDB },
    { VX(576, 0), VMX, emit_saturating, V_PADDUSW, V_PADDW },
    { VX(640, 0), VMX, emit_saturating_unsigned_words, false },
    { VX(768, 0), VMX, emit_saturating, V_PADDSB, V_PADDB },
    { VX(832, 0), VMX, emit_saturating, V_PADDSW, V_PADDW },
    { VX(896, 0), VMX, emit_saturating_signed_words, false },
    { VX(1536, 0), VMX, emit_saturating, V_PSUBUSB, V_PSUBB },
    { VX(1600, 0), VMX, emit_saturating, V_PSUBUSW, V_PSUBW },
    { VX(1664, 0), VMX, emit_saturating_unsigned_words, true },
    { VX(1792, 0), VMX, emit_saturating, V_PSUBSB, V_PSUBB },
    { VX(1856, 0), VMX, emit_saturating, V_PSUBSW, V_PSUBW },
    { VX(1920, 0), VMX, emit_saturating_signed_words, true },

    THREE(2, emit_binary, V_PMAXUB, V_PMAXUW, V_PMAXUD),
    THREE(258, emit_binary, V_PMAXSB, V_PMAXSW, V_PMAXSD),
    THREE(514, emit_binary, V_PMINUB, V_PMINUW, V_PMINUD),
    THREE(770, emit_binary, V_PMINSB, V_PMINSW, V_PMINSD),
    { VX(194, 0), VMX, emit_doubleword_extreme, MO_64, UNSIGNED },
    { VX(450, 0), VMX, emit_doubleword_extreme, MO_64, SIGNED },
    { VX(706, 0), VMX, emit_doubleword_extreme, MO_64, UNSIGNED | MINIMUM },
    { VX(962, 0), VMX, emit_doubleword_extreme, MO_64, SIGNED | MINIMUM },
    { VX(1026, 0), VMX, emit_binary, V_PAVGB },
    { VX(1090, 0), VMX, emit_binary, V_PAVGW },
    { VX(1154, 0), VMX, emit_word_average, MO_32, V_PSRLD },
    { VX(1282, 0), VMX, emit_signed_average, MO_8 },
    { VX(1346, 0), VMX, emit_signed_average, MO_16 },
    { VX(1410, 0), VMX, emit_word_average, MO_32, V_PSRAD },
    SIZES(VX_ANY, 1027, VMX | P9, emit_absolute_difference, 0),

    SIZES(VC, 6, VMX, emit_compare, EQUAL),
    SIZES(VC, 518, VMX, emit_compare, ABOVE),
    SIZES(VC, 774, VMX, emit_compare, GREATER),
    SIZES(VC, 7, VMX | P9, emit_compare, UNEQUAL),
    SIZES(VC, 263, VMX | P9, emit_compare, UNEQUAL_OR_ZERO),
    { VC(199), VMX, emit_compare, MO_64, EQUAL },
    { VC(711), VMX, emit_compare, MO_64, ABOVE },
    { VC(967), VMX, emit_compare, MO_64, GREATER },

    SIZES(VX_ANY, 4, VMX, emit_shift, ROTATE),
    SIZES(VX_ANY, 260, VMX, emit_shift, LEFT),
    SIZES(VX_ANY, 516, VMX, emit_shift, RIGHT),
    SIZES(VX_ANY, 772, VMX, emit_shift, RIGHT_SIGNED),
    { VX(196, 0), VMX, emit_shift, MO_64, ROTATE },
    { VX(1476, 0), VMX, emit_shift, MO_64, LEFT },
    { VX(1732, 0), VMX, emit_shift, MO_64, RIGHT },
    { VX(964, 0), VMX, emit_shift, MO_64, RIGHT_SIGNED },

    { VX_A(1538, 6), VMX | P9, emit_negate, MO_32 },
    { VX_A(1538, 7), VMX | P9, emit_negate, MO_64 },
    { VX_A(1538, 16), VMX | P9, emit_extend_sign, MO_32, 8 },
    { VX_A(1538, 17), VMX | P9, emit_extend_sign, MO_32, 16 },
    { VX_A(1538, 24), VMX | P9, emit_extend_sign, MO_64, 8 },
    { VX_A(1538, 25), VMX | P9, emit_extend_sign, MO_64, 16 },
    { VX_A(1538, 26), VMX | P9, emit_extend_sign, MO_64, 32 },
    SIZES(VX_UNARY, 1795, VMX, emit_population_count, 0),
    { VX_UNARY(1987), VMX, emit_population_count, MO_64 },
    { }
};
