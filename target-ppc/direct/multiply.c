/*
 * Vector multiplications and sums across lanes, in direct code
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "vector.h"

/* The ISA's even element of a pair is the high half of the host's lane. */
enum { UNSIGNED = 0, SIGNED = 1, ODD = 0, EVEN = 2 };

/* Extend into @out the even or the odd bytes of @in. */
static void widen_bytes(Block *b, int out, int in, int how)
{
    if (how == (ODD | UNSIGNED)) {
        VEX(V_PAND, out, in, SPLAT(MO_16, 0xff));
        return;
    }
    if (!(how & EVEN)) {
        shift_lanes(b, V_PSLLW, out, in, 8);
        in = out;
    }
    shift_lanes(b, how & SIGNED ? V_PSRAW : V_PSRLW, out, in, 8);
}

/* @out = the products of the even or odd halfwords.  Uses xmm3. */
static void multiply_halfwords(Block *b, int out, int x, int y, int how)
{
    if (how & SIGNED) {
        VEX(V_PAND, XMM3, x, SPLAT(MO_32, how & EVEN ? 0xffff0000 : 0xffff));
        VEX(V_PMADDWD, out, XMM3, REG(y));
        return;
    }
    VEX(V_PMULLW, XMM3, x, REG(y));
    VEX(V_PMULHUW, out, x, REG(y));
    if (how & EVEN) {
        shift_lanes(b, V_PSRLD, XMM3, XMM3, 16);
    } else {
        shift_lanes(b, V_PSLLD, out, out, 16);
    }
    VEX_IMM(V_PBLENDW, out, out, REG(XMM3), 0x55);
}

/* arg is the operands' size. */
static void emit_widening_multiply(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int how = i->form->arg2, x = v.a, y = vsr_in(b, i->b, XMM1);

    if (i->form->arg == MO_8) {
        widen_bytes(b, XMM0, x, how);
        widen_bytes(b, XMM1, y, how);
        VEX(V_PMULLW, v.out, XMM0, REG(XMM1));
    } else if (i->form->arg == MO_16) {
        multiply_halfwords(b, v.out, x, y, how);
    } else {
        if (how & EVEN) {
            shift_lanes(b, V_PSRLQ, XMM0, x, 32);
            shift_lanes(b, V_PSRLQ, XMM1, y, 32);
            x = XMM0;
            y = XMM1;
        }
        VEX(how & SIGNED ? V_PMULDQ : V_PMULUDQ, v.out, x, REG(y));
    }
    set_vector(b, i, v.out);
}

static void emit_vmladduhm(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PMULLW, v.out, v.a, v.b);
    VEX(V_PADDW, v.out, v.out, vsr(b, i->c));
    set_vector(b, i, v.out);
}

/* Bail out if a lane of @reg has the least integer of its size. */
static void require_above_least(Block *b, int size, int reg)
{
    VEX(v_equal[size], XMM2, reg, SPLAT(size, BIT_ULL((8 << size) - 1)));
    VEX(V_PTEST, XMM2, 0, REG(XMM2));
    bail_if(b, CC_NE);
}

/* vmhaddshs, and with arg vmhraddshs.  Only -1 * -1 overflows a halfword. */
static void emit_multiply_high_add(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    X86Operand c = vsr(b, i->c);

    if (i->form->arg) {
        VEX(V_PMULHRSW, XMM1, v.a, v.b);
    } else {
        VEX(V_PMULHW, XMM1, v.a, v.b);
        VEX(V_PMULLW, XMM2, v.a, v.b);
        VEX(V_PADDW, XMM1, XMM1, REG(XMM1));
        shift_lanes(b, V_PSRLW, XMM2, XMM2, 15);
        VEX(V_POR, XMM1, XMM1, REG(XMM2));
    }
    require_above_least(b, MO_16, XMM1);
    VEX(V_PADDSW, v.out, XMM1, c);
    VEX(V_PADDW, XMM1, XMM1, c);
    VEX(V_PXOR, XMM1, XMM1, REG(v.out));
    saturate_if_any(b, XMM1);
    set_vector(b, i, v.out);
}

/* vmsumubm, or with a signed A vmsummbm */
static void emit_multiply_sum_bytes(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int y = vsr_in(b, i->b, XMM1);

    widen_bytes(b, XMM2, v.a, ODD | i->form->arg);
    widen_bytes(b, XMM3, y, ODD | UNSIGNED);
    VEX(V_PMADDWD, v.out, XMM2, REG(XMM3));
    widen_bytes(b, XMM2, v.a, EVEN | i->form->arg);
    widen_bytes(b, XMM3, y, EVEN | UNSIGNED);
    VEX(V_PMADDWD, XMM2, XMM2, REG(XMM3));
    VEX(V_PADDD, v.out, v.out, REG(XMM2));
    VEX(V_PADDD, v.out, v.out, vsr(b, i->c));
    set_vector(b, i, v.out);
}

