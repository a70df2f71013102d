/*
 * Invalidate translated code by its real address
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/address-spaces.h"
#include "exec/exec-all.h"
#include "exec/memory.h"
#include "code.h"

void subprot_invalidate_code(hwaddr real, hwaddr size)
{
    MemoryRegionSection ram = memory_region_find(get_system_memory(), real,
                                                 size);

    if (ram.mr && memory_region_is_ram(ram.mr)) {
        ram_addr_t start = memory_region_get_ram_addr(ram.mr) +
                           ram.offset_within_region;

        tb_invalidate_phys_range(start, start + int128_get64(ram.size) - 1);
    }
    memory_region_unref(ram.mr);
}
