/*
 * The opcodes for x86.h
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_X86_OPCODES_H
#define SUBPROT_X86_OPCODES_H

/* The low byte is the opcode proper. */
typedef uint32_t X86Opcode;

#define X_MAP_SHIFT 8
#define X_PREFIX_SHIFT 10
#define X_DIGIT_SHIFT 16

/* An opcode that goes on in ModRM's reg field */
#define X_DIGIT(n) ((n) << X_DIGIT_SHIFT)

enum {
    X_0F = 1 << X_MAP_SHIFT, X_0F38 = 2 << X_MAP_SHIFT,
    X_0F3A = 3 << X_MAP_SHIFT,
    X_66 = 1 << X_PREFIX_SHIFT, X_F3 = 2 << X_PREFIX_SHIFT,
    X_F2 = 3 << X_PREFIX_SHIFT,
    X_W = 1 << 12,          /* 64 bits */
    X_BYTE = 1 << 13,       /* has a byte register or a byte immediate */
    X_KEEP = 1 << 14,       /* leaves the flags alone */
    X_IMM8 = 1 << 15,
};

/* General registers */
enum {
    X_ADD = 0x01, X_OR = 0x09, X_ADC = 0x11, X_SBB = 0x19, X_AND = 0x21,
    X_SUB = 0x29, X_XOR = 0x31, X_CMP = 0x39,

    X_LOAD = 0x8b | X_KEEP, X_STORE = 0x89 | X_KEEP, X_LEA = 0x8d | X_KEEP,
    X_STORE8 = 0x88 | X_BYTE | X_KEEP, X_STORE16 = X_STORE | X_66,
    X_STORE_IMM = 0xc7 | X_KEEP, X_STORE8_IMM = 0xc6 | X_IMM8 | X_KEEP,
    X_MOVZX8 = X_0F | 0xb6 | X_BYTE | X_KEEP, X_MOVZX16 = X_0F | 0xb7 | X_KEEP,
    X_MOVSX8 = X_0F | 0xbe | X_W | X_KEEP,
    X_MOVSX16 = X_0F | 0xbf | X_W | X_KEEP, X_MOVSX32 = 0x63 | X_W | X_KEEP,
    X_LOAD_BE = X_0F38 | 0xf0 | X_KEEP, X_STORE_BE = X_0F38 | 0xf1 | X_KEEP,
    X_CMOV = X_0F | 0x40 | X_KEEP, X_SET = X_0F | 0x90 | X_BYTE | X_KEEP,

    X_TEST = 0x85, X_TEST_IMM = 0xf7, X_TEST8_IMM = 0xf6 | X_BYTE | X_IMM8,
    X_NOT = 0xf7 | X_DIGIT(2) | X_KEEP, X_NEG = 0xf7 | X_DIGIT(3),
    X_MUL = 0xf7 | X_DIGIT(4), X_IMUL1 = 0xf7 | X_DIGIT(5),
    X_DIV = 0xf7 | X_DIGIT(6), X_IDIV = 0xf7 | X_DIGIT(7),
    X_IMUL = X_0F | 0xaf, X_IMUL_IMM = 0x69, X_DEC8 = 0xfe | X_DIGIT(1),
    X_ROL = 0xc1 | X_IMM8, X_SHL = X_ROL | X_DIGIT(4),
    X_SHR = X_ROL | X_DIGIT(5), X_SAR = X_ROL | X_DIGIT(7), X_ROL_CL = 0xd3,
    X_BTR = X_0F | 0xba | X_DIGIT(6) | X_IMM8,
    X_POPCNT = X_F3 | X_0F | 0xb8, X_TZCNT = X_F3 | X_0F | 0xbc,
    X_LZCNT = X_F3 | X_0F | 0xbd,
    X_CMPXCHG8 = X_0F | 0xb0 | X_BYTE, X_CMPXCHG = X_0F | 0xb1,
    X_CALL = 0xff | X_DIGIT(2), X_JMP = 0xff | X_DIGIT(4),
    X_STMXCSR = X_0F | 0xae | X_DIGIT(3), X_LDMXCSR = X_0F | 0xae | X_DIGIT(2),

