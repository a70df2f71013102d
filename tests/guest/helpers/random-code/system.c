/* SPDX-License-Identifier: GPL-2.0-or-later */
/* System calls and output, since there is no big-endian C library */
#include "random-code.h"

#include <asm/unistd.h>

static char output[1 << 20];
static unsigned used;

long system_call(long number, long a, long b, long c, long d, long e)
{
    register long r0 asm("r0") = number;
    register long r3 asm("r3") = a;
    register long r4 asm("r4") = b;
    register long r5 asm("r5") = c;
    register long r6 asm("r6") = d;
    register long r7 asm("r7") = e;
    register long r8 asm("r8") = 0;

    asm volatile("sc; bns 1f; li %1,-1; 1:"
                 : "+r"(r0), "+r"(r3), "+r"(r4), "+r"(r5), "+r"(r6), "+r"(r7),
                   "+r"(r8)
                 : : "r9", "r10", "r11", "r12", "ctr", "xer", "cr0", "memory");
    if (r3 == -1 && number != __NR_write) {
        print("system call ");
        print_decimal(number);
        finish(" failed", 1);
    }
    return r3;
}

static void print_character(char c)
{
    if (used == sizeof(output)) {
        flush_output();
    }
    output[used++] = c;
}

void print(const char *text)
{
    while (*text) {
        print_character(*text++);
    }
}

void print_decimal(unsigned number)
{
    if (number >= 10) {
        print_decimal(number / 10);
    }
    print_character('0' + number % 10);
}

void print_hex(uint64_t number, int digits)
{
    print_character(' ');
    while (digits--) {
        print_character("0123456789abcdef"[number >> 4 * digits & 15]);
    }
}

void flush_output(void)
{
    long done = 0, count = 0;

    while (done < used && count >= 0) {
        count = system_call(__NR_write, 1, (long)output + done, used - done,
                            0, 0);
        done += count;
    }
    used = 0;
}

void discard_output(void)
{
    used = 0;
}

void finish(const char *last_words, int status)
{
    print(last_words);
    print("\nend\n");
    flush_output();
    for (;;) {
        /* The kernel would panic if init ended. */
        bool is_init = system_call(__NR_getpid, 0, 0, 0, 0, 0) == 1;

        system_call(is_init ? __NR_pause : __NR_exit, status, 0, 0, 0, 0);
    }
}
