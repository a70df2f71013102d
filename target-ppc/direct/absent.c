/*
 * For hosts other than x86-64, where TCG translates everything
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "direct.h"

bool direct_init(void)
{
    return false;
}

bool direct_is_on(void)
{
    return false;
}

void direct_attach(TlbBanks *banks)
{
}
