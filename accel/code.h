/*
 * Invalidate translated code by its real address
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CODE_H
#define SUBPROT_CODE_H

#include "exec/hwaddr.h"

void subprot_invalidate_code(hwaddr real, hwaddr size);

#endif
