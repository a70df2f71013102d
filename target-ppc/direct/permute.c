/*
 * Vector instructions that move elements, in direct code
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "vector.h"
#include "exec/helper-proto.h"

/* In a selector of pshufb, this bit gives 0. */
#define NO_BYTE 0x80

enum { FROM_LEFT, FROM_RIGHT };
enum { MODULO, UNSIGNED_TO_UNSIGNED, SIGNED_TO_UNSIGNED, SIGNED_TO_SIGNED };

static X86Operand byte_numbers(Block *b)
{
    return PAIR(0x0706050403020100, 0x0f0e0d0c0b0a0908);
}

/* With B as its first operand, the host's instruction in arg does the same. */
static void emit_merge(Block *b, const Insn *i)
{
    int x = vsr_in(b, i->b, XMM0);
    X86Operand y = vsr(b, i->a);
    int out = vsr_out(b);

    VEX(i->form->arg, out, x, y);
    set_vector(b, i, out);
}

/* vmrgew, and with arg vmrgow */
static void emit_merge_alternate(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    if (i->form->arg) {
        shift_lanes(b, V_PSLLQ, XMM0, v.a, 32);
        VEX_IMM(V_PBLENDD, v.out, XMM0, v.b, 5);
    } else {
        shift_lanes(b, V_PSRLQ, XMM1, vsr_in(b, i->b, XMM1), 32);
        VEX_IMM(V_PBLENDD, v.out, v.a, REG(XMM1), 5);
    }
    set_vector(b, i, v.out);
}

static void emit_xxpermdi(Block *b, const Insn *i)
{
    int x = vsr_in(b, i->b, XMM0);
    X86Operand y = i->a == i->b ? REG(x) : vsr(b, i->a);
    int out = vsr_out(b);

    VEX_IMM(V_SHUFPD, out, x, y, ~extract32(i->word, 8, 2) & 3);
    set_vector(b, i, out);
}

/* vsldoi and xxsldwi.  arg has the bits of field C that count bytes. */
static void emit_shift_double(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX_IMM(V_PALIGNR, v.out, v.a, v.b, 16 - (i->c & i->form->arg));
    set_vector(b, i, v.out);
}

/* vperm or, with arg FROM_RIGHT, vpermr.  The VSX forms take other fields. */
static void emit_permute(Block *b, const Insn *i)
{
    bool is_vsx = i->form->needs & VSX;
    int second = is_vsx ? i->t : i->b;
    int selectors = vsr_in(b, is_vsx ? i->b : i->c, XMM2);
    int high = vsr_in(b, i->a, XMM0);
    int low = second == i->a ? high : vsr_in(b, second, XMM1), out = vsr_out(b);

    VEX(i->form->arg == FROM_RIGHT ? V_PAND : V_PANDN, XMM2, selectors,
        SPLAT(MO_8, 31));
    VEX(V_PSHUFB, out, low, REG(XMM2));
    if (high != low) {
        VEX(V_PSHUFB, XMM0, high, REG(XMM2));
        shift_lanes(b, V_PSLLW, XMM2, XMM2, 3);
        VEX_IMM(V_PBLENDVB, out, out, REG(XMM0), XMM2 << 4);
    }
    set_vector(b, i, out);
}

/* vslo, and with arg vsro */
static void emit_shift_octets(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX(V_BROADCASTB, XMM1, 0, v.b);
    shift_lanes(b, V_PSRLW, XMM1, XMM1, 3);
    VEX(V_PAND, XMM1, XMM1, SPLAT(MO_8, 15));
    VEX(V_LOAD, XMM2, 0, byte_numbers(b));
    VEX(i->form->arg ? V_PADDB : V_PSUBB, XMM1, XMM2, REG(XMM1));
    if (i->form->arg) {
        VEX(V_PADDB, XMM1, XMM1, SPLAT(MO_8, NO_BYTE - 16));
    }
    VEX(V_PSHUFB, v.out, v.a, REG(XMM1));
    set_vector(b, i, v.out);
}

