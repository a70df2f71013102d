/*
 * An audited call: what was asked, what came of it, and who asked
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "event.h"

static size_t count;

Event *event_new(const Call *call, int64_t result)
{
    Event *event = g_rc_box_new0(Event);

    event->made = call->made;
    event->result = result;
    event->frames[event->depth++].pc = call->nip;
    event->frames[event->depth++].pc = call->lr;
    count++;
    return event;
}

Event *event_ref(Event *event)
{
    return g_rc_box_acquire(event);
}

static void event_clear(void *opaque)
{
    Event *event = opaque;

    for (unsigned i = 0; i < event->depth; i++) {
        g_clear_pointer(&event->frames[i].file, g_ref_string_release);
    }
    g_clear_pointer(&event->program, g_ref_string_release);
    qobject_unref(event->complaint);
    count--;
}

void event_unref(void *event)
{
    if (event) {
        g_rc_box_release_full(event, event_clear);
    }
}

size_t event_count(void)
{
    return count;
}
