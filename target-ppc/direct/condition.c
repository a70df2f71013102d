/*
 * Comparisons, the condition register and special registers in direct code
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

#define FXM(word) extract32(word, 12, 8)
#define ONE_FIELD (1 << 20)

enum { PLAIN, INVERTS_B, INVERTS_RESULT };

static X86Opcode width_of(const Insn *i)
{
    return i->t & 1 ? X_W : 0;
}

/* arg says whether it is signed. */
static void emit_compare(Block *b, const Insn *i)
{
    X86Operand x = source(b, i->a, RAX);

    ALU(X_CMP | width_of(i), x, source(b, i->b, RCX));
    set_cr_field(b, CR_T(i->word), i->form->arg);
}

static void emit_compare_immediate(Block *b, const Insn *i)
{
    ALU_IMM(X_CMP | width_of(i), source(b, i->a, RAX),
            i->form->arg ? (int16_t)i->word : (uint16_t)i->word);
    set_cr_field(b, CR_T(i->word), i->form->arg);
}

static void emit_isel(Block *b, const Insn *i)
{
    X86Condition condition = test_cr_bit(b, i->c);
    int out = i->t == i->a && i->a ? RAX : gpr_out(i->t);

    LOAD(out, gpr(i->b));
    OP(X_CMOV | condition | X_W, out, i->a ? gpr(i->a) : SPLAT(MO_64, 0));
    set_gpr(b, i->t, out);
}

static void emit_setb(Block *b, const Insn *i)
{
    int out = gpr_out(i->t);

    LOAD_IMM(out, 0);
    OP(X_CMOV | test_cr_bit(b, i->a + 1) | X_W, out, SPLAT(MO_64, 1));
    OP(X_CMOV | test_cr_bit(b, i->a) | X_W, out, SPLAT(MO_64, -1));
    set_gpr(b, i->t, out);
}

/* RT = arg if the bit is not arg2, and otherwise 0 */
static void emit_setbc(Block *b, const Insn *i)
{
    int out = gpr_out(i->t);

    LOAD_IMM(out, 0);
    OP(X_CMOV | (test_cr_bit(b, i->a) ^ i->form->arg2) | X_W, out,
       SPLAT(MO_64, (int32_t)i->form->arg));
    set_gpr(b, i->t, out);
}

/* Load @bit's field, rotated so that it is in the place of the bit @to. */
static void load_cr_bit(Block *b, int reg, int bit, int to)
{
    VEX_IMM(X_RORX, reg, 0, cr_field(bit / 4), (to % 4 - bit % 4) & 31);
}

static void emit_cr_logic(Block *b, const Insn *i)
{
    load_cr_bit(b, RAX, i->a, i->t);
    load_cr_bit(b, RCX, i->b, i->t);
    if (i->form->arg2 == INVERTS_B) {
        OP(X_NOT, 0, REG(RCX));
    }
    ALU(i->form->arg, REG(RAX), REG(RCX));
    if (i->form->arg2 == INVERTS_RESULT) {
        OP(X_NOT, 0, REG(RAX));
    }
    ALU(X_XOR, REG(RAX), cr_field(i->t / 4));
    ALU_IMM(X_AND, REG(RAX), 8 >> i->t % 4);
    ALU(X_XOR, cr_field(i->t / 4), REG(RAX));
}

static void emit_mcrf(Block *b, const Insn *i)
{
    OP(X_LOAD, RAX, cr_field(i->a / 4));
    OP(X_STORE, RAX, cr_field(i->t / 4));
    b->code.flags_note = 0;
}

static void emit_mfcr(Block *b, const Insn *i)
{
    int out = gpr_out(i->t), fields = i->word & ONE_FIELD ? FXM(i->word) : 0xff;

    LOAD_IMM(out, 0);
    for (int field = 0; field < 8; field++) {
        if (fields & 0x80 >> field) {
            VEX_IMM(X_RORX, RCX, 0, cr_field(field), 4 * (field + 1) % 32);
            ALU(X_OR, REG(out), REG(RCX));
        }
    }
    set_gpr(b, i->t, out);
}

