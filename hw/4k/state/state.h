/*
 * The state of 4K mode, and how to read and change it
 *
 * The program and the kernel use the same addresses.  The kernel maps each 64K
 * page in which anything is mapped, with at least the rights of all its
 * subpages, and LAYER_MAPPING removes the excess rights.  For pages that a
 * mapping has to itself, the kernel makes the same call, rounded to 64K.
 * Anonymous memory that must share a page is a graft: its part of the page is
 * zeroed.  A file that does not fit is mapped elsewhere, in hidden pages, and
 * its subpages become aliases of those.
 *
 * The stack, and pages mapped before 4K mode began, stay unknown to the layer
 * until a call's range starts or ends inside one.  docs/devel/4k-mode.rst has
 * diagrams.
 *
 * invariants.h says what holds of this state between calls.
 *
 * Locks, outermost first:
 *
 * 1. The range lock (hw/call/lock.h).  A call takes it with mapping_begin()
 *    before it changes existing mappings, and keeps it across waits.  A range
 *    that has an alias needs the lock of the whole space, because distant
 *    aliases can share a hidden page.
 * 2. The BQL, for one step of a call.  Every change to the maps needs it.
 * 3. Space.lock, within one function of hw/space.  The TLB fill takes only this
 *    lock, so a change must leave maps that are safe for a fill after each
 *    update, and not only at the end of the step.
 *
 * The guest kernel's mmap_lock comes after the range lock, and is never held
 * while a step runs.
 *
 * The headers of hw/4k declare three kinds of function.  A plain function
 * returns at once.  A request starts one system call in the guest kernel, and a
 * subroutine starts a routine, which may make many.  Use those two as the
 * action of AWAIT() or TRY(); what they "return" is then in call->result, and
 * is 0 or minus an error unless the comment says otherwise.  Every function
 * that takes a Call runs in a step, and so has the BQL.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_STATE_H
#define SUBPROT_4K_STATE_H

#include "subprot/hw/call/user-memory.h"
#include "subprot/hw/space/aliases.h"

#define MAP_FIXED_FLAGS (LINUX_MAP_FIXED | LINUX_MAP_FIXED_NOREPLACE)

/*
 * In MapRequest.flags: attach the whole System V segment whose id is in "fd".
 * shmat's flags are then in the upper half, from bit MAP_SEGMENT_SHIFT on.
 */
#define MAP_SEGMENT BIT_ULL(63)
#define MAP_SEGMENT_SHIFT 32

/* The bits in which all the subpages of one 4K mapping agree */
#define MAPPING_OF_VMA  \
    (MAPPING_OF_ENTRY & \
     ~(MAPPING_FIRST | MAPPING_GUARD | MAPPING_OF_ALIAS | MAPPING_RELEASED))

/* A subpage that has none of these bits is known to hold only zeros. */
#define MAPPING_ANY_BYTES (MAPPING_OF_BYTES | MAPPING_BACKING_PROT | \
                           MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED)

