/*
 * An assembler for x86-64
 *
 * Code and constants go into separate sections, which x86_link() joins.  The
 * result is position-independent.  Vector instructions have the VEX encoding,
 * and 128 bits.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_X86_H
#define SUBPROT_X86_H

#include "x86-opcodes.h"

enum {
    RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8, R9, R10, R11, R12, R13, R14, R15
};

enum { XMM0, XMM1, XMM2, XMM3 };

typedef enum X86Condition {
    CC_O, CC_NO, CC_B, CC_AE, CC_E, CC_NE, CC_BE, CC_A,
    CC_S, CC_NS, CC_P, CC_NP, CC_L, CC_GE, CC_LE, CC_G, CC_ALWAYS
} X86Condition;

/* An index into X86Code.labels; never 0 */
typedef int X86Label;

/* A register, or memory at base + (index << shift) + disp */
typedef struct X86Operand {
    int8_t reg, base, index, shift;     /* a register that is absent is -1 */
    int32_t disp;                       /* with neither reg nor base: a label */
} X86Operand;

static inline X86Operand x86_reg(int reg)
{
    return (X86Operand) { reg, -1, -1 };
}

static inline X86Operand x86_indexed(int base, int index, int shift, int disp)
{
    return (X86Operand) { -1, base, index, shift, disp };
}

static inline X86Operand x86_mem(int base, int disp)
{
    return x86_indexed(base, -1, 0, disp);
}

static inline X86Operand x86_at_label(X86Label label)
{
    return x86_mem(-1, label);
}

static inline X86Operand x86_plus(X86Operand memory, int offset)
{
    memory.disp += offset;
    return memory;
}

static inline bool x86_is_reg(X86Operand operand)
{
    return operand.reg >= 0;
}

static inline bool x86_same(X86Operand a, X86Operand b)
{
    return !memcmp(&a, &b, sizeof(a));
}

typedef enum X86Section {
    X86_HOT, X86_COLD, X86_CONSTANTS, X86_SECTIONS
} X86Section;

#define X86_SECTION_SIZE 0x10000
#define X86_MAX_LABELS 4096
#define X86_MAX_FIXUPS 8192

typedef struct X86Place {
    X86Section section;
    int offset;
} X86Place;

typedef struct X86Code {
    X86Section section;     /* the one being written */
    int size[X86_SECTIONS];

    /*
     * The user's note of what the host's flags mean, or 0.  A label clears it,
     * and so does each instruction that may change the flags.
     */
    int flags_note;

    /* The last x86_store(), if nothing has been emitted since */
    X86Place after_store;
    X86Operand stored_to;
    int stored_from;

    int label_count, fixup_count;
    X86Place labels[X86_MAX_LABELS];
    struct {
        X86Place field;
        uint16_t label, trailing;   /* bytes to the instruction's end */
    } fixups[X86_MAX_FIXUPS];
    X86Label constant_labels[X86_SECTION_SIZE / 16];
    uint8_t bytes[X86_SECTIONS][X86_SECTION_SIZE];
} X86Code;

void x86_reset(X86Code *c);

/* Whether 4K of code more might be too much.  The whole stays below 64K. */
bool x86_is_nearly_full(const X86Code *c);

/* The offset that @label, or the end of the code, will have when linked */
int x86_offset(const X86Code *c, X86Label label);
int x86_size(const X86Code *c);

/* Copy the code to @to, which must be aligned to 16 bytes. */
void x86_link(const X86Code *c, uint8_t *to);

X86Label x86_new_label(X86Code *c);
void x86_bind(X86Code *c, X86Label label);

/* A label at @offset from the start of the linked code */
X86Label x86_label_at(X86Code *c, int offset);

/* A new label, bound here */
X86Label x86_here(X86Code *c);

/* 16 aligned bytes */
X86Operand x86_constant(X86Code *c, const void *bytes);
X86Operand x86_constant_pair(X86Code *c, uint64_t low, uint64_t high);

/* @value in each lane of 1 << @size bytes */
X86Operand x86_splat(X86Code *c, int size, uint64_t value);

void x86_byte(X86Code *c, uint8_t byte);

/* An instruction without operands, or with its register in the opcode */
void x86_plain(X86Code *c, X86Opcode opcode, int reg);

/* An instruction with a ModRM byte.  Give 0 for a register that it lacks. */
void x86_op(X86Code *c, X86Opcode opcode, int reg, X86Operand rm);
void x86_op_imm(X86Code *c, X86Opcode opcode, int reg, X86Operand rm,
                int32_t imm);
void x86_vex(X86Code *c, X86Opcode opcode, int reg, int vvvv, X86Operand rm);
void x86_vex_imm(X86Code *c, X86Opcode opcode, int reg, int vvvv, X86Operand rm,
                 uint8_t imm);

/* One of X_ADD to X_CMP, in the form that suits the operands */
void x86_alu(X86Code *c, X86Opcode opcode, X86Operand to, X86Operand from);
void x86_alu_imm(X86Code *c, X86Opcode opcode, X86Operand to, int32_t imm);

/* These move 64 bits, keep the flags, and emit nothing that is needless. */
void x86_load(X86Code *c, int reg, X86Operand from);
void x86_store(X86Code *c, X86Operand to, int reg);
void x86_load_imm(X86Code *c, int reg, uint64_t value);

void x86_jump(X86Code *c, X86Condition condition, X86Label label);

/* The same, but returns the label of a displacement that is aligned. */
X86Label x86_patchable_jump(X86Code *c, X86Condition condition, X86Label label);

#endif
