/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A guest that is not Linux, for what Linux on pseries never does under TCG:
 * storage keys, and referenced and changed bits.  Each change comes with the
 * page's translation cached.  And privileged code that finds FP or vectors off.
 * It prints a 1 for each check that holds.
 */
#define H_REMOVE 0x04
#define H_ENTER 0x08
#define H_READ 0x0c
#define H_PROTECT 0x18
#define H_PUT_TERM_CHAR 0x58
#define VSID 0x123
#define SPR_AMR 29
#define MSR_DR 0x10

#define PAGE 30
#define FAULTED 20

.macro hcall number, flags=0
    li 3,\number
    li 4,\flags
    li 5,VSID * 8
    sc 1
.endm

/* Print whether a register has a value. */
.macro expect register, value
    cmpdi \register,\value
    li 6,'1'
    beq 1f
    li 6,'0'
1:  bl print
.endm

.macro access instruction, faults
    li FAULTED,0
    mfmsr 8
    ori 9,8,MSR_DR
    mtmsrd 9
    \instruction 7,0(PAGE)
    mtmsrd 8
    expect FAULTED,\faults
.endm

.macro expect_bits referenced_and_changed
    hcall H_READ
    andi. 5,5,0x180
    expect 5,\referenced_and_changed
.endm

/* Forbid reads (1) or writes (2) for key 1. */
.macro set_amr bits
    li 3,\bits
    sldi 3,3,60
    mtspr SPR_AMR,3
    isync
.endm

/* One block runs with the unit off, on, and off again. */
.macro use_unit msr_bit, instruction:vararg
    b 3f
2:  li 7,5
    \instruction
    blr
3:  .irp faults, 1, 0, 1
    li FAULTED,0
    mfmsr 8
    li 9,1 - \faults
    rldimi 8,9,\msr_bit,63 - \msr_bit
    mtmsrd 8
    bl 2b
    add 7,7,FAULTED
    expect 7,5 + \faults
    .endr
.endm

    .abiversion 2
    .globl _start
_start:
    mfmsr 3
    li 4,1
    rldimi 3,4,63,0
    mtmsrd 3

    /* Copy the handler to the vectors for data and for unavailable units. */
    bl 1f
    mfsrr0 11
    addi 11,11,4
    mtsrr0 11
    li FAULTED,1
    rfid
1:  mflr 3
    .irp offset, 0, 4, 8, 12, 16
    lwz 4,\offset(3)
    .irp vector, 0x300, 0x380, 0x800, 0xf20, 0xf40
    stw 4,\vector + \offset(0)
    .endr
    .endr

    /* One segment, and in it one writable page with key 1 */
    lis PAGE,0x1000
    lis 3,VSID >> 4
    ori 3,3,(VSID & 15) << 12
    oris 4,PAGE,0x0800
    ori 4,4,1
    slbmte 3,4
    ori 28,3,1
    lis 29,0x100
    ori 29,29,0x212
    mr 6,28
    mr 7,29
    hcall H_ENTER

    access ld,0
    expect_bits 0x100
    access std,0
    expect_bits 0x180
    set_amr 2
    access std,1
    access ld,0
    set_amr 1
    access ld,1
    set_amr 0
    access std,0
    hcall H_PROTECT, 0x203
    access std,1
    access ld,0
    hcall H_REMOVE
    access ld,1
    mr 6,28
    mr 7,29
    hcall H_ENTER
    access ld,0
    slbie PAGE
    isync
    access ld,1

    use_unit 13, fmr 1,2
    use_unit 25, vor 1,2,3
    use_unit 23, xxlor 1,2,3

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

/* SLOF takes the entry point of a big-endian file for a function descriptor. */
    .balign 8
    .globl descriptor
descriptor:
    .quad _start, 0, 0
