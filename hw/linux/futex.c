/*
 * futex(2) operations that write a protected word
 *
 * When such a write faults, Linux looks at its own page tables, finds nothing
 * wrong and tries again, for ever.  So these calls fail before they get there.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "calls.h"

ROUTINE(futex_refuse, NoVariables)
{
    RETURN(-LINUX_EFAULT);
}

bool futex_writes_protected_word(const Syscall *made, Space *space)
{
    PageRights rights = PAGE_RIGHTS_ALL;
    vaddr word = linux_futex_written_word(made->args);

    if (!space || !word || word >= SUBPROT_USER_END ||
        word % sizeof(uint32_t)) {
        return false;
    }
    layer_narrow(&space->layers, LAYER_SUBPAGE, word, &rights);
    layer_narrow(&space->layers, LAYER_MAPPING, word, &rights);
    return !rights_allow(&rights, word, MMU_DATA_STORE);
}
