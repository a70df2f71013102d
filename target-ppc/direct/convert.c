/*
 * Conversions and rounding to integers in direct code
 *
 * An operand that is out of range is left to TCG, before the host can count it
 * as inexact.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include <float.h>
#include <math.h>
#include "fp.h"

/* In arg2 of a conversion to or from integers */
enum {
    SIGNED = 0, UNSIGNED = 1,
    WORD = 0, LONG = 2,
    TRUNCATES = 4,
    IN_BOTH_WORDS = 8,
};

/* For emit_round(), besides the host's ROUND_* */
#define ROUND_AWAY 4

/* pshufd's selectors, for the words 0 and 2 of a VSR */
#define ODD_TO_LOW 0x0d
#define LOW_TO_BOTH 0x50

static void require_positive(Block *b, X86Opcode format, int reg)
{
    VEX(F_MOVMSK | packed(format), RAX, 0, REG(reg));
    OP_IMM(X_TEST8_IMM, 0, REG(RAX), is_scalar(format) ? 1 : 15);
    bail_if(b, CC_NE);
}

static void emit_from_integer(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    Operands in = { REG(double_in(b, i->b)) };
    int out = vsr_out(b);

    begin_arithmetic(b, format);
    VEX(V_TO_GPR | X_W, in.x.reg, 0, REG(RAX));
    if (i->form->arg2 & UNSIGNED) {
        OP(X_TEST | X_W, RAX, REG(RAX));
        bail_if(b, CC_S);
    }
    VEX(F_FROM_GPR | format | X_W, out, in.x.reg, REG(RAX));
    record_status(b, format, FP_OP_FROM_INTEGER, out, &in);
    set_vsr(b, i->t, out, shape_of(format));
}

/*
 * rax = the double in @reg as an integer.  The host gives the least integer for
 * one that is out of range.
 */
static void to_integer(Block *b, int how, int reg)
{
    X86Opcode width = how & LONG ? X_W : 0;

    if (how & UNSIGNED) {
        require_positive(b, F_SD, reg);
    }
    VEX((how & TRUNCATES ? F_TRUNCATE_TO_GPR : F_ROUND_TO_GPR) | F_SD | width,
        RAX, 0, REG(reg));
    ALU_IMM(X_CMP | width, REG(RAX), 1);
    bail_if(b, CC_O);
}

/* These set FR and FI, but not FPRF. */
static void emit_to_integer(Block *b, const Insn *i)
{
    int how = i->form->arg2, in, out;

    require_plain_fpscr(b);
    in = double_in(b, i->b);
    to_integer(b, how, in);
    VEX(V_LOAD, LAST_X, 0, REG(in));
    OP_IMM(X_STORE8_IMM, 0, FRAME(fp.operation),
           how & TRUNCATES ? FP_OP_TRUNCATE : FP_OP_TO_INTEGER);
    if (how & IN_BOTH_WORDS) {
        OP(X_IMUL | X_W, RAX, SPLAT(MO_32, 1));
    } else if (!(how & LONG)) {
        OP(X_MOVSX32, RAX, REG(RAX));
    }
    out = vsr_out(b);
    VEX(V_FROM_GPR | X_W, out, 0, REG(RAX));
    set_vsr(b, i->t, out, SHAPE_DOUBLE);
}

/* frsp, and with arg xscvdpsp */
static void emit_narrow(Block *b, const Insn *i)
{
    Operands in = { REG(double_in(b, i->b)) };
    int out = vsr_out(b);

    begin_arithmetic(b, F_SS);
    require_single_range(b, F_SD, in.x.reg);
    VEX(F_CONVERT | F_SD, out, in.x.reg, in.x);
    record_status(b, F_SS, FP_OP_NARROW, out, &in);
    if (i->form->arg) {
        VEX(V_BROADCASTD, out, 0, REG(out));
    }
    set_vsr(b, i->t, out, i->form->arg ? SHAPE_DOUBLE : SHAPE_SINGLE);
}

