/*
 * Calls that succeed, but count in whole pages, and so do something else
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "checks.h"
#include "report.h"

#define LINUX_FALLOC_FL_PUNCH_HOLE 2
#define LINUX_POSIX_FADV_DONTNEED 4
#define LINUX_F_SETPIPE_SZ 1031

#define LINUX_TMPFS_MAGIC 0x01021994
#define LINUX_EXT4_MAGIC 0xef53
#define LINUX_XFS_MAGIC 0x58465342
#define LINUX_BTRFS_MAGIC 0x9123683e

/* Linux maps libraries, stacks and mmap()'s choices just below this. */
#define USUAL_TOP (1ULL << 47)
#define PAGEMAP_ENTRY 8

static bool is_in_4k_steps(uint64_t offset, uint64_t length)
{
    return length && !((offset | length) % SUBPAGE) &&
           (offset | length) % GUEST_PAGE;
}

static bool holds_a_page(uint64_t offset, uint64_t length)
{
    return page_ceil(offset) < page_floor(offset + length);
}

bool punches_4k_hole(const Syscall *made, const Audit *audit)
{
    return made->number == NR_fallocate &&
           made->args[1] & LINUX_FALLOC_FL_PUNCH_HOLE &&
           is_in_4k_steps(made->args[2], made->args[3]);
}

/*
 * Whether the struct statfs in the call's buffer is of a file system that
 * allocates 64K at a time.  Others, such as FUSE, give only a size for I/O.
 */
static bool has_large_blocks(Call *call)
{
    const uint64_t *words = call_buffer(call);
    uint64_t type = call_swap64(call, words[0]);

    return call_swap64(call, words[1]) == GUEST_PAGE &&
           (type == LINUX_TMPFS_MAGIC || type == LINUX_EXT4_MAGIC ||
            type == LINUX_XFS_MAGIC || type == LINUX_BTRFS_MAGIC);
}

/*
 * A block is a page on tmpfs, and so in a memfd.  On a disk with 4K blocks, the
 * same call is right.  The last block of a file need not be whole.
 */
ROUTINE(check_hole, NoVariables)
{
    uint64_t offset = call->made.args[2], length = call->made.args[3];
    Event *event = call_event(call);

    BEGIN;
    if (!event || event->result || audit_of(call->space)->filters) {
        RETURN(0);
    }
    call_window(call);
    TRY(audit_blocks_found,
        call_kernel(call, NR_fstatfs, call->made.args[0], CALL_WINDOW));
    if (!has_large_blocks(call)) {
        RETURN(0);
    }
    TRY(audit_hole_measured,
        call_stat(call, call->made.args[0], CALL_WINDOW, LINUX_AT_EMPTY_PATH));
    if (event && offset < call_stat_size(call) &&
        (offset % GUEST_PAGE || offset + length < call_stat_size(call))) {
        bool frees = holds_a_page(offset, length);

        event->complaint = complaint_new(
            frees ? LEVEL_NOTE : LEVEL_FINDING, "partial-page",
            "the file's blocks have 64K, so the hole 0x%" PRIx64 "-0x%" PRIx64
            " is zeroed, but frees %s; take the step from st_blksize", offset,
            offset + length, frees ? "only its whole blocks" : "nothing");
    }
    RETURN(0);
}

bool drops_4k_of_cache(const Syscall *made, const Audit *audit)
{
    const uint64_t *args = made->args;

    return made->number == NR_fadvise64 &&
           (uint32_t)args[3] == LINUX_POSIX_FADV_DONTNEED &&
           is_in_4k_steps(args[1], args[2]) && !holds_a_page(args[1], args[2]);
}

ROUTINE(check_dropped_cache, NoVariables)
{
    Event *event = call_event(call);

    if (event && !event->result) {
        event->complaint = complaint_new(
            LEVEL_NOTE, "partial-page", "the kernel drops only whole pages "
            "from its cache, and this range holds none");
    }
    RETURN(0);
}

bool shrinks_pipe(const Syscall *made, const Audit *audit)
{
    return made->number == NR_fcntl &&
           (uint32_t)made->args[1] == LINUX_F_SETPIPE_SZ &&
           (uint32_t)made->args[2] - SUBPAGE <= GUEST_PAGE / 2 - SUBPAGE;
}

ROUTINE(check_pipe, NoVariables)
{
    Event *event = call_event(call);

    if (event && event->result == GUEST_PAGE) {
        event->complaint = complaint_new(
            LEVEL_NOTE, "pipe-size", "a pipe has at least a page, so this one "
            "holds 65536 bytes, and not %" PRIu32,
            (uint32_t)call->made.args[2]);
    }
    RETURN(0);
}

static uint64_t offset_of(const Syscall *made)
{
    return made->number == NR_lseek ? made->args[1] :
           made->number == NR__llseek ? made->args[1] << 32 | made->args[2] :
           made->number == NR_pread64 ? made->args[3] : 0;
}

/* Counted in 64K pages, such an offset is far above the usual addresses. */
bool seeks_4k_pagemap(const Syscall *made, const Audit *audit)
{
    uint64_t page = offset_of(made) / PAGEMAP_ENTRY;

    return page >= USUAL_TOP / 2 / SUBPAGE && page < USUAL_TOP / SUBPAGE;
}

ROUTINE(check_pagemap, NoVariables)
{
    uint64_t page = offset_of(&call->made) / PAGEMAP_ENTRY;
    const Stretch *stretch = history_find(audit_of(call->space),
                                          page * GUEST_PAGE,
                                          page * GUEST_PAGE + 1);
    Event *event = call_event(call);

    BEGIN;
    if (stretch || audit_of(call->space)->filters) {
        RETURN(0);
    }
    TRY(audit_pagemap_named, proc_read_descriptor(call, call->made.args[0]));
    if (event && g_str_has_prefix(call_buffer(call), "/proc/") &&
        g_str_has_suffix(call_buffer(call), "/pagemap")) {
        event->complaint = complaint_new(
            LEVEL_FINDING, "page-index", "pagemap has an entry for each 64K, "
            "so this is the entry of 0x%" PRIx64 ", and not of 0x%" PRIx64,
            (uint64_t)(page * GUEST_PAGE), (uint64_t)(page * SUBPAGE));
    }
    RETURN(0);
}
