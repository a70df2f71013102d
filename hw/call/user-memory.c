/*
 * A call's access to the program's memory, and the program's data formats
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/memory.h"
#include "subprot/hw/space/aliases.h"
#include "user-memory.h"

/*
 * Give up after this many faults for one copy.  The kernel may be able to
 * access a page that subprot_translate() never finds.
 */
#define MAX_FAULT_INS 1000

/* FUTEX_OP(FUTEX_OP_OR, 0, FUTEX_OP_CMP_EQ, an unlikely value) */
#define FUTEX_OP_REWRITE 0x20000a5b

#define SHORT_READ 256

#define LINUX_AT_STATX_DONT_SYNC 0x4000
#define STX_BLKSIZE_OFFSET 4
#define STX_MODE_OFFSET 28
#define STX_SIZE_OFFSET 40
#define STX_RDEV_OFFSET 128

typedef enum Outcome { COPIED, ABSENT, FORBIDDEN } Outcome;

static bool layers_allow(Call *call, vaddr address, MMUAccessType type)
{
    PageRights rights = PAGE_RIGHTS_ALL;

    if (!(call->flags & CALL_PRIVILEGED)) {
        space_check(call->cpu, call->space, address, type, &rights);
    }
    return rights_allow(&rights, address, type);
}

vaddr call_backing(Call *call, vaddr address)
{
    return call->flags & CALL_PRIVILEGED ? address :
                                           alias_backing(call->space, address);
}

/* Whether a 4K kernel would send SIGBUS for @backing, which is at @real */
static bool is_past_file_end(Call *call, vaddr backing, hwaddr real)
{
    return !(call->flags & CALL_PRIVILEGED) && call->space->bus_page &&
           mapping_follows_size(space_value(call->space, LAYER_MAPPING,
                                            backing)) &&
           subpage_index(backing) >= subprot_subpages_in_file(call->cpu, real);
}

