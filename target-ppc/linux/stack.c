/*
 * Identify the thread that Linux is running, from its kernel stack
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
#include "linux.h"

/*
 * Stacks are aligned multiples of this, so a walk within it stays in one stack,
 * and in one 64K page.
 */
#define STACK_UNIT (16 * KiB)

static uint64_t load_word(PowerPCCPU *cpu, const void *word)
{
    return FIELD_EX64(cpu->env.msr, MSR, LE) ? ldq_le_p(word) : ldq_be_p(word);
}

/* @unit is the host's view of the STACK_UNIT that r1 points into. */
static bool walk(PowerPCCPU *cpu, const uint8_t *unit, SubprotFrame *frame)
{
    vaddr base = cpu->env.gpr[1] & -STACK_UNIT;
    uint64_t at = cpu->env.gpr[1] - base;

    while (at + sizeof(frame->words) < STACK_UNIT) {
        uint64_t next = load_word(cpu, unit + at) - base;

        if (next <= at || next >= STACK_UNIT) {
            for (int i = 0; i < ARRAY_SIZE(frame->words); i++) {
                frame->words[i] = load_word(cpu, unit + at + i * sizeof(next));
            }
            return true;
        }
        at = next;
    }
    return false;
}

bool subprot_outermost_frame(PowerPCCPU *cpu, SubprotFrame *frame)
{
    hwaddr real, offset, size = STACK_UNIT;
    int page_bits, prot;
    MemoryRegion *region;

    if (!ppc_hash64_xlate(cpu, cpu->env.gpr[1] & -STACK_UNIT, MMU_DATA_LOAD,
                          &real, &page_bits, &prot, TLB_KERNEL_IDX, false)) {
        return false;
    }

    RCU_READ_LOCK_GUARD();
    region = address_space_translate(CPU(cpu)->as, real, &offset, &size, false,
                                     MEMTXATTRS_UNSPECIFIED);
    return memory_region_is_ram(region) && size == STACK_UNIT &&
           walk(cpu, memory_region_get_ram_ptr(region) + offset, frame);
}
