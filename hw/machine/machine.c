/*
 * The subprot machine: pseries with the hash MMU, and 4K protection
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qapi/visitor.h"
#include "qemu/error-report.h"
#include "qemu/units.h"
#include "cpu.h"
#include "exec/tb-flush.h"
#include "hw/ppc/spapr.h"
#include "target/ppc/cpu-models.h"
#include "target/ppc/mmu-hash64.h"
#include "subprot/hw/4k/syscalls/syscalls.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/linux/hooks.h"
#include "subprot/target-ppc/direct/direct.h"
#include "machine.h"

#define DEFAULT_PROCESS_LIMIT (128 * MiB)
#define DEFAULT_MACHINE_LIMIT GiB

/* The methods of pseries, saved because a class cast is too slow for some */
static struct {
    void (*init)(MachineState *machine);
    void (*reset)(MachineState *machine, ResetType type);
    void (*hypercall)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
    void (*exec_enter)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
    void (*exec_exit)(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu);
} parent;

static void check_configuration(MachineState *machine, Error **errp)
{
    SpaprMachineState *spapr = SPAPR_MACHINE(machine);

    if (!ppc_type_check_compat(machine->cpu_type, CPU_POWERPC_LOGICAL_2_07, 0,
                               spapr->max_compat_pvr)) {
        error_setg(errp, "the subprot machine needs a POWER8 or later CPU, "
                   "in a mode no older; try -cpu power9");
    } else if ((spapr->cmd_line_caps[SPAPR_CAP_NESTED_KVM_HV] &&
                spapr_get_cap(spapr, SPAPR_CAP_NESTED_KVM_HV)) ||
               (spapr->cmd_line_caps[SPAPR_CAP_NESTED_PAPR] &&
                spapr_get_cap(spapr, SPAPR_CAP_NESTED_PAPR))) {
        error_setg(errp, "the subprot machine cannot run nested guests, "
                   "which need the radix MMU");
    }
}

/* The cache only saves time, so the machine runs without one that it lacks. */
static void keep_code(const SubprotMachineState *s)
{
    Error *error = NULL;

    if (s->code_check && !s->code_cache) {
        error_report("code-check needs a code-cache to check");
        exit(EXIT_FAILURE);
    }
    if (s->code_cache &&
        !subprot_keep_code(s->code_cache, s->code_check,
                           s->code_check ? &error_fatal : &error)) {
        warn_reportf_err(error, "no code cache: ");
    }
}

static void subprot_machine_init(MachineState *machine)
{
    SubprotMachineState *s = SUBPROT_MACHINE(machine);

    check_configuration(machine, &error_fatal);
    if (s->audit && !s->syscalls) {
        error_report("audit needs the machine to see calls; drop syscalls=off");
        exit(EXIT_FAILURE);
    }
    audit_init(s->audit, s->audit_faults, &error_fatal);

    /* Boot -kernel with the small VOF firmware; a disk needs SLOF's drivers. */
    if (machine->kernel_filename && !machine->firmware) {
        object_property_set_bool(OBJECT(s), "x-vof", true, &error_abort);
    }
    parent.init(machine);

    space_limits = s->limits;
    call_init();
    mapping_init();
    if (s->mapping_check) {
        mapping_enable_check();
    }
    subprot_cpus_init(s->syscalls ? &linux_hooks : NULL, s->tlb_check,
                      s->exact_slb);
    s->direct = s->direct && direct_init();
    keep_code(s);
    subprot_migration_init(s);
}

static void subprot_machine_reset(MachineState *machine, ResetType type)
{
    parent.reset(machine, type);
    if (!tb_survive_load) {
        tb_flush(first_cpu);
    }
    space_free_all();
    subprot_machine_count_entries(SUBPROT_MACHINE(machine), NULL);
}

