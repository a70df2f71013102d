/*
 * Features that the guest kernel lacks, and the warning for each
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_KERNEL_H
#define SUBPROT_KERNEL_H

#include "call.h"

/* Record whether the kernel has @feature, one of SUBPROT_KERNEL_*. */

void kernel_note(unsigned feature, bool has_it);

static inline bool kernel_was_tried_for(unsigned feature)
{
    return subprot_kernel.tried & feature;
}

static inline bool kernel_lacks(unsigned feature)
{
    return subprot_kernel.lacks & feature;
}

/* False if the kernel is known to lack @feature; the first time, also warn. */
bool kernel_must_have(unsigned feature);

/* What goes wrong without @feature, for the user; NULL if it is no feature */
const char *kernel_describe_lack(unsigned feature);

#endif
