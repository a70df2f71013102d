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
    vaddr word;

    switch (made->args[1] & LINUX_FUTEX_CMD_MASK) {
    case LINUX_FUTEX_LOCK_PI:
    case LINUX_FUTEX_LOCK_PI2:
    case LINUX_FUTEX_TRYLOCK_PI:
    case LINUX_FUTEX_UNLOCK_PI:
        word = made->args[0];
        break;
    case LINUX_FUTEX_WAKE_OP:
    case LINUX_FUTEX_CMP_REQUEUE_PI:
    case LINUX_FUTEX_WAIT_REQUEUE_PI:
        word = made->args[4];
        break;
    default:
        return false;
    }
    if (!space || word >= SUBPROT_USER_END || word % sizeof(uint32_t)) {
        return false;
    }
    layer_narrow(&space->layers, LAYER_SUBPAGE, word, &rights);
    layer_narrow(&space->layers, LAYER_MAPPING, word, &rights);
    return !rights_allow(&rights, word, MMU_DATA_STORE);
}
