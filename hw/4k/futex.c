/*
 * futex(2) on an alias.  The kernel looks the word up in its page tables.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define LINUX_FUTEX_REQUEUE 3
#define LINUX_FUTEX_CMP_REQUEUE 4

static bool has_second_word(const Syscall *made)
{
    switch (made->args[1] & LINUX_FUTEX_CMD_MASK) {
    case LINUX_FUTEX_REQUEUE:
    case LINUX_FUTEX_CMP_REQUEUE:
    case LINUX_FUTEX_WAKE_OP:
    case LINUX_FUTEX_WAIT_REQUEUE_PI:
    case LINUX_FUTEX_CMP_REQUEUE_PI:
        return true;
    default:
        return false;
    }
}

bool futex_is_aliased(const Syscall *made, Space *space)
{
    return alias_is_within(space, made->args[0], 1) ||
           (has_second_word(made) && alias_is_within(space, made->args[4], 1));
}

/*
 * A shared futex is known by its file, and a private one by its address, which
 * must stay the same whether or not it is an alias.
 */
static vaddr futex_address(Call *call, vaddr address)
{
    return !(call->made.args[1] & LINUX_FUTEX_PRIVATE_FLAG) &&
           (mapping_at(call, address) & MAPPING_FILE ||
            mapping_is_shared(mapping_at(call, address))) ?
           mapping_backing(call, address) : address;
}

ROUTINE(futex_4k, NoVariables)
{
    vaddr written = linux_futex_written_word(call->made.args);
    Syscall request = call->made;

    BEGIN;

    /* For a write that faults, the kernel would bring in the wrong page. */
    if (alias_is_within(call->space, written, 1)) {
        AWAIT(futex_word_written,
              call_probe_write(call, mapping_backing(call, written)));
        if (call->result == -LINUX_EFAULT) {
            RETURN(call->result);
        }
    }
    request.args[0] = futex_address(call, request.args[0]);
    if (has_second_word(&request)) {
        request.args[4] = futex_address(call, request.args[4]);
    }
    AWAIT(futex_redirected, call_request(call, &request));
    RETURN(call->result);
}
