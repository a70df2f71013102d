/*
 * The subprot machine's types
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_MACHINE_H
#define SUBPROT_MACHINE_H

#include "space.h"
#include "hw/ppc/spapr.h"

#define TYPE_SUBPROT_MACHINE "subprot-base-machine"
OBJECT_DECLARE_TYPE(SubprotMachineState, SubprotMachineClass, SUBPROT_MACHINE)

struct SubprotMachineState {
    SpaprMachineState parent_obj;

    bool syscalls;
    bool tlb_check;
    SpaceLimits limits;
    char *audit;

    /* The spaces in their stream form, while they are saved or loaded */
    uint32_t saved_size;
    uint32_t saved_checksum;
    uint8_t *saved;
};

struct SubprotMachineClass {
    SpaprMachineClass parent_class;

    void (*parent_init)(MachineState *machine);
    void (*parent_reset)(MachineState *machine, ResetType type);
    void (*parent_hypercall)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
    void (*parent_exec_enter)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
    void (*parent_exec_exit)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
};

/* The hash table has been replaced, by @cpu or with all vCPUs stopped. */
void subprot_machine_count_entries(PowerPCCPU *cpu);

/* migration.c */
void subprot_migration_init(SubprotMachineState *s);

#endif
