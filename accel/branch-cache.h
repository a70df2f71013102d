/*
 * The branch cache: from the target of an indirect branch to its host code
 *
 * Generated code probes this per-vCPU cache before QEMU's jump cache.  The host
 * mostly mispredicts a guest's indirect branch, so it must learn the target
 * soon.  The index is therefore bits 2 to 15 of the PC, with no hashing.
 *
 * An entry's tag combines the TB's flags with the code_epoch of the TLB that
 * mapped the target.  Other threads invalidate an entry by clearing its tag.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_BRANCH_CACHE_H
#define SUBPROT_BRANCH_CACHE_H

#define TB_BRANCH_CACHE_SIZE (1 << 14)
#define TB_BRANCH_CACHE_SHIFT 2
#define TB_BRANCH_EPOCH_STEP (1ull << 33)

#if defined(CONFIG_USER_ONLY) || HOST_LONG_BITS < 64
#define TB_HAS_BRANCH_CACHE 0
#else
#define TB_HAS_BRANCH_CACHE 1
#endif

typedef struct CPUBranchCacheEntry {
    vaddr pc;
    uintptr_t tag;
    const void *code;
    TranslationBlock *tb;
} CPUBranchCacheEntry;

/* A tag is never 0.  With an @epoch of 0, it matches no valid entry. */
static inline uint64_t tb_branch_tag(uint64_t epoch, uint32_t flags)
{
    return epoch + flags + 1;
}

static inline unsigned int tb_branch_cache_index(vaddr pc)
{
    return (pc >> TB_BRANCH_CACHE_SHIFT) % TB_BRANCH_CACHE_SIZE;
}

#endif
