/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Tables of named cases, checks, and the processes and files that cases need.
 * Every helper here ends the case with a message if it fails.
 */
#ifndef TESTS_CHECK_H
#define TESTS_CHECK_H

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

#define SUBPAGE 0x1000UL
#define PAGE 0x10000UL
#define SUBPAGES (PAGE / SUBPAGE)
#define HUGE_PAGE (16 * MiB)
#define MiB (1UL << 20)
#define GiB (1UL << 30)
#define TiB (1UL << 40)

#define NR_MSEAL 462

#define PROT_RW (PROT_READ | PROT_WRITE)
#define PROT_RWX (PROT_RW | PROT_EXEC)
#define MAP_PRIVATE_ANON (MAP_PRIVATE | MAP_ANONYMOUS)

typedef struct TestCase {
    const char *name;
    void (*run)(void);
    /* Why the oracle cannot run this case, if it cannot. */
    const char *no_oracle;
} TestCase;

/* True when a kernel, not the machine, provides what is being tested. */
extern bool on_oracle;

/*
 * Run each case in a process of its own, print TAP and return the exit status.
 * The arguments are [--oracle] [NAME...].
 */
int run_cases(const TestCase *cases, size_t count, char **argv);

#define CASE(function, ...) { #function, function, __VA_ARGS__ }
#define TEST_MAIN(cases)                                    \
    int main(int argc, char **argv)                         \
    {                                                       \
        return run_cases(cases, ARRAY_SIZE(cases), argv);   \
    }

void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((noreturn, format(printf, 3, 4)));
void check_equal(const char *file, int line, const char *what,
                 long actual, long expected);

/*
 * End a case that this CPU model or kernel version cannot run.  Never skip
 * because a call failed: a fault in the machine could give the same errno.
 * Each skip must be listed in tests/allowed-skips.txt.
 */
void skip(const char *reason) __attribute__((noreturn));
/* Whether the running kernel is older than @version, such as "6.10". */
bool kernel_is_before(const char *version);

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s", #condition))
#define CHECK_EQ(actual, expected) \
    check_equal(__FILE__, __LINE__, #actual, (long)(actual), (long)(expected))
#define CHECK_ERRNO(call, error) \
    check_equal(__FILE__, __LINE__, #call, errno_of((long)(call)), error)
#define CHECK_OK(call) CHECK_ERRNO(call, 0)

static inline int errno_of(long result)
{
    return result == -1 ? errno : 0;
}

/* Fork; in the child, run @body and exit with success if it returns. */
pid_t spawn(void (*body)(void *), void *arg);
void expect_success(pid_t pid);
void expect_killed(pid_t pid, int signo);
void run_in_child(void (*body)(void *), void *arg);
void kill_child(pid_t pid);

pthread_t start_thread(void *(*body)(void *), void *arg);
void *sleep_for_ever(void *unused);
void join_thread(pthread_t thread);
void pin_to_cpu(int cpu);
void handle_signal(int signo, void (*handler)(int), int flags);

/* A semaphore between processes. */
typedef struct Gate {
    int fd[2];
} Gate;

Gate new_gate(void);
void open_gate(const Gate *gate);
void pass_gate(const Gate *gate);

/* Readable and writable memory; @address is exact unless it is 0. */
char *map_at(uintptr_t address, size_t length);
char *map_aligned(size_t length, size_t alignment);
char *map_file(int fd, size_t length, int flags);
void *map_shared(size_t length);
char *map_hugetlb(size_t length);
/* One transparent huge page, resident. */
char *map_transparent_huge(void);
/* An unlinked file of zeros. */
int new_file(size_t length);

void write_file(const char *path, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* The number after the first @label in a file. */
long read_number(const char *path, const char *label);
/* The same for the mapping at @address in /proc/self/smaps, in bytes. */
long mapping_figure(const void *address, const char *label);

void expect_filled(const char *p, size_t length, char value);
unsigned long number_argument(const char *text);
uint64_t next_random(uint64_t *state);
double seconds(void);

#endif
