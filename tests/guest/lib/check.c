/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Tables of named cases, checks, and the processes and files that cases need */
#include "check.h"

#include <sched.h>
#include <stdarg.h>
#include <sys/utsname.h>
#include <time.h>

#define CASE_TIMEOUT_SECONDS 240
#define SKIP_REASON_SIZE 100

bool on_oracle;
static char *skip_reason;

void fail_at(const char *file, int line, const char *format, ...)
{
    int error = errno;
    char message[400];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    dprintf(STDOUT_FILENO, "# %s:%d: %s (errno %d)\n", basename(file), line,
            message, error);
    _exit(1);
}

void check_equal(const char *file, int line, const char *what,
                 long actual, long expected)
{
    if (actual != expected) {
        fail_at(file, line, "%s gave %ld (0x%lx), not %ld (0x%lx)", what,
                actual, actual, expected, expected);
    }
}

void skip(const char *reason)
{
    snprintf(skip_reason, SKIP_REASON_SIZE, " # SKIP %s", reason);
    _exit(0);
}

bool kernel_is_before(const char *version)
{
    struct utsname kernel;

    CHECK_OK(uname(&kernel));
    return strverscmp(kernel.release, version) < 0;
}

static void interrupt_wait(int signo)
{
}

static bool run_case(const TestCase *test)
{
    pid_t pid = fork();
    int status;

    CHECK_OK(pid);
    if (pid == 0) {
        setpgid(0, 0);
        if (on_oracle && test->no_oracle) {
            skip(test->no_oracle);
        }
        test->run();
        _exit(0);
    }
    alarm(CASE_TIMEOUT_SECONDS);
    if (waitpid(pid, &status, 0) != pid) {
        printf("# timed out\n");
        status = -1;
    } else if (WIFSIGNALED(status)) {
        printf("# killed by signal %d\n", WTERMSIG(status));
    }
    alarm(0);
    kill(-pid, SIGKILL);
    return status == 0;
}

static bool is_wanted(const char *name, char **names)
{
    for (char **wanted = names; *wanted; wanted++) {
        if (!strcmp(*wanted, name)) {
            return true;
        }
    }
    return !*names;
}

static void check_names(const TestCase *cases, size_t count, char **names)
{
    for (; *names; names++) {
        size_t i = 0;

        while (i < count && strcmp(cases[i].name, *names)) {
            i++;
        }
        if (i == count) {
            printf("Bail out! There is no case %s\n", *names);
            exit(2);
        }
    }
}

int run_cases(const TestCase *cases, size_t count, char **argv)
{
    int number = 0, failed = 0;

    on_oracle = argv[1] && !strcmp(argv[1], "--oracle");
    check_names(cases, count, argv + 1 + on_oracle);
    skip_reason = map_shared(SKIP_REASON_SIZE);
    setvbuf(stdout, NULL, _IOLBF, 0);
    handle_signal(SIGALRM, interrupt_wait, 0);
    for (size_t i = 0; i < count; i++) {
        if (is_wanted(cases[i].name, argv + 1 + on_oracle)) {
            bool ok;

            *skip_reason = '\0';
            ok = run_case(&cases[i]);
            failed += !ok;
            printf("%s %d - %s%s\n", ok ? "ok" : "not ok", ++number,
                   cases[i].name, skip_reason);
        }
    }
    printf("1..%d\n", number);
    return failed || !number;
}

pid_t spawn(void (*body)(void *), void *arg)
{
    pid_t pid = fork();

    CHECK_OK(pid);
    if (pid == 0) {
        body(arg);
        _exit(0);
    }
    return pid;
}

