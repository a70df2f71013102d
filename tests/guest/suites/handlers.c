/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What signal handlers find in 4K mode.  A 4K kernel is the oracle. */
#include "probe.h"

#include <setjmp.h>
#include <sys/auxv.h>
#include <sys/mount.h>
#include <ucontext.h>

#define TRAP_DATA_STORAGE 0x300
#define TRAP_FLAGS 0x1f
#define INSN_SC 0x44000002
#define CR0_SO 0x10000000

static sigjmp_buf escape;
static volatile int ticks;
static volatile int fault_trap = TRAP_DATA_STORAGE;

static void on_signal(int signo, void (*handler)(int, siginfo_t *, void *))
{
    struct sigaction action = {
        .sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_NODEFER,
    };

    CHECK_OK(sigaction(signo, &action, NULL));
}

static struct pt_regs *saved_registers(void *context)
{
    return ((ucontext_t *)context)->uc_mcontext.regs;
}

static void check_fault(int signo, siginfo_t *info, void *context)
{
    CHECK_EQ(info->si_code, SEGV_MAPERR);
    CHECK_EQ(saved_registers(context)->trap, fault_trap);
    siglongjmp(escape, 1);
}

/* Count the ticks that arrive together with a SIGSEGV. */
static void check_tick(int signo, siginfo_t *info, void *context)
{
    const struct pt_regs *regs = saved_registers(context);

    if (regs->gpr[3] == SIGSEGV && regs->ctr == (uintptr_t)check_fault &&
        regs->trap & TRAP_FLAGS) {
        ticks += (regs->trap & ~TRAP_FLAGS) == TRAP_DATA_STORAGE;
    }
}

static void fault_with_another_signal_pending(void)
{
    char *p = map_at(0, PAGE);

    *p = 1;
    CHECK_OK(munmap(p + SUBPAGE, SUBPAGE));
    on_signal(SIGSEGV, check_fault);
    on_signal(SIGALRM, check_tick);
    CHECK_OK((int)ualarm(2000, 2000));
    while (ticks < 20) {
        if (!sigsetjmp(escape, 0)) {
            store_byte(p + SUBPAGE);
        }
    }
}

static long __attribute__((noipa)) raw_mmap(int fd)
{
    register long r0 asm("r0") = SYS_mmap, r3 asm("r3") = 0;
    register long r4 asm("r4") = SUBPAGE, r5 asm("r5") = PROT_READ;
    register long r6 asm("r6") = MAP_PRIVATE, r7 asm("r7") = fd;
    register long r8 asm("r8") = 0;

    asm volatile("sc"
                 : "+r"(r0), "+r"(r3), "+r"(r4), "+r"(r5), "+r"(r6), "+r"(r7),
                   "+r"(r8)
                 : : "r9", "r10", "r11", "r12", "cr0", "ctr", "xer", "memory");
    return r3;
}

static void check_result(int signo, siginfo_t *info, void *context)
{
    const struct pt_regs *regs = saved_registers(context);

    if (regs->nip - (uintptr_t)raw_mmap < 128 &&
        ((uint32_t *)regs->nip)[-1] == INSN_SC) {
        CHECK(regs->ccr & CR0_SO ? regs->gpr[3] == EBADF :
                                   regs->gpr[3] >= PAGE);
        ticks++;
        setcontext(context);
    }
}

static void results_are_in_the_frame(void)
{
    int fd = new_file(SUBPAGE);

    on_signal(SIGALRM, check_result);
    CHECK_OK((int)ualarm(2000, 2000));
    while (ticks < 50) {
        CHECK_OK(munmap((void *)raw_mmap(fd), SUBPAGE));
        CHECK_EQ(raw_mmap(-1), EBADF);
    }
}

static void guard_past_the_end_of_a_file(void)
{
    char *p = map_file(new_file(PAGE), PAGE + SUBPAGE, MAP_SHARED);
    Fault fault;

    CHECK_OK(mprotect(p + PAGE, SUBPAGE, PROT_NONE));
    fault = attempt(store_byte, p + PAGE);
    CHECK_EQ(fault.signo, SIGSEGV);
    CHECK_EQ(fault.code, SEGV_ACCERR);
}

static void __attribute__((noipa)) probed_store(char *address)
{
    asm volatile("stb %0,0(%0)" : : "b"(address) : "memory");
}

/* The probed instruction runs out of line, at another address. */
static void fault_under_a_uprobe(void)
{
    char *p = map_at(0, PAGE), self[200] = "", label[220];

    CHECK_OK(munmap(p + SUBPAGE, SUBPAGE));
    CHECK_OK(readlink("/proc/self/exe", self, sizeof(self) - 1));
    CHECK(!mount("none", "/sys/kernel/tracing", "tracefs", 0, NULL) ||
          errno == EBUSY);
    write_file("/sys/kernel/tracing/uprobe_events", "p:store %s:0x%lx", self,
               (uintptr_t)probed_store - (getauxval(AT_PHDR) & -PAGE));
    write_file("/sys/kernel/tracing/events/uprobes/store/enable", "1");
    fault_trap = TRAP_DATA_STORAGE | 1;
    on_signal(SIGSEGV, check_fault);
    *p = 1;
    if (!sigsetjmp(escape, 0)) {
        probed_store(p + SUBPAGE);
        FAIL("the store went through");
    }
    snprintf(label, sizeof(label), "  %s store", self);
    CHECK_EQ(read_number("/sys/kernel/tracing/uprobe_profile", label), 1);
    write_file("/sys/kernel/tracing/events/uprobes/store/enable", "0");
}

static const TestCase cases[] = {
    CASE(fault_with_another_signal_pending),
    CASE(results_are_in_the_frame),
    CASE(guard_past_the_end_of_a_file),
    CASE(fault_under_a_uprobe),
};

TEST_MAIN(cases)
