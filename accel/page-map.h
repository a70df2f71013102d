/*
 * A sparse array of 32-bit values, one for each page or subpage
 *
 * It is a radix tree in which a subtree of equal values takes no memory, and
 * copies share all that they have not changed.  So memory follows what is
 * protected, a fork is one increment, and a call can prepare its change on a
 * copy and commit it with an assignment.
 *
 * The caller does the locking.  Changes to maps that share nodes must all be
 * under one lock, but one such map may be read while another is changed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PAGE_MAP_H
#define SUBPROT_PAGE_MAP_H

/* A change ignores the indexes from here on. */
#define PAGE_MAP_END (1ULL << 42)

/* A zero-initialised PageMap is valid, and has 0 at every index. */
typedef struct PageMap {
    uint64_t root;
} PageMap;

static inline bool page_map_is_empty(const PageMap *map)
{
    return !map->root;
}

PageMap page_map_copy(const PageMap *map);
void page_map_clear(PageMap *map);

uint32_t page_map_get(const PageMap *map, uint64_t index);
void page_map_read(const PageMap *map, uint64_t index, size_t count,
                   uint32_t *values);

/*
 * The first index in [@start, @end) whose value, under @mask, is not @value;
 * or @end.
 */
uint64_t page_map_span(const PageMap *map, uint64_t start, uint64_t end,
                       uint32_t mask, uint32_t value);

/* In [@start, @end), clear the bits @clear and then set the bits @set. */
void page_map_update(PageMap *map, uint64_t start, uint64_t end,
                     uint32_t clear, uint32_t set);
void page_map_write(PageMap *map, uint64_t index, size_t count,
                    const uint32_t *values);

/* Make [@start, @end) of @map equal to that of @source. */
void page_map_splice(PageMap *map, const PageMap *source, uint64_t start,
                     uint64_t end);

/*
 * The range around @index that one slot covers.  Updating all of that range
 * does not make the map larger.
 */
void page_map_block(const PageMap *map, uint64_t index, uint64_t *start,
                    uint64_t *end);

/* Host memory, in bytes: of one map as if it shared nothing, and of all maps */
size_t page_map_size(const PageMap *map);
size_t page_map_total_size(void);

/*
 * Save and load maps as a stream of words, in which a shared node appears once.
 * Pass the same @seen for all the maps of one stream.  It starts as an empty
 * direct hash table for saving, and as an empty array for loading.
 */
typedef void PageMapPut(void *opaque, uint32_t word);
typedef bool PageMapGet(void *opaque, uint32_t *word);

void page_map_save(const PageMap *map, GHashTable *seen, PageMapPut *put,
                   void *opaque);

/*
 * False if @get fails, or the words are not a map.  After that, load no more
 * with the same @seen.
 */
bool page_map_load(PageMap *map, GPtrArray *seen, PageMapGet *get,
                   void *opaque);

#endif
