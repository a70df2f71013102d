/*
 * futex(2) in 4K mode
 *
 * The kernel looks up the word of a shared futex in its page tables, which have
 * no aliases, holes or rights finer than 64K.  So the machine rewrites the
 * word's address: to the hidden one, or to one that gives EFAULT.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "syscalls.h"

#define LINUX_FUTEX_WAITV_MAX 128

#define MAX_RETRIES 100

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

static bool is_in_file(Space *space, vaddr address)
{
    uint32_t value = space_value(space, LAYER_MAPPING, address);

    return !mapping_is_private_anonymous(value);
}

/*
 * Whether Linux gives EFAULT for a shared futex in such a subpage: one that is
 * inaccessible, or is private anonymous memory and read-only
 */
static bool cannot_be_shared(uint32_t value)
{
    return mapping_denies(value, mapping_is_private_anonymous(value) ?
                                 LINUX_PROT_WRITE : LINUX_PROT_RW);
}

/*
 * Whether the word's address may need rewriting.  If the call @reads the word,
 * the end of a file needs no care here: the fill faults on that read.
 */
static bool word_needs_care(Space *space, vaddr address, uint64_t flags,
                            bool reads)
{
    return alias_is_within(space, address, 1) ||
           (space && space->mode_4k && !(flags & LINUX_FUTEX_PRIVATE_FLAG) &&
            (cannot_be_shared(space_value(space, LAYER_MAPPING, address)) ||
             (!reads && mapping_may_pass_file_end(space, address))));
}

bool futex_needs_care(const Syscall *made, Space *space)
{
    vaddr written = linux_futex_written_word(made->args);
    uint32_t command = made->args[1] & LINUX_FUTEX_CMD_MASK;

    return word_needs_care(space, made->args[0], made->args[1],
                           command == LINUX_FUTEX_WAIT ||
                           command == LINUX_FUTEX_WAIT_BITSET) ||
           (has_second_word(made) &&
            word_needs_care(space, made->args[4], made->args[1], false)) ||
           (written && space && space->bus_page && is_in_file(space, written));
}

/*
 * Whether Linux keys the futex by file and offset.  Without FUTEX_PRIVATE_FLAG
 * it does, unless the process could have a private copy of the page.  Any other
 * futex is keyed by its address, which must not change when it becomes an
 * alias.
 */
static bool is_known_by_file(Call *call, vaddr address, uint64_t flags)
{
    uint32_t value = mapping_at(call, address);

    return !(flags & LINUX_FUTEX_PRIVATE_FLAG) &&
           (mapping_is_shared(value) ||
            (value & (MAPPING_FILE | LINUX_PROT_WRITE)) == MAPPING_FILE);
}

vaddr futex_address(Call *call, vaddr address, uint64_t flags)
{
    if (!(flags & LINUX_FUTEX_PRIVATE_FLAG) &&
        (cannot_be_shared(mapping_at(call, address)) ||
         mapping_subpages_left_in_file(call, address) <= 0)) {
        return mapping_bad_address(address);
    }
    return is_known_by_file(call, address, flags) ?
           mapping_backing(call, address) : address;
}

/*
 * For a shared futex in a private, writable alias, the kernel takes the key
 * from the page at the alias's own address.  Returns true if that page must
 * first be made writable or anonymous, or the kernel would fail or use a file's
 * key.
 */
static bool needs_own_page(Call *call, vaddr address, uint64_t flags)
{
    uint32_t value = mapping_at(call, address);

    return call->flags & CALL_INSIDE && !(flags & LINUX_FUTEX_PRIVATE_FLAG) &&
           value & MAPPING_ALIASED && value & LINUX_PROT_WRITE &&
           !mapping_is_shared(value) &&
           (!(value & mapping_backing_bits(LINUX_PROT_WRITE)) ||
            (value & (MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED) &&
             !(value & MAPPING_STEADY)));
}

typedef struct OwnPage {
    uint64_t address;
} OwnPage;

/*
 * Make that page writable and anonymous.  Then drop the range lock, which the
 * futex wait that follows must not hold.
 */
