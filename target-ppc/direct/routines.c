/*
 * The host code that all direct blocks share
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/madvise.h"
#include "cpu.h"
#include "exec/helper-proto.h"
#include "exec/translation-block.h"
#include "accel/tcg/tb-jmp-cache.h"
#include "tcg/tcg.h"
#include "runtime.h"

/* How far rsp is below the frame, in a routine that was called or jumped to */
enum { JUMPED = 0, CALLED = 8 };

#define IN_FRAME(depth, field) x86_plus(FRAME(field), depth)
#define IN_CPU(field) x86_mem(RBP, CPU_OFFSET(field) - ENV_BIAS)

QEMU_BUILD_BUG_ON(sizeof(Frame) > CPU_TEMP_BUF_NLONGS * sizeof(long));

/* TCG's epilogue starts by clearing eax, which holds a block's result. */
#define CLEARING_SIZE 2

static const void *addresses[ROUTINE_COUNT];

static void move_vectors(X86Code *c, X86Opcode opcode, int depth, int first,
                         int end)
{
    for (int i = first; i < end; i++) {
        x86_vex(c, opcode, i, 0, x86_plus(IN_FRAME(depth, xmm), 16 * i));
    }
}

static void move_pinned(X86Code *c, X86Opcode opcode)
{
    for (int i = 0; i < ARRAY_SIZE(pinned); i++) {
        if (pinned[i]) {
            x86_op(c, opcode | X_W, pinned[i], x86_plus(ENV(gpr), 8 * i));
        }
    }
}

/* Call @function(env, frame, r12, r13), after spill(). */
static void call_c(X86Code *c, int depth, const void *function)
{
    x86_load(c, RDI, x86_reg(RBP));
    x86_op(c, X_LEA | X_W, RSI, x86_mem(RSP, depth));
    x86_load(c, RDX, x86_reg(R12));
    x86_load(c, RCX, x86_reg(R13));
    x86_load_imm(c, RAX, (uintptr_t)function);
    if (depth) {
        x86_plain(c, X_PUSH, RAX);
    }
    x86_op(c, X_CALL, 0, x86_reg(RAX));
    if (depth) {
        x86_plain(c, X_POP, RCX);
    }
}

/* Make env complete, and move rax and rcx to r12 and r13. */
static void spill(X86Code *c, int depth)
{
    X86Label unsettled = x86_new_label(c), settled = x86_new_label(c);

    move_pinned(c, X_STORE);
    x86_load(c, R12, x86_reg(RAX));
    x86_load(c, R13, x86_reg(RCX));
    x86_alu_imm(c, X_ADD | X_W, x86_reg(RBP), -ENV_BIAS);
    x86_alu_imm(c, X_CMP | X_W, IN_FRAME(depth, fp), 0);
    x86_jump(c, CC_NE, unsettled);
    x86_bind(c, settled);

    c->section = X86_COLD;
    x86_bind(c, unsettled);
    move_vectors(c, V_STORE, depth, LAST_RESULT, LAST_Z + 1);
    call_c(c, depth, direct_settle);
    x86_jump(c, CC_ALWAYS, settled);
    c->section = X86_HOT;
}

/* The reverse, in a routine that was called; keeps rax. */
static void reload(X86Code *c)
{
    x86_alu_imm(c, X_SUB | X_W, x86_reg(RBP), -ENV_BIAS);
    move_pinned(c, X_LOAD);
    x86_alu_imm(c, X_AND | X_W, ENV(nip), TARGET_PAGE_MASK);

    /* As tb_branch_tag() */
    x86_op(c, X_LOAD, RCX, ENV(hflags));
    x86_load(c, RDX, IN_CPU(neg.tlb.d[TLB_USER_IDX].code_epoch));
    x86_op(c, X_LEA | X_W, RCX, x86_indexed(RCX, RDX, 0, tb_branch_tag(0, 0)));
    x86_store(c, IN_FRAME(CALLED, branch_tag), RCX);
}

