/*
 * Follow the hash table: which translations end, and which contexts have any
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "internal.h"
#include "subprot/accel/code.h"

/* An HPTE's AVPN field leaves out this many low bits of the address. */
#define AVPN_OMITTED_BITS 23

typedef struct RemovedEntry {
    PowerPCCPU *cpu;
    hwaddr ptex;
    uint64_t pte0;
} RemovedEntry;

/* The number of hash entries of each context.  Used only for a Linux guest. */
static uint32_t entry_counts[SUBPROT_CONTEXTS];
static uint32_t contexts_end = 1;   /* no context from here on has had one */
static SubprotHpteChange current_change;

static uint32_t entry_context(uint64_t pte0)
{
    vaddr base;

    return linux_vsid_context(pte0, &base);
}

uint32_t subprot_context_entries(uint32_t context)
{
    return qatomic_read(&entry_counts[context]);
}

void subprot_hpte_entered(uint64_t pte0)
{
    if (pte0 & HPTE64_V_VALID) {
        uint32_t context = entry_context(pte0);

        entry_counts[context]++;
        contexts_end = MAX(contexts_end, context + 1);
    }
}

void subprot_set_hpte_change(SubprotHpteChange change)
{
    current_change = change;
}

static void report_emptied(PowerPCCPU *cpu, uint32_t context)
{
    if (subprot_hooks && context != SUBPROT_NO_CONTEXT) {
        subprot_hooks->context_emptied(cpu, context);
    }
}

/*
 * The offset within its segment of the page that @entry mapped.  A walk finds
 * an entry only for addresses in one base page, whatever its actual page size.
 * The AVPN has the top of that page's number, and undoing the hash function on
 * the entry's place in the table gives the rest.
 */
static vaddr entry_offset(const RemovedEntry *entry, unsigned page_bits)
{
    uint64_t vsid = segment_vsid(entry->pte0);
    uint64_t hash = entry->ptex / HPTES_PER_GROUP;
    vaddr offset = HPTE64_V_AVPN_VAL(entry->pte0) << AVPN_OMITTED_BITS;

    if (entry->pte0 & HPTE64_V_SECONDARY) {
        hash = ~hash;
    }
    offset |= extract64((hash ^ vsid) << page_bits, 0, AVPN_OMITTED_BITS);
    return extract64(offset, 0, segment_bits(entry->pte0));
}

static void locate_entry(const TlbSegment *segment, const void *opaque,
                         vaddr *start, vaddr *last)
{
    const RemovedEntry *entry = opaque;
    unsigned page_bits = segment_sizes(entry->cpu, segment)->page_shift;

    *start = segment->base | entry_offset(entry, page_bits);
    *last = *start + BIT_ULL(page_bits) - 1;
}

/*
 * Invalidate the code in a kernel page that can no longer be executed: direct
 * jumps lead into the kernel's text without a TLB lookup.
 */
static void unchain_page(PowerPCCPU *cpu, uint64_t pte0, uint64_t pte1)
{
    hwaddr size = BIT_ULL(ppc_hash64_hpte_page_shift_noslb(cpu, pte0, pte1));

    if (current_change != SUBPROT_HPTE_PROTECTED && !(pte1 & HPTE64_R_N)) {
        subprot_invalidate_code(pte1 & HPTE64_R_RPN & -size, size);
    }
}

void subprot_hpte_invalidate(PowerPCCPU *cpu, hwaddr ptex, uint64_t pte0,
                             uint64_t pte1)
{
    RemovedEntry entry = { cpu, ptex, pte0 };
    vaddr base;
    uint32_t context = linux_vsid_context(pte0, &base);

    tlb_banks_invalidate(cpu_banks(cpu), segment_id(pte0), locate_entry,
                         &entry);
    if (context == SUBPROT_KERNEL_CONTEXT) {
        unchain_page(cpu, pte0, pte1);
    } else if (hooks_are_on()) {
        subprot_hooks->page_gone(cpu, context,
                                 base | entry_offset(&entry, GUEST_PAGE_BITS));
    }
    if (current_change == SUBPROT_HPTE_REMOVED &&
        --entry_counts[context] == 0) {
        report_emptied(cpu, context);
    }
}

void subprot_hash_table_replaced(PowerPCCPU *cpu, const uint64_t *table,
                                 const unsigned long *used, size_t groups)
{
    uint32_t contexts = contexts_end;
    g_autofree unsigned long *had_entries = bitmap_new(contexts);

    for (uint32_t context = 0; context < contexts; context++) {
        if (entry_counts[context]) {
            set_bit(context, had_entries);
            entry_counts[context] = 0;
        }
    }
    for (size_t i = 0; (i = find_next_bit(used, groups, i)) < groups; i++) {
        for (size_t j = 0; j < HPTES_PER_GROUP; j++) {
            subprot_hpte_entered(
                be64_to_cpu(table[2 * (i * HPTES_PER_GROUP + j)]));
        }
    }
    if (!cpu) {
        tlb_banks_reset_all();
        return;
    }
    tlb_banks_invalidate_all(cpu_banks(cpu));
    for (uint32_t context = 0; context < contexts; context++) {
        if (test_bit(context, had_entries) && !entry_counts[context]) {
            report_emptied(NULL, context);
        }
    }
}
