/*
 * Write watches: 4K write tracking for any process, with no descriptors
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "tracking.h"

#define MAX_TAKE GiB

static bool get_range(Call *call, vaddr *start, vaddr *end)
{
    vaddr length = call->made.args[3], limit = call_task_size(call);

    *start = call->made.args[2];
    *end = *start + length;
    if ((*start | length) % SUBPAGE || *start > limit ||
        length > limit - *start) {
        call_return(call, -LINUX_EINVAL);
        return false;
    }
    return true;
}

CALL_STEP(watch_start)
{
    vaddr start, end;

    if (!get_range(call, &start, &end)) {
        return;
    }
    if (!space_has_room_for_range(call->space)) {
        call_return(call, -LINUX_ENOMEM);
        return;
    }
    tracking_clean(call, start, end, TRACK_WATCHED | TRACK_WATCH_CLEAN);
    call_return(call, 0);
}

CALL_STEP(watch_stop)
{
    vaddr start, end;

    if (!get_range(call, &start, &end)) {
        return;
    }
    if (!space_has_room_to_shrink(call->space)) {
        call_return(call, -LINUX_ENOMEM);
        return;
    }
    space_update(call->space, LAYER_TRACKING, start, end,
                 TRACK_WATCHED | TRACK_WATCH_CLEAN, 0);
    call_return(call, 0);
}

typedef struct Run {
    vaddr start, end;
} Run;

/* Only what has been reported is made clean, and only once it has been. */
CALL_STEP(watch_take)
{
    g_autoptr(GArray) runs = g_array_new(false, false, sizeof(Run));
    g_autofree uint8_t *bitmap = NULL;
    Space *space = call->space;
    size_t size, count = 0;
    vaddr start, end;

    if (!get_range(call, &start, &end)) {
        return;
    }
    if (end - start > MAX_TAKE ||
        space_span(space, LAYER_TRACKING, start, end, TRACK_WATCHED,
                   TRACK_WATCHED) < end) {
        call_return(call, -LINUX_EINVAL);
        return;
    }
    if (!space_has_room_to_shrink(space)) {
        call_return(call, -LINUX_ENOMEM);
        return;
    }
    size = DIV_ROUND_UP((end - start) >> SUBPAGE_BITS, 8);
    bitmap = g_malloc0(size);
    for (Run run = { .end = start }; run.end < end;) {
        run.start = space_span(space, LAYER_TRACKING, run.end, end,
                               TRACK_WATCH_CLEAN, TRACK_WATCH_CLEAN);
        run.end = space_span(space, LAYER_TRACKING, run.start, end,
                             TRACK_WATCH_CLEAN, 0);
        for (vaddr at = run.start; at < run.end; at += SUBPAGE, count++) {
            size_t bit = (at - start) >> SUBPAGE_BITS;

            bitmap[bit / 8] |= 1 << bit % 8;
        }
        g_array_append_val(runs, run);
    }
    if (call_write(call, call->made.args[4], bitmap, size)) {
        for (size_t i = 0; i < runs->len; i++) {
            const Run *run = &g_array_index(runs, Run, i);

            tracking_clean(call, run->start, run->end, TRACK_WATCH_CLEAN);
        }
        call_return(call, count);
    }
}