static void emit_enter(X86Code *c)
{
    const uint32_t codes[4] = { CRF_LT, CRF_GT, CRF_EQ, 0 };

    reload(c);
    x86_load(c, RCX, IN_CPU(tb_jmp_cache));
    x86_alu_imm(c, X_ADD | X_W, x86_reg(RCX), offsetof(CPUJumpCache, branches));
    x86_store(c, IN_FRAME(CALLED, branch_cache), RCX);
    x86_vex(c, V_BROADCASTD, XMM0, 0, ENV(so));
    x86_vex(c, V_POR, XMM0, XMM0, x86_constant(c, codes));
    x86_vex(c, V_STORE, XMM0, 0, IN_FRAME(CALLED, cr_less));
    x86_op_imm(c, X_STORE_IMM | X_W, 0, IN_FRAME(CALLED, fp), 0);
    x86_op_imm(c, X_STORE_IMM, 0, IN_FRAME(CALLED, fp_is_plain), 0);
    x86_load(c, RCX, ENV(cfar_offset));
    x86_plain(c, X_RET, 0);
}

static void emit_spill(X86Code *c)
{
    x86_store(c, ENV(cfar_offset), RCX);
    spill(c, CALLED);
    x86_plain(c, X_RET, 0);
}

static void call_miss(X86Code *c)
{
    X86Label elsewhere = x86_new_label(c);

    x86_store(c, IN_FRAME(CALLED, saved_rdx), RDX);
    move_vectors(c, V_STORE, CALLED, 0, LAST_RESULT);
    spill(c, CALLED);
    call_c(c, CALLED, direct_miss);
    x86_op(c, X_TEST | X_W, RDX, x86_reg(RDX));
    x86_jump(c, CC_NE, elsewhere);
    reload(c);
    x86_load(c, RBX, IN_CPU(neg.tlb.d[TLB_USER_IDX].front));
    x86_load(c, RDX, IN_FRAME(CALLED, saved_rdx));
    move_vectors(c, V_LOAD, CALLED, 0, LAST_RESULT);
    x86_plain(c, X_RET, 0);

    x86_bind(c, elsewhere);
    x86_plain(c, X_POP, RCX);
    x86_op(c, X_JMP, 0, x86_reg(RDX));
}

/* Until the slot's patience runs out, make do with the software TLB. */
static void emit_look_in_soft_tlb(X86Code *c, bool write)
{
    X86Operand entry = x86_mem(RSI, 0), last = x86_reg(RDI);
    X86Label missed = x86_new_label(c);

    x86_plain(c, X_PUSH, RSI);
    x86_plain(c, X_PUSH, RDI);
    x86_vex(c, X_SHRX, RSI, RBX, x86_reg(RAX));
    x86_op(c, X_DEC8, 0,
           x86_indexed(RBX, RSI, 0, offsetof(WideTlb, runs[write].patience)));
    x86_jump(c, CC_S, missed);

    x86_vex_imm(c, X_RORX | X_W, RSI, 0, x86_reg(RAX),
                TARGET_PAGE_BITS - CPU_TLB_ENTRY_BITS);
    x86_alu(c, X_AND | X_W, x86_reg(RSI), IN_CPU(neg.tlb.f[TLB_USER_IDX].mask));
    x86_alu(c, X_ADD | X_W, x86_reg(RSI),
            IN_CPU(neg.tlb.f[TLB_USER_IDX].table));
    x86_op(c, X_LOAD, RDI, x86_reg(RCX));
    x86_op_imm(c, X_SHR, 0, last, SITE_SPAN_SHIFT);
    x86_alu(c, X_ADD | X_W, last, x86_reg(RAX));
    x86_alu_imm(c, X_AND | X_W, last, TARGET_PAGE_MASK);
    x86_alu(c, X_CMP | X_W, last,
            x86_plus(entry, offsetof(CPUTLBEntry, addr_read)));
    x86_jump(c, CC_NE, missed);
    if (write) {
        x86_alu(c, X_CMP | X_W, last,
                x86_plus(entry, offsetof(CPUTLBEntry, addr_write)));
        x86_jump(c, CC_NE, missed);
    }
    x86_alu(c, X_ADD | X_W, x86_reg(RAX),
            x86_plus(entry, offsetof(CPUTLBEntry, addend)));
    x86_plain(c, X_POP, RDI);
    x86_plain(c, X_POP, RSI);
    x86_plain(c, X_RET, 0);

    x86_bind(c, missed);
    x86_plain(c, X_POP, RDI);
    x86_plain(c, X_POP, RSI);
    call_miss(c);
}

static void emit_read(X86Code *c)
{
    emit_look_in_soft_tlb(c, false);
}

static void emit_write(X86Code *c)
{
    emit_look_in_soft_tlb(c, true);
}

