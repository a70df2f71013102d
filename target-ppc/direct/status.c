/*
 * Work out the bits of FPSCR that direct code has put off
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "fpu/softfloat.h"
#include "runtime.h"
#include "target/ppc/internal.h"

#define MXCSR_INEXACT (1 << MXCSR_INEXACT_BIT)

static void repeat_single(int operation, const ppc_vsr_t *xmm,
                          float_status *s)
{
    float32 x = xmm[LAST_X].u32[0], y = xmm[LAST_Y].u32[0];
    float32 z = xmm[LAST_Z].u32[0];

    switch (operation) {
    case FP_OP_ADD:
        float32_add(x, y, s);
        break;
    case FP_OP_SUB:
        float32_sub(x, y, s);
        break;
    case FP_OP_MUL:
        float32_mul(x, y, s);
        break;
    case FP_OP_DIV:
        float32_div(x, y, s);
        break;
    case FP_OP_SQRT:
        float32_sqrt(x, s);
        break;
    case FP_OP_MADD:
        float32_muladd(x, y, z, 0, s);
        break;
    case FP_OP_MSUB:
        float32_muladd(x, y, z, float_muladd_negate_c, s);
        break;
    case FP_OP_FROM_INTEGER:
        int64_to_float32(xmm[LAST_X].s64[0], s);
        break;
    case FP_OP_NARROW & ~FP_OP_SINGLE:
        float64_to_float32(xmm[LAST_X].u64[0], s);
        break;
    default:
        break;
    }
}

static void repeat_double(FpOperation operation, const ppc_vsr_t *xmm,
                          float_status *s)
{
    float64 x = xmm[LAST_X].u64[0], y = xmm[LAST_Y].u64[0];
    float64 z = xmm[LAST_Z].u64[0];

    switch (operation) {
    case FP_OP_ADD:
        float64_add(x, y, s);
        break;
    case FP_OP_SUB:
        float64_sub(x, y, s);
        break;
    case FP_OP_MUL:
        float64_mul(x, y, s);
        break;
    case FP_OP_DIV:
        float64_div(x, y, s);
        break;
    case FP_OP_SQRT:
        float64_sqrt(x, s);
        break;
    case FP_OP_MADD:
        float64_muladd(x, y, z, 0, s);
        break;
    case FP_OP_MSUB:
        float64_muladd(x, y, z, float_muladd_negate_c, s);
        break;
    case FP_OP_FROM_INTEGER:
        int64_to_float64(x, s);
        break;
    case FP_OP_TO_INTEGER:
        float64_round_to_int(x, s);
        break;
    case FP_OP_TRUNCATE:
        float64_to_int64_round_to_zero(x, s);
        break;
    default:
        break;
    }
}

/* FR and FI */
static uint32_t rounding_bits(const CPUPPCState *env, const Frame *frame)
{
    float_status status = env->fp_status;
    int flags;

    if (frame->fp.operation & FP_OP_SINGLE) {
        repeat_single(frame->fp.operation & ~FP_OP_SINGLE, frame->xmm, &status);
    } else {
        repeat_double(frame->fp.operation, frame->xmm, &status);
    }
    flags = get_float_exception_flags(&status);
    return (flags & float_flag_rounded_up ? FP_FR : 0) |
           (flags & float_flag_inexact ? FP_FI : 0);
}

/* FPRF of the last result, which is finite */
static uint32_t class_bits(const Frame *frame)
{
    bool is_single = frame->fp.result == FP_RESULT_SINGLE;
    uint64_t bits = frame->xmm[LAST_RESULT].u64[0] << (is_single ? 32 : 0);
    bool is_negative = bits >> 63;

    if (!(bits << 1)) {
        return is_negative ? FP_C | FP_FE : FP_FE;
    }
    return (is_negative ? FP_FL : FP_FG) |
           (bits << 1 >> (is_single ? 56 : 53) ? 0 : FP_C);
}

void direct_settle(CPUPPCState *env, Frame *frame)
{
    FpStatus *fp = &frame->fp;

    if (fp->watching && __builtin_ia32_stmxcsr() & MXCSR_INEXACT) {
        ppc_fp_record(env, FP_XX);
        fp->watching = false;
    }
    if (fp->operation) {
        env->fpscr = (env->fpscr & ~(target_ulong)(FP_FR | FP_FI)) |
                     rounding_bits(env, frame);
    }
    if (fp->result) {
        env->fpscr = (env->fpscr & ~(target_ulong)FP_FPRF) | class_bits(frame);
    }
    if (fp->fpcc) {
        env->fpscr = deposit64(env->fpscr, FPSCR_FPCC, 4, fp->fpcc);
    }
    *fp = (FpStatus) { .watching = fp->watching };
}

void direct_watch_again(const Frame *frame)
{
    if (frame->fp.watching) {
        __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() & ~MXCSR_INEXACT);
    }
}
