/*
 * The TLB fill: segment, hash table, the machine's own rights, and the entry
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/exec-all.h"
#include "exec/page-protection.h"
#include "internal.h"
#include "target/ppc/mmu-books.h"

/* Linux's name for a cause of DSI that it never tries to resolve */
#define DSISR_BADACCESS 0x04000000

/* Real mode ignores the top four bits, and pseries has no offset for it. */
#define REAL_ADDRESS_MASK (UINT64_MAX >> 4)

#define AMR_NO_READ 1ULL
#define AMR_NO_WRITE 2ULL
#define IAMR_NO_EXECUTE 1ULL

QEMU_BUILD_BUG_ON(SUBPROT_NO_CONTEXT != TLB_NO_CONTEXT);

/* The spare banks take MMU modes that no value of hflags can name. */
QEMU_BUILD_BUG_ON(HFLAGS_DMMU_IDX - HFLAGS_IMMU_IDX != 3 ||
                  TLB_FIRST_SPARE_IDX < 1 << 3 ||
                  TLB_FIRST_SPARE_IDX + TLB_CONTEXT_BANKS > NB_MMU_MODES);
QEMU_BUILD_BUG_ON(TLB_USER_IDX != MMU_USER_IDX);

const SubprotHooks *subprot_hooks;
bool subprot_exact_slb;
bool subprot_guest_has_64k_pages;

static bool is_user_segment(const ppc_slb_t *slb)
{
    return slb->vsid & SLB_VSID_KS;
}

/*
 * Linux invalidates the SLB whenever it changes address space, and a context's
 * segments always come back with the same VSIDs.  So flush nothing, and only
 * set the live bank aside until a new segment identifies the next context.
 */
bool subprot_slb_invalidate(PowerPCCPU *cpu)
{
    tlb_banks_switch(cpu_banks(cpu), TLB_NO_CONTEXT);
    return linux_is_running(cpu) && !subprot_exact_slb;
}

uint32_t subprot_cpu_context(PowerPCCPU *cpu)
{
    TlbBanks *banks = cpu_banks(cpu);

    if (likely(banks->live->context) || !linux_is_running(cpu)) {
        return banks->live->context;
    }
    for (int i = 0; i < cpu->hash64_opts->slb_size; i++) {
        const ppc_slb_t *slb = &cpu->env.slb[i];

        if (slb->esid & SLB_ESID_V && !(slb->esid >> CONTEXT_EA_BITS) &&
            is_user_segment(slb)) {
            tlb_banks_switch(banks, linux_slb_context(slb));
            if (FIELD_EX64(cpu->env.msr, MSR, PR)) {
                tlb_banks_check_keys(banks, true, cpu_keys(cpu));
            }
            break;
        }
    }
    return banks->live->context;
}

/* The bits of AMR and IAMR that would take away something in @prot */
static TlbKeys keys_needed(int key, int prot)
{
    int shift = 2 * (31 - key);

    return (TlbKeys) {
        .data = ((prot & PAGE_READ ? AMR_NO_READ : 0) |
                 (prot & PAGE_WRITE ? AMR_NO_WRITE : 0)) << shift,
        .code = (prot & PAGE_EXEC ? IAMR_NO_EXECUTE : 0) << shift,
    };
}

/*
 * Raise the interrupt for a denied access: an alignment interrupt, which Linux
 * turns into SIGSEGV, or in the kernel a DSI that it turns into EFAULT.  Linux
 * would only retry a protection fault, since its own PTE allows the access.
 */
static G_NORETURN void deny(PowerPCCPU *cpu, const SubprotAccess *access,
                            uintptr_t retaddr)
{
    CPUState *cs = CPU(cpu);

    cpu_restore_state(cs, retaddr);
    subprot_hooks->denied(cpu, access);
    cpu->env.spr[SPR_DAR] = access->address;
    cpu->env.spr[SPR_DSISR] =
        (access->kernel ? DSISR_BADACCESS : DSISR_PROTFAULT) |
        (access->type == MMU_DATA_STORE ? DSISR_ISSTORE : 0);
    cs->exception_index = access->kernel ? POWERPC_EXCP_DSI :
                                           POWERPC_EXCP_ALIGN;
    cpu->env.error_code = 0;
    cpu_loop_exit(cs);
}

