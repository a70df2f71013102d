/*
 * Throw away the contents of a range: MADV_DONTNEED, MADV_FREE, MADV_REMOVE
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/tracking/tracking.h"
#include "ops.h"

#define WORDS_PER_SUBPAGE (SUBPAGE / sizeof(uint32_t))

/* The range is handled in pieces, whose subpages agree in these bits. */
#define KIND_BITS (MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_FILE |      \
                   MAPPING_COPIED | MAPPING_WIRED | MAPPING_SEALED |    \
                   MAPPING_BACKING_SHARED | MAPPING_BACKING_FILE |      \
                   MAPPING_OF_ALIAS)

typedef struct Discard {
    uint64_t from, to, end;     /* [from, to) is the current piece */
    uint64_t advice;
    int64_t error;
    uint64_t cursor;            /* over the other subpages of its page */
} Discard;

/* How to deal with a piece */
typedef enum Method {
    BY_KERNEL,
    BY_ZEROING,
    BY_BACKING,     /* an alias: discard at its hidden address */
    BY_REMOVING,
    BY_REREADING,   /* drop the whole page, but keep the neighbours' bytes */
    NOT_NEEDED,
    IS_HOLE,
    IS_LOST_COPY,   /* a written copy of a file that cannot be read again */
} Method;

/*
 * Pass the advice to the kernel for the piece's pages.  For known pages use
 * MADV_DONTNEED_LOCKED: plain MADV_DONTNEED fails if a page is mlocked for a
 * neighbour's sake.
 */
static void advise_kernel(Call *call, const Discard *v)
{
    bool known = mapping_at(call, v->from) & MAPPING_KNOWN;
    uint64_t length = page_ceil(v->to) - page_floor(v->from);

    if (v->advice == LINUX_MADV_DONTNEED_LOCKED ||
        (known && v->advice == LINUX_MADV_DONTNEED)) {
        mapping_drop_pages(call, page_floor(v->from), length);
    } else {
        call_kernel(call, NR_madvise, page_floor(v->from), length, v->advice);
    }
}

/*
 * Advance v->cursor to the next neighbour that may have been written: a mapped
 * subpage in the piece's page, but outside the piece.
 */
