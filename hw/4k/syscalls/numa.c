/*
 * The NUMA calls that take addresses, in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

enum { LINUX_MPOL_F_NODE = 1, LINUX_MPOL_F_ADDR = 2 };

#define PAGES_PER_TURN (CALL_WINDOW_SIZE / sizeof(uint64_t))

/*
 * mbind and set_mempolicy_home_node.  The range is rounded out to 64K, because
 * all the subpages of a page are on one node.
 */
ROUTINE(mbind_4k, Walk)
{
    Syscall request = call->made;

    BEGIN;
    if (mapping_take_range(call, v, LINUX_EINVAL)) {
        return call_pass(call);
    }

    /* Only MPOL_DEFAULT, which is 0, may span holes. */
    v->cursor = mapping_find_hole(call, v->start, v->end);
    if (request.number == NR_mbind && v->cursor < v->end &&
        ((uint32_t)request.args[2] ||
         mapping_run(call, v->start, v->end, MAPPING_KNOWN | MAPPING_MAPPED) ==
         v->end)) {
        v->error = -LINUX_EFAULT;
    }
    request.args[0] = page_floor(v->start);
    request.args[1] = v->error || v->start == v->end ? 0 :
                      v->end - page_floor(v->start);
    TRY(policy_bound, call_request(call, &request));
    RETURN(v->error);
}

/*
 * For an alias, the policy comes from the page at its own address, where mbind
 * sets it.  The node (MPOL_F_NODE) comes from its hidden page.
 */
ROUTINE(get_mempolicy_4k, NoVariables)
{
    Syscall request = call->made;
    vaddr address = request.args[3];
    uint32_t value = mapping_at(call, address);

    BEGIN;
    if (!value || !(request.args[4] & LINUX_MPOL_F_ADDR)) {
        return call_pass(call);
    }
    if (request.args[4] & LINUX_MPOL_F_NODE) {
        AWAIT(node_file_end_found,
              mapping_find_file_end(call, address, address + 1));
        request.args[3] = call->result <= address ||
                          mapping_denies(value, LINUX_PROT_READ) ?
                          mapping_bad_address(address) :
                          mapping_backing(call, address);
    } else if (mapping_is_void(value & ~MAPPING_GUARD)) {
        request.args[3] = mapping_bad_address(address);
    }
    AWAIT(policy_read, call_request(call, &request));
    RETURN(call->result);
}

typedef struct PageList {
    uint64_t done;
} PageList;

static uint64_t pages_in_turn(Call *call, const PageList *v)
{
    return MIN(call->made.args[1] - v->done, PAGES_PER_TURN);
}

/* Within COPY(): put the next pages' backing addresses in the window. */
static bool translate_pages(Call *call, const PageList *v)
{
    size_t size = call_long_size(call), length = pages_in_turn(call, v) * size;
    uint8_t *pages = call_buffer(call);

    if (!call_read(call, call->made.args[2] + v->done * size, pages, length)) {
        return false;
    }
    for (uint8_t *page = pages; page < pages + length; page += size) {
        vaddr address = call_get_long(call, page);
        uint32_t value = mapping_at(call, address);

        call_put_long(call, page,
                      value && mapping_is_void(value & ~MAPPING_GUARD) ?
                      mapping_bad_address(address) :
                      mapping_backing(call, address));
    }
    return true;
}

static void move_turn(Call *call, const PageList *v)
{
    const uint64_t *args = call->made.args;
    uint64_t skipped = v->done * sizeof(uint32_t);

    call_window(call);
    call_kernel(call, NR_move_pages, args[0], pages_in_turn(call, v),
                CALL_WINDOW, args[3] ? args[3] + skipped : 0, args[4] + skipped,
                args[5]);
}

ROUTINE(move_pages_4k, PageList)
{
    int32_t pid = call->made.args[0];

    BEGIN;
    if (pid) {
        AWAIT(mover_known, mapping_ask_if_own_thread(call, pid));
    }
    if ((pid && call->result) || !call->made.args[1]) {
        return call_pass(call);
    }
    while (v->done < call->made.args[1]) {
        POINT(page_list_read);
        COPY(translate_pages(call, v));
        TRY(page_list_moved, move_turn(call, v));

        /* Linux stops at pages that it could not move, and counts the rest. */
        if (call->result) {
            RETURN(call->result + call->made.args[1] - v->done -
                   pages_in_turn(call, v));
        }
        v->done += pages_in_turn(call, v);
    }
    RETURN(0);
}
