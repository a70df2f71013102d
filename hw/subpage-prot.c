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
#include "syscalls.h"

#define WORDS_PER_READ (SUBPAGE / sizeof(uint32_t))
#define READS_PER_TURN 64
#define FEW_WORDS 64

/* Linux gives one page size to each slice of the address space. */
#define SLICE_LOW_TOP (4 * GiB)
#define SLICE_LOW_SIZE (256 * MiB)
#define SLICE_HIGH_SIZE TiB

/* Above this, a segment is valid only if the process has asked for it. */
#define DEFAULT_MAP_WINDOW (128 * TiB)
#define SEGMENT_PROBES 3

typedef struct SubpageProt {
    uint64_t start, end, map;
    uint64_t cursor;
    uint64_t probes;
} SubpageProt;

static CALL_STEP(subpage_commit)
{
    const SubpageProt *v = call_vars(call, SubpageProt);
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
    call_return(call, fits ? 0 : -LINUX_ENOMEM);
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
static CALL_STEP(subpage_write_few)
{
    const SubpageProt *v = call_vars(call, SubpageProt);
    size_t count = MIN((v->end - v->start) >> GUEST_PAGE_BITS, FEW_WORDS);
    Space *space = call->space;
    uint32_t words[FEW_WORDS];

    if (read_words(call, v->map, words, count)) {
        WITH_QEMU_LOCK_GUARD(&space->lock) {
            page_map_write(&space->layers.map[LAYER_SUBPAGE],
                           v->start >> GUEST_PAGE_BITS, count, words);
        }
        subprot_revoke(call->cpu, space->context, v->start, v->end);
        call_return(call, 0);
    }
}

static CALL_STEP(subpage_read_map)
{
    SubpageProt *v = call_vars(call, SubpageProt);
    size_t old_size = page_map_size(&call->space->layers.map[LAYER_SUBPAGE]);
    uint32_t words[WORDS_PER_READ];

    for (int i = 0; i < READS_PER_TURN && v->cursor < v->end; i++) {
        size_t done = (v->cursor - v->start) >> GUEST_PAGE_BITS;
        size_t count = MIN((v->end - v->cursor) >> GUEST_PAGE_BITS,
                           WORDS_PER_READ);

        if (!read_words(call, v->map + done * sizeof(*words), words, count)) {
            return;
        }
        page_map_write(&call->staged, v->cursor >> GUEST_PAGE_BITS, count,
                       words);
        v->cursor += count << GUEST_PAGE_BITS;

        /* Even if it replaces all of the old map, it may not fit. */
        if (!space_has_room(call->space,
                            page_map_size(&call->staged) - old_size, 0)) {
            call_return(call, -LINUX_ENOMEM);
            return;
        }
    }
    if (v->cursor < v->end) {
        call_yield(call, &subpage_read_map);
    } else {
        call_goto(call, &subpage_commit);
    }
}

/* Only the SLB says which slices are for hugetlb pages. */
static CALL_STEP(subpage_check_slices)
{
    SubpageProt *v = call_vars(call, SubpageProt);

    while (v->cursor < v->end) {
        unsigned bits = subprot_segment_page_bits(call->cpu, v->cursor);

        if (bits > GUEST_PAGE_BITS) {
            call_return(call, -LINUX_EINVAL);
            return;
        }
        if (!bits && v->cursor < DEFAULT_MAP_WINDOW) {
            call_fault(call, (SubprotAction) { SUBPROT_LOAD, v->cursor });
            return;
        }
        if (!bits && v->probes++ < SEGMENT_PROBES) {
            call_probe_read(call, &subpage_check_slices, v->cursor);
            return;
        }
        v->probes = 0;
        v->cursor = !bits ? v->end :
                    ROUND_UP(v->cursor + 1, v->cursor < SLICE_LOW_TOP ?
                             SLICE_LOW_SIZE : SLICE_HIGH_SIZE);
    }
    v->cursor = v->start;
    call_goto(call, !v->map ? &subpage_commit :
                    v->end - v->start <= FEW_WORDS * GUEST_PAGE &&
                    space_has_room_for_range(call->space) ? &subpage_write_few :
                                                            &subpage_read_map);
}

static CALL_STEP(subpage_prot)
{
    vaddr start = call->made.args[0], length = call->made.args[1];
    vaddr limit = call_task_size(call);

    if ((start | length) % GUEST_PAGE || start >= limit || length >= limit ||
        start + length > limit) {
        call_return(call, -LINUX_EINVAL);
        return;
    }
    *call_vars(call, SubpageProt) = (SubpageProt) {
        start, start + length, call->made.args[2], .cursor = start
    };
    call_goto(call, &subpage_check_slices);
}

const CallStep *subpage_prot_family(const Syscall *made, Space *space)
{
    return made->number == NR_subpage_prot ? &subpage_prot : NULL;
}