static bool next_neighbour(Call *call, Discard *v)
{
    for (; page_floor(v->cursor) == page_floor(v->from); v->cursor += SUBPAGE) {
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

/*
 * Whether a piece of a private file may differ from the file.  If the file can
 * change, a store to a neighbour counts too: copy-on-write copies the whole
 * page.
 */
static bool may_be_stale(Call *call, const Discard *v, uint32_t value)
{
    return value & MAPPING_FOLLOWS_SIZE ?
           mapping_has(call, page_floor(v->from), page_ceil(v->to),
                       MAPPING_TOUCHED) :
           mapping_has(call, v->from, v->to, MAPPING_TOUCHED);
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
        return shared ? BY_REMOVING : BY_ZEROING;
    }
    return !may_be_stale(call, v, value) ? NOT_NEEDED :
           value & MAPPING_COPIED ? IS_LOST_COPY :
           next_neighbour(call, v) ? BY_REREADING : BY_KERNEL;
}

/* Set v->to to the end of the piece at v->from, and choose its method. */
static Method take_piece(Call *call, Discard *v)
{
    uint32_t value = mapping_at(call, v->from);
    vaddr first, after;

    v->to = mapping_run(call, v->from, v->end, KIND_BITS |
                        (value & MAPPING_SEALED ? LINUX_PROT_WRITE : 0));
    if (!(value & MAPPING_MAPPED)) {
        return value & MAPPING_KNOWN ? IS_HOLE : BY_KERNEL;
    }
    if (value & MAPPING_ALIASED) {
        v->to = alias_run(call->space, v->from, v->to);
        return BY_BACKING;
    }
    if (v->advice == LINUX_MADV_REMOVE) {
        /*
         * Punch only pages that are wholly in the piece: the file has data
         * under a page's holes too.
         */
        first = page_ceil(v->from);
        after = MAX(first, page_floor(v->to));
    } else {
        mapping_own_pages(call, v->from, v->to, &first, &after);
    }
    if (value & MAPPING_COPIED && value & MAPPING_FILE &&
        !(value & MAPPING_TOUCHED)) {
        v->to = mapping_run(call, v->from, v->to, MAPPING_TOUCHED);
        return NOT_NEEDED;
    }
    if (value & MAPPING_COPIED || first > v->from || first == after) {
        return method_within_page(call, v, value);
    }
    v->to = MIN(v->to, after);
    return BY_KERNEL;
}

/* The error that Linux gives for this advice on this kind of mapping; or 0 */
static int advice_error(Call *call, int advice, uint32_t value)
{
    bool shared = mapping_is_shared(value), file = value & MAPPING_FILE;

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

typedef struct Removal {
    uint64_t start, end;
} Removal;

static bool names_shared_memory(const char *name)
{
    return g_str_has_prefix(name, "/memfd:") || proc_names_segment(name) ||
           g_str_has_prefix(name, "/dev/shm/") ||
           g_str_has_prefix(name, "/dev/zero");
}

/*
 * Whether the page is a hole in a shared memory file.  The caller then leaves
 * it alone, since even reading it would allocate it.
 */
static ROUTINE(is_hole_in_file, Removal)
{
    BEGIN;
    AWAIT(hole_residency_known,
          mapping_measure_unused(call, page_floor(v->start),
                                 page_floor(v->start) + GUEST_PAGE));
    if (!call->result) {
        RETURN(false);
    }
    TRY(hole_file_named, proc_find_vma(call, v->start));
    RETURN(call->result && names_shared_memory(call_buffer(call)));
}

/*
 * MADV_REMOVE for part of a page of a shared mapping: write zeros, unless the
 * page is a hole in its file or past the end.
 */
static ROUTINE(remove_part, Removal)
{
    BEGIN;
    TRY(removal_allowed, mapping_widen(call, v->start, LINUX_PROT_RW));
    AWAIT(removal_hole_known, call_subroutine(call, &is_hole_in_file, v));
    if (call->result == true) {
        RETURN(0);
    }
    AWAIT(removal_probed, call_probe_read(call, v->start));
    if (call->result == -LINUX_EFAULT) {
        RETURN(0);
    }
    TAIL(mapping_zero(call, v->start, v->end));
}

static void start_piece(Call *call, const Discard *v, Method method)
{
    vaddr backing = mapping_backing(call, v->from);

    if (method == BY_KERNEL) {
        advise_kernel(call, v);
    } else if (method == BY_ZEROING) {
        mapping_zero(call, v->from, v->to);
    } else if (method == BY_REMOVING) {
        call_subroutine(call, &remove_part, &(Removal) { v->from, v->to });
    } else {
        mapping_discard(call, backing, backing + (v->to - v->from), v->advice);
    }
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
        case BY_BACKING:
        case BY_REMOVING:
            AWAIT(discard_piece_done, start_piece(call, v, method));
            break;

        case BY_REREADING:
            if (call->flags & CALL_INSIDE) {
                AWAIT(discard_sheltered, mapping_reread(call, v->from, v->to));
                break;
            }

            /*
             * Outside the kernel, save and restore the neighbours' bytes, which
             * could lose another thread's store.  So test for threads:
             * unshare(CLONE_VM) fails if there are any, and else does nothing.
             */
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
        if (v->advice == LINUX_MADV_REMOVE ||
            (v->advice != LINUX_MADV_FREE &&
             !mapping_is_shared(mapping_at(call, v->from)))) {
            tracking_written(call, v->from, v->to);
            mapping_update_mapped(call, v->from, v->to, 0, MAPPING_RELEASED);
            if (v->to - v->from < GUEST_PAGE) {
                AWAIT(discard_released, mapping_release(call, v->from));
            }
        }
    }
    RETURN(v->error);
}

void mapping_discard(Call *call, vaddr start, vaddr end, int advice)
{
    call_subroutine(call, &discard,
                    &(Discard) { .from = start, .end = end, .advice = advice });
}

/*
 * Restart the frame from madvise's arguments.  Discarding the range a second
 * time is harmless, because the call has not returned yet.
 */
bool discard_mend(const Call *call, const Frame *frame, void *variables)
{
    const uint64_t *args = call->made.args;
    Discard *v = variables;

    *v = (Discard) {
        args[0], args[0], args[0] + subpage_ceil(args[1]), v->advice
    };
    return call->made.number == NR_madvise && frame == call->frames;
}
