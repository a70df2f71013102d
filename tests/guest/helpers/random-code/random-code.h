/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the parts of random-code share, in C and in assembly */
#ifndef TESTS_RANDOM_CODE_H
#define TESTS_RANDOM_CODE_H

/* The groups of instruction forms. */
#define INTEGER 0
#define COMPARE 1
#define CONDITION 2
#define MEMORY 3
#define TRAP 4
#define FP_ARITHMETIC 5
#define FP_COMPARE 6
#define FP_CONVERT 7
#define FP_STATUS 8
#define FP_VECTOR 9
#define VECTOR 10
#define STRING 11
#define GROUPS 12

/* The operands of a form that take more care than random bits. */
#define RT 0x001        /* the four register fields, from the left */
#define RA 0x002
#define RB 0x004
#define RC 0x008
#define IMMEDIATE 0x010
#define ONE_FIELD 0x020 /* a mask that names one field of CR */
#define D_FORM 0x040
#define DS_FORM 0x080
#define DQ_FORM 0x100
#define X_FORM 0x200

/*
 * r1 points to the middle of a writable 64K page throughout a sequence.  Below
 * that page is a hole, and above it a read-only page.  These are offsets from
 * r1 to the members of State, and to the caller's registers.
 */
#define AT_STATE 0x1000
#define AT_GPR AT_STATE
#define AT_CR (AT_GPR + 32 * 8)
#define AT_XER (AT_CR + 8)
#define AT_LR (AT_CR + 16)
#define AT_CTR (AT_CR + 24)
#define AT_FPSCR (AT_CR + 32)
#define AT_VSCR (AT_CR + 48)
#define AT_VSR (AT_CR + 64)
#define AT_LOG (AT_VSR + 64 * 16)
#define AT_EXIT 0x2000
#define AT_CALLER 0x2008

#ifndef __ASSEMBLER__
#include <stdbool.h>
#include <stdint.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define ONE_OF(array) ((array)[below(ARRAY_SIZE(array))])

#define PAGE 0x10000L
#define CODE_SIZE (2 * PAGE)
/* The code is mapped here, in reach of absolute branches, and once more. */
#define LOW_CODE 0x1800000UL
/* Accesses stay this near to r1, or to an end of its page. */
#define WINDOW 256
#define LOG_SIZE 16

/* The exception bits, and their summaries. */
#define FPSCR_STICKY 0xfff80700

typedef struct Form {
    uint32_t word;
    uint32_t random_bits;
    uint16_t operands;
    uint16_t group;
    char name[20];
} Form;

typedef struct State {
    uint64_t gpr[32];
    uint64_t cr, xer, lr, ctr, fpscr, unused;
    uint64_t vscr[2];
    uint64_t vsr[64 * 2];
    /* Values from mid-sequence, which later instructions would hide. */
    uint64_t log[LOG_SIZE];
} State;

/* forms.S, in the order of their groups */
extern const Form forms[], forms_end[];

/* mended.c */
bool is_mended(const Form *form);

/* switch.S: run @code from the State at @r1, and leave the results there. */
void run_code(unsigned long code, void *r1);

/* values.c */
void seed_random(uint64_t seed);
uint64_t random_bits(void);
unsigned below(unsigned limit);
bool one_in(unsigned count);
uint16_t random_immediate(void);
/* Choose what kinds of data the next state and memory will have. */
void choose_data(bool vectors);
void random_data(uint64_t *words, int count);
void random_state(State *state, bool fp_traps);

/* generate.c */
typedef struct Sequence {
    unsigned entry;     /* an offset into the code */
    unsigned length;    /* in instructions */
    bool vectors;       /* whether it mostly works on vectors */
} Sequence;

Sequence generate(unsigned long hwcap2, bool has_mended);
void print_code(void);

/* system.c */
long system_call(long number, long a, long b, long c, long d, long e);
void print(const char *text);
void print_decimal(unsigned number);
void print_hex(uint64_t number, int digits);
void flush_output(void);
void discard_output(void);
void finish(const char *last_words, int status) __attribute__((noreturn));

/* main.c */
void start(unsigned long *stack);

#endif
#endif
