/*
 * A sparse array of 32-bit values, one for each page or subpage
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/atomic.h"
#include "page-map.h"

#define FANOUT_BITS 6
#define FANOUT (1 << FANOUT_BITS)
#define TOP_LEVEL 6

QEMU_BUILD_BUG_ON(PAGE_MAP_END != 1ULL << FANOUT_BITS * (TOP_LEVEL + 1));

/*
 * If odd, a node's address plus one.  If even, it stands for a subtree whose
 * values are all the same, and is twice that value.
 */
typedef uint64_t Slot;

typedef struct Node {
    uint32_t references;
    uint32_t level;
    size_t size;        /* with the nodes below it */
    union {
        uint32_t values[FANOUT];    /* at level 0 */
        Slot slots[FANOUT];         /* above level 0; a leaf has no room */
    };
} Node;

/* A change to [start, end): store @values, or if NULL, clear and set bits. */
typedef struct Change {
    uint64_t start, end;
    const uint32_t *values;
    uint32_t clear, set;
} Change;

static size_t total_size;

static Node *slot_node(Slot slot)
{
    return slot & 1 ? (Node *)(uintptr_t)(slot - 1) : NULL;
}

static uint32_t slot_value(Slot slot)
{
    return slot >> 1;
}

static Slot node_slot(Node *node)
{
    return (uintptr_t)node + 1;
}

static Slot value_slot(uint32_t value)
{
    return (Slot)value << 1;
}

static size_t slot_size(Slot slot)
{
    return slot & 1 ? slot_node(slot)->size : 0;
}

/* The number of indexes under each slot of a node */
static uint64_t stride(int level)
{
    return 1ULL << FANOUT_BITS * level;
}

static unsigned position(uint64_t index, int level)
{
    return (index >> FANOUT_BITS * level) % FANOUT;
}

static size_t node_size(int level)
{
    return level ? sizeof(Node) : offsetof(Node, values) +
                                  sizeof_field(Node, values);
}

static bool has_children(const Node *node)
{
    return node->size > node_size(node->level);
}

static Slot node_child(const Node *node, unsigned i)
{
    return node->level ? node->slots[i] : value_slot(node->values[i]);
}

/* Take a child out of an inner node, to give one back with node_set(). */
static Slot node_take(Node *node, unsigned i)
{
    node->size -= slot_size(node->slots[i]);
    return node->slots[i];
}

static void node_set(Node *node, unsigned i, Slot slot)
{
    node->slots[i] = slot;
    node->size += slot_size(slot);
}

static Node *node_new(int level)
{
    Node *node = g_malloc(node_size(level));

    node->references = 1;
    node->level = level;
    node->size = node_size(level);
    qatomic_add(&total_size, node->size);
    return node;
}

static Slot slot_share(Slot slot)
{
    if (slot_node(slot)) {
        slot_node(slot)->references++;
    }
    return slot;
}

static void slot_release(Slot slot)
{
    Node *node = slot_node(slot);

    if (!node || --node->references) {
        return;
    }
    for (int i = 0; has_children(node); i++) {
        if (slot_node(node->slots[i])) {
            node->size -= slot_size(node->slots[i]);
            slot_release(node->slots[i]);
        }
    }
    qatomic_sub(&total_size, node_size(node->level));
    g_free(node);
}

/* Consume the reference in @slot, and return an unshared node with its data. */
static Node *slot_open(Slot slot, int level)
{
    Node *old = slot_node(slot), *node;

    if (old && old->references == 1) {
        return old;
    }
    node = node_new(level);
    if (old) {
        memcpy(node, old, node_size(level));
        node->references = 1;
        old->references--;
        for (int i = 0; has_children(node) && i < FANOUT; i++) {
            slot_share(node->slots[i]);
        }
    } else if (level) {
        for (int i = 0; i < FANOUT; i++) {
            node->slots[i] = slot;
        }
    } else {
        for (int i = 0; i < FANOUT; i++) {
            node->values[i] = slot_value(slot);
        }
    }
    return node;
}

