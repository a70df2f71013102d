/*
 * Who made an audited call
 *
 * A fault that blames the call may come long after, in another process.  So the
 * stack is walked at once, and each frame recorded as a file and an offset.
 * The mappings of code are cached, so /proc is read only once for each.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "history.h"
#include "languages.h"
#include "origin.h"

/* Probe repeatedly: a context switch can drop the SLB entry before the copy. */
#define MAX_PROBES 8

/* The bytes of a stack frame from its back chain to its saved LR, inclusive */
#define FRAME_HEAD_32 8
#define FRAME_HEAD_64 24

typedef struct Fetch {
    uint64_t address, size;
    uint64_t probes;
} Fetch;

static ROUTINE(fetch, Fetch)
{
    size_t size = MIN(v->size, CALL_WINDOW_SIZE);

    BEGIN;
    while (!call_try_read(call, v->address, call_buffer(call), size)) {
        if (v->probes++ == MAX_PROBES || audit_of(call->space)->filters) {
            RETURN(-LINUX_EFAULT);
        }

        /* The bytes can span two pages, so probe each end in turn. */
        AWAIT(audit_fetch_probed,
              call_probe_read(call, v->address + (v->probes % 2 ? 0 :
                                                  size - 1)));
        if (call->result == -LINUX_EFAULT) {
            RETURN(-LINUX_EFAULT);
        }
    }
    RETURN(0);
}

void audit_fetch(Call *call, vaddr address, size_t size)
{
    call_subroutine(call, &fetch, &(Fetch) { address, size });
}

typedef struct Walk {
    uint64_t frame;
} Walk;

/* The innermost frame has no return address of its own yet; LR stands in. */
static ROUTINE(walk_stack, Walk)
{
    size_t head = call->flags & CALL_32_BIT ? FRAME_HEAD_32 : FRAME_HEAD_64;
    const uint8_t *bytes = call_buffer(call);
    Event *event = call_event(call);
    vaddr pc, caller;

    BEGIN;
    for (v->frame = call->sp; v->frame; v->frame = caller) {
        AWAIT(audit_frame_read, audit_fetch(call, v->frame, head));
        if (call->result || !event) {
            break;
        }
        caller = call_get_long(call, bytes);
        pc = call_get_long(call, bytes + head - call_long_size(call));
        if (v->frame != call->sp && pc &&
            (event->depth > 2 || pc != event->frames[1].pc)) {
            event->frames[event->depth++].pc = pc;
        }

        /* Require rising addresses, so that a corrupt chain cannot loop. */
        if (event->depth == AUDIT_FRAMES || caller <= v->frame ||
            (v->frame != call->sp && !pc)) {
            break;
        }
    }
    RETURN(0);
}

/*
 * Give each frame its file and offset from the cache.  Returns the first frame
 * that needs a look at /proc, or NULL.
 */
static const EventFrame *place_frames(Audit *audit, Event *event)
{
    const EventFrame *unplaced = NULL;

    for (unsigned i = event->depth; i--;) {
        EventFrame *frame = &event->frames[i];
        const Stretch *stretch = history_find(audit, frame->pc, frame->pc + 1);
        const Code *code = code_find(audit, frame->pc);

        if (code && code->file && !frame->file) {
            event_place_frame(frame, code->file,
                              frame->pc - code->start + code->offset);
        } else if (!code && frame->pc < SUBPROT_USER_END &&
                   !(stretch && stretch->is_anonymous)) {
            unplaced = frame;
        }
    }
    return unplaced;
}

/* Cache the VMA that proc_find_vma() has just found for @pc. */
static void learn_code(Call *call, vaddr pc)
{
    ProcVma vma = proc_found_vma(call);
    const char *name = call_buffer(call);
    Code code = { page_floor(pc), page_floor(pc) + GUEST_PAGE };

    if (call->result > 0 && vma.start <= pc) {
        code = (Code) { vma.start, vma.end, vma.offset,
                        *name ? g_ref_string_new_intern(name) : NULL };
    }
    code_add(audit_of(call->space), code);
}

typedef struct Placing {
    uint64_t pc;
} Placing;

static ROUTINE(find_origin, Placing)
{
    Audit *audit = audit_of(call->space);
    Event *event = call_event(call);
    const EventFrame *frame;

    BEGIN;
    AWAIT(audit_stack_walked, call_routine(call, &walk_stack));
    AWAIT(origin_go_walked, languages_walk_go(call));
    if (!audit->pid && !audit->filters) {
        AWAIT(origin_pid_found, call_kernel(call, NR_getpid));
        audit->pid = MAX(call->result, 0);
    }
    if (!audit->program && !audit->filters) {
        AWAIT(origin_program_found, proc_read_link(call, "/proc/self/exe"));
        audit->program = audit->program ?:
            g_ref_string_new_intern(call->result ? "" : call_buffer(call));
    }

    /* Bound the loop: another thread could keep unmapping the cached code. */
    for (call->tries = 0; event && (frame = place_frames(audit, event)) &&
                          !audit->filters && call->tries < AUDIT_FRAMES;
         call->tries++) {
        v->pc = frame->pc;
        AWAIT(origin_frame_found, proc_find_vma(call, v->pc));
        learn_code(call, v->pc);
    }
    call->tries = 0;
    AWAIT(origin_python_walked, languages_walk_python(call));
    if (event) {
        event->pid = audit->pid;
        event->program = audit->program && *audit->program ?
                         g_ref_string_acquire(audit->program) : NULL;
    }
    RETURN(0);
}

void origin_find(Call *call)
{
    call_routine(call, &find_origin);
}
