/*
 * Translations that outlive a context switch, and their exact invalidation
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "hw/core/cpu.h"
#include "tlb-banks.h"

/*
 * Each new page of code makes QEMU search every table for writable entries, so
 * large tables cost time.  The kernel touches all of RAM sooner or later, so
 * cap its table lower than a user's.
 */
static const SoftTlbSizes user_sizes = { SOFT_TLB_ENTRIES, 1 << 18 };
static const SoftTlbSizes kernel_sizes = { 1 << 14, 1 << 14 };
static const SoftTlbSizes real_mode_sizes = { 1 << 8, SOFT_TLB_ENTRIES };

#define EVERYTHING ((vaddr)-1)

/* Under the BQL */
static QSLIST_HEAD(, TlbBanks) all_banks;

static TlbBank *kernel_bank(TlbBanks *self)
{
    return &self->banks[TLB_BANK_KERNEL];
}

/* If there is no room, the last range grows. */
static void ranges_add(TlbRanges *ranges, vaddr start, vaddr last)
{
    unsigned i = ranges->count - 1;

    if (ranges->count == TLB_MAX_RANGES ||
        (ranges->count && start <= ranges->range[i].last + 1 &&
         ranges->range[i].start <= last + 1)) {
        start = MIN(start, ranges->range[i].start);
        last = MAX(last, ranges->range[i].last);
    } else {
        i = ranges->count++;
    }
    ranges->range[i].start = start;
    ranges->range[i].last = last;
}

static bool keys_overlap(TlbKeys a, TlbKeys b)
{
    return (a.data & b.data) | (a.code & b.code);
}

void tlb_banks_forget_visits(TlbBanks *self)
{
    for (unsigned i = 0; i < self->visits.count; i++) {
        soft_tlb_drop(self->cpu, TLB_KERNEL_IDX, self->visits.range[i].start,
                      self->visits.range[i].last);
    }
    self->visits.count = 0;
    self->visit_needs = (TlbKeys) { 0 };
}

/* From here down to tlb_banks_attach(), the caller holds the banks' lock. */
static void bank_clear(TlbBanks *self, TlbBank *bank)
{
    soft_tlb_clear(self->cpu, bank->mmu_idx);
    bank->needs = (TlbKeys) { 0 };
    bank->segment_count = bank->stale.count = 0;
    if (bank == self->live) {
        tlb_banks_forget_visits(self);
    }
}

static void bank_drop_stale(TlbBanks *self, TlbBank *bank)
{
    for (unsigned i = 0; i < bank->stale.count; i++) {
        soft_tlb_drop(self->cpu, bank->mmu_idx, bank->stale.range[i].start,
                      bank->stale.range[i].last);
    }
    if (bank->stale.count && bank == self->live) {
        tlb_banks_forget_visits(self);
    }
    bank->stale.count = 0;
}

/* Mark a range stale, and say whether @self must wait for @owner. */
static bool bank_invalidate(TlbBanks *self, TlbBanks *owner, TlbBank *bank,
                            vaddr start, vaddr last)
{
    bool in_use = bank == owner->live || bank == kernel_bank(owner);

    ranges_add(&bank->stale, start, last);
    if (owner == self && in_use) {
        bank_drop_stale(self, bank);
    }
    return owner != self && in_use && owner->running;
}

static TlbBank *bank_for(TlbBanks *self, uint32_t context)
{
    TlbBank *oldest = &self->banks[TLB_BANK_FIRST_CONTEXT];

    for (int i = TLB_BANK_ANONYMOUS; i < TLB_BANK_COUNT; i++) {
        TlbBank *bank = &self->banks[i];

        if (bank->context == context) {
            return bank;
        }
        if (i >= TLB_BANK_FIRST_CONTEXT &&
            bank->last_live < oldest->last_live) {
            oldest = bank;
        }
    }
    bank_clear(self, oldest);
    oldest->context = context;
    return oldest;
}

