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

#define discard_vars(call) call_vars_at(call, MAPPING_VARS_RANGE, Discard)

static CallStep discard_next_piece;

static CALL_STEP(discard_piece_done)
{
    Discard *d = discard_vars(call);

    /* Linux goes on past a hole, and reports it at the end. */
    if (call->result == -LINUX_ENOMEM) {
        d->error = call->result;
    } else if (call_failed(call)) {
        return;
    }
    if (d->advice != LINUX_MADV_FREE) {
        tracking_written(call, d->from, d->to);
    }
    d->from = d->to;
    call_goto(call, &discard_next_piece);
}

static void skip_piece(Call *call, int64_t result)
{
    call->result = result;
    call_goto(call, &discard_piece_done);
}

/* A neighbour's wiring, or one that has been unmapped, locks the whole page. */
static void advise_kernel(Call *call, const CallStep *next)
{
    const Discard *d = discard_vars(call);
    bool known = mapping_at(call, d->from) & MAPPING_KNOWN;

    call_kernel(call, next, NR_madvise, page_floor(d->from),
                page_ceil(d->to) - page_floor(d->from),
                known && d->advice == LINUX_MADV_DONTNEED ?
                LINUX_MADV_DONTNEED_LOCKED : d->advice);
}

/*
 * Only the kernel has the bytes of a file, and only by the page.  So the
 * neighbours' own bytes wait in the call's staging area while it rereads that.
 */
static bool next_neighbour(Call *call, Discard *d)
{
    for (; d->cursor < page_floor(d->from) + GUEST_PAGE; d->cursor += SUBPAGE) {
        uint32_t value = mapping_at(call, d->cursor);

        if ((d->cursor < d->from || d->cursor >= d->to) &&
            value & MAPPING_MAPPED && value & MAPPING_OF_BYTES) {
            return true;
        }
    }
    return false;
}

static CALL_STEP(discard_restore_neighbours)
{
    Discard *d = discard_vars(call);
    uint32_t words[WORDS_PER_SUBPAGE];

    for (; next_neighbour(call, d); d->cursor += SUBPAGE) {
        page_map_read(&call->staged,
                      subpage_index(d->cursor) * ARRAY_SIZE(words),
                      ARRAY_SIZE(words), words);
        for (int i = 0; i < ARRAY_SIZE(words); i++) {
            le32_to_cpus(&words[i]);
        }
        if (!call_write(call, d->cursor, words, SUBPAGE)) {
            return;
        }
    }
    page_map_clear(&call->staged);
    call_goto(call, &discard_piece_done);
}

static CALL_STEP(discard_reread)
{
    discard_vars(call)->cursor = page_floor(discard_vars(call)->from);
    call_goto(call, &discard_restore_neighbours);
}

static CALL_STEP(discard_save_neighbours)
{
    Discard *d = discard_vars(call);
    uint32_t words[WORDS_PER_SUBPAGE];

    if (call_failed(call)) {
        return;
    }
    for (; next_neighbour(call, d); d->cursor += SUBPAGE) {
        if (!call_read(call, d->cursor, words, SUBPAGE)) {
            return;
        }
        for (int i = 0; i < ARRAY_SIZE(words); i++) {
            cpu_to_le32s(&words[i]);
        }
        page_map_write(&call->staged,
                       subpage_index(d->cursor) * ARRAY_SIZE(words),
                       ARRAY_SIZE(words), words);
    }
    advise_kernel(call, &discard_reread);
}

/* Unsharing memory does nothing, and fails if another thread has it too. */
static CALL_STEP(discard_if_alone)
{
    if (call->result) {
        call_refuse(call, LINUX_EINVAL, "discarding part of a 64K page of a "
                    "writable private file mapping, in a process with threads");
    } else {
        mapping_widen(call, &discard_save_neighbours, discard_vars(call)->from,
                      LINUX_PROT_RW);
    }
}

static void discard_file_part(Call *call, Discard *d, uint32_t value)
{
    d->cursor = page_floor(d->from);
    if (!mapping_has(call, d->from, d->to, MAPPING_TOUCHED)) {
        skip_piece(call, 0);
    } else if (value & MAPPING_COPIED) {
        call_refuse(call, LINUX_EINVAL, "discarding a writable private file "
                    "mapping that had to be made as a copy");
    } else if (!next_neighbour(call, d)) {
        advise_kernel(call, &discard_piece_done);
    } else {
        call_kernel(call, &discard_if_alone, NR_unshare, LINUX_CLONE_VM);
    }
}

static void discard_part(Call *call, Discard *d, uint32_t value)
{
    bool shared = value & MAPPING_BACKING_SHARED;

    d->to = MIN(d->to, page_floor(d->from) + GUEST_PAGE);
    if (d->advice == LINUX_MADV_FREE ||
        (shared && d->advice != LINUX_MADV_REMOVE)) {
        skip_piece(call, 0);
    } else if (shared || !(value & MAPPING_FILE)) {
        mapping_zero(call, &discard_piece_done, d->from, d->to);
    } else {
        discard_file_part(call, d, value);
    }
}

/* What Linux says of this advice for this kind of mapping */
static int advice_error(Call *call, int advice, uint32_t value)
{
    bool shared = value & MAPPING_BACKING_SHARED, file = value & MAPPING_FILE;

    if (call->made.number == NR_madvise &&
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

static CALL_STEP(discard_next_piece)
{
    Discard *d = discard_vars(call);
    uint32_t value = mapping_at(call, d->from);
    vaddr first, after;

    if (d->from == d->end) {
        call_leave(call, d->error);
        return;
    }
    d->to = mapping_run(call, d->from, d->end, KIND_BITS |
                        (value & MAPPING_SEALED ? LINUX_PROT_WRITE : 0));
    mapping_own_pages(call, d->from, d->to, &first, &after);
    if (d->advice == LINUX_MADV_REMOVE) {
        /* A file has bytes under the holes too. */
        first = page_ceil(d->from);
        after = MAX(first, page_floor(d->to));
    }
    if (!(value & MAPPING_KNOWN)) {
        advise_kernel(call, &discard_piece_done);
    } else if (!(value & MAPPING_MAPPED)) {
        skip_piece(call, -LINUX_ENOMEM);
    } else if (advice_error(call, d->advice, value)) {
        call_leave(call, advice_error(call, d->advice, value));
    } else if (value & MAPPING_COPIED || first > d->from || first == after) {
        discard_part(call, d, value);
    } else {
        d->to = MIN(d->to, after);
        advise_kernel(call, &discard_piece_done);
    }
}

void mapping_discard(Call *call, const CallStep *next, vaddr start, vaddr end,
                     int advice)
{
    *discard_vars(call) = (Discard) {
        .from = start, .end = end, .advice = advice
    };
    call_sub(call, &discard_next_piece, next);
}
