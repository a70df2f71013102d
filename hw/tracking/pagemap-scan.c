/*
 * ioctl(PAGEMAP_SCAN) on a process's own pagemap
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/call/proc.h"
#include "calls.h"
#include "pagemap.h"
#include "tracking.h"

#define PIECES_PER_TURN 8192

/* The scan goes by pieces: runs of subpages that agree in these bits. */
#define PIECE_BITS (TRACK_OWNER | TRACK_CLEAN | TRACK_SPARSE)

typedef struct Scan {
    ScanArg arg;
    uint64_t cursor;
    uint64_t pages, count;  /* reported so far */
    PageRegion last;        /* the last one reported; the next may extend it */
    int64_t error;
    Survey survey;
} Scan;

static bool is_wanted(const ScanArg *arg, uint64_t categories)
{
    categories ^= arg->category_inverted;
    return (categories & arg->category_mask) == arg->category_mask &&
           (!arg->category_anyof_mask || categories & arg->category_anyof_mask);
}

/*
 * Write as much of @piece as there is room for to the program's vector, and
 * shorten @piece to that.  False as for call_write(), with nothing reported.
 */
static bool report(Call *call, Scan *s, PageRegion *piece)
{
    uint64_t size = tracking_page_size(call);
    uint64_t pages = (piece->end - piece->start) / size;
    PageRegion region = *piece, raw;
    bool merges;

    region.categories &= s->arg.return_mask;
    merges = s->count && s->last.end == region.start &&
             s->last.categories == region.categories;
    pages = !merges && s->count == s->arg.vec_len ? 0 :
            MIN(pages, s->arg.max_pages - s->pages);
    region.end = region.start + pages * size;
    if (pages) {
        region.start = merges ? s->last.start : region.start;
        raw = region;
        call_swap64s(call, &raw, sizeof(raw));
        if (!call_write(call, s->arg.vec + (s->count - merges) * sizeof(raw),
                        &raw, sizeof(raw))) {
            return false;
        }
        s->last = region;
        s->count += !merges;
        s->pages += pages;
    }
    if (region.end < piece->end) {
        s->arg.walk_end = piece->end = region.end;
    }
    return true;
}

/*
 * Give @piece the kernel's categories, and shorten it to where those, or its 4K
 * mapping, change.  False if it is not mapped.
 */
static bool consult_survey(Call *call, Survey *survey, PageRegion *piece)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_GUARD;
    uint32_t mapping = space_value(call->space, LAYER_MAPPING, piece->start) &
                       mask;
    PageRegion region;
    bool mapped = survey_region(call, survey, piece->start, &region);

    piece->categories = !(mapping & MAPPING_GUARD) ? region.categories :
                        PAGE_IS_GUARD | PAGE_IS_SWAPPED | PAGE_IS_WRITTEN;
    piece->end = space_span(call->space, LAYER_MAPPING, piece->start,
                            MIN(piece->end, region.end), mask, mapping);
    return mapped && mapping != MAPPING_KNOWN;
}

static uint64_t tracked_categories(uint64_t kernel, uint32_t tracking)
{
    kernel = (kernel & ~PAGE_IS_WRITTEN) | PAGE_IS_WPALLOWED;
    if (!(tracking & TRACK_CLEAN)) {
        return kernel | PAGE_IS_WRITTEN;
    }

    /* Linux puts a PTE marker in an absent page, and reports it as swapped. */
    return kernel | (kernel & PAGE_IS_PRESENT ? 0 : PAGE_IS_SWAPPED);
}

static bool needs_survey(const Scan *s, uint32_t tracking)
{
    return !(tracking & TRACK_OWNER) || tracking & TRACK_SPARSE ||
           s->survey.wanted & ~OUR_CATEGORIES;
}

/* Report and protect the piece at the cursor.  False as for call_write(). */
static bool scan_piece(Call *call, Scan *s, uint32_t tracking)
{
    bool protect = s->arg.flags & PM_SCAN_WP_MATCHING;
    bool tracked = tracking & TRACK_OWNER;
    PageRegion piece = { s->cursor, s->arg.end };
    bool mapped = !needs_survey(s, tracking) ||
                  consult_survey(call, &s->survey, &piece);

    /* Other vCPUs' stores change the layer, so the piece may now be empty. */
    piece.end = space_span(call->space, LAYER_TRACKING, piece.start, piece.end,
                           PIECE_BITS, tracking);
    if (tracked) {
        piece.categories = tracked_categories(piece.categories, tracking);
    } else if (mapped && s->arg.flags & PM_SCAN_CHECK_WPASYNC) {
        s->error = -LINUX_EPERM;
    }

    if (mapped && !s->error && (tracked || !protect) &&
        (!s->arg.vec_len || is_wanted(&s->arg, piece.categories))) {
        if (s->arg.vec_len && !report(call, s, &piece)) {
            return false;
        }
        if (protect && piece.categories & PAGE_IS_WRITTEN) {
            tracking_clean(call, piece.start, piece.end, TRACK_CLEAN);
        }
    }
    s->cursor = piece.end;
    return true;
}

static bool is_user_range(uint64_t start, uint64_t count, uint64_t size)
{
    return start <= SUBPROT_USER_END &&
           count <= (SUBPROT_USER_END - start) / size;
}

