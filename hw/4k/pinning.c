/*
 * Calls that pin the process's pages, and so go by the kernel's page tables
 *
 * They are given a vector for each run of the program's memory, at the address
 * where the kernel has it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "views.h"

#define MAX_VECTORS (CALL_WINDOW_SIZE / (2 * sizeof(uint64_t)))

typedef struct Pinning {
    uint64_t vectors, count;    /* the program's, that are still to be read */
    uint64_t written;           /* vectors in the call's buffer */
    uint64_t needed;            /* the right that the memory must have */
    uint64_t start, length;     /* of the vector in hand */
} Pinning;

/*
 * A run that lacks the right, or is from @file_end on, gets an address at which
 * the kernel will stop.
 */
static bool add_vectors(Call *call, Pinning *v, vaddr file_end)
{
    size_t size = call_long_size(call);
    vaddr at = v->start, end = at + v->length;

    if (at > call_task_size(call) || v->length > call_task_size(call) - at) {
        return false;
    }
    for (vaddr to; at < end; at = to, v->written++) {
        uint8_t *vector = (uint8_t *)call_buffer(call) + 2 * size * v->written;
        bool lacks = at >= file_end ||
                     mapping_denies(mapping_at(call, at), v->needed);

        if (v->written >= MAX_VECTORS) {
            return false;
        }
        to = mapping_run(call, at & -SUBPAGE, subpage_ceil(end),
                         MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_GUARD |
                             v->needed);
        to = MIN(end, alias_run(call->space, at & -SUBPAGE, to));
        to = lacks ? end : MIN(to, file_end);
        call_put_long(call, vector, lacks ? mapping_bad_address(at) :
                                            mapping_backing(call, at));
        call_put_long(call, vector + size, to - at);
    }
    return true;
}

/* Returns the number of vectors; 0 leaves the call as it is. */
static ROUTINE(translate_vectors, Pinning)
{
    size_t size = call_long_size(call);
    uint8_t bytes[16];

    BEGIN;
    if (v->count > LINUX_UIO_MAXIOV) {
        RETURN(0);
    }
    for (; v->count; v->count--, v->vectors += 2 * size) {
        POINT(pinned_vectors_read);
        if (!transfer_has_one_buffer(call->made.number)) {
            COPY(call_read(call, v->vectors, bytes, 2 * size));
            v->start = call_get_long(call, bytes);
            v->length = call_get_long(call, bytes + size);
        }
        AWAIT(pinned_file_end_found,
              mapping_find_file_end(call, v->start, v->start + v->length));
        if (!add_vectors(call, v, call->result)) {
            RETURN(0);
        }
    }
    RETURN(v->written);
}

bool transfer_has_one_buffer(uint64_t number)
{
    return number == NR_read || number == NR_write || number == NR_pread64 ||
           number == NR_pwrite64;
}

bool transfer_fills_memory(uint64_t number)
{
    return number == NR_read || number == NR_pread64 || number == NR_readv ||
           number == NR_preadv || number == NR_preadv2 ||
           number == NR_process_vm_writev;
}

static int right_needed(uint64_t number)
{
    return transfer_fills_memory(number) ? LINUX_PROT_WRITE : LINUX_PROT_READ;
}

static void translate(Call *call, vaddr address, uint64_t count)
{
    uint64_t number = call->made.number;

    call_subroutine(call, &translate_vectors, &(Pinning) {
        address, transfer_has_one_buffer(number) ? 1 : count,
        .needed = right_needed(number), .start = address, .length = count
    });
}

/* The same call, or its vectored form, with the vectors in the window */
static void request_with_vectors(Call *call, uint64_t count)
{
    Syscall request = call->made;
    bool fills = transfer_fills_memory(request.number);
    uint64_t offset = call_made_offset(call);

    if (request.number == NR_read || request.number == NR_write) {
        request.number = fills ? NR_readv : NR_writev;
    } else if (transfer_has_one_buffer(request.number)) {
        request.number = fills ? NR_preadv : NR_pwritev;
        request.args[3] = offset;
        request.args[4] = offset >> 32;
    }
    request.args[1] = CALL_WINDOW;
    request.args[2] = count;
    call_window(call);
    call_request(call, &request);
}

