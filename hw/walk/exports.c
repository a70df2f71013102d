/*
 * Look a symbol up in the dynamic symbol table of a loaded ELF file
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <string.h>

#include "walk.h"

#define MAX_SEGMENTS 32
#define MAX_DYNAMIC_ENTRIES 256
#define MAX_CHAIN 64

/* lld puts code this much further into memory than into the file. */
#define LLD_SHIFT 0x10000

/* QEMU and the C library each have an elf.h, so this uses neither. */
#define ELF_MAGIC 0x464c457f
enum { E_PHOFF = 32, E_PHNUM = 56 };
enum { P_VADDR = 16, PHDR_SIZE = 56, P_LOAD = 1, P_DYNAMIC = 2 };
enum { D_STRTAB = 5, D_SYMTAB = 6, D_GNU_HASH = 0x6ffffef5, DYN_SIZE = 16 };
enum { ST_VALUE = 8, SYM_SIZE = 24 };

static uint64_t find_dynamic(const Memory *memory, uint64_t base,
                             uint64_t *bias)
{
    uint64_t header = base + memory_word(memory, base + E_PHOFF);
    unsigned count = memory_number(memory, base + E_PHNUM, 2);
    bool has_bias = false;

    for (unsigned i = 0; i < count && i < MAX_SEGMENTS;
         i++, header += PHDR_SIZE) {
        uint32_t type = memory_number(memory, header, 4);

        if (type == P_LOAD && !has_bias) {
            *bias = base - memory_word(memory, header + P_VADDR);
            has_bias = true;
        } else if (type == P_DYNAMIC && has_bias) {
            return *bias + memory_word(memory, header + P_VADDR);
        }
    }
    return 0;
}

bool exports_open(const Memory *memory, uint64_t base, Exports *exports)
{
    uint64_t entry, tag;

    *exports = (Exports) { 0 };
    if (memory_number(memory, base, 4) != ELF_MAGIC) {
        base -= LLD_SHIFT;
    }
    entry = memory_number(memory, base, 4) == ELF_MAGIC ?
            find_dynamic(memory, base, &exports->bias) : 0;
    for (int i = 0; entry && i < MAX_DYNAMIC_ENTRIES &&
                    (tag = memory_word(memory, entry));
         i++, entry += DYN_SIZE) {
        uint64_t value = memory_word(memory, entry + sizeof(tag));

        /* glibc's loader relocates these in place, and musl's does not. */
        value += value < exports->bias ? exports->bias : 0;
        exports->strings = tag == D_STRTAB ? value : exports->strings;
        exports->symbols = tag == D_SYMTAB ? value : exports->symbols;
        exports->hash = tag == D_GNU_HASH ? value : exports->hash;
    }
    return exports->strings && exports->symbols && exports->hash;
}

static bool is_named(const Memory *memory, const Exports *exports,
                     uint64_t symbol, const char *name)
{
    uint64_t at = exports->strings + memory_number(memory, symbol, 4);
    size_t size = strlen(name) + 1;
    char text[64];

    return size <= sizeof(text) &&
           memory->read(memory->opaque, at, text, size) &&
           !memcmp(text, name, size);
}

/*
 * DT_GNU_HASH has four 32-bit numbers, a Bloom filter of 64-bit words, the
 * buckets, and then a hash for each symbol.  Its bit 0 ends a bucket's chain.
 */
uint64_t exports_find(const Memory *memory, const Exports *exports,
                      const char *name)
{
    uint64_t count = memory_number(memory, exports->hash, 4);
    uint64_t first = memory_number(memory, exports->hash + 4, 4);
    uint64_t buckets = exports->hash + 16 +
                       8 * memory_number(memory, exports->hash + 8, 4);
    uint32_t hash = 5381, other = 0;
    uint64_t index;

    for (const char *p = name; *p; p++) {
        hash = hash * 33 + *p;
    }
    index = count ? memory_number(memory, buckets + hash % count * 4, 4) : 0;
    for (int i = 0; index && !(other & 1) && i < MAX_CHAIN; i++, index++) {
        uint64_t symbol = exports->symbols + index * SYM_SIZE;

        other = memory_number(memory, buckets + (count + index - first) * 4, 4);
        if ((other | 1) == (hash | 1) &&
            is_named(memory, exports, symbol, name)) {
            return exports->bias + memory_word(memory, symbol + ST_VALUE);
        }
    }
    return 0;
}
