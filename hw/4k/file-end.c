/*
 * SIGBUS from the first 4K past the end of a file
 *
 * The kernel maps all of the 64K page in which a file ends.  The fill finds out
 * which subpages are beyond the end, and faults at the space's bus page
 * instead: a hidden mapping that lies past the end of its own file.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

/* No other field of an inode is likely to have this value. */
#define SAMPLE_SIZE (3 * GUEST_PAGE)

typedef struct BusPage {
    uint64_t last;      /* page of a sample file */
    uint64_t room;
} BusPage;

/* If it fails, accesses near a file's end just get zeros, as at 64K. */
static ROUTINE(make_bus_page, BusPage)
{
    hwaddr real;

    BEGIN;
    TRY(bus_sample_mapped,
        mapping_hide(call, (MapRequest) { 0, SAMPLE_SIZE, LINUX_PROT_RW,
                                         LINUX_MAP_SHARED | LINUX_MAP_ANONYMOUS,
                                         -1 }));
    v->last = call->result + SAMPLE_SIZE - GUEST_PAGE;
    if (!subprot_file_layout.size_word) {
        AWAIT(bus_sample_touched, call_probe_write(call, v->last));
        if (subprot_translate(call->cpu, v->last, MMU_DATA_LOAD, &real)) {
            subprot_learn_file_layout(call->cpu, real, SAMPLE_SIZE);
        }
        TRY(bus_sample_emptied, call_kernel(call, NR_madvise, v->last,
                                            GUEST_PAGE, LINUX_MADV_REMOVE));
    }
    TRY(bus_page_reserved, mapping_hide_anonymous(call, 2 * GUEST_PAGE, 0));
    v->room = call->result;
    TRY(bus_page_mapped,
        call_kernel(call, NR_mremap, v->last, 0, 2 * GUEST_PAGE,
                    LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED, v->room));
    if (!call->space->bus_page) {
        mapping_set_loose(call, v->room + GUEST_PAGE, v->room + 2 * GUEST_PAGE,
                          false);
        qatomic_set(&call->space->bus_page, v->room + GUEST_PAGE);
    }
    RETURN(0);
}

void mapping_watch_file_ends(Call *call)
{
    if (!call->space->bus_page && call->flags & CALL_INSIDE) {
        call_routine(call, &make_bus_page);
    }
}

static ROUTINE(check_file_ends, Sweep)
{
    const uint32_t bits = MAPPING_FILE | MAPPING_BACKING_SHARED;
    vaddr last;
    hwaddr real;

    BEGIN;
    while (call->space->bus_page &&
           (v->start = mapping_find(call, v->start, v->end, bits)) < v->end) {
        v->start = alias_run(call->space, v->start,
                             mapping_run(call, v->start, v->end,
                                         MAPPING_OF_VMA | MAPPING_OF_PAGE));
        AWAIT(file_end_probed,
              call_probe_read(call, mapping_backing(call, v->start - SUBPAGE)));
        last = mapping_backing(call, v->start - SUBPAGE);
        if (mapping_follows_size(mapping_at(call, last)) &&
            subprot_translate(call->cpu, last, MMU_DATA_LOAD, &real) &&
            subpage_index(last) >= subprot_subpages_in_file(call->cpu, real)) {
            RETURN(-LINUX_EFAULT);
        }
    }
    RETURN(0);
}

void mapping_check_file_ends(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &check_file_ends, &(Sweep) { start, end });
}

/* The page in which the file now ends stays mapped, and so in the TLBs. */
ROUTINE(truncate_call, NoVariables)
{
    Space *space;

    BEGIN;
    TRY(file_truncated, call_request(call, &call->made));
    QTAILQ_FOREACH(space, &born_spaces, link) {
        if (space->bus_page) {
            subprot_revoke(call->cpu, space->context, 0, SUBPROT_USER_END);
        }
    }
    RETURN(call->result);
}

bool file_ends_are_watched(const Syscall *made, Space *space)
{
    return subprot_file_layout.size_word;
}
