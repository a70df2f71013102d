/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A guest that is not Linux.  It runs each instruction in the file "cases" with
 * the MSR that is given there, and prints a letter for the interrupt: f for FP,
 * v for vector and x for VSX unavailable, n for none, and o for any other.  The
 * letter is a capital if a register or memory has changed.
 *
 * A case is two words of code and a doubleword of MSR.  An MSR of 0 ends them.
 */
#define H_ENTER 0x08
#define H_PUT_TERM_CHAR 0x58
#define VSID 0x123
#define SPR_AMR 29

/* In the first 32K, so that no base register is needed */
#define SLOT 0x4000
#define BEFORE 0x5000
#define AFTER 0x6000
#define NEXT_CASE 0x7000
#define HANDLER 0x7008
#define KERNEL_MSR 0x7010

/* Each GPR holds DATA, so an access is to DATA or to twice that. */
#define DATA 0x100000
#define DATA_SIZE 64

/* The layout of BEFORE and AFTER */
#define GPRS 0
#define VSRS 256
#define CR (VSRS + 64 * 16)
#define FPSCR (CR + 8)
#define VSCR (FPSCR + 8)
#define MEMORY (VSCR + 16)
#define STATE_SIZE (MEMORY + 2 * DATA_SIZE)

.macro each count, body:vararg
    .set n, 0
    .rept \count
    \body
    .set n, n + 1
    .endr
.endm

.macro move_vsr instruction, state
    li 3,\state + VSRS + 16 * n
    \instruction n,0,3
.endm

.macro copy from, from_base, to, to_base
    ld 3,\from + 8 * n(\from_base)
    std 3,\to + 8 * n(\to_base)
.endm

.macro save_state state
    each 32, std n,\state + GPRS + 8 * n(0)
    ld 3,KERNEL_MSR(0)
    mtmsrd 3
    each 64, move_vsr stxvd2x, \state
    mfcr 3
    std 3,\state + CR(0)
    mffs 0
    stfd 0,\state + FPSCR(0)
    mfvscr 0
    li 3,\state + VSCR
    stvx 0,0,3
    lis 4,DATA@h
    add 5,4,4
    each DATA_SIZE / 8, copy 0, 4, (\state + MEMORY), 0
    each DATA_SIZE / 8, copy 0, 5, (\state + MEMORY + DATA_SIZE), 0
.endm

.macro load_state
    lis 4,DATA@h
    add 5,4,4
    each DATA_SIZE / 8, copy (BEFORE + MEMORY), 0, 0, 4
    each DATA_SIZE / 8, copy (BEFORE + MEMORY + DATA_SIZE), 0, 0, 5
    li 3,BEFORE + VSCR
    lvx 0,0,3
    mtvscr 0
    lfd 0,BEFORE + FPSCR(0)
    mtfsf 0xff,0,1,0
    ld 3,BEFORE + CR(0)
    mtcr 3
    each 64, move_vsr lxvd2x, BEFORE
    each 32, lis n,DATA@h
.endm

/* Make a vector go to "interrupted", with a letter in CTR. */
.macro set_vector vector, letter
    bl 1f
    mtsprg0 3
    ld 3,HANDLER(0)
    mtlr 3
    li 3,\letter
    mtctr 3
    mfsprg0 3
    blr
1:  mflr 4
    each 4, copy 0, 4, \vector, 0
.endm

.macro map_page address
    li 3,H_ENTER
    li 4,0
    li 5,(VSID ^ (\address >> 12)) * 8
    lis 6,VSID >> 4
    ori 6,6,(VSID & 15) << 12 | 1
    lis 7,\address@h
    ori 7,7,(\address & 0xffff) | 0x192
    sc 1
.endm

    .abiversion 2
    .globl _start
_start:
    /* 64 bits, and all three units */
    mfmsr 3
    li 4,1
    rldimi 3,4,63,0
    oris 3,3,0x280
    ori 3,3,0x2000
    mtmsrd 3
    std 3,KERNEL_MSR(0)

    .irp vector, 0x300, 0x380, 0x400, 0x480, 0x600, 0x700, 0xf60
    set_vector \vector, 'o'
    .endr
    set_vector 0x800, 'f'
    set_vector 0xf20, 'v'
    set_vector 0xf40, 'x'

    /* Problem state needs translation. */
    lis 3,VSID >> 4
    ori 3,3,(VSID & 15) << 12
    lis 4,0x0800
    slbmte 3,4
    map_page SLOT
    map_page DATA
    map_page (2 * DATA)
    li 3,0
    mtspr SPR_AMR,3

    /* Fill the state with a pattern, and read back what the registers keep. */
    li 3,STATE_SIZE / 8
    mtctr 3
    li 4,BEFORE - 8
    li 5,1
1:  mulli 5,5,12345
    addi 5,5,1
    stdu 5,8(4)
    bdnz 1b
    li 3,0
    std 3,BEFORE + FPSCR(0)
    load_state
    save_state BEFORE

    bl 1f
1:  mflr 3
    addi 4,3,interrupted - 1b
    std 4,HANDLER(0)
    addi 4,3,cases - 1b
    std 4,NEXT_CASE(0)
    lis 3,0x7fe0
    ori 3,3,8
    stw 3,SLOT + 8(0)   /* trap */

next:
    ld 4,NEXT_CASE(0)
    ld 5,0(4)
    ld 6,8(4)
    addi 4,4,16
    std 4,NEXT_CASE(0)
    cmpdi 6,0
    beq done
    li 3,SLOT
    std 5,0(3)
    sync
    icbi 0,3
    mtsrr0 3
    mtsrr1 6
    lis 3,0x7fff
    mtdec 3
    load_state
    rfid

interrupted:
    save_state AFTER
    mfctr 6
    mfsrr0 3
    cmpdi 3,SLOT
    beq 1f
    li 6,'n'
1:  li 3,STATE_SIZE / 8
    mtctr 3
    li 4,0
2:  ld 3,BEFORE(4)
    ld 5,AFTER(4)
    addi 4,4,8
    cmpd 3,5
    bdnzt eq,2b
    beq 3f
    addi 6,6,'A' - 'a'
3:  bl print
    b next

done:
    li 6,'.'
    bl print
    li 6,'\n'
    bl print
1:  b 1b

print:
    li 3,H_PUT_TERM_CHAR
    li 4,0
    li 5,1
    sldi 6,6,56
    sc 1
    blr

    .balign 8
cases:
    .incbin "cases"
    .quad 0, 0
