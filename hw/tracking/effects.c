/*
 * What Linux counts as a write, where that depends on the kind of mapping
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/proc.h"
#include "tracking.h"

/* A stack's registration extends at most this far below its current end. */
#define STACK_REACH (4 * GiB)

typedef struct Effect {
    uint64_t at, end;
    uint64_t to, kind;  /* of the VMA at "at" */
    int64_t result;     /* of the program's call */
} Effect;

/* An mremap from length 0 gives EINVAL for a private mapping, else ENOMEM. */
static void ask_if_private(Call *call, vaddr page)
{
    call_kernel(call, NR_mremap, page, 0, GUEST_PAGE, 0);
}

/*
 * Mark the private VMAs of the range as written; for mlock, only the writable
 * ones.  If /proc cannot be read, mark all that is left of the range.
 */
static ROUTINE(count_by_kind, Effect)
{
    bool discards = call->made.number == NR_madvise;

    BEGIN;
    if (discards && !v->result) {
        AWAIT(effect_first_known, ask_if_private(call, v->at));
        v->kind = call->result != -LINUX_EINVAL;
        AWAIT(effect_last_known, ask_if_private(call, v->end - GUEST_PAGE));
        if (!v->kind && call->result == -LINUX_EINVAL) {
            tracking_written(call, v->at, v->end);
            RETURN(v->result);
        }
    }
    for (; v->at < v->end; v->at = v->to) {
        AWAIT(effect_vma_found, proc_find_vma(call, v->at));
        if (call->result <= 0) {
            tracking_written(call, v->at, call->result ? v->end : v->at);
            break;
        }
        v->kind = call->result;
        v->at = MAX(v->at, page_floor(proc_found_vma(call).start));
        v->to = MIN(v->end, page_ceil(proc_found_vma(call).end));

        /* MADV_DONTNEED has stopped at the first VMA that is locked. */
        if (discards && v->result == -LINUX_EINVAL) {
            AWAIT(effect_lock_known,
                  call_kernel(call, NR_msync, v->at, GUEST_PAGE,
                              LINUX_MS_INVALIDATE));
            if (call->result == -LINUX_EBUSY) {
                break;
            }
        }
        if (!(v->kind & PROC_VMA_SHARED) &&
            (discards || v->kind & PROC_VMA_WRITABLE)) {
            tracking_written(call, v->at, v->to);
        }
    }
    RETURN(v->result);
}

void tracking_count_by_kind(Call *call, vaddr start, vaddr end)
{
    end = MIN(end, SUBPROT_USER_END);
    if (start < end &&
        space_has(call->space, LAYER_TRACKING, start, end, TRACK_ANY_CLEAN)) {
        call_subroutine(call, &count_by_kind,
                        &(Effect) { start, end, .result = call->result });
    }
}

typedef struct Growth {
    uint64_t start, lowest;
} Growth;

/* Whether the smaps in the call's text has a VMA at @start that grows down */
static bool grows_down(Call *call, vaddr start)
{
    g_auto(GStrv) lines = proc_split_lines(call->text);
    bool is_found = false;
    ProcLine vma;

    call_drop_text(call);
    for (char **line = lines; *line; line++) {
        if (proc_parse_line(*line, &vma)) {
            is_found = vma.start == start;
        } else if (is_found && g_str_has_prefix(*line, "VmFlags:")) {
            return strstr(*line, " gd ");
        }
    }
    return false;
}

/* The startstack field of the /proc/PID/stat in the call's text; or 0 */
static vaddr stack_top(Call *call)
{
    vaddr top = g_ascii_strtoull(
        proc_stat_field(call->text, PROC_STAT_START_STACK) ?: "", NULL, 10);

    call_drop_text(call);
    return top;
}

static ROUTINE(follow_stack, Growth)
{
    uint32_t value = space_value(call->space, LAYER_TRACKING, v->start);
    ProcVma vma;

    BEGIN;
    AWAIT(stack_end_known, call_kernel(call, NR_msync, v->start - GUEST_PAGE,
                                       GUEST_PAGE, LINUX_MS_ASYNC));
    if (call->result != -LINUX_ENOMEM) {
        RETURN(0);
    }

    /*
     * smaps is slow, so avoid it if possible.  Without MAP_GROWSDOWN there is
     * only the main stack: check that all is mapped from here to its top.
     */
    if (!(call->space->rules & RULE_STACKS)) {
        AWAIT(stack_top_read, proc_read_file(call, "/proc/thread-self/stat"));
        AWAIT(stack_top_reached,
              call_kernel(call, NR_msync, v->start, stack_top(call) - v->start,
                          LINUX_MS_ASYNC));
        if (call->result) {
            RETURN(0);
        }
    }
    AWAIT(stack_flags_read, proc_read_file(call, "/proc/thread-self/smaps"));
    if (!grows_down(call, v->start)) {
        RETURN(0);
    }
    v->lowest = v->start - MIN(v->start, STACK_REACH);
    for (;;) {
        AWAIT(stack_vma_found, proc_find_vma(call, v->lowest));
        vma = proc_found_vma(call);
        if (call->result <= 0 || vma.end > v->start || vma.end <= v->lowest) {
            break;
        }
        v->lowest = page_ceil(vma.end);
    }
    if (call->result > 0 && space_has_room_for_range(call->space)) {
        space_update(call->space, LAYER_TRACKING, v->lowest, v->start,
                     TRACK_OF_OWNER,
                     (value & (TRACK_OWNER | TRACK_BY_PAGE)) | TRACK_SPARSE);
    }
    RETURN(0);
}

void tracking_follow_stack(Call *call, vaddr start)
{
    if (start && !(start % GUEST_PAGE)) {
        call_subroutine(call, &follow_stack, &(Growth) { start });
    }
}
