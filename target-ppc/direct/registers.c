/*
 * Where a direct block finds the guest's registers, and puts new values
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

/* In X86Code.flags_note, with the number of the CR field */
enum { NOTE_COMPARED = 8, NOTE_SIGNED = 16 };

X86Operand gpr(int r)
{
    return pinned[r] ? REG(pinned[r]) : x86_plus(ENV(gpr), 8 * r);
}

int gpr_in(Block *b, int r, int scratch)
{
    int reg = pinned[r] ?: scratch;

    LOAD(reg, gpr(r));
    return reg;
}

X86Operand source(Block *b, int r, int scratch)
{
    return REG(gpr_in(b, r, scratch));
}

int gpr_out(int r)
{
    return pinned[r] ?: RAX;
}

void gpr_changed(Block *b, int r)
{
    b->known.bases[r].leader = NULL;
}

void set_gpr(Block *b, int r, int reg)
{
    STORE(gpr(r), reg);
    gpr_changed(b, r);
}

void set_gpr_and_cr0(Block *b, const Insn *i, int r, int reg)
{
    /* addic., andi. and andis. have a dot; the other D forms have no Rc. */
    int primary = i->word >> 26;
    bool has_rc = primary == 20 || primary == 21 || primary == 23 ||
                  primary >= 30;

    set_gpr(b, r, reg);
    if (has_rc ? i->word & 1 : primary == 13 || primary >= 28) {
        OP(X_TEST | X_W, reg, REG(reg));
        set_cr_field(b, 0, true);
    }
}

int combine_gprs(Block *b, X86Opcode opcode, int r, int x, int y, bool commutes)
{
    int out = r == y && r != x && !commutes ? RAX : gpr_out(r);
    bool swaps = r == y && commutes;
    X86Operand other = source(b, swaps ? x : y, RCX);

    LOAD(out, gpr(swaps ? y : x));
    ALU(opcode, REG(out), other);
    return out;
}

void add_to_gpr(Block *b, int r, int32_t addend)
{
    if (pinned[r]) {
        OP(X_LEA | X_W, pinned[r], x86_mem(pinned[r], addend));
    } else {
        ALU_IMM(X_ADD | X_W, gpr(r), addend);
    }
    if (addend == (int16_t)addend) {
        b->known.bases[r].moved += addend;
    } else {
        gpr_changed(b, r);
    }
}

int take_rdx(Block *b)
{
    b->known.group_in_rdx = NULL;
    return RDX;
}

X86Operand cr_field(int field)
{
    return x86_plus(ENV(crf), 4 * field);
}

void note_comparison(Block *b, int field, bool is_signed)
{
    b->code.flags_note = NOTE_COMPARED | field | (is_signed ? NOTE_SIGNED : 0);
}

void set_cr_field(Block *b, int field, bool is_signed)
{
    OP(X_LOAD, RAX, FRAME(cr_equal));
    OP(X_CMOV | (is_signed ? CC_L : CC_B), RAX, FRAME(cr_less));
    OP(X_CMOV | (is_signed ? CC_G : CC_A), RAX, FRAME(cr_greater));
    OP(X_STORE, RAX, cr_field(field));
    note_comparison(b, field, is_signed);
}

X86Condition test_cr_bit(Block *b, int bit)
{
    static const X86Condition conditions[2][3] = {
        { CC_B, CC_A, CC_E }, { CC_L, CC_G, CC_E }
    };
    int note = b->code.flags_note;

    if ((note & ~NOTE_SIGNED) == (NOTE_COMPARED | bit / 4) && bit % 4 < 3) {
        return conditions[!!(note & NOTE_SIGNED)][bit % 4];
    }
    OP(X_LOAD, RCX, cr_field(bit / 4));
    OP_IMM(X_TEST8_IMM, 0, REG(RCX), 8 >> bit % 4);
    return CC_NE;
}

