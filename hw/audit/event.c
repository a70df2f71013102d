/*
 * An audited call: what was asked, what came of it, and who asked
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "event.h"

static size_t total_size;
static uint64_t last_serial;

Event *event_new(const Call *call, int64_t result)
{
    Event *event = g_rc_box_new0(Event);
    const Syscall *made = &call->made;

    event->made = *made;
    event->result = result;
    event->serial = ++last_serial;
    if (made->number == NR_ipc) {
        event->made = (Syscall) {
            linux_plain_number(NR_ipc, made->args[0]),
            { made->args[1], made->args[4], made->args[2] }
        };
        if (event->made.number == NR_shmdt) {
            event->made.args[0] = made->args[4];
        } else if (event->made.number == NR_shmget) {
            event->made = (Syscall) {
                NR_shmget, { made->args[1], made->args[2], made->args[3] }
            };
        }
    } else if (made->number == NR__llseek) {
        event->made = (Syscall) {
            NR_lseek, { made->args[0], made->args[1] << 32 | made->args[2],
                        made->args[4] }
        };
    }
    event->frames[event->depth++].pc = call->nip;
    event->frames[event->depth++].pc = call->lr;
    total_size += sizeof(*event);
    return event;
}

Event *event_ref(Event *event)
{
    return g_rc_box_acquire(event);
}

static char *counted(char *text)
{
    total_size += g_ref_string_length(text);
    return text;
}

static void release(char *text)
{
    if (text) {
        total_size -= g_ref_string_length(text);
        g_ref_string_release(text);
    }
}

static void event_clear(void *opaque)
{
    Event *event = opaque;

    for (unsigned i = 0; i < event->depth; i++) {
        release(event->frames[i].file);
    }
    for (unsigned i = 0; i < event->script_depth; i++) {
        release(event->script[i].file);
        release(event->script[i].function);
    }
    g_clear_pointer(&event->program, g_ref_string_release);
    qobject_unref(event->complaint);
    total_size -= sizeof(*event);
}

void event_unref(void *event)
{
    if (event) {
        g_rc_box_release_full(event, event_clear);
    }
}

void event_place_frame(EventFrame *frame, char *file, uint64_t offset)
{
    frame->file = counted(g_ref_string_acquire(file));
    frame->offset = offset;
}

void event_add_script_frame(Event *event, const ScriptFrame *frame)
{
    if (event->script_depth < AUDIT_SCRIPT_FRAMES) {
        event->script[event->script_depth++] = (EventScriptFrame) {
            counted(g_ref_string_new_intern(frame->file)),
            counted(g_ref_string_new_intern(frame->function)), frame->line
        };
    }
}

uint64_t event_last_serial(void)
{
    return last_serial;
}

size_t event_total_size(void)
{
    return total_size;
}