TlbBanks *tlb_banks_attach(CPUState *cpu)
{
    static GHashTable *by_index;
    gpointer index = GINT_TO_POINTER(cpu->cpu_index);
    TlbBanks *self;

    BQL_LOCK_GUARD();
    by_index = by_index ?: g_hash_table_new(NULL, NULL);
    self = g_hash_table_lookup(by_index, index);
    if (!self) {
        self = g_new0(TlbBanks, 1);
        qemu_spin_init(&self->lock);
        g_hash_table_insert(by_index, index, self);
        QSLIST_INSERT_HEAD(&all_banks, self, link);
    }
    self->cpu = cpu;
    self->ram = (SoftTlbRam) { 0 };
    self->live = &self->banks[TLB_BANK_ANONYMOUS];
    for (int i = 0; i < TLB_BANK_COUNT; i++) {
        self->banks[i].context = TLB_NO_CONTEXT;
        self->banks[i].mmu_idx =
            i == TLB_BANK_KERNEL ? TLB_KERNEL_IDX :
            i == TLB_BANK_ANONYMOUS ? TLB_USER_IDX :
            TLB_FIRST_SPARE_IDX + i - TLB_BANK_FIRST_CONTEXT;
        bank_clear(self, &self->banks[i]);
    }
    return self;
}

void tlb_banks_widen(TlbBanks *self, CPUTLBFront *(*create)(void))
{
    for (int i = TLB_BANK_ANONYMOUS; i < TLB_BANK_COUNT; i++) {
        TlbBank *bank = &self->banks[i];

        bank->wide = bank->wide ?: create();
        bank->wide->forget(bank->wide, 0, EVERYTHING);
        qatomic_store_release(&self->cpu->neg.tlb.d[bank->mmu_idx].front,
                              bank->wide);
    }
}

void tlb_banks_catch_up(TlbBanks *self)
{
    qemu_spin_lock(&self->lock);
    self->running = true;
    bank_drop_stale(self, kernel_bank(self));
    bank_drop_stale(self, self->live);
    qemu_spin_unlock(&self->lock);
}

void tlb_banks_enter(TlbBanks *self)
{
    self->waiting = false;
    tlb_banks_catch_up(self);

    /*
     * Drop the kernel's entries for user addresses: they may point to a host
     * buffer, which is valid only within one RCU critical section.
     */
    tlb_banks_forget_visits(self);
}

void tlb_banks_exit(TlbBanks *self)
{
    qemu_spin_lock(&self->lock);
    self->running = false;
    qemu_spin_unlock(&self->lock);
}

void tlb_banks_switch(TlbBanks *self, uint32_t context)
{
    TlbBank *old = self->live, *new;

    if (old->context == context) {
        return;
    }
    tlb_banks_forget_visits(self);
    soft_tlb_trim(self->cpu, TLB_USER_IDX);
    old->last_live = ++self->clock;

    qemu_spin_lock(&self->lock);
    if (old->context == TLB_NO_CONTEXT && old->segment_count) {
        bank_clear(self, old);
    }
    new = bank_for(self, context);
    soft_tlb_swap(self->cpu, TLB_USER_IDX, new->mmu_idx);
    old->mmu_idx = new->mmu_idx;
    new->mmu_idx = TLB_USER_IDX;
    self->live = new;
    bank_drop_stale(self, new);
    qemu_spin_unlock(&self->lock);
}

static bool same_segment(const TlbSegment *a, const TlbSegment *b)
{
    return a->details == b->details && a->base == b->base;
}

void tlb_banks_use_segment(TlbBanks *self, bool user, const TlbSegment *segment)
{
    TlbBank *bank = user ? self->live : kernel_bank(self);
    unsigned i = bank->last_segment;

    if (i < bank->segment_count && same_segment(&bank->segments[i], segment)) {
        return;
    }
    for (i = 0; i < bank->segment_count; i++) {
        if (same_segment(&bank->segments[i], segment)) {
            bank->last_segment = i;
            return;
        }
    }
    qemu_spin_lock(&self->lock);
    if (bank->segment_count == TLB_MAX_SEGMENTS) {
        /*
         * The list is full, so empty the bank.  Also leave the execution loop:
         * chained code must not go on in a segment that is no longer listed.
         */
        bank_clear(self, bank);
        cpu_exit(self->cpu);
    }
    bank->segments[bank->segment_count++] = *segment;
    qemu_spin_unlock(&self->lock);
}

