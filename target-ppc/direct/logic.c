/*
 * Logic, rotations and shifts in direct code
 *
 * These read RS, which is field T, and write RA.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

enum { PLAIN, INVERTS_B, INVERTS_RESULT };

/* Which of a doubleword's bits a rotation keeps */
enum { CLEARS_LEFT, CLEARS_RIGHT, CLEARS_BOTH, INSERTS };

static void emit_logic(Block *b, const Insn *i)
{
    X86Opcode opcode = i->form->arg | X_W;
    int out = RAX;

    if (i->form->arg2 == INVERTS_B) {
        LOAD(RAX, gpr(i->b));
        OP(X_NOT | X_W, 0, REG(RAX));
        ALU(opcode, REG(RAX), source(b, i->t, RCX));
    } else if (i->t == i->b && i->form->arg != X_XOR) {
        out = gpr_out(i->a);
        if (i->form->arg2 == PLAIN) {
            out = gpr_in(b, i->t, out);
        } else {
            LOAD(out, gpr(i->t));
        }
    } else {
        out = combine_gprs(b, opcode, i->a, i->t, i->b, true);
    }
    if (i->form->arg2 == INVERTS_RESULT) {
        OP(X_NOT | X_W, 0, REG(out));
    }
    set_gpr_and_cr0(b, i, i->a, out);
}

/* "or rx,rx,rx" sets the thread's priority. */
static bool is_no_hint(uint32_t word)
{
    return RT(word) != RA(word) || RT(word) != RB(word) || word & 1;
}

static void apply_constant(Block *b, X86Opcode opcode, int reg, uint64_t value)
{
    if (opcode == X_AND && value == UINT32_MAX) {
        OP(X_LOAD, reg, REG(reg));
    } else if (opcode == X_AND && value <= UINT32_MAX) {
        ALU_IMM(opcode, REG(reg), value);
    } else if (value != (int32_t)value) {
        ALU(opcode | X_W, REG(reg), SPLAT(MO_64, value));
    } else if (value != (opcode == X_AND ? UINT64_MAX : 0)) {
        ALU_IMM(opcode | X_W, REG(reg), value);
    }
}

static void emit_logic_immediate(Block *b, const Insn *i)
{
    uint64_t value = (uint64_t)(uint16_t)i->word << i->form->arg2;
    int out = gpr_out(i->a);

    if (value || i->a != i->t || i->form->arg == X_AND) {
        LOAD(out, gpr(i->t));
        apply_constant(b, i->form->arg, out, value);
        set_gpr_and_cr0(b, i, i->a, out);
    }
}

static void emit_unary(Block *b, const Insn *i)
{
    OP(i->form->arg, gpr_out(i->a), source(b, i->t, RAX));
    set_gpr_and_cr0(b, i, i->a, gpr_out(i->a));
}

static void emit_popcntw(Block *b, const Insn *i)
{
    LOAD(RAX, gpr(i->t));
    OP(X_POPCNT, RCX, REG(RAX));
    OP_IMM(X_SHR | X_W, 0, REG(RAX), 32);
    OP(X_POPCNT, RAX, REG(RAX));
    OP_IMM(X_SHL | X_W, 0, REG(RAX), 32);
    ALU(X_OR | X_W, REG(RAX), REG(RCX));
    set_gpr(b, i->a, RAX);
}

static void emit_cmpb(Block *b, const Insn *i)
{
    VEX(V_FROM_GPR | X_W, XMM0, 0, gpr(i->t));
    VEX(V_FROM_GPR | X_W, XMM1, 0, gpr(i->b));
    VEX(V_PCMPEQB, XMM0, XMM0, REG(XMM1));
    VEX(V_TO_GPR | X_W, XMM0, 0, gpr(i->a));
    gpr_changed(b, i->a);
}

/* brd, and with arg brw */
static void emit_reverse_bytes(Block *b, const Insn *i)
{
    LOAD(RAX, gpr(i->t));
    x86_plain(&b->code, X_BSWAP | X_W, RAX);
    if (i->form->arg) {
        OP_IMM(X_ROL | X_W, 0, REG(RAX), 32);
    }
    set_gpr(b, i->a, RAX);
}