static void emit_xscvdpspn(Block *b, const Insn *i)
{
    int in = single_in(b, i->b), out = vsr_out(b);

    VEX(V_BROADCASTD, out, 0, REG(in));
    set_vsr(b, i->t, out, SHAPE_DOUBLE);
}

/* xscvspdpn, and with arg xscvspdp, which sets the status of a double */
static void emit_widen(Block *b, const Insn *i)
{
    int in = double_in(b, i->b), out = vsr_out(b);

    if (i->form->arg) {
        begin_arithmetic(b, F_SD);
    }
    VEX_IMM(V_PSRLQ, 0, out, REG(in), 32);
    require_ordinary(b, F_SS, FP_OP_EXACT, out, NULL);
    if (i->form->arg) {
        VEX(F_CONVERT | F_SS, XMM0, out, REG(out));
        record_status(b, F_SD, FP_OP_EXACT, XMM0, NULL);
    }
    set_vsr(b, i->t, out, SHAPE_SINGLE);
}

/* arg2 is the direction.  Only ROUND_NEAREST counts as inexact. */
static void emit_round(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    Operands in = { float_operand(b, format, i->b) };
    int out = vsr_out(b), x = vector_in(b, in.x, XMM0), mode = i->form->arg2;

    begin_arithmetic(b, format);
    if (mode == ROUND_AWAY) {
        require_unwatched(b);
        VEX(V_PAND, out, x, float_constant(b, format, -0.0));
        VEX(V_POR, out, out,
            float_constant(b, format, is_double(format) ? nextafter(0.5, 0) :
                                                          nextafterf(0.5, 0)));
        VEX(F_ADD | format, out, out, REG(x));
        x = out;
        mode = ROUND_TRUNC;
    }
    VEX_IMM(format == F_SD ? V_ROUNDSD : V_ROUNDPS + is_double(format), out,
            format == F_SD ? x : 0, REG(x), mode ? mode | ROUND_QUIETLY : mode);
    require_ordinary(b, format, FP_OP_EXACT, out, NULL);
    record_status(b, format, mode ? FP_OP_EXACT : FP_OP_TO_INTEGER, out, &in);
    set_vsr(b, i->t, out, shape_of(format));
}

/* The VMX forms scale by a power of two, and ignore FPSCR. */
static int scale_of(Block *b, const Insn *i)
{
    if (i->form->needs & VMX) {
        require_unwatched(b);
        return RA(i->word);
    }
    require_plain_fpscr(b);
    return 0;
}

