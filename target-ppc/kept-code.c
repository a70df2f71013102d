/*
 * What a translated block depends on, for the code cache
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "direct/direct.h"
#include "internal.h"
#include "subprot/accel/code-cache.h"
#include "system/tcg.h"

enum { MAY_CHAIN, INTERCEPTS };

static bool ask(CPUState *cs, int kind, vaddr pc, vaddr address)
{
    PowerPCCPU *cpu = env_archcpu(cpu_env(cs));

    return kind == MAY_CHAIN ? subprot_may_chain(cpu, pc, address) :
                               subprot_intercepts(cpu, address);
}

bool kept_may_chain(PowerPCCPU *cpu, vaddr from, vaddr to)
{
    return code_cache_answer(MAY_CHAIN, to, subprot_may_chain(cpu, from, to));
}

bool kept_intercepts(PowerPCCPU *cpu, vaddr pc)
{
    return code_cache_answer(INTERCEPTS, pc, subprot_intercepts(cpu, pc));
}

/* All else that ppc_tr_init_disas_context() reads is in the block's flags. */
bool subprot_keep_code(const char *path, bool check, Error **errp)
{
    const CPUPPCState *env = cpu_env(first_cpu);
    g_autofree char *target = g_strdup_printf(
        "%s %" PRIx64 " %" PRIx64 " %x %d %d",
        object_get_typename(OBJECT(first_cpu)), env->insns_flags,
        env->insns_flags2, env->flags, qemu_tcg_mttcg_enabled(),
        direct_is_on());

    return code_cache_init(path, target, ask, check, errp);
}
