/*
 * Spaces: the machine's state for one guest address space, and its life cycle
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "qemu/units.h"
#include "space.h"

/* The most that one range update adds: two root-to-leaf paths in each layer */
#define RANGE_COST (24 * KiB)
#define SHRINK_ALLOWANCE MiB

/* Half the smallest kernel stack */
#define KERNEL_STACK_REACH (8 * KiB)

SpaceList born_spaces = QTAILQ_HEAD_INITIALIZER(born_spaces);
SpaceList unborn_spaces = QTAILQ_HEAD_INITIALIZER(unborn_spaces);
SpaceLimits space_limits;
bool guest_has_tracer;

static Space *by_context[SUBPROT_CONTEXTS];
static GHashTable *by_ticket;
static NotifierList free_notifiers = NOTIFIER_LIST_INITIALIZER(free_notifiers);
static size_t charged_size;

Space *space_find(uint32_t context)
{
    return qatomic_rcu_read(&by_context[context]);
}

static Space *space_new(uint32_t context)
{
    Space *space = g_new0(Space, 1);

    qemu_mutex_init(&space->lock);
    QTAILQ_INIT(&space->calls);
    QTAILQ_INIT(&space->children);
    space->context = context;
    return space;
}

static void publish(Space *space)
{
    space->dormant = !subprot_context_entries(space->context);
    QTAILQ_INSERT_TAIL(&born_spaces, space, link);
    qatomic_rcu_set(&by_context[space->context], space);
}

static void leave_parent(Space *child)
{
    if (child->parent) {
        QTAILQ_REMOVE(&child->parent->children, child, sibling);
        child->parent = NULL;
    }
}

Space *space_add_child(Space *parent, Space *child, unsigned count)
{
    Space *oldest = QTAILQ_FIRST(&parent->children), *last = oldest;

    leave_parent(child);
    child->parent = parent;
    QTAILQ_INSERT_TAIL(&parent->children, child, sibling);
    while (last && --count) {
        last = QTAILQ_NEXT(last, sibling);
    }
    if (!last) {
        return NULL;
    }
    QTAILQ_REMOVE(&parent->children, oldest, sibling);
    QTAILQ_INSERT_TAIL(&parent->children, oldest, sibling);
    return oldest;
}

static void withdraw(Space *space)
{
    leave_parent(space);
    if (space->birth_ticket) {
        g_hash_table_remove(by_ticket, &space->birth_ticket);
        QTAILQ_REMOVE(&unborn_spaces, space, link);
    } else {
        qatomic_rcu_set(&by_context[space->context], NULL);
        QTAILQ_REMOVE(&born_spaces, space, link);
    }
}

Space *space_get(uint32_t context)
{
    if (!by_context[context]) {
        publish(space_new(context));
    }
    return by_context[context];
}

static void space_destroy(Space *space)
{
    g_clear_pointer(&space->alias_faults, g_array_unref);
    qemu_mutex_destroy(&space->lock);
    g_free(space);
}

void space_add_free_notifier(Notifier *notifier)
{
    notifier_list_add(&free_notifiers, notifier);
}

void space_free(Space *space)
{
    withdraw(space);
    while (!QTAILQ_EMPTY(&space->children)) {
        leave_parent(QTAILQ_FIRST(&space->children));
    }
    notifier_list_notify(&free_notifiers, space);
    page_map_clear(&space->left_loose);
    WITH_QEMU_LOCK_GUARD(&space->lock) {
        layers_clear(&space->layers);
        page_map_clear(&space->links[0]);
        page_map_clear(&space->links[1]);
        page_map_clear(&space->thread_faults);
    }
    g_clear_pointer(&space->files, g_array_unref);
    call_rcu(space, space_destroy, rcu);
}

void space_free_all(void)
{
    qatomic_set(&subprot_guest_has_64k_pages, false);
    guest_has_tracer = false;
    subprot_set_kernel_base(0);
    subprot_kernel = (SubprotKernel) { 0 };
    while (!QTAILQ_EMPTY(&born_spaces)) {
        space_free(QTAILQ_FIRST(&born_spaces));
    }
    while (!QTAILQ_EMPTY(&unborn_spaces)) {
        space_free(QTAILQ_FIRST(&unborn_spaces));
    }
}

