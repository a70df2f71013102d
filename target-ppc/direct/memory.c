/*
 * Loads and stores in direct code
 *
 * In each form, arg says how the address is made.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

enum {
    /* The low bits of the displacement that are part of the opcode */
    DS_FORM = 3, DQ_FORM = 15,
    INDEXED = 16,
    UPDATES = 32,
    STORES = 64,
    ALIGNS = 128,       /* the address is rounded down to the size */
    SIZE_SHIFT = 8,
};

#define SIZE(bytes) ((bytes) << SIZE_SHIFT)
#define CACHE_LINE 128

static int size_of(const Insn *i)
{
    return i->form->arg >> SIZE_SHIFT;
}

static int64_t offset_of(const Insn *i)
{
    return displacement_of(i) & ~(i->prefix ? 0LL : i->form->arg & DQ_FORM);
}

static bool is_from_base(const Insn *i)
{
    return !(i->form->arg & INDEXED) && RA(i->word) &&
           offset_of(i) == sextract64(offset_of(i), 0, 24);
}

static void address_to_rax(Block *b, const Insn *i)
{
    int ra = RA(i->word), index = RAX;

    if (is_pc_relative(i)) {
        load_address(b, RAX, i->offset + offset_of(i));
        return;
    }
    if (i->form->arg & INDEXED) {
        index = gpr_in(b, RB(i->word), RAX);
    } else {
        LOAD_IMM(RAX, offset_of(i));
    }
    if (ra) {
        OP(X_LEA | X_W, RAX, x86_indexed(gpr_in(b, ra, RCX), index, 0, 0));
    } else {
        LOAD(RAX, REG(index));
    }
    if (i->form->arg & ALIGNS) {
        ALU_IMM(X_AND | X_W, REG(RAX), -size_of(i));
    }
    if (i->form->arg & UPDATES) {
        LOAD(take_rdx(b), REG(RAX));
    }
}

static X86Operand locate(Block *b, const Insn *i)
{
    bool is_store = i->form->arg & STORES;

    if (is_from_base(i)) {
        return access_at(b, RA(i->word), offset_of(i), size_of(i), is_store);
    }
    if (i->form->arg & INDEXED && !(i->form->arg & ALIGNS) && !RA(i->word)) {
        return access_at(b, RB(i->word), 0, size_of(i), is_store);
    }
    address_to_rax(b, i);
    return access_at_rax(b, size_of(i), is_store);
}

static void update_base(Block *b, const Insn *i)
{
    if (i->form->arg & UPDATES && i->form->arg & INDEXED) {
        set_gpr(b, RA(i->word), RDX);
    } else if (i->form->arg & UPDATES) {
        add_to_gpr(b, RA(i->word), offset_of(i));
    }
}

static bool has_base(uint32_t word)
{
    return RA(word);
}

static bool keeps_base(uint32_t word)
{
    return RA(word) && RA(word) != RT(word);
}

/* In this and emit_store(), arg2 is the host's instruction. */
static void emit_load(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int out = gpr_out(i->t);

    OP(i->form->arg2, out, memory);
    if (i->form->arg2 == (X_LOAD_BE | X_66)) {
        OP(X_MOVZX16, out, REG(out));
    }
    set_gpr(b, i->t, out);
    update_base(b, i);
}

static void emit_store(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);

    OP(i->form->arg2, gpr_in(b, i->t, RCX), memory);
    update_base(b, i);
}

static void emit_load_and_reserve(Block *b, const Insn *i)
{
    address_to_rax(b, i);
    LOAD(take_rdx(b), REG(RAX));
    OP_IMM(X_TEST8_IMM, 0, REG(RAX), size_of(i) - 1);
    bail_if(b, CC_NE);
    OP(i->form->arg2, RAX, access_at_rax(b, size_of(i), false));
    STORE(ENV(reserve_addr), RDX);
    STORE(ENV(reserve_val), RAX);
    OP_IMM(X_STORE_IMM | X_W, 0, ENV(reserve_length), size_of(i));
    set_gpr(b, i->t, RAX);
}

