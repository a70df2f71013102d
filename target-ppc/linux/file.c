/*
 * What Linux knows of a page: where its file ends, and whether it is pinned
 *
 * No system call tells the size of a mapped file whose descriptor is closed,
 * and any process can change it.  So this follows the kernel's own pointers:
 * from a struct page to its address_space, and from that to the inode.  From a
 * private copy the way is longer:
 *
 *     page -> anon_vma -> anon_vma_chain -> VMA -> file -> address_space
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "pages.h"

#define GUP_PIN_COUNTING_BIAS 1024

static bool knows_pages(void)
{
    return qatomic_load_acquire(&subprot_kernel.size_word);
}

/*
 * Returns the address_space of the file that a private page was copied from,
 * and turns *@index into the page's index in that file.  Any VMA of @anon_vma
 * will do, since they all map the same file.
 */
static vaddr mapping_of_copy(PowerPCCPU *cpu, vaddr anon_vma, uint64_t *index)
{
    const SubprotKernel *kernel = &subprot_kernel;
    uint64_t file_word = qatomic_load_acquire(&kernel->file_word);
    vaddr vma;

    if (!file_word) {
        return 0;
    }
    vma = linux_find_vma(cpu, kernel, anon_vma);
    if (kernel->base_half) {
        *index = linux_word(cpu, vma, kernel->offset_word) +
                 (int32_t)(*index - linux_half(cpu, vma, kernel->base_half));
    }
    return linux_word(cpu, linux_word(cpu, vma, file_word),
                      kernel->mapping_word);
}

bool subprot_page_is_copy(PowerPCCPU *cpu, hwaddr real)
{
    uint64_t index;

    return knows_pages() &&
           linux_find_mapping(cpu, &subprot_kernel, real, &index) &
           PAGE_MAPPING_ANON;
}

/* The inode of the page at @real, and its index; 0 if it has no file */
static vaddr find_inode(PowerPCCPU *cpu, hwaddr real, uint64_t *index)
{
    vaddr mapping;

    *index = 0;
    if (!knows_pages()) {
        return 0;
    }
    mapping = linux_find_mapping(cpu, &subprot_kernel, real, index);
    if ((mapping & PAGE_MAPPING_FLAGS) == PAGE_MAPPING_ANON) {
        mapping = mapping_of_copy(cpu, mapping - PAGE_MAPPING_ANON, index);
    }
    return linux_word(cpu, mapping, MAPPING_HOST);
}

bool subprot_same_file_page(PowerPCCPU *cpu, hwaddr real, hwaddr other)
{
    uint64_t index, other_index;
    vaddr inode = find_inode(cpu, real, &index);

    return inode && inode == find_inode(cpu, other, &other_index) &&
           index == other_index;
}

unsigned subprot_subpages_in_file(PowerPCCPU *cpu, hwaddr real)
{
    uint64_t index, size;
    vaddr inode = find_inode(cpu, real, &index);

    size = inode ? linux_word(cpu, inode, subprot_kernel.size_word) : 0;
    return size >> GUEST_PAGE_BITS == index && size % GUEST_PAGE ?
           DIV_ROUND_UP(size % GUEST_PAGE, SUBPAGE) : SUBPAGES;
}

static bool is_tail(PowerPCCPU *cpu, hwaddr real)
{
    return linux_page_word(cpu, &subprot_kernel, real, PAGE_HEAD) & 1;
}

bool subprot_may_be_pinned(PowerPCCPU *cpu, hwaddr real, bool *is_sure)
{
    uint64_t counts = !knows_pages() ? 0 :
                      linux_page_word(cpu, &subprot_kernel, real, PAGE_COUNTS);
    uint32_t references = linux_is_little_endian(cpu) ? counts >> 32 : counts;

    /* Be unsure of a large folio: the place of its pin count varies. */
    *is_sure = references && !is_tail(cpu, real) &&
               !is_tail(cpu, real | GUEST_PAGE);
    return !*is_sure || references >= GUP_PIN_COUNTING_BIAS;
}
