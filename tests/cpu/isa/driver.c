/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Execute one instruction for each record in a file, and print the records
 * with the state that it left.  guest.py writes the records and the stubs.
 */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <ucontext.h>

#include "driver.h"

static struct record record;

asm(".macro each_vsr op, base\n"
    "   .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9\n"
    "   li 9, 16 * \\n\n"
    "   \\op \\base + \\n, 3, 9\n"
    "   .endr\n"
    ".endm\n"
    ".text\n"
    "execute:\n"
    "   mflr 11\n"
    "   mfcr 12\n"
    "   mtctr 4\n"
    "   each_vsr lxvd2x, 0\n"
    "   each_vsr lxvd2x, 32\n"
    "   li 10, 160\n"
    "   lvx 10, 3, 10\n"
    "   mtvscr 10\n"
    "   lfd 10, 176(3)\n"
    "   mtfsf 0xff, 10, 1, 0\n"
    "   ld 9, 184(3)\n"
    "   mtcr 9\n"
    "   ld 9, 192(3)\n"
    "   mtxer 9\n"
    "   bctrl\n"
    "   mffs 10\n"
    "   stfd 10, 176(3)\n"
    "   xxlxor 10, 10, 10\n"
    "   mtfsf 0xff, 10, 1, 0\n"
    "   mfcr 9\n"
    "   std 9, 184(3)\n"
    "   mfxer 9\n"
    "   std 9, 192(3)\n"
    "   mfvscr 10\n"
    "   stvx 10, 3, 10\n"
    "   mtcr 12\n"
    "   mtlr 11\n"
    "   ld 9, 200(3)\n"
    "   cmpdi 9, 0\n"
    "   bne 1f\n"
    "   each_vsr stxvd2x, 0\n"
    "   blr\n"
    "1: each_vsr stxvd2x, 32\n"
    "   blr\n");

/* It is volatile because the signal handler changes it. */
static volatile uint64_t traps_are_on;

static void set_traps(uint64_t on)
{
    if (on != traps_are_on) {
        prctl(PR_SET_FPEXC, on ? PR_FP_EXC_PRECISE : PR_FP_EXC_DISABLED);
        traps_are_on = on;
    }
}

/* Resume with the frame's state, which execute() then stores. */
static void on_signal(int number, siginfo_t *info, void *context)
{
    unsigned long *nip = &((ucontext_t *)context)->uc_mcontext.gp_regs[NIP];
    unsigned long stub = (unsigned long)stubs + record.stub * STUB_SIZE;

    record.signal = number;
    record.distance = (unsigned long)info->si_addr - (stub + STUB_INSN);
    if (*nip == stub + STUB_INSN) {
        *nip = stub + STUB_EPILOGUE;
    }
    /* The pending exception would trap again. */
    set_traps(0);
}

int main(int argc, char **argv)
{
    struct sigaction action = {
        .sa_sigaction = on_signal, .sa_flags = SA_SIGINFO
    };
    FILE *input = fopen(argv[1], "r");

    if (!input) {
        perror(argv[1]);
        return 1;
    }
    sigaction(SIGFPE, &action, NULL);
    sigaction(SIGILL, &action, NULL);
    setvbuf(stdout, NULL, _IOFBF, 1 << 16);
    while (fread(&record, sizeof(record), 1, input)) {
        set_traps(record.traps);
        execute(&record, stubs + record.stub * STUB_SIZE);
        fwrite(&record, sizeof(record), 1, stdout);
    }
    return fflush(stdout) != 0;
}
