/*
 * Choose a block's instructions, and hand its code to QEMU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/log.h"
#include "exec/tb-recent.h"
#include "tcg/tcg.h"
#include "block.h"
#include "direct.h"

#include <sys/platform/x86.h>

/* TCG makes the blocks that are counted, stepped or logged, and bail-outs. */
#define GENERAL_CFLAGS (CF_COUNT_MASK | CF_NO_GOTO_TB | CF_NO_GOTO_PTR |      \
                        CF_SINGLE_STEP | CF_USE_ICOUNT | CF_NOIRQ | CF_BP_PAGE)
#define GENERAL_LOGS (CPU_LOG_TB_IN_ASM | CPU_LOG_TB_OP | CPU_LOG_TB_OP_OPT)

/* Stop looking for a longer block once it would need this many exits. */
#define HOPELESS_EXITS (2 * TB_JUMPS)

/* The failures of tcg_gen_code() */
enum { BUFFER_IS_FULL = -1, BLOCK_IS_TOO_LARGE = -2 };

static bool is_on;

static bool is_our_mode(uint32_t hflags)
{
    return ppc_tb_is_relative(hflags) && hflags & 1 << HFLAGS_LE &&
           extract32(hflags, HFLAGS_IMMU_IDX, 3) == TLB_USER_IDX &&
           extract32(hflags, HFLAGS_DMMU_IDX, 3) == TLB_USER_IDX;
}

/* A few VSX forms depend on another unit, so ask all three of them. */
static uint32_t features(const CPUPPCState *env, uint32_t hflags)
{
    uint32_t has = (hflags & 1 << HFLAGS_FP ? FPU : 0) |
                   (hflags & 1 << HFLAGS_VR ? VMX : 0);

    return has | (has == (FPU | VMX) && hflags & 1 << HFLAGS_VSX ? VSX : 0) |
           (env->insns_flags2 & PPC2_ISA300 ? P9 : 0) |
           (env->insns_flags2 & PPC2_ISA310 ? P10 : 0);
}

/* Remove @offset from the @count @targets, and say whether it was there. */
static bool arrive(int64_t *targets, int *count, int offset)
{
    int old_count = *count;

    for (int i = *count - 1; i >= 0; i--) {
        if (targets[i] == offset) {
            targets[i] = targets[--*count];
        }
    }
    return *count < old_count;
}

/*
 * Decode the longest run of known instructions that needs no more direct exits
 * than a TB has.  It goes on past forward branches, whose targets within it
 * need no exit.  Returns the size of the guest's code that this depends on.
 */
static int choose_insns(Block *b, int first, int size, int max_insns)
{
    uint32_t has = features(cpu_env(b->cpu), b->tb->flags);
    int64_t targets[HOPELESS_EXITS];
    Flow flow = { .may_fall_through = true };
    int exits = 0, used = 0;

    b->count = 0;
    for (int n = 0; n < MIN(max_insns, MAX_INSNS) && used < size &&
                    exits < HOPELESS_EXITS; n++) {
        Insn *i = &b->insns[n];

        *i = (Insn) { .offset = first + used };
        i->is_target = arrive(targets, &exits, i->offset);
        if (!flow.may_fall_through && !i->is_target) {
            break;
        }
        decode(i, b->guest_code + used, size - used, has);
        used += insn_size(i);
        if (!i->form) {
            break;
        }
        flow = flow_of(i);
        if (flow.is_direct) {
            targets[exits++] = flow.target;
        }
        if (exits + flow.may_fall_through <= TB_JUMPS) {
            b->count = n + 1;
        }

        /* Stop at a loop's end: it runs as a block that is linked to itself. */
        if (flow.is_direct && flow.target >= first &&
            flow.target <= i->offset && flow.may_fall_through) {
            break;
        }
    }
    return used;
}

/* False if the code is too large. */
static bool emit_pass(Block *b, bool is_first)
{
    x86_reset(&b->code);
    b->is_first_pass = is_first;
    b->known = (Known) { 0 };
    b->exit_count = b->clock = 0;
    for (int n = 0; n < b->count; n++) {
        b->insns[n].label = b->insns[n].is_target ? x86_new_label(&b->code) : 0;
    }

    b->insn = b->insns;
    emit_start(b);
    for (int n = 0; n < b->count; n++) {
        b->insn = &b->insns[n];
        b->bail = 0;
        if (b->insn->is_target) {
            emit_target(b);
        }
        b->insn->form->emit(b, b->insn);
        tcg_ctx->gen_insn_end_off[n] = b->code.size[X86_HOT];
        if (x86_is_nearly_full(&b->code)) {
            return false;
        }
    }
    if (flow_of(b->insn).may_fall_through) {
        emit_fall_through(b);
    }
    return true;
}