/* As in TCG, it succeeds if memory still has the value that was loaded. */
static void emit_store_conditional(Block *b, const Insn *i)
{
    address_to_rax(b, i);
    ALU(X_CMP | X_W, REG(RAX), ENV(reserve_addr));
    bail_if(b, CC_NE);
    ALU_IMM(X_CMP | X_W, ENV(reserve_length), size_of(i));
    bail_if(b, CC_NE);
    OP_IMM(X_TEST8_IMM, 0, REG(RAX), size_of(i) - 1);
    bail_if(b, CC_NE);
    OP(X_LEA | X_W, take_rdx(b), access_at_rax(b, size_of(i), true));
    LOAD(RCX, gpr(i->t));
    LOAD(RAX, ENV(reserve_val));
    if (b->tb->cflags & CF_PARALLEL) {
        x86_plain(&b->code, X_LOCK, 0);
    }
    OP(i->form->arg2, RCX, x86_mem(RDX, 0));
    OP(X_LOAD, RAX, FRAME(cr_none));
    OP(X_CMOV | CC_E, RAX, FRAME(cr_equal));
    OP(X_STORE, RAX, cr_field(0));
    OP_IMM(X_STORE_IMM | X_W, 0, ENV(reserve_addr), -1);
}

static void emit_nothing(Block *b, const Insn *i)
{
}

/* The host keeps every order by itself, except that of a store and a load. */
static void emit_sync(Block *b, const Insn *i)
{
    order_stores_before_loads(b);
}

/* In the line of the reservation, TCG must cancel that. */
static void emit_dcbz(Block *b, const Insn *i)
{
    X86Operand memory;

    address_to_rax(b, i);
    LOAD(RCX, ENV(reserve_addr));
    ALU(X_XOR | X_W, REG(RCX), REG(RAX));
    ALU_IMM(X_CMP | X_W, REG(RCX), CACHE_LINE);
    bail_if(b, CC_B);
    memory = access_at_rax(b, CACHE_LINE, true);
    VEX(V_PXOR, XMM0, XMM0, REG(XMM0));
    for (int at = 0; at < CACHE_LINE; at += 16) {
        VEX(V_STORE, XMM0, 0, x86_plus(memory, at));
    }
}

/* Into doubleword 0.  arg2 is the instruction that extends a narrow integer. */
static void emit_load_scalar(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int out = vsr_out(b);

    if (i->form->arg2) {
        OP(i->form->arg2, RCX, memory);
        memory = REG(RCX);
    }
    VEX(V_FROM_GPR | X_W, out, 0, memory);
    set_vsr(b, i->t, out, SHAPE_DOUBLE);
    update_base(b, i);
}

static void emit_store_scalar(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);

    if (i->form->arg2) {
        doubleword_to_gpr(b, RCX, i->t);
        OP(i->form->arg2, RCX, memory);
    } else {
        VEX(V_STOREQ, double_in(b, i->t), 0, memory);
    }
    update_base(b, i);
}

/* The host's conversion would make a signalling NaN quiet. */
static void emit_load_single(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int out = vsr_out(b);

    VEX(V_FROM_GPR, out, 0, memory);
    VEX(F_UCOMI | F_PS, out, 0, REG(out));
    bail_if(b, CC_P);
    set_vsr(b, i->t, out, SHAPE_SINGLE);
    update_base(b, i);
}

static void emit_store_single(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);

    VEX(V_TO_GPR, single_in(b, i->t), 0, memory);
    update_base(b, i);
}

/* Field T of the DQ form has its sixth bit elsewhere, and so has a pair's. */
static int vector_of(const Insn *i)
{
    int t = RT(i->word);

    if (size_of(i) == 32) {
        return (t & 30) | (t & 1) << 5;
    }
    if (i->form->arg & INDEXED) {
        return i->t;
    }
    return t | extract32(i->word, i->prefix ? 26 : 3, 1) << 5;
}

/* With arg2, put in the opposite order the elements of that many bytes. */
static void reverse_elements(Block *b, const Insn *i, int out, int in)
{
    int size = i->form->arg2;
    uint8_t from[16];

    for (int n = 0; n < 16; n++) {
        from[n] = n ^ (16 - size);
    }
    VEX(V_PSHUFB, out, in, x86_constant(&b->code, from));
}

