/*
 * Go on in a variant of a block, as after a miss in the stack window.
 * Part of accel/tcg/cpu-exec.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

const void *tb_lookup_variant(CPUState *cpu, uint32_t variant)
{
    uint32_t flags, cflags = curr_cflags(cpu) | variant;
    const TranslationBlock *tb;
    uint64_t cs_base;
    vaddr pc;

    cpu_get_tb_cpu_state(cpu_env(cpu), &pc, &cs_base, &flags);
    tb = tb_jmp_cache_get(cpu, cpu_mmu_index(cpu, true), pc, cs_base, flags,
                          cflags);
    if (tb) {
        return tb->tc.ptr;
    }
    cpu->cflags_next_tb = cflags;
    return tcg_code_gen_epilogue;
}

/*
 * The guard of @block has failed: the stack window does not cover all that the
 * block may access.  Move the window, and return the block's code to try again.
 * If the window cannot be moved there, run a variant that uses the TLB.
 */
const void *HELPER(open_stack)(CPUArchState *env, const void *block,
                               uint32_t mmu_idx, uint64_t start, uint32_t size)
{
    CPUState *cpu = env_cpu(env);
    const TranslationBlock *tb = block;

#ifndef CONFIG_USER_ONLY
    if (tlb_open_stack(cpu, mmu_idx, start, size)) {
        return tb->tc.ptr;
    }
#endif
    cpu->cc->tcg_ops->synchronize_from_tb(cpu, tb);
    return tb_lookup_variant(cpu, CF_NO_WINDOW);
}
