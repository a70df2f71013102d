/*
 * Floating-point arithmetic, comparisons and signs in direct code
 *
 * In each form, arg is the format.  The forms with Rc are left to TCG, except
 * for vector comparisons.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include <float.h>
#include <math.h>
#include "fp.h"

/* With an FpOperation in arg2: which fields are x, y and z; and the sign */
enum {
    OPERATION = 0xff,
    A_B = 0 << 8, A_C_B = 1 << 8, A_B_T = 2 << 8, A_T_B = 3 << 8, B_B = 4 << 8,
    FIELDS = 7 << 8,
    NEGATED = 1 << 11,
};

enum { COPIES_SIGN = 1 };

X86Operand float_operand(Block *b, X86Opcode format, int r)
{
    return format == F_SS ? REG(single_in(b, r)) :
           format == F_SD ? REG(double_in(b, r)) : vsr(b, r);
}

void begin_arithmetic(Block *b, X86Opcode format)
{
    if (is_scalar(format)) {
        sets_live_flag(b, FLAG_ROUNDING);
    }
    require_plain_fpscr(b);
}

void record_status(Block *b, X86Opcode format, FpOperation operation,
                   int result, const Operands *in)
{
    FpOperation plain;
    bool is_fused;

    if (!is_scalar(format)) {
        return;
    }

    /* FPRF is never dead: an instruction that traps leaves it alone. */
    operation = b->insn->is_dead[FLAG_ROUNDING] ? FP_OP_EXACT : operation;
    plain = operation & ~FP_OP_SINGLE;
    is_fused = plain == FP_OP_MADD || plain == FP_OP_MSUB;
    VEX(V_LOAD, LAST_RESULT, 0, REG(result));
    if (plain != FP_OP_EXACT) {
        VEX(V_LOAD, LAST_X, 0, in->x);
    }
    if (is_fused || (plain >= FP_OP_ADD && plain <= FP_OP_DIV)) {
        VEX(V_LOAD, LAST_Y, 0, in->y);
    }
    if (is_fused) {
        VEX(V_LOAD, LAST_Z, 0, in->z);
    }
    OP_IMM(X_STORE_IMM, 0, FRAME(fp.operation),
           format == F_SS ? operation | FP_OP_SINGLE | FP_RESULT_SINGLE << 8 :
                            operation | FP_RESULT_DOUBLE << 8);
}

static Operands operands_of(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    FpOperation operation = i->form->arg2 & OPERATION;
    int fields = i->form->arg2 & FIELDS;
    Operands in = {
        float_operand(b, format, fields == B_B ? i->b : i->a),
        float_operand(b, format, fields == A_C_B ? i->c :
                                 fields == A_T_B ? i->t : i->b),
    };

    if (operation == FP_OP_MADD || operation == FP_OP_MSUB) {
        in.z = float_operand(b, format, fields == A_B_T ? i->t : i->b);
    }
    return in;
}

/* Compute the result into @out, and check it. */
static void compute(Block *b, X86Opcode format, int how, int out,
                    const Operands *in)
{
    static const X86Opcode opcodes[] = {
        [FP_OP_ADD] = F_ADD, [FP_OP_SUB] = F_SUB, [FP_OP_MUL] = F_MUL,
        [FP_OP_DIV] = F_DIV, [FP_OP_SQRT] = F_SQRT,
        [FP_OP_MADD] = V_FMADD231, [FP_OP_MSUB] = V_FMSUB231,
    };
    FpOperation operation = how & OPERATION;

    if (operation == FP_OP_MADD || operation == FP_OP_MSUB) {
        VEX(V_LOAD, out, 0, in->z);
        VEX(opcodes[operation] + is_scalar(format) +
            (is_double(format) ? X_W : 0), out, vector_in(b, in->x, XMM0),
            in->y);
    } else {
        VEX(opcodes[operation] | format, out,
            operation == FP_OP_SQRT && !is_scalar(format) ? 0 :
            vector_in(b, in->x, XMM0), in->y);
    }
    require_ordinary(b, format, operation, out, in);

    /* The host's negated forms would give an exact 0 the other sign. */
    if (how & NEGATED) {
        VEX(V_PXOR, out, out, float_constant(b, format, -0.0));
    }
}