static int finish(Block *b, int guest_size)
{
    TranslationBlock *tb = b->tb;
    uint8_t *to = tcg_splitwx_to_rw(tb->tc.ptr);
    int size = x86_size(&b->code);

    if (to + size > (uint8_t *)tcg_ctx->code_gen_highwater) {
        return BUFFER_IS_FULL;
    }
    x86_link(&b->code, to);
    tb->size = guest_size;
    tb->icount = b->count;
    for (int n = 0; n < TB_JUMPS; n++) {
        bool is_used = n < b->exit_count;

        tb->jmp_skip[n] = is_used ? b->exits[n].entry : 0;
        tb->jmp_insn_offset[n] = !is_used ? TB_JMP_OFFSET_INVALID :
                                 x86_offset(&b->code, b->exits[n].field);
        tb->jmp_reset_offset[n] = !is_used ? TB_JMP_OFFSET_INVALID :
                                  x86_offset(&b->code, b->exits[n].unlinked);
    }

    /* Direct code is never unwound, but profilers and logs use these. */
    tcg_ctx->gen_insn_data = tcg_malloc(b->count * sizeof(uint64_t));
    for (int n = 0; n < b->count; n++) {
        tcg_ctx->gen_insn_data[n] = b->insns[n].offset;
    }
    tcg_ctx->data_gen_ptr = to + size - b->code.size[X86_CONSTANTS];
    tcg_ctx->nb_far_jumps = 0;
    return size;
}

static void pad_to(X86Code *c, int offset)
{
    while (c->size[X86_HOT] < offset) {
        x86_byte(c, 0);
    }
}

/* Start a block of TCG's with the three entries. */
static void emit_general_entries(X86Code *c, const TranslationBlock *tb)
{
    X86Label start, spill;

    x86_reset(c);
    start = x86_new_label(c);
    spill = x86_new_label(c);
    x86_jump(c, CC_ALWAYS, start);
    pad_to(c, DIRECT_ENTRY);
    x86_jump(c, CC_ALWAYS, spill);
    pad_to(c, FORWARD_ENTRY);
    x86_bind(c, spill);
    x86_op(c, X_CALL, 0, routine(ROUTINE_SPILL));
    x86_bind(c, start);
    x86_link(c, tcg_splitwx_to_rw(tb->tc.ptr));
    tcg_ctx->code_skip = c->size[X86_HOT];
}

static int translate(CPUState *cpu, TranslationBlock *tb, vaddr pc,
                     const void *host_pc, int *max_insns)
{
    static GPrivate thread_block = G_PRIVATE_INIT(g_free);
    int first = pc & ~TARGET_PAGE_MASK, size;
    Block *b;

    if (!is_our_mode(tb->flags)) {
        return 0;
    }
    b = g_private_get(&thread_block);
    if (!b) {
        b = g_new(Block, 1);
        g_private_set(&thread_block, b);
    }
    if (tb->cflags & GENERAL_CFLAGS || qemu_loglevel_mask(GENERAL_LOGS)) {
        emit_general_entries(&b->code, tb);
        return 0;
    }

    /* Read the code once: another vCPU may be changing it. */
    size = MIN(sizeof(b->guest_code), TARGET_PAGE_SIZE - first);
    memcpy(b->guest_code, host_pc, size);
    b->cpu = cpu;
    b->tb = tb;
    b->page = pc - first;
    size = choose_insns(b, first, size, *max_insns);
    if (!b->count) {
        emit_general_entries(&b->code, tb);
        *max_insns = 1;
        return 0;
    }
    tb_recent_source(0, b->guest_code, size);
    if (!emit_pass(b, true) || !emit_pass(b, false)) {
        *max_insns = b->count;
        return BLOCK_IS_TOO_LARGE;
    }
    return finish(b, size);
}

/* GLIBC_TUNABLES can mask each of these. */
static bool host_has_features(void)
{
    return CPU_FEATURE_ACTIVE(AVX2) && CPU_FEATURE_ACTIVE(FMA) &&
           CPU_FEATURE_ACTIVE(BMI1) && CPU_FEATURE_ACTIVE(BMI2) &&
           CPU_FEATURE_ACTIVE(LZCNT) && CPU_FEATURE_ACTIVE(POPCNT) &&
           CPU_FEATURE_ACTIVE(MOVBE) && CPU_FEATURE_ACTIVE(AES) &&
           CPU_FEATURE_ACTIVE(PCLMULQDQ);
}

bool direct_init(void)
{
    g_autofree X86Code *code = g_new(X86Code, 1);

    is_on = host_has_features() && direct_make_routines(code);
    if (is_on) {
        decode_init();
        tb_translator = translate;
    }
    return is_on;
}

bool direct_is_on(void)
{
    return is_on;
}

void direct_attach(TlbBanks *banks)
{
    if (is_on) {
        tlb_banks_widen(banks, direct_new_tlb);
    }
}