/* Transfers with O_DIRECT, and vmsplice into a pipe */
ROUTINE(transfer_4k, NoVariables)
{
    bool splices = call->made.number == NR_vmsplice;

    BEGIN;
    call->space->threaded |= splices;
    call->space->rules |= splices ? RULE_PINS : 0;
    AWAIT(transfer_flags_known,
          call_kernel(call, NR_fcntl, call->made.args[0], LINUX_F_GETFL));
    if (linux_failed(call->result) ||
        !(call->result & (splices ? LINUX_O_WRONLY : LINUX_O_DIRECT))) {
        return call_pass(call);
    }
    AWAIT(transfer_translated,
          translate(call, call->made.args[1], call->made.args[2]));
    if (!call->result) {
        return call_pass(call);
    }
    AWAIT(transfer_done, request_with_vectors(call, call->result));
    RETURN(call->result);
}

bool has_aliases(const Syscall *made, Space *space)
{
    return space && !(page_map_is_empty(&space->links[0]) &&
                      page_map_is_empty(&space->links[1]));
}

/* Whether the kernel's page tables are all that there is to know of a buffer */
static bool is_plain(Space *space, vaddr start, uint64_t length, int needed)
{
    const uint32_t usable = MAPPING_KNOWN | MAPPING_MAPPED | needed;
    const uint32_t mask = usable | MAPPING_GUARD | MAPPING_ALIASED |
                          MAPPING_BACKING_SHARED | MAPPING_FOLLOWS_SIZE;
    vaddr at = start & -SUBPAGE, end;

    if (start >= SUBPROT_USER_END || length >= SUBPROT_USER_END - start) {
        return true;
    }
    end = subpage_ceil(start + length);
    for (vaddr last = -1; at < end && at != last;) {
        last = at;
        at = space_span(space, LAYER_MAPPING, at, end, mask, usable);
        at = space_span(space, LAYER_MAPPING, at, end, MAPPING_KNOWN, 0);
    }
    return at >= end;
}

bool may_pin_wrongly(const Syscall *made, Space *space)
{
    return space && space->mode_4k &&
           (!transfer_has_one_buffer(made->number) ||
            !is_plain(space, made->args[1], made->args[2],
                      right_needed(made->number)));
}

/* process_vm_readv and process_vm_writev, of the process itself */
ROUTINE(process_vm_4k, NoVariables)
{
    Syscall request = call->made;

    BEGIN;
    AWAIT(own_pid_known, call_kernel(call, NR_getpid));
    if (call->result != (int32_t)request.args[0]) {
        return call_pass(call);
    }
    AWAIT(own_vectors_translated,
          translate(call, request.args[3], request.args[4]));
    if (!call->result) {
        return call_pass(call);
    }
    request.args[3] = CALL_WINDOW;
    request.args[4] = call->result;
    call_window(call);
    AWAIT(own_memory_copied, call_request(call, &request));
    RETURN(call->result);
}

typedef struct MemoryFile {
    uint64_t start, at, end;
} MemoryFile;

/* As for a debugger, only a shared mapping needs the right to write. */
static bool memory_file_reaches(Call *call, uint32_t value)
{
    return !value ||
           (!mapping_is_void(value) &&
            (transfer_fills_memory(call->made.number) ||
             value & LINUX_PROT_WRITE || !mapping_is_shared(value)));
}

static void transfer_run(Call *call, const MemoryFile *v)
{
    const uint64_t *args = call->made.args;
    vaddr first = v->at & -SUBPAGE;
    vaddr to = mapping_run(call, first, subpage_ceil(v->end),
                           MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_GUARD |
                           MAPPING_BACKING_SHARED | LINUX_PROT_WRITE);

    call->result = -LINUX_EIO;
    if (memory_file_reaches(call, mapping_at(call, first))) {
        (transfer_fills_memory(call->made.number) ? call_pread : call_pwrite)(
            call, args[0], args[1] + (v->at - v->start),
            MIN(v->end, alias_run(call->space, first, to)) - v->at,
            mapping_backing(call, v->at));
    }
}

static ROUTINE(use_memory_file, MemoryFile)
{
    BEGIN;
    AWAIT(memory_file_end_found, mapping_find_file_end(call, v->at, v->end));
    v->end = MIN(v->end, call->result);
    call->result = -LINUX_EIO;
    for (; v->at < v->end; v->at += call->result) {
        AWAIT(memory_file_used, transfer_run(call, v));
        if (call->result <= 0) {
            break;
        }
    }
    RETURN(v->at - v->start ?: call->result);
}

void view_use_memory(Call *call, uint64_t position)
{
    call->result = call->made.args[2] ? -LINUX_EIO : 0;
    if (position < SUBPROT_USER_END && call->made.args[2]) {
        call_subroutine(call, &use_memory_file, &(MemoryFile) {
            position, position,
            MIN(position + MIN(call->made.args[2], INT32_MAX), SUBPROT_USER_END)
        });
    }
}
