/*
 * The kernel's 64K pages under 4K mappings, and their bytes
 *
 * state.h explains plain functions, requests and subroutines, and the locks.
 * Unless its comment says otherwise, a function here needs the range lock on
 * the addresses that it is given.  "Any lock" means that the call must have
 * done mapping_begin(), but that its range does not matter.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_BACKING_H
#define SUBPROT_4K_BACKING_H

#include "subprot/hw/4k/state/state.h"

/* pages.c */

/*
 * Request: mmap, or mmap2 in a 32-bit process, or shmat for MAP_SEGMENT.
 * Returns the address.
 */
void mapping_kernel_mmap(Call *call, vaddr address, uint64_t length, int prot,
                         uint64_t flags, int fd, uint64_t offset);

/* Request, no lock: -ENOMEM if a page around [@start, @end) is not mapped */
void mapping_ask_if_mapped(Call *call, vaddr start, vaddr end);

/*
 * Request, no lock: -EFAULT if those pages are not all in one VMA.  If they
 * are, it fails with another error.
 */
void mapping_ask_if_one_vma(Call *call, vaddr start, vaddr end);

/* Subroutine, no lock: 0 if @id is a thread of this process; else an error */
void mapping_ask_if_own_thread(Call *call, uint32_t id);

/*
 * Subroutine: take the range lock on @range, or with NULL on everything, and
 * check that the maps have room for a change.  With @adopt, also do
 * mapping_adopt_ends().  If any of that fails, or @range has a hidden page, the
 * whole call ends with an error.  From here on, the call's own accesses ignore
 * the layers.
 */
void mapping_begin(Call *call, const Walk *range, bool adopt);

/*
 * Subroutine: adopt the pages that [@start, @end) covers only in part: learn
 * their rights and kind from the kernel, and enter them in LAYER_MAPPING.
 * Those that are still unknown afterwards are not mapped.  Fails with -EINVAL
 * at a hugetlb page, or -ENOMEM if the maps are full.
 */
void mapping_adopt_ends(Call *call, vaddr start, vaddr end);

/* Subroutine: likewise adopt every page, up to the first that is not mapped. */
void mapping_adopt_all(Call *call, vaddr start, vaddr end);

/*
 * Subroutine: have the kernel allow at least @prot in a known page.  Under MDWE
 * it asks for PROT_READ in place of PROT_EXEC, and the fill allows the fetches.
 */
void mapping_widen(Call *call, vaddr address, int prot);

/*
 * Subroutine, no lock: make the system call @number(address, length, @argument)
 * on each run of pages that backs the range.
 */
void mapping_on_backing(Call *call, vaddr start, vaddr end, uint64_t number,
                        uint64_t argument);

/* bytes.c */

extern const uint8_t mapping_zeros[GUEST_PAGE];

/*
 * Within COPY(): read or write whole subpages of one page, at their backing
 * address.  These add rights to the kernel's page if need be.  A store sets
 * MAPPING_TOUCHED, but may skip a subpage that already has those bytes.
 */
G_GNUC_WARN_UNUSED_RESULT
bool mapping_load(Call *call, vaddr address, uint8_t *bytes, size_t length);
G_GNUC_WARN_UNUSED_RESULT
bool mapping_store(Call *call, vaddr address, const uint8_t *bytes,
                   size_t length);

/* hidden.c */

/* Plain: have each call end with mapping_sweep().  Use it once, at start-up. */
void mapping_init(void);

/*
 * Subroutines, any lock: map hidden pages, and return the address of the first
 * byte asked for.  The pages are loose, so the sweep unmaps them unless they
 * get an alias.
 */
void mapping_hide(Call *call, MapRequest request);
void mapping_hide_anonymous(Call *call, uint64_t length, int prot);

/*
 * Plain, for a call that can make no request: leave its unused hidden pages for
 * a later call's sweep to unmap.
 */
void mapping_defer_sweep(Call *call);

/* Plain, any lock: record that the kernel has unmapped these hidden pages. */
void mapping_forget_hidden(Call *call, vaddr start, vaddr end);

/*
 * Subroutine: map empty anonymous memory over the range's own pages, as a
 * placeholder that keeps the kernel from using their addresses.  @fixed_flag is
 * MAP_FIXED or MAP_FIXED_NOREPLACE.
 */
void mapping_cover(Call *call, vaddr start, vaddr end, int fixed_flag);

/*
 * Subroutine, any lock: unmap the loose hidden pages that have no alias, and
 * munlock the other loose pages that have no mlocked subpage.  It preserves
 * call->result.  This runs by itself as each call ends, but a caller that drops
 * its lock early must run it first.
 */
void mapping_sweep(Call *call);

/* rework.c.  These take the kernel's addresses, and do not follow aliases. */

/*
 * Plain, no lock: whether I/O, such as O_DIRECT or io_uring, could have a page
 * pinned while the machine replaces it.  The I/O's data would be lost, so
 * callers then skip any replacement that is optional.
 */
bool mapping_may_meet_transfers(Call *call);

/*
 * Subroutine: move the @subpages (a bit for each) that are in use, with their
 * bytes, from the page @from to the page @to.  -EFAULT if either page is past
 * the end of its file.
 */
void mapping_relocate(Call *call, vaddr from, vaddr to, unsigned subpages);

/*
 * Subroutine: have the kernel drop the private page at @start, but keep the
 * bytes of its subpages outside [@start, @end).  Those inside then read as the
 * file does, or as zeros in anonymous memory.  An empty range just gives the
 * subpages a new physical page.
 */
