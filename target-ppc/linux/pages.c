/*
 * Find the kernel's struct page, in each of its three memory models
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "pages.h"

#define MAX_FOLIO_PAGES 256
#define SECTION_FLAGS 63

/* The kernel's virtual address of the struct page for @real */
static vaddr page_address(PowerPCCPU *cpu, const SubprotKernel *kernel,
                          hwaddr real)
{
    uint64_t section = real >> SECTION_BITS;
    vaddr array = kernel->pages;

    if (kernel->section_size) {
        array = section >= MAX_SECTIONS ? 0 :
                linux_word(cpu, array + section * kernel->section_size, 0) &
                ~SECTION_FLAGS;
    }
    return array + (real >> GUEST_PAGE_BITS) * kernel->page_size;
}

static vaddr locate(PowerPCCPU *cpu, const SubprotKernel *kernel, vaddr address)
{
    ppc_slb_t slb = { kernel->pages | SLB_ESID_V, kernel->vsid };
    int page_bits, prot;
    hwaddr real;

    if (!kernel->vsid) {
        return linux_is_linear(address) ? address : 0;
    }
    for (int i = 0; i < PPC_PAGE_SIZES_MAX_SZ && !slb.sps; i++) {
        const PPCHash64SegmentPageSizes *sps = &cpu->hash64_opts->sps[i];

        if (sps->page_shift && sps->slb_enc == (slb.vsid & SLB_VSID_LLP_MASK)) {
            slb.sps = sps;
        }
    }
    return slb.sps && !((address ^ kernel->pages) >> segment_bits(slb.vsid)) &&
           ppc_hash64_xlate_segment(cpu, &slb, address, MMU_DATA_LOAD, &real,
                                    &page_bits, &prot, NULL, TLB_KERNEL_IDX,
                                    false) ? LINUX_PAGE_OFFSET + real : 0;
}

/*
 * Translate each word's address separately: a struct page whose size is no
 * power of two can straddle two real pages.
 */
static uint64_t word_at(PowerPCCPU *cpu, const SubprotKernel *kernel,
                        vaddr page, int word)
{
    return linux_word(cpu, locate(cpu, kernel, page + word * sizeof(uint64_t)),
                      0);
}

uint64_t linux_page_word(PowerPCCPU *cpu, const SubprotKernel *kernel,
                         hwaddr real, int word)
{
    return word_at(cpu, kernel, page_address(cpu, kernel, real), word);
}

bool linux_page_is_on_no_list(PowerPCCPU *cpu, const SubprotKernel *kernel,
                              hwaddr real)
{
    vaddr page = page_address(cpu, kernel, real);

    return word_at(cpu, kernel, page, PAGE_HEAD) ==
           page + PAGE_HEAD * sizeof(uint64_t);
}

vaddr linux_find_mapping(PowerPCCPU *cpu, const SubprotKernel *kernel,
                         hwaddr real, uint64_t *index)
{
    vaddr page = page_address(cpu, kernel, real);
    vaddr head = word_at(cpu, kernel, page, PAGE_HEAD);

    /*
     * In a tail page, bit 0 is set.  The rest is the head page's address, or in
     * newer kernels a mask that gives that address.
     */
    head = !(head & 1) ? page :
           page - (head - 1) < MAX_FOLIO_PAGES * kernel->page_size ? head - 1 :
           page & (head - 1);
    *index = (page - head) / kernel->page_size +
             word_at(cpu, kernel, head, PAGE_INDEX);
    return word_at(cpu, kernel, head, PAGE_MAPPING);
}

vaddr linux_find_vma(PowerPCCPU *cpu, const SubprotKernel *kernel,
                     vaddr anon_vma)
{
    vaddr node = linux_word(cpu, anon_vma, kernel->tree_word);

    /*
     * Reject a node that points to itself: that is the empty wait list of the
     * anon_vma's lock.
     */
    return linux_word(cpu, node, CHAIN_ANON_VMA - CHAIN_NODE) == anon_vma &&
           linux_word(cpu, node, 0) != node ?
           linux_word(cpu, node, CHAIN_VMA - CHAIN_NODE) : 0;
}

uint32_t linux_half(PowerPCCPU *cpu, vaddr object, unsigned half)
{
    return linux_word(cpu, object, half / 2) >>
           (half % 2 == linux_is_little_endian(cpu) ? 32 : 0);
}
