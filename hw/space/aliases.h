/*
 * Aliases: subpages whose bytes the kernel has at another address
 *
 * Such a subpage has MAPPING_ALIASED, and its partner is in a page that has
 * MAPPING_HIDDEN.  Each is linked to the other, and to no third.  The link is
 * between virtual addresses, since the kernel moves physical pages unseen.
 *
 * These functions take the space's lock, and need no BQL to read.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_ALIASES_H
#define SUBPROT_ALIASES_H

#include "space.h"

/* The other end of the link, from either end; @address if it has none */
vaddr alias_partner(Space *space, vaddr address);

/* Where the kernel has the byte that the program finds at @address */
vaddr alias_backing(Space *space, vaddr address);

/* How far from @start the partners follow each other, or there are none */
vaddr alias_run(Space *space, vaddr start, vaddr end);

/* Whether any byte of the range is in one; @space may be NULL. */
bool alias_is_within(Space *space, vaddr start, uint64_t length);

/* A bit for each aliased subpage of the page at @address */
unsigned alias_subpages(Space *space, vaddr address);

/* In one step, change LAYER_MAPPING and this end of the links. */
void alias_update(Space *space, vaddr start, vaddr end, uint32_t clear,
                  uint32_t set, vaddr partner);

/*
 * The kernel would raise a signal for a fault at a hidden page that has gone.
 * So a thread, known by its stack pointer, tells of such a fault, and of its
 * next access that succeeds.  False if @backing is no longer that of @address.
 */
bool alias_begin_fault(Space *space, vaddr sp, vaddr address, vaddr backing);
void alias_end_fault(Space *space, vaddr sp);

/* The first page of the range at which a thread is faulting; or @end */
vaddr alias_find_fault(Space *space, vaddr start, vaddr end);

#endif
