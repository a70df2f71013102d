/*
 * The encodings that the direct translator knows
 *
 * A form requires reserved bits to be 0.  TCG decides what any other means.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_FORMS_H
#define SUBPROT_DIRECT_FORMS_H

typedef struct Block Block;
typedef struct Insn Insn;

/* What a form needs.  The unit also says how its register fields count. */
enum {
    ANY = 0,
    FPU = 1,            /* fields name FPRs */
    VMX = 2,            /* fields name VRs */
    VSX = 4,            /* fields name VSRs, with a sixth bit each */
    P9 = 8,
    P10 = 16,

    /* A prefix of the types 8LS, 8RR and MLS.  Each implies P10. */
    PREFIX_8LS = 32, PREFIX_8RR = 64, PREFIX_MLS = 128,
};

typedef struct Form {
    uint32_t match, mask;
    uint32_t needs;
    void (*emit)(Block *b, const Insn *i);
    uint32_t arg, arg2;                 /* for @emit */
    bool (*accepts)(uint32_t word);     /* if the mask cannot say it all */
} Form;

#define FIELD_T (31 << 21)
#define FIELD_A (31 << 16)
#define FIELD_B (31 << 11)
#define FIELD_C (31 << 6)

/* The fields as they are encoded */
#define RT(word) extract32(word, 21, 5)
#define RA(word) extract32(word, 16, 5)
#define RB(word) extract32(word, 11, 5)
#define CR_T(word) extract32(word, 23, 3)

/* For a macro that stands for several members, or several forms */
#define LIST(...) __VA_ARGS__

/* The first two members of a Form: these bits must have this value. */
#define ENCODING(primary, value, bits) \
    LIST((uint32_t)(primary) << 26 | (value), 0xfc000000 | (bits))

#define D(primary) ENCODING(primary, 0, 0)
#define DS(primary, xo) ENCODING(primary, xo, 3)

/* In these, @zero has the bits that are reserved. */
#define X(primary, xo, zero) ENCODING(primary, (xo) << 1, 0x7ff | (zero))
#define A(primary, xo, zero) ENCODING(primary, (xo) << 1, 0x3f | (zero))
#define VX(xo, zero) ENCODING(4, xo, 0x7ff | (zero))
#define XX3(xo, zero) ENCODING(60, (xo) << 3, 0x7f8 | (zero))

/* Bit 0 is free, for Rc or TX. */
#define XR(xo, zero) ENCODING(31, (xo) << 1, 0x7fe | (zero))

#define VA(xo) ENCODING(4, xo, 0x3f)
#define VC(xo) ENCODING(4, xo, 0x3ff)

/* Field A is part of the opcode. */
#define VX_A(xo, a) ENCODING(4, (a) << 16 | (xo), 0x7ff | FIELD_A)
#define XX2_A(xo, a) ENCODING(60, (a) << 16 | (xo) << 2, 0x7fc | FIELD_A)
#define XX2(xo) XX2_A(xo, 0)

/* The bits of field T that a CR field's number leaves */
#define BELOW_CR_T (3 << 21)

/* Each list ends with a form that has no emitter. */
extern const Form branch_forms[], condition_forms[], arithmetic_forms[],
    logic_forms[], memory_forms[], float_forms[], convert_forms[],
    lane_forms[], multiply_forms[], permute_forms[], crypto_forms[];

/* decode.c */

void decode_init(void);

/*
 * Fill in @i from the guest's bytes at @code, of which there are @size.  Its
 * form is NULL unless one is known that needs only what @has.
 */
void decode(Insn *i, const uint8_t *code, int size, uint32_t has);

#endif