/* The arguments of an mmap */
typedef struct MapRequest {
    uint64_t start, length, prot, flags, fd, offset;
    uint64_t entry;     /* further MAPPING_* bits for the new subpages */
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
typedef struct Walk {
    uint64_t start, end;
    uint64_t cursor;
    int64_t error;      /* to return once the rest of the range is done */
} Walk;

/* entries.c: plain functions that read LAYER_MAPPING, and need no range lock */

/* The MAPPING_* bits of the subpage at @address; 0 if its page is unknown */
uint32_t mapping_at(Call *call, vaddr address);

/* Where the kernel has the byte: at a hidden address for an alias, else here */
static inline vaddr mapping_backing(Call *call, vaddr address)
{
    return alias_backing(call->space, address);
}

/* Where the bits @mask first differ from those at @start; at most @end */
vaddr mapping_run(Call *call, vaddr start, vaddr end, uint32_t mask);

/* The first subpage that has any of @bits; or @end */
vaddr mapping_find(Call *call, vaddr start, vaddr end, uint32_t bits);

/* The first subpage that is known to be a hole; or @end */
vaddr mapping_find_hole(Call *call, vaddr start, vaddr end);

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

/* Whether any known subpage of the range has none of @bits */
bool mapping_lacks(Call *call, vaddr start, vaddr end, uint32_t bits);

/* Whether either end of the range would split a MAPPING_NO_SPLIT entry */
bool mapping_splits(Call *call, vaddr start, vaddr end);

/*
 * Set [*@first, *@after) to the range's own pages: those that it touches, and
 * in which nothing else is mapped.
 */
void mapping_own_pages(Call *call, vaddr start, vaddr end, vaddr *first,
                       vaddr *after);

/*
 * entries.c: plain functions that change LAYER_MAPPING, and make no request.
 * The caller holds the range lock, unless the pages are newly mapped or its
 * whole change takes one step.
 */

/* Clear and then set bits.  Clearing MAPPING_ALIASED removes the alias. */
void mapping_update(Call *call, vaddr start, vaddr end, uint32_t clear,
                    uint32_t set);

/* As mapping_update(), but skip holes and unknown pages. */
void mapping_update_mapped(Call *call, vaddr start, vaddr end, uint32_t clear,
                           uint32_t set);

/*
 * As mapping_update(), and in the same update make the range an alias of
 * @backing; or no alias, if @backing is @start.
 */
void mapping_link(Call *call, vaddr start, vaddr end, vaddr backing,
                  uint32_t clear, uint32_t set);

/*
 * Record that the kernel has newly mapped the pages around [@start, @end).  The
 * range gets @value, and the rest of those pages become holes.
 */
void mapping_enter(Call *call, vaddr start, vaddr end, uint32_t value);

/*
 * Use this before a request that maps or grows pages at a given place, once the
 * ends of [@start, @end) are adopted.  It makes holes of the unmapped pages
 * that the range covers in part.  Otherwise other threads could access all of
 * such a page until mapping_enter().  If the request fails, use
 * mapping_unfence().
 */
void mapping_fence(Call *call, vaddr start, vaddr end);
void mapping_unfence(Call *call, vaddr start, vaddr end);

/*
 * Record that the kernel has unmapped these pages.  Any that another thread has
 * mapped again since are left alone.
 */
void mapping_forget(Call *call, vaddr first, vaddr after);

/*
 * Mark pages as loose, or not.  As it ends, the call unmaps each loose page
 * that is hidden and has no alias, and munlocks each other one that has no
 * mlocked subpage; see backing/hidden.c.
 */
void mapping_set_loose(Call *call, vaddr start, vaddr end, bool loose);

/* entries.c: plain functions on values and arguments, which need no lock */

/* The bits for a subpage that has the protection @prot */
uint32_t mapping_prot_bits(int prot);

/* The bits for a backing page that has the protection @prot */
uint32_t mapping_backing_bits(int prot);

/* The bits for a page that the kernel maps as @request says */
uint32_t mapping_page_bits(const MapRequest *request);

/* Whether a subpage with this value allows none of @prot; false if unknown */
static inline bool mapping_denies(uint32_t value, int prot)
{
    return value && (mapping_is_void(value) || !(value & prot));
}

/*
 * Whether mseal forbids @advice on a subpage with this value.  Pass only advice
 * that discards data, or that says what a child of fork inherits.
 */
bool mapping_seal_forbids(uint32_t value, int advice);

/* An address to pass in place of @address, so that the kernel gives EFAULT */
static inline vaddr mapping_bad_address(vaddr address)
{
    return address % SUBPAGE;
}

/*
 * Set @range, rounding the length up.  Returns 0, -EINVAL for a misaligned
 * address, or -@overflow for a range that leaves the address space.
 */
int mapping_set_range(Call *call, Walk *range, vaddr start, uint64_t length,
                      int overflow);

/* The same, from the call's first two arguments; for prctl, args[2] and [3] */
int mapping_take_range(Call *call, Walk *range, int overflow);

/* rules.c: these need no range lock. */

/* Subroutine: ask the kernel for the seccomp, MDWE and personality rules. */
void mapping_learn_rules(Call *call);

/* Plain: @prot, with PROT_EXEC added if READ_IMPLIES_EXEC asks for it */
int mapping_implied_prot(Call *call, int prot);

/* Plain: whether PR_SET_MDWE forbids a change from @old_prot to @prot */
bool mapping_mdwe_forbids(Call *call, int old_prot, int prot);

/*
 * Plain: whether the machine must not answer a call without entering the
 * kernel, because a tracer, seccomp, MDWE or the personality may apply to it
 */
bool mapping_kernel_must_see(Space *space);

/* count.c */

/*
 * Subroutine, with the range lock: returns -ENOMEM if the call, on this range,
 * would exceed vm.max_map_count.  A call that is not inside is never refused.
 */
void mapping_check_count(Call *call, vaddr start, vaddr end);

/* check.c */

/* Plain: check invariants.h whenever a call ends, and abort at a violation. */
void mapping_enable_check(void);

#endif