static void emit_mtcrf(Block *b, const Insn *i)
{
    for (int field = 0; field < 8; field++) {
        if (FXM(i->word) & 0x80 >> field) {
            VEX_IMM(X_RORX, RAX, 0, gpr(i->t), 28 - 4 * field);
            ALU_IMM(X_AND, REG(RAX), 15);
            OP(X_STORE, RAX, cr_field(field));
        }
    }
}

static bool names_its_fields(uint32_t word)
{
    return !(word & ONE_FIELD) || is_power_of_2(FXM(word));
}

/* arg is the register's offset in env. */
static void emit_mfspr(Block *b, const Insn *i)
{
    LOAD(gpr_out(i->t), x86_mem(RBP, i->form->arg - ENV_BIAS));
    set_gpr(b, i->t, gpr_out(i->t));
}

/* With arg2, the register has 32 bits. */
static void emit_mtspr(Block *b, const Insn *i)
{
    int reg = gpr_in(b, i->t, RAX);

    if (i->form->arg2) {
        OP(X_LOAD, RAX, REG(reg));
        reg = RAX;
    }
    STORE(x86_mem(RBP, i->form->arg - ENV_BIAS), reg);
}

#define SPR(xo, number) \
    ENCODING(31, (number) % 32 << 16 | (number) / 32 << 11 | (xo) << 1, \
             0x1fffff)
#define AT(field) offsetof(CPUPPCState, field)
#define BELOW_CR_A (3 << 16)
#define ABOVE_L (1 << 22)

const Form condition_forms[] = {
    { ENCODING(11, 0, ABOVE_L), ANY, emit_compare_immediate, true },
    { ENCODING(10, 0, ABOVE_L), ANY, emit_compare_immediate, false },
    { X(31, 0, ABOVE_L), ANY, emit_compare, true },
    { X(31, 32, ABOVE_L), ANY, emit_compare, false },
    { SPR(339, SPR_LR), ANY, emit_mfspr, AT(lr) },
    { SPR(467, SPR_LR), ANY, emit_mtspr, AT(lr) },
    { SPR(339, SPR_CTR), ANY, emit_mfspr, AT(ctr) },
    { SPR(467, SPR_CTR), ANY, emit_mtspr, AT(ctr) },
    { SPR(339, SPR_VRSAVE), ANY, emit_mfspr, AT(spr[SPR_VRSAVE]) },
    { SPR(467, SPR_VRSAVE), ANY, emit_mtspr, AT(spr[SPR_VRSAVE]), true },

    { A(31, 15, 0), ANY, emit_isel },
    { X(31, 128, BELOW_CR_A | FIELD_B), P9, emit_setb },
    { X(31, 384, FIELD_B), P10, emit_setbc, 1, 0 },
    { X(31, 416, FIELD_B), P10, emit_setbc, 1, 1 },             /* setbcr */
    { X(31, 448, FIELD_B), P10, emit_setbc, -1, 0 },            /* setnbc */
    { X(31, 480, FIELD_B), P10, emit_setbc, -1, 1 },            /* setnbcr */

    { X(19, 257, 0), ANY, emit_cr_logic, X_AND, PLAIN },        /* crand */
    { X(19, 449, 0), ANY, emit_cr_logic, X_OR, PLAIN },         /* cror */
    { X(19, 193, 0), ANY, emit_cr_logic, X_XOR, PLAIN },        /* crxor */
    { X(19, 129, 0), ANY, emit_cr_logic, X_AND, INVERTS_B },    /* crandc */
    { X(19, 417, 0), ANY, emit_cr_logic, X_OR, INVERTS_B },     /* crorc */
    { X(19, 225, 0), ANY, emit_cr_logic, X_AND, INVERTS_RESULT },
    { X(19, 33, 0), ANY, emit_cr_logic, X_OR, INVERTS_RESULT },
    { X(19, 289, 0), ANY, emit_cr_logic, X_XOR, INVERTS_RESULT },
    { X(19, 0, BELOW_CR_T | BELOW_CR_A | FIELD_B), ANY, emit_mcrf },
    { X(31, 19, 1 << 11), ANY, emit_mfcr, 0, 0, names_its_fields },
    { X(31, 144, 1 << 11), ANY, emit_mtcrf, 0, 0, names_its_fields },
    { }
};
