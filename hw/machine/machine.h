/*
 * The subprot machine's types
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_MACHINE_H
#define SUBPROT_MACHINE_H

#include "subprot/hw/space/space.h"
#include "hw/ppc/spapr.h"
#include "target/ppc/mmu-hash64.h"

#define TYPE_SUBPROT_MACHINE "subprot-base-machine"
OBJECT_DECLARE_SIMPLE_TYPE(SubprotMachineState, SUBPROT_MACHINE)

/* Part of the state in its stream form, while it is saved or loaded */
typedef struct SavedBlock {
    uint32_t size;
    uint32_t checksum;
    uint8_t *bytes;
} SavedBlock;

struct SubprotMachineState {
    SpaprMachineState parent_obj;

    bool direct;
    bool syscalls;
    bool tlb_check;
    bool stream_check;
    bool mapping_check;
    bool exact_slb;
    SpaceLimits limits;
    char *audit;
    bool audit_faults;
    char *code_cache;
    bool code_check;

    SavedBlock saved;           /* the spaces */
    SavedBlock saved_4k;        /* 4K mode's state added since release 1.0 */
    SavedBlock saved_kernel;    /* the rest of subprot_kernel */
    SavedBlock saved_faults;    /* the faults in progress at hidden pages */
    SavedBlock saved_frames;    /* the calls' variables, frame by frame */

    /* For each space, the seccomp filters that the audit has counted */
    uint32_t filtered_spaces;
    uint32_t *filters;
};

static inline size_t subprot_machine_groups(const SpaprMachineState *spapr)
{
    return spapr->htab ? HTAB_SIZE(spapr) / HASH_PTEG_SIZE_64 : 0;
}

/*
 * Count each context's HPTEs again, after the hash table has been replaced.
 * @cpu replaced it, or is NULL if all vCPUs are stopped.
 */
static inline void subprot_machine_count_entries(SubprotMachineState *s,
                                                 PowerPCCPU *cpu)
{
    SpaprMachineState *spapr = &s->parent_obj;

    subprot_hash_table_replaced(cpu, spapr->htab, spapr->htab_used,
                                subprot_machine_groups(spapr));
}

/* migration.c */
void subprot_migration_init(SubprotMachineState *s);

/* rewind.c: x-subprot-baseline and x-subprot-rewind; see monitor.json */
void subprot_set_baseline(SubprotMachineState *s, const char *path,
                          Error **errp);
void subprot_rewind(SubprotMachineState *s, Error **errp);

#endif