/* vsl, and with arg vsr */
static void emit_shift_bits(Block *b, const Insn *i)
{
    bool is_right = i->form->arg;
    Vectors v = vectors_of(b, i);

    VEX(V_BROADCASTQ, XMM1, 0, v.b);
    VEX(V_PAND, XMM1, XMM1, SPLAT(MO_64, 7));
    VEX((is_right ? V_PSRLV : V_PSLLV) | X_W, v.out, v.a, REG(XMM1));
    VEX(V_LOAD, XMM2, 0, SPLAT(MO_64, 64));
    VEX(V_PSUBQ, XMM1, XMM2, REG(XMM1));
    shift_lanes(b, is_right ? V_PSRLDQ : V_PSLLDQ, XMM2, v.a, 8);
    VEX((is_right ? V_PSLLV : V_PSRLV) | X_W, XMM2, XMM2, REG(XMM1));
    VEX(V_POR, v.out, v.out, REG(XMM2));
    set_vector(b, i, v.out);
}

static void shuffle_b(Block *b, const Insn *i, const uint8_t from[16])
{
    int in = vsr_in(b, i->b, XMM0), out = vsr_out(b);

    VEX(V_PSHUFB, out, in, x86_constant(&b->code, from));
    set_vector(b, i, out);
}

/* In the next four, arg is the bytes of an element. */
static void emit_splat(Block *b, const Insn *i)
{
    int size = i->form->arg;
    uint8_t from[16];

    for (int n = 0; n < 16; n++) {
        from[n] = 16 - (RA(i->word) + 1) * size + n % size;
    }
    shuffle_b(b, i, from);
}

static void emit_reverse_bytes(Block *b, const Insn *i)
{
    uint8_t from[16];

    for (int n = 0; n < 16; n++) {
        from[n] = n ^ (i->form->arg - 1);
    }
    shuffle_b(b, i, from);
}

/* Field A is the element's first byte.  It goes to the end of doubleword 0. */
static void emit_extract(Block *b, const Insn *i)
{
    int size = i->form->arg;
    uint8_t from[16];

    memset(from, NO_BYTE, sizeof(from));
    for (int n = 0; n < size; n++) {
        from[8 + n] = 16 - RA(i->word) - size + n;
    }
    shuffle_b(b, i, from);
}

static void emit_insert(Block *b, const Insn *i)
{
    int size = i->form->arg, in = vsr_in(b, i->b, XMM0);
    int old = vsr_in(b, i->t, XMM1), out = vsr_out(b);
    uint8_t from[16], kept[16];

    memset(from, NO_BYTE, sizeof(from));
    memset(kept, 0xff, sizeof(kept));
    for (int n = 0; n < size; n++) {
        from[16 - RA(i->word) - size + n] = 8 + n;
        kept[16 - RA(i->word) - size + n] = 0;
    }
    VEX(V_PSHUFB, XMM0, in, x86_constant(&b->code, from));
    VEX(V_PAND, out, old, x86_constant(&b->code, kept));
    VEX(V_POR, out, out, REG(XMM0));
    set_vector(b, i, out);
}

/* Bits 6 and 7 of the opcode give the element's size; the VSX forms' is 4. */
static bool element_fits(uint32_t word)
{
    return RA(word) + (word >> 26 == 4 ? 1 << extract32(word, 6, 2) : 4) <= 16;
}

static void set_to_constant(Block *b, int r, X86Operand constant)
{
    int out = vsr_out(b);

    VEX(V_LOAD, out, 0, constant);
    set_vsr(b, r, out, SHAPE_VECTOR);
}

/* arg is the size. */
static void emit_vspltis(Block *b, const Insn *i)
{
    set_to_constant(b, i->t, SPLAT(i->form->arg, sextract32(i->word, 16, 5)));
}

static void emit_xxspltib(Block *b, const Insn *i)
{
    set_to_constant(b, i->t, SPLAT(MO_8, i->word >> 11));
}

/* xxspltiw, and with arg xxspltidp */
static void emit_splat_prefixed(Block *b, const Insn *i)
{
    uint32_t value = i->prefix << 16 | (uint16_t)i->word;

    set_to_constant(b, RT(i->word) | (i->a & 1) << 5,
                    i->form->arg ? SPLAT(MO_64, helper_todouble(value)) :
                                   SPLAT(MO_32, value));
}