static void emit_words_to_singles(Block *b, const Insn *i)
{
    int scale = scale_of(b, i), in = vsr_in(b, i->b, XMM0), out = vsr_out(b);

    if (i->form->arg2 & UNSIGNED) {
        /* Both halves convert exactly, so only the sum rounds. */
        VEX_IMM(V_PSRLD, 0, XMM1, REG(in), 16);
        VEX(V_PAND, out, in, SPLAT(MO_32, 0xffff));
        VEX(V_CVTDQ2PS, XMM1, 0, REG(XMM1));
        VEX(V_CVTDQ2PS, out, 0, REG(out));
        VEX(V_FMADD231, out, XMM1, float_constant(b, F_PS, 0x10000));
    } else {
        VEX(V_CVTDQ2PS, out, 0, REG(in));
    }
    if (scale) {
        VEX(F_MUL | F_PS, out, out, float_constant(b, F_PS, ldexp(1, -scale)));
    }
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* Truncate singles to words, or doubles to words 0 to 3 in pairs. */
static void emit_to_words(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    int scale = scale_of(b, i), in = vsr_in(b, i->b, XMM0), out = vsr_out(b);

    if (i->form->arg2 & UNSIGNED) {
        require_positive(b, format, in);
    }
    require_magnitude(b, format, in, 0, ldexp(1, 31 - scale));
    if (scale) {
        VEX(F_MUL | F_PS, XMM0, in, float_constant(b, F_PS, ldexp(1, scale)));
        in = XMM0;
    }
    VEX(format == F_PS ? V_CVTTPS2DQ : V_CVTTPD2DQ, out, 0, REG(in));
    if (format == F_PD) {
        VEX_IMM(V_PSHUFD, out, 0, REG(out), LOW_TO_BOTH);
    }
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* From the words 0 and 2, exactly.  arg is the host's conversion. */
static void emit_to_doubles(Block *b, const Insn *i)
{
    X86Operand in = vsr(b, i->b);
    int out = vsr_out(b);

    VEX_IMM(V_PSHUFD, out, 0, in, ODD_TO_LOW);
    VEX(i->form->arg, out, 0, REG(out));
    if (i->form->arg != V_CVTDQ2PD) {
        require_ordered(b, F_PD, out, REG(out));
    } else if (i->form->arg2 & UNSIGNED) {
        require_positive(b, F_PD, out);
    }
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

static void emit_xvcvdpsp(Block *b, const Insn *i)
{
    int in, out;

    require_plain_fpscr(b);
    in = vsr_in(b, i->b, XMM0);
    out = vsr_out(b);
    require_single_range(b, F_PD, in);
    VEX(F_CONVERT | F_PD, out, 0, REG(in));
    VEX_IMM(V_PSHUFD, out, 0, REG(out), LOW_TO_BOTH);
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* Begin a conversion of B's two doublewords, and return its register. */
static int doublewords_in(Block *b, const Insn *i)
{
    int in = vsr_in(b, i->b, XMM0);

    require_plain_fpscr(b);
    if (i->form->arg2 & UNSIGNED) {
        require_positive(b, F_PD, in);
    }
    return in;
}

static void emit_longs_to_doubles(Block *b, const Insn *i)
{
    int in = doublewords_in(b, i), out = vsr_out(b);

    VEX(F_FROM_GPR | F_SD | X_W, out, in, vsr_in_env(i->b));
    VEX(F_FROM_GPR | F_SD | X_W, XMM1, in, x86_plus(vsr_in_env(i->b), 8));
    VEX(V_PUNPCKLQDQ, out, out, REG(XMM1));
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

static void emit_doubles_to_longs(Block *b, const Insn *i)
{
    int in = doublewords_in(b, i), out = vsr_out(b);

    require_magnitude(b, F_PD, in, 0, 0x1p63);
    VEX(F_TRUNCATE_TO_GPR | F_SD | X_W, RAX, 0, REG(in));
    VEX(F_TRUNCATE_TO_GPR | F_SD | X_W, RCX, 0, x86_plus(vsr_in_env(i->b), 8));
    VEX(V_FROM_GPR | X_W, out, 0, REG(RAX));
    VEX_IMM(V_PINSRD | X_W, out, out, REG(RCX), 1);
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

#define FP(xo) X(63, xo, FIELD_A)

/* The five directions of xsrdpi, xvrspi or xvrdpi */
#define ROUNDINGS(xo, format) LIST(                         \
    { XX2(xo), VSX, emit_round, format, ROUND_AWAY },       \
    { XX2(xo + 16), VSX, emit_round, format, ROUND_TRUNC }, \
    { XX2(xo + 32), VSX, emit_round, format, ROUND_CEIL },  \
    { XX2(xo + 48), VSX, emit_round, format, ROUND_FLOOR }, \
    { XX2(xo + 34), VSX, emit_round, format, ROUND_NEAREST })

const Form convert_forms[] = {
    { FP(846), FPU, emit_from_integer, F_SD, SIGNED },          /* fcfid */
    { FP(974), FPU, emit_from_integer, F_SD, UNSIGNED },
    { X(59, 846, FIELD_A), FPU, emit_from_integer, F_SS, SIGNED },
    { X(59, 974, FIELD_A), FPU, emit_from_integer, F_SS, UNSIGNED },
    { XX2(376), VSX, emit_from_integer, F_SD, SIGNED },         /* xscvsxddp */
    { XX2(360), VSX, emit_from_integer, F_SD, UNSIGNED },
    { XX2(312), VSX, emit_from_integer, F_SS, SIGNED },
    { XX2(296), VSX, emit_from_integer, F_SS, UNSIGNED },

    { FP(14), FPU, emit_to_integer, 0, WORD },                  /* fctiw */
    { FP(15), FPU, emit_to_integer, 0, WORD | TRUNCATES },
    { FP(142), FPU, emit_to_integer, 0, WORD | UNSIGNED },
    { FP(143), FPU, emit_to_integer, 0, WORD | UNSIGNED | TRUNCATES },
    { FP(814), FPU, emit_to_integer, 0, LONG },                 /* fctid */
    { FP(815), FPU, emit_to_integer, 0, LONG | TRUNCATES },
    { FP(942), FPU, emit_to_integer, 0, LONG | UNSIGNED },
    { FP(943), FPU, emit_to_integer, 0, LONG | UNSIGNED | TRUNCATES },
    { XX2(88), VSX, emit_to_integer, 0, IN_BOTH_WORDS | TRUNCATES },
    { XX2(72), VSX, emit_to_integer, 0, IN_BOTH_WORDS | UNSIGNED | TRUNCATES },
    { XX2(344), VSX, emit_to_integer, 0, LONG | TRUNCATES },    /* xscvdpsxds */
    { XX2(328), VSX, emit_to_integer, 0, LONG | UNSIGNED | TRUNCATES },

    { FP(12), FPU, emit_narrow, false },                        /* frsp */
    { XX2(281), VSX, emit_narrow, false },                      /* xsrsp */
    { XX2(265), VSX, emit_narrow, true },
    { XX2(267), VSX, emit_xscvdpspn },
    { XX2(331), VSX, emit_widen, false },
    { XX2(329), VSX, emit_widen, true },

    { FP(392), FPU, emit_round, F_SD, ROUND_AWAY },             /* frin */
    { FP(424), FPU, emit_round, F_SD, ROUND_TRUNC },
    { FP(456), FPU, emit_round, F_SD, ROUND_CEIL },
    { FP(488), FPU, emit_round, F_SD, ROUND_FLOOR },
    ROUNDINGS(73, F_SD),
    ROUNDINGS(137, F_PS),
    ROUNDINGS(201, F_PD),

    { XX2(184), VSX, emit_words_to_singles, F_PS, SIGNED },     /* xvcvsxwsp */
    { XX2(168), VSX, emit_words_to_singles, F_PS, UNSIGNED },
    { VX(842, 0), VMX, emit_words_to_singles, F_PS, SIGNED },   /* vcfsx */
    { VX(778, 0), VMX, emit_words_to_singles, F_PS, UNSIGNED },
    { XX2(152), VSX, emit_to_words, F_PS, SIGNED },             /* xvcvspsxws */
    { XX2(136), VSX, emit_to_words, F_PS, UNSIGNED },
    { XX2(216), VSX, emit_to_words, F_PD, SIGNED },             /* xvcvdpsxws */
    { XX2(200), VSX, emit_to_words, F_PD, UNSIGNED },
    { VX(970, 0), VMX, emit_to_words, F_PS, SIGNED },           /* vctsxs */
    { VX(906, 0), VMX, emit_to_words, F_PS, UNSIGNED },
    { XX2(457), VSX, emit_to_doubles, F_CONVERT | F_PS },       /* xvcvspdp */
    { XX2(248), VSX, emit_to_doubles, V_CVTDQ2PD, SIGNED },     /* xvcvsxwdp */
    { XX2(232), VSX, emit_to_doubles, V_CVTDQ2PD, UNSIGNED },
    { XX2(393), VSX, emit_xvcvdpsp },
    { XX2(504), VSX, emit_longs_to_doubles, 0, SIGNED },        /* xvcvsxddp */
    { XX2(488), VSX, emit_longs_to_doubles, 0, UNSIGNED },
    { XX2(472), VSX, emit_doubles_to_longs, 0, SIGNED },        /* xvcvdpsxds */
    { XX2(456), VSX, emit_doubles_to_longs, 0, UNSIGNED },
    { }
};
