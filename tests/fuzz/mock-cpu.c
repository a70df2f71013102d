/*
 * A CPU and a guest kernel whose every answer comes from the fuzzer
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/memory.h"
#include "exec/page-protection.h"
#include "subprot/target-ppc/hooks.h"
#include "mock-cpu.h"

static const uint8_t *answers;
static size_t answers_left;

bool subprot_guest_has_64k_pages;
SubprotKernel subprot_kernel;

void mock_set_answers(const uint8_t *bytes, size_t size)
{
    answers = bytes;
    answers_left = size;
}

static void mock_fill(void *buffer, size_t size)
{
    size_t part = MIN(size, answers_left);

    memcpy(buffer, answers, part);
    memset((char *)buffer + part, 0, size - part);
    mock_set_answers(answers + part, answers_left - part);
}

uint8_t mock_byte(void)
{
    uint8_t byte;

    mock_fill(&byte, 1);
    return byte;
}

int64_t mock_result(void)
{
    int64_t result = (int8_t)mock_byte();

    if (result == INT8_MAX) {
        mock_fill(&result, sizeof(result));
    }
    return result;
}

MemTxResult address_space_rw(AddressSpace *as, hwaddr addr, MemTxAttrs attrs,
                             void *buf, hwaddr len, bool is_write)
{
    static uint8_t sink[SUBPAGE];

    if (is_write) {
        memcpy(sink, buf, len);
    } else {
        mock_fill(buf, len);
    }
    return MEMTX_OK;
}

int subprot_translate(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      hwaddr *real)
{
    *real = address;
    return ~mock_byte() & PAGE_RWX;
}

bool subprot_may_be_pinned(PowerPCCPU *cpu, hwaddr real, bool *is_sure)
{
    *is_sure = mock_byte();
    return mock_byte();
}

/* These have no effect, or only their result. */
#define VOID(name, ...) void subprot_##name(__VA_ARGS__) { }
#define VALUE(type, value, name, ...) \
    type subprot_##name(__VA_ARGS__) { return value; }
#define CPU_ONLY PowerPCCPU *cpu

VOID(forget_visit, CPU_ONLY, vaddr address)
VOID(forget_visits, CPU_ONLY)
VOID(hash_table_replaced, CPU_ONLY, const uint64_t *table,
     const unsigned long *used, size_t groups)
VOID(revoke, CPU_ONLY, uint32_t context, vaddr start, vaddr end)
VOID(set_kernel_base, vaddr base)
VOID(step_out, CPU_ONLY, int64_t result)
VALUE(bool, !mock_byte(), call_function, CPU_ONLY, uint64_t number, bool narrow,
      const uint64_t *args)
VALUE(bool, !mock_byte(), can_step_in, CPU_ONLY, bool narrow)
VALUE(bool, !mock_byte(), cpu_is_alone, CPU_ONLY)
VALUE(bool, !mock_byte(), knows_fault_fixup, void)
VALUE(bool, !mock_byte(), learn_copies, CPU_ONLY, hwaddr original, hwaddr copy,
      vaddr address)
VALUE(bool, !mock_byte(), learn_pages, CPU_ONLY, const hwaddr real[2],
      uint64_t size, bool search)
VALUE(SubprotBtf, mock_byte() % 3, check_btf, CPU_ONLY)
VALUE(bool, false, outermost_frame, CPU_ONLY, SubprotFrame *frame)
VALUE(bool, mock_byte(), page_is_copy, CPU_ONLY, hwaddr real)
VALUE(bool, mock_byte(), same_file_page, CPU_ONLY, hwaddr real, hwaddr other)
VALUE(bool, true, step_in, CPU_ONLY, SubprotEntry *entry)
VALUE(uint32_t, 1, context_entries, uint32_t context)
VALUE(uint32_t, 1, cpu_context, CPU_ONLY)
VALUE(uint64_t, mock_result(), swap_user_r31, CPU_ONLY, uint64_t value)
VALUE(uint64_t, mock_result(), user_register, CPU_ONLY, int index)
VALUE(unsigned, GUEST_PAGE_BITS, segment_page_bits, CPU_ONLY, vaddr address)
VALUE(unsigned, SUBPAGES - mock_byte() % SUBPAGES, subpages_in_file, CPU_ONLY,
      hwaddr real)
VALUE(vaddr, 0, kernel_base, void)
