/*
 * Fill the branch cache (branch-cache.h).  Part of accel/tcg/cpu-exec.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

static void tb_branch_cache_set(CPUState *cpu, int mmu_idx, vaddr pc,
                                TranslationBlock *tb)
{
#if TB_HAS_BRANCH_CACHE
    CPUJumpCache *jc = cpu->tb_jmp_cache;
    CPUBranchCacheEntry *e = &jc->branches[tb_branch_cache_index(pc)];
    CPUTLBDesc *desc = &cpu->neg.tlb.d[mmu_idx];

    if (unlikely(!desc->code_epoch)) {
        if (unlikely(jc->last_epoch == -TB_BRANCH_EPOCH_STEP)) {
            tcg_flush_jmp_cache(cpu);
            for (int i = 0; i < NB_MMU_MODES; i++) {
                tlb_forget_range(&cpu->neg.tlb.d[i], 0, -1);
            }
            jc->last_epoch = 0;
        }
        desc->code_epoch = jc->last_epoch += TB_BRANCH_EPOCH_STEP;
        desc->code_start = desc->code_last = pc;
    }
    desc->code_start = MIN(desc->code_start, pc);
    desc->code_last = MAX(desc->code_last, pc);

    e->pc = pc;
    e->code = tb->tc.ptr;
    qatomic_set(&e->tb, tb);

    /* Either an invalidation finds this entry, or we see CF_INVALID. */
    qatomic_set_mb(&e->tag, tb_branch_tag(desc->code_epoch, tb->flags));
    if (tb_cflags(tb) & CF_INVALID) {
        qatomic_set(&e->tag, 0);
    }
#endif
}

/*
 * Like helper_lookup_tb_ptr(), but after a miss in the branch cache.  Fill the
 * branch cache only if the jump cache has the TB, and not while a debugger or a
 * log must see each lookup.
 */
const void *HELPER(lookup_branch_target)(CPUArchState *env, uint32_t mmu_idx)
{
    CPUState *cpu = env_cpu(env);
    TranslationBlock *tb;
    vaddr pc;
    uint64_t cs_base;
    uint32_t flags;

    cpu_get_tb_cpu_state(env, &pc, &cs_base, &flags);
    tb = tb_jmp_cache_get(cpu, mmu_idx, pc, cs_base, flags, cpu->tcg_cflags);
    if (!tb || !QTAILQ_EMPTY(&cpu->breakpoints) ||
        qemu_loglevel_mask(CPU_LOG_TB_CPU | CPU_LOG_EXEC) ||
        curr_cflags(cpu) != cpu->tcg_cflags) {
        return HELPER(lookup_tb_ptr)(env);
    }
    tb_branch_cache_set(cpu, mmu_idx, pc, tb);
    return tb->tc.ptr;
}
