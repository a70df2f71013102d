/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Behaviour that the model cannot express.  It prints each check that fails. */
#define _GNU_SOURCE
#include <fenv.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define CHECK(condition) (failures += !(condition) && puts(#condition))

#define SIGNAL_OF(statement) ({ \
    int number = sigsetjmp(back, true); \
    if (!number) { \
        statement; \
    } \
    number; \
})

/* The bits of f0 after @code, which finds @a in f2 and @b in f4 */
#define DECIMAL(code, a, b) ({ \
    uint64_t bits; \
    asm("mtfprd 2,%1; mtfprd 4,%2;" code "; mffprd %0,0" : "=r"(bits) : \
        "r"((uint64_t)(a)), "r"((uint64_t)(b)) : "fr0", "fr2", "fr4"); \
    bits; \
})

#define INFINITY_12 0x7800000000000012

static sigjmp_buf back;
static int failures;

static void leave(int number)
{
    siglongjmp(back, number);
}

static void check_pending_exception(void)
{
    feraiseexcept(FE_DIVBYZERO);
    CHECK(SIGNAL_OF(feenableexcept(FE_DIVBYZERO)) == SIGFPE);
    fesetenv(FE_DFL_ENV);
    CHECK(SIGNAL_OF(feenableexcept(FE_DIVBYZERO)) == 0);
    fesetenv(FE_DFL_ENV);
}

static void check_special_decimals(void)
{
    CHECK(DECIMAL("dscli 0,4,1", 0, INFINITY_12) == 0x78000000000000a0);
    CHECK(DECIMAL("dscri 0,4,1", 0, INFINITY_12) == 0x7800000000000001);
    CHECK(DECIMAL("ddedpd 0,0,4", 0, INFINITY_12) == 0x12);
    CHECK(DECIMAL("diex 0,2,4", 398, INFINITY_12) == 0x2238000000000012);
    CHECK(DECIMAL("diex 0,2,4", -1, 0x22380000000003ff) == 0x78000000000000ff);
    CHECK(DECIMAL("drrnd 0,2,4,0", 1, 0xc3f800000000005f) == 0x7cul << 56);
}

static void check_copy(void)
{
    static char block[256] __attribute__((aligned(128)));

    CHECK(SIGNAL_OF(asm volatile("copy 0,%0" : : "r"(block + 8))) == SIGBUS);
    CHECK(SIGNAL_OF(asm volatile("copy 0,%0" : : "r"(0l))) == SIGSEGV);
}

int main(void)
{
    signal(SIGFPE, leave);
    signal(SIGBUS, leave);
    signal(SIGSEGV, leave);
    check_pending_exception();
    check_special_decimals();
    check_copy();
    return failures;
}
