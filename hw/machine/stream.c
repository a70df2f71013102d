/*
 * A block of big-endian words, which one function can both save and load
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "stream.h"

bool require(Stream *s, bool condition, const char *error)
{
    if (!condition && !s->error) {
        s->error = error;
    }
    return !s->error;
}

void move_bytes(Stream *s, void *bytes, size_t length)
{
    if (!s->loading) {
        g_byte_array_append(s->bytes, bytes, length);
    } else if (require(s, length <= s->bytes->len - s->position,
                       "it ends too early")) {
        memcpy(bytes, s->bytes->data + s->position, length);
        s->position += length;
    } else {
        memset(bytes, 0, length);
    }
}

uint32_t move_32(Stream *s, uint32_t value)
{
    value = cpu_to_be32(value);
    move_bytes(s, &value, sizeof(value));
    return be32_to_cpu(value);
}

uint64_t move_64(Stream *s, uint64_t value)
{
    uint64_t high = move_32(s, value >> 32);

    return high << 32 | move_32(s, value);
}

static void put_word(void *opaque, uint32_t word)
{
    move_32(opaque, word);
}

static bool get_word(void *opaque, uint32_t *word)
{
    *word = move_32(opaque, 0);
    return !((Stream *)opaque)->error;
}

void move_map(Stream *s, PageMap *map)
{
    if (!s->loading) {
        page_map_save(map, s->saved_nodes, put_word, s);
    } else if (!s->error) {
        require(s, page_map_load(map, s->loaded_nodes, get_word, s),
                "a map is malformed");
    }
}
