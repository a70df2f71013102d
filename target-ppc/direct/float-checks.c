/*
 * The checks that keep direct floating point exact; see fp.h
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include <float.h>
#include <math.h>
#include "fp.h"

X86Operand float_constant(Block *b, X86Opcode format, double value)
{
    union { double value; uint64_t bits; } wide = { value };
    union { float value; uint32_t bits; } narrow = { value };

    return is_double(format) ? SPLAT(MO_64, wide.bits) :
                               SPLAT(MO_32, narrow.bits);
}

/* @bits in each lane that counts, and 0 in the others */
static X86Operand in_lanes(Block *b, X86Opcode format, uint64_t bits)
{
    return is_scalar(format) ? PAIR(bits, 0) :
                               SPLAT(is_double(format) ? MO_64 : MO_32, bits);
}

void require_plain_fpscr(Block *b)
{
    X86Label back;

    if (!b->known.fp_is_plain) {
        ALU_IMM(X_CMP, FRAME(fp_is_plain), 0);
        back = begin_detour(b, CC_E);
        OP(X_CALL, 0, routine(ROUTINE_CHECK_FPSCR));
        end_detour(b, back, CC_E);
        b->known.fp_is_plain = true;
    }
}

void require_unwatched(Block *b)
{
    ALU_IMM(X_CMP, FRAME(fp.watching), 0);
    bail_if(b, CC_NE);
}

void require_ordered(Block *b, X86Opcode format, int x, X86Operand y)
{
    if (is_scalar(format)) {
        VEX(F_UCOMI | packed(format), x, 0, y);
        bail_if(b, CC_P);
    } else {
        VEX_IMM(F_CMP | format, XMM3, x, y, CMP_UNORDERED);
        VEX(V_PTEST, XMM3, 0, REG(XMM3));
        bail_if(b, CC_NE);
    }
}

static void compare(Block *b, X86Opcode format, int out, int x, double y,
                    int predicate)
{
    VEX_IMM(F_CMP | packed(format), out, x, float_constant(b, format, y),
            predicate);
}

static void load_magnitude(Block *b, X86Opcode format, int out, X86Operand in)
{
    VEX(V_LOAD, out, 0, float_constant(b, format, -0.0));
    VEX(V_PANDN, out, out, in);
}

/*
 * Set ZF if each lane of @reg is within [@least, @limit) in size, or has its
 * mask set in xmm3.
 */
static void test_magnitude(Block *b, X86Opcode format, int reg, double least,
                           double limit)
{
    load_magnitude(b, format, XMM2, REG(reg));
    compare(b, format, XMM1, XMM2, least, CMP_GE);
    compare(b, format, XMM2, XMM2, limit, CMP_LT);
    VEX(V_PAND, XMM1, XMM1, REG(XMM2));
    VEX(V_POR, XMM1, XMM1, REG(XMM3));
    VEX(V_PANDN, XMM1, XMM1,
        in_lanes(b, format, is_double(format) ? UINT64_MAX : UINT32_MAX));
    VEX(V_PTEST, XMM1, 0, REG(XMM1));
}

void require_magnitude(Block *b, X86Opcode format, int reg, double least,
                       double limit)
{
    compare(b, format, XMM3, reg, 0, CMP_EQ);
    test_magnitude(b, format, reg, least, limit);
    bail_if(b, CC_NE);
}

/*
 * Test in two instructions whether each exponent is in a window of
 * 1 << @window around that of 1.0, and the bits @zeros are clear.  If not,
 * begin a detour.
 */
static X86Label detour_unless_moderate(Block *b, X86Opcode format, int reg,
                                       int window, uint64_t zeros)
{
    int fraction = is_double(format) ? 52 : 23;
    int exponent = is_double(format) ? 11 : 8;
    uint64_t lowest = BIT_ULL(exponent - 1) - BIT_ULL(window - 1);

    VEX(is_double(format) ? V_PSUBQ : V_PSUBD, XMM3, reg,
        in_lanes(b, format, lowest << fraction));
    VEX(V_PTEST, XMM3, 0,
        in_lanes(b, format, zeros | MAKE_64BIT_MASK(fraction + window,
                                                    exponent - window)));
    return begin_detour(b, CC_NE);
}

static void require_single(Block *b, X86Opcode format, int reg, uint64_t zeros)
{
    X86Label back = detour_unless_moderate(b, format, reg, 7, zeros);

    compare(b, format, XMM3, reg, 0, CMP_EQ);
    test_magnitude(b, format, reg, FLT_MIN,
                   zeros ? 0x1p128 : FLT_MAX);
    if (zeros) {
        VEX(V_PAND, XMM2, reg, in_lanes(b, format, zeros));
        VEX(V_POR, XMM1, XMM1, REG(XMM2));
        VEX(V_PTEST, XMM1, 0, REG(XMM1));
    }
    end_detour(b, back, CC_E);
}

void require_single_range(Block *b, X86Opcode format, int reg)
{
    require_single(b, format, reg, 0);
}

int single_in(Block *b, int r)
{
    int reg = vsr_copy(b, r, SHAPE_SINGLE);

    if (reg < 0) {
        /* The double is needed no longer, so convert it in place. */
        reg = double_in(b, r);
        require_single(b, F_SD, reg, MAKE_64BIT_MASK(0, 52 - 23));
        VEX(F_CONVERT | F_SD, reg, reg, REG(reg));
        keep_copy(b, r, reg, SHAPE_SINGLE);
    }
    return reg;
}

/* Set in xmm3 the mask of each lane in which a result of 0 must be exact. */
static void find_exact_zeros(Block *b, X86Opcode format, FpOperation operation,
                             const Operands *in)
{
    X86Opcode equal = F_CMP | packed(format);

    VEX(V_PXOR, XMM2, XMM2, REG(XMM2));
    VEX_IMM(equal, XMM3, XMM2, in->x, CMP_EQ);
    if (operation != FP_OP_DIV) {
        VEX_IMM(equal, XMM2, XMM2, in->y, CMP_EQ);
        VEX(V_POR, XMM3, XMM3, REG(XMM2));
    }

    /* The product cancels such an addend exactly, or leaves a normal number. */
    if (operation == FP_OP_MADD || operation == FP_OP_MSUB) {
        load_magnitude(b, format, XMM2, in->z);
        compare(b, format, XMM2, XMM2, ldexp(1, is_double(format) ? -900 : -70),
                CMP_GE);
        VEX(V_POR, XMM3, XMM3, REG(XMM2));
    }
}

void require_ordinary(Block *b, X86Opcode format, FpOperation operation,
                      int result, const Operands *in)
{
    X86Label back;

    /* These never underflow, so being finite is enough. */
    if (operation <= FP_OP_SUB || operation == FP_OP_SQRT) {
        VEX(F_SUB | format, XMM3, result, REG(result));
        VEX(V_PTEST, XMM3, 0,
            in_lanes(b, format, is_double(format) ? UINT64_MAX : UINT32_MAX));
        bail_if(b, CC_NE);
        return;
    }

    /* The least normal number may be a tiny one that was rounded up. */
    back = detour_unless_moderate(b, format, result,
                                  is_double(format) ? 10 : 7, 0);
    find_exact_zeros(b, format, operation, in);
    compare(b, format, XMM2, result, 0, CMP_EQ);
    VEX(V_PAND, XMM3, XMM3, REG(XMM2));
    test_magnitude(b, format, result,
                   2 * (is_double(format) ? DBL_MIN : FLT_MIN), INFINITY);
    end_detour(b, back, CC_E);
}
