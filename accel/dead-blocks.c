/*
 * Blocks that were invalidated, and whose host code can be used again in place
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/iov.h"
#include "qemu/lockable.h"
#include "dead-blocks.h"

#define BUCKETS (1 << 17)

/* A guest can make any number of blocks, and put them all in one bucket. */
#define MAX_BYTES (64 * MiB)
#define MAX_VISITS 32

typedef struct Entry {
    struct Entry *next;
    TranslationBlock *tb;
    uint64_t key;
    size_t size;
    uint64_t record[];
} Entry;

static QemuSpin lock;       /* over the rest, while vCPUs run */
static Entry **buckets;     /* of dead blocks */
static Entry *watched;
static size_t total_size;

static void push(Entry **list, Entry *entry)
{
    entry->next = *list;
    *list = entry;
}

static Entry *pop(Entry **list)
{
    Entry *entry = *list;

    if (entry) {
        *list = entry->next;
    }
    return entry;
}

static void entry_free(Entry *entry)
{
    total_size -= entry->size;
    g_free(entry);
}

void dead_blocks_watch(TranslationBlock *tb, uint64_t key,
                       const struct iovec *parts, int count)
{
    size_t size = sizeof(Entry) + iov_size(parts, count);
    Entry *entry;

    QEMU_LOCK_GUARD(&lock);
    if (buckets && total_size < MAX_BYTES) {
        entry = g_malloc(size);
        *entry = (Entry) { .tb = tb, .key = key, .size = size };
        iov_to_buf(parts, count, 0, entry->record, size - sizeof(Entry));
        total_size += size;
        push(&watched, entry);
    }
}

void dead_blocks_collect(void)
{
    Entry *entry;

    buckets = buckets ?: g_new0(Entry *, BUCKETS);
    while ((entry = pop(&watched))) {
        if (tb_cflags(entry->tb) & CF_INVALID) {
            push(&buckets[entry->key % BUCKETS], entry);
        } else {
            entry_free(entry);
        }
    }
}

TranslationBlock *dead_blocks_take(uint64_t key, CodeFileVisitor *accept,
                                   void *opaque)
{
    Entry **place = buckets ? &buckets[key % BUCKETS] : NULL;

    QEMU_LOCK_GUARD(&lock);
    for (int i = 0; place && *place && i < MAX_VISITS; i++) {
        if ((*place)->key == key && accept((*place)->record, opaque)) {
            push(&watched, pop(place));
            return watched->tb;
        }
        place = &(*place)->next;
    }
    return NULL;
}

void dead_blocks_forget(TranslationBlock *tb)
{
    Entry **place = &watched;

    QEMU_LOCK_GUARD(&lock);
    if (tb) {
        while (*place && (*place)->tb != tb) {
            place = &(*place)->next;
        }
        if (*place) {
            entry_free(pop(place));
        }
        return;
    }
    while (watched) {
        entry_free(pop(&watched));
    }
    for (size_t i = 0; buckets && i < BUCKETS; i++) {
        while (buckets[i]) {
            entry_free(pop(&buckets[i]));
        }
    }
}
