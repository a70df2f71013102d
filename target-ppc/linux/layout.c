/*
 * Learn where the guest kernel keeps things, from samples whose answer is known
 *
 * Each layout that a release or a configuration may have is tried in turn.  One
 * is taken only if it leads from the sample to that answer.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "hw/boards.h"
#include "pages.h"

#define MIN_PAGE_SIZE 56
#define MAX_PAGE_SIZE 96
#define MAX_SIZE_WORD 32
#define MAX_WORD 64             /* in the other structures */
#define MAX_INODE_SIZE 4096

/*
 * The kernel's first allocations lie in this area at the top of RAM, and have
 * this alignment.
 */
#define BOOT_ALIGNMENT 128
#define BOOT_AREA (512 * MiB)

SubprotKernel subprot_kernel;

/* The first word of @object from @first on that has @value; or 0 */
static unsigned find_word(PowerPCCPU *cpu, vaddr object, unsigned first,
                          unsigned after, uint64_t value)
{
    for (unsigned i = first; i < after; i++) {
        if (linux_word(cpu, object, i) == value) {
            return i;
        }
    }
    return 0;
}

/*
 * An address_space lies within its host inode, which points back to it.  A list
 * node can look the same, so also check the host's first word: an inode begins
 * with its mode, and not with a pointer.
 */
static bool is_address_space(PowerPCCPU *cpu, vaddr mapping)
{
    vaddr host = linux_word(cpu, mapping, MAPPING_HOST);

    return host && mapping - host < MAX_INODE_SIZE &&
           !linux_is_linear(linux_word(cpu, host, 0)) &&
           find_word(cpu, host, 1, MAX_SIZE_WORD, mapping);
}

typedef struct Sample {
    const hwaddr *real;
    uint64_t size;
} Sample;

/*
 * The sample's pages lie in one section of RAM, so many wrong arrays fit them.
 * Check both ends of RAM too: the kernel has reserved its first page, and the
 * page that holds the array or table itself.
 */
static bool fits_reserved_pages(PowerPCCPU *cpu, const SubprotKernel *trial)
{
    return trial->vsid ||
           (linux_page_is_on_no_list(cpu, trial, 0) &&
            linux_page_is_on_no_list(cpu, trial,
                                     trial->pages - LINUX_PAGE_OFFSET));
}

/* @trial says where the struct pages are.  Try each size of struct page. */
static bool try_pages(PowerPCCPU *cpu, SubprotKernel trial, const Sample *s)
{
    uint64_t last = (s->size - 1) >> GUEST_PAGE_BITS, index[2];

    for (trial.page_size = MIN_PAGE_SIZE; trial.page_size <= MAX_PAGE_SIZE;
         trial.page_size += sizeof(uint64_t)) {
        vaddr mapping = linux_find_mapping(cpu, &trial, s->real[1], &index[1]);
        unsigned word;

        if (index[1] != last || !is_address_space(cpu, mapping) ||
            linux_find_mapping(cpu, &trial, s->real[0], &index[0]) != mapping ||
            index[0] != last - 1 || !fits_reserved_pages(cpu, &trial)) {
            continue;
        }
        word = find_word(cpu, linux_word(cpu, mapping, MAPPING_HOST), 1,
                         MAX_SIZE_WORD, s->size);
        if (word) {
            subprot_kernel = trial;
            qatomic_store_release(&subprot_kernel.size_word, word);
            return true;
        }
    }
    return false;
}

/*
 * Try each segment in the kernel's TLB bank as the vmemmap.  The right one is
 * there, because the kernel has just used the sample's struct page, unless a
 * migration has emptied the bank since.
 */
static bool try_vmemmap(PowerPCCPU *cpu, const TlbBank *bank,
                        const Sample *sample)
{
    SubprotKernel trial = subprot_kernel;

    for (int i = 0; i < bank->segment_count; i++) {
        trial.pages = bank->segments[i].base;
        trial.vsid = bank->segments[i].details;
        if (trial.pages > LINUX_PAGE_OFFSET && try_pages(cpu, trial, sample)) {
            return true;
        }
    }
    return false;
}