static void emit_multiply_sum_halfwords(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    if (i->form->arg == SIGNED) {
        VEX(V_PMADDWD, v.out, v.a, v.b);
    } else {
        int y = vsr_in(b, i->b, XMM1);

        multiply_halfwords(b, v.out, v.a, y, EVEN | UNSIGNED);
        multiply_halfwords(b, XMM2, v.a, y, ODD | UNSIGNED);
        VEX(V_PADDD, v.out, v.out, REG(XMM2));
    }
    VEX(V_PADDD, v.out, v.out, vsr(b, i->c));
    set_vector(b, i, v.out);
}

/* The host's sum of two products wraps only to the least word. */
static void emit_vmsumshs(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PMADDWD, XMM0, v.a, v.b);
    require_above_least(b, MO_32, XMM0);
    add_signed_words(b, v.out, XMM0, vsr_in(b, i->c, XMM1), false);
    set_vector(b, i, v.out);
}

/* vsum4sbs, vsum4shs and vsum4ubs.  arg is the size. */
static void emit_sum_in_words(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int x = v.a;

    if (i->form->arg == MO_8) {
        VEX(V_LOAD, XMM1, 0, SPLAT(MO_8, 1));
        VEX(V_PMADDUBSW, XMM0, i->form->arg2 == SIGNED ? XMM1 : x,
            REG(i->form->arg2 == SIGNED ? x : XMM1));
        x = XMM0;
    }
    VEX(V_PMADDWD, XMM0, x, SPLAT(MO_16, 1));
    if (i->form->arg2 == SIGNED) {
        add_signed_words(b, v.out, XMM0, vsr_in(b, i->b, XMM1), false);
    } else {
        VEX(V_PADDD, v.out, XMM0, v.b);
        VEX(V_PMINUD, XMM1, v.out, REG(XMM0));
        VEX(V_PXOR, XMM1, XMM1, REG(XMM0));
        VEX(V_PTEST, XMM1, 0, REG(XMM1));
        bail_if(b, CC_NE);
    }
    set_vector(b, i, v.out);
}

/* vsumsws and vsum2sws: sums of arg words.  TCG does any saturation. */
static void emit_sum_of_words(Block *b, const Insn *i)
{
    int out = vsr_out(b);

    VEX(V_PXOR, out, out, REG(out));
    for (int first = 0; first < 4; first += i->form->arg) {
        OP(X_MOVSX32, RAX, x86_plus(vsr_in_env(i->b), 4 * first));
        for (int n = first; n < first + i->form->arg; n++) {
            OP(X_MOVSX32, RCX, x86_plus(vsr_in_env(i->a), 4 * n));
            ALU(X_ADD | X_W, REG(RAX), REG(RCX));
        }
        OP(X_MOVSX32, RCX, REG(RAX));
        ALU(X_CMP | X_W, REG(RAX), REG(RCX));
        bail_if(b, CC_NE);
        VEX_IMM(V_PINSRD, out, out, REG(RAX), first);
    }
    set_vector(b, i, out);
}

#define WIDENING(xo, how) LIST(                                  \
    { VX(xo, 0), VMX, emit_widening_multiply, MO_8, how },       \
    { VX(xo + 64, 0), VMX, emit_widening_multiply, MO_16, how }, \
    { VX(xo + 128, 0), VMX, emit_widening_multiply, MO_32, how })

const Form multiply_forms[] = {
    WIDENING(8, ODD | UNSIGNED),
    WIDENING(264, ODD | SIGNED),
    WIDENING(520, EVEN | UNSIGNED),
    WIDENING(776, EVEN | SIGNED),
    { VA(34), VMX, emit_vmladduhm },
    { VA(32), VMX, emit_multiply_high_add, false },
    { VA(33), VMX, emit_multiply_high_add, true },
    { VA(36), VMX, emit_multiply_sum_bytes, UNSIGNED },
    { VA(37), VMX, emit_multiply_sum_bytes, SIGNED },
    { VA(38), VMX, emit_multiply_sum_halfwords, UNSIGNED },
    { VA(40), VMX, emit_multiply_sum_halfwords, SIGNED },
    { VA(41), VMX, emit_vmsumshs },
    { VX(1544, 0), VMX, emit_sum_in_words, MO_8, UNSIGNED },
    { VX(1800, 0), VMX, emit_sum_in_words, MO_8, SIGNED },
    { VX(1608, 0), VMX, emit_sum_in_words, MO_16, SIGNED },
    { VX(1672, 0), VMX, emit_sum_of_words, 2 },
    { VX(1928, 0), VMX, emit_sum_of_words, 4 },
    { }
};