/* The odd register of a pair has the lower address. */
static void emit_load_vector(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int count = size_of(i) / 16;

    for (int n = 0; n < count; n++) {
        int out = vsr_out(b);

        VEX(V_LOAD, out, 0, x86_plus(memory, 16 * n));
        if (i->form->arg2) {
            reverse_elements(b, i, out, out);
        }
        set_vsr(b, vector_of(i) + count - 1 - n, out, SHAPE_VECTOR);
    }
}

static void emit_store_vector(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int count = size_of(i) / 16;

    for (int n = 0; n < count; n++) {
        int in = vsr_in(b, vector_of(i) + count - 1 - n, XMM0);

        if (i->form->arg2) {
            reverse_elements(b, i, XMM0, in);
            in = XMM0;
        }
        VEX(V_STORE, in, 0, x86_plus(memory, 16 * n));
    }
}

static void emit_load_and_splat(Block *b, const Insn *i)
{
    X86Operand memory = locate(b, i);
    int out = vsr_out(b);

    VEX(i->form->arg2, out, 0, memory);
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* lvsl, and with arg2 lvsr */
static void emit_load_shift(Block *b, const Insn *i)
{
    int out = vsr_out(b);

    address_to_rax(b, i);
    ALU_IMM(X_AND, REG(RAX), 15);
    if (i->form->arg2) {
        OP(X_NEG, 0, REG(RAX));
        ALU_IMM(X_ADD, REG(RAX), 16);
    }
    VEX(V_FROM_GPR, out, 0, REG(RAX));
    VEX(V_BROADCASTB, out, 0, REG(out));
    VEX(V_PADDB, out, out, PAIR(0x08090a0b0c0d0e0f, 0x0001020304050607));
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* The plain, updating, indexed and prefixed forms of one access */
#define FAMILY(primary, xo, unit, emit, how, arg2, accepts) LIST(     \
    { D(primary), unit, emit, how, arg2 },                            \
    { D(primary + 1), unit, emit, (how) | UPDATES, arg2, accepts },   \
    { X(31, xo, 0), unit, emit, (how) | INDEXED, arg2 },              \
    { X(31, xo + 32, 0), unit, emit, (how) | INDEXED | UPDATES, arg2, \
      accepts },                                                      \
    { D(primary), unit | PREFIX_MLS, emit, how, arg2 })

#define LOAD_FAMILY(primary, xo, size, opcode) \
    FAMILY(primary, xo, ANY, emit_load, SIZE(size), opcode, keeps_base)
#define STORE_FAMILY(primary, xo, size, opcode) \
    FAMILY(primary, xo, ANY, emit_store, SIZE(size) | STORES, opcode, has_base)

#define LX(size) (INDEXED | SIZE(size))
#define STX(size) (INDEXED | SIZE(size) | STORES)
#define STD(size) (SIZE(size) | STORES)
#define CONDITIONAL(xo) ENCODING(31, (xo) << 1 | 1, 0x7ff)
#define LOAD64 (X_LOAD | X_W)
#define STORE64 (X_STORE | X_W)

const Form memory_forms[] = {
    LOAD_FAMILY(34, 87, 1, X_MOVZX8),                               /* lbz */
    LOAD_FAMILY(40, 279, 2, X_MOVZX16),                             /* lhz */
    LOAD_FAMILY(42, 343, 2, X_MOVSX16),                             /* lha */
    LOAD_FAMILY(32, 23, 4, X_LOAD),                                 /* lwz */
    STORE_FAMILY(38, 215, 1, X_STORE8),                             /* stb */
    STORE_FAMILY(44, 407, 2, X_STORE16),                            /* sth */
    STORE_FAMILY(36, 151, 4, X_STORE),                              /* stw */

    { DS(58, 0), ANY, emit_load, DS_FORM | SIZE(8), LOAD64 },       /* ld */
    { DS(58, 1), ANY, emit_load, DS_FORM | SIZE(8) | UPDATES, LOAD64,
      keeps_base },
    { X(31, 21, 0), ANY, emit_load, LX(8), LOAD64 },
    { X(31, 53, 0), ANY, emit_load, LX(8) | UPDATES, LOAD64, keeps_base },
    { D(57), PREFIX_8LS, emit_load, SIZE(8), LOAD64 },
    { DS(58, 2), ANY, emit_load, DS_FORM | SIZE(4), X_MOVSX32 },    /* lwa */
    { X(31, 341, 0), ANY, emit_load, LX(4), X_MOVSX32 },
    { X(31, 373, 0), ANY, emit_load, LX(4) | UPDATES, X_MOVSX32, keeps_base },
    { D(41), PREFIX_8LS, emit_load, SIZE(4), X_MOVSX32 },
    { DS(62, 0), ANY, emit_store, DS_FORM | STD(8), STORE64 },      /* std */
    { DS(62, 1), ANY, emit_store, DS_FORM | STD(8) | UPDATES, STORE64,
      has_base },
    { X(31, 149, 0), ANY, emit_store, STX(8), STORE64 },
    { X(31, 181, 0), ANY, emit_store, STX(8) | UPDATES, STORE64, has_base },
    { D(61), PREFIX_8LS, emit_store, STD(8), STORE64 },

    { X(31, 790, 0), ANY, emit_load, LX(2), X_LOAD_BE | X_66 },     /* lhbrx */
    { X(31, 534, 0), ANY, emit_load, LX(4), X_LOAD_BE },            /* lwbrx */
    { X(31, 532, 0), ANY, emit_load, LX(8), X_LOAD_BE | X_W },      /* ldbrx */
    { X(31, 918, 0), ANY, emit_store, STX(2), X_STORE_BE | X_66 },
    { X(31, 662, 0), ANY, emit_store, STX(4), X_STORE_BE },
    { X(31, 660, 0), ANY, emit_store, STX(8), X_STORE_BE | X_W },

    { XR(52, 0), ANY, emit_load_and_reserve, LX(1), X_MOVZX8 },
    { XR(116, 0), ANY, emit_load_and_reserve, LX(2), X_MOVZX16 },
    { XR(20, 0), ANY, emit_load_and_reserve, LX(4), X_LOAD },
    { XR(84, 0), ANY, emit_load_and_reserve, LX(8), LOAD64 },
    { CONDITIONAL(694), ANY, emit_store_conditional, STX(1), X_CMPXCHG8 },
    { CONDITIONAL(726), ANY, emit_store_conditional, STX(2), X_CMPXCHG | X_66 },
    { CONDITIONAL(150), ANY, emit_store_conditional, STX(4), X_CMPXCHG },
    { CONDITIONAL(214), ANY, emit_store_conditional, STX(8), X_CMPXCHG | X_W },
    { X(31, 598, FIELD_T | FIELD_A | FIELD_B), ANY, emit_sync },
    { ENCODING(31, 1 << 21 | 598 << 1, 0x3ffffff), ANY,
      emit_nothing },                                               /* lwsync */
    { X(31, 278, 0), ANY, emit_nothing },                           /* dcbt */
    { X(31, 246, 0), ANY, emit_nothing },                           /* dcbtst */
    { X(31, 1014, FIELD_T), ANY, emit_dcbz, STX(CACHE_LINE) | ALIGNS },

    FAMILY(50, 599, FPU, emit_load_scalar, SIZE(8), 0, has_base),   /* lfd */
    FAMILY(54, 727, FPU, emit_store_scalar, STD(8), 0, has_base),   /* stfd */
    FAMILY(48, 535, FPU, emit_load_single, SIZE(4), 0, has_base),   /* lfs */
    FAMILY(52, 663, FPU, emit_store_single, STD(4), 0, has_base),   /* stfs */
    { X(31, 855, 0), FPU, emit_load_scalar, LX(4), X_MOVSX32 },     /* lfiwax */
    { X(31, 887, 0), FPU, emit_load_scalar, LX(4), X_LOAD },        /* lfiwzx */
    { X(31, 983, 0), FPU, emit_store_scalar, STX(4), X_STORE },     /* stfiwx */

    { XR(588, 0), VSX, emit_load_scalar, LX(8) },                   /* lxsdx */
    { XR(76, 0), VSX, emit_load_scalar, LX(4), X_MOVSX32 },
    { XR(12, 0), VSX, emit_load_scalar, LX(4), X_LOAD },
    { XR(813, 0), VSX | P9, emit_load_scalar, LX(2), X_MOVZX16 },
    { XR(781, 0), VSX | P9, emit_load_scalar, LX(1), X_MOVZX8 },
    { XR(524, 0), VSX, emit_load_single, LX(4) },                   /* lxsspx */
    { XR(716, 0), VSX, emit_store_scalar, STX(8) },                 /* stxsdx */
    { XR(140, 0), VSX, emit_store_scalar, STX(4), X_STORE },
    { XR(941, 0), VSX | P9, emit_store_scalar, STX(2), X_STORE16 },
    { XR(909, 0), VSX | P9, emit_store_scalar, STX(1), X_STORE8 },
    { XR(652, 0), VSX, emit_store_single, STX(4) },
    { DS(57, 2), VMX | P9, emit_load_scalar, DS_FORM | SIZE(8) },   /* lxsd */
    { DS(57, 3), VMX | P9, emit_load_single, DS_FORM | SIZE(4) },   /* lxssp */
    { DS(61, 2), VMX | P9, emit_store_scalar, DS_FORM | STD(8) },
    { DS(61, 3), VMX | P9, emit_store_single, DS_FORM | STD(4) },
    { D(42), VMX | PREFIX_8LS, emit_load_scalar, SIZE(8) },
    { D(43), VMX | PREFIX_8LS, emit_load_single, SIZE(4) },
    { D(46), VMX | PREFIX_8LS, emit_store_scalar, STD(8) },
    { D(47), VMX | PREFIX_8LS, emit_store_single, STD(4) },

    { X(31, 103, 0), VMX, emit_load_vector, LX(16) | ALIGNS },      /* lvx */
    { X(31, 359, 0), VMX, emit_load_vector, LX(16) | ALIGNS },      /* lvxl */
    { X(31, 231, 0), VMX, emit_store_vector, STX(16) | ALIGNS },
    { X(31, 487, 0), VMX, emit_store_vector, STX(16) | ALIGNS },
    { X(31, 6, 0), VMX, emit_load_shift, INDEXED, false },
    { X(31, 38, 0), VMX, emit_load_shift, INDEXED, true },
    { XR(844, 0), VSX, emit_load_vector, LX(16), 8 },               /* lxvd2x */
    { XR(780, 0), VSX, emit_load_vector, LX(16), 4 },               /* lxvw4x */
    { XR(812, 0), VSX | P9, emit_load_vector, LX(16), 2 },          /* lxvh8x */
    { XR(876, 0), VSX | P9, emit_load_vector, LX(16), 1 },
    { XR(268, 0), VSX | P9, emit_load_vector, LX(16) },             /* lxvx */
    { XR(972, 0), VSX, emit_store_vector, STX(16), 8 },
    { XR(908, 0), VSX, emit_store_vector, STX(16), 4 },
    { XR(940, 0), VSX | P9, emit_store_vector, STX(16), 2 },
    { XR(1004, 0), VSX | P9, emit_store_vector, STX(16), 1 },
    { XR(396, 0), VSX | P9, emit_store_vector, STX(16) },
    { XR(332, 0), VSX, emit_load_and_splat, LX(8), V_BROADCASTQ },  /* lxvdsx */
    { XR(364, 0), VSX | P9, emit_load_and_splat, LX(4), V_BROADCASTD },
    { ENCODING(61, 1, 7), VSX | P9, emit_load_vector,
      DQ_FORM | SIZE(16) },                                         /* lxv */
    { ENCODING(61, 5, 7), VSX | P9, emit_store_vector, DQ_FORM | STD(16) },
    { D(50), VSX | PREFIX_8LS, emit_load_vector, SIZE(16) },
    { D(51), VSX | PREFIX_8LS, emit_load_vector, SIZE(16) },
    { D(54), VSX | PREFIX_8LS, emit_store_vector, STD(16) },
    { D(55), VSX | PREFIX_8LS, emit_store_vector, STD(16) },
    { ENCODING(6, 0, 15), VSX | P10, emit_load_vector,
      DQ_FORM | SIZE(32) },                                         /* lxvp */
    { ENCODING(6, 1, 15), VSX | P10, emit_store_vector, DQ_FORM | STD(32) },
    { X(31, 333, 0), VSX | P10, emit_load_vector, LX(32) },
    { X(31, 461, 0), VSX | P10, emit_store_vector, STX(32) },
    { D(58), VSX | PREFIX_8LS, emit_load_vector, SIZE(32) },
    { D(62), VSX | PREFIX_8LS, emit_store_vector, STD(32) },
    { }
};
