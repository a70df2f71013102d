/*
 * The bytes of a sparse file, in memory
 *
 * A memfd for each file would not do: a program can make more files than the
 * runner can have descriptors.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "files.h"

#define BLOCK_SIZE 4096
#define SECTOR_SIZE 512

struct Contents {
    Budget *budget;
    GTree *blocks;          /* by offset; one that is absent is zeros */
};

static int compare_offsets(gconstpointer a, gconstpointer b, gpointer unused)
{
    return (a > b) - (a < b);
}

Contents *contents_new(Budget *budget)
{
    Contents *contents = g_new(Contents, 1);

    contents->budget = budget;
    contents->blocks = g_tree_new_full(compare_offsets, NULL, NULL, g_free);
    return contents;
}

void contents_free(Contents *contents)
{
    budget_take(contents->budget, -contents_sectors(contents) * SECTOR_SIZE);
    g_tree_unref(contents->blocks);
    g_free(contents);
}

blkcnt_t contents_sectors(const Contents *contents)
{
    return (blkcnt_t)g_tree_nnodes(contents->blocks) * BLOCK_SIZE / SECTOR_SIZE;
}

static gpointer key_of(off_t offset)
{
    return GSIZE_TO_POINTER(offset - offset % BLOCK_SIZE);
}

static size_t part_length(off_t offset, size_t length)
{
    return MIN(length, (size_t)(BLOCK_SIZE - offset % BLOCK_SIZE));
}

void contents_read(const Contents *contents, char *data, size_t length,
                   off_t offset)
{
    for (size_t part; length; data += part, offset += part, length -= part) {
        const char *block = g_tree_lookup(contents->blocks, key_of(offset));

        part = part_length(offset, length);
        if (block) {
            memcpy(data, block + offset % BLOCK_SIZE, part);
        } else {
            memset(data, 0, part);
        }
    }
}

size_t contents_write(Contents *contents, const char *data, size_t length,
                      off_t offset)
{
    static const char zeros[BLOCK_SIZE];
    size_t done, part;

    for (done = 0; done < length; done += part, offset += part) {
        char *block = g_tree_lookup(contents->blocks, key_of(offset));

        part = part_length(offset, length - done);
        if (!block && memcmp(data + done, zeros, part)) {
            if (!budget_take(contents->budget, BLOCK_SIZE)) {
                break;
            }
            block = g_malloc0(BLOCK_SIZE);
            g_tree_insert(contents->blocks, key_of(offset), block);
        }
        if (block) {
            memcpy(block + offset % BLOCK_SIZE, data + done, part);
        }
    }
    return done;
}

void contents_erase(Contents *contents, off_t start, off_t end)
{
    GTreeNode *found;

    while (start < end &&
           (found = g_tree_lower_bound(contents->blocks, key_of(start)))) {
        off_t first = GPOINTER_TO_SIZE(g_tree_node_key(found));
        size_t part;

        start = MAX(start, first);
        part = start < end ? part_length(start, end - start) : 0;
        if (part == BLOCK_SIZE) {
            g_tree_remove(contents->blocks, key_of(start));
            budget_take(contents->budget, -BLOCK_SIZE);
        } else {
            memset((char *)g_tree_node_value(found) + (start - first), 0, part);
        }
        start += part;
    }
}

off_t contents_seek(const Contents *contents, off_t start, off_t end,
                    bool to_data)
{
    GTreeNode *found = g_tree_lower_bound(contents->blocks, key_of(start));

    if (to_data) {
        return !found ? end :
               CLAMP((off_t)GPOINTER_TO_SIZE(g_tree_node_key(found)), start,
                     end);
    }
    for (; start < end && found && g_tree_node_key(found) == key_of(start);
         found = g_tree_node_next(found)) {
        start += part_length(start, end - start);
    }
    return start;
}
