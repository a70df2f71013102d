/*
 * Fixed-point arithmetic in direct code.  The forms with OE are left to TCG.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

/* The second operand of an addition or subtraction with a carry */
enum { WITH_B, WITH_IMMEDIATE, WITH_ZERO, WITH_MINUS_ONE };

enum { UNSIGNED = 0, SIGNED = 1, REMAINDER = 2 };

static void emit_addi(Block *b, const Insn *i)
{
    int64_t addend = displacement_of(i) * (1 << i->form->arg);
    int out = gpr_out(i->t);

    if (is_pc_relative(i)) {
        load_address(b, out, i->offset + addend);
    } else if (!i->a && !pinned[i->t] && addend == (int32_t)addend) {
        OP_IMM(X_STORE_IMM | X_W, 0, gpr(i->t), addend);
        gpr_changed(b, i->t);
        return;
    } else if (!i->a) {
        LOAD_IMM(out, addend);
    } else if (addend != (int32_t)addend) {
        LOAD_IMM(RCX, addend);
        OP(X_LEA | X_W, out, x86_indexed(gpr_in(b, i->a, RAX), RCX, 0, 0));
    } else if (i->a == i->t) {
        add_to_gpr(b, i->t, addend);
        return;
    } else {
        OP(X_LEA | X_W, out, x86_mem(gpr_in(b, i->a, RAX), addend));
    }
    set_gpr(b, i->t, out);
}

static void emit_addpcis(Block *b, const Insn *i)
{
    int16_t high = (i->word & 0xffc1) | RA(i->word) << 1;

    load_address(b, gpr_out(i->t), i->offset + 4 + high * 0x10000LL);
    set_gpr(b, i->t, gpr_out(i->t));
}

/* lea keeps the flags of a comparison, for a branch that follows. */
static void emit_add(Block *b, const Insn *i)
{
    int x = gpr_in(b, i->a, RAX), out = gpr_out(i->t);

    OP(X_LEA | X_W, out, x86_indexed(x, gpr_in(b, i->b, RCX), 0, 0));
    set_gpr_and_cr0(b, i, i->t, out);
}

static void emit_subf(Block *b, const Insn *i)
{
    set_gpr_and_cr0(b, i, i->t,
                    combine_gprs(b, X_SUB | X_W, i->t, i->b, i->a, false));
}

static void emit_neg(Block *b, const Insn *i)
{
    int out = gpr_out(i->t);

    LOAD(out, gpr(i->a));
    OP(X_NEG | X_W, 0, REG(out));
    set_gpr_and_cr0(b, i, i->t, out);
}

/* @reg = second operand + or - RA, with the host's carry or borrow */
static void carry_through(Block *b, const Insn *i, X86Opcode opcode, int reg)
{
    int with = i->form->arg2;

    if (with == WITH_B) {
        LOAD(reg, gpr(i->b));
    } else {
        LOAD_IMM(reg, with == WITH_IMMEDIATE ? (int16_t)i->word :
                      with == WITH_ZERO ? 0 : -1);
    }
    if (i->form->arg == X_ADC || i->form->arg == X_SBB) {
        ALU_IMM(X_CMP | X_BYTE, ENV(ca), 1);
    }
    if (i->form->arg == X_ADC) {
        x86_plain(&b->code, X_CMC, 0);
    }
    ALU(opcode, REG(reg), source(b, i->a, reg == RAX ? RCX : RAX));
}

/* After a subtraction, CA is the opposite of the host's borrow. */
static void emit_with_carry(Block *b, const Insn *i)
{
    X86Opcode opcode = i->form->arg;
    X86Opcode set = X_SET | (opcode == X_ADD || opcode == X_ADC ? CC_B : CC_AE);
    bool is_live;

    if (opcode == X_ADC || opcode == X_SBB) {
        reads_flag(b, FLAG_CARRY);
    }
    is_live = sets_live_flag(b, FLAG_CARRY);
    if (is_live) {
        carry_through(b, i, opcode, RCX);
        OP(set, 0, ENV(ca32));
    }
    carry_through(b, i, opcode | X_W, RAX);
    if (is_live) {
        OP(set, 0, ENV(ca));
    }
    set_gpr_and_cr0(b, i, i->t, RAX);
}

static void emit_mulli(Block *b, const Insn *i)
{
    OP_IMM(X_IMUL_IMM | X_W, gpr_out(i->t), source(b, i->a, RAX),
           (int16_t)i->word);
    set_gpr(b, i->t, gpr_out(i->t));
}

static void emit_mulld(Block *b, const Insn *i)
{
    LOAD(RAX, gpr(i->a));
    OP(X_IMUL | X_W, RAX, source(b, i->b, RCX));
    set_gpr_and_cr0(b, i, i->t, RAX);
}

static void emit_maddld(Block *b, const Insn *i)
{
    LOAD(RAX, gpr(i->a));
    OP(X_IMUL | X_W, RAX, source(b, i->b, RCX));
    ALU(X_ADD | X_W, REG(RAX), source(b, i->c, RCX));
    set_gpr(b, i->t, RAX);
}

