/*
 * process_madvise(2)
 *
 * Since Linux 6.13 a process can give itself any advice with this call.  4K
 * mode and write tracking handle it as one madvise for each iovec.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/4k/syscalls/syscalls.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/tracking/calls.h"
#include "subprot/hw/tracking/tracking.h"
#include "calls.h"

/*
 * The index in call->staged of the copied iovecs.  The words below it hold a
 * page's bytes while the advice discards part of that page.
 */
#define FIRST_WORD (GUEST_PAGE / sizeof(uint32_t))
#define VECTOR_WORDS 4

typedef struct Vectors {
    uint64_t index;
    uint64_t start, length;     /* of the current iovec */
    uint64_t done;              /* bytes advised so far */
} Vectors;

static bool stage_vector(Call *call, Vectors *v)
{
    vaddr address = call->made.args[1] + v->index * 2 * call_long_size(call);

    if (!call_read_vector(call, address, &v->start, &v->length)) {
        return false;
    }
    page_map_write(&call->staged, FIRST_WORD + v->index * VECTOR_WORDS,
                   VECTOR_WORDS, (uint32_t[]) { v->start >> 32, v->start,
                                                v->length >> 32, v->length });
    return true;
}

static void take_vector(Call *call, Vectors *v)
{
    uint32_t words[VECTOR_WORDS];

    page_map_read(&call->staged, FIRST_WORD + v->index * VECTOR_WORDS,
                  VECTOR_WORDS, words);
    v->start = (uint64_t)words[0] << 32 | words[1];
    v->length = (uint64_t)words[2] << 32 | words[3];
}

static void request_one_vector(Call *call, vaddr start, uint64_t length)
{
    const uint64_t *args = call->made.args;

    call_window(call);
    call_put_vector(call, 0, start, length);
    call_kernel(call, NR_process_madvise, args[0], CALL_WINDOW, 1, args[3],
                args[4]);
}

/* Whether this advice is valid for another process too; it changes no data. */
static bool is_hint(uint32_t advice)
{
    return advice == LINUX_MADV_WILLNEED || advice == LINUX_MADV_COLD ||
           advice == LINUX_MADV_PAGEOUT || advice == LINUX_MADV_COLLAPSE;
}

static void advise_vector(Call *call, const Vectors *v)
{
    uint32_t advice = call->made.args[3];
    uint64_t before = v->start % GUEST_PAGE & -SUBPAGE;

    if (is_hint(advice)) {
        request_one_vector(call, v->start - before, v->length + before);
    } else if (call->space->mode_4k) {
        mapping_advise(call, v->start, v->length);
    } else {
        call_kernel(call, NR_madvise, v->start, v->length, advice);
    }
}

ROUTINE(process_madvise_call, Vectors)
{
    uint32_t count = MIN((uint32_t)call->made.args[2], LINUX_UIO_MAXIOV);
    uint32_t advice = call->made.args[3];
    bool in_4k_mode = call->space->mode_4k;

    BEGIN;

    /* With no range, the kernel only checks the process and the advice. */
    TRY(vectors_tried, request_one_vector(call, 0, 0));
    if (!space_has_room_for_range(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }

    /* Copy all the iovecs first: the advice can discard the array itself. */
    POINT(vectors_read);
    for (; v->index < count; v->index++) {
        COPY(stage_vector(call, v));
        if (!call_vector_is_valid(call, v->length)) {
            RETURN(-LINUX_EINVAL);
        }
    }

    for (v->index = 0; v->index < count && !linux_failed(call->result);
         v->index++) {
        take_vector(call, v);
        if (!v->length) {
            continue;
        }
        AWAIT(vectors_advised, advise_vector(call, v));
        if (!in_4k_mode && !(v->start % GUEST_PAGE)) {
            tracking_advised(call, v->start, v->start + page_ceil(v->length),
                             advice);
        }
        v->done += linux_failed(call->result) ? 0 : v->length;
    }
    TAIL(audit_return(call, 0, v->done ?: call->result));
}

bool may_advise_itself(const Syscall *made, Space *space)
{
    return space && (uint32_t)made->args[2] <= LINUX_UIO_MAXIOV &&
           (space->mode_4k ||
            (is_tracked(made, space) && !is_hint(made->args[3])));
}