void tlb_banks_fill(TlbBanks *self, const TlbFill *fill)
{
    bool user = fill->mmu_idx == TLB_USER_IDX;
    bool visit = !user && fill->user_segment;
    TlbKeys *needs = user ? &self->live->needs :
                     visit ? &self->visit_needs : &kernel_bank(self)->needs;

    if (visit) {
        if (self->visits.count == TLB_MAX_RANGES) {
            tlb_banks_forget_visits(self);
        }
        ranges_add(&self->visits, fill->address & -SUBPAGE,
                   fill->address | (SUBPAGE - 1));
    }
    needs->data |= fill->needs.data;
    needs->code |= fill->needs.code;
    qatomic_set(&self->fills, self->fills + 1);
    if (fill->host) {
        soft_tlb_fill_host(self->cpu, fill->mmu_idx, fill->address, fill->host);
    } else {
        soft_tlb_fill(self->cpu, &self->ram, fill->mmu_idx, fill->address,
                      fill->real, &fill->rights, fill->whole_page && !visit,
                      user ? user_sizes :
                      fill->mmu_idx == TLB_KERNEL_IDX ? kernel_sizes :
                                                        real_mode_sizes);
    }
}

void tlb_banks_check_keys(TlbBanks *self, bool user, TlbKeys keys)
{
    TlbBank *bank = user ? self->live : kernel_bank(self);

    if (keys_overlap(self->visit_needs, keys)) {
        tlb_banks_forget_visits(self);
    }
    if (unlikely(keys_overlap(bank->needs, keys))) {
        soft_tlb_drop(self->cpu, bank->mmu_idx, 0, EVERYTHING);
        bank->needs = (TlbKeys) { 0 };
    }
}

static void do_nothing(CPUState *cpu, run_on_cpu_data data)
{
}

/*
 * With @wait, hold this vCPU until the others have stopped using stale entries.
 * Empty safe work does that: it runs only once every vCPU has left its
 * execution loop, and each drops its stale ranges as it enters the loop again.
 */
static void finish_invalidation(TlbBanks *self, bool wait)
{
    qatomic_set(&self->flushes, self->flushes + 1);
    if (wait && !self->waiting) {
        self->waiting = true;
        async_safe_run_on_cpu(self->cpu, do_nothing, RUN_ON_CPU_NULL);
    }
}

void tlb_banks_invalidate(TlbBanks *self, uint64_t id, TlbLocate *locate,
                          const void *opaque)
{
    TlbBanks *owner;
    bool wait = false;
    vaddr start, last;

    QSLIST_FOREACH(owner, &all_banks, link) {
        qemu_spin_lock(&owner->lock);
        for (int i = 0; i < TLB_BANK_COUNT; i++) {
            TlbBank *bank = &owner->banks[i];

            for (unsigned j = 0; j < bank->segment_count; j++) {
                if (bank->segments[j].id == id) {
                    locate(&bank->segments[j], opaque, &start, &last);
                    wait |= bank_invalidate(self, owner, bank, start, last);
                }
            }
        }
        qemu_spin_unlock(&owner->lock);
    }
    finish_invalidation(self, wait);
}

/* @context is NULL for every bank. */
static void invalidate_banks(TlbBanks *self, const uint32_t *context,
                             vaddr start, vaddr last)
{
    TlbBanks *owner;
    bool wait = false;

    QSLIST_FOREACH(owner, &all_banks, link) {
        qemu_spin_lock(&owner->lock);
        for (int i = 0; i < TLB_BANK_COUNT; i++) {
            TlbBank *bank = &owner->banks[i];

            if (!context || bank->context == *context) {
                wait |= bank_invalidate(self, owner, bank, start, last);
            }
        }
        qemu_spin_unlock(&owner->lock);
    }
    finish_invalidation(self, wait);
}

void tlb_banks_revoke(TlbBanks *self, uint32_t context, vaddr start, vaddr last)
{
    invalidate_banks(self, &context, start, last);
}

void tlb_banks_invalidate_all(TlbBanks *self)
{
    invalidate_banks(self, NULL, 0, EVERYTHING);
}

void tlb_banks_reset_all(void)
{
    CPUState *cpu;

    CPU_FOREACH(cpu) {
        tlb_banks_attach(cpu);
    }
}

void tlb_banks_counters(uint64_t *fills, uint64_t *flushes)
{
    TlbBanks *owner;

    *fills = *flushes = 0;
    QSLIST_FOREACH(owner, &all_banks, link) {
        *fills += qatomic_read(&owner->fills);
        *flushes += qatomic_read(&owner->flushes);
    }
}