/* The bits from @begin to @end, counted from the left; it may wrap around. */
static uint64_t mask_of(int begin, int end)
{
    uint64_t from = UINT64_MAX >> begin, to = UINT64_MAX << (63 - end);

    return from & to ?: from | to;
}

/* @out = RS rotated left by @count, and @mask.  @width is X_W or 0. */
static void rotate_and_mask(Block *b, int out, int rs, X86Opcode width,
                            int count, uint64_t mask)
{
    int bits = width ? 64 : 32;
    uint64_t all = MAKE_64BIT_MASK(0, bits);

    if (!count && (mask == UINT8_MAX || mask == UINT16_MAX)) {
        OP(mask == UINT8_MAX ? X_MOVZX8 : X_MOVZX16, out, source(b, rs, out));
    } else if (!count && mask == UINT32_MAX) {
        OP(X_LOAD, out, source(b, rs, out));
    } else if (!count) {
        LOAD(out, gpr(rs));
        apply_constant(b, X_AND, out, mask);
    } else if (mask == (all << count & all)) {
        LOAD(out, gpr(rs));
        OP_IMM(X_SHL | width, 0, REG(out), count);
    } else if (mask == all >> (bits - count)) {
        LOAD(out, gpr(rs));
        OP_IMM(X_SHR | width, 0, REG(out), bits - count);
    } else {
        VEX_IMM(X_RORX | width, out, 0, source(b, rs, out), bits - count);
        if (mask != all) {
            apply_constant(b, X_AND, out, mask);
        }
    }
}

static void rotate_by_register(Block *b, const Insn *i, X86Opcode width,
                               uint64_t mask)
{
    LOAD(RCX, gpr(i->b));
    LOAD(RAX, gpr(i->t));
    OP(X_ROL_CL | width, 0, REG(RAX));
    apply_constant(b, X_AND, RAX, mask);
    set_gpr_and_cr0(b, i, i->a, RAX);
}

/* Put the bits @mask of rcx, whose others are 0, into RA. */
static void insert(Block *b, const Insn *i, uint64_t mask)
{
    int out = gpr_in(b, i->a, RAX);

    apply_constant(b, X_AND, out, ~mask);
    ALU(X_OR | X_W, REG(out), REG(RCX));
    set_gpr_and_cr0(b, i, i->a, out);
}

static uint64_t word_mask(uint32_t word)
{
    return mask_of(32 + extract32(word, 6, 5), 32 + extract32(word, 1, 5));
}

/* rlwinm, and with arg rlwimi */
static void emit_rotate_word(Block *b, const Insn *i)
{
    int out = i->form->arg ? RCX : gpr_out(i->a);
    uint64_t mask = word_mask(i->word);

    if (mask <= UINT32_MAX) {
        rotate_and_mask(b, out, i->t, 0, i->b, mask);
    } else {
        /* The mask wraps around, and keeps the rotated word's high copy. */
        rotate_and_mask(b, out, i->t, 0, i->b, UINT32_MAX);
        OP(X_IMUL | X_W, out, SPLAT(MO_32, 1));
        apply_constant(b, X_AND, out, mask);
    }
    if (i->form->arg) {
        insert(b, i, mask);
    } else {
        set_gpr_and_cr0(b, i, i->a, out);
    }
}

static void emit_rlwnm(Block *b, const Insn *i)
{
    rotate_by_register(b, i, 0, word_mask(i->word));
}

static bool mask_is_in_word(uint32_t word)
{
    return word_mask(word) <= UINT32_MAX;
}

static int long_count(const Insn *i)
{
    return i->b | (i->word & 2) << 4;
}

static uint64_t long_mask(const Insn *i)
{
    int bound = i->c | (i->word & 32);

    return i->form->arg == CLEARS_LEFT ? mask_of(bound, 63) :
           i->form->arg == CLEARS_RIGHT ? mask_of(0, bound) :
                                          mask_of(bound, 63 - long_count(i));
}

static void emit_rotate_long(Block *b, const Insn *i)
{
    int out = i->form->arg == INSERTS ? RCX : gpr_out(i->a);

    rotate_and_mask(b, out, i->t, X_W, long_count(i), long_mask(i));
    if (i->form->arg == INSERTS) {
        insert(b, i, long_mask(i));
    } else {
        set_gpr_and_cr0(b, i, i->a, out);
    }
}

