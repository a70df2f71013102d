/* SPDX-License-Identifier: GPL-2.0-or-later */
/* in-4k-mode PROGRAM [ARG...]: run a program with 4K pages */
#include "subpage.h"

int main(int argc, char **argv)
{
    CHECK(argc > 1);
    CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
    execvp(argv[1], argv + 1);
    FAIL("cannot run %s", argv[1]);
}
