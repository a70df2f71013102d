/*
 * Where version 1 of the stream keeps the routines' variables
 *
 * Each row gives, for each variable of a routine, its index in the call's
 * shared words.  The table describes streams that releases have written, so no
 * number in it may change, and new routines are not added.
 * docs/devel/stream-format.txt has the variables' names.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/4k/syscalls/syscalls.h"
#include "layouts.h"

#define LAYOUT(routine, ...) \
    { #routine, sizeof((uint8_t[]) { __VA_ARGS__ }), { __VA_ARGS__ } }

#define WORDS(...) __VA_ARGS__
#define RANGE WORDS(0, 1, 2, 3)
#define PROTECT_OR_REMAP WORDS(RANGE, 4, 5, 6, 7)
#define MAP_REQUEST WORDS(16, 17, 18, 19, 20, 21, 22)
#define MAP WORDS(MAP_REQUEST, 23, 24, 25, 26, 27)
#define SURVEY WORDS(20, 21, 22, 23, 24, 25, 26, 27, 28, 29)

static const struct {
    const char *routine;
    size_t count;
    uint8_t words[STREAM_WORDS];
} layouts[] = {
    /* call/ */
    LAYOUT(release_lock, KEPT),
    LAYOUT(fault_in, KEPT, NOWHERE, NOWHERE, NOWHERE),
    LAYOUT(find_vma, 32, 33, 34, 35, 36, 37),

    /* linux/ */
    LAYOUT(new_address_space, 8, 9, KEPT),
    LAYOUT(deliver_denial, 0, 1),
    LAYOUT(subpage_prot, 0, 1, 2, 3, 4),

    /* 4k/ */
    LAYOUT(adopt, 32, 33, 34, 35, 36),
    LAYOUT(begin_change, 0, 1, 35),
    LAYOUT(widen, 32, 36),
    LAYOUT(zero, 32, 33, 34),
    LAYOUT(obey_fork_advice, 2),
    LAYOUT(set_auxv_page_size, 0, 1),
    LAYOUT(unmap, 16, 17, 18, 19),
    LAYOUT(munmap_4k, RANGE),
    LAYOUT(brk_4k, 0, 1, 2),
    LAYOUT(shmdt_4k, 0, 2),
    LAYOUT(map_anywhere, MAP_REQUEST),
    LAYOUT(read_file, MAP_REQUEST, 28, 27),
    LAYOUT(graft_ends, MAP),
    LAYOUT(map_at, MAP),
    LAYOUT(protect, PROTECT_OR_REMAP),
    LAYOUT(protect_stack, PROTECT_OR_REMAP),
    LAYOUT(discard, 16, 17, 18, 19, 20, 21),
    LAYOUT(advise_discard, RANGE),
    LAYOUT(advise_inheritance, RANGE),
    LAYOUT(advise_hint, RANGE),
    LAYOUT(mlock_4k, RANGE),
    LAYOUT(msync_4k, RANGE),
    LAYOUT(mincore_4k, RANGE),
    LAYOUT(mseal_4k, RANGE),
    LAYOUT(uvm_checkprot, RANGE),
    LAYOUT(uvm_set_flags, RANGE),
    LAYOUT(mremap_4k, PROTECT_OR_REMAP),
    LAYOUT(grow_in_place, PROTECT_OR_REMAP),
    LAYOUT(move_by_kernel, PROTECT_OR_REMAP),
    LAYOUT(move_by_copy, PROTECT_OR_REMAP),
    LAYOUT(finish_pages, PROTECT_OR_REMAP),
    LAYOUT(release_source, PROTECT_OR_REMAP),

    /* tracking/ */
    LAYOUT(observe_call, 0, 8),
    LAYOUT(descriptor_call, 0),
    LAYOUT(uffdio_api, 4),
    LAYOUT(uffdio_register, 0, 1, 2, 3, 5),
    LAYOUT(pagemap_scan, 19),
    LAYOUT(scan, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17,
           18, SURVEY),
    LAYOUT(survey, SURVEY),

    /* audit/ */
    LAYOUT(audit_call, 8, 9),
    LAYOUT(find_origin, 22),
};

const uint8_t *routine_layout(const Routine *routine)
{
    for (int i = 0; i < ARRAY_SIZE(layouts); i++) {
        if (!strcmp(layouts[i].routine, routine->name)) {
            return layouts[i].words;
        }
    }
    return NULL;
}

/*
 * The pairs of frames that share words, for streams with no subprot/frames
 * subsection, where the inner frame's value wins.  In most pairs the values are
 * equal, or the outer frame no longer needs its own.  The other pairs have a
 * mend() that recomputes the outer frame's variables, or returns false.
 */
typedef struct Overlap {
    const char *outer, *inner;
    bool (*mend)(const Call *call, const Frame *frame, void *variables);
} Overlap;

static const Overlap overlaps[] = {
    { "advise_discard", "begin_change" },
    { "advise_inheritance", "begin_change" },
    { "mlock_4k", "begin_change" },
    { "mseal_4k", "begin_change" },
    { "munmap_4k", "begin_change" },
    { "protect", "begin_change" },
    { "protect_stack", "begin_change" },
    { "uvm_checkprot", "begin_change" },
    { "uvm_set_flags", "begin_change" },
    { "begin_change", "adopt" },
    { "graft_ends", "read_file" },
    { "map_at", "read_file" },
    { "new_address_space", "fault_in" },
    { "scan", "survey" },
    { "zero", "widen" },
    { "mremap_4k", "begin_change", mremap_4k_mend },
    { "discard", "discard", discard_mend },
};

static bool share_a_word(const Routine *outer, const Routine *inner)
{
    const uint8_t *a = routine_layout(outer), *b = routine_layout(inner);

    for (size_t i = 0; a && b && i < outer->words; i++) {
        if (a[i] != NOWHERE && memchr(b, a[i], inner->words)) {
            return true;
        }
    }
    return false;
}

static const Overlap *find_overlap(const Routine *outer, const Routine *inner)
{
    for (int i = 0; i < ARRAY_SIZE(overlaps); i++) {
        if (!strcmp(overlaps[i].outer, outer->name) &&
            !strcmp(overlaps[i].inner, inner->name)) {
            return &overlaps[i];
        }
    }
    return NULL;
}

bool layouts_mend(const Call *call, uint64_t *words)
{
    for (unsigned i = 0; i < call->frame_count; i++) {
        for (unsigned j = i + 1; j < call->frame_count; j++) {
            const Frame *frame = &call->frames[i];
            const Routine *inner = call->frames[j].routine;
            const Overlap *overlap = find_overlap(frame->routine, inner);

            if (!overlap ? share_a_word(frame->routine, inner) :
                overlap->mend &&
                !overlap->mend(call, frame, words + frame->first_word)) {
                return false;
            }
        }
    }
    return true;
}

void layouts_check(void)
{
    for (int i = 0; i < ARRAY_SIZE(layouts); i++) {
        const Routine *routine = routine_find(layouts[i].routine);

        if (!routine || routine->words != layouts[i].count) {
            g_error("the variables of %s do not fit its layout in the stream",
                    layouts[i].routine);
        }
    }
}
