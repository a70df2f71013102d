/*
 * Drop a TB from the branch cache (branch-cache.h).  Part of
 * accel/tcg/tb-maint.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

/*
 * The TB may be mapped at any virtual page, so check each slot that has its
 * offset within a page.
 */
static void tb_branch_cache_inval_tb(CPUJumpCache *jc, TranslationBlock *tb)
{
    for (unsigned i = tb_branch_cache_index(tb->host_pc & ~TARGET_PAGE_MASK);
         TB_HAS_BRANCH_CACHE && i < TB_BRANCH_CACHE_SIZE;
         i += TARGET_PAGE_SIZE >> TB_BRANCH_CACHE_SHIFT) {
        if (qatomic_read(&jc->branches[i].tb) == tb) {
            qatomic_set(&jc->branches[i].tag, 0);
        }
    }
}