    /* For x86_plain() */
    X_PUSH = 0x50, X_POP = 0x58, X_BSWAP = X_0F | 0xc8, X_CDQ = 0x99,
    X_RET = 0xc3, X_LOCK = 0xf0, X_CMC = 0xf5,

    /* For x86_vex() */
    X_BZHI = X_0F38 | 0xf5,
    X_SHLX = X_66 | X_0F38 | 0xf7 | X_KEEP,
    X_SARX = X_F3 | X_0F38 | 0xf7 | X_KEEP,
    X_SHRX = X_F2 | X_0F38 | 0xf7 | X_KEEP,
    X_RORX = X_F2 | X_0F3A | 0xf0 | X_KEEP,
};

#define V1(byte) (X_66 | X_0F | X_KEEP | (byte))
#define V2(byte) (X_66 | X_0F38 | X_KEEP | (byte))
#define V3(byte) (X_66 | X_0F3A | X_KEEP | (byte))

/* Integer vectors */
enum {
    V_LOAD = X_F3 | X_0F | X_KEEP | 0x6f, V_STORE = V_LOAD + 0x10,
    V_FROM_GPR = V1(0x6e), V_TO_GPR = V1(0x7e),
    V_LOADQ = X_F3 | X_0F | X_KEEP | 0x7e, V_STOREQ = V1(0xd6),
    V_PINSRD = V3(0x22), V_PMOVMSKB = V1(0xd7), V_PTEST = V2(0x17) & ~X_KEEP,
    V_BROADCASTB = V2(0x78), V_BROADCASTD = V2(0x58),
    V_BROADCASTQ = V2(0x59),

    V_PAND = V1(0xdb), V_PANDN = V1(0xdf), V_POR = V1(0xeb), V_PXOR = V1(0xef),
    V_PADDB = V1(0xfc), V_PADDW = V1(0xfd), V_PADDD = V1(0xfe),
    V_PADDQ = V1(0xd4), V_PSUBB = V1(0xf8), V_PSUBW = V1(0xf9),
    V_PSUBD = V1(0xfa), V_PSUBQ = V1(0xfb),
    V_PADDSB = V1(0xec), V_PADDSW = V1(0xed), V_PADDUSB = V1(0xdc),
    V_PADDUSW = V1(0xdd), V_PSUBSB = V1(0xe8), V_PSUBSW = V1(0xe9),
    V_PSUBUSB = V1(0xd8), V_PSUBUSW = V1(0xd9),
    V_PAVGB = V1(0xe0), V_PAVGW = V1(0xe3),
    V_PMAXSB = V2(0x3c), V_PMAXSW = V1(0xee), V_PMAXSD = V2(0x3d),
    V_PMAXUB = V1(0xde), V_PMAXUW = V2(0x3e), V_PMAXUD = V2(0x3f),
    V_PMINSB = V2(0x38), V_PMINSW = V1(0xea), V_PMINSD = V2(0x39),
    V_PMINUB = V1(0xda), V_PMINUW = V2(0x3a), V_PMINUD = V2(0x3b),
    V_PCMPEQB = V1(0x74), V_PCMPEQW = V1(0x75), V_PCMPEQD = V1(0x76),
    V_PCMPEQQ = V2(0x29), V_PCMPGTB = V1(0x64), V_PCMPGTW = V1(0x65),
    V_PCMPGTD = V1(0x66), V_PCMPGTQ = V2(0x37),
    V_PMULLW = V1(0xd5), V_PMULLD = V2(0x40), V_PMULHW = V1(0xe5),
    V_PMULHUW = V1(0xe4), V_PMULHRSW = V2(0x0b), V_PMULDQ = V2(0x28),
    V_PMULUDQ = V1(0xf4), V_PMADDWD = V1(0xf5), V_PMADDUBSW = V2(0x04),
    V_PSADBW = V1(0xf6),