static void emit_rotate_long_by_register(Block *b, const Insn *i)
{
    rotate_by_register(b, i, X_W, long_mask(i));
}

/* In 64 bits, the host too takes six bits of the count. */
static void emit_shift_word(Block *b, const Insn *i)
{
    int out = gpr_out(i->a);

    OP(X_LOAD, RAX, gpr(i->t));
    VEX(i->form->arg | X_W, out, gpr_in(b, i->b, RCX), REG(RAX));
    if (i->form->arg == X_SHLX) {
        OP(X_LOAD, out, REG(out));
    }
    set_gpr_and_cr0(b, i, i->a, out);
}

static void emit_shift_long(Block *b, const Insn *i)
{
    int count = gpr_in(b, i->b, RCX), out = gpr_out(i->a);

    OP_IMM(X_TEST8_IMM, 0, REG(count), 64);
    VEX(i->form->arg | X_W, out, count, gpr(i->t));
    OP(X_CMOV | CC_NE | X_W, out, SPLAT(MO_64, 0));
    set_gpr_and_cr0(b, i, i->a, out);
}

static void set_carries(Block *b, X86Condition condition)
{
    OP(X_SET | condition, 0, ENV(ca));
    OP(X_SET | condition, 0, ENV(ca32));
}

/* arg extends RS.  CA is whether a negative number loses any 1 bits. */
static void emit_shift_signed_by_constant(Block *b, const Insn *i)
{
    int count = i->form->arg == X_MOVSX32 ? i->b : long_count(i);
    int out = gpr_out(i->a);

    OP(i->form->arg, out, source(b, i->t, out));
    if (sets_live_flag(b, FLAG_CARRY)) {
        LOAD(RCX, REG(out));
        apply_constant(b, X_AND, RCX, INT64_MIN | (BIT_ULL(count) - 1));
        ALU(X_CMP | X_W, REG(RCX), SPLAT(MO_64, INT64_MIN));
        set_carries(b, CC_A);
    }
    OP_IMM(X_SAR | X_W, 0, REG(out), count);
    set_gpr_and_cr0(b, i, i->a, out);
}

/* arg extends RS, and arg2 has the bits of the count. */
static void emit_shift_signed(Block *b, const Insn *i)
{
    OP(i->form->arg, RAX, source(b, i->t, RAX));
    LOAD(RCX, gpr(i->b));
    ALU_IMM(X_AND, REG(RCX), i->form->arg2);
    if (sets_live_flag(b, FLAG_CARRY)) {
        VEX(X_BZHI | X_W, take_rdx(b), RCX, REG(RAX));
        OP(X_TEST | X_W, RAX, REG(RAX));
        OP(X_CMOV | CC_NS | X_W, RDX, SPLAT(MO_64, 0));
        OP(X_TEST | X_W, RDX, REG(RDX));
        set_carries(b, CC_NE);
    }
    if (i->form->arg2 > 63) {
        ALU_IMM(X_CMP, REG(RCX), 63);
        OP(X_CMOV | CC_A, RCX, SPLAT(MO_32, 63));
    }
    VEX(X_SARX | X_W, gpr_out(i->a), RCX, REG(RAX));
    set_gpr_and_cr0(b, i, i->a, gpr_out(i->a));
}

static void emit_extswsli(Block *b, const Insn *i)
{
    int out = gpr_out(i->a);

    OP(X_MOVSX32, out, source(b, i->t, out));
    OP_IMM(X_SHL | X_W, 0, REG(out), long_count(i));
    set_gpr_and_cr0(b, i, i->a, out);
}

#define MD(xo) ENCODING(30, (xo) << 2, 7 << 2)
#define MDS(xo) ENCODING(30, (xo) << 1, 15 << 1)
#define XS(xo) ENCODING(31, (xo) << 2, 0x7fc)