bool space_is_in_use(Space *space)
{
    QEMU_LOCK_GUARD(&space->lock);
    for (Layer layer = 0; layer < LAYER_COUNT; layer++) {
        if (!page_map_is_empty(&space->layers.map[layer])) {
            return true;
        }
    }
    return space->mode_4k || space->files;
}

void space_collect(Space *space)
{
    if (!space->call_count && !space->shared && !space->audit &&
        !space_is_in_use(space) && !space->faults && !space->rules) {
        space_free(space);
    }
}

Space *space_conceive(uint32_t parent_context, uint64_t ticket)
{
    Space *space = space_new(parent_context);

    by_ticket = by_ticket ?: g_hash_table_new(g_int64_hash, g_int64_equal);
    if (g_hash_table_size(by_ticket) == MAX_UNBORN_SPACES) {
        space_free(QTAILQ_FIRST(&unborn_spaces));
    }
    space->birth_ticket = ticket;
    g_hash_table_insert(by_ticket, &space->birth_ticket, space);
    QTAILQ_INSERT_TAIL(&unborn_spaces, space, link);
    return space;
}

Space *space_find_unborn(uint64_t ticket)
{
    return QTAILQ_EMPTY(&unborn_spaces) ? NULL :
           g_hash_table_lookup(by_ticket, &ticket);
}

void space_deliver(Space *space, uint32_t context)
{
    if (by_context[context]) {
        space_free(by_context[context]);
    }
    withdraw(space);
    space->birth_ticket = 0;
    space->context = context;
    space->starting = space->by_exec;
    publish(space);
}

/*
 * Whether the kernel is running on the stack of the thread that last accessed
 * the process's memory.  The SLB alone does not say: kswapd can run with a
 * process's segments loaded, but never accesses its memory.
 */
static bool is_own_thread(PowerPCCPU *cpu, Space *space)
{
    int32_t distance = cpu->env.gpr[1] - qatomic_read(&space->visitor_stack);

    return subprot_cpu_context(cpu) == space->context &&
           distance > -KERNEL_STACK_REACH && distance < KERNEL_STACK_REACH;
}

void space_context_emptied(PowerPCCPU *cpu, uint32_t context)
{
    Space *space = by_context[context];

    if (context == SUBPROT_KERNEL_CONTEXT) {
        /* Only kexec empties the kernel's own context. */
        space_free_all();
    } else if (space) {
        qatomic_set(&space->dormant, true);
        qatomic_set(&space->presumed_dead, cpu && is_own_thread(cpu, space));
        space->starting &= !space->presumed_dead;
        if (space->exiting && (space->presumed_dead || !space->shared)) {
            space_free(space);
        }
    }
}

/*
 * Whether these are the registers of a program at its entry point: all zero,
 * except for an ELFv2 entry address in r12.  This is the only way to recognise
 * a program that the kernel itself starts, since it has no ticket.
 */
static bool is_starting_program(const CPUPPCState *env)
{
    target_ulong bits = env->lr | env->ctr | env->gpr[0];

    for (int i = 3; i < 32; i++) {
        bits |= i == 12 ? 0 : env->gpr[i];
    }
    return !bits && (env->gpr[12] == env->nip ||
                     !FIELD_EX64(env->msr, MSR, LE));
}

Space *space_wake(PowerPCCPU *cpu, Space *space, bool has_ticket)
{
    if (space->dormant && !space->starting && !has_ticket &&
        is_starting_program(&cpu->env)) {
        space_free(space);
        return NULL;
    }
    space->starting &= is_starting_program(&cpu->env);
    qatomic_set(&space->exiting, false);
    qatomic_set(&space->presumed_dead, false);

    /*
     * Death shows as the removal of the last hash entry.  A context that has
     * none yet could die unnoticed, so its space stays dormant.
     */
    qatomic_set(&space->dormant, !subprot_context_entries(space->context));
    return space;
}

static size_t locked_size(const Space *space)
{
    return layers_size(&space->layers) + page_map_size(&space->thread_faults) +
           page_map_size(&space->links[0]) + page_map_size(&space->links[1]);
}

size_t space_size(Space *space)
{
    QEMU_LOCK_GUARD(&space->lock);
    return locked_size(space);
}

void space_charge(ssize_t bytes)
{
    charged_size += bytes;
}

size_t space_total_size(void)
{
    return page_map_total_size() + charged_size;
}

