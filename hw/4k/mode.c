/*
 * Entering 4K mode, passing it on through fork and exec, and taking its calls
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/syscalls.h"
#include "mapping.h"

#define LINUX_AT_NULL 0
#define LINUX_AT_PAGESZ 6
#define MAX_STACK_FAULTS 1000

static CALL_STEP(enable_heap_found)
{
    vaddr end = subpage_ceil(call->result);

    mapping_unmap(call, &return_result, end, page_ceil(end));
}

static CALL_STEP(enable_locked)
{
    Space *space = call->space;

    if (space->mode_4k) {
        call_return(call, 0);
        return;
    }
    space->mode_4k = space->may_share = true;
    call_kernel(call, &enable_heap_found, NR_brk, 0);
}

CALL_STEP(mapping_enable)
{
    mapping_begin(call, &enable_locked, false);
}

/* Unmap what the child does not inherit, and clear what it gets wiped. */
CALL_STEP(mapping_inherit)
{
    const uint32_t bits = MAPPING_DONTFORK | MAPPING_WIPEONFORK;
    MappingCall *c = call_vars(call, MappingCall);
    vaddr start = mapping_find(call, c->cursor, SUBPROT_USER_END, bits);

    if (!c->cursor && mapping_has(call, 0, SUBPROT_USER_END, MAPPING_WIRED)) {
        mapping_update(call, 0, SUBPROT_USER_END, MAPPING_WIRED, 0);
    }
    if (start == SUBPROT_USER_END) {
        call_leave(call, 0);
        return;
    }
    c->cursor = mapping_run(call, start, SUBPROT_USER_END, bits);
    if (mapping_at(call, start) & MAPPING_DONTFORK) {
        mapping_update(call, start, c->cursor, MAPPING_SEALED, 0);
        mapping_unmap(call, &mapping_inherit, start, c->cursor);
    } else {
        mapping_discard(call, &mapping_inherit, start, c->cursor,
                        LINUX_MADV_DONTNEED);
    }
}

typedef struct StackWalk {
    uint64_t cursor;
    uint64_t lists_passed;      /* argv, and then envp */
} StackWalk;

static void fault_in_stack(Call *call, SubprotAction fault)
{
    if (++call->tries > MAX_STACK_FAULTS) {
        call_end(call);
    } else {
        call_fault(call, fault);
    }
}

/* The stack has argc, two lists that end in NULL, and the auxiliary vector. */
CALL_STEP(mapping_set_page_size)
{
    const CPUPPCState *env = &call->cpu->env;
    StackWalk *w = call_vars(call, StackWalk);
    uint8_t bytes[8];
    size_t size;

    /* These were the old program's. */
    call->flags &= ~(CALL_32_BIT | CALL_LITTLE_ENDIAN);
    call->flags |= (env->msr & BIT_ULL(MSR_SF) ? 0 : CALL_32_BIT) |
                   (FIELD_EX64(env->msr, MSR, LE) ? CALL_LITTLE_ENDIAN : 0);
    size = call_long_size(call);
    w->cursor = w->cursor ?: env->gpr[1] + size;

    for (int i = 0; i < SUBPAGE; i++) {
        uint64_t word;

        if (!call_try_read(call, w->cursor, bytes, size)) {
            fault_in_stack(call, (SubprotAction) { SUBPROT_LOAD, w->cursor });
            return;
        }
        word = call_get_long(call, bytes);
        if (w->lists_passed < 2) {
            w->lists_passed += !word;
            w->cursor += size;
        } else if (word != LINUX_AT_NULL && word != LINUX_AT_PAGESZ) {
            w->cursor += 2 * size;
        } else {
            call_put_long(call, bytes, SUBPAGE);
            if (word == LINUX_AT_NULL ||
                call_try_write(call, w->cursor + size, bytes, size)) {
                call_end(call);
            } else {
                fault_in_stack(call, (SubprotAction) { SUBPROT_STORE,
                                                       w->cursor + size });
            }
            return;
        }
    }

    /* This one finds nothing missing, and only lets the kernel have a turn. */
    fault_in_stack(call, (SubprotAction) { SUBPROT_LOAD, env->gpr[1] });
}

static CALL_STEP(mmap2_4k)
{
    if (call->flags & CALL_32_BIT) {
        call_goto(call, &mmap_4k);
    } else {
        call_pass(call);
    }
}

const CallStep *mapping_family(const Syscall *made, Space *space)
{
    if (!space->mode_4k) {
        return NULL;
    }
    switch (linux_plain_number(made->number, made->args[0])) {
    case NR_mmap:
        return &mmap_4k;
    case NR_mmap2:
        return &mmap2_4k;
    case NR_munmap:
        return &munmap_4k;
    case NR_brk:
        return &brk_4k;
    case NR_mprotect:
    case NR_pkey_mprotect:
        return &mprotect_4k;
    case NR_mremap:
        return &mremap_4k;
    case NR_madvise:
        return &madvise_4k;
    case NR_mlock:
    case NR_mlock2:
    case NR_munlock:
        return &mlock_4k;
    case NR_mlockall:
    case NR_munlockall:
        return &mlockall_4k;
    case NR_msync:
        return &msync_4k;
    case NR_mincore:
        return &mincore_4k;
    case NR_mseal:
        return &mseal_4k;
    case NR_shmdt:
        return &shmdt_4k;
    case NR_shmat:
        space->may_share = true;
        return NULL;
    default:
        return NULL;
    }
}