static int wait_status(pid_t pid)
{
    int status;

    CHECK_OK(TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
    return status;
}

void expect_success(pid_t pid)
{
    CHECK_EQ(wait_status(pid), 0);
}

void expect_killed(pid_t pid, int signo)
{
    CHECK_EQ(wait_status(pid) & ~WCOREFLAG, signo);
}

void run_in_child(void (*body)(void *), void *arg)
{
    expect_success(spawn(body, arg));
}

void kill_child(pid_t pid)
{
    CHECK_OK(kill(pid, SIGKILL));
    expect_killed(pid, SIGKILL);
}

pthread_t start_thread(void *(*body)(void *), void *arg)
{
    pthread_t thread;

    CHECK_EQ(pthread_create(&thread, NULL, body, arg), 0);
    return thread;
}

void *sleep_for_ever(void *unused)
{
    pause();
    return NULL;
}

void join_thread(pthread_t thread)
{
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

void pin_to_cpu(int cpu)
{
    cpu_set_t set;

    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    CHECK_OK(sched_setaffinity(0, sizeof(set), &set));
}

void handle_signal(int signo, void (*handler)(int), int flags)
{
    struct sigaction action = { .sa_handler = handler, .sa_flags = flags };

    CHECK_OK(sigaction(signo, &action, NULL));
}

Gate new_gate(void)
{
    Gate gate;

    CHECK_OK(pipe(gate.fd));
    return gate;
}

void open_gate(const Gate *gate)
{
    CHECK_EQ(write(gate->fd[1], "", 1), 1);
}

void pass_gate(const Gate *gate)
{
    char byte;

    CHECK_EQ(TEMP_FAILURE_RETRY(read(gate->fd[0], &byte, 1)), 1);
}

static char *map(uintptr_t address, size_t length, int flags, int fd)
{
    char *p = mmap((void *)address, length, PROT_RW, flags, fd, 0);

    CHECK_OK(p);
    return p;
}

char *map_at(uintptr_t address, size_t length)
{
    return map(address, length, MAP_PRIVATE_ANON | MAP_NORESERVE |
               (address ? MAP_FIXED_NOREPLACE : 0), -1);
}

char *map_aligned(size_t length, size_t alignment)
{
    char *p = map_at(0, length + alignment);

    return p + -(uintptr_t)p % alignment;
}

char *map_file(int fd, size_t length, int flags)
{
    return map(0, length, flags, fd);
}

void *map_shared(size_t length)
{
    return map(0, length, MAP_SHARED | MAP_ANONYMOUS, -1);
}

char *map_hugetlb(size_t length)
{
    return map(0, length, MAP_PRIVATE_ANON | MAP_HUGETLB, -1);
}

char *map_transparent_huge(void)
{
    char *p = map_aligned(HUGE_PAGE, HUGE_PAGE);

    CHECK_OK(madvise(p, HUGE_PAGE, MADV_HUGEPAGE));
    *p = 0;
    CHECK(mapping_figure(p, "AnonHugePages:") > 0);
    return p;
}

int new_file(size_t length)
{
    int fd = memfd_create("test", 0);

    CHECK_OK(fd);
    CHECK_OK(ftruncate(fd, length));
    return fd;
}

static FILE *open_file(const char *path, const char *mode)
{
    FILE *file = fopen(path, mode);

    if (!file) {
        FAIL("cannot open %s", path);
    }
    return file;
}

void write_file(const char *path, const char *format, ...)
{
    FILE *file = open_file(path, "w");
    va_list args;

    va_start(args, format);
    vfprintf(file, format, args);
    va_end(args);
    if (fclose(file)) {
        FAIL("cannot write %s", path);
    }
}

/* Read on to @label, and close the file. */
static long find_number(FILE *file, const char *label)
{
    char line[400];
    long number;

    while (fgets(line, sizeof(line), file)) {
        if (!strncmp(line, label, strlen(label))) {
            CHECK_EQ(sscanf(line + strlen(label), "%ld", &number), 1);
            fclose(file);
            return number;
        }
    }
    FAIL("found no \"%s\"", label);
}

long read_number(const char *path, const char *label)
{
    return find_number(open_file(path, "r"), label);
}

long mapping_figure(const void *address, const char *label)
{
    FILE *file = open_file("/proc/self/smaps", "r");
    void *start, *end;
    char line[400];

    do {
        CHECK(fgets(line, sizeof(line), file));
    } while (sscanf(line, "%p-%p", &start, &end) != 2 || address >= end);
    return find_number(file, label) * 1024;
}

void expect_filled(const char *p, size_t length, char value)
{
    for (size_t i = 0; i < length; i++) {
        if (p[i] != value) {
            FAIL("byte %p is %d, not %d", p + i, p[i], value);
        }
    }
}

unsigned long number_argument(const char *text)
{
    unsigned long number;
    char extra;

    if (!text || sscanf(text, "%lu%c", &number, &extra) != 1) {
        FAIL("expected a number as an argument");
    }
    return number;
}

/* SplitMix64, for which every seed is a good one. */
uint64_t next_random(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15;

    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

double seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}
