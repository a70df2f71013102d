/*
 * Direct upkeep of a vCPU's software TLB
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "cpu.h"
#include "exec/cputlb.h"
#include "exec/exec-all.h"
#include "exec/page-protection.h"
#include "exec/ram_addr.h"
#include "soft-tlb.h"

#define NO_ACCESS ((uintptr_t)-1)
#define HOST_BUFFER ((hwaddr)-1)

QEMU_BUILD_BUG_ON(TARGET_PAGE_BITS != SUBPAGE_BITS);
QEMU_BUILD_BUG_ON(CPU_TLB_CHUNK_BITS < GUEST_PAGE_BITS);
QEMU_BUILD_BUG_ON(PAGE_READ != 1 << MMU_DATA_LOAD ||
                  PAGE_WRITE != 1 << MMU_DATA_STORE ||
                  PAGE_EXEC != 1 << MMU_INST_FETCH);

/*
 * This file writes cputlb.c's structures.  If those gain a field or change
 * their order, these assertions or soft_tlb_check_layout() fail.
 */
QEMU_BUILD_BUG_ON(sizeof(CPUTLBEntry) != 4 * sizeof(uintptr_t));
QEMU_BUILD_BUG_ON(sizeof(CPUTLBDescFast) != 2 * sizeof(uintptr_t));
QEMU_BUILD_BUG_ON(sizeof(CPUTLBEntryFull) != 40);
QEMU_BUILD_BUG_ON(sizeof(CPUTLBDesc) != 14 * sizeof(uint64_t) + CPU_VTLB_SIZE *
                  (sizeof(CPUTLBEntry) + sizeof(CPUTLBEntryFull)));

/*
 * One MMU mode's TLB.  Other threads set TLB_NOTDIRTY in its entries, so
 * changes need the TLB's lock.
 */
typedef struct Table {
    CPUTLBDesc *desc;
    CPUTLBDescFast *fast;
} Table;

static Table table_of(CPUState *cpu, int mmu_idx)
{
    return (Table) { &cpu->neg.tlb.d[mmu_idx], &cpu->neg.tlb.f[mmu_idx] };
}

static size_t table_size(Table t)
{
    return (t.fast->mask >> CPU_TLB_ENTRY_BITS) + 1;
}

static size_t table_index(Table t, vaddr address)
{
    return (address >> SUBPAGE_BITS) & (table_size(t) - 1);
}

/* Each comparator is all ones, or the subpage's address with flags. */
static uintptr_t entry_bits(const CPUTLBEntry *entry)
{
    return entry->addr_read & entry->addr_write & entry->addr_code;
}

static bool entry_is_empty(const CPUTLBEntry *entry)
{
    return entry_bits(entry) == NO_ACCESS;
}

static vaddr entry_address(const CPUTLBEntry *entry)
{
    return entry_bits(entry) & TARGET_PAGE_MASK;
}

static bool drop_if_within(CPUTLBEntry *entry, vaddr start, vaddr last)
{
    if (entry_address(entry) - start > last - start || entry_is_empty(entry)) {
        return false;
    }
    memset(entry, -1, sizeof(*entry));
    return true;
}

/* Move to a table of @size entries, with the old ones if @keep. */
static void table_resize(Table t, size_t size, bool keep)
{
    g_autofree CPUTLBEntry *old = t.fast->table;
    g_autofree CPUTLBEntryFull *old_full = t.desc->fulltlb;
    size_t old_size = table_size(t);

    t.fast->mask = (size - 1) << CPU_TLB_ENTRY_BITS;
    t.fast->table = memset(g_new(CPUTLBEntry, size), -1, size * sizeof(*old));
    t.desc->fulltlb = g_new(CPUTLBEntryFull, size);
    t.desc->n_used_entries = 0;
    t.desc->vindex = 0;         /* it also counts the evictions */
    for (size_t i = 0; keep && i < old_size; i++) {
        if (!entry_is_empty(&old[i])) {
            size_t index = table_index(t, entry_address(&old[i]));

            t.desc->n_used_entries += entry_is_empty(&t.fast->table[index]);
            t.fast->table[index] = old[i];
            t.desc->fulltlb[index] = old_full[i];
        }
    }
}

/*
 * A table is crowded if it is mostly full, or has had many evictions.  Two
 * large guest arrays can compete for the same slots while others are free.
 */
