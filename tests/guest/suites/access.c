/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What a denied access looks like, for each kind of instruction */
#include "subpage.h"

#include <linux/futex.h>
#include <sys/auxv.h>
#include <sys/uio.h>
#include <ucontext.h>

#define HWCAP2_ARCH_3_00 0x00800000
#define HWCAP2_ARCH_3_1 0x00040000
#define DSISR_ISSTORE 0x02000000
#define FILL 0x5a
#define SPINS "Linux retries the write for ever"

/* The address is in r3; volatile registers are free to use. */
#define ACCESS(name, text)                                              \
    Access name;                                                        \
    asm(".machine push; .machine power10; .balign 64\n"                 \
        #name ": " text "; blr\n.machine pop")

ACCESS(do_ld, "ld 4,0(3)");
ACCESS(do_ldbrx, "ldbrx 4,0,3");
ACCESS(do_lfd, "lfd 0,0(3)");
ACCESS(do_lvx, "lvx 0,0,3");
ACCESS(do_lxvd2x, "lxvd2x 0,0,3");
ACCESS(do_lq, "lq 4,0(3)");
ACCESS(do_lwarx, "lwarx 4,0,3");
ACCESS(do_lqarx, "lqarx 4,0,3");
ACCESS(do_lxv, "lxv 0,0(3)");
ACCESS(do_lxvl, "li 4,16; sldi 4,4,56; lxvl 0,3,4");
ACCESS(do_pld, "pld 4,0(3)");
ACCESS(do_lxvp, "lxvp 0,0(3)");
ACCESS(do_std, "std 3,0(3)");
ACCESS(do_stdu, "stdu 3,0(3)");
ACCESS(do_stfd, "stfd 0,0(3)");
ACCESS(do_stvx, "stvx 0,0,3");
ACCESS(do_stxvd2x, "stxvd2x 0,0,3");
ACCESS(do_stq, "stq 4,0(3)");
ACCESS(do_dcbz, "dcbz 0,3");
ACCESS(do_stwcx, "1: lwarx 4,0,3; stwcx. 3,0,3; bne 1b");
ACCESS(do_stqcx, "1: lqarx 4,0,3; li 4,1; stqcx. 4,0,3; bne 1b");
ACCESS(do_stxv, "stxv 0,0(3)");
ACCESS(do_pstd, "pstd 3,0(3)");
ACCESS(do_stxvp, "stxvp 0,0(3)");

static const struct {
    Access *access;
    bool stores;
    size_t straddles;   /* its size, if it may be misaligned */
    unsigned long needs;
} instructions[] = {
    { do_ld, false, 8 },
    { do_ldbrx, false, 8 },
    { do_lfd, false, 8 },
    { do_lvx, false },
    { do_lxvd2x, false, 16 },
    { do_lq, false },
    { do_lwarx, false },
    { do_lqarx, false },
    { do_lxv, false, 16, HWCAP2_ARCH_3_00 },
    { do_lxvl, false, 0, HWCAP2_ARCH_3_00 },
    { do_pld, false, 8, HWCAP2_ARCH_3_1 },
    { do_lxvp, false, 0, HWCAP2_ARCH_3_1 },
    { do_std, true, 8 },
    { do_stdu, true, 8 },
    { do_stfd, true, 8 },
    { do_stvx, true },
    { do_stxvd2x, true, 16 },
    { do_stq, true },
    { do_dcbz, true },
    { do_stwcx, true },
    { do_stqcx, true },
    { do_stxv, true, 16, HWCAP2_ARCH_3_00 },
    { do_pstd, true, 8, HWCAP2_ARCH_3_1 },
    { do_stxvp, true, 0, HWCAP2_ARCH_3_1 },
};

static void expect_denial(Fault fault, char *address, bool stores)
{
    CHECK_EQ(fault.signo, SIGSEGV);
    CHECK_EQ(fault.code, SEGV_ACCERR);
    CHECK_EQ(fault.address, address);
    CHECK_EQ(fault.dar, address);
    CHECK_EQ(fault.trap & ~0xf, 0x300);
    CHECK_EQ(!!(fault.dsisr & DSISR_ISSTORE), stores);
}

static void check_instructions(int value)
{
    char *page = map_at(0, PAGE), *target = page + 3 * SUBPAGE;

    for (size_t i = 0; i < ARRAY_SIZE(instructions); i++) {
        Access *access = instructions[i].access;
        bool stores = instructions[i].stores;

        if (instructions[i].needs & ~getauxval(AT_HWCAP2)) {
            continue;
        }
        memset(page, FILL, PAGE);
        protect(page, PAGE, FIELD(3, value));
        CHECK(allows(access, target + SUBPAGE));
        if (!stores && value == READ_ONLY) {
            CHECK(allows(access, target));
        } else {
            Fault fault = attempt(access, target + 256);
            bool loads_first = access == do_stwcx || access == do_stqcx;

            expect_denial(fault, target + 256,
                          stores && !(loads_first && value != READ_ONLY));
            CHECK(fault.nip - (unsigned long)access < 16);
            if (instructions[i].straddles) {
                expect_denial(attempt(access, target - 3), target, stores);
            }
        }
        protect(page, PAGE, 0);
        expect_filled(target, SUBPAGE, FILL);
    }
}

static void read_only(void)
{
    check_instructions(READ_ONLY);
}

static void no_access(void)
{
    check_instructions(NO_ACCESS);
}

static char *code_page(void)
{
    char *page = map_at(0, PAGE);

    CHECK_OK(mprotect(page, PAGE, PROT_RWX));
    return page;
}

static void expect_no_fetch(void *entry, void *address)
{
    Fault fault = attempt(call_code, entry);

    CHECK_EQ(fault.signo, SIGSEGV);
    CHECK_EQ(fault.code, SEGV_ACCERR);
    CHECK_EQ(fault.address, address);
    CHECK_EQ(fault.nip, address);
    CHECK_EQ(fault.trap & ~0xf, 0x400);
}

static void translated_code(void)
{
    char *page = code_page(), *code = page + SUBPAGE;

    write_function(code, 7);
    for (int i = 0; i < 100; i++) {
        protect(page, PAGE, FIELD(1, READ_ONLY));
        CHECK_EQ(call_function(code), 7);
        protect(page, PAGE, FIELD(1, NO_ACCESS + i % 2));
        expect_no_fetch(code, code);
    }
}

static void code_runs_into_a_subpage(void)
{
    char *page = code_page(), *code = page + SUBPAGE;

    write_function(code, 7);
    ((uint32_t *)code)[-1] = INSN_NOP;
    sync_code(code - 4);
    CHECK_EQ(call_function(code - 4), 7);
    protect(page, PAGE, FIELD(1, NO_ACCESS));
    expect_no_fetch(code - 4, code);
}

static void kernel_copies(void)
{
    char *p = protected_page(MAP_A);
    int zero = open("/dev/zero", O_RDONLY), file = new_file(PAGE);

    CHECK_EQ(read(zero, p, SUBPAGE), SUBPAGE);
    CHECK_ERRNO(read(zero, p + SUBPAGE, 8), EFAULT);
    CHECK_ERRNO(pread(file, p + SUBPAGE, 8, 0), EFAULT);
    CHECK_EQ(write(file, p + SUBPAGE, 8), 8);
    CHECK_ERRNO(write(file, p + 2 * SUBPAGE, 8), EFAULT);
    CHECK_ERRNO(open(p + 2 * SUBPAGE, O_RDONLY), EFAULT);
    CHECK_ERRNO(syscall(SYS_gettimeofday, p + SUBPAGE, NULL), EFAULT);

    /* The kernel has just accessed subpage 0, so its translation is cached. */
    protect(p, PAGE, FIELD(0, READ_ONLY));
    CHECK_ERRNO(read(zero, p, 8), EFAULT);
}

static long futex(void *word, int operation, void *other)
{
    return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, 1, NULL,
                   other, FUTEX_OP(FUTEX_OP_ADD, 1, FUTEX_OP_CMP_EQ, 0));
}

