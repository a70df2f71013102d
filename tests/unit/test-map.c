/*
 * PageMap and Layers against plain arrays, with seeded random operations
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "exec/page-protection.h"
#include "subprot/hw/space/layers.h"

/* Across the boundary between two subtrees of the top level */
#define MODEL_SIZE 10000
#define BASE ((1ULL << 36) - MODEL_SIZE / 2)
#define MAPS 4
#define STEPS 20000

typedef struct Pair {
    PageMap map;
    uint32_t model[MODEL_SIZE];
} Pair;

typedef struct Words {
    GArray *array;
    size_t position;
} Words;

static void put_word(void *opaque, uint32_t word)
{
    g_array_append_val(((Words *)opaque)->array, word);
}

static bool get_word(void *opaque, uint32_t *word)
{
    Words *words = opaque;

    if (words->position == words->array->len) {
        return false;
    }
    *word = g_array_index(words->array, uint32_t, words->position++);
    return true;
}

static void random_range(GRand *rand, size_t *start, size_t *end)
{
    size_t length = g_rand_int_range(rand, 0,
                                     2 << g_rand_int_range(rand, 0, 13));

    *start = g_rand_int_range(rand, 0, MODEL_SIZE);
    *end = MIN(*start + length, MODEL_SIZE);
}

static uint32_t random_value(GRand *rand)
{
    return g_rand_boolean(rand) ? g_rand_int_range(rand, 0, 3) :
                                  g_rand_int(rand);
}

static void change(GRand *rand, Pair *p, const Pair *other)
{
    uint32_t clear = g_rand_boolean(rand) ? UINT32_MAX : random_value(rand);
    uint32_t set = random_value(rand);
    size_t start, end;
    PageMap copy;

    random_range(rand, &start, &end);
    switch (g_rand_int_range(rand, 0, 8)) {
    case 0:
        copy = page_map_copy(&other->map);
        page_map_clear(&p->map);
        p->map = copy;
        memmove(p->model, other->model, sizeof(p->model));
        break;
    case 1:
    case 2:
        page_map_splice(&p->map, &other->map, BASE + start, BASE + end);
        memmove(p->model + start, other->model + start, (end - start) * 4);
        break;
    case 3:
        for (size_t i = start; i < end; i++) {
            p->model[i] = random_value(rand);
        }
        page_map_write(&p->map, BASE + start, end - start, p->model + start);
        break;
    default:
        for (size_t i = start; i < end; i++) {
            p->model[i] = (p->model[i] & ~clear) | set;
        }
        page_map_update(&p->map, BASE + start, BASE + end, clear, set);
    }
}

static void check_part(GRand *rand, const Pair *p)
{
    static uint32_t values[MODEL_SIZE];
    uint32_t mask = random_value(rand);
    uint64_t first, after;
    size_t start, end, i;

    random_range(rand, &start, &end);
    page_map_read(&p->map, BASE + start, end - start, values);
    g_assert_cmpmem(values, (end - start) * 4, p->model + start,
                    (end - start) * 4);

    for (i = start; i < end && !((p->model[i] ^ p->model[start]) & mask); i++) {
        continue;
    }
    g_assert_cmpuint(page_map_span(&p->map, BASE + start, BASE + end, mask,
                                   p->model[start] & mask), ==, BASE + i);

    page_map_block(&p->map, BASE + start, &first, &after);
    g_assert_cmpuint(page_map_span(&p->map, first, after, UINT32_MAX,
                                   p->model[start]), ==, after);
}

/* A map's size depends only on its values, not on how it came by them. */
static void check_whole(const Pair *p)
{
    PageMap fresh = { 0 };

    for (size_t i = 0; i < MODEL_SIZE; i++) {
        g_assert_cmpuint(page_map_get(&p->map, BASE + i), ==, p->model[i]);
    }
    page_map_write(&fresh, BASE, MODEL_SIZE, p->model);
    g_assert_cmpuint(page_map_size(&p->map), ==, page_map_size(&fresh));
    page_map_clear(&fresh);
}

static void save_and_load(Pair *pairs)
{
    g_autoptr(GArray) array = g_array_new(false, false, sizeof(uint32_t));
    g_autoptr(GHashTable) saved = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) loaded = g_ptr_array_new();
    size_t total = page_map_total_size();
    Words words = { array };

    for (int i = 0; i < MAPS; i++) {
        page_map_save(&pairs[i].map, saved, put_word, &words);
    }
    for (int i = 0; i < MAPS; i++) {
        g_assert_true(page_map_load(&pairs[i].map, loaded, get_word, &words));
        check_whole(&pairs[i]);
    }
    g_assert_cmpuint(page_map_total_size(), ==, total);
}