const Form logic_forms[] = {
    { XR(444, 0), ANY, emit_logic, X_OR, PLAIN, is_no_hint },       /* or */
    { XR(28, 0), ANY, emit_logic, X_AND, PLAIN },                   /* and */
    { XR(316, 0), ANY, emit_logic, X_XOR, PLAIN },                  /* xor */
    { XR(60, 0), ANY, emit_logic, X_AND, INVERTS_B },               /* andc */
    { XR(412, 0), ANY, emit_logic, X_OR, INVERTS_B },               /* orc */
    { XR(476, 0), ANY, emit_logic, X_AND, INVERTS_RESULT },         /* nand */
    { XR(124, 0), ANY, emit_logic, X_OR, INVERTS_RESULT },          /* nor */
    { XR(284, 0), ANY, emit_logic, X_XOR, INVERTS_RESULT },         /* eqv */
    { D(24), ANY, emit_logic_immediate, X_OR, 0 },                  /* ori */
    { D(25), ANY, emit_logic_immediate, X_OR, 16 },                 /* oris */
    { D(26), ANY, emit_logic_immediate, X_XOR, 0 },                 /* xori */
    { D(27), ANY, emit_logic_immediate, X_XOR, 16 },                /* xoris */
    { D(28), ANY, emit_logic_immediate, X_AND, 0 },                 /* andi. */
    { D(29), ANY, emit_logic_immediate, X_AND, 16 },                /* andis. */

    { XR(986, FIELD_B), ANY, emit_unary, X_MOVSX32 },               /* extsw */
    { XR(922, FIELD_B), ANY, emit_unary, X_MOVSX16 },               /* extsh */
    { XR(954, FIELD_B), ANY, emit_unary, X_MOVSX8 },                /* extsb */
    { XR(26, FIELD_B), ANY, emit_unary, X_LZCNT },                  /* cntlzw */
    { XR(58, FIELD_B), ANY, emit_unary, X_LZCNT | X_W },            /* cntlzd */
    { XR(538, FIELD_B), P9, emit_unary, X_TZCNT },                  /* cnttzw */
    { XR(570, FIELD_B), P9, emit_unary, X_TZCNT | X_W },            /* cnttzd */
    { X(31, 506, FIELD_B), ANY, emit_unary, X_POPCNT | X_W },
    { X(31, 378, FIELD_B), ANY, emit_popcntw },
    { X(31, 508, 0), ANY, emit_cmpb },
    { X(31, 187, FIELD_B), P10, emit_reverse_bytes, false },
    { X(31, 155, FIELD_B), P10, emit_reverse_bytes, true },

    { D(21), ANY, emit_rotate_word, false },
    { D(20), ANY, emit_rotate_word, true },
    { D(23), ANY, emit_rlwnm, 0, 0, mask_is_in_word },
    { MD(0), ANY, emit_rotate_long, CLEARS_LEFT },                  /* rldicl */
    { MD(1), ANY, emit_rotate_long, CLEARS_RIGHT },                 /* rldicr */
    { MD(2), ANY, emit_rotate_long, CLEARS_BOTH },                  /* rldic */
    { MD(3), ANY, emit_rotate_long, INSERTS },                      /* rldimi */
    { MDS(8), ANY, emit_rotate_long_by_register, CLEARS_LEFT },     /* rldcl */
    { MDS(9), ANY, emit_rotate_long_by_register, CLEARS_RIGHT },    /* rldcr */

    { XR(24, 0), ANY, emit_shift_word, X_SHLX },                    /* slw */
    { XR(536, 0), ANY, emit_shift_word, X_SHRX },                   /* srw */
    { XR(27, 0), ANY, emit_shift_long, X_SHLX },                    /* sld */
    { XR(539, 0), ANY, emit_shift_long, X_SHRX },                   /* srd */
    { XR(824, 0), ANY, emit_shift_signed_by_constant, X_MOVSX32 },  /* srawi */
    { XS(413), ANY, emit_shift_signed_by_constant, X_LOAD | X_W },  /* sradi */
    { XR(792, 0), ANY, emit_shift_signed, X_MOVSX32, 63 },          /* sraw */
    { XR(794, 0), ANY, emit_shift_signed, X_LOAD | X_W, 127 },      /* srad */
    { XS(445), P9, emit_extswsli },
    { }
};
