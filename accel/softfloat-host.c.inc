/*
 * Host arithmetic that also finds out how its result was rounded.  Part of
 * fpu/softfloat.c.
 *
 * QEMU's hardfloat needs the inexact flag to be set already, but a target that
 * reports the flag for each instruction always clears it.  These functions
 * compute the flag, and float_flag_rounded_up.  They take only operands so far
 * from the limits of the format that no step can overflow or underflow.  For
 * other operands they return false, and the caller uses softfloat.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

typedef enum HostOp {
    HOST_ADD, HOST_SUB, HOST_MUL, HOST_DIV, HOST_SQRT, HOST_MULADD
} HostOp;

static inline uint64_t host_bits(double x)
{
    return float64_val(((union_float64) { .h = x }).s);
}

/* Zero, or at least 2**-limit and less than 2**limit in magnitude */
static inline bool host_within(double x, int limit)
{
    return extract64(host_bits(x), 52, 11) - (1023 - limit) < 2 * limit ||
           host_bits(x) << 1 == 0;
}

/* A product that the compiler cannot fuse with an addition */
static inline double host_product(double a, double b)
{
    union_float64 product = { .h = a * b };

    asm("" : "+r"(product.s));
    return product.h;
}

/* a + b - @sum, exactly, where @sum is a + b rounded (Knuth's TwoSum) */
static inline double host_sum_error(double a, double b, double sum)
{
    double b_part = sum - a;

    return (a - (sum - b_part)) + (b - b_part);
}

/* An excess has the sign of |rounded result| - |exact result|. */
static inline int host_excess(double result, double error)
{
    int is_larger = (host_bits(result) ^ host_bits(error)) >> 63;

    return (host_bits(error) << 1 != 0) * (2 * is_larger - 1);
}

/* The sign of |a * b| - |c|, where they differ by a few units at most */
static inline int host_compare_product(double a, double b, double c)
{
    uint64_t low, high;
    int64_t difference;
    int shift;

    /* Drop the leading bits, so that the difference wraps at a power of two. */
    mulu64(&low, &high, host_bits(a) << 11 | 1ull << 63,
           host_bits(b) << 11 | 1ull << 63);
    shift = 2 - (high >> 63);
    difference = (high << shift | (low != 0)) - (host_bits(c) << 12);
    return host_bits(c) << 1 ? (difference > 0) - (difference < 0) : 0;
}

/* Of the sign of a * b + c - @result (from Boldo and Muller's ErrFma) */
static inline double host_muladd_error(double a, double b, double c,
                                       double result)
{
    double product = host_product(a, b);
    double product_error = fma(a, b, -product);
    double tail = c + product_error;
    double head = product + tail;

    return (head - result) + host_sum_error(product, tail, head) +
           host_sum_error(c, product_error, tail);
}

/* @c and @flags are for HOST_MULADD.  With @single, round to float32. */
static inline QEMU_ALWAYS_INLINE bool
host_arithmetic(HostOp op, double a, double b, double c, int flags,
                bool single, double *result, float_status *s)
{
    int excess;
    double r;

    if (QEMU_NO_HARDFLOAT || FLT_EVAL_METHOD != 0 || HOST_LONG_BITS < 64 ||
        s->float_rounding_mode != float_round_nearest_even ||
        !host_within(a, 400) || !host_within(b, 400) || !host_within(c, 400)) {
        return false;
    }

    switch (op) {
    case HOST_SUB:
        b = -b;
        /* fall through */
    case HOST_ADD:
        r = a + b;
        excess = host_excess(r, host_sum_error(a, b, r));
        break;
    case HOST_MUL:
        r = a * b;
        excess = -host_compare_product(a, b, r);
        break;
    case HOST_DIV:
        if (b == 0) {
            return false;
        }
        r = a / b;
        excess = host_compare_product(r, b, a);
        break;
    case HOST_SQRT:
        if (a < 0) {
            return false;
        }
        r = sqrt(a);
        excess = host_compare_product(r, r, a);
        break;
    case HOST_MULADD:
        if (force_soft_fma || flags & float_muladd_suppress_add_product_zero) {
            return false;
        }
        a = flags & float_muladd_negate_product ? -a : a;
        c = flags & float_muladd_negate_c ? -c : c;
        r = fma(a, b, c);
        excess = host_excess(r, host_muladd_error(a, b, c, r));
        r = flags & float_muladd_negate_result ? -r : r;
        break;
    default:
        g_assert_not_reached();
    }

    if (single) {
        /* Rounding twice can go wrong only from halfway between two floats. */
        if (!host_within(r, 125) ||
            (excess && extract64(host_bits(r), 0, 29) == 1 << 28)) {
            return false;
        }
        excess += 2 * host_excess(r, r - (float)r);
        r = (float)r;
    }
    float_raise((excess != 0) * float_flag_inexact |
                (excess > 0) * float_flag_rounded_up, s);
    *result = r;
    return true;
}

static inline QEMU_ALWAYS_INLINE bool
host_float64(HostOp op, float64 a, float64 b, float64 c, int flags, bool single,
             float64 *result, float_status *s)
{
    union_float64 ua = { .s = a }, ub = { .s = b }, uc = { .s = c }, ur;

    if (!host_arithmetic(op, ua.h, ub.h, uc.h, flags, single, &ur.h, s)) {
        return false;
    }
    *result = ur.s;
    return true;
}

static inline QEMU_ALWAYS_INLINE bool
host_float32(HostOp op, float32 a, float32 b, float32 c, int flags,
             float32 *result, float_status *s)
{
    union_float32 ua = { .s = a }, ub = { .s = b }, uc = { .s = c };
    double r;

    if (!f32_is_zon3(ua, ub, uc) ||
        !host_arithmetic(op, ua.h, ub.h, uc.h, flags, true, &r, s)) {
        return false;
    }
    *result = ((union_float32) { .h = r }).s;
    return true;
}
