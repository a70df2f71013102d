/*
 * Aliases: subpages whose bytes the kernel has at another address
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "aliases.h"

vaddr alias_partner(Space *space, vaddr address)
{
    uint64_t index = MIN(address, SUBPROT_USER_END) >> SUBPAGE_BITS;

    if (!qatomic_read(&space->diverts)) {
        return address;
    }
    QEMU_LOCK_GUARD(&space->lock);
    return address + ((uint64_t)page_map_get(&space->links[1], index) << 32 |
                      page_map_get(&space->links[0], index));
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
    return after << SUBPAGE_BITS;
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
