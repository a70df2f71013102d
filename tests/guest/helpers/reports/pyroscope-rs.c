/*
 * A test opens the first 4K of a closed mapping, and expects a load from the
 * second to fault.
 * https://github.com/grafana/pyroscope-rs/pull/425
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <signal.h>

#include "model.h"

static void pass(int signal)
{
    _exit(0);
}

int main(void)
{
    char *memory = map(0x2000, PROT_NONE);

    mprotect(memory, 0x1000, READ_WRITE); /* guilty */
    signal(SIGSEGV, pass);
    errx(1, "read %d past the boundary", *(volatile char *)(memory + 0x1000));
}
