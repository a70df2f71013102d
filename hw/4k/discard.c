/*
 * Throw away the contents of a range: MADV_DONTNEED, MADV_FREE, MADV_REMOVE
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

#define WORDS_PER_SUBPAGE (SUBPAGE / sizeof(uint32_t))

/* A piece of the range is alike in these. */
#define KIND_BITS (MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_FILE |      \
                   MAPPING_COPIED | MAPPING_WIRED | MAPPING_SEALED |    \
                   MAPPING_BACKING_SHARED | MAPPING_BACKING_FILE)

typedef struct Discard {
    uint64_t from, to, end;     /* [from, to) is the piece in hand */
    uint64_t advice;
    int64_t error;
    uint64_t cursor;            /* among the piece's neighbours */
} Discard;

/* How to deal with a piece */
typedef enum Method {
    BY_KERNEL,
    BY_ZEROING,
    BY_REREADING,   /* the kernel's, with the neighbours' bytes put back */
    NOT_NEEDED,
    IS_HOLE,
    IS_LOST_COPY,   /* only the file has the bytes, and it may be closed */
} Method;

/* MADV_DONTNEED fails on a page that is locked for a neighbour's sake. */
static void advise_kernel(Call *call, const Discard *v)
{
    bool known = mapping_at(call, v->from) & MAPPING_KNOWN;

    call_kernel(call, NR_madvise, page_floor(v->from),
                page_ceil(v->to) - page_floor(v->from),
                known && v->advice == LINUX_MADV_DONTNEED ?
                LINUX_MADV_DONTNEED_LOCKED : v->advice);
}

/* The next subpage, in the piece's page but not in it, with bytes of its own */
static bool next_neighbour(Call *call, Discard *v)
{
    for (; v->cursor < page_floor(v->from) + GUEST_PAGE; v->cursor += SUBPAGE) {
        uint32_t value = mapping_at(call, v->cursor);

        if ((v->cursor < v->from || v->cursor >= v->to) &&
            value & MAPPING_MAPPED && value & MAPPING_OF_BYTES) {
            return true;
        }
    }
    return false;
}

static bool save_neighbours(Call *call, Discard *v)
{
    uint32_t words[WORDS_PER_SUBPAGE];

    for (; next_neighbour(call, v); v->cursor += SUBPAGE) {
        if (!call_read(call, v->cursor, words, SUBPAGE)) {
            return false;
        }
        for (int i = 0; i < ARRAY_SIZE(words); i++) {
            cpu_to_le32s(&words[i]);
        }
        page_map_write(&call->staged,
                       subpage_index(v->cursor) * ARRAY_SIZE(words),
                       ARRAY_SIZE(words), words);
    }
    return true;
}

static bool restore_neighbours(Call *call, Discard *v)
{
    uint32_t words[WORDS_PER_SUBPAGE];

    for (; next_neighbour(call, v); v->cursor += SUBPAGE) {
        page_map_read(&call->staged,
                      subpage_index(v->cursor) * ARRAY_SIZE(words),
                      ARRAY_SIZE(words), words);
        for (int i = 0; i < ARRAY_SIZE(words); i++) {
            le32_to_cpus(&words[i]);
        }
        if (!call_write(call, v->cursor, words, SUBPAGE)) {
            return false;
        }
    }
    page_map_update(&call->staged, 0, SUBPAGES * WORDS_PER_SUBPAGE, UINT32_MAX,
                    0);
    return true;
}

static Method method_within_page(Call *call, Discard *v, uint32_t value)
{
    bool shared = value & MAPPING_BACKING_SHARED;

    v->to = MIN(v->to, page_floor(v->from) + GUEST_PAGE);
    v->cursor = page_floor(v->from);
    if (v->advice == LINUX_MADV_FREE ||
        (shared && v->advice != LINUX_MADV_REMOVE)) {
        return NOT_NEEDED;
    }
    if (shared || !(value & MAPPING_FILE)) {
        return BY_ZEROING;
    }
    return !mapping_has(call, v->from, v->to, MAPPING_TOUCHED) ? NOT_NEEDED :
           value & MAPPING_COPIED ? IS_LOST_COPY :
           next_neighbour(call, v) ? BY_REREADING : BY_KERNEL;
}

