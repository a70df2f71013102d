/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Accesses that may fault, and what they show about a page's rights */
#ifndef TESTS_PROBE_H
#define TESTS_PROBE_H

#include "check.h"

#define INSN_BLR 0x4e800020
#define INSN_NOP 0x60000000
#define INSN_LI_R3(value) (0x38600000 | (value))

/* What a signal handler saw; all zero if there was no signal. */
typedef struct Fault {
    int signo;
    int code;
    void *address;
    unsigned long nip, dar, dsisr, trap;
} Fault;

typedef void Access(void *address);

Fault attempt(Access *access, void *address);

Access load_byte;
/* Stores 0. */
Access store_byte;
Access call_code;

/* Whether an access completes; if not, the fault must be an exact SIGSEGV. */
bool allows(Access *access, void *address);

/* PROT_READ and PROT_WRITE, as found by trying.  The byte keeps its value. */
int rights_at(char *address);

/* Write a function that returns @value, and call one. */
void write_function(void *address, int value);
int call_function(void *address);
void sync_code(void *address);

#endif
