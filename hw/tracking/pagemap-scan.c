/*
 * ioctl(PAGEMAP_SCAN) on a process's own pagemap
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "pagemap.h"
#include "subprot/hw/proc.h"
#include "subprot/hw/syscalls.h"
#include "tracking.h"

#define PIECES_PER_TURN 8192

typedef struct Scan {
    ScanArg arg;
    uint64_t cursor;
    uint64_t pages, count;  /* reported so far */
    PageRegion last;        /* which can still grow */
    int64_t error;
    uint64_t pid;           /* that the descriptor's name has */
} Scan;

QEMU_BUILD_BUG_ON(sizeof(Scan) > SURVEY_VARS * 8);

static CALL_STEP(scan_finish)
{
    const Scan *s = call_vars(call, Scan);
    uint64_t walk_end = call_swap64(call, s->arg.walk_end ?: s->arg.end);

    if (call_write(call, call->made.args[2] + offsetof(ScanArg, walk_end),
                   &walk_end, sizeof(walk_end))) {
        call_return(call, s->error ?: s->count);
    }
}

static bool is_wanted(const ScanArg *arg, uint64_t categories)
{
    categories ^= arg->category_inverted;
    return (categories & arg->category_mask) == arg->category_mask &&
           (!arg->category_anyof_mask || categories & arg->category_anyof_mask);
}

/*
 * Report as much of @piece as there is room for, and cut it down to that.
 * False if the step has ended, with nothing reported.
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

/* Narrow @piece to what the kernel says the same of; false if it is a hole. */
static bool consult_survey(Call *call, PageRegion *piece)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED;
    uint32_t mapping = space_value(call->space, LAYER_MAPPING, piece->start) &
                       mask;
    PageRegion region;
    bool mapped = survey_region(call, piece->start, &region);

    piece->categories = region.categories;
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

    /* Linux would have a marker in place of an absent page's PTE. */
    return kernel | (kernel & PAGE_IS_PRESENT ? 0 : PAGE_IS_SWAPPED);
}

static CALL_STEP(scan_next)
{
    const uint32_t mask = TRACK_OWNER | TRACK_CLEAN | TRACK_SPARSE;
    Scan *s = call_vars(call, Scan);
    const Survey *survey = survey_vars(call);
    bool protect = s->arg.flags & PM_SCAN_WP_MATCHING;

    s->error = MIN(call->result, 0);
    for (int i = 0; s->cursor < s->arg.end && !s->error && !s->arg.walk_end;
         i++) {
        uint32_t tracking = space_value(call->space, LAYER_TRACKING,
                                        s->cursor) & mask;
        bool tracked = tracking & TRACK_OWNER, mapped = true;
        bool ask = !tracked || tracking & TRACK_SPARSE ||
                   survey->wanted & ~OUR_CATEGORIES;
        PageRegion piece = { s->cursor, s->arg.end };

        if (i == PIECES_PER_TURN) {
            call_yield(call, &scan_next);
            return;
        }
        if (ask && s->cursor >= survey->end) {
            survey_from(call, &scan_next, s->cursor);
            return;
        }
        if (ask) {
            mapped = consult_survey(call, &piece);
        }

        /* Stores go on meanwhile, so this may come back empty. */
        piece.end = space_span(call->space, LAYER_TRACKING, piece.start,
                               piece.end, mask, tracking);
        if (tracked) {
            piece.categories = tracked_categories(piece.categories, tracking);
        } else if (mapped && s->arg.flags & PM_SCAN_CHECK_WPASYNC) {
            s->error = -LINUX_EPERM;
        }

        if (mapped && !s->error && (tracked || !protect) &&
            (!s->arg.vec_len || is_wanted(&s->arg, piece.categories))) {
            if (s->arg.vec_len && !report(call, s, &piece)) {
                return;
            }
            if (protect && piece.categories & PAGE_IS_WRITTEN) {
                tracking_clean(call, piece.start, piece.end, TRACK_CLEAN);
            }
        }
        s->cursor = piece.end;
    }
    call_goto(call, &scan_finish);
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

static CALL_STEP(scan_begin)
{
    Scan *s = call_vars(call, Scan);
    ScanArg *arg = &s->arg;
    uint64_t used;

    if (!call_read(call, call->made.args[2], arg, sizeof(*arg))) {
        return;
    }
    call_swap64s(call, arg, sizeof(*arg));
    used = arg->category_mask | arg->category_anyof_mask | arg->return_mask;
    call->result = check_argument(call, arg, used | arg->category_inverted);
    if (call_failed(call)) {
        return;
    }
    arg->end = ROUND_UP(arg->end, tracking_page_size(call));
    arg->max_pages = arg->max_pages ?: UINT64_MAX;
    arg->walk_end = 0;
    s->cursor = arg->start;
    *survey_vars(call) = (Survey) {
        .wanted = !arg->vec_len ? 0 :
                  used | (used & PAGE_IS_SWAPPED ? PAGE_IS_PRESENT : 0),
        .limit = page_ceil(arg->end),
    };
    call_goto(call, &scan_next);
}

/*
 * Any other file, and any other process's pagemap, are the kernel's.  It takes
 * three questions to tell, and the answer is kept until the file is closed.
 */

/* A pagemap that was opened before an exec reads as empty. */
static CALL_STEP(scan_file_read)
{
    if (call->result <= 0) {
        call_pass(call);
        return;
    }
    if (!descriptor_find(call->space, call->made.args[0])) {
        descriptor_add(call->space, call->made.args[0], 0);
    }
    call_goto(call, &scan_begin);
}

static CALL_STEP(scan_self_named)
{
    g_autofree char *pid = g_strdup_printf("%" PRIu64,
                                           call_vars(call, Scan)->pid);

    if (call->result || strcmp(call_buffer(call), pid)) {
        call_pass(call);
        return;
    }
    call_window(call);
    call_pread(call, &scan_file_read, call->made.args[0], CALL_WINDOW,
               sizeof(uint64_t), 0);
}

static CALL_STEP(scan_file_named)
{
    const char *name = call_buffer(call);

    if (call->result || !g_str_has_suffix(name, "/pagemap") ||
        sscanf(name, "/proc/%" SCNu64, &call_vars(call, Scan)->pid) != 1) {
        call_pass(call);
    } else {
        proc_read_link(call, &scan_self_named, "/proc/self");
    }
}

static CALL_STEP(scan_identify)
{
    g_autofree char *path = g_strdup_printf("/proc/thread-self/fd/%" PRIu32,
                                            (uint32_t)call->made.args[0]);

    proc_read_link(call, &scan_file_named, path);
}

static CALL_STEP(scan_tried)
{
    if (call->result == -LINUX_ENOTTY) {
        call_goto(call, &scan_identify);
    } else {
        call_return(call, call->result);
    }
}

/* With nothing to add, the machine is needed only if the kernel lacks it. */
static CALL_STEP(scan_by_kernel)
{
    call_request(call, &scan_tried, &call->made);
}

const CallStep *pagemap_family(const Syscall *made, Space *space)
{
    const SpaceFile *file;

    if (made->number != NR_ioctl ||
        (uint32_t)made->args[1] != LINUX_PAGEMAP_SCAN) {
        return NULL;
    }
    file = descriptor_find(space, made->args[0]);
    if (file) {
        return file->owner ? NULL : &scan_begin;
    }
    return space && (space->mode_4k || tracking_is_on(space)) ?
           &scan_identify : &scan_by_kernel;
}