/* A struct mem_section has two words, or four with PAGE_EXTENSION. */
static bool try_sections(PowerPCCPU *cpu, vaddr table, const Sample *sample)
{
    SubprotKernel trial = subprot_kernel;

    if (!linux_is_linear(linux_word(cpu, table, 0)) ||
        current_machine->maxram_size > (uint64_t)MAX_SECTIONS << SECTION_BITS) {
        return false;
    }
    trial.pages = table;
    for (trial.section_size = 16; trial.section_size <= 32;
         trial.section_size *= 2) {
        if (try_pages(cpu, trial, sample)) {
            return true;
        }
    }
    return false;
}

/* FLATMEM's array begins with a reserved page, whose flags are not zero. */
static bool try_flat(PowerPCCPU *cpu, vaddr array, const Sample *sample)
{
    SubprotKernel trial = subprot_kernel;

    trial.pages = array;
    return linux_word(cpu, array, 0) && try_pages(cpu, trial, sample);
}

static bool search_boot_area(PowerPCCPU *cpu, const Sample *sample,
                             bool (*try)(PowerPCCPU *, vaddr, const Sample *))
{
    uint64_t top = current_machine->ram_size;

    for (uint64_t below = BOOT_ALIGNMENT; below <= MIN(top, BOOT_AREA);
         below += BOOT_ALIGNMENT) {
        if (try(cpu, LINUX_PAGE_OFFSET + top - below, sample)) {
            return true;
        }
    }
    return false;
}

bool linux_learn_pages(PowerPCCPU *cpu, const TlbBank *bank,
                       const hwaddr real[2], uint64_t size, bool search)
{
    Sample sample = { real, size };

    return try_vmemmap(cpu, bank, &sample) ||
           (search && (search_boot_area(cpu, &sample, try_sections) ||
                       search_boot_area(cpu, &sample, try_flat)));
}

static bool find_file(PowerPCCPU *cpu, SubprotKernel *kernel, vaddr vma,
                      vaddr mapping)
{
    for (unsigned i = VMA_END + 1; i < MAX_WORD; i++) {
        vaddr file = linux_word(cpu, vma, i);

        for (unsigned j = 1; linux_is_linear(file) && j < MAX_WORD; j++) {
            if (linux_word(cpu, file, j) == mapping) {
                kernel->file_word = i;
                kernel->mapping_word = j;
                return true;
            }
        }
    }
    return false;
}

/* Find the fields that lead from @anon_vma to @mapping. */
static bool find_way_to_file(PowerPCCPU *cpu, SubprotKernel *kernel,
                             vaddr anon_vma, vaddr mapping)
{
    for (kernel->tree_word = 1; kernel->tree_word < MAX_WORD;
         kernel->tree_word++) {
        vaddr vma = linux_find_vma(cpu, kernel, anon_vma);

        if (vma) {
            return find_file(cpu, kernel, vma, mapping);
        }
    }
    return false;
}

/*
 * Since Linux 7.3, a private copy's index follows its address, and not its file
 * offset.  Find the 32-bit field of @vma that has its first page's @index.
 */
static unsigned find_base(PowerPCCPU *cpu, vaddr vma, uint32_t index)
{
    for (unsigned half = 2 * (VMA_END + 1); half < 2 * MAX_WORD; half++) {
        if (linux_half(cpu, vma, half) == index) {
            return half;
        }
    }
    return 0;
}

bool subprot_learn_copies(PowerPCCPU *cpu, hwaddr original, hwaddr copy,
                          vaddr address)
{
    SubprotKernel trial = subprot_kernel;
    uint64_t offset, index, file_word;
    vaddr mapping = linux_find_mapping(cpu, &trial, original, &offset);
    vaddr anon_vma = linux_find_mapping(cpu, &trial, copy, &index) -
                     PAGE_MAPPING_ANON;
    vaddr vma;

    if (!mapping || !find_way_to_file(cpu, &trial, anon_vma, mapping)) {
        return false;
    }
    vma = linux_find_vma(cpu, &trial, anon_vma);
    trial.offset_word = find_word(cpu, vma, VMA_END + 1, MAX_WORD, offset);
    trial.base_half = index == offset ? 0 : find_base(cpu, vma, index);
    if (linux_word(cpu, vma, VMA_START) != address || !trial.offset_word ||
        find_word(cpu, vma, trial.offset_word + 1, trial.file_word, offset) ||
        (index != offset && !trial.base_half)) {
        return false;
    }
    file_word = trial.file_word;
    trial.file_word = 0;
    subprot_kernel = trial;
    qatomic_store_release(&subprot_kernel.file_word, file_word);
    return true;
}