static void futex_reads(void)
{
    char *p = protected_page(MAP_A);

    CHECK_ERRNO(futex(p + SUBPAGE, FUTEX_WAIT, NULL), EAGAIN);
    CHECK_ERRNO(futex(p + 2 * SUBPAGE, FUTEX_WAIT, NULL), EFAULT);
    CHECK_EQ(futex(p + 2 * SUBPAGE, FUTEX_WAKE, NULL), 0);
}

static void futex_writes(void)
{
    char *p = protected_page(MAP_A);

    CHECK_EQ(futex(p + SUBPAGE, FUTEX_WAKE_OP, p), 0);
    CHECK_ERRNO(futex(p, FUTEX_WAKE_OP, p + SUBPAGE), EFAULT);
    CHECK_ERRNO(futex(p + SUBPAGE, FUTEX_LOCK_PI, NULL), EFAULT);
    CHECK_EQ(*p + p[SUBPAGE], 1);
}

static void do_nothing(int signo)
{
}

static void signal_on_protected_stack(void *unused)
{
    stack_t stack = { protected_page(ALL(READ_ONLY)), 0, PAGE };

    signal(SIGSEGV, SIG_DFL);
    CHECK_OK(sigaltstack(&stack, NULL));
    handle_signal(SIGUSR1, do_nothing, SA_ONSTACK);
    raise(SIGUSR1);
}

