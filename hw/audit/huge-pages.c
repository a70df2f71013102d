/*
 * Calls that assume x86's huge pages
 *
 * The hash MMU has huge pages of 16M, which is the default, and of 16G.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/user-memory.h"
#include "checks.h"
#include "report.h"

#define HUGE_PAGE (16 * MiB)

#define LINUX_MFD_HUGETLB 4
#define LINUX_SHM_HUGETLB 04000

/* In the flags of all three calls: the logarithm of a size, or 0 for default */
#define SIZE_SHIFT 26
#define SIZE_BITS 6

static bool is_2m_aligned(uint64_t value)
{
    return !(value % (2 * MiB)) && value % HUGE_PAGE;
}

/* The flags of a call that asks for huge pages; or 0 */
static uint32_t huge_flags(const Syscall *made)
{
    const uint64_t *args = made->args;

    switch (made->number) {
    case NR_mmap:
        return args[3] & LINUX_MAP_HUGETLB ? args[3] : 0;
    case NR_memfd_create:
        return args[1] & LINUX_MFD_HUGETLB ? args[1] : 0;
    case NR_shmget:
        return args[2] & LINUX_SHM_HUGETLB ? args[2] : 0;
    case NR_ipc:
        return linux_plain_number(NR_ipc, args[0]) == NR_shmget &&
               args[3] & LINUX_SHM_HUGETLB ? args[3] : 0;
    default:
        return 0;
    }
}

/* An argument that a huge mapping or file needs aligned, and is not; or 0 */
static uint64_t misfit(const Syscall *made)
{
    const uint64_t *args = made->args;
    uint64_t address = 0, size = 0;

    if (made->number == NR_munmap ||
        (made->number == NR_mprotect && args[2] <= LINUX_PROT_RWX)) {
        /* An empty range, or one out of bounds, is invalid anyway. */
        if (args[1] && args[0] < SUBPROT_USER_END &&
            args[1] <= SUBPROT_USER_END - args[0] && !(args[0] % (2 * MiB))) {
            address = args[0];
            size = args[1];
        }
    } else if (made->number == NR_mmap) {
        address = huge_flags(made) && args[3] & LINUX_MAP_FIXED ? args[0] : 0;
        size = args[3] & LINUX_MAP_ANONYMOUS ? 0 : args[5];
    } else if (made->number == NR_ftruncate) {
        size = args[1];
    }
    return is_2m_aligned(address) ? address : is_2m_aligned(size) ? size : 0;
}

bool may_assume_huge_size(const Syscall *made, const Audit *audit)
{
    return huge_flags(made) || misfit(made);
}

static QDict *judge_request(const Event *event)
{
    uint32_t flags = huge_flags(&event->made);
    unsigned bits = extract32(flags, SIZE_SHIFT, SIZE_BITS);

    if (bits && 1ULL << bits != HUGE_PAGE && 1ULL << bits != 16 * GiB &&
        linux_failed(event->result)) {
        return complaint_new(LEVEL_FINDING, "huge-page-size", "the hash MMU "
                             "has huge pages of 16M and 16G, and none of %lluK",
                             (1ULL << bits) / KiB);
    }
    if (flags && !bits && event->made.number != NR_memfd_create &&
        is_2m_aligned(event->made.args[1])) {
        return complaint_new(LEVEL_NOTE, "huge-page-size", "the length 0x%"
                             PRIx64 " is rounded up to huge pages of 16M",
                             event->made.args[1]);
    }
    return NULL;
}

/* For whole pages, munmap and mprotect give EINVAL only in a huge mapping. */
ROUTINE(check_huge_pages, NoVariables)
{
    const Syscall *made = &call->made;
    Event *event = call_event(call);
    bool is_huge = true;

    BEGIN;
    if (!event) {
        RETURN(0);
    }
    event->complaint = judge_request(event);
    if (event->result != -LINUX_EINVAL || !misfit(made) ||
        extract32(huge_flags(made), SIZE_SHIFT, SIZE_BITS)) {
        RETURN(0);
    }
    if (made->number == NR_ftruncate ||
        (made->number == NR_mmap && !huge_flags(made))) {
        if (audit_of(call->space)->filters) {
            RETURN(0);
        }
        TRY(audit_huge_file_measured,
            call_stat(call, made->args[made->number == NR_mmap ? 4 : 0],
                      CALL_WINDOW, LINUX_AT_EMPTY_PATH));
        is_huge = call_stat_block_size(call) == HUGE_PAGE;
    }
    if (event && is_huge) {
        qobject_unref(event->complaint);
        event->complaint = complaint_new(
            LEVEL_FINDING, "huge-page-size", "0x%" PRIx64 " is a multiple of "
            "2M, but huge pages have 16M here", misfit(made));
    }
    RETURN(0);
}