static void test_model(void)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(1);
    g_autofree Pair *pairs = g_new0(Pair, MAPS);

    for (int step = 1; step <= STEPS; step++) {
        change(rand, &pairs[g_rand_int_range(rand, 0, MAPS)],
               &pairs[g_rand_int_range(rand, 0, MAPS)]);
        check_part(rand, &pairs[g_rand_int_range(rand, 0, MAPS)]);
        if (step % 500 == 0) {
            save_and_load(pairs);
        }
    }
    for (int i = 0; i < MAPS; i++) {
        page_map_clear(&pairs[i].map);
    }
    g_assert_cmpuint(page_map_total_size(), ==, 0);
}

static void test_damaged_streams(void)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(2);
    g_autoptr(GArray) array = g_array_new(false, false, sizeof(uint32_t));
    g_autoptr(GHashTable) saved = g_hash_table_new(NULL, NULL);
    PageMap map = { 0 };
    int refused = 0;

    page_map_update(&map, BASE, BASE + MODEL_SIZE, 0, 1);
    page_map_save(&map, saved, put_word, &(Words) { array });
    for (int i = 0; i < 2000; i++) {
        g_autoptr(GArray) bad = g_array_copy(array);
        g_autoptr(GPtrArray) loaded = g_ptr_array_new();
        size_t at = g_rand_int_range(rand, 0, bad->len);
        bool loads;

        if (i % 2) {
            g_array_set_size(bad, at);
        } else {
            g_array_index(bad, uint32_t, at) = random_value(rand);
        }
        loads = page_map_load(&map, loaded, get_word, &(Words) { bad });
        g_assert_true(!loads || !(i % 2));
        refused += !loads;
        page_map_clear(&map);
        g_assert_cmpuint(page_map_total_size(), ==, 0);
    }
    g_assert_cmpint(refused, >, 1000);
}

static void test_memory(void)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(3);
    PageMap map = { 0 }, copy;

    page_map_update(&map, 1, PAGE_MAP_END - 1, 0, 1);
    g_assert_cmpuint(page_map_size(&map), <, 8 * KiB);
    page_map_clear(&map);

    for (uint64_t i = 0; i < GiB / GUEST_PAGE; i++) {
        page_map_update(&map, i, i + 1, 0, g_rand_int(rand));
    }
    g_assert_cmpuint(page_map_total_size(), <, 80 * KiB);
    copy = page_map_copy(&map);
    g_assert_cmpuint(page_map_total_size(), ==, page_map_size(&map));
    page_map_clear(&copy);
    page_map_clear(&map);
}

static int prot_after(Layers *layers, int subpage, MMUAccessType access,
                      bool may_grow)
{
    PageRights rights = PAGE_RIGHTS_ALL;

    layers_check(layers, subpage * SUBPAGE, access, may_grow, &rights);
    return rights_prot(&rights, subpage * SUBPAGE);
}

static void test_layers(void)
{
    const int rx = PAGE_READ | PAGE_EXEC;
    Layers layers = { 0 };
    PageMap *tracking = &layers.map[LAYER_TRACKING];

    page_map_update(&layers.map[LAYER_SUBPAGE], 0, 1, 0, 0x6c000000);
    page_map_update(&layers.map[LAYER_MAPPING], 4, 5, 0,
                    MAPPING_KNOWN | PAGE_WRITE);
    page_map_update(tracking, 0, 4096, 0, TRACK_WATCH_CLEAN);
    g_assert_cmpint(prot_after(&layers, 0, MMU_DATA_STORE, true), ==, rx);
    g_assert_cmpint(prot_after(&layers, 1, MMU_DATA_LOAD, true), ==, 0);
    g_assert_cmpint(prot_after(&layers, 2, MMU_INST_FETCH, true), ==, 0);
    g_assert_cmpint(prot_after(&layers, 3, MMU_DATA_LOAD, true), ==, rx);

    /* Neither a load nor a denied store counts as a write. */
    g_assert_cmpuint(page_map_span(tracking, 0, 4096, UINT32_MAX,
                                   TRACK_WATCH_CLEAN), ==, 4096);
    g_assert_cmpint(prot_after(&layers, 4, MMU_DATA_STORE, true), ==,
                    PAGE_READ | PAGE_WRITE);
    g_assert_cmpint(prot_after(&layers, 5, MMU_DATA_LOAD, true), ==, rx);

    /* At the limit, a store is recorded for a whole block, and never lost. */
    g_assert_cmpint(prot_after(&layers, 70, MMU_DATA_STORE, false), ==,
                    PAGE_RWX);
    g_assert_cmpuint(page_map_span(tracking, 64, 4096, UINT32_MAX, 0), ==, 128);
    layers_clear(&layers);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/page-map/model", test_model);
    g_test_add_func("/page-map/damaged-streams", test_damaged_streams);
    g_test_add_func("/page-map/memory", test_memory);
    g_test_add_func("/layers/rights", test_layers);
    return g_test_run();
}