static bool table_is_crowded(Table t)
{
    ssize_t used = t.desc->n_used_entries, size = table_size(t);

    return used > size / 8 * 5 || (used > size / 4 && t.desc->vindex > size);
}

/*
 * Move any entry for another address from @address's slot to the victim TLB.
 * True if the slot was empty.
 */
static bool table_vacate(Table t, vaddr address)
{
    size_t index = table_index(t, address);
    CPUTLBEntry *entry = &t.fast->table[index];

    if (entry_is_empty(entry)) {
        t.desc->n_used_entries++;
        return true;
    }
    if (entry_address(entry) != address) {
        size_t victim = t.desc->vindex++ % CPU_VTLB_SIZE;

        t.desc->vtable[victim] = *entry;
        t.desc->vfulltlb[victim] = t.desc->fulltlb[index];
    }
    return false;
}

/* Unless the page is @dirty, a store must take the slow path and mark it. */
static inline void table_set(Table t, vaddr address, hwaddr real,
                             uint8_t *host, ram_addr_t ram_addr, int prot,
                             bool dirty)
{
    size_t index = table_index(t, address);

    t.fast->table[index] = (CPUTLBEntry) {
        .addr_read = prot & PAGE_READ ? address : NO_ACCESS,
        .addr_write = !(prot & PAGE_WRITE) ? NO_ACCESS :
                      dirty ? address : address | TLB_NOTDIRTY,
        .addr_code = prot & PAGE_EXEC ? address : NO_ACCESS,
        .addend = (uintptr_t)host - address,
    };
    t.desc->fulltlb[index] = (CPUTLBEntryFull) {
        .xlat_section = ram_addr - address,
        .phys_addr = real,
        .attrs = MEMTXATTRS_UNSPECIFIED,
        .prot = prot,
        .lg_page_size = SUBPAGE_BITS,
    };
}

/* The subpages of a page that fail cpu_physical_memory_is_clean() */
static unsigned dirty_subpages(ram_addr_t page)
{
    ram_addr_t bit = page >> SUBPAGE_BITS;
    size_t block = bit / DIRTY_MEMORY_BLOCK_SIZE;
    size_t offset = bit % DIRTY_MEMORY_BLOCK_SIZE;
    unsigned long dirty = -1;

    for (int client = 0; client < DIRTY_MEMORY_NUM; client++) {
        DirtyMemoryBlocks *map =
            qatomic_rcu_read(&ram_list.dirty_memory[client]);

        dirty &= qatomic_read(&map->blocks[block][BIT_WORD(offset)]);
    }
    return dirty >> (offset % BITS_PER_LONG) & ALL_SUBPAGES;
}

/* Point @ram at the page @real, if that is writable RAM from end to end. */
static bool find_ram(CPUState *cpu, SoftTlbRam *ram, hwaddr real)
{
    /*
     * Each change to the memory map flushes the TLB, so @ram is valid for as
     * long as the count of flushes stays the same.
     */
    const CPUTLBCommon *c = &cpu->neg.tlb.c;
    size_t flushes = c->full_flush_count + c->part_flush_count +
                     c->elide_flush_count;
    MemoryRegionSection *section;
    hwaddr offset, size = GUEST_PAGE;
    int prot = PAGE_RWX;

    if (likely(real - ram->start < ram->size && flushes == ram->flushes)) {
        return true;
    }
    section = address_space_translate_for_iotlb(cpu, 0, real, &offset, &size,
                                                MEMTXATTRS_UNSPECIFIED, &prot);
    if (!memory_region_is_ram(section->mr) || section->readonly) {
        return false;
    }
    offset = section->offset_within_region;
    *ram = (SoftTlbRam) {
        .start = section->offset_within_address_space,
        .size = page_floor(int128_get64(section->size)),
        .host = (uint8_t *)memory_region_get_ram_ptr(section->mr) + offset,
        .ram_addr = memory_region_get_ram_addr(section->mr) + offset,
        .flushes = flushes,
    };
    if ((ram->start | ram->ram_addr) % GUEST_PAGE) {
        ram->size = 0;
    }
    return real - ram->start < ram->size;
}