/* The slot for @node.  If all its values are equal, free it and return one. */
static Slot node_close(Node *node)
{
    size_t width = node->level ? sizeof(Slot) : sizeof(uint32_t);
    const char *items = (const char *)node->values;
    Slot first = node_child(node, 0);

    if (has_children(node) ||
        memcmp(items, items + width, (FANOUT - 1) * width)) {
        return node_slot(node);
    }
    slot_release(node_slot(node));
    return first;
}

static uint32_t changed_value(const Change *c, uint64_t index, uint32_t old)
{
    return c->values ? c->values[index - c->start] : (old & ~c->clear) | c->set;
}

/*
 * Apply @c to @slot, which begins at index @base.  This consumes the reference
 * in @slot, and returns the new slot.
 */
static Slot slot_change(Slot slot, int level, uint64_t base, const Change *c)
{
    uint64_t end = base + stride(level + 1);
    uint64_t from = MAX(c->start, base), to = MIN(c->end, end);
    Node *node;

    if (!c->values && (!slot_node(slot) || c->clear == UINT32_MAX)) {
        Slot new = value_slot(changed_value(c, from, slot_value(slot)));

        if (new == slot || (from == base && to == end)) {
            slot_release(slot);
            return new;
        }
    }
    node = slot_open(slot, level);
    for (unsigned i = position(from, level); i <= position(to - 1, level);
         i++) {
        if (level) {
            node_set(node, i, slot_change(node_take(node, i), level - 1,
                                          base + i * stride(level), c));
        } else {
            node->values[i] = changed_value(c, base + i, node->values[i]);
        }
    }
    return node_close(node);
}

static void map_change(PageMap *map, const Change *c)
{
    if (c->start < MIN(c->end, PAGE_MAP_END)) {
        map->root = slot_change(map->root, TOP_LEVEL, 0, c);
    }
}

void page_map_update(PageMap *map, uint64_t start, uint64_t end,
                     uint32_t clear, uint32_t set)
{
    map_change(map, &(Change) { start, end, NULL, clear, set });
}

void page_map_write(PageMap *map, uint64_t index, size_t count,
                    const uint32_t *values)
{
    map_change(map, &(Change) { index, index + count, values });
}

static Slot slot_splice(Slot slot, Slot source, int level, uint64_t base,
                        uint64_t start, uint64_t end)
{
    uint64_t from = MAX(start, base), to = MIN(end, base + stride(level + 1));
    Node *node;

    if (slot == source || to - from == stride(level + 1)) {
        slot_share(source);
        slot_release(slot);
        return source;
    }
    node = slot_open(slot, level);
    for (unsigned i = position(from, level); i <= position(to - 1, level);
         i++) {
        Slot child = slot_node(source) ? node_child(slot_node(source), i) :
                                         source;

        if (level) {
            node_set(node, i, slot_splice(node_take(node, i), child, level - 1,
                                          base + i * stride(level), start,
                                          end));
        } else {
            node->values[i] = slot_value(child);
        }
    }
    return node_close(node);
}

void page_map_splice(PageMap *map, const PageMap *source, uint64_t start,
                     uint64_t end)
{
    if (start < MIN(end, PAGE_MAP_END)) {
        map->root = slot_splice(map->root, source->root, TOP_LEVEL, 0, start,
                                end);
    }
}

PageMap page_map_copy(const PageMap *map)
{
    return (PageMap) { slot_share(map->root) };
}

void page_map_clear(PageMap *map)
{
    slot_release(map->root);
    map->root = 0;
}

/* The leaf, or the uniform subtree, that holds @index; and its level */
static Slot descend(const PageMap *map, uint64_t index, int *level)
{
    Slot slot = map->root;

    for (*level = TOP_LEVEL; *level && slot_node(slot); --*level) {
        slot = slot_node(slot)->slots[position(index, *level)];
    }
    return slot;
}

void page_map_read(const PageMap *map, uint64_t index, size_t count,
                   uint32_t *values)
{
    Slot slot = 0;
    int level;

    for (size_t i = 0; i < count; i++, index++) {
        if (i == 0 || index % FANOUT == 0) {
            slot = descend(map, index, &level);
        }
        values[i] = slot_node(slot) ? slot_node(slot)->values[index % FANOUT] :
                                      slot_value(slot);
    }
}

