/*
 * The part of a call's backtrace that is in Go or in Python
 *
 * The walkers cannot wait for the kernel.  So one that has missed a page runs
 * again from its start, once that page has been faulted in.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/user-memory.h"
#include "history.h"
#include "languages.h"

#define MAX_PROBES 64

typedef struct Attempt {
    Call *call;
    bool is_last;       /* keep what it finds, even after a miss */
    vaddr missed;       /* the first address that it could not read, or 0 */
} Attempt;

static bool read_or_miss(void *opaque, uint64_t address, void *buffer,
                         size_t length)
{
    Attempt *attempt = opaque;

    if (attempt->missed || address < GUEST_PAGE ||
        address >= SUBPROT_USER_END - length) {
        return false;
    }
    if (call_try_read(attempt->call, address, buffer, length)) {
        return true;
    }
    if (!attempt->is_last) {
        /* The bytes can span two pages. */
        attempt->missed = call_try_read(attempt->call, address, buffer, 1) ?
                          address + length - 1 : address;
    }
    return false;
}

static void attempt_go(Attempt *attempt, Event *event)
{
    Call *call = attempt->call;
    uint64_t callers[AUDIT_FRAMES - 1];
    size_t count = go_callers(&(Memory) { read_or_miss, attempt },
                              call->cpu->env.gpr, call->nip, call->lr, callers,
                              ARRAY_SIZE(callers));

    if (count && !attempt->missed) {
        event->depth = 1;
        for (size_t i = 0; i < count; i++) {
            event->frames[event->depth++].pc = callers[i];
        }
    }
}

static void attempt_python(Attempt *attempt, Event *event)
{
    Audit *audit = audit_of(attempt->call->space);
    Memory memory = { read_or_miss, attempt };
    ScriptFrame frames[AUDIT_SCRIPT_FRAMES];
    Python python;
    size_t count;

    for (size_t i = 0; i < audit->code->len && !audit->python.runtime; i++) {
        Code *code = &g_array_index(audit->code, Code, i);

        if (code->file && !code->is_searched) {
            python_find(&memory, code->start - code->offset, &python);
            if (attempt->missed) {
                return;
            }
            audit->python = python;
            code->is_searched = true;
        }
    }
    count = python_frames(&memory, &audit->python, attempt->call->cpu->env.gpr,
                          frames, ARRAY_SIZE(frames));
    for (size_t i = 0; !attempt->missed && i < count; i++) {
        event_add_script_frame(event, &frames[i]);
    }
}

typedef struct Walking {
    uint64_t is_python;
    uint64_t probes;
} Walking;

static ROUTINE(walk_language, Walking)
{
    Attempt attempt = { call };

    BEGIN;
    while (call_event(call) && call->flags & CALL_LITTLE_ENDIAN &&
           !(call->flags & CALL_32_BIT)) {
        attempt.is_last = v->probes++ >= MAX_PROBES ||
                          audit_of(call->space)->filters;
        (v->is_python ? attempt_python : attempt_go)(&attempt,
                                                     call_event(call));
        if (!attempt.missed) {
            break;
        }
        AWAIT(audit_language_probed, call_probe_read(call, attempt.missed));
        if (call->result == -LINUX_EFAULT) {
            v->probes = MAX_PROBES;
        }
    }
    RETURN(0);
}

void languages_walk_go(Call *call)
{
    call_subroutine(call, &walk_language, &(Walking) { false });
}

void languages_walk_python(Call *call)
{
    call_subroutine(call, &walk_language, &(Walking) { true });
}
