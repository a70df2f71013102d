/*
 * A block that the direct translator is making, and what its emitters share
 *
 * Each instruction has an emitter, which runs twice.  The first pass only
 * learns which accesses can share a lookup and which status bits nobody can
 * see; its code is thrown away.  An emitter that may bail out must not have
 * changed the guest's state by then.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_BLOCK_H
#define SUBPROT_DIRECT_BLOCK_H

#include "exec/translation-block.h"
#include "forms.h"
#include "runtime.h"

#define MAX_INSNS 128

/* State that many instructions set and few read: CA and CA32; FR and FI */
typedef enum Flag { FLAG_CARRY, FLAG_ROUNDING, FLAG_COUNT } Flag;

/* Accesses from one base register that share a lookup */
typedef struct Group {
    int low, high;  /* their bytes, from the base's value at the first access */
    int members;
    bool writes;
} Group;

struct Insn {
    const Form *form;
    uint32_t word, prefix;
    int offset;             /* in the subpage */

    /* The fields T, A, B and C, as the numbers of GPRs or of VSRs */
    uint8_t t, a, b, c;

    bool is_target;         /* of a branch within the block */
    X86Label label;

    /* From the first pass */
    bool is_dead[FLAG_COUNT];
    Insn *leader;           /* the first access of its group */
    int distance;           /* of its address from the group's base */
    Group group;            /* in a leader */
};

static inline int insn_size(const Insn *i)
{
    return i->prefix ? 8 : 4;
}

/* The 16 bits of a D form, or the 34 of a prefixed one, with their sign */
static inline int64_t displacement_of(const Insn *i)
{
    return i->prefix ? sextract64(i->prefix, 0, 18) * 0x10000 +
                       (uint16_t)i->word : (int16_t)i->word;
}

static inline bool is_pc_relative(const Insn *i)
{
    return extract32(i->prefix, 20, 1);
}

/* How a host register holds a VSR: whole, or doubleword 0 in its low lane */
typedef enum Shape {
    SHAPE_NONE, SHAPE_VECTOR, SHAPE_DOUBLE, SHAPE_SINGLE
} Shape;

/* The open group of a base register */
typedef struct Base {
    Insn *leader;
    int moved;              /* how far the register has moved since */
} Base;

/* What the code so far has established.  A branch's target starts afresh. */
typedef struct Known {
    bool fp_is_plain;
    const Insn *group_in_rdx;

    struct {
        uint8_t vsr, shape;
        int last_use;
    } copies[COPIES];

    /* In the first pass */
    Insn *unseen_writer[FLAG_COUNT];
    Base bases[32];
    const Insn *last_branch;
} Known;

struct Block {
    CPUState *cpu;
    TranslationBlock *tb;
    vaddr page;
    bool is_first_pass;

    uint8_t guest_code[8 * MAX_INSNS];
    int count;
    Insn insns[MAX_INSNS];
    Insn *insn;             /* the one being emitted */
    X86Label bail;          /* for that one, or 0 until it is needed */
    Known known;
    int clock;

    int exit_count;
    struct {
        X86Label field, unlinked;
        int entry;
    } exits[TB_JUMPS];

    X86Code code;
};

/* The emitters' shorthand, for a Block *b */
#define OP(...) x86_op(&b->code, __VA_ARGS__)
#define OP_IMM(...) x86_op_imm(&b->code, __VA_ARGS__)
#define VEX(...) x86_vex(&b->code, __VA_ARGS__)
#define VEX_IMM(...) x86_vex_imm(&b->code, __VA_ARGS__)
#define ALU(...) x86_alu(&b->code, __VA_ARGS__)
#define ALU_IMM(...) x86_alu_imm(&b->code, __VA_ARGS__)
#define LOAD(...) x86_load(&b->code, __VA_ARGS__)
#define STORE(...) x86_store(&b->code, __VA_ARGS__)
#define LOAD_IMM(...) x86_load_imm(&b->code, __VA_ARGS__)
#define JUMP(...) x86_jump(&b->code, __VA_ARGS__)
#define SPLAT(...) x86_splat(&b->code, __VA_ARGS__)
#define PAIR(...) x86_constant_pair(&b->code, __VA_ARGS__)
#define REG(reg) x86_reg(reg)

/* detours.c */

/* The instruction may be left, or may fault, before it has changed anything. */
Site site_here(Block *b);

/* If @condition holds, have TCG run this instruction instead. */
void bail_if(Block *b, X86Condition condition);

