/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Accesses that may fault, and what they show about a page's rights */
#include "probe.h"

#include <setjmp.h>
#include <ucontext.h>

typedef struct Attempt {
    sigjmp_buf escape;
    Fault *fault;
} Attempt;

static __thread Attempt *current;

static void record_fault(int signo, siginfo_t *info, void *context)
{
    const struct pt_regs *regs = ((ucontext_t *)context)->uc_mcontext.regs;

    if (!current) {
        FAIL("unexpected signal %d, code %d, at %p from 0x%lx", signo,
             info->si_code, info->si_addr, regs->nip);
    }
    *current->fault = (Fault) {
        signo, info->si_code, info->si_addr,
        regs->nip, regs->dar, regs->dsisr, regs->trap,
    };
    siglongjmp(current->escape, 1);
}

static void __attribute__((constructor)) catch_faults(void)
{
    struct sigaction action = {
        .sa_sigaction = record_fault,
        .sa_flags = SA_SIGINFO | SA_NODEFER,
    };

    CHECK_OK(sigaction(SIGSEGV, &action, NULL));
    CHECK_OK(sigaction(SIGBUS, &action, NULL));
    CHECK_OK(sigaction(SIGILL, &action, NULL));
}

/* Attempts nest, since a signal handler may probe too. */
static void run_attempt(Access *access, void *address, Fault *fault)
{
    Attempt this = { .fault = fault }, *outer = current;

    if (!sigsetjmp(this.escape, 0)) {
        current = &this;
        access(address);
    }
    current = outer;
}

Fault attempt(Access *access, void *address)
{
    Fault fault = { 0 };

    run_attempt(access, address, &fault);
    return fault;
}

void load_byte(void *address)
{
    asm volatile("lbz 0,0(%0)" : : "b"(address) : "r0", "memory");
}

void store_byte(void *address)
{
    asm volatile("stb %1,0(%0)" : : "b"(address), "r"(0) : "memory");
}

static void rewrite_byte(void *address)
{
    asm volatile("lbz 0,0(%0); stb 0,0(%0)" : : "b"(address) : "r0", "memory");
}

void call_code(void *address)
{
    call_function(address);
}

bool allows(Access *access, void *address)
{
    Fault fault = attempt(access, address);

    if (fault.signo) {
        CHECK_EQ(fault.signo, SIGSEGV);
        CHECK_EQ(fault.address, address);
    }
    return !fault.signo;
}

int rights_at(char *address)
{
    if (allows(load_byte, address)) {
        return allows(rewrite_byte, address) ? PROT_RW : PROT_READ;
    }
    return allows(store_byte, address) ? PROT_WRITE : PROT_NONE;
}

void sync_code(void *address)
{
    asm volatile("dcbst 0,%0; sync; icbi 0,%0; isync"
                 : : "r"(address) : "memory");
}

void write_function(void *address, int value)
{
    uint32_t *code = address;

    code[0] = INSN_LI_R3(value);
    code[1] = INSN_BLR;
    sync_code(code);
}

int call_function(void *address)
{
    return ((int (*)(void))address)();
}
