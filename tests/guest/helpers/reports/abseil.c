/*
 * A constructor poisons a static block that is aligned to 4K, and a test
 * expects a fault there.
 * https://github.com/abseil/abseil-cpp/pull/1697
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>

#include "model.h"

static volatile char block[4096] __attribute__((aligned(4096)));

static void __attribute__((constructor)) poison(void)
{
    mprotect((void *)block, sizeof(block), PROT_NONE); /* guilty */
}

static void pass(int signal)
{
    _exit(0);
}

int main(void)
{
    signal(SIGSEGV, pass);
    errx(1, "read %d from the poisoned block", block[0]);
}
