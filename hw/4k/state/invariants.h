/*
 * What holds of a process's 4K state while no call is changing it
 *
 * Pages
 * 1. A page is unknown, with 0 for each subpage, or all of its subpages have
 *    MAPPING_KNOWN.
 * 2. The subpages of a page agree in MAPPING_OF_PAGE.
 * 3. A hole has none of MAPPING_OF_ENTRY.
 *
 * Aliases
 * 4. Only an alias, and the hidden subpage that has its bytes, have a link.
 * 5. These two are linked to each other, and to no third.
 * 6. An alias has MAPPING_ALIAS_SHARED exactly if its hidden page is shared.
 * 7. A hidden page has an alias, unless it is the bus page or is to be
 *    unmapped.
 *
 * Rights
 * 8. The kernel's page allows all that a subpage allows, except that the
 *    machine can lend the right to execute.
 * 9. A subpage allows no more than its maximum.
 * 10. The bytes of a writable subpage have MAPPING_TOUCHED, so that they are
 *     cleared before they are used again.
 *
 * "-M subprot,mapping-check=on" checks these whenever a call ends.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_INVARIANTS_H
#define SUBPROT_4K_INVARIANTS_H

#include "subprot/hw/space/layers.h"

/* Parts of a Space.  Each map has a value for each subpage, except @unused. */
typedef struct MappingState {
    const PageMap *values;  /* LAYER_MAPPING */
    const PageMap *links;   /* two maps, as in Space */
    const PageMap *unused;  /* 1 for each hidden page that needs no alias */
    bool lends_execute;
} MappingState;

typedef struct Violation {
    int invariant;          /* its number above, or 0 if all hold */
    uint64_t address;
    uint64_t runs;          /* the check's cost, in runs of equal subpages */
} Violation;

Violation mapping_find_violation(const MappingState *state);

#endif