static void subprot_hypercall(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu)
{
    target_ulong opcode = cpu->env.gpr[3], flags = cpu->env.gpr[4];
    target_ulong resource = cpu->env.gpr[5], pte0 = cpu->env.gpr[6];

    subprot_set_hpte_change(opcode != H_PROTECT ? SUBPROT_HPTE_REMOVED :
                            flags & HPTE64_R_N ? SUBPROT_HPTE_NO_EXECUTE :
                                                 SUBPROT_HPTE_PROTECTED);
    parent.hypercall(vhyp, cpu);
    if (cpu->env.gpr[3] != H_SUCCESS) {
        return;
    }
    switch (opcode) {
    case H_ENTER:
        subprot_hpte_entered(pte0);
        break;
    case H_RESIZE_HPT_COMMIT:
    case KVMPPC_H_CAS:
        subprot_machine_count_entries(SUBPROT_MACHINE(vhyp), cpu);
        break;
    case H_SET_MODE:
        /* Flush TBs: chained kernel code would jump past the breakpoint. */
        if (resource == H_SET_MODE_RESOURCE_SET_CIABR &&
            cpu->env.spr[SPR_CIABR]) {
            tb_flush(CPU(cpu));
        }
        break;
    }
}

static void subprot_exec_enter(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu)
{
    parent.exec_enter(vhyp, cpu);
    subprot_cpu_enter(cpu);
}

static void subprot_exec_exit(PPCVirtualHypervisor *vhyp, PowerPCCPU *cpu)
{
    subprot_cpu_exit(cpu);
    parent.exec_exit(vhyp, cpu);
}

/* A property's @opaque is the offset of its field in the machine's state. */
static void *field(Object *obj, void *opaque)
{
    return (char *)obj + (uintptr_t)opaque;
}

static void visit_bool_field(Object *obj, Visitor *v, const char *name,
                             void *opaque, Error **errp)
{
    visit_type_bool(v, name, field(obj, opaque), errp);
}

static void visit_size_field(Object *obj, Visitor *v, const char *name,
                             void *opaque, Error **errp)
{
    visit_type_size(v, name, field(obj, opaque), errp);
}

static bool is_settable(const char *name, Error **errp)
{
    if (phase_check(PHASE_MACHINE_INITIALIZED)) {
        error_setg(errp, "'%s' cannot change once the machine is built", name);
        return false;
    }
    return true;
}

static void set_bool_field(Object *obj, Visitor *v, const char *name,
                           void *opaque, Error **errp)
{
    if (is_settable(name, errp)) {
        visit_bool_field(obj, v, name, opaque, errp);
    }
}

static void set_size_field(Object *obj, Visitor *v, const char *name,
                           void *opaque, Error **errp)
{
    if (is_settable(name, errp)) {
        visit_size_field(obj, v, name, opaque, errp);
    }
}

static void get_string_field(Object *obj, Visitor *v, const char *name,
                             void *opaque, Error **errp)
{
    char *value = *(char **)field(obj, opaque) ?: (char *)"";

    visit_type_str(v, name, &value, errp);
}

static void set_string_field(Object *obj, Visitor *v, const char *name,
                             void *opaque, Error **errp)
{
    char **place = field(obj, opaque), *value;

    if (is_settable(name, errp) && visit_type_str(v, name, &value, errp)) {
        g_free(*place);
        *place = value;
    }
}

static char *get_tcg_only(Object *obj, Error **errp)
{
    return g_strdup("the subprot machine needs TCG, because it checks subpages "
                    "in the software TLB");
}

static void add_properties(ObjectClass *oc)
{
    static const struct {
        const char *name;
        ObjectPropertyAccessor *get, *set;
    } types[] = {
        { "bool", visit_bool_field, set_bool_field },
        { "size", visit_size_field, set_size_field },
        { "string", get_string_field, set_string_field },
    };
    static const struct {
        const char *name;
        enum { BOOL, SIZE, STRING } type;
        uintptr_t offset;
        const char *description;
    } fields[] = {
        { "syscalls", BOOL, offsetof(SubprotMachineState, syscalls),
          "Answer the guest's 4K memory calls (default: on)" },
        { "tlb-check", BOOL, offsetof(SubprotMachineState, tlb_check),
          "Abort if a cached translation differs from a fresh walk" },
        { "stream-check", BOOL, offsetof(SubprotMachineState, stream_check),
          "Save and load each call at each step, and abort if it changes" },
        { "mapping-check", BOOL, offsetof(SubprotMachineState, mapping_check),
          "Abort if a call leaves a process's 4K state inconsistent" },
        { "exact-slb", BOOL, offsetof(SubprotMachineState, exact_slb),
          "Flush the TLB with the SLB, to take pseries's segment faults" },
        { "direct", BOOL, offsetof(SubprotMachineState, direct),
          "Translate user code straight to the host's (default: on)" },
        { "code-cache", STRING, offsetof(SubprotMachineState, code_cache),
          "A file in which to keep translated code for later runs" },
        { "code-check", BOOL, offsetof(SubprotMachineState, code_check),
          "Translate kept code again, and abort if it differs" },
        { "audit", STRING, offsetof(SubprotMachineState, audit),
          "ID of a chardev that gets a JSON line for each 4K assumption" },
        { "audit-faults", BOOL, offsetof(SubprotMachineState, audit_faults),
          "Have the audit name the last call on a page that faulted" },
        { "process-limit", SIZE, offsetof(SubprotMachineState, limits.process),
          "Host memory for the maps of one process (default: 128M)" },
        { "machine-limit", SIZE, offsetof(SubprotMachineState, limits.machine),
          "Host memory for the maps of all processes (default: 1G)" },
    };

    for (int i = 0; i < ARRAY_SIZE(fields); i++) {
        int type = fields[i].type;

        object_class_property_add(oc, fields[i].name, types[type].name,
                                  types[type].get, types[type].set, NULL,
                                  (void *)fields[i].offset);
        object_class_property_set_description(oc, fields[i].name,
                                              fields[i].description);
    }
    object_class_property_add_str(oc, "x-tcg-only", get_tcg_only, NULL);
}

