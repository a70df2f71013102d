/*
 * Loads and stores at a constant distance from r1.  Part of
 * target/ppc/translate.c.
 *
 * These are about a third of all accesses, and come in runs.  One guard at the
 * start of the block checks that the stack window of CPUTLBDesc covers all that
 * the block may make.  Each is then one host instruction that cannot fault.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

#if defined(TARGET_PPC64) && !defined(CONFIG_USER_ONLY) && \
    (defined(__x86_64__) || defined(__aarch64__))

/* How far from r1 a block's accesses may reach, in either direction */
#define STACK_REACH 4096

static void stack_start(DisasContext *ctx)
{
    bool usable = ctx->sf_mode && ctx->le_mode != HOST_BIG_ENDIAN &&
                  !ctx->singlestep_enabled &&
                  !(tb_cflags(ctx->base.tb) &
                    (CF_NO_WINDOW | CF_NO_GOTO_PTR | CF_NO_GOTO_TB | CF_NOIRQ |
                     CF_USE_ICOUNT | CF_COUNT_MASK));

    ctx->stack = (StackUse) { .start = tcg_last_op() };
    ctx->stack.followed = usable ? ctx->stack.start : NULL;
}

/*
 * Track r1 through the ops generated so far.  Give up, and return false, if r1
 * changes other than by a constant; at a helper, which may change r1 or the
 * TLB; and at a memory barrier, because the optimizer would not keep these
 * direct accesses on their side of it.
 */
static bool stack_follow(StackUse *stack)
{
    TCGArg r1 = tcgv_i64_arg(cpu_gpr[1]);
    TCGOp *op;

    while (stack->followed && (op = QTAILQ_NEXT(stack->followed, link))) {
        stack->followed = op;
        if (op->opc == INDEX_op_call || op->opc == INDEX_op_mb) {
            stack->followed = NULL;
        } else if (op->opc == INDEX_op_add_i64 && op->args[0] == r1 &&
                   op->args[1] == r1 &&
                   arg_temp(op->args[2])->kind == TEMP_CONST) {
            stack->moved += arg_temp(op->args[2])->val;
        } else {
            for (int i = 0; i < tcg_op_defs[op->opc].nb_oargs; i++) {
                if (op->args[i] == r1) {
                    stack->followed = NULL;
                }
            }
        }
    }
    return stack->followed;
}

/*
 * Load or store @reg at @displ(r@ra) through the stack window.  False if the
 * caller must generate the usual TLB lookup instead.
 */
static bool gen_stack_access(DisasContext *ctx, TCGv_i64 reg, int ra,
                             int64_t displ, bool store, MemOp mop)
{
    static void (*const loads[])(TCGv_i64, TCGv_ptr, tcg_target_long) = {
        [MO_UB] = tcg_gen_ld8u_i64, [MO_SB] = tcg_gen_ld8s_i64,
        [MO_UW] = tcg_gen_ld16u_i64, [MO_SW] = tcg_gen_ld16s_i64,
        [MO_UL] = tcg_gen_ld32u_i64, [MO_SL] = tcg_gen_ld32s_i64,
        [MO_UQ] = tcg_gen_ld_i64,
    }, (*const stores[])(TCGv_i64, TCGv_ptr, tcg_target_long) = {
        tcg_gen_st8_i64, tcg_gen_st16_i64, tcg_gen_st32_i64, tcg_gen_st_i64,
    };
    StackUse *stack = &ctx->stack;
    int64_t offset;

    if (ra != 1 || ctx->base.plugin_enabled || !stack_follow(stack)) {
        return false;
    }
    offset = stack->moved + displ;
    if (offset < -STACK_REACH || offset >= STACK_REACH) {
        return false;
    }
    if (!stack->host) {
        stack->host = tcg_temp_new_ptr();
        stack->low = stack->high = offset;
    }
    stack->low = MIN(stack->low, offset);
    stack->high = MAX(stack->high, offset + memop_size(mop));

    if (store) {
        stores[mop & MO_SIZE](reg, stack->host, offset);
    } else {
        loads[mop & MO_SSIZE](reg, stack->host, offset);
    }
    return true;
}

static TCGv_i64 gen_window_field(DisasContext *ctx, size_t field, int64_t add)
{
    TCGv_i64 value = tcg_temp_new_i64();

    tcg_gen_ld_i64(value, tcg_env,
                   offsetof(PowerPCCPU, parent_obj.neg.tlb.d[ctx->mem_idx]) +
                   field - offsetof(PowerPCCPU, env));
    tcg_gen_addi_i64(value, value, add);
    return value;
}

/*
 * Insert the guard at the start of the block.  Call this after all other code
 * has been generated, when the range of the accesses is known.
 */
static void gen_stack_guard(DisasContext *ctx)
{
    const StackUse *stack = &ctx->stack;
    TCGv_i64 r1 = cpu_gpr[1], t;
    TCGLabel *outside;
    TCGv_ptr code;

    if (!stack->host) {
        return;
    }
    outside = gen_new_label();
    tcg_ctx->emit_before_op = QTAILQ_NEXT(stack->start, link);
    t = gen_window_field(ctx, offsetof(CPUTLBDesc, stack_start), -stack->low);
    tcg_gen_brcond_i64(TCG_COND_LTU, r1, t, outside);
    t = gen_window_field(ctx, offsetof(CPUTLBDesc, stack_end), -stack->high);
    tcg_gen_brcond_i64(TCG_COND_GTU, r1, t, outside);
    t = gen_window_field(ctx, offsetof(CPUTLBDesc, stack_addend), 0);
    tcg_gen_add_i64(t, t, r1);
    tcg_gen_trunc_i64_ptr(stack->host, t);
    tcg_ctx->emit_before_op = NULL;

    gen_set_label(outside);
    code = tcg_temp_new_ptr();
    t = tcg_temp_new_i64();
    tcg_gen_addi_i64(t, r1, stack->low);
    gen_helper_open_stack(code, tcg_env, tcg_constant_ptr(ctx->base.tb),
                          tcg_constant_i32(ctx->mem_idx), t,
                          tcg_constant_i32(stack->high - stack->low));
    tcg_gen_goto_ptr(code);
}

#else

static void stack_start(DisasContext *ctx)
{
}

static bool gen_stack_access(DisasContext *ctx, TCGv reg, int ra,
                             int64_t displ, bool store, MemOp mop)
{
    return false;
}

static void gen_stack_guard(DisasContext *ctx)
{
}

#endif
