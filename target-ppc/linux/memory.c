/*
 * The kernel's own data, through its linear mapping of RAM
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/address-spaces.h"
#include "linux.h"

bool linux_is_linear(vaddr address)
{
    return address - LINUX_PAGE_OFFSET < BIT_ULL(CONTEXT_EA_BITS);
}

bool linux_is_little_endian(PowerPCCPU *cpu)
{
    return cpu->env.spr[SPR_LPCR] & LPCR_ILE;
}

static bool access_word(vaddr address, uint64_t *word, bool is_write)
{
    const MemTxAttrs only_ram = { .memory = true };

    return linux_is_linear(address) && !(address % sizeof(*word)) &&
           address_space_rw(&address_space_memory, address - LINUX_PAGE_OFFSET,
                            only_ram, word, sizeof(*word),
                            is_write) == MEMTX_OK;
}

bool linux_load(vaddr address, bool little, uint64_t *word)
{
    if (!access_word(address, word, false)) {
        return false;
    }
    *word = little ? le64_to_cpu(*word) : be64_to_cpu(*word);
    return true;
}

uint64_t linux_word(PowerPCCPU *cpu, vaddr base, int64_t index)
{
    uint64_t word;

    return linux_load(base + index * sizeof(word), linux_is_little_endian(cpu),
                      &word) ? word : 0;
}

void linux_store(vaddr address, bool little, uint64_t word)
{
    word = little ? cpu_to_le64(word) : cpu_to_be64(word);
    access_word(address, &word, true);
}

MemoryRegion *linux_map_image(vaddr base, size_t size, LinuxImage *image)
{
    MemoryRegionSection ram =
        memory_region_find(get_system_memory(), base - LINUX_PAGE_OFFSET, size);

    if (!ram.mr || !memory_region_is_ram(ram.mr)) {
        memory_region_unref(ram.mr);
        return NULL;
    }
    *image = (LinuxImage) {
        (uint8_t *)memory_region_get_ram_ptr(ram.mr) + ram.offset_within_region,
        int128_get64(ram.size), base
    };
    return ram.mr;
}
