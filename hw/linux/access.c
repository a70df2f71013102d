/*
 * The machine's part in a TLB fill: redirecting an access, and checking it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "exec/page-protection.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/space/aliases.h"
#include "access.h"
#include "process.h"

/*
 * Whether the thread's call overrides the layers for this kernel access.  A
 * denial makes the read of its instruction fail, and a privileged call may
 * access anything.
 */
static bool call_decides(PowerPCCPU *cpu, SubprotAccess *access)
{
    Call *call;

    BQL_LOCK_GUARD();
    call = process_current_call(cpu);
    if (call && call->flags & CALL_HIDE_INSTRUCTION &&
        access->address == call->nip) {
        call->flags &= ~CALL_HIDE_INSTRUCTION;
        access->rights = (PageRights) { 0 };
        return true;
    }
    return call && call->flags & CALL_PRIVILEGED;
}

/*
 * Whether @space is a dead process's, and the kernel is starting a program of
 * its own in the same context.  The only other kernel threads that use a
 * process's memory are I/O workers (RULE_PINS).  With those, the space must
 * also be presumed dead.
 */
static bool is_left_over(PowerPCCPU *cpu, Space *space)
{
    return qatomic_read(&space->dormant) &&
           (!(qatomic_read(&space->rules) & RULE_PINS) ||
            qatomic_read(&space->presumed_dead)) && process_is_kernels_own(cpu);
}

void access_route(PowerPCCPU *cpu, SubprotAccess *access)
{
    Space *space;
    uint32_t value;

    if (access->kernel) {
        process_claim_space_early(cpu, access->context);
        if (is_ticket(cpu->env.spr[SPR_TAR]) && call_decides(cpu, access)) {
            access->decided = true;
            return;
        }
    }
    space = space_find(access->context);
    if (!space || !qatomic_read(&space->diverts)) {
        return;
    }
    if (access->kernel && is_left_over(cpu, space)) {
        access->decided = true;
        return;
    }
    value = space_value(space, LAYER_MAPPING, access->address);
    access->backing = alias_backing(space, access->address);
    access->lends_execute = mapping_lends_execute(value);
}

/* Whether an access to this subpage must not pass the end of its file */
static bool follows_file_size(Space *space, vaddr backing, uint32_t *value)
{
    if (!qatomic_read(&space->bus_page)) {
        return false;
    }
    *value = space_value(space, LAYER_MAPPING, backing);
    return mapping_follows_size(*value);
}

/*
 * Return a bit for each subpage of the page at @real that is past its file's
 * end.  If the access is to one, fault at the bus page instead, where the
 * kernel is sure to send SIGBUS.
 */
static unsigned subpages_past_end(PowerPCCPU *cpu, Space *space,
                                  SubprotAccess *access, hwaddr real)
{
    unsigned past = ALL_SUBPAGES << subprot_subpages_in_file(cpu, real);

    if (past >> subpage_index(access->backing) & 1) {
        access->instead = (SubprotAction) {
            SUBPROT_LOAD, qatomic_read(&space->bus_page)
        };
    }
    return past;
}

/*
 * A store is about to cause a copy-on-write of a page whose subpages @past are
 * past the file's end.  If any of those is mapped and not yet an alias, note it
 * for mapping_free_tails().
 */
static void note_tail(Space *space, const SubprotAccess *access, unsigned past)
{
    vaddr page = page_floor(access->backing);

    for (int i = 0; i < SUBPAGES; i++) {
        if (past >> i & 1 &&
            (space_value(space, LAYER_MAPPING, page + i * SUBPAGE) &
             (MAPPING_MAPPED | MAPPING_ALIASED)) == MAPPING_MAPPED) {
            BQL_LOCK_GUARD();
            space_note_tails(space, access->address, access->address + 1);
            return;
        }
    }
}

/*
 * The kernel updates a futex word with page faults disabled.  If that fails, it
 * calls fixup_user_fault() and retries.  For an alias it would fix up the wrong
 * page, unless access_fix_up() redirects it; but the machine may not have found
 * that function.  So remember the failed store, and have
 * repeat_atomic_store() turn the kernel's next read of the word into a store
 * fault at the hidden page.
 */
static void note_atomic_store(PowerPCCPU *cpu, Space *space,
                              const SubprotAccess *access)
{
    if (access->kernel && access->type == MMU_DATA_STORE &&
        access->backing != access->address &&
        cpu->env.reserve_addr == access->address) {
        qatomic_set(&space->failed_store, access->address);
        subprot_forget_visit(cpu, access->address);
    }
}

static void repeat_atomic_store(PowerPCCPU *cpu, Space *space,
                                SubprotAccess *access)
{
    if (access->kernel && access->backing != access->address &&
        qatomic_cmpxchg(&space->failed_store, access->address, 0) ==
        access->address) {
        access->instead = (SubprotAction) { SUBPROT_STORE, access->backing };
    }
}

/*
 * Give the kernel's access to a hidden subpage the rights of its alias.  Such
 * accesses come from requests whose addresses the machine has rewritten.
 */
