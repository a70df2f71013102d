/*
 * An x86-64 program, for qemu-x86_64 to run in the guest: it rewrites its own
 * code, and then writes to a 4K guard page.
 *
 * SPDX-License-Identifier: MIT
 */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE 4096

static void catch(int number)
{
    static const char text[] = "The guard page held.\n";

    _exit(write(STDOUT_FILENO, text, strlen(text)) < 0);
}

static void *map(size_t length)
{
    void *p = mmap(NULL, length, PROT_READ | PROT_WRITE | PROT_EXEC,
                   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (p == MAP_FAILED) {
        err(2, "mmap");
    }
    return p;
}

int main(void)
{
    static const unsigned char code[] = { 0xb8, 0, 0, 0, 0, 0xc3 };
    unsigned char *p = map(PAGE), *data = map(64 * PAGE);
    volatile unsigned char *guard = data + 33 * PAGE;
    int sum = 0;

    if (mprotect((void *)guard, PAGE, PROT_NONE)) {
        err(2, "mprotect");
    }
    memcpy(p, code, sizeof(code));
    for (int i = 1; i <= 100; i++) {
        ((volatile unsigned char *)p)[1] = i;
        sum += ((int (*)(void))p)();
    }
    printf("Self-modifying code summed 1 to 100 as %d.\n", sum);
    fflush(stdout);

    signal(SIGSEGV, catch);
    *guard = 1;
    puts("The write went through the guard page.");
    return 1;
}