static bool refuse(PowerPCCPU *cpu, const SubprotAccess *access, bool probe,
                   uintptr_t retaddr)
{
    if (!probe) {
        deny(cpu, access, retaddr);
    }
    return false;
}

/*
 * The walk for @address has failed, and has set the guest's exception.  Tell
 * the machine if that is not the fault of the access itself.
 */
static void note_diversion(PowerPCCPU *cpu, const SubprotAccess *access,
                           vaddr address, MMUAccessType type)
{
    if (!access->kernel && CPU(cpu)->exception_index == POWERPC_EXCP_DSI &&
        (address != access->address || type != access->type)) {
        subprot_hooks->diverted(cpu, access, address);
    }
}

static G_NORETURN void run_again(PowerPCCPU *cpu, uintptr_t retaddr)
{
    CPU(cpu)->exception_index = -1;
    cpu_loop_exit_restore(CPU(cpu), retaddr);
}

/*
 * Raise the fault in @access->instead.  If that address no longer faults, run
 * the instruction again.
 */
static void fault_instead(PowerPCCPU *cpu, const SubprotAccess *access,
                          int mmu_idx, uintptr_t retaddr)
{
    MMUAccessType type = access->instead.kind == SUBPROT_STORE ?
                         MMU_DATA_STORE : MMU_DATA_LOAD;
    int page_bits, prot;
    hwaddr real;

    if (ppc_hash64_xlate(cpu, access->instead.address, type, &real, &page_bits,
                         &prot, mmu_idx, true)) {
        run_again(cpu, retaddr);
    }
    note_diversion(cpu, access, access->instead.address, type);
}