bool space_has_room(Space *space, ssize_t bytes, ssize_t new)
{
    Space *victim, *next;

    if (bytes <= 0) {
        return true;
    }
    if (space_size(space) + bytes > space_limits.process) {
        return false;
    }
    if (space_total_size() + new > space_limits.machine) {
        QTAILQ_FOREACH_SAFE(victim, &born_spaces, link, next) {
            if (victim->presumed_dead && victim != space) {
                space_free(victim);
            }
        }
    }
    return space_total_size() + new <= space_limits.machine;
}

bool space_has_room_for_range(Space *space)
{
    return space_has_room(space, RANGE_COST, RANGE_COST);
}

bool space_has_room_to_shrink(Space *space)
{
    return space_size(space) < space_limits.process + SHRINK_ALLOWANCE &&
           space_total_size() < space_limits.machine * 2 + SHRINK_ALLOWANCE;
}

uint32_t space_value(Space *space, Layer layer, vaddr address)
{
    QEMU_LOCK_GUARD(&space->lock);
    return page_map_get(&space->layers.map[layer],
                        MIN(address, SUBPROT_USER_END) >> layer_shift(layer));
}

vaddr space_span(Space *space, Layer layer, vaddr start, vaddr end,
                 uint32_t mask, uint32_t value)
{
    int shift = layer_shift(layer);

    end = MIN(end, SUBPROT_USER_END);
    QEMU_LOCK_GUARD(&space->lock);
    return page_map_span(&space->layers.map[layer], start >> shift,
                         end >> shift, mask, value) << shift;
}

void space_update(Space *space, Layer layer, vaddr start, vaddr end,
                  uint32_t clear, uint32_t set)
{
    int shift = layer_shift(layer);

    end = MIN(end, SUBPROT_USER_END);
    if (start < end) {
        QEMU_LOCK_GUARD(&space->lock);
        page_map_update(&space->layers.map[layer], start >> shift, end >> shift,
                        clear, set);
    }
}

uint64_t space_thread_index(PowerPCCPU *cpu)
{
    const CPUPPCState *env = &cpu->env;
    vaddr pointer = env->msr & BIT_ULL(MSR_SF) ? env->gpr[13] :
                                                 (uint32_t)env->gpr[2];

    return pointer % SUBPROT_USER_END / (SUBPROT_USER_END / PAGE_MAP_END);
}

void space_note_tails(Space *space, vaddr start, vaddr end)
{
    uint64_t old_start, old_end;

    space_take_tails(space, &old_start, &old_end);
    start = page_floor(start - MIN(start, GUEST_PAGE));
    end = MIN(page_ceil(end) + GUEST_PAGE, SUBPROT_USER_END);
    space->tails_start = MIN(start, old_start);
    space->tails_end = MAX(end, old_end);
    space->rules |= RULE_TAILS;
}

/* Fork and migration keep the rule but not its range; then use all memory. */
void space_take_tails(Space *space, uint64_t *start, uint64_t *end)
{
    bool has_any = space->rules & RULE_TAILS;

    *start = has_any ? space->tails_start : SUBPROT_USER_END;
    *end = has_any ? space->tails_end ?: SUBPROT_USER_END : 0;
    space->rules &= ~RULE_TAILS;
}

bool space_forbids_store(Space *space, vaddr address)
{
    PageRights rights = PAGE_RIGHTS_ALL;

    if (address < SUBPROT_USER_END) {
        QEMU_LOCK_GUARD(&space->lock);
        layer_narrow(&space->layers, LAYER_SUBPAGE, address, &rights);
        layer_narrow(&space->layers, LAYER_MAPPING, address, &rights);
    }
    return !rights_allow(&rights, address, MMU_DATA_STORE);
}

void space_check(PowerPCCPU *cpu, Space *space, vaddr address,
                 MMUAccessType type, PageRights *rights)
{
    uint64_t thread = space_thread_index(cpu);
    bool may_grow;

    QEMU_LOCK_GUARD(&space->lock);
    may_grow = locked_size(space) < space_limits.process &&
               page_map_total_size() < space_limits.machine;
    if (layers_check(&space->layers, address, type, may_grow, rights) &
        TRACK_CLEAN) {
        space->faults++;
        if (may_grow && FIELD_EX64(cpu->env.msr, MSR, PR)) {
            page_map_update(&space->thread_faults, thread, thread + 1,
                            UINT32_MAX,
                            page_map_get(&space->thread_faults, thread) + 1);
        }
    }
}
