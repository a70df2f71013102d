/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Behaviour that the model cannot express.  It prints each check that fails. */
#define _GNU_SOURCE
#include <fenv.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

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

static void check_atomic_functions(void)
{
    static uint64_t pair[4] __attribute__((aligned(32))) = { 5, 5 };
    register uint64_t result asm("r4");

    /* Function 12 does not exist, and 24 increments unless at the bound. */
    CHECK(SIGNAL_OF(asm volatile("ldat 4,%0,12" : : "b"(pair) : "r4")) != 0);
    CHECK(SIGNAL_OF(asm volatile("stdat 4,%0,12" : : "b"(pair))) != 0);
    asm volatile("ldat %0,%1,24" : "=r"(result) : "b"(pair) : "memory");
    CHECK(result == 1ul << 63);
}

/* The store has @size bytes, of which all but the last 8 can be written. */
#define STORES_NOTHING(name, size) \
    (SIGNAL_OF(asm volatile("xxspltib 32,1; xxspltib 33,1;" \
                            name " 32,0,%0" : : "r"(end - (size) + 8) : \
                            "v0", "v1", "memory")) == SIGSEGV && \
     !memchr(end - 32, 1, 32))

static void check_vector_stores(void)
{
    char *end = (char *)mmap(NULL, 0x20000, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + 0x10000;

    mprotect(end, 0x10000, PROT_READ);
    CHECK(STORES_NOTHING("stxvd2x", 16));
    CHECK(STORES_NOTHING("stxvw4x", 16));
    CHECK(STORES_NOTHING("stxvh8x", 16));
    CHECK(STORES_NOTHING("stxvb16x", 16));
    CHECK(STORES_NOTHING("stxvx", 16));
    CHECK(STORES_NOTHING("stxvpx", 32));
}

/* The page's address has the same bits 16 to 31 as the last of all. */
static void check_accesses_around_zero(void)
{
    volatile char *page = mmap((void *)0xffff0000, 0x10000,
                               PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);

    *page += 1;
    CHECK(*page == 1);
    CHECK(SIGNAL_OF(asm volatile("li 9,0; ld 3,-8(9); ld 4,24(9)" : : :
                                 "r3", "r4", "r9")) == SIGSEGV);
    CHECK(SIGNAL_OF(asm volatile("li 9,-16; stxvp 32,0(9)" : : :
                                 "r9")) == SIGSEGV);
}

int main(void)
{
    signal(SIGFPE, leave);
    signal(SIGBUS, leave);
    signal(SIGSEGV, leave);
    check_pending_exception();
    check_special_decimals();
    check_copy();
    check_atomic_functions();
    check_vector_stores();
    check_accesses_around_zero();
    return failures;
}