/* arg extends the words, and arg2 shifts the product right. */
static void emit_multiply_words(Block *b, const Insn *i)
{
    OP(i->form->arg, RAX, source(b, i->a, RAX));
    OP(i->form->arg, RCX, source(b, i->b, RCX));
    OP(X_IMUL | X_W, RAX, REG(RCX));
    if (i->form->arg2) {
        OP_IMM(X_SHR | X_W, 0, REG(RAX), i->form->arg2);
    }
    set_gpr_and_cr0(b, i, i->t, RAX);
}

static void emit_multiply_high(Block *b, const Insn *i)
{
    LOAD(RAX, gpr(i->a));
    OP(i->form->arg | X_W, 0, source(b, i->b, RCX));
    set_gpr_and_cr0(b, i, i->t, take_rdx(b));
}

/* arg is X_W or 0.  The divisors that can trap on the host are left to TCG. */
static void emit_divide(Block *b, const Insn *i)
{
    X86Opcode width = i->form->arg;
    bool is_signed = i->form->arg2 & SIGNED;
    int result = i->form->arg2 & REMAINDER ? RDX : RAX;

    LOAD(RCX, gpr(i->b));
    OP(X_LEA | width, RAX, x86_mem(RCX, is_signed));
    ALU_IMM(X_CMP | width, REG(RAX), is_signed);
    bail_if(b, CC_BE);
    LOAD(RAX, gpr(i->a));
    LOAD_IMM(take_rdx(b), 0);
    if (is_signed) {
        x86_plain(&b->code, X_CDQ | width, 0);
    }
    OP((is_signed ? X_IDIV : X_DIV) | width, 0, REG(RCX));
    if (!width && i->form->arg2 == (SIGNED | REMAINDER)) {
        OP(X_MOVSX32, result, REG(result));
    }
    set_gpr_and_cr0(b, i, i->t, result);
}

const Form arithmetic_forms[] = {
    { D(14), ANY, emit_addi, 0 },
    { D(14), PREFIX_MLS, emit_addi, 0 },
    { D(15), ANY, emit_addi, 16 },
    { ENCODING(19, 2 << 1, 0x3e), P9, emit_addpcis },
    { XR(266, 0), ANY, emit_add },
    { XR(40, 0), ANY, emit_subf },
    { XR(104, FIELD_B), ANY, emit_neg },

    { D(12), ANY, emit_with_carry, X_ADD, WITH_IMMEDIATE },         /* addic */
    { D(13), ANY, emit_with_carry, X_ADD, WITH_IMMEDIATE },         /* addic. */
    { D(8), ANY, emit_with_carry, X_SUB, WITH_IMMEDIATE },          /* subfic */
    { XR(10, 0), ANY, emit_with_carry, X_ADD, WITH_B },             /* addc */
    { XR(8, 0), ANY, emit_with_carry, X_SUB, WITH_B },              /* subfc */
    { XR(138, 0), ANY, emit_with_carry, X_ADC, WITH_B },            /* adde */
    { XR(136, 0), ANY, emit_with_carry, X_SBB, WITH_B },            /* subfe */
    { XR(202, FIELD_B), ANY, emit_with_carry, X_ADC, WITH_ZERO },   /* addze */
    { XR(200, FIELD_B), ANY, emit_with_carry, X_SBB, WITH_ZERO },   /* subfze */
    { XR(234, FIELD_B), ANY, emit_with_carry, X_ADC, WITH_MINUS_ONE },
    { XR(232, FIELD_B), ANY, emit_with_carry, X_SBB, WITH_MINUS_ONE },

    { D(7), ANY, emit_mulli },
    { XR(233, 0), ANY, emit_mulld },
    { VA(51), P9, emit_maddld },
    { XR(235, 0), ANY, emit_multiply_words, X_MOVSX32, 0 },         /* mullw */
    { XR(75, 0), ANY, emit_multiply_words, X_MOVSX32, 32 },         /* mulhw */
    { XR(11, 0), ANY, emit_multiply_words, X_LOAD, 32 },            /* mulhwu */
    { XR(73, 0), ANY, emit_multiply_high, X_IMUL1 },                /* mulhd */
    { XR(9, 0), ANY, emit_multiply_high, X_MUL },                   /* mulhdu */

    { XR(491, 0), ANY, emit_divide, 0, SIGNED },                    /* divw */
    { XR(459, 0), ANY, emit_divide, 0, UNSIGNED },                  /* divwu */
    { XR(489, 0), ANY, emit_divide, X_W, SIGNED },                  /* divd */
    { XR(457, 0), ANY, emit_divide, X_W, UNSIGNED },                /* divdu */
    { X(31, 779, 0), P9, emit_divide, 0, SIGNED | REMAINDER },      /* modsw */
    { X(31, 267, 0), P9, emit_divide, 0, UNSIGNED | REMAINDER },    /* moduw */
    { X(31, 777, 0), P9, emit_divide, X_W, SIGNED | REMAINDER },    /* modsd */
    { X(31, 265, 0), P9, emit_divide, X_W, UNSIGNED | REMAINDER },  /* modud */
    { }
};
