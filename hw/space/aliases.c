/*
 * Aliases: subpages whose bytes the kernel has at another address
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "aliases.h"

static vaddr locked_partner(Space *space, vaddr address)
{
    uint64_t index = MIN(address, SUBPROT_USER_END) >> SUBPAGE_BITS;

    return address + ((uint64_t)page_map_get(&space->links[1], index) << 32 |
                      page_map_get(&space->links[0], index));
}

vaddr alias_partner(Space *space, vaddr address)
{
    if (!qatomic_read(&space->diverts)) {
        return address;
    }
    QEMU_LOCK_GUARD(&space->lock);
    return locked_partner(space, address);
}

vaddr alias_backing(Space *space, vaddr address)
{
    return qatomic_read(&space->diverts) &&
           space_value(space, LAYER_MAPPING, address) & MAPPING_ALIASED ?
           alias_partner(space, address) : address;
}

vaddr alias_run(Space *space, vaddr start, vaddr end)
{
    uint64_t first = start >> SUBPAGE_BITS;
    uint64_t after = MIN(end, SUBPROT_USER_END) >> SUBPAGE_BITS;

    QEMU_LOCK_GUARD(&space->lock);
    for (int i = 0; i < ARRAY_SIZE(space->links); i++) {
        after = page_map_span(&space->links[i], first, after, UINT32_MAX,
                              page_map_get(&space->links[i], first));
    }
    return nonempty_run(start, end, after << SUBPAGE_BITS);
}

bool alias_is_within(Space *space, vaddr start, uint64_t length)
{
    return space && qatomic_read(&space->diverts) && start < SUBPROT_USER_END &&
           length && length < SUBPROT_USER_END &&
           space_has(space, LAYER_MAPPING, start & -SUBPAGE,
                     MIN(subpage_ceil(start + length), SUBPROT_USER_END),
                     MAPPING_ALIASED);
}

void alias_update(Space *space, vaddr start, vaddr end, uint32_t clear,
                  uint32_t set, vaddr partner)
{
    uint64_t first = start >> SUBPAGE_BITS, distance = partner - start;
    uint64_t after = MIN(end, SUBPROT_USER_END) >> SUBPAGE_BITS;

    if (first >= after) {
        return;
    }
    QEMU_LOCK_GUARD(&space->lock);
    qatomic_set(&space->diverts, space->diverts || distance);
    page_map_update(&space->layers.map[LAYER_MAPPING], first, after, clear,
                    set);
    for (int i = 0; i < ARRAY_SIZE(space->links); i++) {
        page_map_update(&space->links[i], first, after, UINT32_MAX,
                        distance >> 32 * i);
    }
}

unsigned alias_subpages(Space *space, vaddr address)
{
    uint32_t values[SUBPAGES];
    unsigned subpages = 0;

    QEMU_LOCK_GUARD(&space->lock);
    page_map_read(&space->layers.map[LAYER_MAPPING],
                  page_floor(address) >> SUBPAGE_BITS, SUBPAGES, values);
    for (int i = 0; i < SUBPAGES; i++) {
        subpages |= !!(values[i] & MAPPING_ALIASED) << i;
    }
    return subpages;
}

static void forget_fault(GArray *faults, vaddr sp)
{
    for (size_t i = 0; faults && i < faults->len; i++) {
        if (g_array_index(faults, AliasFault, i).sp == sp) {
            g_array_remove_index(faults, i);
            return;
        }
    }
}

bool alias_begin_fault(Space *space, vaddr sp, vaddr address, vaddr backing)
{
    AliasFault fault = { sp, page_floor(backing) };

    QEMU_LOCK_GUARD(&space->lock);
    space->alias_faults = space->alias_faults ?:
                          g_array_new(false, false, sizeof(fault));
    forget_fault(space->alias_faults, sp);
    if (space->alias_faults->len == MAX_ALIAS_FAULTS) {
        g_array_remove_index(space->alias_faults, 0);
    }
    g_array_append_val(space->alias_faults, fault);
    return locked_partner(space, address) == backing;
}

void alias_end_fault(Space *space, vaddr sp)
{
    QEMU_LOCK_GUARD(&space->lock);
    forget_fault(space->alias_faults, sp);
}

vaddr alias_find_fault(Space *space, vaddr start, vaddr end)
{
    QEMU_LOCK_GUARD(&space->lock);
    for (size_t i = 0; space->alias_faults && i < space->alias_faults->len;
         i++) {
        vaddr page = g_array_index(space->alias_faults, AliasFault, i).page;

        end = page >= start && page < end ? page : end;
    }
    return end;
}
