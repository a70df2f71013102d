/*
 * Aliases: subpages whose bytes the kernel has at another address
 *
 * An alias has MAPPING_ALIASED.  Its bytes are in its partner, a subpage of a
 * page that has MAPPING_HIDDEN.  The two are linked one to one.  The link is
 * between virtual addresses, since the kernel moves physical pages without
 * telling the machine.
 *
 * These functions take the space's lock.  Those that only read need no BQL.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_ALIASES_H
#define SUBPROT_ALIASES_H

#include "space.h"

/*
 * The most AliasFaults in a space; beyond that the oldest is dropped.  A fault
 * that ends in a signal may never reach alias_end_fault().
 */
#define MAX_ALIAS_FAULTS 256

typedef struct AliasFault {
    vaddr sp, page;
} AliasFault;

/* The partner of an alias, or the alias of a partner; else @address itself */
vaddr alias_partner(Space *space, vaddr address);

/* Where the kernel has the byte that the program finds at @address */
vaddr alias_backing(Space *space, vaddr address);

/*
 * The end of the run from @start whose partners are contiguous, or that has no
 * partners; at most @end
 */
vaddr alias_run(Space *space, vaddr start, vaddr end);

/* Whether any byte of the range is in an alias; @space may be NULL. */
bool alias_is_within(Space *space, vaddr start, uint64_t length);

/* A bit for each aliased subpage of the page at @address */
unsigned alias_subpages(Space *space, vaddr address);

/*
 * Under one hold of the lock, change the range's bits in LAYER_MAPPING and link
 * it to the range at @partner.  With @partner equal to @start, unlink it.  The
 * caller must update the partner's link back.
 */
void alias_update(Space *space, vaddr start, vaddr end, uint32_t clear,
                  uint32_t set, vaddr partner);

/*
 * Record the page faults in progress at hidden pages, so that such a page is
 * not unmapped before the kernel has handled the fault: that would raise a
 * signal.  A thread is identified by @sp, and its next successful access ends
 * its fault.  alias_begin_fault() returns false if @backing is no longer the
 * partner of @address.
 */
bool alias_begin_fault(Space *space, vaddr sp, vaddr address, vaddr backing);
void alias_end_fault(Space *space, vaddr sp);

/* The first page of the range at which a thread is faulting; or @end */
vaddr alias_find_fault(Space *space, vaddr start, vaddr end);

#endif
