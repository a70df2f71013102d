/* SPDX-License-Identifier: GPL-2.0-or-later */
/* page-size NAME...: what depends on the page size, or only seems to */
#include "check.h"

#include <sys/random.h>
#include <sys/resource.h>

#define SEPARATE __attribute__((noipa))

static uint64_t noise(void)
{
    uint64_t value;

    CHECK_OK(getrandom(&value, sizeof(value), 0));
    return value;
}

static void capacity(void)
{
    printf("before\na pipe holds %d\nafter\n",
           fcntl(new_gate().fd[0], F_GETPIPE_SZ));
}

static void status(void)
{
    exit(getpagesize() == SUBPAGE ? 0 : 3);
}

static SEPARATE void crash(void)
{
    volatile char *p = map_at(0, PAGE);

    signal(SIGSEGV, SIG_DFL);
    mprotect((char *)p, SUBPAGE, PROT_NONE);
    p[SUBPAGE] = 1;
}

/*
 * Two calls fail only on 64K pages, and one at any page size.  Neither the
 * output nor the exit status shows it.
 */
static SEPARATE void lock_limit(void)
{
    char *p = map_at(0, 2 * PAGE);

    close(-1);
    CHECK_OK(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit) { 0x8000, 0x8000 }));
    CHECK_OK(setuid(1));
    mlock(p, 1); /* the first to differ */
    msync(p + SUBPAGE, 1, MS_ASYNC);
}

static SEPARATE void offset(void)
{
    syscall(SYS_mmap, 0, 1, PROT_READ, MAP_SHARED, new_file(PAGE), SUBPAGE);
}

/*
 * Correct at both page sizes, though its calls differ in address, length and
 * number, and some fail.
 */
static void correct(void)
{
    size_t page = getpagesize();

    for (size_t done = 0; done < 4 * PAGE; done += page) {
        CHECK_OK(mprotect(map_at(0, page), page, PROT_READ));
    }
    CHECK_ERRNO(open("/absent", O_RDONLY), ENOENT);
    printf("process %d\n", getpid());
}

static void varies(void)
{
    printf("token %lx is new\n", noise());
}

/* Print a line whose length differs from run to run. */
static void rambles(void)
{
    for (int i = noise() % 60000; i >= 0; i--) {
        fputs("a ", stdout);
    }
    putchar('\n');
}

static void prints_size(void)
{
    printf("size %d\n", getpagesize());
}

static void floods(void)
{
    static char lines[MiB];

    memset(lines, '\n', sizeof(lines));
    for (int i = 0; i < 8; i++) {
        fwrite(lines, 1, sizeof(lines), stdout);
    }
}

int main(int argc, char **argv)
{
    static const TestCase ways[] = {
        CASE(capacity), CASE(status), CASE(crash), CASE(lock_limit),
        CASE(offset), CASE(correct), CASE(varies), CASE(rambles),
        CASE(prints_size), CASE(floods),
    };

    while (*++argv) {
        size_t i = 0;

        while (strcmp(*argv, ways[i].name)) {
            CHECK(++i < ARRAY_SIZE(ways));
        }
        ways[i].run();
    }
    return 0;
}