static void emit_arithmetic(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    Operands in;
    int out;

    begin_arithmetic(b, format);
    in = operands_of(b, i);
    out = vsr_out(b);
    compute(b, format, i->form->arg2, out, &in);
    record_status(b, format, i->form->arg2 & OPERATION, out, &in);
    set_vsr(b, i->t, out, shape_of(format));
}

static void require_normal(Block *b, X86Operand operand)
{
    require_magnitude(b, F_PS, vector_in(b, operand, XMM0), FLT_MIN, INFINITY);
}

/* These ignore FPSCR, and VSCR[NJ] may make them flush denormals. */
static void emit_vmx_arithmetic(Block *b, const Insn *i)
{
    Operands in = operands_of(b, i);
    int out = vsr_out(b);

    require_unwatched(b);
    require_normal(b, in.x);
    require_normal(b, in.y);
    if ((i->form->arg2 & FIELDS) == A_C_B) {
        require_normal(b, in.z);
    }
    compute(b, F_PS, i->form->arg2, out, &in);
    if ((i->form->arg2 & FIELDS) == A_B) {
        require_normal(b, REG(out));
    }
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* As in TCG, 1 / x or with arg2 1 / sqrt(x), by real division and without XX */
static void emit_vector_estimate(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    Operands in = { float_constant(b, format, 1), vsr(b, i->b) };
    int out = vsr_out(b);

    require_plain_fpscr(b);
    require_unwatched(b);
    if (i->form->arg2) {
        VEX(F_SQRT | format, XMM1, 0, in.y);
        in.y = REG(XMM1);
    }
    compute(b, format, FP_OP_DIV, out, &in);
    set_vsr(b, i->t, out, SHAPE_VECTOR);
}

/* xvf32ger and xvf64ger: four rows, one for each element of A */
static void emit_outer_product(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    int first = RT(i->word), rows[4];

    require_plain_fpscr(b);
    for (int row = 0; row < 4; row++) {
        Operands in = { REG(XMM0), vsr_in_env(i->b), vsr_in_env(first + row) };

        if (format == F_PS) {
            VEX(V_BROADCASTD, XMM0, 0,
                x86_plus(vsr_in_env(i->a), 12 - 4 * row));
        } else {
            VEX(V_BROADCASTQ, XMM0, 0,
                x86_plus(vsr_in_env(i->a + row / 2), 8 - 8 * (row % 2)));
        }
        rows[row] = vsr_out(b);
        compute(b, format, i->form->arg2, rows[row], &in);
    }
    for (int row = 0; row < 4; row++) {
        set_vsr(b, first + row, rows[row], SHAPE_VECTOR);
    }
}

static bool spares_accumulator(uint32_t word)
{
    return (word & 4 || RA(word) / 4 != RT(word) / 4) &&
           (word & 2 || RB(word) / 4 != RT(word) / 4);
}

/* Singles spare two conversions, where the block has both as such. */
static X86Opcode best_format(Block *b, int r, int other)
{
    return vsr_copy(b, r, SHAPE_SINGLE) >= 0 &&
           vsr_copy(b, other, SHAPE_SINGLE) >= 0 ? F_SS : F_SD;
}

static void emit_compare_to_cr(Block *b, const Insn *i)
{
    X86Opcode format = best_format(b, i->a, i->b);
    int x = float_operand(b, format, i->a).reg;

    require_ordered(b, format, x, float_operand(b, format, i->b));
    LOAD_IMM(RAX, CRF_EQ);
    OP(X_CMOV | CC_B, RAX, SPLAT(MO_32, CRF_LT));
    OP(X_CMOV | CC_A, RAX, SPLAT(MO_32, CRF_GT));
    OP(X_STORE, RAX, cr_field(CR_T(i->word)));
    OP(X_STORE8, RAX, FRAME(fp.fpcc));
    note_comparison(b, CR_T(i->word), false);
}

/* Without a NaN, the next three raise nothing and leave FPSCR alone. */
static Operands ordered_operands(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    X86Operand x = float_operand(b, format, i->a);
    X86Operand y = float_operand(b, format, i->b);

    if (i->form->needs & VMX) {
        require_normal(b, x);
        require_normal(b, y);
    }
    x = REG(vector_in(b, x, XMM0));
    require_ordered(b, format, x.reg, y);
    return (Operands) { x, y };
}

static void emit_compare_to_mask(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg;
    Operands in = ordered_operands(b, i);
    int out = vsr_out(b);

    VEX_IMM(F_CMP | format, out, in.x.reg, in.y, i->form->arg2);
    if (!is_scalar(format)) {
        set_cr6(b, i, out);
    }
    set_vsr(b, i->t, out, shape_of(format));
}

/* Like C's a > b ? a : b, which is what the host does */
static void emit_choice(Block *b, const Insn *i)
{
    Operands in = ordered_operands(b, i);
    int out = vsr_out(b);

    VEX(i->form->arg2 | F_SD, out, in.x.reg, in.y);
    set_vsr(b, i->t, out, SHAPE_DOUBLE);
}

/* Of two zeros the host gives the second, but here +0 is above -0. */
static void emit_extreme(Block *b, const Insn *i)
{
    X86Opcode format = i->form->arg, opcode = i->form->arg2 | format;
    Operands in = ordered_operands(b, i);
    int out = vsr_out(b);

    VEX(opcode, out, in.x.reg, in.y);
    VEX(opcode, XMM1, vector_in(b, in.y, XMM1), in.x);
    VEX(i->form->arg2 == F_MAX ? V_PAND : V_POR, out, out, REG(XMM1));
    set_vsr(b, i->t, out, shape_of(format));
}

static void emit_fsel(Block *b, const Insn *i)
{
    int test = double_in(b, i->a), if_not = double_in(b, i->b);
    int if_so = double_in(b, i->c), out = vsr_out(b);

    VEX_IMM(F_CMP | F_SD, XMM0, test, SPLAT(MO_64, 0), CMP_GE);
    VEX_IMM(V_BLENDVPD, out, if_not, REG(if_so), XMM0 << 4);
    set_vsr(b, i->t, out, SHAPE_DOUBLE);
}

/* arg2 combines the sign bit with B; or is COPIES_SIGN, or 0 for fmr. */
static void emit_sign(Block *b, const Insn *i)
{
    X86Opcode opcode = i->form->arg2;
    int a = opcode == COPIES_SIGN ? i->a : i->b;
    X86Opcode format = i->form->arg == F_SD ? best_format(b, a, i->b) :
                                              i->form->arg;
    X86Operand from = float_operand(b, format, a);
    X86Operand value = float_operand(b, format, i->b);
    int out = vsr_out(b);

    VEX(V_LOAD, out, 0, opcode ? float_constant(b, format, -0.0) : value);
    if (opcode == COPIES_SIGN) {
        VEX(V_PAND, XMM0, out, from);
        VEX(V_PANDN, out, out, value);
        VEX(V_POR, out, out, REG(XMM0));
    } else if (opcode) {
        VEX(opcode, out, out, value);
    }
    set_vsr(b, i->t, out, shape_of(format));
}

/* FPU forms in both precisions */
#define BOTH(xo, zero, how) LIST(                         \
    { A(63, xo, zero), FPU, emit_arithmetic, F_SD, how }, \
    { A(59, xo, zero), FPU, emit_arithmetic, F_SS, how })

