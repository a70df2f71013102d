/*
 * A call in flight, in snapshots and migration streams
 *
 * Version 1 packs the variables of release 1.0's routines into words that all
 * frames share.  If that would lose a variable, the subprot/frames subsection
 * saves them all again, frame by frame.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "layouts.h"
#include "stream.h"

/* Save or load a point, by name.  Returns NULL for an empty or unknown name. */
static const Point *move_point(Stream *s, const Point *point)
{
    char name[MAX_POINT_NAME + 1] = "";
    uint32_t length;

    g_strlcpy(name, point ? point->name : "", sizeof(name));
    length = move_32(s, strlen(name));
    if (!require(s, length <= MAX_POINT_NAME, "a step's name is too long")) {
        return NULL;
    }
    move_bytes(s, name, length);
    return point_find(name);
}

/* A frame with its variables, outside any Call */
typedef struct SavedFrame {
    const Point *point;
    uint64_t variables[CALL_WORDS];
} SavedFrame;

static void move_frame(Stream *s, SavedFrame *frame)
{
    const Routine *routine;

    frame->point = move_point(s, frame->point);
    if (!require(s, frame->point, "a call is at an unknown step")) {
        return;
    }
    routine = point_routine(frame->point);
    for (size_t i = 0; i < routine->words && !routine_layout(routine); i++) {
        MOVE(s, frame->variables[i]);
    }
}

/* Where two frames share a word, it gets the inner one's value. */
static void pack_frames(const Call *call, SavedFrame *saved, uint64_t *words)
{
    for (unsigned i = 0; i < call->frame_count; i++) {
        const Frame *frame = &call->frames[i];
        const uint8_t *layout = routine_layout(frame->routine);

        saved[i].point = frame->point;
        for (size_t j = 0; j < frame->routine->words; j++) {
            saved[i].variables[j] = call->words[frame->first_word + j];
            if (layout && layout[j] != NOWHERE) {
                words[layout[j]] = saved[i].variables[j];
            }
        }
    }
}

static void unpack_variables(const SavedFrame *saved, const uint64_t *words,
                             uint64_t *variables)
{
    const Routine *routine = point_routine(saved->point);
    const uint8_t *layout = routine_layout(routine);

    for (size_t i = 0; i < routine->words; i++) {
        variables[i] = layout ? words[layout[i]] : saved->variables[i];
    }
}

static void unpack_frame(Stream *s, Call *call, const SavedFrame *saved,
                         const uint64_t *words)
{
    uint64_t *variables = call_add_frame(call, point_routine(saved->point));

    if (require(s, variables, "a call is too deep")) {
        call_top(call)->point = saved->point;
        unpack_variables(saved, words, variables);
    }
}

static void move_syscall(Stream *s, Syscall *syscall)
{
    MOVE(s, syscall->number);
    for (int i = 0; i < ARRAY_SIZE(syscall->args); i++) {
        MOVE(s, syscall->args[i]);
    }
}

/* The routines, their variables, and what the innermost is waiting for */
static void move_progress(Stream *s, Call *call)
{
    bool restarts = call->flags & CALL_RESTARTS;
    SavedFrame frames[CALL_MAX_FRAMES] = { }, inner;
    uint64_t words[NOWHERE + 1] = { };
    uint32_t callers = s->loading ? 0 : call->frame_count - 1;

    pack_frames(call, frames, words);
    inner = frames[callers];
    call->restart = move_point(s, restarts ? call->restart : NULL);
    move_frame(s, &inner);
    MOVE(s, callers);
    require(s, callers < CALL_MAX_FRAMES, "a call is too deep");
    for (unsigned i = 0; !s->error && i < callers; i++) {
        move_frame(s, &frames[i]);
    }
    move_syscall(s, &call->request);
    MOVE(s, call->result);
    MOVE(s, words[KEPT]);
    MOVE(s, call->tries);
    for (int i = 0; i < STREAM_WORDS; i++) {
        MOVE(s, words[i]);
    }

    for (unsigned i = 0; s->loading && !s->error && i <= callers; i++) {
        unpack_frame(s, call, i < callers ? &frames[i] : &inner, words);
    }

    /* Check the restart point, unless call_resume() will never use it. */
    if (!s->error && restarts &&
        !(call->flags & (CALL_ANY_RETURN | CALL_IN_CHILD | CALL_INSIDE))) {
        require(s, call->restart &&
                point_routine(call->restart) == call_top(call)->routine,
                "a call restarts at an unknown step");
    }
}

void move_call(Stream *s, Space *space, Call *call)
{
    uint32_t flags = move_32(s, call ? call->flags : 0);

    require(s, !(flags & ~CALL_ALL_FLAGS), "a call has unknown flags");
    call = call ?: call_copy(&(Call) { .flags = flags }, space);
    MOVE(s, call->ticket);
    require(s, is_ticket(call->ticket), "a call has no ticket");
    move_syscall(s, &call->made);
    MOVE(s, call->nip);
    MOVE(s, call->sp);
    MOVE(s, call->tar);
    MOVE(s, call->r31);
    MOVE(s, call->signal_mask);
    move_progress(s, call);
    move_map(s, &call->staged);
    if (move_32(s, !!call->window)) {
        move_bytes(s, call_buffer(call), CALL_WINDOW_SIZE);
    }
    if (move_32(s, space->locker == call)) {
        space->locker = call;
    }
}

bool call_needs_variables(Call *call)
{
    SavedFrame frames[CALL_MAX_FRAMES];
    uint64_t words[NOWHERE + 1] = { }, loaded[CALL_WORDS];
    size_t count = 0;

    pack_frames(call, frames, words);
    for (unsigned i = 0; i < call->frame_count; i++) {
        unpack_variables(&frames[i], words, loaded + count);
        count += call->frames[i].routine->words;
    }
    return !layouts_mend(call, loaded) ||
           memcmp(loaded, call->words, count * sizeof(*loaded));
}

void move_variables(Stream *s, Call *call)
{
    for (unsigned i = 0; i < call->frame_count; i++) {
        const Frame *frame = &call->frames[i];
        size_t count = routine_layout(frame->routine) ? frame->routine->words
                                                      : 0;

        for (size_t j = 0; j < count; j++) {
            MOVE(s, call->words[frame->first_word + j]);
        }
    }
}

void mend_variables(Stream *s, Call *call)
{
    require(s, layouts_mend(call, call->words),
            "the release that saved it left out part of a memory call that "
            "was in flight, and the call cannot go on");
}

static void move_all_progress(Stream *s, Call *call)
{
    bool whole = move_32(s, !s->loading && call_needs_variables(call));

    move_progress(s, call);
    if (whole) {
        move_variables(s, call);
    } else if (s->loading) {
        mend_variables(s, call);
    }
}

void call_go_through_stream(Call *call)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    Stream s = { .bytes = bytes };
    g_autofree Call *before = g_memdup2(call, sizeof(*call));
    const Frame *top = call_top(before);

    move_all_progress(&s, call);
    memset(call->frames, 0, sizeof(call->frames));
    memset(call->words, 0xa5, sizeof(call->words));
    call->frame_count = 0;
    call->returned = NULL;
    s.loading = true;
    move_all_progress(&s, call);

    require(&s, call->frame_count == before->frame_count &&
            !memcmp(call->words, before->words, sizeof(uint64_t) *
                    (top->first_word + top->routine->words)),
            "a variable has changed");
    if (s.error) {
        g_error("subprot: %s does not survive the stream at %s: %s",
                call_name(call), top->point->name, s.error);
    }
}