static int check_argument(Call *call, const ScanArg *arg, uint64_t categories)
{
    if (arg->size != sizeof(*arg) ||
        arg->flags & ~(PM_SCAN_WP_MATCHING | PM_SCAN_CHECK_WPASYNC) ||
        categories & ~PM_SCAN_CATEGORIES ||
        arg->start % tracking_page_size(call)) {
        return -LINUX_EINVAL;
    }
    if (!is_user_range(arg->start, arg->end - arg->start, 1)) {
        return -LINUX_EFAULT;
    }
    if (!arg->vec && arg->vec_len) {
        return -LINUX_EINVAL;
    }
    if (!is_user_range(arg->vec, arg->vec_len, sizeof(PageRegion))) {
        return -LINUX_EFAULT;
    }
    return arg->flags & PM_SCAN_WP_MATCHING &&
           !space_has_room_to_shrink(call->space) ? -LINUX_ENOMEM : 0;
}

static int take_argument(Call *call, Scan *s)
{
    ScanArg *arg = &s->arg;
    uint64_t used;
    int error;

    call_swap64s(call, arg, sizeof(*arg));
    used = arg->category_mask | arg->category_anyof_mask | arg->return_mask;
    error = check_argument(call, arg, used | arg->category_inverted);
    arg->end = ROUND_UP(arg->end, tracking_page_size(call));
    arg->max_pages = arg->max_pages ?: UINT64_MAX;
    arg->walk_end = 0;
    s->cursor = arg->start;
    s->survey = (Survey) {
        .wanted = !arg->vec_len ? 0 :
                  used | (used & PAGE_IS_SWAPPED ? PAGE_IS_PRESENT : 0),
        .limit = page_ceil(arg->end),
    };
    return error;
}

static ROUTINE(scan, Scan)
{
    uint64_t walk_end;

    BEGIN;
    POINT(scan_begin);
    COPY(call_read(call, call->made.args[2], &v->arg, sizeof(v->arg)));
    call->result = take_argument(call, v);
    if (call->result) {
        TAIL(audit_return(call, 0, call->result));
    }

    POINT(scan_next);
    survey_collect(call, &v->survey);
    v->error = MIN(call->result, 0);
    for (int i = 0; v->cursor < v->arg.end && !v->error && !v->arg.walk_end;
         i++) {
        uint32_t tracking = space_value(call->space, LAYER_TRACKING,
                                        v->cursor) & PIECE_BITS;

        if (i == PIECES_PER_TURN) {
            AGAIN(call_yield(call));
        }
        if (needs_survey(v, tracking) && v->cursor >= v->survey.end) {
            AGAIN(survey_from(call, v->survey, v->cursor));
        }
        COPY(scan_piece(call, v, tracking));
    }

    POINT(scan_finish);
    walk_end = call_swap64(call, v->arg.walk_end ?: v->arg.end);
    COPY(call_write(call, call->made.args[2] + offsetof(ScanArg, walk_end),
                    &walk_end, sizeof(walk_end)));
    RETURN(v->error ?: v->count);
}

typedef struct Identity {
    uint64_t pid;       /* from the descriptor's path, /proc/PID/pagemap */
} Identity;

static bool is_number(const char *text, uint64_t number)
{
    g_autofree char *digits = g_strdup_printf("%" PRIu64, number);

    return !strcmp(text, digits);
}

ROUTINE(pagemap_scan, Identity)
{
    uint32_t fd = call->made.args[0];
    Space *space = call->space;

    BEGIN;
    if (descriptor_find(space, fd)) {
        TAIL(call_routine(call, &scan));
    }

    /* With no 4K mode or tracking, emulate only if the ioctl is missing. */
    if (!space->mode_4k && !tracking_is_on(space)) {
        AWAIT(scan_tried, call_request(call, &call->made));
        if (call->result != -LINUX_ENOTTY) {
            TAIL(audit_return(call, 0, call->result));
        }
    }

    /*
     * Leave any file but the process's own pagemap to the kernel.  It takes
     * three requests to tell, so remember the descriptor until it is closed.
     */
    AWAIT(scan_file_named, proc_read_descriptor(call, fd));
    if (call->result || !g_str_has_suffix(call_buffer(call), "/pagemap") ||
        sscanf(call_buffer(call), "/proc/%" SCNu64, &v->pid) != 1) {
        return call_pass(call);
    }
    AWAIT(scan_self_named, proc_read_link(call, "/proc/self"));
    if (call->result || !is_number(call_buffer(call), v->pid)) {
        return call_pass(call);
    }

    /* A pagemap that was opened before an exec reads as empty. */
    call_window(call);
    AWAIT(scan_file_read,
          call_pread(call, fd, CALL_WINDOW, sizeof(uint64_t), 0));
    if (call->result <= 0) {
        return call_pass(call);
    }
    if (!descriptor_find(space, fd)) {
        descriptor_add(space, fd, 0);
    }
    TAIL(call_routine(call, &scan));
}

bool is_pagemap_scan(const Syscall *made, Space *space)
{
    const SpaceFile *file;

    if ((uint32_t)made->args[1] != LINUX_PAGEMAP_SCAN) {
        return false;
    }
    file = descriptor_find(space, made->args[0]);
    return !file || (!file->owner && file->view <= SPACE_VIEW_PAGEMAP);
}
