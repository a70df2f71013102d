/*
 * From a VSID to the Linux context that it belongs to
 *
 * Linux scrambles (context, ESID) into a VSID by multiplying it by 12538073
 * modulo 2^n - 1.  Multiplying by the inverse undoes that.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/host-utils.h"
#include "linux.h"

#define VA_BITS 68
#define VSID_MULINV_256M 665548017062ULL
#define VSID_MULINV_1T 209034062ULL

/* Since 2^bits is 1 modulo 2^bits - 1, the high bits fold onto the low. */
static uint64_t multiply_modulo(uint64_t a, uint64_t b, unsigned bits)
{
    uint64_t modulus = MAKE_64BIT_MASK(0, bits), low, high, sum;

    mulu64(&low, &high, a, b);
    sum = (low & modulus) + (low >> bits | high << (64 - bits));
    sum = (sum & modulus) + (sum >> bits);
    return sum >= modulus ? sum - modulus : sum;
}

uint32_t linux_vsid_context(uint64_t dword, vaddr *base)
{
    unsigned shift = segment_bits(dword), bits = VA_BITS - shift;
    uint64_t vsid = segment_vsid(dword), proto;

    *base = 0;
    if (vsid >> bits) {
        return SUBPROT_NO_CONTEXT;
    }
    proto = multiply_modulo(vsid, shift == SEGMENT_SHIFT_1T ?
                            VSID_MULINV_1T : VSID_MULINV_256M, bits);
    *base = extract64(proto, 0, CONTEXT_EA_BITS - shift) << shift;
    return proto >> (CONTEXT_EA_BITS - shift);
}

uint32_t linux_slb_context(const ppc_slb_t *slb)
{
    vaddr base;
    uint32_t context = linux_vsid_context(slb->vsid, &base);

    return base == extract64(slb->esid & SLB_ESID_ESID, 0, CONTEXT_EA_BITS) ?
           context : SUBPROT_NO_CONTEXT;
}

bool linux_is_running(PowerPCCPU *cpu)
{
    const ppc_slb_t *bolted = &cpu->env.slb[0];

    return bolted->esid == (LINUX_PAGE_OFFSET | SLB_ESID_V) &&
           linux_slb_context(bolted) == SUBPROT_KERNEL_CONTEXT;
}

bool linux_is_fixed_text(PowerPCCPU *cpu, vaddr address)
{
    return (address & SEGMENT_MASK_256M) == LINUX_PAGE_OFFSET &&
           linux_is_running(cpu);
}