static void emit_check_fpscr(X86Code *c)
{
    X86Label plain = x86_new_label(c), done = x86_new_label(c);
    X86Operand mxcsr = IN_FRAME(CALLED, mxcsr);

    x86_op_imm(c, X_TEST_IMM, 0, ENV(fpscr), FP_UE | FP_XE | FP_RN);
    x86_jump(c, CC_NE, done);
    x86_op_imm(c, X_TEST_IMM, 0, ENV(fpscr), FP_XX);
    x86_jump(c, CC_NE, plain);

    /* An overflow is always inexact on the host, but not if it is enabled. */
    x86_op_imm(c, X_TEST_IMM, 0, ENV(fpscr), FP_OE);
    x86_jump(c, CC_NE, done);
    x86_op_imm(c, X_STORE_IMM, 0, IN_FRAME(CALLED, fp.watching), true);
    x86_op(c, X_STMXCSR, 0, mxcsr);
    x86_op_imm(c, X_BTR, 0, mxcsr, MXCSR_INEXACT_BIT);
    x86_jump(c, CC_AE, plain);
    x86_op(c, X_LDMXCSR, 0, mxcsr);
    x86_bind(c, plain);
    x86_op_imm(c, X_STORE_IMM, 0, IN_FRAME(CALLED, fp_is_plain), true);
    x86_alu(c, X_XOR, x86_reg(RAX), x86_reg(RAX));
    x86_bind(c, done);
    x86_plain(c, X_RET, 0);
}

static void emit_bail(X86Code *c)
{
    spill(c, JUMPED);
    call_c(c, JUMPED, direct_bail);
    x86_op(c, X_JMP, 0, x86_reg(RAX));
}

static const void *look_up(CPUPPCState *env, Frame *frame, vaddr target)
{
    env->nip = target;
    return helper_lookup_branch_target(env, TLB_USER_IDX);
}

static void emit_look_up(X86Code *c)
{
    x86_store(c, ENV(cfar_offset), RCX);
    spill(c, JUMPED);
    call_c(c, JUMPED, look_up);
    x86_op(c, X_JMP, 0, x86_reg(RAX));
}

static void emit_leave(X86Code *c)
{
    x86_store(c, ENV(cfar_offset), RCX);
    x86_alu(c, X_ADD | X_W, ENV(nip), x86_reg(RDX));
    spill(c, JUMPED);
    x86_load(c, RAX, x86_reg(R12));
    assert(lduw_be_p(tcg_code_gen_epilogue) == 0x33c0);
    x86_load_imm(c, RCX, (uintptr_t)tcg_code_gen_epilogue + CLEARING_SIZE);
    x86_op(c, X_JMP, 0, x86_reg(RCX));
}

bool direct_make_routines(X86Code *c)
{
    static void (*const emitters[ROUTINE_COUNT])(X86Code *c) = {
        [ROUTINE_ENTER] = emit_enter, [ROUTINE_SPILL] = emit_spill,
        [ROUTINE_READ] = emit_read, [ROUTINE_WRITE] = emit_write,
        [ROUTINE_CHECK_FPSCR] = emit_check_fpscr, [ROUTINE_BAIL] = emit_bail,
        [ROUTINE_LOOK_UP] = emit_look_up, [ROUTINE_LEAVE] = emit_leave,
    };
    X86Label starts[ROUTINE_COUNT];
    uint8_t *code;

    x86_reset(c);
    for (Routine r = 0; r < ROUTINE_COUNT; r++) {
        starts[r] = x86_here(c);
        emitters[r](c);
    }
    code = mmap(NULL, x86_size(c), PROT_READ | PROT_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (code == MAP_FAILED) {
        return false;
    }
    x86_link(c, code);
    for (Routine r = 0; r < ROUTINE_COUNT; r++) {
        addresses[r] = code + x86_offset(c, starts[r]);
    }
    return !mprotect(code, x86_size(c), PROT_READ | PROT_EXEC);
}

CPUTLBFront *direct_new_tlb(void)
{
    const size_t offset = ROUND_UP(sizeof(addresses), 32) + GUEST_PAGE_BITS;
    const size_t size = offset + sizeof(WideTlb);
    char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    WideTlb *tlb = (WideTlb *)(memory + offset);

    if (memory == MAP_FAILED) {
        error_report("subprot: no memory for a TLB: %s", strerror(errno));
        exit(EXIT_FAILURE);
    }

    /* Only a few of its pages are ever used. */
    qemu_madvise(memory, size, QEMU_MADV_NOHUGEPAGE);
    memcpy((char *)tlb - sizeof(addresses), addresses, sizeof(addresses));
    wide_tlb_init(tlb);
    return &tlb->front;
}