static void emit_xxsetaccz(Block *b, const Insn *i)
{
    for (int row = 0; row < 4; row++) {
        set_to_constant(b, RT(i->word) + row, SPLAT(MO_8, 0));
    }
}

/* An accumulator is its four VSRs, so there is nothing to move. */
static void emit_move_accumulator(Block *b, const Insn *i)
{
}

/* arg is the operands' size, MO_16 or MO_32. */
static void emit_pack(Block *b, const Insn *i)
{
    int size = i->form->arg, kind = i->form->arg2, half = 4 << size;
    int x = vsr_in(b, i->a, XMM0), y = vsr_in(b, i->b, XMM1), out = vsr_out(b);
    X86Operand low = SPLAT(size, MAKE_64BIT_MASK(0, half));

    /* What fits has a high half of 0, after a bias if it is signed. */
    if (kind == SIGNED_TO_SIGNED) {
        VEX(v_add[size], XMM2, x, SPLAT(size, 1 << (half - 1)));
        VEX(v_add[size], XMM3, y, SPLAT(size, 1 << (half - 1)));
        VEX(V_POR, XMM2, XMM2, REG(XMM3));
    } else if (kind != MODULO) {
        VEX(V_POR, XMM2, x, REG(y));
    }
    if (kind != MODULO) {
        shift_lanes(b, size == MO_16 ? V_PSRLW : V_PSRLD, XMM2, XMM2, half);
        saturate_if_any(b, XMM2);
    }

    /* The host packs only signed numbers. */
    if (kind <= UNSIGNED_TO_UNSIGNED) {
        X86Opcode limit = kind == MODULO ? V_PAND :
                          size == MO_16 ? V_PMINUW : V_PMINUD;

        VEX(limit, XMM0, x, low);
        VEX(limit, XMM1, y, low);
        x = XMM0;
        y = XMM1;
    }
    VEX(kind == SIGNED_TO_SIGNED ? (size == MO_16 ? V_PACKSSWB : V_PACKSSDW) :
                                   (size == MO_16 ? V_PACKUSWB : V_PACKUSDW),
        out, y, REG(x));
    set_vector(b, i, out);
}

static void emit_vpkudum(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);

    VEX_IMM(V_SHUFPS, v.out, vsr_in(b, i->b, XMM1), REG(v.a), 0x88);
    set_vector(b, i, v.out);
}

/* arg is the host's instruction; with arg2 it is for the high half. */
static void emit_unpack(Block *b, const Insn *i)
{
    X86Operand in = vsr(b, i->b);
    int out = vsr_out(b);

    if (i->form->arg2 && x86_is_reg(in)) {
        shift_lanes(b, V_PSRLDQ, out, in.reg, 8);
        in = REG(out);
    } else if (i->form->arg2) {
        in = x86_plus(in, 8);
    }
    VEX(i->form->arg, out, 0, in);
    set_vector(b, i, out);
}

static void emit_vbpermq(Block *b, const Insn *i)
{
    Vectors v = vectors_of(b, i);
    int bits = vsr_in(b, i->b, XMM1);

    /* The byte of each bit, or none if the bit's number is above 127 */
    shift_lanes(b, V_PSRLW, XMM2, bits, 3);
    VEX(V_PANDN, XMM2, XMM2, SPLAT(MO_8, 15));
    VEX(V_PAND, XMM3, bits, SPLAT(MO_8, NO_BYTE));
    VEX(V_POR, XMM2, XMM2, REG(XMM3));
    VEX(V_PSHUFB, v.out, v.a, REG(XMM2));

    VEX(V_PAND, XMM2, bits, SPLAT(MO_8, 7));
    VEX(V_LOAD, XMM3, 0, SPLAT(MO_64, 0x0102040810204080));
    VEX(V_PSHUFB, XMM2, XMM3, REG(XMM2));
    VEX(V_PAND, v.out, v.out, REG(XMM2));
    VEX(V_PCMPEQB, v.out, v.out, REG(XMM2));
    VEX(V_PMOVMSKB, RAX, 0, REG(v.out));
    VEX(V_FROM_GPR, v.out, 0, REG(RAX));
    set_vsr(b, i->t, v.out, SHAPE_DOUBLE);
}

