/*
 * What the emitters of integer vector instructions share
 *
 * The host has a VSR as one little-endian number, so the ISA's element 0 is the
 * host's last lane.  A size is MO_8 to MO_64.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_VECTOR_H
#define SUBPROT_DIRECT_VECTOR_H

#include "block.h"

static const X86Opcode v_add[] = { V_PADDB, V_PADDW, V_PADDD, V_PADDQ };
static const X86Opcode v_sub[] = { V_PSUBB, V_PSUBW, V_PSUBD, V_PSUBQ };
static const X86Opcode v_equal[] = {
    V_PCMPEQB, V_PCMPEQW, V_PCMPEQD, V_PCMPEQQ
};
static const X86Opcode v_greater[] = {
    V_PCMPGTB, V_PCMPGTW, V_PCMPGTD, V_PCMPGTQ
};

/* The operands A, which is in a register or in xmm0, and B; and the result */
typedef struct Vectors {
    int a;
    X86Operand b;
    int out;
} Vectors;

static inline Vectors vectors_of(Block *b, const Insn *i)
{
    Vectors v = { vsr_in(b, i->a, XMM0) };

    v.b = vsr(b, i->b);
    v.out = vsr_out(b);
    return v;
}

static inline void set_vector(Block *b, const Insn *i, int reg)
{
    set_vsr(b, i->t, reg, SHAPE_VECTOR);
}

/* For the shifts by an immediate, V_PSRLW and its kin */
static inline void shift_lanes(Block *b, X86Opcode opcode, int out, int in,
                               int count)
{
    VEX_IMM(opcode, 0, out, REG(in), count);
}

/* lanes.c */

/* Set VSCR[SAT] unless @reg is 0. */
void saturate_if_any(Block *b, int reg);

/* @out = @x + @y or @x - @y in signed words that saturate; uses xmm2-3. */
void add_signed_words(Block *b, int out, int x, int y, bool subtracts);

#endif