void set_cr6(Block *b, const Insn *i, int reg)
{
    if (extract32(i->word, 10, 1)) {
        ALU(X_XOR, REG(RAX), REG(RAX));
        VEX(V_PTEST, reg, 0, SPLAT(MO_8, -1));
        OP(X_CMOV | CC_B, RAX, SPLAT(MO_32, CRF_LT));
        OP(X_CMOV | CC_E, RAX, SPLAT(MO_32, CRF_EQ));
        OP(X_STORE, RAX, cr_field(6));
    }
}

X86Operand vsr_in_env(int r)
{
    return x86_plus(ENV(vsr), 16 * r);
}

int vsr_copy(Block *b, int r, Shape shape)
{
    for (int n = 0; n < COPIES; n++) {
        if (b->known.copies[n].vsr == r && b->known.copies[n].shape == shape) {
            b->known.copies[n].last_use = ++b->clock;
            return FIRST_COPY + n;
        }
    }
    return -1;
}

/* The least recently used: so never one that this instruction has asked for */
int vsr_out(Block *b)
{
    int oldest = 0;

    for (int n = 1; n < COPIES; n++) {
        if (b->known.copies[n].last_use < b->known.copies[oldest].last_use) {
            oldest = n;
        }
    }
    b->known.copies[oldest].shape = SHAPE_NONE;
    b->known.copies[oldest].last_use = ++b->clock;
    return FIRST_COPY + oldest;
}

X86Operand vsr(Block *b, int r)
{
    int reg = vsr_copy(b, r, SHAPE_VECTOR);

    return reg < 0 ? vsr_in_env(r) : REG(reg);
}

int vector_in(Block *b, X86Operand operand, int scratch)
{
    if (x86_is_reg(operand)) {
        return operand.reg;
    }
    VEX(V_LOAD, scratch, 0, operand);
    return scratch;
}

int vsr_in(Block *b, int r, int scratch)
{
    return vector_in(b, vsr(b, r), scratch);
}

int double_in(Block *b, int r)
{
    int reg = vsr_copy(b, r, SHAPE_DOUBLE), single, whole;

    if (reg >= 0) {
        return reg;
    }
    single = vsr_copy(b, r, SHAPE_SINGLE);
    whole = vsr_copy(b, r, SHAPE_VECTOR);
    reg = vsr_out(b);
    if (single >= 0) {
        VEX(F_CONVERT | F_SS, reg, single, REG(single));
    } else if (whole >= 0) {
        VEX(V_PUNPCKHQDQ, reg, whole, REG(whole));
    } else {
        VEX(V_LOADQ, reg, 0, x86_plus(vsr_in_env(r), 8));
    }
    keep_copy(b, r, reg, SHAPE_DOUBLE);
    return reg;
}

void doubleword_to_gpr(Block *b, int reg, int r)
{
    int copy = vsr_copy(b, r, SHAPE_DOUBLE);

    if (copy < 0) {
        LOAD(reg, x86_plus(vsr_in_env(r), 8));
    } else {
        VEX(V_TO_GPR | X_W, copy, 0, REG(reg));
    }
}

void keep_copy(Block *b, int r, int reg, Shape shape)
{
    b->known.copies[reg - FIRST_COPY].vsr = r;
    b->known.copies[reg - FIRST_COPY].shape = shape;
}

void set_vsr(Block *b, int r, int reg, Shape shape)
{
    int whole = reg;

    if (shape == SHAPE_SINGLE) {
        VEX(F_CONVERT | F_SS, XMM0, reg, REG(reg));
        whole = XMM0;
    }

    /* Store all 16 bytes at once, so that the host can forward any load. */
    if (shape != SHAPE_VECTOR) {
        VEX_IMM(V_PSLLDQ, 0, XMM0, REG(whole), 8);
        whole = XMM0;
    }
    VEX(V_STORE, whole, 0, vsr_in_env(r));

    for (int n = 0; n < COPIES; n++) {
        if (b->known.copies[n].vsr == r && b->known.copies[n].shape) {
            b->known.copies[n].shape = SHAPE_NONE;
            b->known.copies[n].last_use = 0;
        }
    }
    keep_copy(b, r, reg, shape);
}