/* VSX forms in all four formats */
#define FOUR(xo, how) LIST(                               \
    { XX3(xo, 0), VSX, emit_arithmetic, F_SS, how },      \
    { XX3(xo + 32, 0), VSX, emit_arithmetic, F_SD, how }, \
    { XX3(xo + 64, 0), VSX, emit_arithmetic, F_PS, how }, \
    { XX3(xo + 96, 0), VSX, emit_arithmetic, F_PD, how })
#define FUSED(xo, how) \
    LIST(FOUR(xo, (how) | A_B_T), FOUR(xo + 8, (how) | A_T_B))

#define GER(xo, how) LIST(                                                   \
    { ENCODING(59, (xo) << 3, BELOW_CR_T | 0x7f9), VSX | P10,                \
      emit_outer_product, F_PS, how, spares_accumulator },                   \
    { ENCODING(59, (xo + 32) << 3, BELOW_CR_T | 1 << 16 | 0x7f9), VSX | P10, \
      emit_outer_product, F_PD, how, spares_accumulator })

#define XX3_RC(xo) ENCODING(60, (xo) << 3, 0x3f8)

const Form float_forms[] = {
    BOTH(21, FIELD_C, FP_OP_ADD),
    BOTH(20, FIELD_C, FP_OP_SUB),
    BOTH(25, FIELD_B, FP_OP_MUL | A_C_B),
    BOTH(18, FIELD_C, FP_OP_DIV),
    BOTH(22, FIELD_A | FIELD_C, FP_OP_SQRT | B_B),
    BOTH(29, 0, FP_OP_MADD | A_C_B),
    BOTH(28, 0, FP_OP_MSUB | A_C_B),
    BOTH(31, 0, FP_OP_MADD | A_C_B | NEGATED),
    BOTH(30, 0, FP_OP_MSUB | A_C_B | NEGATED),

    FOUR(0, FP_OP_ADD),
    FOUR(8, FP_OP_SUB),
    FOUR(16, FP_OP_MUL),
    FOUR(24, FP_OP_DIV),
    FUSED(1, FP_OP_MADD),
    FUSED(17, FP_OP_MSUB),
    FUSED(129, FP_OP_MADD | NEGATED),
    FUSED(145, FP_OP_MSUB | NEGATED),
    { XX2(11), VSX, emit_arithmetic, F_SS, FP_OP_SQRT | B_B },
    { XX2(75), VSX, emit_arithmetic, F_SD, FP_OP_SQRT | B_B },
    { XX2(139), VSX, emit_arithmetic, F_PS, FP_OP_SQRT | B_B },
    { XX2(203), VSX, emit_arithmetic, F_PD, FP_OP_SQRT | B_B },
    { XX2(154), VSX, emit_vector_estimate, F_PS, false },       /* xvresp */
    { XX2(218), VSX, emit_vector_estimate, F_PD, false },
    { XX2(138), VSX, emit_vector_estimate, F_PS, true },        /* xvrsqrtesp */
    { XX2(202), VSX, emit_vector_estimate, F_PD, true },

    GER(27, FP_OP_MUL),
    GER(26, FP_OP_MADD),                                        /* pp */
    GER(154, FP_OP_MSUB),                                       /* pn */
    GER(90, FP_OP_MSUB | NEGATED),                              /* np */
    GER(218, FP_OP_MADD | NEGATED),                             /* nn */

    { VX(10, 0), VMX, emit_vmx_arithmetic, F_PS, FP_OP_ADD },
    { VX(74, 0), VMX, emit_vmx_arithmetic, F_PS, FP_OP_SUB },
    { VA(46), VMX, emit_vmx_arithmetic, F_PS, FP_OP_MADD | A_C_B },
    { VA(47), VMX, emit_vmx_arithmetic, F_PS, FP_OP_MSUB | A_C_B | NEGATED },

    { X(63, 0, BELOW_CR_T), FPU, emit_compare_to_cr },          /* fcmpu */
    { X(63, 32, BELOW_CR_T), FPU, emit_compare_to_cr },         /* fcmpo */
    { XX3(35, BELOW_CR_T | 1), VSX, emit_compare_to_cr },       /* xscmpudp */
    { XX3(43, BELOW_CR_T | 1), VSX, emit_compare_to_cr },       /* xscmpodp */
    { XX3(3, 0), VSX | P9, emit_compare_to_mask, F_SD, CMP_EQ },
    { XX3(11, 0), VSX | P9, emit_compare_to_mask, F_SD, CMP_GT },
    { XX3(19, 0), VSX | P9, emit_compare_to_mask, F_SD, CMP_GE },
    { XX3_RC(67), VSX, emit_compare_to_mask, F_PS, CMP_EQ },
    { XX3_RC(75), VSX, emit_compare_to_mask, F_PS, CMP_GT },
    { XX3_RC(83), VSX, emit_compare_to_mask, F_PS, CMP_GE },
    { XX3_RC(99), VSX, emit_compare_to_mask, F_PD, CMP_EQ },
    { XX3_RC(107), VSX, emit_compare_to_mask, F_PD, CMP_GT },
    { XX3_RC(115), VSX, emit_compare_to_mask, F_PD, CMP_GE },
    { VC(198), VMX, emit_compare_to_mask, F_PS, CMP_EQ },
    { VC(710), VMX, emit_compare_to_mask, F_PS, CMP_GT },
    { VC(454), VMX, emit_compare_to_mask, F_PS, CMP_GE },

    { XX3(128, 0), VSX | P9, emit_choice, F_SD, F_MAX },        /* xsmaxcdp */
    { XX3(136, 0), VSX | P9, emit_choice, F_SD, F_MIN },
    { XX3(160, 0), VSX, emit_extreme, F_SD, F_MAX },
    { XX3(168, 0), VSX, emit_extreme, F_SD, F_MIN },
    { XX3(192, 0), VSX, emit_extreme, F_PS, F_MAX },
    { XX3(200, 0), VSX, emit_extreme, F_PS, F_MIN },
    { XX3(224, 0), VSX, emit_extreme, F_PD, F_MAX },
    { XX3(232, 0), VSX, emit_extreme, F_PD, F_MIN },
    { VX(1034, 0), VMX, emit_extreme, F_PS, F_MAX },
    { VX(1098, 0), VMX, emit_extreme, F_PS, F_MIN },
    { A(63, 23, 0), FPU, emit_fsel },

    { X(63, 72, FIELD_A), FPU, emit_sign, F_SD, 0 },            /* fmr */
    { X(63, 40, FIELD_A), FPU, emit_sign, F_SD, V_PXOR },       /* fneg */
    { X(63, 264, FIELD_A), FPU, emit_sign, F_SD, V_PANDN },     /* fabs */
    { X(63, 136, FIELD_A), FPU, emit_sign, F_SD, V_POR },       /* fnabs */
    { X(63, 8, 0), FPU, emit_sign, F_SD, COPIES_SIGN },
    { XX2(377), VSX, emit_sign, F_SD, V_PXOR },
    { XX2(345), VSX, emit_sign, F_SD, V_PANDN },
    { XX2(361), VSX, emit_sign, F_SD, V_POR },
    { XX3(176, 0), VSX, emit_sign, F_SD, COPIES_SIGN },
    { XX2(441), VSX, emit_sign, F_PS, V_PXOR },
    { XX2(409), VSX, emit_sign, F_PS, V_PANDN },
    { XX2(425), VSX, emit_sign, F_PS, V_POR },
    { XX3(208, 0), VSX, emit_sign, F_PS, COPIES_SIGN },
    { XX2(505), VSX, emit_sign, F_PD, V_PXOR },
    { XX2(473), VSX, emit_sign, F_PD, V_PANDN },
    { XX2(489), VSX, emit_sign, F_PD, V_POR },
    { XX3(240, 0), VSX, emit_sign, F_PD, COPIES_SIGN },
    { }
};