void soft_tlb_fill(CPUState *cpu, SoftTlbRam *ram, int mmu_idx, vaddr address,
                   hwaddr real, const PageRights *rights, bool whole_page,
                   SoftTlbSizes sizes)
{
    Table t = table_of(cpu, mmu_idx);
    hwaddr offset;
    uintptr_t page;
    unsigned dirty;

    address &= TARGET_PAGE_MASK;
    real &= TARGET_PAGE_MASK;
    if (!find_ram(cpu, ram, page_floor(real)) ||
        !QTAILQ_EMPTY(&cpu->watchpoints)) {
        tlb_set_page(cpu, address, real, rights_prot(rights, address), mmu_idx,
                     SUBPAGE);
        return;
    }
    offset = real - ram->start;

    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    cpu->neg.tlb.c.dirty |= 1 << mmu_idx;
    if (table_size(t) < sizes.least) {
        table_resize(t, sizes.least, true);
    } else if (table_size(t) < sizes.most && table_is_crowded(t)) {
        table_resize(t, table_size(t) * 2, true);
    }

    /* A taken slot means a crowded table, so then add just this subpage. */
    whole_page &= table_vacate(t, address);
    page = (uintptr_t)ram->host + page_floor(offset);
    tlb_note_writable(&cpu->neg.tlb.c, page);
    tlb_note_writable(&cpu->neg.tlb.c, page + GUEST_PAGE - 1);
    dirty = dirty_subpages(page_floor(ram->ram_addr + offset));
    table_set(t, address, real, ram->host + offset, ram->ram_addr + offset,
              rights_prot(rights, address), dirty >> subpage_index(real) & 1);

    for (int i = 0; whole_page && i < SUBPAGES; i++) {
        vaddr other = page_floor(address) + i * SUBPAGE;
        int prot = rights_prot(rights, other);

        if (prot && entry_is_empty(&t.fast->table[table_index(t, other)])) {
            offset = page_floor(offset) + i * SUBPAGE;
            table_set(t, other, ram->start + offset, ram->host + offset,
                      ram->ram_addr + offset, prot, dirty >> i & 1);
            t.desc->n_used_entries++;
        }
    }
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
}

/* Whether cputlb.c and soft_tlb_fill() put the same entry in the same slot */
static bool fills_agree(CPUState *cpu, int mmu_idx, vaddr address, hwaddr real)
{
    Table t = table_of(cpu, mmu_idx);
    PageRights rights = PAGE_RIGHTS_ALL;
    SoftTlbRam ram = { 0 };
    CPUTLBEntry entries[2];
    CPUTLBEntryFull full[2];

    rights_narrow(&rights, ALL_SUBPAGES, PAGE_READ | PAGE_EXEC);
    for (int ours = 0; ours < 2; ours++) {
        soft_tlb_clear(cpu, mmu_idx);
        if (ours) {
            soft_tlb_fill(cpu, &ram, mmu_idx, address, real, &rights, false,
                          (SoftTlbSizes) { 0 });
        } else {
            tlb_set_page(cpu, address, real, PAGE_READ | PAGE_EXEC, mmu_idx,
                         SUBPAGE);
        }
        entries[ours] = t.fast->table[table_index(t, address)];
        full[ours] = t.desc->fulltlb[table_index(t, address)];
    }
    soft_tlb_clear(cpu, mmu_idx);
    return !entry_is_empty(&entries[0]) &&
           !memcmp(&entries[0], &entries[1], sizeof(entries[0])) &&
           full[0].xlat_section == full[1].xlat_section &&
           full[0].phys_addr == full[1].phys_addr &&
           full[0].prot == full[1].prot &&
           full[0].lg_page_size == full[1].lg_page_size;
}

void soft_tlb_check_layout(CPUState *cpu, hwaddr ram)
{
    /*
     * Skip the check if there are watchpoints: they add flags to entries, and
     * soft_tlb_fill() then calls cputlb.c anyway.
     */
    for (int i = 0; i < NB_MMU_MODES && QTAILQ_EMPTY(&cpu->watchpoints); i++) {
        if (!fills_agree(cpu, i, (0x12345 + i) * SUBPAGE, ram)) {
            error_report("subprot: this QEMU lays out its software TLB in "
                         "another way than accel/soft-tlb.c expects");
            abort();
        }
    }
}

