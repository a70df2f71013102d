/*
 * An audited call: what was asked, what came of it, and who asked
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_EVENT_H
#define SUBPROT_AUDIT_EVENT_H

#include "qobject/qdict.h"
#include "subprot/hw/call/call.h"
#include "subprot/hw/walk/walk.h"

typedef struct EventFrame {
    vaddr pc;
    char *file;         /* a GRefString; NULL if the code is in no known file */
    uint64_t offset;
} EventFrame;

typedef struct EventScriptFrame {
    char *file, *function;      /* GRefStrings */
    uint32_t line;
} EventScriptFrame;

/* An event is reference-counted, and shared by the histories that it is in. */
typedef struct AuditEvent {
    Syscall made;       /* for ipc and _llseek, the call that they stand for */
    int64_t result;
    uint64_t serial;    /* higher for a call that has returned later */
    bool answers_fault; /* the process had just faulted in the call's range */
    uint32_t pid;       /* 0 if it is not known */
    char *program;      /* a GRefString, or NULL */
    unsigned depth;
    EventFrame frames[AUDIT_FRAMES];        /* the backtrace, innermost first */
    unsigned script_depth;
    EventScriptFrame script[AUDIT_SCRIPT_FRAMES];           /* Python's own */

    /* Only while the call is in flight */
    QDict *complaint;   /* what is wrong; reported after origin_find() */
    bool is_in_history;
} Event;

Event *event_new(const Call *call, int64_t result);
Event *event_ref(Event *event);

/* @event may be NULL. */
void event_unref(void *event);

/* Record @frame's code as an @offset in @file, which is a GRefString. */
void event_place_frame(EventFrame *frame, char *file, uint64_t offset);

void event_add_script_frame(Event *event, const ScriptFrame *frame);

uint64_t event_last_serial(void);

/* The host memory of all events, counting each use of a file's name in full */
size_t event_total_size(void);

/* The call's own event.  Migration drops it, so after a wait it may be NULL. */
static inline Event *call_event(const Call *call)
{
    return call->note;
}

#endif
