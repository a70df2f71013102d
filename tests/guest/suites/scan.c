/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Write tracking, in ways that Linux's pagemap_ioctl selftest does not reach */
#include "probe.h"
#include "tracking.h"

#include <sys/uio.h>
#include <sys/utsname.h>

#define PAGES 32
#define SIZE ((size_t)getpagesize())

static PageRegion regions[PAGES];

static Watch watch_new(void)
{
    return watch(memset(map_at(0, PAGES * SIZE), 1, PAGES * SIZE),
                 PAGES * SIZE);
}

static uint32_t as_bits(const Watch *w, int count)
{
    uint32_t bits = 0;

    CHECK_OK(count);
    for (PageRegion *r = regions; r < regions + count; r++) {
        for (uint64_t at = r->start; at < r->end; at += SIZE) {
            bits |= 1u << (at - (uintptr_t)w->start) / SIZE;
        }
    }
    return bits;
}

static uint32_t written(const Watch *w)
{
    return as_bits(w, take_written(w, regions, PAGES));
}

static uint32_t having(const Watch *w, uint64_t category)
{
    ScanArg arg = written_query(w, regions, PAGES);

    arg.category_mask = arg.return_mask = category;
    return as_bits(w, ioctl(w->pagemap, PAGEMAP_SCAN, &arg));
}

static void writes_of_each_kind(void)
{
    Watch w = watch_new();
    char *p = w.start;

    CHECK_EQ(written(&w), 0);
    p[SIZE] = p[2 * SIZE];
    CHECK_EQ(read(open("/dev/zero", O_RDONLY), p + 4 * SIZE - 1, 2), 2);
    CHECK_OK(madvise(p + 7 * SIZE, SIZE, MADV_DONTNEED));
    CHECK_EQ(written(&w), 1 << 1 | 3 << 3 | 1 << 7);
    CHECK_EQ(written(&w), 0);
    CHECK_OK(uffd_writeprotect(w.uffd, p + SIZE, SIZE, false));
    CHECK_EQ(written(&w), 1 << 1);
}

static void limits_lose_nothing(void)
{
    Watch w = watch_new();
    ScanArg arg = written_query(&w, regions, 1);

    w.start[0] = w.start[SIZE] = w.start[5 * SIZE] = w.start[9 * SIZE] = 2;
    arg.flags = PM_SCAN_WP_MATCHING;
    arg.max_pages = 1;
    CHECK_EQ(as_bits(&w, ioctl(w.pagemap, PAGEMAP_SCAN, &arg)), 1);
    CHECK_EQ(arg.walk_end, w.start + SIZE);
    arg.max_pages = 0;
    CHECK_EQ(as_bits(&w, ioctl(w.pagemap, PAGEMAP_SCAN, &arg)), 2);
    CHECK_EQ(arg.walk_end, w.start + 5 * SIZE);
    arg.vec = 64;
    CHECK_ERRNO(ioctl(w.pagemap, PAGEMAP_SCAN, &arg), EFAULT);
    CHECK_EQ(written(&w), 1 << 5 | 1 << 9);
}

static void kernel_categories(void)
{
    Watch w = watch(map_file(new_file(PAGES * SIZE), PAGES * SIZE, MAP_SHARED),
                    PAGES * SIZE);
    ScanArg arg = written_query(&w, regions, PAGES);
    struct utsname kernel;

    CHECK_EQ(having(&w, PAGE_IS_PRESENT), 0);
    CHECK_EQ(having(&w, PAGE_IS_SWAPPED), UINT32_MAX);
    w.start[0] = 1;
    CHECK_EQ(having(&w, PAGE_IS_PRESENT | PAGE_IS_FILE | PAGE_IS_WRITTEN), 1);
    CHECK_OK(munmap(w.start + SIZE, SIZE));
    CHECK_EQ(having(&w, PAGE_IS_WPALLOWED), ~2u);

    CHECK_OK(uname(&kernel));
    arg.return_mask = PAGE_IS_PFNZERO;
    CHECK_ERRNO(ioctl(w.pagemap, PAGEMAP_SCAN, &arg),
                strncmp(kernel.release, "6.1.", 4) ? 0 : EOPNOTSUPP);
}

