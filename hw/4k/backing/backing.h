/*
 * The kernel's 64K pages under 4K mappings, and their bytes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_BACKING_H
#define SUBPROT_4K_BACKING_H

#include "subprot/hw/4k/state/state.h"

/* file-end.c */

/* Whether the subpage would give SIGBUS if its file were short enough */
bool mapping_may_pass_file_end(Space *space, vaddr address);

/*
 * How many subpages of its page the file has from this one on: 0 or fewer past
 * the end.  Only a page that is in the hash table tells.
 */
int mapping_subpages_left_in_file(Call *call, vaddr address);

/* Whether the subpage is past its file's end, in a private copy of the page */
bool mapping_is_copied_tail(Call *call, vaddr address);

/* file-size.c */

/* The kernel may have copied private pages of the range, without any fault. */
void mapping_expect_copies(Call *call, vaddr start, vaddr end);

/* A subroutine: alias the tails that the process may have copied. */
void mapping_free_tails(Call *call);
bool may_have_tails(const Syscall *made, Space *space);

/* hidden.c: call this before the guest runs. */
void mapping_init(void);

/* bytes.c: by the kernel's addresses, within one page, and within COPY() */

extern const uint8_t mapping_zeros[GUEST_PAGE];

G_GNUC_WARN_UNUSED_RESULT
bool mapping_load(Call *call, vaddr address, uint8_t *bytes, size_t length);
G_GNUC_WARN_UNUSED_RESULT
bool mapping_store(Call *call, vaddr address, const uint8_t *bytes,
                   size_t length);

/* Requests to the kernel */

void mapping_kernel_mmap(Call *call, vaddr address, uint64_t length, int prot,
                         uint64_t flags, int fd, uint64_t offset);

/* -ENOMEM says that a page around [@start, @end) is not mapped. */
void mapping_ask_if_mapped(Call *call, vaddr start, vaddr end);

/* -EFAULT says that those pages are not all in one VMA. */
void mapping_ask_if_one_vma(Call *call, vaddr start, vaddr end);

/* Subroutines, which return 0 or an error */

/* 0 says that the process has a thread with this id. */
void mapping_ask_if_own_thread(Call *call, uint32_t id);

/*
 * Lock @range, or with NULL everything, and see that the map has room for a
 * change.  With @adopt, also do mapping_adopt_ends().
 * If any of that fails, the call does.
 */
void mapping_begin(Call *call, const Walk *range, bool adopt);

/*
 * Learn the pages that [@start, @end) ends inside.  Those that are still
 * unknown afterwards are not mapped.  -EINVAL means a hugetlb page.
 */
void mapping_adopt_ends(Call *call, vaddr start, vaddr end);

/* Likewise learn each page of the range, up to the first that is not mapped. */
void mapping_adopt_all(Call *call, vaddr start, vaddr end);

/* Have the kernel allow at least @prot in the known page at @address. */
void mapping_widen(Call *call, vaddr address, int prot);

/* Request @number for each run of backing, as (address, length, @argument). */
void mapping_on_backing(Call *call, vaddr start, vaddr end, uint64_t number,
                        uint64_t argument);

/* samples.c.  @last is the last page, just touched, of a new shared mapping. */
void mapping_learn_pages(Call *call, vaddr last, uint64_t size);
void mapping_learn_copies(Call *call);
void mapping_learn_advice(Call *call);

/* MADV_DONTNEED; of locked pages too, if the kernel can */
void mapping_drop_pages(Call *call, vaddr start, uint64_t length);

/* See that the process has a bus page. */
void mapping_watch_file_ends(Call *call);

/*
 * Returns the range's first subpage that is past the end of its file, in a page
 * that the kernel can map; or SUBPROT_USER_END.
 */
void mapping_find_file_end(Call *call, vaddr start, vaddr end);

/* Map hidden pages, and return the address for @request's first byte. */
void mapping_hide(Call *call, MapRequest request);
void mapping_hide_anonymous(Call *call, uint64_t length, int prot);

/* Unmap the loose pages that are unused now, before the lock is dropped. */
void mapping_sweep(Call *call);

/* No subroutine: the kernel no longer has these hidden pages. */
void mapping_forget_hidden(Call *call, vaddr start, vaddr end);

/* Have the kernel keep the range's own pages taken, with nothing in them. */
void mapping_cover(Call *call, vaddr start, vaddr end, int fixed_flag);

/* Make the page anonymous memory; what is mapped there becomes aliased. */
void mapping_evict(Call *call, vaddr address, bool even_steady);

/* The last step of a call that has made the range aliases; returns @result. */
void mapping_finish_aliases(Call *call, vaddr start, vaddr end,
                            uint64_t result);

/*
 * Move subpages that are in use to another of the kernel's pages, with their
 * bytes.  -EFAULT if either page is past the end of its file.
 */
void mapping_relocate(Call *call, vaddr from, vaddr to, unsigned subpages);

/*
 * No subroutine: whether a transfer could pin a page while it is reworked.  Its
 * bytes would be lost, so then no page is reworked that need not be.
 */
bool mapping_may_meet_transfers(Call *call);

/* Discard a part of a private file's page, by the kernel's addresses. */
void mapping_reread(Call *call, vaddr start, vaddr end);

/*
 * Map the pages around [@start, @end) again, and return the first of the hidden
 * twins.  A private mapping's changes in the range are then only there.  @end
 * must not be past mapping_twin_end().
 */
void mapping_twin(Call *call, vaddr start, vaddr end);
vaddr mapping_twin_end(Call *call, vaddr start, vaddr end);

/* Before changing bytes in place: let a pipe that has them keep the old. */
void mapping_leave_to_pipes(Call *call, vaddr address);

/* Returns the size of some pages from @first on that take no memory; or 0. */
void mapping_measure_unused(Call *call, vaddr first, vaddr after);

/* Free the anonymous page at @address, if nothing in it has bytes to keep. */
void mapping_release(Call *call, vaddr address);

/* The same for the pages that a range ends inside, having left them */
void mapping_release_ends(Call *call, vaddr start, vaddr end);

/* Anonymous memory within one known page, with zeros or the bytes at @source */
typedef struct Graft {
    uint64_t start, end, entry;
    uint64_t source;
    uint64_t source_stays;  /* with zeros; or else it allows no more access */
} Graft;

void mapping_graft(Call *call, Graft request);

/* Make the bytes of a range within one known page zero. */
void mapping_zero(Call *call, vaddr start, vaddr end);

#endif
