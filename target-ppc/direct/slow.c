/*
 * What direct code does after a miss in the TLB, or in a case that it leaves to
 * TCG
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/exec-all.h"
#include "exec/translation-block.h"
#include "runtime.h"

/*
 * No interrupt may come before the instruction: the host's attempt at it can
 * have set XX, and an earlier one can have left FR and FI for it to set.
 * One still can if TCG's buffer fills up just then, or the fetch faults.
 */
static const void *general_block(CPUPPCState *env)
{
    return tb_lookup_variant(env_cpu(env), CF_NOIRQ);
}

const void *direct_bail(CPUPPCState *env, Frame *frame, vaddr unused, Site site)
{
    env->nip += site.offset;
    return general_block(env);
}

Resumption direct_miss(CPUPPCState *env, Frame *frame, vaddr start, Site site)
{
    CPUState *cpu = env_cpu(env);
    const WideTlb *tlb = wide_tlb_of(cpu, TLB_USER_IDX);
    uint64_t invalidations = tlb->invalidations;
    vaddr address = start + site.start;
    unsigned size = MIN(site.size, SUBPAGE - address % SUBPAGE);
    bool is_alone = site.size > site.span && site.is_store == site.group_writes;
    uintptr_t addend;
    void *host;

    /* 1. Do what TCG would for the access itself.  This may fault. */
    env->nip += site.offset;
    if (probe_access_flags(env, address, size,
                           site.is_store ? MMU_DATA_STORE : MMU_DATA_LOAD,
                           TLB_USER_IDX, false, &host, 0)) {
        return (Resumption) { .code = general_block(env) };
    }
    addend = (uintptr_t)host - address;
    wide_tlb_fill(cpu, TLB_USER_IDX, address, site.group_writes);

    /* 2. Any other bytes must be in the TLB already. */
    if ((!is_alone || size < site.size) &&
        !wide_tlb_covers(cpu, TLB_USER_IDX, start, site.span + 1,
                         site.group_writes, addend)) {
        return (Resumption) {
            .code = is_alone ? general_block(env) :
                               tb_lookup_variant(cpu, CF_NO_WINDOW)
        };
    }

    /*
     * 3. The fill may have revoked what the block's other groups rely on, or
     * asked the vCPU to stop before the next block.
     */
    if (wide_tlb_of(cpu, TLB_USER_IDX) != tlb ||
        tlb->invalidations != invalidations) {
        return (Resumption) { .code = general_block(env) };
    }
    direct_watch_again(frame);
    return (Resumption) { start + addend };
}
