/*
 * Learn the guest kernel's layout and features from samples
 *
 * A sample is a file or a mapping with a known size and offset.  The machine
 * searches the kernel's structures for those values, to find their fields.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/kernel.h"
#include "subprot/hw/call/proc.h"
#include "backing.h"

/*
 * The file offset of the sample mapping.  The machine finds vm_pgoff by
 * searching the VMA for this page number, which no other field is likely to
 * have.  The smaller offset is for a process with a low RLIMIT_FSIZE.
 */
#define COPY_OFFSET (467 * GUEST_PAGE)
#define SMALL_COPY_OFFSET (5 * GUEST_PAGE)

/* A migration or an eviction can spoil a try at the page sample. */
#define MAX_TRIES 4

typedef struct PageSample {
    uint64_t last, size, tries;
} PageSample;

static bool find_real(Call *call, vaddr address, hwaddr *real)
{
    return subprot_translate(call->cpu, address, MMU_DATA_LOAD, real);
}

/*
 * Searching RAM is slow and its failure is final, so only the last try does.
 * If the sample is not even resident then, a later process tries again.
 */
static ROUTINE(learn_pages, PageSample)
{
    vaddr first = v->last - GUEST_PAGE;
    hwaddr real[2];

    BEGIN;
    while (!kernel_was_tried_for(SUBPROT_KERNEL_PAGES) &&
           v->tries++ < MAX_TRIES) {
        AWAIT(page_sample_ready, call_probe_write(call, v->last));
        AWAIT(page_sample_touched, call_probe_write(call, first));
        if (!kernel_was_tried_for(SUBPROT_KERNEL_PAGES) &&
            find_real(call, first, &real[0]) &&
            find_real(call, v->last, &real[1]) &&
            (subprot_learn_pages(call->cpu, real, v->size,
                                 v->tries == MAX_TRIES) ||
             v->tries == MAX_TRIES)) {
            kernel_note(SUBPROT_KERNEL_PAGES, subprot_kernel.size_word);
        }
        AWAIT(page_sample_emptied, call_kernel(call, NR_madvise, first,
                                               GUEST_PAGE, LINUX_MADV_REMOVE));
    }
    if (!kernel_was_tried_for(SUBPROT_KERNEL_PAGES)) {
        subprot_kernel.lacks |= SUBPROT_KERNEL_PAGES;
    }
    RETURN(0);
}

void mapping_learn_pages(Call *call, vaddr last, uint64_t size)
{
    call_subroutine(call, &learn_pages, &(PageSample) { last, size });
}

typedef struct CopySample {
    uint64_t fd, original, copy, offset;
} CopySample;

/*
 * Map two pages: a VMA also holds the page offset of its last page, which must
 * not be mistaken for vm_pgoff.
 */
static void map_sample(Call *call, const CopySample *v, int sharing)
{
    mapping_hide(call, (MapRequest) { 0, 2 * GUEST_PAGE, LINUX_PROT_RW, sharing,
                                      v->fd, v->offset });
}

/* One of the two must be wrong if they differ, so then trust neither. */
static void check_against_btf(Call *call)
{
    SubprotBtf btf = subprot_check_btf(call->cpu);

    if (btf != SUBPROT_BTF_ABSENT) {
        kernel_note(SUBPROT_KERNEL_MATCHING_BTF, btf == SUBPROT_BTF_AGREES);
    }
    if (!kernel_must_have(SUBPROT_KERNEL_MATCHING_BTF)) {
        kernel_note(SUBPROT_KERNEL_PAGES, true);
        qatomic_set(&subprot_kernel.size_word, 0);
        qatomic_set(&subprot_kernel.file_word, 0);
    }
}

/*
 * Map the file both shared and private, and write to each.  From the two pages,
 * learn how to get from a private copy to its file.  Then test whether
 * MREMAP_DONTUNMAP works on a file.
 */