static void remapping_ends_it(void)
{
    Watch w = watch_new();
    ScanArg arg = written_query(&w, regions, PAGES);

    CHECK_OK(mmap(w.start, SIZE, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
    CHECK_OK(mremap(map_at(0, SIZE), SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED,
                    w.start + SIZE));
    CHECK_EQ(having(&w, PAGE_IS_WPALLOWED), ~3u);
    arg.flags = PM_SCAN_CHECK_WPASYNC;
    CHECK_ERRNO(ioctl(w.pagemap, PAGEMAP_SCAN, &arg), EPERM);
    CHECK_ERRNO(uffd_writeprotect(w.uffd, w.start, 3 * SIZE, true), ENOENT);
}

static void registration_errors(void)
{
    Watch w = watch_new();
    int other = new_userfaultfd(ASYNC_FEATURES), wp = UFFDIO_REGISTER_MODE_WP;

    CHECK_ERRNO(uffd_register(other, w.start, SIZE, wp), EBUSY);
    CHECK_ERRNO(uffd_register(w.uffd, w.start + 1, SIZE, wp), EINVAL);
    CHECK_ERRNO(uffd_register(w.uffd, w.start, 0, wp), EINVAL);
    CHECK_ERRNO(uffd_register(w.uffd, (void *)(64 * GiB), SIZE, wp), EINVAL);
    CHECK_OK(uffd_unregister(w.uffd, w.start, SIZE));
    CHECK_OK(uffd_register(other, w.start, SIZE, wp));
}

static void last_close_ends_it(void)
{
    Watch w = watch_new();
    int copy = dup(w.uffd);
    pid_t pid = vfork();

    if (pid == 0) {
        close(w.uffd);
        close(copy);
        _exit(0);
    }
    expect_success(pid);
    CHECK_OK(close(w.uffd));
    CHECK_OK(uffd_writeprotect(copy, w.start, SIZE, true));
    CHECK_EQ(having(&w, PAGE_IS_WPALLOWED), UINT32_MAX);
    CHECK_OK(dup2(STDIN_FILENO, copy));
    CHECK_EQ(having(&w, PAGE_IS_WPALLOWED), 0);
}

static void other_uses_reach_the_kernel(void)
{
    Watch w = watch_new();
    ScanArg arg = written_query(&w, regions, PAGES);
    struct uffdio_api api = { .api = UFFD_API, .features = ASYNC_FEATURES };
    char *p = map_aligned(PAGE, PAGE);
    struct uffdio_zeropage zero = { { (uintptr_t)p, PAGE } };
    int file = new_file(0);

    CHECK_ERRNO(ioctl(file, PAGEMAP_SCAN, &arg), ENOTTY);
    CHECK_ERRNO(ioctl(file, UFFDIO_API, &api), ENOTTY);
    CHECK_ERRNO(ioctl(file, UFFDIO_API, NULL), ENOTTY);
    CHECK_ERRNO(uffd_register(new_userfaultfd(0), p, PAGE,
                              UFFDIO_REGISTER_MODE_WP), EINVAL);
    CHECK_OK(uffd_register(w.uffd, p, PAGE, UFFDIO_REGISTER_MODE_WP |
                                            UFFDIO_REGISTER_MODE_MISSING));
    CHECK_OK(ioctl(w.uffd, UFFDIO_ZEROPAGE, &zero));

    /* The machine must forget a descriptor once dup2 has replaced it. */
    CHECK_EQ(written(&w), 0);
    CHECK_OK(dup2(file, w.pagemap));
    CHECK_ERRNO(ioctl(w.pagemap, PAGEMAP_SCAN, &arg), ENOTTY);
}

static void child_is_not_tracked(void *watch_of_parent)
{
    Watch w = *(Watch *)watch_of_parent, own = watch_new();
    ScanArg arg = written_query(&own, regions, PAGES);

    /* The inherited descriptor is of the parent's pagemap. */
    arg.category_mask = PAGE_IS_WPALLOWED;
    CHECK(ioctl(w.pagemap, PAGEMAP_SCAN, &arg) <= 0);
    w.pagemap = own.pagemap;
    w.start[0] = 3;
    CHECK_EQ(having(&w, PAGE_IS_WPALLOWED), 0);
}

static void fork_keeps_it_apart(void)
{
    Watch w = watch_new();

    run_in_child(child_is_not_tracked, &w);
    w.start[SIZE] = 2;
    CHECK_EQ(written(&w), 2);
}

static void pinned_writes_are_not_seen(void)
{
    Watch w = watch_new();
    struct iovec local = { "x", 1 }, remote = { w.start, 1 };

    CHECK_EQ(process_vm_writev(getpid(), &local, 1, &remote, 1, 0), 1);
    CHECK_EQ(pwrite(open("/proc/self/mem", O_RDWR), "x", 1,
                    (off_t)w.start + SIZE), 1);
    CHECK_EQ(written(&w), 0);
}

static void huge_reservation(void)
{
    char *p = mmap(NULL, 8 * TiB, PROT_NONE, MAP_PRIVATE_ANON, -1, 0);
    Watch w = watch(p, 8 * TiB);

    CHECK_OK(mprotect(p + TiB, SIZE, PROT_RW));
    p[TiB] = 1;
    CHECK_EQ(take_written(&w, regions, PAGES), 1);
    CHECK_EQ(regions[0].start, p + TiB);
}

static void failed_munmap_changes_nothing(void)
{
    Watch w = watch_new();

    if (kernel_is_before("6.10")) {
        CHECK_ERRNO(syscall(NR_MSEAL, w.start, w.length, 0), ENOSYS);
        CHECK_ERRNO(munmap(w.start, -PAGE), EINVAL);
    } else {
        CHECK_OK(syscall(NR_MSEAL, w.start, w.length, 0));
        CHECK_ERRNO(munmap(w.start, w.length), EPERM);
    }
    w.start[SIZE] = 2;
    CHECK_EQ(written(&w), 2);
}

static Watch doomed;

static void scan_the_doomed(int signo)
{
    if (msync(doomed.start, doomed.length, MS_ASYNC)) {
        CHECK_EQ(written(&doomed), 0);
        _exit(0);
    }
}

/* A SIGALRM that arrives during the munmap is handled as the call returns. */
static void handler_sees_the_munmap(void)
{
    handle_signal(SIGALRM, scan_the_doomed, 0);
    doomed = watch(map_at(0, 64 * MiB), 64 * MiB);
    memset(doomed.start, 1, doomed.length);
    ualarm(1000, 1000);
    CHECK_OK(munmap(doomed.start, doomed.length));
    pause();
}

static void *keep_moving(void *target)
{
    for (;;) {
        CHECK_OK(mremap(map_at(0, PAGE), PAGE, PAGE,
                        MREMAP_MAYMOVE | MREMAP_FIXED, target));
    }
    return NULL;
}

/* This thread's mmap gets the addresses that the other thread has just left. */
static void beside_another_threads_mremap(void)
{
    Watch w = watch_new();

    start_thread(keep_moving, map_at(0, PAGE));
    for (int i = 0; i < 1000; i++) {
        w.start = map_at(0, w.length = PAGE);
        CHECK_OK(uffd_register(w.uffd, w.start, PAGE, UFFDIO_REGISTER_MODE_WP));
        CHECK_OK(uffd_writeprotect(w.uffd, w.start, PAGE, true));
        usleep(100);
        *w.start = 1;
        CHECK_EQ(written(&w), 1);
        CHECK_OK(munmap(w.start, PAGE));
    }
}

static void copies_are_writes(void)
{
    Watch w = watch(map_aligned(2 * PAGE, PAGE), 2 * PAGE);
    struct uffdio_copy copy = {
        (uintptr_t)w.start, (uintptr_t)map_at(0, 2 * PAGE), PAGE
    };
    uint32_t first_page = (1u << PAGE / SIZE) - 1;

    CHECK_OK(uffd_register(w.uffd, w.start, w.length, UFFDIO_REGISTER_MODE_WP |
                           UFFDIO_REGISTER_MODE_MISSING));
    copy.dst += PAGE;
    CHECK_OK(ioctl(w.uffd, UFFDIO_COPY, &copy));
    CHECK_EQ(written(&w), first_page << PAGE / SIZE);
    copy.dst -= PAGE;
    copy.len += PAGE;
    CHECK_ERRNO(ioctl(w.uffd, UFFDIO_COPY, &copy), EAGAIN);
    CHECK_EQ(written(&w), first_page);
    CHECK_ERRNO(ioctl(w.uffd, UFFDIO_COPY, &copy), EEXIST);
    CHECK_EQ(written(&w), 0);
}

static void protection_passes_over_holes(void)
{
    char *p = map_aligned(3 * PAGE, PAGE);
    Watch w = watch(p, PAGE);

    CHECK_OK(uffd_register(w.uffd, p + 2 * PAGE, PAGE,
                           UFFDIO_REGISTER_MODE_WP));
    CHECK_ERRNO(uffd_writeprotect(w.uffd, p, 3 * PAGE, true), ENOENT);
    CHECK_OK(munmap(p + PAGE, PAGE));
    CHECK_OK(uffd_writeprotect(w.uffd, p, 3 * PAGE, true));
    w.start += 2 * PAGE;
    CHECK_EQ(written(&w), 0);
}

static void each_listed_feature_alone(void)
{
    struct uffdio_api api = { .api = UFFD_API };

    CHECK_OK(ioctl(syscall(SYS_userfaultfd, 0), UFFDIO_API, &api));
    CHECK_EQ(api.features & ASYNC_FEATURES, ASYNC_FEATURES);
    for (uint64_t left = api.features; left; left &= left - 1) {
        new_userfaultfd(left & -left);
    }
}

static void discarding_and_locking(void)
{
    Watch shared = watch(memset(map_shared(PAGES * SIZE), 1, PAGES * SIZE),
                         PAGES * SIZE);
    Watch w = watch_new();

    CHECK_OK(madvise(shared.start, 2 * SIZE, MADV_DONTNEED));
    CHECK_EQ(written(&shared), 0);
    CHECK_OK(mlock(w.start + SIZE, SIZE));
    CHECK_EQ(written(&w), 2);
    CHECK_ERRNO(madvise(w.start, 3 * SIZE, MADV_DONTNEED), EINVAL);
    CHECK_EQ(written(&w), 1);
}

static void expect_registration_to_grow(char *end, char *top)
{
    Watch w;

    store_byte(end);
    w = watch(end, top - end);
    w.start -= PAGES * SIZE;
    w.length = PAGES * SIZE;
    store_byte(w.start);
    CHECK(written(&w) & 1);
    store_byte(w.start + 2 * SIZE);
    CHECK_EQ(written(&w), 4);
}

static void registration_grows_with_the_stack(void)
{
    char *top = (char *)((uintptr_t)&top & -PAGE);

    expect_registration_to_grow(top - MiB, top);
}

static void registration_grows_with_a_mapping(void)
{
    char *p = mmap((void *)(64 * GiB), PAGE, PROT_RW,
                   MAP_PRIVATE_ANON | MAP_FIXED | MAP_GROWSDOWN, -1, 0);

    expect_registration_to_grow(p, p + PAGE);
}

static const TestCase cases[] = {
    CASE(writes_of_each_kind),
    CASE(limits_lose_nothing),
    CASE(kernel_categories),
    CASE(remapping_ends_it),
    CASE(registration_errors),
    CASE(last_close_ends_it),
    CASE(other_uses_reach_the_kernel),
    CASE(fork_keeps_it_apart),
    CASE(pinned_writes_are_not_seen),
    CASE(huge_reservation),
    CASE(failed_munmap_changes_nothing),
    CASE(handler_sees_the_munmap),
    CASE(beside_another_threads_mremap),
    CASE(copies_are_writes),
    CASE(protection_passes_over_holes),
    CASE(each_listed_feature_alone),
    CASE(discarding_and_locking),
    CASE(registration_grows_with_the_stack),
    CASE(registration_grows_with_a_mapping),
};

TEST_MAIN(cases)