uint32_t page_map_get(const PageMap *map, uint64_t index)
{
    uint32_t value;

    page_map_read(map, index, 1, &value);
    return value;
}

void page_map_block(const PageMap *map, uint64_t index, uint64_t *start,
                    uint64_t *end)
{
    int level;
    uint64_t size = slot_node(descend(map, index, &level)) ?
                    1 : stride(level + 1);

    *start = index & -size;
    *end = *start + size;
}

uint64_t page_map_span(const PageMap *map, uint64_t start, uint64_t end,
                       uint32_t mask, uint32_t value)
{
    while (start < end) {
        int level;
        Slot slot = descend(map, start, &level);
        Node *leaf = slot_node(slot);

        if (!leaf) {
            if ((slot_value(slot) & mask) != value) {
                break;
            }
            start = (start | (stride(level + 1) - 1)) + 1;
            continue;
        }
        do {
            if ((leaf->values[start % FANOUT] & mask) != value) {
                return MIN(start, end);
            }
        } while (++start % FANOUT);
    }
    return MIN(start, end);
}

size_t page_map_size(const PageMap *map)
{
    return slot_size(map->root);
}

size_t page_map_total_size(void)
{
    return qatomic_read(&total_size);
}

/*
 * In a stream, a slot is TAG_VALUE and the value; TAG_NODE and the node's
 * children, which in a leaf are bare values; or TAG_SHARED and the number of an
 * earlier node.  Nodes are numbered from 0, in the order in which they end.
 */
enum { TAG_VALUE, TAG_NODE, TAG_SHARED };

static void slot_save(Slot slot, GHashTable *seen, PageMapPut *put,
                      void *opaque)
{
    Node *node = slot_node(slot);
    gpointer number;

    if (!node) {
        put(opaque, TAG_VALUE);
        put(opaque, slot_value(slot));
    } else if (g_hash_table_lookup_extended(seen, node, NULL, &number)) {
        put(opaque, TAG_SHARED);
        put(opaque, GPOINTER_TO_UINT(number));
    } else {
        put(opaque, TAG_NODE);
        for (int i = 0; i < FANOUT; i++) {
            if (node->level) {
                slot_save(node->slots[i], seen, put, opaque);
            } else {
                put(opaque, node->values[i]);
            }
        }
        g_hash_table_insert(seen, node,
                            GUINT_TO_POINTER(g_hash_table_size(seen)));
    }
}

void page_map_save(const PageMap *map, GHashTable *seen, PageMapPut *put,
                   void *opaque)
{
    slot_save(map->root, seen, put, opaque);
}

/* Even on failure, *@slot is valid, and the caller must release it. */
static bool slot_load(Slot *slot, int level, GPtrArray *seen, PageMapGet *get,
                      void *opaque)
{
    uint32_t tag, word;
    Node *node;

    if (!get(opaque, &tag)) {
        return false;
    }
    if (tag == TAG_NODE) {
        node = slot_open(0, level);
        *slot = node_slot(node);
        for (int i = 0; i < FANOUT; i++) {
            bool ok = level ? slot_load(&node->slots[i], level - 1, seen, get,
                                        opaque) :
                              get(opaque, &node->values[i]);

            node->size += level ? slot_size(node->slots[i]) : 0;
            if (!ok) {
                return false;
            }
        }
        g_ptr_array_add(seen, node);
        return true;
    }
    if (!get(opaque, &word)) {
        return false;
    }
    if (tag == TAG_VALUE) {
        *slot = value_slot(word);
        return true;
    }
    node = tag == TAG_SHARED && word < seen->len ? seen->pdata[word] : NULL;
    if (!node || node->level != level) {
        return false;
    }
    *slot = slot_share(node_slot(node));
    return true;
}

bool page_map_load(PageMap *map, GPtrArray *seen, PageMapGet *get, void *opaque)
{
    page_map_clear(map);
    if (!slot_load(&map->root, TOP_LEVEL, seen, get, opaque)) {
        page_map_clear(map);
        return false;
    }
    return true;
}
