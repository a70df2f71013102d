/*
 * Change the rights of a heap page, taking a page to be 0x1000 bytes.
 * https://github.com/EverestAPI/Everest/issues/1010
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "model.h"

int main(void)
{
    /* As in any program that has run a while, this is not the heap's start. */
    char *objects = malloc(20000);
    char *page = round_down(objects + 10000, 0x1000);

    if (mprotect(page, 0x1000, READ_WRITE | PROT_EXEC)) { /* guilty */
        err(1, "mprotect");
    }
    return 0;
}
