/*
 * 4K mode: memory calls at 4K, on top of the kernel's 64K mappings
 *
 * Addresses are the kernel's own.  The kernel maps each page in which anything
 * is mapped, with at least the rights of all its subpages, and LAYER_MAPPING
 * takes the rest away.  Pages that a call has to itself are the kernel's work.
 * Anonymous memory that must share a page is grafted on, by clearing its bytes.
 * A file that does not fit is mapped in hidden pages, and aliased.
 *
 * The stack, and pages mapped before 4K mode began, stay unknown until a call
 * ends inside one.  docs/devel/4k-mode.rst has diagrams.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_MAPPING_H
#define SUBPROT_4K_MAPPING_H

#include "subprot/hw/call/user-memory.h"
#include "subprot/hw/space/aliases.h"
#include "calls.h"

#define MAP_FIXED_FLAGS (LINUX_MAP_FIXED | LINUX_MAP_FIXED_NOREPLACE)

/*
 * In MapRequest.flags: "fd" is the id of a System V segment, all of which is
 * mapped.  shmat's flags stand above mmap's.
 */
#define MAP_SEGMENT BIT_ULL(63)
#define MAP_SEGMENT_SHIFT 32

/* What all the subpages of one mapping have in common */
#define MAPPING_OF_VMA  \
    (MAPPING_OF_ENTRY & \
     ~(MAPPING_FIRST | MAPPING_GUARD | MAPPING_OF_ALIAS | MAPPING_RELEASED))

/* With none of these, a subpage's bytes are zero. */
#define MAPPING_ANY_BYTES (MAPPING_OF_BYTES | MAPPING_BACKING_PROT | \
                           MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED)

typedef struct MapRequest {
    uint64_t start, length, prot, flags, fd, offset;
    uint64_t entry;     /* further MAPPING_* bits */
} MapRequest;

static inline bool maps_file(const MapRequest *r)
{
    return !(r->flags & LINUX_MAP_ANONYMOUS);
}

static inline bool maps_shared(const MapRequest *r)
{
    return (r->flags & LINUX_MAP_TYPE) != LINUX_MAP_PRIVATE;
}

/* The variables of a call that works its way through a range */
typedef struct Sweep {
    uint64_t start, end;
    uint64_t cursor;
    int64_t error;      /* to return at the end, having done what it could */
} Sweep;

/* entries.c: LAYER_MAPPING, with no help from the kernel */

uint32_t mapping_at(Call *call, vaddr address);

/* Where the bits @mask first differ from those at @start; at most @end */
vaddr mapping_run(Call *call, vaddr start, vaddr end, uint32_t mask);

/* The first subpage that has any of @bits, or is a known hole; or @end */
vaddr mapping_find(Call *call, vaddr start, vaddr end, uint32_t bits);
vaddr mapping_find_hole(Call *call, vaddr start, vaddr end);

/* Whether a known subpage of the range has none of @bits */
bool mapping_lacks(Call *call, vaddr start, vaddr end, uint32_t bits);

/* Whether a subpage with this value is known to allow none of @prot */
static inline bool mapping_denies(uint32_t value, int prot)
{
    return value && (mapping_is_void(value) || !(value & prot));
}

/* For a call to use in place of @address, so that the kernel gives EFAULT */
static inline vaddr mapping_bad_address(vaddr address)
{
    return address % SUBPAGE;
}

static inline bool mapping_has(Call *call, vaddr start, vaddr end,
                               uint32_t bits)
{
    return mapping_find(call, start, end, bits) < end;
}

static inline bool mapping_all_have(Call *call, vaddr start, vaddr end,
                                    uint32_t bits)
{
    return space_span(call->space, LAYER_MAPPING, start, end, bits, bits) ==
           end;
}

/* Clearing MAPPING_ALIASED ends the alias. */
void mapping_update(Call *call, vaddr start, vaddr end, uint32_t clear,
                    uint32_t set);

/* The same, and in the same step give the range its bytes at @backing. */
void mapping_link(Call *call, vaddr start, vaddr end, vaddr backing,
                  uint32_t clear, uint32_t set);

