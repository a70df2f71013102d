/*
 * The state of 4K mode, and how to read and change it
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
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_STATE_H
#define SUBPROT_4K_STATE_H

#include "subprot/hw/call/user-memory.h"
#include "subprot/hw/space/aliases.h"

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
typedef struct Walk {
    uint64_t start, end;
    uint64_t cursor;
    int64_t error;      /* to return at the end, having done what it could */
} Walk;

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
int mapping_set_range(Call *call, Walk *range, vaddr start, uint64_t length,
                      int overflow);

/* The same, from the call's first two arguments */
int mapping_take_range(Call *call, Walk *range, int overflow);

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

/* A subroutine: ask the kernel for Space.rules. */
void mapping_learn_rules(Call *call);

/* count.c */

/* A subroutine: -ENOMEM if the call would exceed vm.max_map_count */
void mapping_check_count(Call *call, vaddr start, vaddr end);

/* check.c */

/* Check the invariants above whenever a call ends, and abort at a violation. */
void mapping_enable_check(void);

#endif
