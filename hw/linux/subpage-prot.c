/*
 * subpage_prot(2)
 *
 * The map is read into a staging area first, so a call that fails, or is
 * abandoned, changes nothing.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "qemu/units.h"
#include "subprot/hw/call/user-memory.h"
#include "calls.h"

#define WORDS_PER_READ (SUBPAGE / sizeof(uint32_t))
#define READS_PER_TURN 64
#define FEW_WORDS 64

/* Linux gives one page size to each slice of the address space. */
#define SLICE_LOW_TOP (4 * GiB)
#define SLICE_LOW_SIZE (256 * MiB)
#define SLICE_HIGH_SIZE TiB

/*
 * Above this, Linux gives a process segments only once it has asked for such
 * addresses.  So a missing one is probed by a request, and not by a fault.
 */
#define DEFAULT_MAP_WINDOW (128 * TiB)
#define SEGMENT_PROBES 3

typedef struct SubpageProt {
    uint64_t start, end, map;
    uint64_t cursor;
    uint64_t probes;
} SubpageProt;

/* Put the staged words into LAYER_SUBPAGE, unless that would pass a limit. */
static int commit_staged(Call *call, const SubpageProt *v)
{
    Space *space = call->space;
    PageMap *live = &space->layers.map[LAYER_SUBPAGE];
    PageMap other = page_map_copy(live);
    bool fits;

    page_map_splice(&other, &call->staged, v->start >> GUEST_PAGE_BITS,
                    v->end >> GUEST_PAGE_BITS);
    page_map_clear(&call->staged);
    fits = space_has_room(space, page_map_size(&other) - page_map_size(live),
                          0);
    if (fits) {
        WITH_QEMU_LOCK_GUARD(&space->lock) {
            PageMap old = *live;

            *live = other;
            other = old;
        }
        subprot_revoke(call->cpu, space->context, v->start, v->end);
    }
    page_map_clear(&other);
    return fits ? 0 : -LINUX_ENOMEM;
}

static bool read_words(Call *call, vaddr address, uint32_t *words, size_t count)
{
    if (!call_read(call, address, words, count * sizeof(*words))) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        words[i] = call_swap32(call, words[i]);
    }
    return true;
}

/* A map that is read in one go, and is sure to fit, needs no staging. */
static bool write_few(Call *call, const SubpageProt *v)
{
    size_t count = MIN((v->end - v->start) >> GUEST_PAGE_BITS, FEW_WORDS);
    Space *space = call->space;
    uint32_t words[FEW_WORDS];

    if (!read_words(call, v->map, words, count)) {
        return false;
    }
    WITH_QEMU_LOCK_GUARD(&space->lock) {
        page_map_write(&space->layers.map[LAYER_SUBPAGE],
                       v->start >> GUEST_PAGE_BITS, count, words);
    }
    subprot_revoke(call->cpu, space->context, v->start, v->end);
    return true;
}

static bool stage_more(Call *call, SubpageProt *v)
{
    size_t done = (v->cursor - v->start) >> GUEST_PAGE_BITS;
    size_t count = MIN((v->end - v->cursor) >> GUEST_PAGE_BITS, WORDS_PER_READ);
    uint32_t words[WORDS_PER_READ];

    if (!read_words(call, v->map + done * sizeof(*words), words, count)) {
        return false;
    }
    page_map_write(&call->staged, v->cursor >> GUEST_PAGE_BITS, count, words);
    v->cursor += count << GUEST_PAGE_BITS;
    return true;
}

/* False if the staged words cannot fit even by replacing the whole old map */
static bool staged_may_fit(Call *call)
{
    const PageMap *old = &call->space->layers.map[LAYER_SUBPAGE];

    return space_has_room(call->space,
                          page_map_size(&call->staged) - page_map_size(old), 0);
}

ROUTINE(subpage_prot, SubpageProt)
{
    vaddr start = call->made.args[0], length = call->made.args[1];
    vaddr limit = call_task_size(call);

    v->end = MIN(v->end, limit);        /* a loaded stream is untrusted */
    BEGIN;
    if ((start | length) % GUEST_PAGE || start >= limit || length >= limit ||
        start + length > limit) {
        RETURN(-LINUX_EINVAL);
    }
    *v = (SubpageProt) {
        start, start + length, call->made.args[2], .cursor = start
    };

    /* 1. Refuse hugetlb slices.  Only the SLB says which those are. */
    POINT(subpage_check_slices);
    while (v->cursor < v->end) {
        unsigned bits = subprot_segment_page_bits(call->cpu, v->cursor);

        if (bits > GUEST_PAGE_BITS) {
            RETURN(-LINUX_EINVAL);
        }
        if (!bits && v->cursor < DEFAULT_MAP_WINDOW) {
            AGAIN(call_fault(call,
                             (SubprotAction) { SUBPROT_LOAD, v->cursor }));
        }
        if (!bits && v->probes++ < SEGMENT_PROBES) {
            AGAIN(call_probe_read(call, v->cursor));
        }
        v->probes = 0;
        v->cursor = !bits ? v->end :
                    ROUND_UP(v->cursor + 1, v->cursor < SLICE_LOW_TOP ?
                             SLICE_LOW_SIZE : SLICE_HIGH_SIZE);
    }
    v->cursor = v->start;

    /* 2. Read the map, and put it in place. */
    if (v->map && v->end - v->start <= FEW_WORDS * GUEST_PAGE &&
        space_has_room_for_range(call->space)) {
        POINT(subpage_write_few);
        COPY(write_few(call, v));
        RETURN(0);
    }
    POINT(subpage_read_map);
    for (int reads = 0; v->map && v->cursor < v->end; reads++) {
        if (reads == READS_PER_TURN) {
            AGAIN(call_yield(call));
        }
        COPY(stage_more(call, v));
        if (!staged_may_fit(call)) {
            RETURN(-LINUX_ENOMEM);
        }
    }
    RETURN(commit_staged(call, v));
}