void mapping_reread(Call *call, vaddr start, vaddr end);

/*
 * Subroutine, for use before changing bytes in place.  If vmsplice may have
 * given the page to a pipe, replace it, so that the pipe keeps the old bytes.
 * This skips a file's or shared page, a call that is not inside, and a process
 * with RULE_USERFAULTS or mapping_may_meet_transfers().
 */
void mapping_leave_to_pipes(Call *call, vaddr address);

/*
 * Subroutine: map the pages around [@start, @end) again as hidden twins, and
 * return the first twin.  A private mapping's changes in the range move to the
 * twins.  @end must not be past mapping_twin_end().
 */
void mapping_twin(Call *call, vaddr start, vaddr end);

/* Plain: how far towards @end one mapping_twin() from @start can go */
vaddr mapping_twin_end(Call *call, vaddr start, vaddr end);

/*
 * Subroutine: replace a file's or shared page with anonymous memory.  The
 * subpages that used it become aliases of a twin.  A steady page is left alone,
 * unless @even_steady.
 */
void mapping_evict(Call *call, vaddr address, bool even_steady);

/* graft.c */

/* Anonymous memory within one known page */
typedef struct Graft {
    uint64_t start, end, entry;
    uint64_t source;        /* where its bytes come from; 0 for zeros */
    /*
     * If nonzero, zero the source after copying and leave it accessible;
     * otherwise make it inaccessible.
     */
    uint64_t source_stays;
} Graft;

/* Subroutine: write the graft's bytes, and set its MAPPING_* bits to .entry. */
void mapping_graft(Call *call, Graft request);

/* Subroutine: write zeros to a range within one known page. */
void mapping_zero(Call *call, vaddr start, vaddr end);

/* release.c */

/*
 * Subroutine: free the page at @address if its subpages in use are all zeros,
 * unless it is mlocked or may be pinned.  A file's page that no subpage uses is
 * replaced with anonymous memory.  This does nothing for a call that is not
 * inside, and frees nothing under RULE_USERFAULTS.
 */
void mapping_release(Call *call, vaddr address);

/* Subroutine: the same for the pages that a vacated range covers in part */
void mapping_release_ends(Call *call, vaddr start, vaddr end);

/*
 * Subroutine: returns the size in bytes of the run of pages from @first, at
 * most to @after, that are neither resident nor in swap.  It may fall short,
 * and is 0 whenever the guest has any swap in use.
 */
void mapping_measure_unused(Call *call, vaddr first, vaddr after);

/* samples.c.  The subroutines update subprot_kernel, and have no result. */

/*
 * Subroutine, any lock: learn how to find a page's file size.  @last is the
 * last page, just written, of a new shared mapping of @size bytes.
 */
void mapping_learn_pages(Call *call, vaddr last, uint64_t size);

/* Subroutine, any lock: learn how to find the file of a private copy. */
void mapping_learn_copies(Call *call);

/* Subroutine, no lock: learn whether the kernel has MADV_DONTNEED_LOCKED. */
void mapping_learn_advice(Call *call);

/* Plain: whether mapping_learn_copies() has anything to do */
bool mapping_must_learn_copies(Call *call);

/* Request: MADV_DONTNEED_LOCKED, or MADV_DONTNEED if the kernel lacks that */
void mapping_drop_pages(Call *call, vaddr start, uint64_t length);

/* file-end.c */

/*
 * Subroutine, any lock, with no result: give the process a bus page (a hidden
 * page that raises SIGBUS), if it has none and the call is inside.  Without
 * one, the functions below find no file's end.
 */
void mapping_watch_file_ends(Call *call);

/*
 * Subroutine, no lock: returns the range's first subpage that is past the end
 * of its file, in a page that the kernel can map; or SUBPROT_USER_END.
 */
void mapping_find_file_end(Call *call, vaddr start, vaddr end);

/*
 * Plain, no lock: whether the machine checks this subpage against its file's
 * size.  It does not say whether the subpage is past the end now.
 */
bool mapping_may_pass_file_end(Space *space, vaddr address);

/*
 * Plain, no lock: how many subpages, from this one to the end of its page, are
 * within the file; 0 or fewer if this one is past the end.  If the page has no
 * HPTE the machine cannot tell, and returns SUBPAGES.
 */
int mapping_subpages_left_in_file(Call *call, vaddr address);

/*
 * Plain, no lock: whether the subpage is past the end of its file, in a page
 * that copy-on-write has copied.  False if the page has no HPTE.
 */
bool mapping_is_copied_tail(Call *call, vaddr address);

/* file-size.c */

/*
 * Plain, no lock: have mapping_free_tails() look at this range.  Use it where
 * the kernel may copy private pages with no fault that the machine sees, as for
 * mlock or a pin.
 */
void mapping_expect_copies(Call *call, vaddr start, vaddr end);

/*
 * Subroutine, with no result: find the subpages past a file's end (tails) in
 * pages that copy-on-write has copied, and make them aliases of the file, so
 * that appended data shows.  It takes and drops the range lock, so the caller
 * must hold none.  It skips the work if mapping_may_meet_transfers().
 */
void mapping_free_tails(Call *call);

/* Plain, no lock: whether mapping_free_tails() has work.  @made is unused. */
bool may_have_tails(const Syscall *made, Space *space);

#endif
