/*
 * Write watches: 4K write tracking for any process, with no descriptors
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "calls.h"
#include "tracking.h"

#define MAX_TAKE GiB

static bool get_range(Call *call, vaddr *start, vaddr *end)
{
    vaddr length = call->made.args[3], limit = call_task_size(call);

    *start = call->made.args[2];
    *end = *start + length;
    return !((*start | length) % SUBPAGE) && *start <= limit &&
           length <= limit - *start;
}

ROUTINE(watch_start, NoVariables)
{
    vaddr start, end;

    if (!get_range(call, &start, &end)) {
        RETURN(-LINUX_EINVAL);
    }
    if (!space_has_room_for_range(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }
    tracking_claim(call, start, end);
    tracking_clean(call, start, end, TRACK_WATCHED | TRACK_WATCH_CLEAN);
    RETURN(0);
}

ROUTINE(watch_stop, NoVariables)
{
    vaddr start, end;

    if (!get_range(call, &start, &end)) {
        RETURN(-LINUX_EINVAL);
    }
    if (!space_has_room_to_shrink(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }
    space_update(call->space, LAYER_TRACKING, start, end,
                 TRACK_WATCHED | TRACK_WATCH_CLEAN, 0);
    RETURN(0);
}

typedef struct Run {
    vaddr start, end;
} Run;

/*
 * Write the bitmap of written subpages to the program, and only then mark those
 * subpages clean, so that a failed copy loses nothing.
 */
static bool report_written(Call *call, vaddr start, vaddr end, size_t *count)
{
    g_autoptr(GArray) runs = g_array_new(false, false, sizeof(Run));
    size_t size = DIV_ROUND_UP((end - start) >> SUBPAGE_BITS, 8);
    g_autofree uint8_t *bitmap = g_malloc0(size);
    Space *space = call->space;

    for (Run run = { .end = start }; run.end < end;) {
        run.start = space_span(space, LAYER_TRACKING, run.end, end,
                               TRACK_WATCH_CLEAN, TRACK_WATCH_CLEAN);
        run.end = space_span(space, LAYER_TRACKING, run.start, end,
                             TRACK_WATCH_CLEAN, 0);
        for (vaddr at = run.start; at < run.end; at += SUBPAGE, ++*count) {
            size_t bit = (at - start) >> SUBPAGE_BITS;

            bitmap[bit / 8] |= 1 << bit % 8;
        }
        g_array_append_val(runs, run);
    }
    if (!call_write(call, call->made.args[4], bitmap, size)) {
        return false;
    }
    for (size_t i = 0; i < runs->len; i++) {
        const Run *run = &g_array_index(runs, Run, i);

        tracking_clean(call, run->start, run->end, TRACK_WATCH_CLEAN);
    }
    return true;
}

ROUTINE(watch_take, NoVariables)
{
    size_t count = 0;
    vaddr start, end;

    BEGIN;
    POINT(watch_take);
    if (!get_range(call, &start, &end) || end - start > MAX_TAKE ||
        space_span(call->space, LAYER_TRACKING, start, end, TRACK_WATCHED,
                   TRACK_WATCHED) < end) {
        RETURN(-LINUX_EINVAL);
    }
    if (!space_has_room_to_shrink(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }
    COPY(report_written(call, start, end, &count));
    RETURN(count);
}