/* Set the end of the piece at v->from. */
static Method take_piece(Call *call, Discard *v)
{
    uint32_t value = mapping_at(call, v->from);
    vaddr first, after;

    v->to = mapping_run(call, v->from, v->end, KIND_BITS |
                        (value & MAPPING_SEALED ? LINUX_PROT_WRITE : 0));
    if (!(value & MAPPING_MAPPED)) {
        return value & MAPPING_KNOWN ? IS_HOLE : BY_KERNEL;
    }
    if (v->advice == LINUX_MADV_REMOVE) {
        /* A file has bytes under the holes too. */
        first = page_ceil(v->from);
        after = MAX(first, page_floor(v->to));
    } else {
        mapping_own_pages(call, v->from, v->to, &first, &after);
    }
    if (value & MAPPING_COPIED || first > v->from || first == after) {
        return method_within_page(call, v, value);
    }
    v->to = MIN(v->to, after);
    return BY_KERNEL;
}

/* What Linux says of this advice for this kind of mapping */
static int advice_error(Call *call, int advice, uint32_t value)
{
    bool shared = value & MAPPING_BACKING_SHARED, file = value & MAPPING_FILE;

    if ((call->made.number == NR_madvise ||
         call->made.number == NR_process_madvise) &&
        mapping_seal_forbids(value, advice)) {
        return -LINUX_EPERM;
    }
    if (value & MAPPING_WIRED && advice != LINUX_MADV_DONTNEED_LOCKED) {
        return -LINUX_EINVAL;
    }
    if (advice == LINUX_MADV_FREE && (shared || file)) {
        return -LINUX_EINVAL;
    }
    if (advice == LINUX_MADV_REMOVE && !shared) {
        return file ? -LINUX_EACCES : -LINUX_EINVAL;
    }
    return 0;
}

static ROUTINE(discard, Discard)
{
    BEGIN;
    for (; v->from < v->end; v->from = v->to) {
        uint32_t value = mapping_at(call, v->from);
        Method method = take_piece(call, v);

        if (value & MAPPING_MAPPED && advice_error(call, v->advice, value)) {
            RETURN(advice_error(call, v->advice, value));
        }
        switch (method) {
        case BY_KERNEL:
        case BY_ZEROING:
            AWAIT(discard_piece_done,
                  method == BY_KERNEL ? advise_kernel(call, v) :
                                        mapping_zero(call, v->from, v->to));
            break;

        case BY_REREADING:
            /* unshare does nothing here, but fails if there are threads. */
            AWAIT(discard_if_alone,
                  call_kernel(call, NR_unshare, LINUX_CLONE_VM));
            if (call->result) {
                return call_refuse(call, LINUX_EINVAL, "discarding part of a "
                                   "64K page of a writable private file "
                                   "mapping, in a process with threads");
            }
            TRY(discard_save_neighbours,
                mapping_widen(call, v->from, LINUX_PROT_RW));
            COPY(save_neighbours(call, v));
            AWAIT(discard_reread, advise_kernel(call, v));
            v->cursor = page_floor(v->from);
            POINT(discard_restore_neighbours);
            COPY(restore_neighbours(call, v));
            break;

        case NOT_NEEDED:
        case IS_HOLE:
            call->result = method == IS_HOLE ? -LINUX_ENOMEM : 0;
            break;

        case IS_LOST_COPY:
            return call_refuse(call, LINUX_EINVAL, "discarding a writable "
                               "private file mapping that had to be made as a "
                               "copy");
        }

        /* Linux goes on past a hole, and reports it at the end. */
        if (call->result == -LINUX_ENOMEM) {
            v->error = call->result;
        } else if (linux_failed(call->result)) {
            RETURN(call->result);
        }
        if (v->advice != LINUX_MADV_FREE) {
            tracking_written(call, v->from, v->to);
        }
    }
    RETURN(v->error);
}

void mapping_discard(Call *call, vaddr start, vaddr end, int advice)
{
    call_subroutine(call, &discard,
                    &(Discard) { .from = start, .end = end, .advice = advice });
}
