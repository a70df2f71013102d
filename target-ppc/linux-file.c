/*
 * What Linux knows of a page: where its file ends, and whether it is pinned
 *
 * No system call tells the size of a mapped file whose descriptor is closed,
 * and any process can change it.  So this follows the kernel's own pointers:
 * from a struct page to its address_space, and from that to the inode.  Where
 * the first and the size are is learned from a file whose size is known.  From
 * a private copy the way is longer:
 *
 *     page -> anon_vma -> anon_vma_chain -> VMA -> file -> address_space
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "internal.h"

#define STRUCT_PAGE_SIZE 64
#define MAX_FOLIO_PAGES 256
#define MAX_SIZE_WORD 32
#define MAX_SEARCHED_WORD 40
#define MAX_INODE_SIZE 2048
#define GUP_PIN_COUNTING_BIAS 1024

/* Words of struct page, and of struct address_space */
enum { PAGE_HEAD = 1, PAGE_MAPPING = 3, PAGE_INDEX, PAGE_COUNTS = 6 };
enum { MAPPING_HOST };

/* Of struct anon_vma, of struct anon_vma_chain, and from a VMA's anon_vma on */
enum { ANON_VMA_ROOT };
enum { CHAIN_VMA, CHAIN_ANON_VMA, CHAIN_NODE = 4 };
enum { VMA_FILE = 3 };

/* The low bits of a page's mapping.  With both, KSM has merged the page. */
enum { PAGE_MAPPING_ANON = 1, PAGE_MAPPING_FLAGS = 3 };

SubprotFileLayout subprot_file_layout;

/* The struct page at @address, as an address in the linear mapping; or 0 */
static vaddr locate(PowerPCCPU *cpu, const SubprotFileLayout *layout,
                    vaddr address)
{
    ppc_slb_t slb = { layout->pages | SLB_ESID_V, layout->vsid };
    int page_bits, prot;
    hwaddr real;

    for (int i = 0; i < PPC_PAGE_SIZES_MAX_SZ && !slb.sps; i++) {
        const PPCHash64SegmentPageSizes *sps = &cpu->hash64_opts->sps[i];

        if (sps->page_shift && sps->slb_enc == (slb.vsid & SLB_VSID_LLP_MASK)) {
            slb.sps = sps;
        }
    }
    return slb.sps && !((address ^ layout->pages) >> segment_bits(slb.vsid)) &&
           ppc_hash64_xlate_segment(cpu, &slb, address, MMU_DATA_LOAD, &real,
                                    &page_bits, &prot, NULL, TLB_KERNEL_IDX,
                                    false) ? LINUX_PAGE_OFFSET + real : 0;
}

typedef bool PointerTest(PowerPCCPU *cpu, vaddr pointer, vaddr clue);

/* Whether a word of @object passes @test.  If *@word is 0, set it to which. */
static bool find_pointer(PowerPCCPU *cpu, vaddr object, unsigned *word,
                         PointerTest *test, vaddr clue)
{
    unsigned known = qatomic_read(word);

    if (known) {
        return test(cpu, linux_word(cpu, object, known), clue);
    }
    for (unsigned i = 1; object && i < MAX_SEARCHED_WORD; i++) {
        if (test(cpu, linux_word(cpu, object, i), clue)) {
            qatomic_set(word, i);
            return true;
        }
    }
    return false;
}

/* What points to itself is the empty list of the anon_vma's lock. */
static bool is_node_of(PowerPCCPU *cpu, vaddr node, vaddr anon_vma)
{
    return linux_word(cpu, node, CHAIN_ANON_VMA - CHAIN_NODE) == anon_vma &&
           linux_word(cpu, node, 0) != node;
}

static bool has_root(PowerPCCPU *cpu, vaddr anon_vma, vaddr root)
{
    return root && linux_word(cpu, anon_vma, ANON_VMA_ROOT) == root;
}

/* An address_space lies within its host, past @size_offset. */
static bool is_address_space(PowerPCCPU *cpu, vaddr mapping, vaddr size_offset)
{
    vaddr offset = mapping - linux_word(cpu, mapping, MAPPING_HOST);

    return offset > size_offset && offset < MAX_INODE_SIZE;
}

/* All the VMAs of an anon_vma map the same file.  Returns its address_space. */
static vaddr mapping_of_copy(PowerPCCPU *cpu, vaddr anon_vma)
{
    SubprotFileLayout *layout = &subprot_file_layout;
    vaddr vma, file;

    if (!find_pointer(cpu, anon_vma, &layout->tree_word, is_node_of,
                      anon_vma)) {
        return 0;
    }
    vma = linux_word(cpu, linux_word(cpu, anon_vma, layout->tree_word),
                     CHAIN_VMA - CHAIN_NODE);
    if (!find_pointer(cpu, vma, &layout->anon_vma_word, has_root,
                      linux_word(cpu, anon_vma, ANON_VMA_ROOT))) {
        return 0;
    }
    file = linux_word(cpu, vma, layout->anon_vma_word + VMA_FILE);
    return find_pointer(cpu, file, &layout->mapping_word, is_address_space,
                        layout->size_word * sizeof(uint64_t)) ?
           linux_word(cpu, file, layout->mapping_word) : 0;
}