/* Transpose each doubleword's bits, in three exchanges. */
static void emit_vgbbd(Block *b, const Insn *i)
{
    static const uint64_t masks[] = {
        0x00aa00aa00aa00aa, 0x0000cccc0000cccc, 0x00000000f0f0f0f0
    };
    int in = vsr_in(b, i->b, XMM0), out = vsr_out(b);

    for (int n = 0; n < ARRAY_SIZE(masks); n++, in = out) {
        shift_lanes(b, V_PSRLQ, XMM1, in, 7 << n);
        VEX(V_PXOR, XMM1, XMM1, REG(in));
        VEX(V_PAND, XMM1, XMM1, SPLAT(MO_64, masks[n]));
        VEX(V_PXOR, out, in, REG(XMM1));
        shift_lanes(b, V_PSLLQ, XMM1, XMM1, 7 << n);
        VEX(V_PXOR, out, out, REG(XMM1));
    }
    set_vector(b, i, out);
}

/* vclzlsbb, and with arg vctzlsbb */
static void emit_count_bytes(Block *b, const Insn *i)
{
    int out = gpr_out(RT(i->word));

    shift_lanes(b, V_PSLLW, XMM0, vsr_in(b, i->b, XMM0), 7);
    VEX(V_PMOVMSKB, RAX, 0, REG(XMM0));
    if (i->form->arg) {
        ALU_IMM(X_OR, REG(RAX), 1 << 16);
        OP(X_TZCNT, out, REG(RAX));
    } else {
        OP(X_LZCNT, out, REG(RAX));
        ALU_IMM(X_SUB, REG(out), 16);
    }
    set_gpr(b, RT(i->word), out);
}

/* arg is the bytes of the element, and arg2 the end that RA counts from. */
static void emit_extract_to_gpr(Block *b, const Insn *i)
{
    int size = i->form->arg, out = gpr_out(RT(i->word));
    X86Operand element = vsr_in_env(i->b);

    LOAD(RAX, gpr(RA(i->word)));
    ALU_IMM(X_AND, REG(RAX), 15);
    if (size > 1) {
        ALU_IMM(X_CMP, REG(RAX), 16 - size);
        bail_if(b, CC_A);
    }
    if (i->form->arg2 == FROM_LEFT) {
        OP(X_NEG | X_W, 0, REG(RAX));
        element = x86_plus(element, 16 - size);
    }
    element.index = RAX;
    OP(size == 1 ? X_MOVZX8 : size == 2 ? X_MOVZX16 : X_LOAD, out, element);
    set_gpr(b, RT(i->word), out);
}

/* mtvsrd, mtvsrwz and mtvsrwa, which keep doubleword 1.  arg extends RA. */
static void emit_move_to_vsr(Block *b, const Insn *i)
{
    int low = vsr_in(b, i->t, XMM0), out = vsr_out(b);

    OP(i->form->arg, RAX, source(b, RA(i->word), RAX));
    VEX(V_FROM_GPR | X_W, XMM1, 0, REG(RAX));
    VEX(V_PUNPCKLQDQ, out, low, REG(XMM1));
    set_vector(b, i, out);
    out = vsr_out(b);
    VEX(V_LOAD, out, 0, REG(XMM1));
    keep_copy(b, i->t, out, SHAPE_DOUBLE);
}

static void emit_mtvsrdd(Block *b, const Insn *i)
{
    int out = vsr_out(b);

    VEX(V_FROM_GPR | X_W, out, 0, gpr(RB(i->word)));
    if (RA(i->word)) {
        VEX_IMM(V_PINSRD | X_W, out, out, gpr(RA(i->word)), 1);
    }
    set_vector(b, i, out);
}

static void emit_mtvsrws(Block *b, const Insn *i)
{
    int out = vsr_out(b);

    VEX(V_FROM_GPR, out, 0, gpr(RA(i->word)));
    VEX(V_BROADCASTD, out, 0, REG(out));
    set_vector(b, i, out);
}

