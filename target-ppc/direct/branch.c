/*
 * Branches in direct code, and a block's entries and exits
 *
 * A conditional branch is one jump, which QEMU links to the next block.  CFAR
 * changes only if it is taken, so a jump passes cfar_offset in rcx, and its
 * target stores that.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "accel/tcg/tb-jmp-cache.h"
#include "tcg/tcg.h"
#include "block.h"

enum { BO_IGNORES_CR = 16, BO_IF_SET = 8, BO_IGNORES_CTR = 4, BO_IF_ZERO = 2 };
#define BO_ALWAYS (BO_IGNORES_CR | BO_IGNORES_CTR)

/* bc, b, bclr, bcctr and isync */
enum { TO_NEAR, TO_FAR, TO_LR, TO_CTR, TO_NEXT };

#define LINKS(word) ((word) & 1)

#define BRANCH_CACHE(field) x86_mem(RDX, offsetof(CPUBranchCacheEntry, field))

QEMU_BUILD_BUG_ON(TB_BRANCH_CACHE_SIZE << TB_BRANCH_CACHE_SHIFT != 1 << 16 ||
                  sizeof(CPUBranchCacheEntry) != 8 << TB_BRANCH_CACHE_SHIFT);

static void emit_branch(Block *b, const Insn *i);

static int options_of(const Insn *i)
{
    return i->form->arg == TO_FAR || i->form->arg == TO_NEXT ? BO_ALWAYS :
                                                               RT(i->word);
}

Flow flow_of(const Insn *i)
{
    int kind = i->form->arg;

    if (i->form->emit != emit_branch) {
        return (Flow) { .may_fall_through = true };
    }
    return (Flow) {
        .is_branch = true,
        .is_direct = kind == TO_NEAR || kind == TO_FAR,
        .may_fall_through = (options_of(i) & BO_ALWAYS) != BO_ALWAYS,
        .target = i->offset +
                  (sextract32(i->word, 0, kind == TO_FAR ? 26 : 16) & ~3),
    };
}

void load_address(Block *b, int reg, int64_t offset)
{
    if (offset == (int32_t)offset) {
        LOAD(reg, ENV(nip));
        OP(X_LEA | X_W, reg, x86_mem(reg, offset));
    } else {
        LOAD_IMM(reg, offset);
        ALU(X_ADD | X_W, REG(reg), ENV(nip));
    }
}

static void emit_leave(Block *b, int offset, X86Label result)
{
    if (result) {
        OP(X_LEA | X_W, RAX, x86_at_label(result));
    } else {
        ALU(X_XOR, REG(RAX), REG(RAX));
    }
    LOAD_IMM(RDX, offset);
    OP(X_JMP, 0, routine(ROUTINE_LEAVE));
}

void emit_start(Block *b)
{
    X86Label requested = x86_new_label(&b->code);

    LOAD(RBX, x86_mem(RBP, CPU_OFFSET(neg.tlb.d[TLB_USER_IDX].front)));
    OP(X_CALL, 0, routine(ROUTINE_ENTER));
    assert(b->code.size[X86_HOT] == DIRECT_ENTRY);

    ALU_IMM(X_CMP, x86_mem(RBP, CPU_OFFSET(neg.icount_decr) - ENV_BIAS), 0);
    JUMP(CC_L, requested);
    assert(b->code.size[X86_HOT] == FORWARD_ENTRY);
    STORE(ENV(cfar_offset), RCX);
    b->code.section = X86_COLD;
    x86_bind(&b->code, requested);
    emit_leave(b, b->insn->offset, 0);
    b->code.section = X86_HOT;
}

void emit_target(Block *b)
{
    if (flow_of(b->insn - 1).may_fall_through) {
        LOAD(RCX, ENV(cfar_offset));
    }
    x86_bind(&b->code, b->insn->label);
    STORE(ENV(cfar_offset), RCX);
    b->known = (Known) { 0 };
}

/* Go to the guest address in rax, whose low two bits are clear. */
static void jump_indirectly(Block *b)
{
    X86Label missed = x86_new_label(&b->code);
    X86Label is_stale = x86_new_label(&b->code);

    OP(X_MOVZX16, RDX, REG(RAX));
    OP_IMM(X_SHL, 0, REG(RDX), 3);
    ALU(X_ADD | X_W, REG(RDX), FRAME(branch_cache));
    ALU(X_CMP | X_W, REG(RAX), BRANCH_CACHE(pc));
    JUMP(CC_NE, missed);
    ALU_IMM(X_AND | X_W, REG(RAX), TARGET_PAGE_MASK);
    STORE(ENV(nip), RAX);
    LOAD(RAX, FRAME(branch_tag));
    ALU(X_CMP | X_W, REG(RAX), BRANCH_CACHE(tag));
    JUMP(CC_NE, is_stale);
    LOAD(RAX, BRANCH_CACHE(code));
    ALU_IMM(X_ADD | X_W, REG(RAX), DIRECT_ENTRY);
    OP(X_JMP, 0, REG(RAX));
    x86_bind(&b->code, is_stale);
    LOAD(RAX, BRANCH_CACHE(pc));
    x86_bind(&b->code, missed);
    OP(X_JMP, 0, routine(ROUTINE_LOOK_UP));
}

/* A jump that QEMU will link to @target, whose subpage NIP must have */
static void jump_directly(Block *b, X86Condition condition, int64_t target)
{
    int n = b->exit_count++;
    int tb = (char *)tcg_splitwx_to_rx(b->tb) - (char *)b->tb->tc.ptr;

    assert(n < TB_JUMPS);
    b->exits[n].entry = target > b->insn->offset ? FORWARD_ENTRY : DIRECT_ENTRY;
    b->exits[n].unlinked = x86_new_label(&b->code);
    b->exits[n].field = x86_patchable_jump(&b->code, condition,
                                           b->exits[n].unlinked);
    if (!b->is_first_pass) {
        X86Section section = b->code.section;
        int note = b->code.flags_note;

        b->code.section = X86_COLD;
        x86_bind(&b->code, b->exits[n].unlinked);
        emit_leave(b, target & ~TARGET_PAGE_MASK,
                   x86_label_at(&b->code, tb + n));
        b->code.section = section;
        b->code.flags_note = note;
    }
}