static ROUTINE(use_copy_sample, CopySample)
{
    hwaddr original, copy;

    BEGIN;
    TRY(copy_sample_sized,
        call_kernel(call, NR_ftruncate, v->fd, v->offset + GUEST_PAGE));
    TRY(copy_sample_shared, map_sample(call, v, LINUX_MAP_SHARED));
    v->original = call->result;
    TRY(copy_sample_mapped, map_sample(call, v, LINUX_MAP_PRIVATE));
    v->copy = call->result;
    AWAIT(copy_sample_touched, call_probe_write(call, v->original));
    AWAIT(copy_sample_copied, call_probe_write(call, v->copy));
    if (!kernel_was_tried_for(SUBPROT_KERNEL_COPIES) &&
        find_real(call, v->original, &original) &&
        find_real(call, v->copy, &copy)) {
        kernel_note(SUBPROT_KERNEL_COPIES,
                    subprot_learn_copies(call->cpu, original, copy, v->copy));
        if (subprot_kernel.file_word) {
            check_against_btf(call);
        }
    }
    AWAIT(copy_sample_moved,
          call_kernel(call, NR_mremap, v->copy, GUEST_PAGE, GUEST_PAGE,
                      LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED |
                      LINUX_MREMAP_DONTUNMAP, v->original));
    kernel_note(SUBPROT_KERNEL_FILE_DONTUNMAP, call->result != -LINUX_EINVAL);
    RETURN(0);
}

static ROUTINE(make_copy_sample, CopySample)
{
    BEGIN;
    AWAIT(copy_sample_fitted,
          proc_check_file_size(call, COPY_OFFSET + GUEST_PAGE));
    v->offset = call->result ? SMALL_COPY_OFFSET : COPY_OFFSET;
    TRY(copy_sample_allowed,
        proc_check_file_size(call, v->offset + GUEST_PAGE));
    TRY(copy_sample_created, proc_create_memfd(call, "subprot"));
    v->fd = call->result;
    AWAIT(copy_sample_used, call_subroutine(call, &use_copy_sample, v));
    AWAIT(copy_sample_closed, call_kernel(call, NR_close, v->fd));
    RETURN(0);
}

/*
 * If the sample cannot be made, say for lack of a descriptor, the feature
 * counts as lacking but not as tried.  So a later call tries again.  A process
 * from a released stream comes here without having tested the advice.
 */
static ROUTINE(learn_copies, NoVariables)
{
    BEGIN;
    AWAIT(copies_learned, call_routine(call, &make_copy_sample));
    if (!kernel_was_tried_for(SUBPROT_KERNEL_COPIES)) {
        subprot_kernel.lacks |= SUBPROT_KERNEL_COPIES;
    }
    kernel_must_have(SUBPROT_KERNEL_COPIES);
    AWAIT(copies_advice_learned, mapping_learn_advice(call));
    RETURN(0);
}

bool mapping_must_learn_copies(Call *call)
{
    return call->flags & CALL_INSIDE && subprot_kernel.size_word &&
           !kernel_was_tried_for(SUBPROT_KERNEL_COPIES);
}

void mapping_learn_copies(Call *call)
{
    if (mapping_must_learn_copies(call)) {
        call_routine(call, &learn_copies);
    }
}

/* Test with an empty range: Linux checks the advice first. */
static ROUTINE(learn_advice, NoVariables)
{
    BEGIN;
    AWAIT(advice_learned,
          call_kernel(call, NR_madvise, 0, 0, LINUX_MADV_DONTNEED_LOCKED));
    kernel_note(SUBPROT_KERNEL_DONTNEED_LOCKED, call->result != -LINUX_EINVAL);
    RETURN(0);
}

void mapping_learn_advice(Call *call)
{
    if (!kernel_was_tried_for(SUBPROT_KERNEL_DONTNEED_LOCKED)) {
        call_routine(call, &learn_advice);
    }
}

void mapping_drop_pages(Call *call, vaddr start, uint64_t length)
{
    call_kernel(call, NR_madvise, start, length,
                kernel_lacks(SUBPROT_KERNEL_DONTNEED_LOCKED) ?
                LINUX_MADV_DONTNEED : LINUX_MADV_DONTNEED_LOCKED);
}
