/*
 * Cross-check the learned layout with the kernel's BTF
 *
 * Linux's Documentation/bpf/btf.rst has the format.  The guest can change these
 * bytes at any time, so each read is checked against the size of the image.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "exec/address-spaces.h"
#include "linux.h"

/* BTF follows the read-only data. */
#define SEARCH_SIZE (64 * MiB)

#define BTF_MAGIC 0xeb9f
#define BTF_VERSION 1
#define BTF_KIND_STRUCT 4

/* The 32-bit words of the header, and those of a type or a member */
enum { HEADER_SIZE = 1, TYPES_START, TYPES_SIZE, NAMES_START };
enum { NAME, INFO, SIZE_OR_OFFSET, RECORD_WORDS };

/* By kind, the words that follow a type: once, and for each of its members */
static const struct {
    uint8_t once, each;
} extra_words[32] = {
    [1] = { 1 }, [3] = { 3 }, [4] = { 0, 3 }, [5] = { 0, 3 }, [6] = { 0, 2 },
    [13] = { 0, 2 }, [14] = { 1 }, [15] = { 0, 3 }, [17] = { 1 },
    [19] = { 0, 3 },
};

typedef struct Btf {
    LinuxImage image;
    size_t names;
} Btf;

typedef struct Fact {
    const char *type;
    const char *member;     /* or NULL, for the size of the type */
    uint64_t bytes;
} Fact;

static uint32_t word_at(const Btf *btf, size_t at, size_t index)
{
    at += index * sizeof(uint32_t);
    return at + sizeof(uint32_t) > btf->image.size ? 0 :
           btf->image.little ? ldl_le_p(btf->image.bytes + at) :
                               ldl_be_p(btf->image.bytes + at);
}

static bool has_name(const Btf *btf, size_t record, const char *name)
{
    size_t at = btf->names + word_at(btf, record, NAME);

    return at + strlen(name) < btf->image.size &&
           !memcmp(btf->image.bytes + at, name, strlen(name) + 1);
}

/* A member that has another name in this release contradicts nothing. */
static bool contradicts(const Btf *btf, size_t type, const Fact *fact)
{
    unsigned count = extract32(word_at(btf, type, INFO), 0, 16);

    if (!fact->member) {
        return word_at(btf, type, SIZE_OR_OFFSET) != fact->bytes;
    }
    for (unsigned i = 1; i <= count; i++) {
        size_t member = type + i * RECORD_WORDS * sizeof(uint32_t);

        if (has_name(btf, member, fact->member)) {
            return extract32(word_at(btf, member, SIZE_OR_OFFSET), 0, 24) !=
                   fact->bytes * BITS_PER_BYTE;
        }
    }
    return false;
}

static SubprotBtf compare(const Btf *btf, size_t at, size_t end)
{
    const SubprotKernel *k = &subprot_kernel;
    const Fact facts[] = {
        { "page", NULL, k->page_size },
        { "inode", "i_size", k->size_word * sizeof(uint64_t) },
        { "anon_vma", "rb_root", k->tree_word * sizeof(uint64_t) },
        { "vm_area_struct", "vm_pgoff", k->offset_word * sizeof(uint64_t) },
        { "vm_area_struct", "vm_file", k->file_word * sizeof(uint64_t) },
        { "file", "f_mapping", k->mapping_word * sizeof(uint64_t) },
    };
    SubprotBtf result = SUBPROT_BTF_ABSENT;

    while (at < MIN(end, btf->image.size)) {
        uint32_t info = word_at(btf, at, INFO), kind = extract32(info, 24, 5);

        for (int i = 0; kind == BTF_KIND_STRUCT && i < ARRAY_SIZE(facts); i++) {
            if (has_name(btf, at, facts[i].type)) {
                if (contradicts(btf, at, &facts[i])) {
                    return SUBPROT_BTF_DIFFERS;
                }
                result = SUBPROT_BTF_AGREES;
            }
        }
        at += (RECORD_WORDS + extra_words[kind].once +
               extra_words[kind].each * extract32(info, 0, 16)) *
              sizeof(uint32_t);
    }
    return result;
}

/* The kernel's code has the magic number too, but no header around it. */
static SubprotBtf find_and_compare(Btf *btf)
{
    /* A rewound guest has the same kernel, so first look where that had it. */
    static size_t last;
    uint8_t magic[4] = { [2] = BTF_VERSION };
    const uint8_t *bytes = btf->image.bytes, *found = bytes;

    (btf->image.little ? stw_le_p : stw_be_p)(magic, BTF_MAGIC);
    if (last + sizeof(magic) <= btf->image.size &&
        !memcmp(bytes + last, magic, sizeof(magic))) {
        found += last;
    }
    while ((found = memmem(found, bytes + btf->image.size - found, magic,
                           sizeof(magic)))) {
        size_t at = found++ - bytes, size = word_at(btf, at, TYPES_SIZE);
        size_t types = at + word_at(btf, at, HEADER_SIZE);

        if (size && !word_at(btf, at, TYPES_START) &&
            word_at(btf, at, NAMES_START) == size) {
            last = at;
            btf->names = types + size;
            return compare(btf, types, btf->names);
        }
    }
    return SUBPROT_BTF_ABSENT;
}

SubprotBtf subprot_check_btf(PowerPCCPU *cpu)
{
    SubprotBtf result = SUBPROT_BTF_ABSENT;
    Btf btf;
    MemoryRegion *ram = linux_map_image(subprot_kernel_base(), SEARCH_SIZE,
                                        &btf.image);

    if (ram) {
        btf.image.little = linux_is_little_endian(cpu);
        result = find_and_compare(&btf);
        memory_region_unref(ram);
    }
    return result;
}