/* Go to @target, in another subpage, for which rcx has been set. */
static void jump_far(Block *b, int64_t target)
{
    PowerPCCPU *cpu = env_archcpu(cpu_env(b->cpu));

    if (!b->is_first_pass &&
        cpu->machine_ops->may_chain(cpu, b->page + b->insns[0].offset,
                                    b->page + target)) {
        ALU_IMM(X_ADD | X_W, ENV(nip), target & TARGET_PAGE_MASK);
        jump_directly(b, CC_ALWAYS, target);
    } else {
        load_address(b, RAX, target);
        jump_indirectly(b);
    }
}

static bool is_in_subpage(int64_t offset)
{
    return !(offset & TARGET_PAGE_MASK);
}

/* With @must_look_up, do not rely on this block's links being kept right. */
static void go_to_next(Block *b, bool must_look_up)
{
    int next = b->insn->offset + insn_size(b->insn);

    LOAD(RCX, ENV(cfar_offset));
    if (!is_in_subpage(next)) {
        ALU_IMM(X_SUB | X_W, REG(RCX), next);
    }
    if (must_look_up) {
        load_address(b, RAX, next);
        jump_indirectly(b);
    } else if (is_in_subpage(next)) {
        jump_directly(b, CC_ALWAYS, next);
    } else {
        jump_far(b, next);
    }
}

void emit_fall_through(Block *b)
{
    go_to_next(b, false);
}

/* Returns the condition under which the branch is taken. */
static X86Condition test_condition(Block *b, const Insn *i)
{
    int options = options_of(i);

    if (!(options & BO_IGNORES_CTR)) {
        ALU_IMM(X_SUB | X_W, ENV(ctr), 1);
        return options & BO_IF_ZERO ? CC_E : CC_NE;
    }
    return options & BO_IGNORES_CR ? CC_ALWAYS :
           test_cr_bit(b, RA(i->word)) ^ !(options & BO_IF_SET);
}

/* As ppc_settle_cfar() wants it, for a branch to the subpage of @target */
static void set_cfar(Block *b, int64_t target)
{
    LOAD_IMM(RCX, b->insn->offset - (target & TARGET_PAGE_MASK) + 1);
}

static void branch_in_subpage(Block *b, X86Condition condition, int target)
{
    set_cfar(b, target);
    for (const Insn *i = b->insn + 1; i < b->insns + b->count; i++) {
        if (i->offset == target) {
            JUMP(condition, i->label);
            return;
        }
    }
    jump_directly(b, condition, target);
}

static void branch_to_register(Block *b, const Insn *i)
{
    LOAD(RAX, i->form->arg == TO_LR ? ENV(lr) : ENV(ctr));
    ALU_IMM(X_AND | X_W, REG(RAX), ~3);
    load_address(b, RCX, i->offset);
    STORE(ENV(cfar), RCX);
    if (LINKS(i->word)) {
        ALU_IMM(X_ADD | X_W, REG(RCX), 4);
        STORE(ENV(lr), RCX);
    }
    LOAD_IMM(RCX, 0);
    jump_indirectly(b);
}

static void emit_branch(Block *b, const Insn *i)
{
    Flow flow = flow_of(i);
    X86Condition condition;
    X86Label not_taken;

    site_here(b);
    b->known.last_branch = i;
    if (i->form->arg == TO_NEXT) {
        order_stores_before_loads(b);
        go_to_next(b, true);
        return;
    }
    if (flow.is_direct && LINKS(i->word)) {
        load_address(b, RAX, i->offset + 4);
        STORE(ENV(lr), RAX);
    }
    condition = test_condition(b, i);
    if (flow.is_direct && is_in_subpage(flow.target)) {
        branch_in_subpage(b, condition, flow.target);
        return;
    }

    not_taken = x86_new_label(&b->code);
    if (condition != CC_ALWAYS) {
        JUMP(condition ^ 1, not_taken);
    }
    if (flow.is_direct) {
        set_cfar(b, flow.target);
        jump_far(b, flow.target);
    } else {
        branch_to_register(b, i);
    }
    x86_bind(&b->code, not_taken);
}

static bool tests_one_thing(uint32_t word)
{
    return RT(word) & BO_ALWAYS;
}

/* LR would have to change even if the branch were not taken. */
static bool links_only_if_taken(uint32_t word)
{
    return LINKS(word) ? (RT(word) & BO_ALWAYS) == BO_ALWAYS :
                         tests_one_thing(word);
}

/* The low bits of field B are a hint. */
#define XL(xo, value, bits) \
    ENCODING(19, (xo) << 1 | (value), 0xe7fe | (bits))

const Form branch_forms[] = {
    { ENCODING(18, 0, 2), ANY, emit_branch, TO_FAR },
    { ENCODING(16, 0, 2), ANY, emit_branch, TO_NEAR, 0, tests_one_thing },
    { XL(16, 0, 0), ANY, emit_branch, TO_LR, 0, links_only_if_taken },
    { XL(528, BO_IGNORES_CTR << 21, BO_IGNORES_CTR << 21), ANY, emit_branch,
      TO_CTR, 0, links_only_if_taken },
    { X(19, 150, FIELD_T | FIELD_A | FIELD_B), ANY, emit_branch, TO_NEXT },
    { }
};
