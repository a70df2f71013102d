/*
 * The cryptographic instructions in direct code
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "vector.h"

/* The host has the state of AES in the opposite order of bytes. */
static X86Operand reversal(Block *b)
{
    return PAIR(0x08090a0b0c0d0e0f, 0x0001020304050607);
}

/* arg is the host's round.  With arg2, InvMixColumns follows the key. */
static void emit_aes(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_PSHUFB, v.out, v.a, reversal(b));
    VEX(V_PSHUFB, XMM1, vsr_in(b, i->b, XMM1), reversal(b));
    VEX(i->form->arg, v.out, v.out, REG(XMM1));
    if (i->form->arg2) {
        VEX(V_AESIMC, v.out, 0, REG(v.out));
    }
    VEX(V_PSHUFB, v.out, v.out, reversal(b));
    set_vector(b, i, v.out);
}

/* Undo the last round's ShiftRows, which leaves its SubBytes. */
static void emit_vsbox(Block *b, const Insn *i)
{
    int in = vsr_in(b, i->a, XMM0), out = vsr_out(b);

    VEX(V_PSHUFB, out, in, PAIR(0x0b0e0104070a0d00, 0x0306090c0f020508));
    VEX(V_AESENCLAST, out, out, SPLAT(MO_8, 0));
    set_vector(b, i, out);
}

/* @out = the sum of the carry-less products of @x's and @y's doublewords */
static void multiply_sum(Block *b, int out, int x, X86Operand y)
{
    VEX_IMM(V_PCLMULQDQ, XMM3, x, y, 0x00);
    VEX_IMM(V_PCLMULQDQ, out, x, y, 0x11);
    VEX(V_PXOR, out, out, REG(XMM3));
}

static void emit_vpmsumd(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    multiply_sum(b, v.out, v.a, v.b);
    set_vector(b, i, v.out);
}

static void emit_vpmsumw(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int y = vsr_in(b, i->b, XMM1);

    VEX(V_PUNPCKLDQ, v.out, v.a, SPLAT(MO_8, 0));
    VEX(V_PUNPCKLDQ, XMM2, y, SPLAT(MO_8, 0));
    multiply_sum(b, v.out, v.out, REG(XMM2));
    VEX(V_PUNPCKHDQ, XMM0, v.a, SPLAT(MO_8, 0));
    VEX(V_PUNPCKHDQ, XMM2, y, SPLAT(MO_8, 0));
    multiply_sum(b, XMM0, XMM0, REG(XMM2));
    VEX(V_PUNPCKLQDQ, v.out, v.out, REG(XMM0));
    set_vector(b, i, v.out);
}

static void emit_vpermxor(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int y = vsr_in(b, i->b, XMM1), selectors = vsr_in(b, i->c, XMM2);

    shift_lanes(b, V_PSRLW, XMM3, selectors, 4);
    VEX(V_PANDN, XMM3, XMM3, SPLAT(MO_8, 15));
    VEX(V_PANDN, XMM2, selectors, SPLAT(MO_8, 15));
    VEX(V_PSHUFB, v.out, v.a, REG(XMM3));
    VEX(V_PSHUFB, XMM2, y, REG(XMM2));
    VEX(V_PXOR, v.out, v.out, REG(XMM2));
    set_vector(b, i, v.out);
}

/* One of SHA-2's four functions of words or doublewords, as in FIPS 180-4 */
static void sigma(Block *b, int size, bool is_big, bool is_second, int out,
                  int in)
{
    static const uint8_t counts[2][2][2][3] = {
        { { { 7, 18, 3 }, { 17, 19, 10 } }, { { 2, 13, 22 }, { 6, 11, 25 } } },
        { { { 1, 8, 7 }, { 19, 61, 6 } }, { { 28, 34, 39 }, { 14, 18, 41 } } },
    };
    const uint8_t *count = counts[size == MO_64][is_big][is_second];
    X86Opcode right = size == MO_64 ? V_PSRLQ : V_PSRLD;
    X86Opcode left = size == MO_64 ? V_PSLLQ : V_PSLLD;

    /* The small sigmas' third term is a shift, not a rotation. */
    shift_lanes(b, right, out, in, count[2]);
    for (int n = 0; n < 2 + is_big; n++) {
        shift_lanes(b, left, XMM2, in, (8 << size) - count[n]);
        if (n < 2) {
            shift_lanes(b, right, XMM3, in, count[n]);
            VEX(V_PXOR, XMM2, XMM2, REG(XMM3));
        }
        VEX(V_PXOR, out, out, REG(XMM2));
    }
}

/* arg is the size.  Field B says which function each element gets. */
static void emit_sigma(Block *b, const Insn *i)
{
    int size = i->form->arg, in = vsr_in(b, i->a, XMM0), out = vsr_out(b);
    int seconds = size == MO_32 ? i->b & 15 : (i->b & 10) | (i->b & 10) >> 1;

    sigma(b, size, i->b & 16, seconds == 15, out, in);
    if (seconds && seconds != 15) {
        sigma(b, size, i->b & 16, true, XMM1, in);
        VEX_IMM(V_PBLENDD, out, out, REG(XMM1), seconds);
    }
    set_vector(b, i, out);
}

const Form crypto_forms[] = {
    { VX(1288, 0), VMX, emit_aes, V_AESENC },               /* vcipher */
    { VX(1289, 0), VMX, emit_aes, V_AESENCLAST },           /* vcipherlast */
    { VX(1352, 0), VMX, emit_aes, V_AESDECLAST, true },     /* vncipher */
    { VX(1353, 0), VMX, emit_aes, V_AESDECLAST },           /* vncipherlast */
    { VX(1480, FIELD_B), VMX, emit_vsbox },
    { VX(1160, 0), VMX, emit_vpmsumw },
    { VX(1224, 0), VMX, emit_vpmsumd },
    { VA(45), VMX, emit_vpermxor },
    { VX(1666, 0), VMX, emit_sigma, MO_32 },
    { VX(1730, 0), VMX, emit_sigma, MO_64 },
    { }
};