bool subprot_tlb_fill(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      int mmu_idx, bool probe, uintptr_t retaddr)
{
    TlbBanks *banks = cpu_banks(cpu);
    SubprotAccess access = {
        .address = address,
        .type = type,
        .kernel = mmu_idx != TLB_USER_IDX,
        .rights = PAGE_RIGHTS_ALL,
        .backing = address,
    };
    TlbFill fill = { .mmu_idx = mmu_idx, .address = address };
    int page_bits, prot, key;
    MMUAccessType walk_type = type;
    unsigned executable;
    bool is_ours;
    TlbSegment segment;
    ppc_slb_t *slb;

    /* 1. Real mode, and the machine's buffer for a call, need no tables. */
    if (mmuidx_real(mmu_idx)) {
        fill.real = address & REAL_ADDRESS_MASK;
        fill.whole_page = true;
        fill.rights = access.rights;
        tlb_banks_fill(banks, &fill);
        return true;
    }
    if (access.kernel && address < GUEST_PAGE && hooks_are_on()) {
        fill.host = subprot_hooks->window(cpu, address);
        if (fill.host) {
            fill.user_segment = true;
            tlb_banks_fill(banks, &fill);
            return true;
        }
    }

    /* 2. The segment, and the context that it belongs to */
    slb = ppc_hash64_slb_lookup(cpu, address);
    if (!slb) {
        return ppc_hash64_xlate(cpu, address, type, &fill.real, &page_bits,
                                &prot, mmu_idx, !probe);
    }
    fill.user_segment = is_user_segment(slb);
    if (fill.user_segment && address < SUBPROT_USER_END) {
        access.context = subprot_cpu_context(cpu);
        if (unlikely(!qatomic_read(&subprot_guest_has_64k_pages)) &&
            access.context && slb->sps->page_shift == GUEST_PAGE_BITS) {
            qatomic_set(&subprot_guest_has_64k_pages, true);
        }
        if (!access.context && address >> CONTEXT_EA_BITS &&
            linux_is_running(cpu)) {
            /*
             * Only a segment in the first 512 TB identifies the process.  Make
             * Linux load one, with a segment fault at address 0.
             */
            if (!probe) {
                CPU(cpu)->exception_index = POWERPC_EXCP_DSEG;
                cpu->env.spr[SPR_DAR] = 0;
            }
            return false;
        }
    }

    /*
     * 3. An alias leads through another address, and perhaps another segment.
     */
    is_ours = access.context && hooks_are_on();
    if (is_ours) {
        subprot_hooks->route(cpu, &access);
        if (!rights_allow(&access.rights, address, type)) {
            return refuse(cpu, &access, probe, retaddr);
        }
        if (access.lends_execute && type == MMU_INST_FETCH) {
            walk_type = MMU_DATA_LOAD;
        }
        if (access.backing != address) {
            slb = ppc_hash64_slb_lookup(cpu, access.backing);
        }
        if (!slb) {
            return ppc_hash64_xlate(cpu, access.backing, MMU_DATA_LOAD,
                                    &fill.real, &page_bits, &prot, mmu_idx,
                                    !probe);
        }
    }
    segment.id = segment_id(slb->vsid);
    segment.details = slb->vsid;
    segment.base = slb->esid & SLB_ESID_ESID;
    tlb_banks_use_segment(banks, fill.user_segment || !access.kernel, &segment);

    /* 4. The hash table */
    if (!ppc_hash64_xlate_segment(cpu, slb, access.backing, walk_type,
                                  &fill.real, &page_bits, &prot, &key, mmu_idx,
                                  !probe)) {
        if (!is_ours || probe) {
            return false;
        }
        if (subprot_hooks->faulted(cpu, &access)) {
            deny(cpu, &access, retaddr);
        }
        if (access.is_stale) {
            run_again(cpu, retaddr);
        }
        if (access.instead.kind) {
            fault_instead(cpu, &access, mmu_idx, retaddr);
        } else {
            note_diversion(cpu, &access, access.backing, walk_type);
        }
        return false;
    }
    if (access.lends_execute) {
        prot |= PAGE_EXEC;
    } else if (slb->vsid & SLB_VSID_N) {
        prot &= ~PAGE_EXEC;
    }
    rights_narrow(&access.rights, ALL_SUBPAGES, prot);

    /* 5. The machine's maps */
    if (is_ours) {
        access.real = fill.real;
        subprot_hooks->check_access(cpu, &access);
        if (access.is_stale) {
            return subprot_tlb_fill(cpu, address, type, mmu_idx, probe,
                                    retaddr);
        }
        if (access.instead.kind) {
            if (!probe) {
                fault_instead(cpu, &access, mmu_idx, retaddr);
            }
            return false;
        }
        if (!rights_allow(&access.rights, address, type)) {
            return refuse(cpu, &access, probe, retaddr);
        }
    }

    /* 6. The TLB entry, and those of the other subpages of the same page */
    fill.whole_page = slb->sps->page_shift >= GUEST_PAGE_BITS &&
                      access.backing == address;
    fill.rights = access.rights;
    fill.needs = keys_needed(key, prot);
    executable = fill.rights.allow[MMU_INST_FETCH];
    if (executable && (executable != ALL_SUBPAGES || !fill.whole_page)) {
        subprot_split_page(fill.real);
    }
    tlb_banks_fill(banks, &fill);
    return true;
}

void subprot_revoke(PowerPCCPU *cpu, uint32_t context, vaddr start, vaddr end)
{
    /*
     * Revoke whole pages: a block in a neighbouring subpage may be chained into
     * the range.
     */
    if (start < end) {
        tlb_banks_revoke(cpu_banks(cpu), context, page_floor(start),
                         (end - 1) | (GUEST_PAGE - 1));
    }
}

void subprot_forget_visits(PowerPCCPU *cpu)
{
    tlb_banks_forget_visits(cpu_banks(cpu));
}

void subprot_forget_visit(PowerPCCPU *cpu, vaddr address)
{
    soft_tlb_drop(CPU(cpu), TLB_KERNEL_IDX, address & -SUBPAGE, address);
}

int subprot_translate(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      hwaddr *real)
{
    int page_bits, prot;

    return ppc_hash64_xlate(cpu, address, type, real, &page_bits, &prot,
                            TLB_USER_IDX, false) ? prot : 0;
}

unsigned subprot_segment_page_bits(PowerPCCPU *cpu, vaddr address)
{
    const ppc_slb_t *slb = ppc_hash64_slb_lookup(cpu, address);

    return slb ? slb->sps->page_shift : 0;
}

bool subprot_learn_pages(PowerPCCPU *cpu, const hwaddr real[2], uint64_t size,
                         bool search)
{
    return linux_learn_pages(cpu, &cpu_banks(cpu)->banks[TLB_BANK_KERNEL], real,
                             size, search);
}
