/*
 * A program's segments are laid out for 4K pages.  Here the linker does that,
 * where in the report a packer does.
 * https://github.com/upx/upx/issues/254
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    return 0;
}