/* The mapping word of the page at @real, and its index */
static vaddr find_mapping(PowerPCCPU *cpu, const SubprotFileLayout *layout,
                          hwaddr real, uint64_t *index)
{
    vaddr page = layout->pages + (real >> GUEST_PAGE_BITS) * STRUCT_PAGE_SIZE;
    vaddr folio = locate(cpu, layout, page);
    vaddr head = linux_word(cpu, folio, PAGE_HEAD);

    *index = 0;
    if (head & 1) {
        /* It is the head's address, or in newer kernels a mask for that. */
        head = page - (head - 1) < MAX_FOLIO_PAGES * STRUCT_PAGE_SIZE ?
               head - 1 : page & (head - 1);
        *index = (page - head) / STRUCT_PAGE_SIZE;
        folio = locate(cpu, layout, head);
    }
    *index += linux_word(cpu, folio, PAGE_INDEX);
    return linux_word(cpu, folio, PAGE_MAPPING);
}

bool subprot_page_is_copy(PowerPCCPU *cpu, hwaddr real)
{
    uint64_t index;

    return find_mapping(cpu, &subprot_file_layout, real, &index) &
           PAGE_MAPPING_ANON;
}

/* The inode of the page at @real, and its index; 0 if it has no file */
static vaddr find_inode(PowerPCCPU *cpu, const SubprotFileLayout *layout,
                        hwaddr real, uint64_t *index)
{
    vaddr mapping = find_mapping(cpu, layout, real, index);

    /* A layout that is only on trial must teach nothing. */
    if ((mapping & PAGE_MAPPING_FLAGS) == PAGE_MAPPING_ANON &&
        layout == &subprot_file_layout) {
        mapping = mapping_of_copy(cpu, mapping - PAGE_MAPPING_ANON);
    }
    return linux_word(cpu, mapping, MAPPING_HOST);
}

bool subprot_same_file_page(PowerPCCPU *cpu, hwaddr real, hwaddr other)
{
    uint64_t index, other_index;
    vaddr inode = find_inode(cpu, &subprot_file_layout, real, &index);

    return inode &&
           inode == find_inode(cpu, &subprot_file_layout, other,
                               &other_index) && index == other_index;
}

void subprot_learn_file_layout(PowerPCCPU *cpu, hwaddr real, uint64_t size)
{
    const TlbBank *kernels = &cpu_banks(cpu)->banks[TLB_BANK_KERNEL];

    /* The kernel has just used that struct page, through one of these. */
    for (int i = 0; i < kernels->segment_count; i++) {
        SubprotFileLayout layout = {
            kernels->segments[i].base, kernels->segments[i].details
        };
        uint64_t index;
        vaddr inode;

        if (layout.pages <= LINUX_PAGE_OFFSET) {
            continue;
        }
        inode = find_inode(cpu, &layout, real, &index);
        while (index == (size - 1) >> GUEST_PAGE_BITS &&
               ++layout.size_word < MAX_SIZE_WORD) {
            if (linux_word(cpu, inode, layout.size_word) == size) {
                subprot_file_layout = layout;
                return;
            }
        }
    }
}

unsigned subprot_subpages_in_file(PowerPCCPU *cpu, hwaddr real)
{
    uint64_t index, size;
    vaddr inode = find_inode(cpu, &subprot_file_layout, real, &index);

    size = inode ? linux_word(cpu, inode, subprot_file_layout.size_word) : 0;
    return size >> GUEST_PAGE_BITS == index && size % GUEST_PAGE ?
           DIV_ROUND_UP(size % GUEST_PAGE, SUBPAGE) : SUBPAGES;
}

bool subprot_may_be_pinned(PowerPCCPU *cpu, hwaddr real, bool *is_sure)
{
    const SubprotFileLayout *layout = &subprot_file_layout;
    vaddr address = layout->pages +
                    (real >> GUEST_PAGE_BITS) * STRUCT_PAGE_SIZE;
    vaddr page = locate(cpu, layout, address);
    vaddr next = locate(cpu, layout, address + STRUCT_PAGE_SIZE);
    uint64_t counts = linux_word(cpu, page, PAGE_COUNTS);
    uint32_t references = linux_is_little_endian(cpu) ? counts >> 32 : counts;

    /* A large folio counts its pins at a place that varies. */
    *is_sure =
        page && !((linux_word(cpu, page, PAGE_HEAD) |
                   (real & GUEST_PAGE ? 0 : linux_word(cpu, next, PAGE_HEAD))) &
                  1);
    return !*is_sure || references >= GUP_PIN_COUNTING_BIAS;
}
