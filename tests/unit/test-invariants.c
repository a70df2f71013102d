/*
 * The checker of 4K mode's invariants, on a sound state and with planted faults
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/page-protection.h"
#include "subprot/hw/4k/state/invariants.h"

/* Indexes of subpages.  The page at PAGE has two mappings, and holes. */
#define PAGE 0x1000
#define PLAIN (PAGE + 1)
#define ALIAS (PAGE + 4)
#define HOLE (PAGE + 9)
#define HIDDEN (1ULL << 36)
#define BYTES (HIDDEN + 7)
#define SPARE (HIDDEN + SUBPAGES)
#define LENGTH 3

#define RW (PAGE_READ | PAGE_WRITE)
#define BACKING(prot) (MAPPING_KNOWN | (prot) << MAPPING_BACKING_SHIFT)

enum { VALUES, LINK_LOW, LINK_HIGH, UNUSED, MAPS };

typedef struct Fault {
    const char *name;
    int invariant;
    int map;
    uint64_t at, count;
    uint32_t flip;
} Fault;

static const Fault faults[] = {
    { "none", 0, VALUES, PAGE, 1, 0 },
    { "unknown-subpage", 1, VALUES, HOLE, 1, BACKING(RW) },
    { "bits-in-an-unknown-page", 1, VALUES, 0, SUBPAGES, MAPPING_TOUCHED },
    { "half-a-shared-page", 2, VALUES, HOLE, 2, MAPPING_BACKING_SHARED },
    { "open-hole", 3, VALUES, HOLE, 1, PAGE_READ },
    { "stale-link", 4, LINK_LOW, PLAIN, 1, GUEST_PAGE },
    { "alias-forgotten", 4, VALUES, ALIAS + 1, 1, MAPPING_ALIASED },
    { "link-astray", 5, LINK_LOW, ALIAS + 2, 1, SUBPAGE },
    { "link-back-astray", 5, LINK_HIGH, BYTES + 1, 1, 1 },
    { "bytes-freed", 5, VALUES, BYTES + 2, 1, MAPPING_MAPPED },
    { "sharing-lost", 6, VALUES, ALIAS, LENGTH, MAPPING_ALIAS_SHARED },
    { "hidden-page-leaked", 7, UNUSED, SPARE / SUBPAGES, 1, 1 },
    { "page-not-widened", 8, VALUES, PLAIN, 1, PAGE_EXEC },
    { "hidden-page-not-widened", 8, VALUES, ALIAS, 1, PAGE_WRITE },
    { "above-the-maximum", 9, VALUES, PLAIN, 1,
      PAGE_WRITE << MAPPING_FORBIDDEN_SHIFT },
    { "write-not-noted", 10, VALUES, PLAIN, 1, MAPPING_TOUCHED },
};

static void set_link(PageMap *maps, uint64_t from, uint64_t to)
{
    uint64_t distance = (to - from) * SUBPAGE;

    page_map_update(&maps[LINK_LOW], from, from + LENGTH, 0, distance);
    page_map_update(&maps[LINK_HIGH], from, from + LENGTH, 0, distance >> 32);
}

static void make_sound_state(PageMap *maps)
{
    PageMap *values = &maps[VALUES];

    page_map_update(values, PAGE, PAGE + SUBPAGES, 0, BACKING(RW));
    page_map_update(values, PLAIN, PLAIN + LENGTH, 0,
                    MAPPING_MAPPED | MAPPING_TOUCHED | RW);
    page_map_update(values, ALIAS, ALIAS + LENGTH, 0,
                    MAPPING_MAPPED | MAPPING_OF_ALIAS | PAGE_READ);
    page_map_update(values, HIDDEN, SPARE + SUBPAGES, 0,
                    BACKING(PAGE_READ) | MAPPING_HIDDEN |
                    MAPPING_BACKING_SHARED);
    page_map_update(values, BYTES, BYTES + LENGTH, 0, MAPPING_MAPPED);
    set_link(maps, ALIAS, BYTES);
    set_link(maps, BYTES, ALIAS);
    page_map_update(&maps[UNUSED], SPARE / SUBPAGES, SPARE / SUBPAGES + 1, 0,
                    1);
}

static void test_fault(const void *data)
{
    const Fault *fault = data;
    PageMap maps[MAPS] = { 0 }, *map = &maps[fault->map];
    MappingState state = { &maps[VALUES], &maps[LINK_LOW], &maps[UNUSED] };

    make_sound_state(maps);
    page_map_update(map, fault->at, fault->at + fault->count, UINT32_MAX,
                    page_map_get(map, fault->at) ^ fault->flip);
    g_assert_cmpint(mapping_find_violation(&state).invariant, ==,
                    fault->invariant);
    for (int i = 0; i < MAPS; i++) {
        page_map_clear(&maps[i]);
    }
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    for (int i = 0; i < ARRAY_SIZE(faults); i++) {
        g_autofree char *path = g_strconcat("/planted/", faults[i].name, NULL);

        g_test_add_data_func(path, &faults[i], test_fault);
    }
    return g_test_run();
}