static ROUTINE(make_page_private, OwnPage)
{
    BEGIN;
    AWAIT(futex_page_locked, mapping_begin(call, NULL, false));
    if (needs_own_page(call, v->address, 0)) {
        TRY(futex_page_evicted, mapping_evict(call, v->address, false));
        TRY(futex_page_widened, mapping_widen(call, v->address, LINUX_PROT_RW));
        AWAIT(futex_page_swept, mapping_sweep(call));
    }
    call->flags &= ~CALL_PRIVILEGED;
    call_drop_lock(call);
    RETURN(0);
}

/*
 * Prepare the word's page, and fault it in, so that futex_address() can tell
 * whether the word is past the end of its file.
 */
static ROUTINE(prepare_shared_word, OwnPage)
{
    BEGIN;
    if (needs_own_page(call, v->address, 0)) {
        TRY(futex_page_owned, call_subroutine(call, &make_page_private, v));
    }
    AWAIT(futex_file_end_found,
          mapping_find_file_end(call, v->address, v->address + 1));
    mapping_expect_copies(call, v->address, v->address + 1);
    RETURN(0);
}

static void prepare_word(Call *call, vaddr address, uint64_t flags)
{
    call->result = 0;
    if (!(flags & LINUX_FUTEX_PRIVATE_FLAG)) {
        call_subroutine(call, &prepare_shared_word, &(OwnPage) { address });
    }
}

typedef struct Attempts {
    uint64_t count;
} Attempts;

ROUTINE(futex_4k, Attempts)
{
    vaddr written = linux_futex_written_word(call->made.args);
    Syscall request = call->made;

    BEGIN;
    TRY(futex_prepared, prepare_word(call, request.args[0], request.args[1]));
    if (has_second_word(&request)) {
        TRY(futex_second_prepared,
            prepare_word(call, request.args[4], request.args[1]));
    }

    /*
     * If the operation writes a word, fault its backing page in first.  Left to
     * itself, the kernel would bring in the page at an alias's own address; and
     * past the end of a file, it would retry for ever.
     */
    do {
        if (written) {
            AWAIT(futex_word_read, call_probe_read(call, written));
            if (call->result != -LINUX_EFAULT) {
                AWAIT(futex_word_written,
                      call_probe_write(call, mapping_backing(call, written)));
            }

            /* Retry: another thread's call may have moved the word's bytes. */
            if (call->result == -LINUX_EFAULT) {
                continue;
            }
        }
        request.args[0] = futex_address(call, request.args[0], request.args[1]);
        if (has_second_word(&request)) {
            request.args[4] = futex_address(call, request.args[4],
                                            request.args[1]);
        }
        AWAIT(futex_redirected, call_request(call, &request));
    } while (call->result == -LINUX_EFAULT && written &&
             ++v->count < MAX_RETRIES);
    RETURN(call->result);
}

bool futex2_needs_care(const Syscall *made, Space *space)
{
    return word_needs_care(space, made->args[0], made->args[3],
                           made->number == NR_futex_wait);
}

/* futex_wait and futex_wake */
ROUTINE(futex2_4k, NoVariables)
{
    Syscall request = call->made;

    BEGIN;
    TRY(futex2_prepared, prepare_word(call, request.args[0], request.args[3]));
    request.args[0] = futex_address(call, request.args[0], request.args[3]);
    AWAIT(futex2_redirected, call_request(call, &request));
    RETURN(call->result);
}

typedef struct FutexWaiter {
    uint64_t value, address;
    uint32_t flags, reserved;
} FutexWaiter;

/* futex_waitv and futex_requeue */
ROUTINE(futex_vector_4k, NoVariables)
{
    Syscall request = call->made;
    uint32_t count = request.number == NR_futex_waitv ? request.args[1] : 2;
    FutexWaiter *waiters = call_window(call);

    BEGIN;
    POINT(futex_vector_read);
    if (!count || count > LINUX_FUTEX_WAITV_MAX || !request.args[0]) {
        return call_pass(call);
    }
    if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    COPY(call_read(call, request.args[0], waiters, count * sizeof(*waiters)));
    for (FutexWaiter *w = waiters; w < waiters + count; w++) {
        vaddr address = call_swap64(call, w->address);
        uint32_t flags = call_swap32(call, w->flags);

        if (needs_own_page(call, address, flags)) {
            AGAIN(prepare_word(call, address, flags));
        }
        w->address = call_swap64(call, futex_address(call, address, flags));
    }
    request.args[0] = CALL_WINDOW;
    AWAIT(futex_vector_redirected, call_request(call, &request));
    RETURN(call->result);
}
