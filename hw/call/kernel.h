/*
 * What the guest kernel lacks, and the promises that do not hold for it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_KERNEL_H
#define SUBPROT_KERNEL_H

#include "call.h"

/* Each @feature is one of SUBPROT_KERNEL_*. */

void kernel_note(unsigned feature, bool has_it);

static inline bool kernel_was_tried_for(unsigned feature)
{
    return subprot_kernel.tried & feature;
}

static inline bool kernel_lacks(unsigned feature)
{
    return subprot_kernel.lacks & feature;
}

/* A call needs it.  If the kernel lacks it, say so once, and return false. */
bool kernel_must_have(unsigned feature);

/* What follows from its lack; NULL past the last feature */
const char *kernel_describe_lack(unsigned feature);

#endif
