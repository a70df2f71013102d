/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What driver.c shares with assembly code, and with guest.py */
#ifndef DRIVER_H
#define DRIVER_H

#include <stdint.h>

/* A stub has 8 bytes each of prologue, instruction and epilogue. */
enum { STUB_INSN = 8, STUB_EPILOGUE = 16, STUB_SIZE = 32, NIP = 32 };

/* execute() knows these offsets. */
struct record {
    uint64_t vsr[10][2];
    uint32_t vscr, unused[3];
    uint64_t fpscr, cr, xer;
    uint64_t high_bank;         /* vsr[] is vs32 and up, not vs0 and up */
    uint64_t stub, traps;
    int64_t signal, distance;   /* of the signal's address from the insn */
} __attribute__((aligned(16)));

extern char stubs[];
void execute(struct record *state, char *stub);

#endif
