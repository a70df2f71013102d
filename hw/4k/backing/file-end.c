/*
 * Raise SIGBUS from the first 4K past the end of a file
 *
 * The kernel maps all of the 64K page in which a file ends.  The TLB fill finds
 * out which subpages are past the end.  For an access to one of those, it
 * raises a fault at the space's bus page instead: a hidden page that is past
 * the end of its own file, so that the kernel answers with SIGBUS.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/kernel.h"
#include "backing.h"

/*
 * The size of the sample file.  The machine finds i_size by searching the inode
 * for this value, which no other field is likely to have.
 */
#define SAMPLE_SIZE (3 * GUEST_PAGE)

typedef struct BusPage {
    uint64_t last;      /* the last page of the sample file */
    uint64_t room;
} BusPage;

/*
 * Map a sample file of shared memory, and learn the kernel's layout from it if
 * need be.  Then duplicate its last page together with the next one, which is
 * past the end and becomes the bus page.  After a failure, the process's next
 * mapping of a file tries again.
 */
static ROUTINE(make_bus_page, BusPage)
{
    BEGIN;
    TRY(bus_sample_mapped,
        mapping_hide(call, (MapRequest) {
            0, SAMPLE_SIZE, LINUX_PROT_RW,
            LINUX_MAP_SHARED | LINUX_MAP_ANONYMOUS, -1
        }));
    v->last = call->result + SAMPLE_SIZE - GUEST_PAGE;
    if (!subprot_kernel.size_word &&
        !kernel_was_tried_for(SUBPROT_KERNEL_PAGES)) {
        /* A released stream can be at this point. */
        POINT(bus_sample_touched);
        AWAIT(bus_sample_used, mapping_learn_pages(call, v->last, SAMPLE_SIZE));
        AWAIT(bus_sample_emptied, call_kernel(call, NR_madvise, v->last,
                                              GUEST_PAGE, LINUX_MADV_REMOVE));
    }
    AWAIT(bus_copies_learned, mapping_learn_copies(call));
    kernel_must_have(SUBPROT_KERNEL_PAGES);
    kernel_must_have(SUBPROT_KERNEL_COPIES);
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
    } else {
        mapping_learn_copies(call);
    }
}

bool mapping_may_pass_file_end(Space *space, vaddr address)
{
    return space->bus_page &&
           mapping_follows_size(space_value(space, LAYER_MAPPING,
                                            alias_backing(space, address)));
}

/*
 * Set @real, and @left as for mapping_subpages_left_in_file().  False if the
 * subpage cannot be past the end of a file, or its page has no HPTE.
 */
static bool look_up(Call *call, vaddr address, hwaddr *real, int *left)
{
    vaddr backing = mapping_backing(call, address);

    if (!mapping_may_pass_file_end(call->space, address) ||
        !subprot_translate(call->cpu, backing, MMU_DATA_LOAD, real)) {
        return false;
    }
    *left = (int)subprot_subpages_in_file(call->cpu, *real) -
            subpage_index(backing);
    return true;
}

int mapping_subpages_left_in_file(Call *call, vaddr address)
{
    hwaddr real;
    int left;

    return look_up(call, address, &real, &left) ? left : SUBPAGES;
}

bool mapping_is_copied_tail(Call *call, vaddr address)
{
    hwaddr real;
    int left;

    return mapping_at(call, address) & MAPPING_FILE &&
           look_up(call, address, &real, &left) && left <= 0 &&
           subprot_page_is_copy(call->cpu, real);
}

typedef struct EndSearch {
    uint64_t start, end;
    uint64_t after;         /* the end of the run that begins at "start" */
    uint64_t low, at, high; /* bisection of the run, for the file's end */
} EndSearch;

static vaddr run_backing_end(Call *call, const EndSearch *v)
{
    return mapping_backing(call, v->start) + (v->after - v->start);
}

static bool spans_pages(Call *call, const EndSearch *v)
{
    return run_backing_end(call, v) >
           page_floor(mapping_backing(call, v->start)) + GUEST_PAGE;
}

static void ask_if_one_file(Call *call, const EndSearch *v)
{
    mapping_ask_if_one_vma(call, mapping_backing(call, v->start),
                           run_backing_end(call, v));
}

/* An address about halfway through the run, where a backing page begins */
static vaddr middle_page(Call *call, const EndSearch *v)
{
    vaddr backing = mapping_backing(call, v->start);
    vaddr first = page_floor(backing);
    vaddr size = page_ceil(run_backing_end(call, v)) - first;

    return v->start + (first + page_floor(size / 2) - backing);
}

/*
 * For each run of a file, probe its last subpage, which is usually within the
 * file.  If it is not, find the end of the file by bisection.
 */
static ROUTINE(find_file_end, EndSearch)
{
    const uint32_t bits = MAPPING_FILE | MAPPING_BACKING_SHARED |
                          MAPPING_ALIAS_SHARED;
    hwaddr real;
    int left;

    BEGIN;
    for (; (v->start = mapping_find(call, v->start, v->end, bits)) < v->end;
         v->start = v->after) {
        v->after = alias_run(call->space, v->start,
                             mapping_run(call, v->start, v->end,
                                         MAPPING_OF_VMA | MAPPING_OF_PAGE));
        v->low = v->start;
        v->high = mapping_may_pass_file_end(call->space, v->start) ? v->after :
                                                                     v->low;

        /*
         * Halve the run until it is in one VMA: neighbours with equal values in
         * the layer can map different files.
         */
        while (v->low < v->high && spans_pages(call, v)) {
            AWAIT(file_run_bounded, ask_if_one_file(call, v));
            if (call->result != -LINUX_EFAULT) {
                break;
            }
            v->high = v->after = middle_page(call, v);
        }
        for (v->at = v->high - SUBPAGE; v->low < v->high;
             v->at = (v->low + v->high) / 2 & -SUBPAGE) {
            AWAIT(file_end_probed,
                  call_probe_read(call, mapping_backing(call, v->at)));
            if (!look_up(call, v->at, &real, &left)) {
                v->high = v->at;
            } else if (left > 0) {
                v->low = v->at + SUBPAGE;
            } else {
                RETURN(MAX(v->start, v->at - (vaddr)-left * SUBPAGE));
            }
        }
    }
    RETURN(SUBPROT_USER_END);
}

void mapping_find_file_end(Call *call, vaddr start, vaddr end)
{
    call->result = SUBPROT_USER_END;
    if (call->space->bus_page && start < end && end <= SUBPROT_USER_END) {
        call_subroutine(call, &find_file_end,
                        &(EndSearch) { start & -SUBPAGE, subpage_ceil(end) });
    }
}
