/*
 * All that reads or writes the guest kernel's private memory is in this folder
 *
 * The rest of target-ppc/ uses it through this header.  The folder itself uses
 * only accel/ and QEMU.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_LINUX_H
#define SUBPROT_LINUX_LINUX_H

#include "kernel.h"
#include "subprot/accel/tlb-banks.h"
#include "target/ppc/mmu-hash64.h"

/* Linux's MAX_EA_BITS_PER_CONTEXT */
#define CONTEXT_EA_BITS 49

#define LINUX_PAGE_OFFSET 0xc000000000000000ULL

/* The log2 of the size of the segment with this SLB or HPTE doubleword */
static inline unsigned segment_bits(uint64_t dword)
{
    return dword & SLB_VSID_B ? SEGMENT_SHIFT_1T : SEGMENT_SHIFT_256M;
}

static inline uint64_t segment_vsid(uint64_t dword)
{
    return (dword & SLB_VSID_VSID) >>
           (dword & SLB_VSID_B ? SLB_VSID_SHIFT_1T : SLB_VSID_SHIFT);
}

/* vsid.c */

/*
 * The context from which Linux would have made the VSID in @dword, or
 * SUBPROT_NO_CONTEXT.  *@base gets the segment's address within the context.
 */
uint32_t linux_vsid_context(uint64_t dword, vaddr *base);

/* An SLB entry's context; SUBPROT_NO_CONTEXT if its VSID and ESID disagree */
uint32_t linux_slb_context(const ppc_slb_t *slb);

/* Whether the guest is Linux, going by its bolted segment */
bool linux_is_running(PowerPCCPU *cpu);

/* Whether Linux is running, and @address is in that 256M bolted segment */
bool linux_is_fixed_text(PowerPCCPU *cpu, vaddr address);

/* memory.c */

bool linux_is_linear(vaddr address);
bool linux_is_little_endian(PowerPCCPU *cpu);

/*
 * Load or store a word of the linear mapping.  If @address is unaligned or not
 * RAM, the load returns false and the store does nothing.
 */
bool linux_load(vaddr address, bool little, uint64_t *word);
void linux_store(vaddr address, bool little, uint64_t word);

/* Word @index of the object at @base in the linear mapping; 0 if not RAM */
uint64_t linux_word(PowerPCCPU *cpu, vaddr base, int64_t index);

/* The kernel's image in RAM, and whatever follows it */
typedef struct LinuxImage {
    const uint8_t *bytes;
    size_t size;
    vaddr base;
    bool little;
} LinuxImage;

/*
 * Fill in @image, except for .little, with up to @size bytes at @base.  Returns
 * their region, which the caller must unref; or NULL if they are not RAM.
 */
MemoryRegion *linux_map_image(vaddr base, size_t size, LinuxImage *image);

/* exports.c */

#define LINUX_FAULT_FLAG_WRITE 1

/* The code of the function @symbol, which under ELFv1 is a descriptor */
vaddr linux_function_code(const LinuxImage *image, vaddr symbol);

/*
 * The entry point of the exported function @name, or 0.  The search begins at
 * @from, which is an offset into @image within the read-only data.
 */
vaddr linux_find_export(const LinuxImage *image, size_t from, const char *name);

/*
 * The entry point of fixup_user_fault(), for a kernel with no exports; or 0.
 * It is the only function that the code around the system call @futex calls as
 * f(mm, address, FAULT_FLAG_WRITE, NULL).
 */
vaddr linux_find_fault_fixup(const LinuxImage *image, vaddr futex);

/* calls.c */

/* Whether a system call's function, or fixup_user_fault, begins at @address */
bool subprot_intercepts(PowerPCCPU *cpu, vaddr address);
bool subprot_is_at_fault_fixup(PowerPCCPU *cpu);

/*
 * Whether the function at NIP was entered by subprot_call_function(); and
 * whether such a function has just returned
 */
bool subprot_is_our_call(PowerPCCPU *cpu);
bool subprot_has_returned(PowerPCCPU *cpu);

/* layout.c */

/* subprot_learn_pages(), given the kernel's bank of @cpu's TLB */
bool linux_learn_pages(PowerPCCPU *cpu, const TlbBank *bank,
                       const hwaddr real[2], uint64_t size, bool search);

#endif