static void signal_stack(void)
{
    expect_killed(spawn(signal_on_protected_stack, NULL), SIGSEGV);
}

static void store_with_no_handler(void *unused)
{
    signal(SIGSEGV, SIG_DFL);
    store_byte(protected_page(ALL(READ_ONLY)));
}

static void no_handler(void)
{
    expect_killed(spawn(store_with_no_handler, NULL), SIGSEGV);
}

static void lift_protection(int signo, siginfo_t *info, void *context)
{
    CHECK_OK(subpage_prot((void *)((long)info->si_addr & -PAGE), PAGE, NULL));
}

static void handler_lifts_it(void)
{
    struct sigaction action = {
        .sa_sigaction = lift_protection, .sa_flags = SA_SIGINFO,
    };
    char *p = protected_page(ALL(NO_ACCESS));
    long tar = 0x7a70;

    CHECK_OK(sigaction(SIGSEGV, &action, NULL));
    asm volatile("mtspr 815,%0; stb %0,0(%1); mfspr %0,815"
                 : "+r"(tar) : "b"(p) : "memory");
    CHECK_EQ(tar, 0x7a70);
    CHECK_EQ(*p, 0x70);
}

static void pinned_pages_ignore_it(void)
{
    char *p = protected_page(ALL(NO_ACCESS));
    struct iovec local = { "x", 1 }, remote = { p, 1 };

    CHECK_EQ(process_vm_writev(getpid(), &local, 1, &remote, 1, 0), 1);
    protect(p, PAGE, 0);
    CHECK_EQ(*p, 'x');
}

static void unalign_sigbus(void)
{
    CHECK_OK(prctl(PR_SET_UNALIGN, PR_UNALIGN_SIGBUS));
    CHECK_EQ(attempt(store_byte, protected_page(ALL(READ_ONLY))).signo,
             on_oracle ? SIGSEGV : SIGBUS);
}

static const TestCase cases[] = {
    CASE(read_only),
    CASE(no_access),
    CASE(translated_code),
    CASE(code_runs_into_a_subpage),
    CASE(kernel_copies),
    CASE(futex_reads),
    CASE(futex_writes, SPINS),
    CASE(signal_stack),
    CASE(no_handler),
    CASE(handler_lifts_it),
    CASE(pinned_pages_ignore_it),
    CASE(unalign_sigbus),
};

TEST_MAIN(cases)