    /* By an immediate.  The target is vvvv, and the source a register. */
    V_PSRLW = V1(0x71) | X_DIGIT(2), V_PSRLD, V_PSRLQ,
    V_PSRAW = V1(0x71) | X_DIGIT(4), V_PSRAD,
    V_PSLLW = V1(0x71) | X_DIGIT(6), V_PSLLD, V_PSLLQ,
    V_PSRLDQ = V1(0x73) | X_DIGIT(3), V_PSLLDQ = V1(0x73) | X_DIGIT(7),

    /* Each word by its own count, or with X_W each doubleword */
    V_PSRLV = V2(0x45), V_PSRAV = V2(0x46), V_PSLLV = V2(0x47),

    V_PSHUFB = V2(0x00), V_PSHUFD = V1(0x70), V_PALIGNR = V3(0x0f),
    V_SHUFPD = V1(0xc6), V_SHUFPS = V_SHUFPD & ~X_66,
    V_PBLENDW = V3(0x0e), V_PBLENDD = V3(0x02),
    V_BLENDVPS = V3(0x4a), V_BLENDVPD = V3(0x4b), V_PBLENDVB = V3(0x4c),
    V_PUNPCKLBW = V1(0x60), V_PUNPCKLWD = V1(0x61), V_PUNPCKLDQ = V1(0x62),
    V_PUNPCKHBW = V1(0x68), V_PUNPCKHWD = V1(0x69), V_PUNPCKHDQ = V1(0x6a),
    V_PUNPCKLQDQ = V1(0x6c), V_PUNPCKHQDQ = V1(0x6d),
    V_PACKSSWB = V1(0x63), V_PACKUSWB = V1(0x67), V_PACKSSDW = V1(0x6b),
    V_PACKUSDW = V2(0x2b),
    V_PMOVSXBW = V2(0x20), V_PMOVSXWD = V2(0x23), V_PMOVSXDQ = V2(0x25),

    V_AESIMC = V2(0xdb), V_AESENC = V2(0xdc), V_AESENCLAST = V2(0xdd),
    V_AESDECLAST = V2(0xdf), V_PCLMULQDQ = V3(0x44),
};

/* Floating point.  Add one of F_PS to F_SD to an opcode that starts with F_. */
enum {
    F_PS = 0, F_PD = X_66, F_SS = X_F3, F_SD = X_F2,

    F_SQRT = X_0F | X_KEEP | 0x51, F_ADD = X_0F | X_KEEP | 0x58, F_MUL,
    F_CONVERT,      /* from that precision to the other */
    F_SUB = X_0F | X_KEEP | 0x5c, F_MIN, F_DIV, F_MAX,
    F_CMP = X_0F | X_KEEP | 0xc2, F_MOVMSK = X_0F | X_KEEP | 0x50,
    F_FROM_GPR = X_0F | X_KEEP | 0x2a, F_TRUNCATE_TO_GPR = X_0F | X_KEEP | 0x2c,
    F_ROUND_TO_GPR, F_UCOMI = X_0F | 0x2e,      /* F_PS or F_PD, for a scalar */

    /* Add 1 for a scalar, and X_W for double precision. */
    V_FMADD231 = V2(0xb8), V_FMSUB231 = V2(0xba),

    V_ROUNDPS = V3(0x08), V_ROUNDPD, V_ROUNDSS, V_ROUNDSD,
    V_CVTDQ2PS = X_0F | X_KEEP | 0x5b, V_CVTTPS2DQ = V_CVTDQ2PS | X_F3,
    V_CVTDQ2PD = X_F3 | X_0F | X_KEEP | 0xe6, V_CVTTPD2DQ = V1(0xe6),
};

/* The immediates of F_CMP and V_ROUND* */
enum { CMP_EQ = 0, CMP_LT = 1, CMP_UNORDERED = 3, CMP_GE = 13, CMP_GT = 14 };
enum { ROUND_NEAREST, ROUND_FLOOR, ROUND_CEIL, ROUND_TRUNC, ROUND_QUIETLY = 8 };

#undef V1
#undef V2
#undef V3

#endif
