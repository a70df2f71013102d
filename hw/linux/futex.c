/*
 * futex(2) operations that write a protected word
 *
 * When such a write faults, Linux looks at its own page tables, finds nothing
 * wrong and tries again, for ever.  So the machine fails these calls with
 * EFAULT before the kernel sees them.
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
    vaddr word = linux_futex_written_word(made->args);

    return space && word && !(word % sizeof(uint32_t)) &&
           space_forbids_store(space, word);
}
