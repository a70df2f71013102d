/*
 * Entering 4K mode, and passing it on through fork and exec
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define LINUX_AT_NULL 0
#define LINUX_AT_PAGESZ 6
#define MAX_STACK_FAULTS 1000

ROUTINE(enable_4k_mode, NoVariables)
{
    Space *space = call->space;
    vaddr heap_end;

    BEGIN;
    AWAIT(enable_locked, mapping_begin(call, NULL, false));
    if (space->mode_4k) {
        RETURN(0);
    }
    space->mode_4k = space->may_share = true;

    /* The heap now ends with its last 4K, not with its last 64K. */
    AWAIT(enable_heap_found, call_kernel(call, NR_brk, 0));
    heap_end = subpage_ceil(call->result);
    TAIL(mapping_unmap(call, heap_end, page_ceil(heap_end)));
}

typedef struct Inheritance {
    uint64_t cursor;
} Inheritance;

static ROUTINE(obey_fork_advice, Inheritance)
{
    const uint32_t bits = MAPPING_DONTFORK | MAPPING_WIPEONFORK;
    vaddr start;

    BEGIN;
    if (mapping_has(call, 0, SUBPROT_USER_END, MAPPING_WIRED)) {
        mapping_update(call, 0, SUBPROT_USER_END, MAPPING_WIRED, 0);
    }

    POINT(mapping_inherit);
    start = mapping_find(call, v->cursor, SUBPROT_USER_END, bits);
    if (start == SUBPROT_USER_END) {
        RETURN(0);
    }
    v->cursor = mapping_run(call, start, SUBPROT_USER_END, bits);
    if (mapping_at(call, start) & MAPPING_DONTFORK) {
        mapping_update(call, start, v->cursor, MAPPING_SEALED, 0);
        AGAIN(mapping_unmap(call, start, v->cursor));
    }
    mapping_update(call, start, v->cursor, MAPPING_GUARD, 0);
    AGAIN(mapping_discard(call, start, v->cursor, LINUX_MADV_DONTNEED));
}

void mapping_inherit(Call *call)
{
    call_routine(call, &obey_fork_advice);
}

typedef struct StackWalk {
    uint64_t cursor;
    uint64_t lists_passed;      /* argv, and then envp */
} StackWalk;

/*
 * The stack has argc, two lists that end in NULL, and the auxiliary vector.
 * Returns the fault to take before going on, or SUBPROT_RESUME when it is done.
 */
static SubprotAction walk_stack(Call *call, StackWalk *v)
{
    size_t size = call_long_size(call);
    uint8_t bytes[8];

    for (int i = 0; i < SUBPAGE; i++) {
        uint64_t word;

        if (!call_try_read(call, v->cursor, bytes, size)) {
            return (SubprotAction) { SUBPROT_LOAD, v->cursor };
        }
        word = call_get_long(call, bytes);
        if (v->lists_passed < 2) {
            v->lists_passed += !word;
            v->cursor += size;
        } else if (word != LINUX_AT_NULL && word != LINUX_AT_PAGESZ) {
            v->cursor += 2 * size;
        } else {
            call_put_long(call, bytes, SUBPAGE);
            if (word == LINUX_AT_NULL ||
                call_try_write(call, v->cursor + size, bytes, size)) {
                return (SubprotAction) { SUBPROT_RESUME };
            }
            return (SubprotAction) { SUBPROT_STORE, v->cursor + size };
        }
    }

    /* This page is present.  Its fault only lets the kernel have a turn. */
    return (SubprotAction) { SUBPROT_LOAD, call->cpu->env.gpr[1] };
}

/* No system call instruction is at hand, so only faults can bring pages in. */
ROUTINE(set_auxv_page_size, StackWalk)
{
    SubprotAction fault;

    BEGIN;
    call->flags &= ~(CALL_32_BIT | CALL_LITTLE_ENDIAN);
    call->flags |= call_mode_flags(call->cpu);
    v->cursor = call->cpu->env.gpr[1] + call_long_size(call);

    POINT(mapping_set_page_size);
    fault = walk_stack(call, v);
    if (fault.kind != SUBPROT_RESUME && ++call->tries <= MAX_STACK_FAULTS) {
        AGAIN(call_fault(call, fault));
    }
    return call_end(call);
}
