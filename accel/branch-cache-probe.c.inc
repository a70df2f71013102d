/*
 * Generate the code that probes the branch cache (branch-cache.h).  Part of
 * accel/tcg/translator.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

void translator_goto_indirect(DisasContextBase *db, TCGv_i64 pc, int mmu_idx)
{
#if TB_HAS_BRANCH_CACHE
    if (!(tb_cflags(db->tb) & CF_NO_GOTO_PTR)) {
        intptr_t cpu = offsetof(ArchCPU, parent_obj) - offsetof(ArchCPU, env);
        TCGv_i64 found = tcg_temp_new_i64();
        TCGv_i64 wanted = tcg_temp_new_i64();
        TCGv_ptr entry = tcg_temp_new_ptr();
        TCGv_ptr code = tcg_temp_new_ptr();
        TCGLabel *miss = gen_new_label();

        tcg_gen_andi_i64(wanted, pc,
                         (TB_BRANCH_CACHE_SIZE - 1) << TB_BRANCH_CACHE_SHIFT);
        tcg_gen_muli_i64(wanted, wanted,
                         sizeof(CPUBranchCacheEntry) >> TB_BRANCH_CACHE_SHIFT);
        tcg_gen_ld_i64(found, tcg_env, cpu + offsetof(CPUState, tb_jmp_cache));
        tcg_gen_add_i64(wanted, wanted, found);
        tcg_gen_trunc_i64_ptr(entry, wanted);

        tcg_gen_ld_i64(found, entry, offsetof(CPUJumpCache, branches[0].pc));
        tcg_gen_brcond_i64(TCG_COND_NE, found, pc, miss);
        tcg_gen_ld_i64(wanted, tcg_env,
                       cpu + offsetof(CPUState, neg.tlb.d[mmu_idx].code_epoch));
        tcg_gen_addi_i64(wanted, wanted, tb_branch_tag(0, db->tb->flags));
        tcg_gen_ld_i64(found, entry, offsetof(CPUJumpCache, branches[0].tag));
        tcg_gen_brcond_i64(TCG_COND_NE, found, wanted, miss);
        tcg_gen_ld_ptr(code, entry, offsetof(CPUJumpCache, branches[0].code));
        tcg_gen_goto_ptr(code);

        gen_set_label(miss);
        code = tcg_temp_new_ptr();
        gen_helper_lookup_branch_target(code, tcg_env,
                                        tcg_constant_i32(mmu_idx));
        tcg_gen_goto_ptr(code);
        return;
    }
#endif
    tcg_gen_lookup_and_goto_ptr();
}