/* Leaves in @address the first byte that it did not copy. */
static Outcome copy(Call *call, vaddr *address, uint8_t *buffer, size_t length,
                    MMUAccessType type)
{
    while (length) {
        size_t part = MIN(length, SUBPAGE - *address % SUBPAGE);
        vaddr backing = call_backing(call, *address);
        hwaddr real;

        if (*address >= call_task_size(call)) {
            return FORBIDDEN;
        }
        if (!subprot_translate(call->cpu, backing, type, &real)) {
            return ABSENT;
        }
        if (is_past_file_end(call, backing, real) ||
            !layers_allow(call, *address, type)) {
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

/* rt_sigprocmask reads the new mask before it rejects the invalid "how". */
void call_probe_read(Call *call, vaddr address)
{
    call_kernel(call, NR_rt_sigprocmask, -1, (address & -8) ?: 8, 0, 8);
}

/* FUTEX_WAKE_OP ORs 0 into the word, atomically, and finds nobody to wake. */
void call_probe_write(Call *call, vaddr address)
{
    call_kernel(call, NR_futex, CALL_WINDOW,
                LINUX_FUTEX_WAKE_OP | LINUX_FUTEX_PRIVATE_FLAG, 0, 0,
                address & -4, FUTEX_OP_REWRITE);
}

bool call_read_vector(Call *call, vaddr address, uint64_t *start,
                      uint64_t *length)
{
    size_t size = call_long_size(call);
    uint8_t bytes[2 * sizeof(uint64_t)];

    if (!call_read(call, address, bytes, 2 * size)) {
        return false;
    }
    *start = call_get_long(call, bytes);
    *length = call_get_long(call, bytes + size);
    return true;
}

bool call_vector_is_valid(Call *call, uint64_t length)
{
    return !(length >> (8 * call_long_size(call) - 1));
}

void call_put_vector(Call *call, unsigned index, vaddr start, uint64_t length)
{
    size_t size = call_long_size(call);
    /* @index can come from a migration stream, which is untrusted. */
    uint8_t *vector = (uint8_t *)call_buffer(call) +
                      2 * size * index % CALL_WINDOW_SIZE;

    call_put_long(call, vector, start);
    call_put_long(call, vector + size, length);
}

typedef struct VectorCheck {
    uint64_t address, count;    /* of the iovecs not yet checked */
} VectorCheck;

static ROUTINE(check_vectors, VectorCheck)
{
    size_t size = call_long_size(call);
    uint64_t start, length;

    BEGIN;
    POINT(vector_checked);
    if (v->count > LINUX_UIO_MAXIOV) {
        RETURN(-LINUX_EINVAL);
    }
    for (; v->count; v->count--, v->address += 2 * size) {
        COPY(call_read_vector(call, v->address, &start, &length));
        if (!call_vector_is_valid(call, length)) {
            RETURN(-LINUX_EINVAL);
        }
    }
    RETURN(0);
}

void call_check_vectors(Call *call, vaddr address, uint64_t count)
{
    call_subroutine(call, &check_vectors, &(VectorCheck) { address, count });
}

typedef struct FaultIn {
    int64_t result;     /* the caller's call->result, to be restored */
    uint64_t address, is_store, is_hopeless;
} FaultIn;

/*
 * Fault a page in for writing.  If the address could be past the end of a file,
 * probe with a read first: the kernel would retry the futex write for ever.
 */
static ROUTINE(probe_store, FaultIn)
{
    BEGIN;
    if (call->space->bus_page && !(call->flags & CALL_PRIVILEGED)) {
        AWAIT(store_found_readable, call_probe_read(call, v->address));
        if (call->result == -LINUX_EFAULT) {
            RETURN(call->result);
        }
    }
    AWAIT(store_probed, call_probe_write(call, v->address));
    RETURN(call->result);
}

static ROUTINE(fault_in, FaultIn)
{
    BEGIN;
    if (!v->is_hopeless) {
        AWAIT(faulted_in, v->is_store ? call_subroutine(call, &probe_store, v) :
                                        call_probe_read(call, v->address));
        if (call->result != -LINUX_EFAULT) {
            RETURN(v->result);
        }
        if (call->flags & CALL_TAKES_FAULT) {
            RETURN(call->result);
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

    /*
     * Do not probe an access that the layers forbid: the kernel would see
     * nothing wrong in its page tables, and retry the futex write for ever.
     */
    is_hopeless = outcome == FORBIDDEN || ++call->tries > MAX_FAULT_INS ||
                  !layers_allow(call, address, type);
    call_subroutine(call, &fault_in, &(FaultIn) {
        call->result, call_backing(call, address), type == MMU_DATA_STORE,
        is_hopeless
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

bool call_try_read_string(Call *call, vaddr address)
{
    char *text = call_buffer(call);

    for (size_t at = 0, part; at < CALL_WINDOW_SIZE; at += part) {
        part = MIN(CALL_WINDOW_SIZE - at,
                   SHORT_READ - (address + at) % SHORT_READ);
        if (!call_try_read(call, address + at, text + at, part)) {
            return false;
        }
        if (memchr(text + at, '\0', part)) {
            return true;
        }
    }
    return false;
}

/* A 32-bit process passes the offset in an aligned pair of registers. */
static void transfer_at(Call *call, uint64_t number, int fd, vaddr buffer,
                        uint64_t count, uint64_t offset)
{
    bool little = call->flags & CALL_LITTLE_ENDIAN;
    uint32_t high = offset >> 32, low = offset;

    if (call->flags & CALL_32_BIT) {
        call_kernel(call, number, fd, buffer, count, 0, little ? low : high,
                    little ? high : low);
    } else {
        call_kernel(call, number, fd, buffer, count, offset);
    }
}

void call_pread(Call *call, int fd, vaddr buffer, uint64_t count,
                uint64_t offset)
{
    transfer_at(call, NR_pread64, fd, buffer, count, offset);
}

void call_pwrite(Call *call, int fd, vaddr buffer, uint64_t count,
                 uint64_t offset)
{
    transfer_at(call, NR_pwrite64, fd, buffer, count, offset);
}

uint64_t call_made_offset(const Call *call)
{
    const uint64_t *args = call->made.args;
    bool little = call->flags & CALL_LITTLE_ENDIAN;

    return call->flags & CALL_32_BIT ?
               args[4 + little] << 32 | args[5 - little] :
               args[3];
}

void call_stat(Call *call, int directory, vaddr path, int flags)
{
    *(char *)call_window(call) = '\0';
    call_kernel(call, NR_statx, directory, path,
                flags | LINUX_AT_STATX_DONT_SYNC, 0, CALL_WINDOW);
}

unsigned call_stat_mode(Call *call)
{
    const uint8_t *mode = (uint8_t *)call_buffer(call) + STX_MODE_OFFSET;

    return call->result                     ? 0 :
           call->flags & CALL_LITTLE_ENDIAN ? lduw_le_p(mode) :
                                              lduw_be_p(mode);
}

uint64_t call_stat_size(Call *call)
{
    return call->result ?
               0 :
               call_swap64(call, ldq_he_p((uint8_t *)call_buffer(call) +
                                          STX_SIZE_OFFSET));
}

uint32_t call_stat_block_size(Call *call)
{
    const uint8_t *size = (uint8_t *)call_buffer(call) + STX_BLKSIZE_OFFSET;

    return call->result ? 0 : call_swap32(call, ldl_he_p(size));
}

bool call_stat_is_device(Call *call, unsigned major, unsigned minor)
{
    const uint8_t *device = (uint8_t *)call_buffer(call) + STX_RDEV_OFFSET;

    return (call_stat_mode(call) & LINUX_S_IFMT) == LINUX_S_IFCHR &&
           call_swap32(call, ldl_he_p(device)) == major &&
           call_swap32(call, ldl_he_p(device + 4)) == minor;
}
