/*
 * A call's access to the program's memory, and the program's data formats
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/memory.h"
#include "user-memory.h"

/* A page that only the kernel can reach must not hold a call for ever. */
#define MAX_FAULT_INS 1000

/* FUTEX_OP(FUTEX_OP_OR, 0, FUTEX_OP_CMP_EQ, an unlikely value) */
#define FUTEX_OP_REWRITE 0x20000a5b

typedef enum Outcome { COPIED, ABSENT, FORBIDDEN } Outcome;

static bool layers_allow(Call *call, vaddr address, MMUAccessType type)
{
    PageRights rights = PAGE_RIGHTS_ALL;

    if (!(call->flags & CALL_PRIVILEGED)) {
        space_check(call->cpu, call->space, address, type, &rights);
    }
    return rights_allow(&rights, address, type);
}

/* Leaves in @address the first byte that it did not copy. */
static Outcome copy(Call *call, vaddr *address, uint8_t *buffer, size_t length,
                    MMUAccessType type)
{
    while (length) {
        size_t part = MIN(length, SUBPAGE - *address % SUBPAGE);
        hwaddr real;

        if (*address >= call_task_size(call)) {
            return FORBIDDEN;
        }
        if (!subprot_translate(call->cpu, *address, type, &real)) {
            return ABSENT;
        }
        if (!layers_allow(call, *address, type)) {
            return FORBIDDEN;
        }
        address_space_rw(CPU(call->cpu)->as, real, MEMTXATTRS_UNSPECIFIED,
                         buffer, part, type == MMU_DATA_STORE);
        *address += part;
        buffer += part;
        length -= part;
    }
    return COPIED;
}

bool call_try_read(Call *call, vaddr address, void *buffer, size_t length)
{
    return copy(call, &address, buffer, length, MMU_DATA_LOAD) == COPIED;
}

bool call_try_write(Call *call, vaddr address, const void *buffer,
                    size_t length)
{
    return copy(call, &address, (void *)buffer, length,
                MMU_DATA_STORE) == COPIED;
}

/* The kernel reads the new mask before it finds that "how" is invalid. */
void call_probe_read(Call *call, vaddr address)
{
    call_kernel(call, NR_rt_sigprocmask, -1, (address & -8) ?: 8, 0, 8);
}

/* The kernel ORs 0 into the word, atomically, and finds nobody to wake. */
void call_probe_write(Call *call, vaddr address)
{
    call_kernel(call, NR_futex, CALL_WINDOW,
                LINUX_FUTEX_WAKE_OP | LINUX_FUTEX_PRIVATE_FLAG, 0, 0,
                address & -4, FUTEX_OP_REWRITE);
}

typedef struct FaultIn {
    int64_t result;     /* the caller's, which it gets back */
    uint64_t address, is_store, is_hopeless;
} FaultIn;

static ROUTINE(fault_in, FaultIn)
{
    BEGIN;
    if (!v->is_hopeless) {
        AWAIT(faulted_in, v->is_store ? call_probe_write(call, v->address) :
                                        call_probe_read(call, v->address));
        if (call->result != -LINUX_EFAULT) {
            RETURN(v->result);
        }
    }
    return call->flags & CALL_PASS_ON_FAULT ? call_pass(call) :
                                              call_abort(call, -LINUX_EFAULT);
}

static bool copy_or_fault_in(Call *call, vaddr address, void *buffer,
                             size_t length, MMUAccessType type)
{
    Outcome outcome = copy(call, &address, buffer, length, type);
    bool is_hopeless;

    if (outcome == COPIED) {
        call->tries = 0;
        return true;
    }

    /* A futex write that only the layers forbid would be retried for ever. */
    is_hopeless = outcome == FORBIDDEN || ++call->tries > MAX_FAULT_INS ||
                  !layers_allow(call, address, type);
    call_subroutine(call, &fault_in, &(FaultIn) {
        call->result, address, type == MMU_DATA_STORE, is_hopeless
    });
    return false;
}

bool call_read(Call *call, vaddr address, void *buffer, size_t length)
{
    return copy_or_fault_in(call, address, buffer, length, MMU_DATA_LOAD);
}

bool call_write(Call *call, vaddr address, const void *buffer, size_t length)
{
    return copy_or_fault_in(call, address, (void *)buffer, length,
                            MMU_DATA_STORE);
}

uint32_t call_swap32(const Call *call, uint32_t value)
{
    return call->flags & CALL_LITTLE_ENDIAN ? le32_to_cpu(value) :
                                              be32_to_cpu(value);
}

uint64_t call_swap64(const Call *call, uint64_t value)
{
    return call->flags & CALL_LITTLE_ENDIAN ? le64_to_cpu(value) :
                                              be64_to_cpu(value);
}

void call_swap64s(const Call *call, void *words, size_t bytes)
{
    for (uint8_t *p = words; bytes; p += 8, bytes -= 8) {
        stq_he_p(p, call_swap64(call, ldq_he_p(p)));
    }
}

size_t call_long_size(const Call *call)
{
    return call->flags & CALL_32_BIT ? 4 : 8;
}

uint64_t call_get_long(const Call *call, const void *bytes)
{
    return call->flags & CALL_32_BIT ? call_swap32(call, ldl_he_p(bytes)) :
                                       call_swap64(call, ldq_he_p(bytes));
}

void call_put_long(const Call *call, void *bytes, uint64_t value)
{
    if (call->flags & CALL_32_BIT) {
        stl_he_p(bytes, call_swap32(call, value));
    } else {
        stq_he_p(bytes, call_swap64(call, value));
    }
}

void call_pread(Call *call, int fd, vaddr buffer, uint64_t count,
                uint64_t offset)
{
    bool little = call->flags & CALL_LITTLE_ENDIAN;
    uint32_t high = offset >> 32, low = offset;

    if (call->flags & CALL_32_BIT) {
        call_kernel(call, NR_pread64, fd, buffer, count, 0,
                    little ? low : high, little ? high : low);
    } else {
        call_kernel(call, NR_pread64, fd, buffer, count, offset);
    }
}
