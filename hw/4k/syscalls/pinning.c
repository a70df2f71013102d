/*
 * Calls that pin the process's pages, and so use the kernel's page tables
 *
 * The page tables have no aliases or holes.  So the machine replaces the call's
 * buffers with an iovec for each run of subpages, at the run's backing address.
 * If the window cannot hold all the iovecs, the call is made in several turns.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

/* MAX_VECTORS leaves room for one iovec: the local side of process_vm_readv. */
#define VECTOR_SIZE (2 * sizeof(uint64_t))
#define MAX_VECTORS (CALL_WINDOW_SIZE / VECTOR_SIZE - 1)
#define LINUX_MAX_RW_COUNT (INT32_MAX & -GUEST_PAGE)

/* A position in the program's array of iovecs */
typedef struct Cursor {
    uint64_t vectors, count;    /* the iovecs that are still to be read */
    uint64_t start, length;     /* what is left of the current one */
} Cursor;

typedef struct Pinning {
    Cursor pinned, other;       /* for a file, the other side is just a size */
    uint64_t written, size;     /* of this turn: vectors, and bytes */
    uint64_t done;
} Pinning;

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

uint64_t transfer_offset(Call *call)
{
    const uint64_t *args = call->made.args;

    return transfer_has_one_buffer(call->made.number) ? call_made_offset(call) :
           args[3] | (call->flags & CALL_32_BIT ? args[4] << 32 : 0);
}

bool transfer_has_offset(Call *call)
{
    uint64_t number = call->made.number;

    return number == NR_preadv2 || number == NR_pwritev2 ?
           transfer_offset(call) != UINT64_MAX :
           number == NR_pread64 || number == NR_pwrite64 ||
           number == NR_preadv || number == NR_pwritev;
}

static int right_needed(uint64_t number)
{
    return transfer_fills_memory(number) ? LINUX_PROT_WRITE : LINUX_PROT_READ;
}

static bool is_between_processes(Call *call)
{
    return call->made.number == NR_process_vm_readv ||
           call->made.number == NR_process_vm_writev;
}

/*
 * Within COPY(): if the current iovec is used up, load the next that is not
 * empty.  c->length stays 0 only if there is none.
 */
static bool next_vector(Call *call, Cursor *c)
{
    c->count = MIN(c->count, LINUX_UIO_MAXIOV);
    for (; !c->length && c->count;
         c->count--, c->vectors += 2 * call_long_size(call)) {
        if (!call_read_vector(call, c->vectors, &c->start, &c->length)) {
            return false;
        }
    }
    return true;
}

static void advance(Cursor *c, uint64_t length)
{
    c->start += length;
    c->length -= length;
}

static bool turn_has_room(const Pinning *v)
{
    return v->written < MAX_VECTORS && v->size < v->other.length;
}

/*
 * Add iovecs to the window for the program's current one.  A run that lacks the
 * needed right, or lies at or past @file_end, gets a bad address, so that the
 * kernel stops there.
 */
static void add_vectors(Call *call, Pinning *v, vaddr file_end)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_GUARD;
    int needed = right_needed(call->made.number);

    while (v->pinned.length && turn_has_room(v)) {
        vaddr at = v->pinned.start, first = at & -SUBPAGE, to;
        uint64_t length = MIN(v->pinned.length, v->other.length - v->size);
        bool lacks = at >= file_end ||
                     mapping_denies(mapping_at(call, at), needed);

        if (!lacks) {
            to = mapping_run(call, first, subpage_ceil(at + length),
                             mask | needed);
            to = MIN(alias_run(call->space, first, to), file_end);
            length = MIN(length, to - at);
        }
        call_put_vector(call, v->written++, lacks ? mapping_bad_address(at) :
                                                    mapping_backing(call, at),
                        length);
        if (needed == LINUX_PROT_WRITE) {
            mapping_expect_copies(call, at, at + length);
        }
        v->size += length;
        advance(&v->pinned, length);
    }
}

/* Request the program's call, or its vectored form, on the window's iovecs. */
static void request_turn(Call *call, const Pinning *v)
{
    Syscall request = call->made;
    uint64_t *args = request.args;
    bool fills = transfer_fills_memory(request.number);
    uint64_t offset = transfer_offset(call);

    args[1] = CALL_WINDOW;
    args[2] = v->written;
    if (is_between_processes(call)) {
        call_put_vector(call, v->written, v->other.start, v->size);
        args[3] = args[1];
        args[4] = args[2];
        args[1] += v->written * 2 * call_long_size(call);
        args[2] = 1;
    } else if (transfer_has_offset(call)) {
        args[3] = offset + v->done;
        args[4] = args[3] >> 32;
    }
    if (transfer_has_one_buffer(request.number)) {
        request.number = !transfer_has_offset(call) ?
                         (fills ? NR_readv : NR_writev) :
                         (fills ? NR_preadv : NR_pwritev);
    }
    call_window(call);
    call_request(call, &request);
}

