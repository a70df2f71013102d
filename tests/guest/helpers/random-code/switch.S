/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The switch to a sequence and back.  It keeps all 64 bits of each register in
 * 32-bit mode too.  The sequence itself loads and stores CTR and r31.
 */
#include "random-code.h"

/* each INSTRUCTION, FIRST, LAST, OFFSET, BASE: on a range of GPRs */
.macro each instruction, first, last, offset, base
    .set n, \first
    .rept \last - \first + 1
        \instruction n, \offset + 8 * n(\base)
        .set n, n + 1
    .endr
.endm

.macro each_vsr instruction
    .set n, 0
    .rept 64
        li 3, AT_VSR + 16 * n
        \instruction n, 1, 3
        .set n, n + 1
    .endr
.endm

    .machine power8
    .text
    .globl _start, run_code
_start:
    mr 3, 1
    addi 1, 1, -256
#ifdef __powerpc64__
    lis 2, .TOC.@ha
    addi 2, 2, .TOC.@l
#endif
    bl start
    nop

run_code:
    mtctr 3
    mflr 0
    mfcr 3
    each std, 0, 31, AT_CALLER, 4
    mr 1, 4
    lis 3, back@ha
    addi 3, 3, back@l
    std 3, AT_EXIT(1)

    lfd 0, AT_FPSCR(1)
    mtfsf 0xff, 0, 1, 0
    li 3, AT_VSCR
    lxvd2x 32, 1, 3
    mtvscr 0
    each_vsr lxvd2x
    ld 3, AT_CR(1)
    mtcr 3
    ld 3, AT_XER(1)
    mtxer 3
    ld 3, AT_LR(1)
    mtlr 3
    ld 0, AT_GPR(1)
    each ld, 2, 30, AT_GPR, 1
    bctr

back:
    each std, 0, 30, AT_GPR, 1
    mfcr 3
    std 3, AT_CR(1)
    mfxer 3
    std 3, AT_XER(1)
    mflr 3
    std 3, AT_LR(1)
    each_vsr stxvd2x
    mfvscr 0
    li 3, AT_VSCR
    stxvd2x 32, 1, 3
    mffs 0
    stfd 0, AT_FPSCR(1)
    xxlxor 0, 0, 0
    mtfsf 0xff, 0, 1, 0

    mr 4, 1
    each ld, 0, 3, AT_CALLER, 4
    each ld, 13, 31, AT_CALLER, 4
    mtlr 0
    mtcr 3
    blr

    .section .note.GNU-stack, "", @progbits
