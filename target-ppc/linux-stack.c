/*
 * Which thread Linux is running, as its kernel stack tells
 *
 * Back chains lead to the outermost frame, which has the registers of user mode
 * at an offset that depends on the kernel's version and ABI.  That frame's own
 * back chain is the user stack pointer, or 0 in a thread that the kernel made.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "exec/memory.h"
#include "internal.h"

/* Stacks are aligned multiples of this, so a walk within it stays in one. */
#define STACK_UNIT (16 * KiB)

static bool read_word(PowerPCCPU *cpu, vaddr address, uint64_t *word)
{
    int page_bits, prot;
    hwaddr real;

    if (address % sizeof(*word) ||
        !ppc_hash64_xlate(cpu, address, MMU_DATA_LOAD, &real, &page_bits, &prot,
                          TLB_KERNEL_IDX, false)) {
        return false;
    }
    *word = FIELD_EX64(cpu->env.msr, MSR, LE) ? ldq_le_phys(CPU(cpu)->as, real)
                                              : ldq_be_phys(CPU(cpu)->as, real);
    return true;
}

bool subprot_outermost_frame(PowerPCCPU *cpu, SubprotFrame *frame)
{
    vaddr sp = cpu->env.gpr[1], last = sp | (STACK_UNIT - 1);
    uint64_t chain;

    while (read_word(cpu, sp, &chain) && chain > sp && chain <= last) {
        sp = chain;
    }
    if (last - sp < sizeof(frame->words)) {
        return false;
    }
    for (int i = 0; i < ARRAY_SIZE(frame->words); i++) {
        if (!read_word(cpu, sp + i * sizeof(uint64_t), &frame->words[i])) {
            return false;
        }
    }
    return true;
}
