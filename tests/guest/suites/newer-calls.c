/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Memory calls that Linux has gained since 6.12.  Sizes follow the page size,
 * so outside 4K mode the kernel itself shows that the values are right.
 */
#include "probe.h"
#include "tracking.h"

#include <sys/resource.h>
#include <sys/uio.h>

#define SIZE ((size_t)getpagesize())
#define PAGES 40
#define GUARD_INSTALL 102
#define GUARD_REMOVE 103
#define CATEGORY_GUARD 256

static char *filled(void)
{
    return memset(map_aligned(PAGES * SIZE, PAGE), 1, PAGES * SIZE);
}

static long advise_process(pid_t pid, struct iovec *ranges, int count)
{
    return syscall(SYS_process_madvise, syscall(SYS_pidfd_open, pid, 0), ranges,
                   count, MADV_DONTNEED, 0);
}

static void process_madvise_of_itself(void)
{
    char *p = filled();
    struct iovec ranges[] = {
        { p, SIZE }, { p + 3 * SIZE, 2 * SIZE }, { p + 1, SIZE },
        { p, 9 * SIZE },
    };

    CHECK_ERRNO(advise_process(getppid(), ranges, 1), EINVAL);
    CHECK_ERRNO(advise_process(getpid(), ranges + 2, 2), EINVAL);
    expect_filled(p, PAGES * SIZE, 1);
    CHECK_EQ(advise_process(getpid(), ranges, 4), 3 * SIZE);
    expect_filled(p, SIZE, 0);
    expect_filled(p + SIZE, 2 * SIZE, 1);
    expect_filled(p + 3 * SIZE, 2 * SIZE, 0);
    expect_filled(p + 5 * SIZE, (PAGES - 5) * SIZE, 1);
}

static void vectors_are_read_first(void)
{
    char *p = filled();
    struct iovec *ranges = (struct iovec *)p;

    ranges[0] = (struct iovec) { p, SIZE };
    ranges[1] = (struct iovec) { p + 1, 0 };
    ranges[2] = (struct iovec) { p + 2 * SIZE, -1 };
    CHECK_ERRNO(advise_process(getpid(), ranges, 3), EINVAL);
    ranges[2].iov_len = SIZE;
    CHECK_EQ(advise_process(getpid(), ranges, 3), 2 * SIZE);
    expect_filled(p + 2 * SIZE, SIZE, 0);
}

static void expect_guard(void *page)
{
    Fault fault = attempt(load_byte, page);

    CHECK_EQ(fault.signo, SIGSEGV);
    CHECK_EQ(fault.code, SEGV_MAPERR);
    CHECK_ERRNO(read(open("/dev/zero", O_RDONLY), page, 1), EFAULT);
}

static void guard_of_one_page(void)
{
    char *p = filled(), *guard = p + SIZE;

    CHECK_OK(madvise(guard, SIZE, GUARD_INSTALL));
    expect_guard(guard);
    CHECK_OK(madvise(guard, SIZE, MADV_DONTNEED));
    CHECK_OK(mprotect(guard, SIZE, PROT_RW));
    CHECK_ERRNO(madvise(guard, SIZE, MADV_POPULATE_READ), EFAULT);
    run_in_child(expect_guard, guard);
    CHECK_OK(madvise(p, 3 * SIZE, GUARD_REMOVE));
    expect_filled(p, SIZE, 1);
    expect_filled(guard, SIZE, 0);
    expect_filled(guard + SIZE, SIZE, 1);
}

