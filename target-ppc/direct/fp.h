/*
 * What the floating-point emitters share
 *
 * The host computes a result only while FPSCR rounds to nearest and enables
 * neither underflow nor inexact exceptions.  The code keeps the result only if
 * it is ordinary: finite, and not tiny unless it is exact.  Then the only
 * exception is XX, and host and guest agree on every bit.  All else is left to
 * TCG.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_FP_H
#define SUBPROT_DIRECT_FP_H

#include "block.h"

/* A format is one of F_PS, F_PD, F_SS and F_SD. */
static inline bool is_scalar(X86Opcode format)
{
    return format == F_SS || format == F_SD;
}

static inline bool is_double(X86Opcode format)
{
    return format == F_PD || format == F_SD;
}

static inline X86Opcode packed(X86Opcode format)
{
    return is_double(format) ? F_PD : F_PS;
}

static inline Shape shape_of(X86Opcode format)
{
    return format == F_SS ? SHAPE_SINGLE :
           format == F_SD ? SHAPE_DOUBLE : SHAPE_VECTOR;
}

/* The operands of x op y, or of x * y + z */
typedef struct Operands {
    X86Operand x, y, z;
} Operands;

/* float-checks.c.  These may use rax, rcx and the scratch vectors. */

/* Bail out unless FPSCR allows the host's arithmetic. */
void require_plain_fpscr(Block *b);

/* Bail out unless the host may be inexact without that counting for XX. */
void require_unwatched(Block *b);

/* Bail out if a lane of @x or of @y is a NaN.  Scalars are left compared. */
void require_ordered(Block *b, X86Opcode format, int x, X86Operand y);

/* Bail out unless each lane of @reg is 0, or in [@least, @limit) in size. */
void require_magnitude(Block *b, X86Opcode format, int reg, double least,
                       double limit);

/* Bail out unless each double of @reg rounds to an ordinary single. */
void require_single_range(Block *b, X86Opcode format, int reg);

/* Bail out unless @result, of @operation, is ordinary. */
void require_ordinary(Block *b, X86Opcode format, FpOperation operation,
                      int result, const Operands *in);

/* @value in each lane */
X86Operand float_constant(Block *b, X86Opcode format, double value);

/* float.c */

/* VSR @r as an operand; a scalar is always in a register. */
X86Operand float_operand(Block *b, X86Opcode format, int r);

/* Begin an instruction that depends on FPSCR, and as a scalar sets it. */
void begin_arithmetic(Block *b, X86Opcode format);

/* Note what it needs for that, once it can no longer bail out. */
void record_status(Block *b, X86Opcode format, FpOperation operation,
                   int result, const Operands *in);

#endif
