/*
 * The machine's side of the CPU's hooks
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_HOOKS_H
#define SUBPROT_LINUX_HOOKS_H

#include "subprot/target-ppc/hooks.h"

extern const SubprotHooks linux_hooks;

/* How many system calls the machine has intercepted; under the BQL */
extern uint64_t linux_call_count;

#endif
