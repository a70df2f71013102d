/*
 * The kernel's structures between a page and its file
 *
 * These offsets are the same in all releases and configurations.  layout.c
 * still checks them against its samples, and learns the offsets that vary.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_PAGES_H
#define SUBPROT_LINUX_PAGES_H

#include "linux.h"

#define SECTION_BITS 24

/* The most mem_sections that we read: one page of them */
#define MAX_SECTIONS 2048

/* Words of struct page, of address_space, of anon_vma_chain, and of a VMA */
enum { PAGE_HEAD = 1, PAGE_MAPPING = 3, PAGE_INDEX, PAGE_COUNTS = 6 };
enum { MAPPING_HOST };
enum { CHAIN_VMA, CHAIN_ANON_VMA, CHAIN_NODE = 4 };
enum { VMA_START, VMA_END };

/* The low bits of a page's mapping.  With both, KSM has merged the page. */
enum { PAGE_MAPPING_ANON = 1, PAGE_MAPPING_FLAGS = 3 };

/* pages.c */

/* A word of the struct page of @real; 0 if that cannot be reached */
uint64_t linux_page_word(PowerPCCPU *cpu, const SubprotKernel *kernel,
                         hwaddr real, int word);

/*
 * page->mapping for the page at @real, from the head of its folio.  Sets
 * *@index to the page's index in that mapping.
 */
vaddr linux_find_mapping(PowerPCCPU *cpu, const SubprotKernel *kernel,
                         hwaddr real, uint64_t *index);

/* Whether the page's "lru" points to itself, as that of a reserved page does */
bool linux_page_is_on_no_list(PowerPCCPU *cpu, const SubprotKernel *kernel,
                              hwaddr real);

/*
 * Return one of @anon_vma's VMAs, or 0 if none is found.  @kernel->tree_word is
 * the index of anon_vma->rb_root, and may still be a guess.
 */
vaddr linux_find_vma(PowerPCCPU *cpu, const SubprotKernel *kernel,
                     vaddr anon_vma);

/* Read @object as an array of 32-bit values, and return item @half. */
uint32_t linux_half(PowerPCCPU *cpu, vaddr object, unsigned half);

#endif