/* mfvsrd, and with arg mfvsrwz */
static void emit_move_from_vsr(Block *b, const Insn *i)
{
    int out = gpr_out(RA(i->word));

    doubleword_to_gpr(b, out, i->t);
    if (i->form->arg) {
        OP(X_LOAD, out, REG(out));
    }
    set_gpr(b, RA(i->word), out);
}

static void emit_mfvsrld(Block *b, const Insn *i)
{
    LOAD(gpr_out(RA(i->word)), vsr_in_env(i->t));
    set_gpr(b, RA(i->word), gpr_out(RA(i->word)));
}

/* Field A has an immediate of so many bits. */
#define ABOVE(bits) (FIELD_A & FIELD_A << (bits))
#define XX2_IMM(xo, bits) ENCODING(60, (xo) << 2, 0x7fc | ABOVE(bits))
#define ACCUMULATOR(a) \
    ENCODING(31, (a) << 16 | 177 << 1, 0x1fffff | BELOW_CR_T)

const Form permute_forms[] = {
    { VX(12, 0), VMX, emit_merge, V_PUNPCKHBW },                /* vmrghb */
    { VX(76, 0), VMX, emit_merge, V_PUNPCKHWD },
    { VX(140, 0), VMX, emit_merge, V_PUNPCKHDQ },
    { VX(268, 0), VMX, emit_merge, V_PUNPCKLBW },               /* vmrglb */
    { VX(332, 0), VMX, emit_merge, V_PUNPCKLWD },
    { VX(396, 0), VMX, emit_merge, V_PUNPCKLDQ },
    { XX3(18, 0), VSX, emit_merge, V_PUNPCKHDQ },               /* xxmrghw */
    { XX3(50, 0), VSX, emit_merge, V_PUNPCKLDQ },
    { VX(1932, 0), VMX, emit_merge_alternate, false },
    { VX(1676, 0), VMX, emit_merge_alternate, true },

    { ENCODING(60, 10 << 3, 0x4f8), VSX, emit_xxpermdi },
    { ENCODING(60, 2 << 3, 0x4f8), VSX, emit_shift_double, 12 },
    { ENCODING(4, 44, 0x43f), VMX, emit_shift_double, 15 },
    { VA(43), VMX, emit_permute, FROM_LEFT },
    { VA(59), VMX | P9, emit_permute, FROM_RIGHT },
    { XX3(26, 0), VSX | P9, emit_permute, FROM_LEFT },
    { XX3(58, 0), VSX | P9, emit_permute, FROM_RIGHT },
    { VX(1036, 0), VMX, emit_shift_octets, false },
    { VX(1100, 0), VMX, emit_shift_octets, true },
    { VX(452, 0), VMX, emit_shift_bits, false },
    { VX(708, 0), VMX, emit_shift_bits, true },
    { VX(1356, 0), VMX, emit_vbpermq },
    { VX(1292, FIELD_A), VMX, emit_vgbbd },

    { VX(524, ABOVE(4)), VMX, emit_splat, 1 },
    { VX(588, ABOVE(3)), VMX, emit_splat, 2 },
    { VX(652, ABOVE(2)), VMX, emit_splat, 4 },
    { XX2_IMM(164, 2), VSX, emit_splat, 4 },
    { VX(780, FIELD_B), VMX, emit_vspltis, MO_8 },
    { VX(844, FIELD_B), VMX, emit_vspltis, MO_16 },
    { VX(908, FIELD_B), VMX, emit_vspltis, MO_32 },
    { ENCODING(60, 360 << 1, 0x7fe | ABOVE(3)), VSX | P9, emit_xxspltib },
    { ENCODING(32, 3 << 17, 15 << 17), VSX | PREFIX_8RR, emit_splat_prefixed },
    { ENCODING(32, 2 << 17, 15 << 17), VSX | PREFIX_8RR, emit_splat_prefixed,
      true },
    { ACCUMULATOR(0), VSX | P10, emit_move_accumulator },
    { ACCUMULATOR(1), VSX | P10, emit_move_accumulator },
    { ACCUMULATOR(3), VSX | P10, emit_xxsetaccz },

    { XX2_A(475, 7), VSX | P9, emit_reverse_bytes, 2 },
    { XX2_A(475, 15), VSX | P9, emit_reverse_bytes, 4 },
    { XX2_A(475, 23), VSX | P9, emit_reverse_bytes, 8 },
    { XX2_A(475, 31), VSX | P9, emit_reverse_bytes, 16 },
    { VX(525, 0), VMX | P9, emit_extract, 1, 0, element_fits },
    { VX(589, 0), VMX | P9, emit_extract, 2, 0, element_fits },
    { VX(653, 0), VMX | P9, emit_extract, 4, 0, element_fits },
    { VX(717, 0), VMX | P9, emit_extract, 8, 0, element_fits },
    { XX2_IMM(165, 4), VSX | P9, emit_extract, 4, 0, element_fits },
    { VX(781, 0), VMX | P9, emit_insert, 1, 0, element_fits },
    { VX(845, 0), VMX | P9, emit_insert, 2, 0, element_fits },
    { VX(909, 0), VMX | P9, emit_insert, 4, 0, element_fits },
    { VX(973, 0), VMX | P9, emit_insert, 8, 0, element_fits },
    { XX2_IMM(181, 4), VSX | P9, emit_insert, 4, 0, element_fits },

    { VX(14, 0), VMX, emit_pack, MO_16, MODULO },
    { VX(78, 0), VMX, emit_pack, MO_32, MODULO },
    { VX(1102, 0), VMX, emit_vpkudum },
    { VX(142, 0), VMX, emit_pack, MO_16, UNSIGNED_TO_UNSIGNED },
    { VX(206, 0), VMX, emit_pack, MO_32, UNSIGNED_TO_UNSIGNED },
    { VX(270, 0), VMX, emit_pack, MO_16, SIGNED_TO_UNSIGNED },
    { VX(334, 0), VMX, emit_pack, MO_32, SIGNED_TO_UNSIGNED },
    { VX(398, 0), VMX, emit_pack, MO_16, SIGNED_TO_SIGNED },
    { VX(462, 0), VMX, emit_pack, MO_32, SIGNED_TO_SIGNED },
    { VX(526, FIELD_A), VMX, emit_unpack, V_PMOVSXBW, true },
    { VX(590, FIELD_A), VMX, emit_unpack, V_PMOVSXWD, true },
    { VX(1614, FIELD_A), VMX, emit_unpack, V_PMOVSXDQ, true },
    { VX(654, FIELD_A), VMX, emit_unpack, V_PMOVSXBW, false },
    { VX(718, FIELD_A), VMX, emit_unpack, V_PMOVSXWD, false },
    { VX(1742, FIELD_A), VMX, emit_unpack, V_PMOVSXDQ, false },

    { VX_A(1538, 0), VMX | P9, emit_count_bytes, false },
    { VX_A(1538, 1), VMX | P9, emit_count_bytes, true },
    { VX(1549, 0), VMX | P9, emit_extract_to_gpr, 1, FROM_LEFT },
    { VX(1613, 0), VMX | P9, emit_extract_to_gpr, 2, FROM_LEFT },
    { VX(1677, 0), VMX | P9, emit_extract_to_gpr, 4, FROM_LEFT },
    { VX(1805, 0), VMX | P9, emit_extract_to_gpr, 1, FROM_RIGHT },
    { VX(1869, 0), VMX | P9, emit_extract_to_gpr, 2, FROM_RIGHT },
    { VX(1933, 0), VMX | P9, emit_extract_to_gpr, 4, FROM_RIGHT },
    { XR(179, FIELD_B), VSX, emit_move_to_vsr, X_LOAD | X_W },
    { XR(243, FIELD_B), VSX, emit_move_to_vsr, X_LOAD },
    { XR(211, FIELD_B), VSX, emit_move_to_vsr, X_MOVSX32 },
    { XR(435, 0), VSX | P9, emit_mtvsrdd },
    { XR(403, FIELD_B), VSX | P9, emit_mtvsrws },
    { XR(51, FIELD_B), VSX, emit_move_from_vsr, false },
    { XR(115, FIELD_B), VSX, emit_move_from_vsr, true },
    { XR(307, FIELD_B), VSX | P9, emit_mfvsrld },
    { }
};
