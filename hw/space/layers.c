/*
 * The layers of one address space, and the access rights that they allow
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/bitops.h"
#include "exec/page-protection.h"
#include "layers.h"

/* Gather bit 0 of each two-bit field of @word, the top field first. */
static unsigned field_bits(uint32_t word)
{
    return revbit16(half_unshuffle32(word));
}

static void narrow_by_word(uint32_t word, PageRights *rights)
{
    rights_narrow(rights, field_bits(word), PAGE_READ | PAGE_EXEC);
    rights_narrow(rights, field_bits(word >> 1), 0);
}

static int mapping_prot(uint32_t value)
{
    if (!(value & MAPPING_KNOWN)) {
        return PAGE_RWX;
    }
    if (value & (MAPPING_GUARD | MAPPING_HIDDEN)) {
        return 0;
    }

    /*
     * Imitate a 4K kernel.  The MMU allows a load wherever it allows a store or
     * a fetch.  But Linux does not fault an execute-only page in for a load, so
     * such a subpage is readable only if it may already be present
     * (MAPPING_TOUCHED).
     */
    if (value & PAGE_WRITE || (value & PAGE_EXEC && value & MAPPING_TOUCHED)) {
        value |= PAGE_READ;
    }
    return value & MAPPING_PROT;
}

bool mapping_overrules_kernel(uint32_t value, MMUAccessType access)
{
    int backing = value & MAPPING_ALIASED ? PAGE_RWX :
                  (value & MAPPING_BACKING_PROT) >> MAPPING_BACKING_SHIFT;

    return value & MAPPING_KNOWN &&
           (mapping_is_void(value) || backing & ~mapping_prot(value) &
                                      1 << access);
}

bool mapping_lends_execute(uint32_t value)
{
    return value & PAGE_EXEC && (value & MAPPING_ALIASED ||
                                 !(value & PAGE_EXEC << MAPPING_BACKING_SHIFT));
}

static int tracking_prot(uint32_t value)
{
    return value & TRACK_ANY_CLEAN ? PAGE_READ | PAGE_EXEC : PAGE_RWX;
}

void layer_narrow(const Layers *layers, Layer layer, uint64_t address,
                  PageRights *rights)
{
    const PageMap *map = &layers->map[layer];
    uint64_t index = page_floor(address) >> layer_shift(layer);
    uint32_t values[SUBPAGES];

    if (page_map_is_empty(map)) {
        return;
    }
    if (layer == LAYER_SUBPAGE) {
        narrow_by_word(page_map_get(map, index), rights);
        return;
    }
    page_map_read(map, index, SUBPAGES, values);
    for (int i = 0; i < SUBPAGES; i++) {
        rights_narrow(rights, 1 << i, layer == LAYER_MAPPING ?
                      mapping_prot(values[i]) : tracking_prot(values[i]));
    }
}

/* Mark the subpage written.  Returns the CLEAN bits that it had. */
static uint32_t record_store(PageMap *map, uint64_t address, bool may_grow)
{
    uint64_t index = address >> SUBPAGE_BITS, start = index, end = index + 1;
    uint32_t value = page_map_get(map, index);

    if (!(value & TRACK_ANY_CLEAN)) {
        return 0;
    }
    if (!may_grow) {
        page_map_block(map, index, &start, &end);
    }
    page_map_update(map, start, end, TRACK_ANY_CLEAN, 0);
    if (value & TRACK_BY_PAGE) {
        start = index & -SUBPAGES;
        page_map_update(map, start, start + SUBPAGES, TRACK_CLEAN, 0);
    }
    return value & TRACK_ANY_CLEAN;
}

uint32_t layers_check(Layers *layers, uint64_t address, MMUAccessType access,
                      bool may_grow, PageRights *rights)
{
    uint32_t cleared = 0;

    layer_narrow(layers, LAYER_SUBPAGE, address, rights);
    layer_narrow(layers, LAYER_MAPPING, address, rights);
    if (access == MMU_DATA_STORE && rights_allow(rights, address, access)) {
        cleared = record_store(&layers->map[LAYER_TRACKING], address, may_grow);
    }
    layer_narrow(layers, LAYER_TRACKING, address, rights);
    return cleared;
}

size_t layers_size(const Layers *layers)
{
    size_t size = 0;

    for (Layer layer = 0; layer < LAYER_COUNT; layer++) {
        size += page_map_size(&layers->map[layer]);
    }
    return size;
}

void layers_clear(Layers *layers)
{
    for (Layer layer = 0; layer < LAYER_COUNT; layer++) {
        page_map_clear(&layers->map[layer]);
    }
}