/*
 * Whether the kernel's page tables give the right result for a buffer: it has
 * no alias, hole, guard or missing right, and cannot pass the end of a file.
 */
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

/*
 * Returns true if is_plain() holds for every iovec, or if the kernel will
 * refuse the array before it uses any.
 */
static ROUTINE(are_all_plain, Cursor)
{
    BEGIN;
    POINT(plain_vectors_read);
    while ((v->length || v->count) && v->count <= LINUX_UIO_MAXIOV) {
        COPY(next_vector(call, v));
        if (!call_vector_is_valid(call, v->length)) {
            break;
        }
        if (!is_plain(call->space, v->start, v->length,
                      right_needed(call->made.number))) {
            RETURN(false);
        }
        v->length = 0;
    }
    RETURN(true);
}

static ROUTINE(transfer_by_turns, Pinning)
{
    Cursor *c = &v->pinned;

    BEGIN;
    AWAIT(pinned_vectors_judged, call_subroutine(call, &are_all_plain, c));
    if (call->result) {
        return call_pass(call);
    }
    TRY(pinned_vectors_checked, call_check_vectors(call, c->vectors, c->count));
    do {
        v->written = v->size = 0;
        POINT(pinned_other_side_read);
        COPY(next_vector(call, &v->other));
        v->other.length = MIN(v->other.length, LINUX_MAX_RW_COUNT - v->done);
        while (turn_has_room(v) && (c->length || c->count)) {
            POINT(pinned_vectors_read);
            COPY(next_vector(call, c));
            AWAIT(pinned_file_end_found,
                  mapping_find_file_end(call, c->start, c->start + c->length));
            add_vectors(call, v, call->result);
        }
        if (!v->size) {
            return v->done ? call_leave(call, v->done) : call_pass(call);
        }
        AWAIT(transfer_done, request_turn(call, v));
        if (linux_failed(call->result)) {
            RETURN(v->done ?: call->result);
        }
        v->done += call->result;
        advance(&v->other, call->result);

        /* vmsplice gets one turn: a second could block on a full pipe. */
    } while (call->result == v->size && call->made.number != NR_vmsplice);
    RETURN(v->done);
}

/* Transfers with O_DIRECT, and vmsplice into a pipe */
ROUTINE(transfer_4k, NoVariables)
{
    const uint64_t *args = call->made.args;
    bool splices = call->made.number == NR_vmsplice;

    BEGIN;
    AWAIT(transfer_flags_known,
          call_kernel(call, NR_fcntl, args[0], LINUX_F_GETFL));
    if (linux_failed(call->result) ||
        !(call->result & (splices ? LINUX_O_WRONLY : LINUX_O_DIRECT))) {
        return call_pass(call);
    }
    call->space->rules |= splices ? RULE_SPLICES : RULE_DIRECT;
    TAIL(call_subroutine(call, &transfer_by_turns, &(Pinning) {
        transfer_has_one_buffer(call->made.number) ?
        (Cursor) { .start = args[1], .length = args[2] } :
        (Cursor) { args[1], args[2] },
        { .length = LINUX_MAX_RW_COUNT }
    }));
}

bool has_aliases(const Syscall *made, Space *space)
{
    return space && !(page_map_is_empty(&space->links[0]) &&
                      page_map_is_empty(&space->links[1]));
}

bool may_pin_wrongly(const Syscall *made, Space *space)
{
    return space && space->mode_4k &&
           (space->rules & RULE_DIRECT || has_aliases(made, space)) &&
           (!transfer_has_one_buffer(made->number) ||
            !is_plain(space, made->args[1], made->args[2],
                      right_needed(made->number)));
}

/* process_vm_readv and process_vm_writev, of the process itself */
ROUTINE(process_vm_4k, NoVariables)
{
    const uint64_t *args = call->made.args;

    BEGIN;
    AWAIT(own_pid_known, mapping_ask_if_own_thread(call, args[0]));
    if (call->result) {
        return call_pass(call);
    }

    if (transfer_fills_memory(call->made.number)) {
        call->space->rules |= RULE_DIRECT;
    }

    /*
     * Have the kernel check the other arguments, by a call with no remote
     * iovec.
     */
    TRY(own_vectors_checked, call_kernel(call, call->made.number, args[0],
                                         args[1], args[2], 0, 0, args[5]));
    TAIL(call_subroutine(call, &transfer_by_turns, &(Pinning) {
        { args[3], args[4] }, { args[1], (uint32_t)args[2] }
    }));
}
