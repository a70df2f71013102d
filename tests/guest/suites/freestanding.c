/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The init of a big-endian kernel, as a 32-bit or a 64-bit program with no C
 * library.  Each access that may fault is made by a child.
 */
#define SUBPAGE 0x1000L
#define PAGE 0x10000L
#define PR_SUBPROT 0x53554250
#define AT_PAGESZ 6
#define SIGSEGV 11
#define EFAULT 14
#define EINVAL 22
#define ETIMEDOUT 110
#define SHM_REMAP 040000
#define FUTEX_WAIT 0
#define FUTEX_WAITERS 0x80000000

enum {
    NR_exit = 1, NR_fork = 2, NR_write = 4, NR_waitpid = 7, NR_execve = 11,
    NR_reboot = 88, NR_mmap = 90, NR_mprotect = 125, NR_prctl = 171,
    NR_rt_sigpending = 175, NR_futex = 221, NR_subpage_prot = 310,
    NR_shmget = 395, NR_shmat = 397, NR_shmdt = 398,
};

asm(".globl _start; _start: mr 3,1; addi 1,1,-256\n"
#ifdef __powerpc64__
    "lis 2,.TOC.@ha; addi 2,2,.TOC.@l\n"
#endif
    "bl start; nop");

static long call(long number, long a, long b, long c, long d)
{
    register long r0 asm("r0") = number;
    register long r3 asm("r3") = a;
    register long r4 asm("r4") = b;
    register long r5 asm("r5") = c;
    register long r6 asm("r6") = d;
    register long r7 asm("r7") = -1;
    register long r8 asm("r8") = 0;

    asm volatile("sc; bns 1f; neg %1,%1; 1:"
                 : "+r"(r0), "+r"(r3), "+r"(r4), "+r"(r5), "+r"(r6), "+r"(r7),
                   "+r"(r8)
                 : : "r9", "r10", "r11", "r12", "ctr", "xer", "cr0", "memory");
    return r3;
}

static void print(const char *text)
{
    for (; *text; text++) {
        call(NR_write, 1, (long)text, 1, 0);
    }
}

static void report(int ok, const char *number_and_name)
{
    print(ok ? "ok " : "not ok ");
    print(number_and_name);
    print("\n");
}

static int store_faults(long address)
{
    int status = -1;

    if (call(NR_fork, 0, 0, 0, 0) == 0) {
        *(volatile char *)address = 1;
        call(NR_exit, 0, 0, 0, 0);
    }
    call(NR_waitpid, -1, (long)&status, 0, 0);
    return (status & 0x7f) == SIGSEGV;
}

static long map(long length)
{
    return call(NR_mmap, 0, length, 3, 0x22);
}

static void first_run(void)
{
    static const unsigned words[PAGE] = { [PAGE / 2] = 0x10000000 };
    const char *argv[] = { "/init", "again", 0 };
    long p = map(PAGE);

    report(!call(NR_subpage_prot, p, PAGE, (long)&words[PAGE / 2], 0) &&
           store_faults(p + SUBPAGE) && !store_faults(p), "1 - map and fork");
    report(call(NR_subpage_prot, p, PAGE, 64, 0) == -EFAULT, "2 - bad map");
    report(call(NR_subpage_prot, sizeof(long) == 4 ? -PAGE : -0x7fff0000, PAGE,
                0, 0) == -EINVAL,
           "3 - end of the address space");
    report(call(NR_rt_sigpending, p + SUBPAGE, 8, 0, 0) == -EFAULT,
           "4 - kernel copy");
    call(NR_prctl, PR_SUBPROT, 1, 0, 0);
    call(NR_execve, (long)argv[0], (long)argv, (long)&argv[2], 0);
}

static void second_run(long *stack)
{
    long *aux = stack + stack[0] + 3, p = map(3 * SUBPAGE);

    while (*aux != AT_PAGESZ) {
        aux += 2;
    }
    report(aux[1] == SUBPAGE, "5 - page size");
    report(!call(NR_mprotect, p + SUBPAGE, SUBPAGE, 1, 0) && !store_faults(p) &&
           store_faults(p + SUBPAGE) && !store_faults(p + 2 * SUBPAGE) &&
           store_faults(p + 3 * SUBPAGE), "6 - 4K mappings");
    *(volatile char *)p = 1;
    report(call(NR_mmap, p, SUBPAGE, 3, 0x32) == p && !*(volatile char *)p,
           "7 - new memory is zero");
    report(call(NR_mmap, p + 2 * SUBPAGE, SUBPAGE, 3, 0x31) ==
                   p + 2 * SUBPAGE &&
               !store_faults(p + 2 * SUBPAGE) && !store_faults(p) &&
               *(volatile char *)(p + 2 * SUBPAGE) && !*(volatile char *)p,
           "8 - shared memory beside private");
    p = map(PAGE);
    report(call(NR_shmat, call(NR_shmget, 0, SUBPAGE + 1, 0600, 0), p + SUBPAGE,
                SHM_REMAP, 0) == p + SUBPAGE &&
           !store_faults(p + 2 * SUBPAGE) &&
           *(volatile char *)(p + 2 * SUBPAGE) &&
           !store_faults(p + 3 * SUBPAGE) &&
           !*(volatile char *)(p + 3 * SUBPAGE),
           "9 - System V memory");
    report(call(NR_shmdt, p + SUBPAGE, 0, 0, 0) == -EINVAL &&
           !store_faults(p + 2 * SUBPAGE),
           "10 - shmdt of an alias is refused without /proc");
    p += SUBPAGE;
    *(int *)p = FUTEX_WAITERS | 1;
    ((long *)p)[2] = 0;
    ((long *)p)[3] = 250000000;
    report(call(NR_futex, p, FUTEX_WAIT, FUTEX_WAITERS | 1,
                (long)((long *)p + 2)) == -ETIMEDOUT,
           "11 - a wait for a mutex's owner times out");
    print("1..11\n");
}

void start(long *stack)
{
    if (stack[0] == 1) {
        first_run();
    } else {
        second_run(stack);
    }
    call(NR_reboot, 0xfee1dead, 672274793, 0x4321fedc, 0);
}
