/*
 * The direct translator: from user-mode PowerPC straight to x86-64
 *
 * It takes the blocks of 64-bit little-endian user code, and leaves to TCG each
 * instruction that it does not know and each unusual case.
 * docs/devel/direct.rst has the design.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_H
#define SUBPROT_DIRECT_H

#include "subprot/accel/tlb-banks.h"

/* Turn it on before any vCPU runs, and say whether the host allows that. */
bool direct_init(void);

bool direct_is_on(void);

/* Give a vCPU its wide TLBs, on its own thread and before it runs. */
void direct_attach(TlbBanks *banks);

#endif