static void mapping_over_a_guard(void)
{
    char *p = filled();

    CHECK_OK(munmap(p + 17 * SIZE, SIZE));
    CHECK_ERRNO(madvise(p, 20 * SIZE, GUARD_INSTALL), ENOMEM);
    expect_guard(p + 19 * SIZE);
    CHECK_OK(mmap(p, SIZE, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
    expect_filled(p, SIZE, 0);
    expect_guard(p + SIZE);
    CHECK_OK(mlock(p + 30 * SIZE, SIZE));
    CHECK_ERRNO(madvise(p + 30 * SIZE, SIZE, GUARD_INSTALL), EINVAL);
}

static void guards_move_but_do_not_grow(void)
{
    for (size_t pages = 2; pages <= 16; pages += 14) {
        char *p = filled(), *guard;

        CHECK_OK(madvise(p + (pages - 1) * SIZE, SIZE, GUARD_INSTALL));
        p = mremap(p, pages * SIZE, (pages + 1) * SIZE, MREMAP_MAYMOVE);
        CHECK_OK(p);
        guard = p + (pages - 1) * SIZE;
        expect_filled(p, guard - p, 1);
        expect_guard(guard);
        expect_filled(guard + SIZE, SIZE, 0);
    }
}

/* In 4K mode, RLIMIT_AS stops this mremap after its first piece has moved. */
static void a_guard_outlasts_a_move_under_a_limit(void)
{
    const size_t length = 200 * PAGE - SIZE;
    char *p = map_file(new_file(length + SIZE), length + SIZE, MAP_SHARED);
    char *target = map_aligned(2 * length, PAGE) + 2 * SIZE, *moved;
    long size;

    CHECK_OK(mmap(p, SIZE, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
    p += SIZE;
    CHECK_OK(madvise(p, SIZE, GUARD_INSTALL));
    size = read_number("/proc/self/status", "VmSize:") * 1024;
    CHECK_OK(setrlimit(RLIMIT_AS, &(struct rlimit) { size + 8 * PAGE, -1 }));
    moved = mremap(p, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, target);
    p = moved == MAP_FAILED ? p : moved;
    expect_guard(p);
    expect_filled(p + SIZE, PAGE, 0);
}

static void expect_zeros(void *page)
{
    expect_filled(page, SIZE, 0);
}

static void wiping_ends_a_guard(void)
{
    char *p = filled();

    CHECK_OK(madvise(p, SIZE, GUARD_INSTALL));
    CHECK_OK(madvise(p, SIZE, MADV_WIPEONFORK));
    run_in_child(expect_zeros, p);
}

static void guards_take_no_memory(void)
{
    static char area[256 * MiB] __attribute__((aligned(PAGE)));
    char *far = map_at(TiB, SIZE);

    CHECK_OK(madvise(area, sizeof(area), GUARD_REMOVE));
    CHECK_OK(madvise(area, sizeof(area), GUARD_INSTALL));
    CHECK(read_number("/proc/self/status", "VmHWM:") < 64 * 1024);
    CHECK_ERRNO(madvise(far - 512 * GiB, 512 * GiB + SIZE, GUARD_INSTALL),
                ENOMEM);
    expect_guard(far);
}

static void expect_region(const PageRegion *region, char *page)
{
    CHECK_EQ(region->start, page);
    CHECK_EQ(region->end, page + SIZE);
}

static void scans_find_guards(void)
{
    Watch w = { filled(), PAGES * SIZE, .pagemap = open_pagemap(getpid()) };
    PageRegion regions[2];
    ScanArg arg = written_query(&w, regions, 2);

    arg.category_mask = arg.return_mask = CATEGORY_GUARD;
    CHECK_OK(madvise(w.start + SIZE, SIZE, GUARD_INSTALL));
    CHECK_EQ(ioctl(w.pagemap, PAGEMAP_SCAN, &arg), 1);
    expect_region(regions, w.start + SIZE);
}

static void tracking_sees_them(void)
{
    Watch w = watch(filled(), PAGES * SIZE);
    PageRegion regions[3];

    CHECK_OK(advise_process(getpid(), &(struct iovec) { w.start, SIZE }, 1));
    CHECK_OK(madvise(w.start + 2 * SIZE, SIZE, GUARD_INSTALL));
    CHECK_OK(madvise(w.start + 2 * SIZE, SIZE, GUARD_REMOVE));
    CHECK_EQ(take_written(&w, regions, 3), 2);
    expect_region(regions, w.start);
    expect_region(regions + 1, w.start + 2 * SIZE);
}

static void several_mappings_move(void)
{
    char *p = filled(), *target = memset(filled(), 2, PAGES * SIZE) + SIZE;

    CHECK_OK(mprotect(p + SIZE, SIZE, PROT_READ));
    CHECK_OK(munmap(p + 3 * SIZE, 20 * SIZE));
    CHECK_EQ(mremap(p, 30 * SIZE, 30 * SIZE, MREMAP_MAYMOVE | MREMAP_FIXED,
                    target),
             target);
    expect_filled(target, 3 * SIZE, 1);
    expect_filled(target + 3 * SIZE, 20 * SIZE, 2);
    expect_filled(target + 23 * SIZE, 7 * SIZE, 1);
    CHECK_EQ(rights_at(target + SIZE), PROT_READ);
    CHECK_EQ(rights_at(p + 29 * SIZE) * 8 + rights_at(p + 30 * SIZE), PROT_RW);
}

static const TestCase cases[] = {
    CASE(process_madvise_of_itself),
    CASE(vectors_are_read_first),
    CASE(guard_of_one_page),
    CASE(mapping_over_a_guard),
    CASE(guards_move_but_do_not_grow),
    CASE(a_guard_outlasts_a_move_under_a_limit),
    CASE(wiping_ends_a_guard),
    CASE(guards_take_no_memory),
    CASE(scans_find_guards),
    CASE(tracking_sees_them),
    CASE(several_mappings_move),
};

TEST_MAIN(cases)