static void check_hidden(PowerPCCPU *cpu, Space *space, SubprotAccess *access)
{
    vaddr alias = alias_partner(space, access->address);
    PageRights rights = PAGE_RIGHTS_ALL;

    space_check(cpu, space, alias, access->type, &rights);
    rights_narrow(&access->rights, ALL_SUBPAGES, rights_prot(&rights, alias));
}

void access_check(PowerPCCPU *cpu, SubprotAccess *access)
{
    Space *space = access->decided ? NULL : space_find(access->context);
    bool is_direct = access->backing == access->address;
    unsigned others = 0;
    uint32_t value;

    if (!space) {
        return;
    }
    if (access->kernel) {
        if (is_left_over(cpu, space)) {
            return;
        }
        qatomic_set(&space->visitor_stack, cpu->env.gpr[1]);
    }
    if (access->kernel && qatomic_read(&space->diverts) &&
        space_value(space, LAYER_MAPPING, access->address) & MAPPING_HIDDEN) {
        check_hidden(cpu, space, access);
    } else {
        space_check(cpu, space, access->address, access->type, &access->rights);
    }
    audit_check_access(space, access);

    /*
     * The fill also enters the page's other subpages.  Leave out the aliases
     * among them, since this walk did not translate their addresses.
     */
    if (qatomic_read(&space->diverts)) {
        alias_end_fault(space, cpu->env.gpr[1]);
        repeat_atomic_store(cpu, space, access);
        others = is_direct ? alias_subpages(space, access->address) : 0;
        access->is_stale = access->backing !=
                           alias_backing(space, access->address);
    }
    if (rights_allow(&access->rights, access->address, access->type) &&
        follows_file_size(space, access->backing, &value)) {
        others |= subpages_past_end(cpu, space, access, access->real);
    }
    rights_narrow(&access->rights, is_direct ? others : 0, 0);
}

bool access_faulted(PowerPCCPU *cpu, SubprotAccess *access)
{
    Space *space = space_find(access->context);
    uint32_t value;
    hwaddr real;

    if (!space) {
        return false;
    }
    audit_faulted(cpu, access);

    /*
     * Deny an access that the mapping layer forbids, before the kernel sees the
     * fault.  It would bring the page in, or past a file's end send SIGBUS.
     */
    if (!access->kernel &&
        mapping_overrules_kernel(space_value(space, LAYER_MAPPING,
                                             access->address), access->type)) {
        return true;
    }

    if (!access->decided && qatomic_read(&space->diverts)) {
        note_atomic_store(cpu, space, access);
        access->is_stale = access->backing == access->address ?
            alias_backing(space, access->address) != access->address :
            !alias_begin_fault(space, cpu->env.gpr[1], access->address,
                               access->backing);
    }

    /*
     * Check the file's size before a copy-on-write, since the copy will not
     * point to the file.  If the file's page is absent, take a load fault
     * first.
     */
    if (!access->decided && access->type == MMU_DATA_STORE &&
        subprot_segment_page_bits(cpu, access->backing) &&
        follows_file_size(space, access->backing, &value) &&
        value & MAPPING_BACKING_FILE &&
        value & PAGE_WRITE << MAPPING_BACKING_SHIFT) {
        if (subprot_translate(cpu, access->backing, MMU_DATA_LOAD, &real)) {
            note_tail(space, access,
                      subpages_past_end(cpu, space, access, real));
        } else {
            access->instead = (SubprotAction) { SUBPROT_LOAD, access->backing };
        }
    }
    return false;
}

/*
 * Choose the address for fixup_user_fault().  It must be the page whose store
 * failed, or one that gives an error: otherwise the kernel retries for ever.
 */
vaddr access_fix_up(PowerPCCPU *cpu, vaddr address)
{
    SubprotAccess access = {
        .address = address, .type = MMU_DATA_STORE, .kernel = true,
        .context = subprot_cpu_context(cpu), .backing = address,
    };
    Space *space = space_find(access.context);
    uint32_t value;
    hwaddr real;

    /* A kernel thread works on some other process's memory. */
    if (!space || !space->mode_4k || process_is_kernels_own(cpu)) {
        return address;
    }
    access_route(cpu, &access);
    if (access.decided) {
        return address;
    }
    value = space_value(space, LAYER_MAPPING, address);
    if (space_forbids_store(space, value & MAPPING_HIDDEN ?
                                   alias_partner(space, address) : address)) {
        return SUBPROT_USER_END;
    }
    if (follows_file_size(space, access.backing, &value) &&
        subprot_translate(cpu, access.backing, MMU_DATA_LOAD, &real)) {
        subpages_past_end(cpu, space, &access, real);
    }
    return access.instead.kind ? access.instead.address : access.backing;
}

/* A hidden page has lost its HPTE: drop the TLB entries of its aliases too. */
void access_page_gone(PowerPCCPU *cpu, uint32_t context, vaddr page)
{
    Space *space = space_find(context);

    if (!space || !space->diverts ||
        !(space_value(space, LAYER_MAPPING, page) & MAPPING_HIDDEN)) {
        return;
    }
    for (vaddr at = page, to; at < page + GUEST_PAGE; at = to) {
        vaddr alias = alias_partner(space, at);

        to = alias_run(space, at, page + GUEST_PAGE);
        if (alias != at) {
            subprot_revoke(cpu, context, alias, alias + (to - at));
        }
    }
}