static void subprot_machine_instance_init(Object *obj)
{
    SubprotMachineState *s = SUBPROT_MACHINE(obj);

    s->syscalls = s->direct = true;
    s->limits = (SpaceLimits) { DEFAULT_PROCESS_LIMIT, DEFAULT_MACHINE_LIMIT };
}

static void subprot_machine_finalize(Object *obj)
{
    g_free(SUBPROT_MACHINE(obj)->audit);
    g_free(SUBPROT_MACHINE(obj)->code_cache);
}

static void subprot_machine_class_init(ObjectClass *oc, void *data)
{
    SpaprMachineClass *smc = SPAPR_MACHINE_CLASS(oc);
    MachineClass *mc = MACHINE_CLASS(oc);
    PPCVirtualHypervisorClass *vhc = PPC_VIRTUAL_HYPERVISOR_CLASS(oc);

    mc->desc = "pSeries with the hash MMU and 4K subpage protection";
    mc->default_cpu_type = POWERPC_CPU_TYPE_NAME("power9_v2.2");
    mc->default_ram_size = GiB;
    mc->default_display = "none";
    smc->hash_mmu_only = true;
    smc->default_caps.caps[SPAPR_CAP_HPT_MAXPAGESIZE] = 24;
    smc->quiet_default_caps = true;

    parent.init = mc->init;
    parent.reset = mc->reset;
    parent.hypercall = vhc->hypercall;
    parent.exec_enter = vhc->cpu_exec_enter;
    parent.exec_exit = vhc->cpu_exec_exit;
    mc->init = subprot_machine_init;
    mc->reset = subprot_machine_reset;
    vhc->hypercall = subprot_hypercall;
    vhc->cpu_exec_enter = subprot_exec_enter;
    vhc->cpu_exec_exit = subprot_exec_exit;
    add_properties(oc);
}

static void subprot_1_0_class_init(ObjectClass *oc, void *data)
{
    MACHINE_CLASS(oc)->alias = "subprot";
}

/* libvirt knows a pseries machine only by the start of its name. */
static void pseries_subprot_1_0_class_init(ObjectClass *oc, void *data)
{
    MACHINE_CLASS(oc)->alias = "pseries-subprot";
}

static const TypeInfo subprot_machine_types[] = {
    {
        .name = TYPE_SUBPROT_MACHINE,
        .parent = TYPE_SPAPR_MACHINE,
        .abstract = true,
        .instance_size = sizeof(SubprotMachineState),
        .instance_init = subprot_machine_instance_init,
        .instance_finalize = subprot_machine_finalize,
        .class_init = subprot_machine_class_init,
    }, {
        .name = MACHINE_TYPE_NAME("subprot-1.0"),
        .parent = TYPE_SUBPROT_MACHINE,
        .class_init = subprot_1_0_class_init,
    }, {
        .name = MACHINE_TYPE_NAME("pseries-subprot-1.0"),
        .parent = TYPE_SUBPROT_MACHINE,
        .class_init = pseries_subprot_1_0_class_init,
    },
};

DEFINE_TYPES(subprot_machine_types)