void soft_tlb_fill_host(CPUState *cpu, int mmu_idx, vaddr address, void *host)
{
    Table t = table_of(cpu, mmu_idx);

    address &= TARGET_PAGE_MASK;
    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    cpu->neg.tlb.c.dirty |= 1 << mmu_idx;
    table_vacate(t, address);
    table_set(t, address, HOST_BUFFER, host, 0, PAGE_READ | PAGE_WRITE, true);
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
}

void soft_tlb_drop(CPUState *cpu, int mmu_idx, vaddr start, vaddr last)
{
    Table t = table_of(cpu, mmu_idx);
    size_t mask = table_size(t) - 1, first = start >> SUBPAGE_BITS;
    size_t count = MIN((last - start) >> SUBPAGE_BITS, mask) + 1;

    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    for (size_t i = 0; i < count; i++) {
        t.desc->n_used_entries -=
            drop_if_within(&t.fast->table[(first + i) & mask], start, last);
    }
    for (size_t i = 0; i < CPU_VTLB_SIZE; i++) {
        drop_if_within(&t.desc->vtable[i], start, last);
    }
    tlb_forget_range(t.desc, start, last | (SUBPAGE - 1));
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
}

void soft_tlb_clear(CPUState *cpu, int mmu_idx)
{
    Table t = table_of(cpu, mmu_idx);

    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    table_resize(t, SOFT_TLB_ENTRIES, false);
    memset(t.desc->vtable, -1, sizeof(t.desc->vtable));
    tlb_forget_range(t.desc, 0, -1);
    cpu->neg.tlb.c.dirty &= ~(1 << mmu_idx);
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
}

void soft_tlb_trim(CPUState *cpu, int mmu_idx)
{
    Table t = table_of(cpu, mmu_idx);
    size_t used = MAX((ssize_t)t.desc->n_used_entries, 1);

    if (table_size(t) > SOFT_TLB_ENTRIES && used < table_size(t) / 16) {
        qemu_spin_lock(&cpu->neg.tlb.c.lock);
        table_resize(t, MAX(pow2ceil(used) * 4, SOFT_TLB_ENTRIES), true);
        qemu_spin_unlock(&cpu->neg.tlb.c.lock);
    }
}

void soft_tlb_swap(CPUState *cpu, int mmu_idx_a, int mmu_idx_b)
{
    CPUTLB *tlb = &cpu->neg.tlb;
    CPUTLBDesc desc;
    CPUTLBDescFast fast;

    qemu_spin_lock(&tlb->c.lock);
    desc = tlb->d[mmu_idx_a];
    fast = tlb->f[mmu_idx_a];
    tlb->d[mmu_idx_a] = tlb->d[mmu_idx_b];
    tlb->f[mmu_idx_a] = tlb->f[mmu_idx_b];
    tlb->d[mmu_idx_b] = desc;
    tlb->f[mmu_idx_b] = fast;
    if ((tlb->c.dirty >> mmu_idx_a ^ tlb->c.dirty >> mmu_idx_b) & 1) {
        tlb->c.dirty ^= 1 << mmu_idx_a | 1 << mmu_idx_b;
    }
    qemu_spin_unlock(&tlb->c.lock);
}

bool soft_tlb_code_address(CPUState *cpu, int mmu_idx, vaddr address,
                           hwaddr *real)
{
    Table t = table_of(cpu, mmu_idx);
    size_t index = table_index(t, address);

    if (t.fast->table[index].addr_code != (address & TARGET_PAGE_MASK)) {
        return false;
    }
    *real = t.desc->fulltlb[index].phys_addr | (address & ~TARGET_PAGE_MASK);
    return true;
}

bool soft_tlb_peek(CPUState *cpu, int mmu_idx, size_t slot, SoftTlbEntry *entry)
{
    Table t = table_of(cpu, mmu_idx);
    size_t size = table_size(t), i = slot % (size + CPU_VTLB_SIZE);
    const CPUTLBEntry *e = i < size ? &t.fast->table[i] :
                                      &t.desc->vtable[i - size];

    if (entry_is_empty(e)) {
        return false;
    }
    *entry = (SoftTlbEntry) {
        .address = entry_address(e),
        .real = i < size ? t.desc->fulltlb[i].phys_addr :
                           t.desc->vfulltlb[i - size].phys_addr,
    };
    for (MMUAccessType access = 0; access < MMU_ACCESS_COUNT; access++) {
        entry->prot |= (e->addr_idx[access] != NO_ACCESS) << access;
    }
    return entry->real != HOST_BUFFER;
}
