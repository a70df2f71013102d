/*
 * Calls that look an address up in the page tables, where no alias is known
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define LINUX_FUTEX_REQUEUE 3
#define LINUX_FUTEX_CMP_REQUEUE 4

#define MAX_VECTORS (CALL_WINDOW_SIZE / (2 * sizeof(uint64_t)))

static bool has_alias(Space *space, vaddr start, uint64_t length)
{
    return space && space->diverts && start < SUBPROT_USER_END &&
           length && length < SUBPROT_USER_END &&
           space_has(space, LAYER_MAPPING, start & -SUBPAGE,
                     MIN(subpage_ceil(start + length), SUBPROT_USER_END),
                     MAPPING_ALIASED);
}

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
    return has_alias(space, made->args[0], 1) ||
           (has_second_word(made) && has_alias(space, made->args[4], 1));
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
    if (has_alias(call->space, written, 1)) {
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

bool buffer_is_aliased(const Syscall *made, Space *space)
{
    return has_alias(space, made->args[1], made->args[2]);
}

/* Put a vector for each run in the call's buffer; 0 if there are too many. */
static size_t write_vectors(Call *call, vaddr at, vaddr end)
{
    size_t size = call_long_size(call), count = 0;
    uint8_t *vectors = call_window(call);

    for (vaddr to; at < end; at = to, count++) {
        if (count == MAX_VECTORS) {
            return 0;
        }
        to = MIN(end, alias_run(call->space, at & -SUBPAGE, subpage_ceil(end)));
        call_put_long(call, vectors + 2 * count * size, mapping_backing(call, at));
        call_put_long(call, vectors + (2 * count + 1) * size, to - at);
    }
    return count;
}

/* O_DIRECT pins the pages of the buffer. */
ROUTINE(transfer_4k, NoVariables)
{
    const uint64_t *args = call->made.args;
    uint64_t number = call->made.number;
    bool reads = number == NR_read || number == NR_pread64;
    uint64_t offset = call_made_offset(call);
    size_t count;

    BEGIN;
    AWAIT(transfer_flags_known,
          call_kernel(call, NR_fcntl, args[0], LINUX_F_GETFL));
    count = linux_failed(call->result) || !(call->result & LINUX_O_DIRECT) ||
            args[1] + args[2] > call_task_size(call) ? 0 :
            write_vectors(call, args[1], args[1] + args[2]);
    if (!count) {
        return call_pass(call);
    }
    AWAIT(transfer_redirected,
          number == NR_read || number == NR_write ?
          call_kernel(call, reads ? NR_readv : NR_writev, args[0], CALL_WINDOW,
                      count) :
          call_kernel(call, reads ? NR_preadv : NR_pwritev, args[0], CALL_WINDOW,
                      count, offset, offset >> 32));
    RETURN(call->result);
}