/*
 * If @condition holds, run the code that is emitted from here to end_detour(),
 * out of line.  That code goes back if its own @condition holds, and otherwise
 * bails out.
 */
X86Label begin_detour(Block *b, X86Condition condition);
void end_detour(Block *b, X86Label back, X86Condition condition);

/*
 * Note that this instruction sets all of @flag.  False if a later one will set
 * it again before anything can see it.
 */
bool sets_live_flag(Block *b, Flag flag);
void reads_flag(Block *b, Flag flag);

/* registers.c: general registers */

X86Operand gpr(int r);

/* The host register that has GPR @r, loaded into @scratch if need be */
int gpr_in(Block *b, int r, int scratch);

/*
 * The same as an operand.  Some hosts forward a store to a plain load in one
 * cycle, but take eight for any other instruction that reads memory.
 */
X86Operand source(Block *b, int r, int scratch);

/* Where to compute a new value for @r; end with set_gpr(). */
int gpr_out(int r);

void set_gpr(Block *b, int r, int reg);
void add_to_gpr(Block *b, int r, int32_t addend);

/* The same, and set CR0 from the value if the instruction has Rc or a dot. */
void set_gpr_and_cr0(Block *b, const Insn *i, int r, int reg);

/* Apply the host's @opcode to GPRs @x and @y, in the register returned. */
int combine_gprs(Block *b, X86Opcode opcode, int r, int x, int y,
                 bool commutes);

/* For an emitter that has written gpr(@r) by itself */
void gpr_changed(Block *b, int r);

/* Returns RDX, which then no longer has a group's address. */
int take_rdx(Block *b);

/* registers.c: the condition register */

X86Operand cr_field(int field);

/* Set a field, with XER[SO], from the host's flags after a comparison. */
void set_cr_field(Block *b, int field, bool is_signed);

/* Note that the host's flags are those of the comparison that gave @field. */
void note_comparison(Block *b, int field, bool is_signed);

/* Set the host's flags, and return the condition under which CR's @bit is 1. */
X86Condition test_cr_bit(Block *b, int bit);

/* Set CR6 from a vector of masks, if the instruction's Rc bit asks for that. */
void set_cr6(Block *b, const Insn *i, int reg);

/* registers.c: vector-scalar registers */

X86Operand vsr_in_env(int r);

/* The host register that has @r in this shape, or -1 */
int vsr_copy(Block *b, int r, Shape shape);

/* A host register in which to compute a result; end with set_vsr(). */
int vsr_out(Block *b);

/* @operand in a register, which is @scratch if need be */
int vector_in(Block *b, X86Operand operand, int scratch);

/* The whole of @r, where it is; or in a host register, @scratch if need be */
X86Operand vsr(Block *b, int r);
int vsr_in(Block *b, int r, int scratch);

/* A host register with doubleword 0 of @r in its low lane */
int double_in(Block *b, int r);

/* Load doubleword 0 of @r into the general register @reg. */
void doubleword_to_gpr(Block *b, int reg, int r);

/* float-checks.c: like double_in(), or bail out if it is no normal single. */
int single_in(Block *b, int r);

/* @reg, from vsr_out(), has the value that @r already has. */
void keep_copy(Block *b, int r, int reg, Shape shape);

/* @reg, from vsr_out(), has @r's new value.  A scalar's doubleword 1 is 0. */
void set_vsr(Block *b, int r, int reg, Shape shape);

/* access.c */

/*
 * Look up @size bytes at GPR @ra + @displacement, and return their place in the
 * host's memory.  That may use rax and rdx; rcx and all of xmm are free.  Here
 * @ra is a register even if it is 0.
 */
X86Operand access_at(Block *b, int ra, int displacement, int size,
                     bool is_store);

/* The same for the guest address in rax.  This keeps rdx. */
X86Operand access_at_rax(Block *b, int size, bool is_store);

void order_stores_before_loads(Block *b);

/* branch.c */

typedef struct Flow {
    bool is_branch, is_direct, may_fall_through;
    int64_t target;     /* of a direct branch, from the start of the subpage */
} Flow;

Flow flow_of(const Insn *i);

/* @reg = the address that is @offset from the start of the block's subpage */
void load_address(Block *b, int reg, int64_t offset);

void emit_start(Block *b);

/* Before the instruction's own code, if it is the target of a branch */
void emit_target(Block *b);

/* Go on after the last instruction. */
void emit_fall_through(Block *b);

#endif