static inline vaddr mapping_backing(Call *call, vaddr address)
{
    return alias_backing(call->space, address);
}

/* Whether the call is to look at these pages as it ends; see hidden.c */
void mapping_set_loose(Call *call, vaddr start, vaddr end, bool loose);

/* The kernel has unmapped these pages; another thread may have some by now. */
void mapping_forget(Call *call, vaddr first, vaddr after);

/* As mapping_update(), passing over holes and unknown pages */
void mapping_update_mapped(Call *call, vaddr start, vaddr end, uint32_t clear,
                           uint32_t set);

/*
 * Record that the kernel has mapped the pages around [@start, @end) afresh,
 * for an entry @value and holes.
 */
void mapping_enter(Call *call, vaddr start, vaddr end, uint32_t value);

/* The pages around [@start, @end) in which nothing else is mapped */
void mapping_own_pages(Call *call, vaddr start, vaddr end, vaddr *first,
                       vaddr *after);

/* The bits for this protection, and for a backing page that has it */
uint32_t mapping_prot_bits(int prot);
uint32_t mapping_backing_bits(int prot);

/* The bits of a page that the kernel maps as @request says */
uint32_t mapping_page_bits(const MapRequest *request);

/*
 * Set @range, rounding the length up.  Returns 0, -EINVAL for a misaligned
 * address, or -@overflow for a range that leaves the address space.
 */
int mapping_set_range(Call *call, Sweep *range, vaddr start, uint64_t length,
                      int overflow);

/* The same, from the call's first two arguments */
int mapping_take_range(Call *call, Sweep *range, int overflow);

/* Whether a range ends inside an entry that must not be split */
bool mapping_splits(Call *call, vaddr start, vaddr end);

/* Whether a seal rules out this advice on discarding or inheritance */
bool mapping_seal_forbids(uint32_t value, int advice);

/* rules.c */

/* @prot, with what the process's personality adds */
int mapping_implied_prot(Call *call, int prot);
bool mapping_mdwe_forbids(Call *call, int old_prot, int prot);

/* Whether a filter or a tracer would miss a call that the machine does alone */
bool mapping_kernel_must_see(Space *space);

/* file-end.c */

/* Whether the subpage would give SIGBUS if its file were short enough */
bool mapping_may_pass_file_end(Space *space, vaddr address);

/*
 * How many subpages of its page the file has from this one on: 0 or fewer past
 * the end.  Only a page that is in the hash table tells.
 */
int mapping_subpages_left_in_file(Call *call, vaddr address);

/* file-size.c */

/* The kernel may have copied private pages of the range, without any fault. */
void mapping_expect_copies(Call *call, vaddr start, vaddr end);

/* futex.c */

/* The address by which the kernel is to know a word, for these futex flags */
vaddr futex_address(Call *call, vaddr address, uint64_t flags);

/* exec-copy.c */

/* Turn the path of a program's copy into the program's; false if it is not. */
bool mapping_mend_path(char *path);

/* A request that gives the thread the program's name */
void mapping_name_copy(Call *call);

/* A subroutine: give the copy's first 4K, in memory, the program's headers. */
void mapping_restore_headers(Call *call, vaddr header);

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
void mapping_begin(Call *call, const Sweep *range, bool adopt);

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

/* -ENOMEM if the call would take the process past vm.max_map_count */
void mapping_check_count(Call *call, vaddr start, vaddr end);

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
void mapping_transfer(Call *call, vaddr from, vaddr to, unsigned subpages);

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

/* As mmap, for a request that is valid and aligned; returns the address. */
void mapping_map(Call *call, MapRequest request);

/* The same, under the limits and the rules of the process */
void mapping_map_for_program(Call *call, MapRequest request);

void mapping_unmap(Call *call, vaddr start, vaddr end);

/* As madvise with MADV_DONTNEED, MADV_DONTNEED_LOCKED, FREE or REMOVE */
void mapping_discard(Call *call, vaddr start, vaddr end, int advice);

/* As madvise with MADV_GUARD_INSTALL or MADV_GUARD_REMOVE */
void mapping_guard(Call *call, const Sweep *range, int advice);

#endif
