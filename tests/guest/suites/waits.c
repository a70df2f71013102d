/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Calls that wait at the points that the other suites do not reach */
#include "subpage.h"
#include "tracking.h"

#include <sched.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <sys/shm.h>

#define K SUBPAGE
#define FIXED ((char *)FIXED_ADDRESS)
#define MANY_ARGUMENTS 100000

enum { CHECKPROT = 5, SET_FLAGS, WATCH_START, WATCH_TAKE };

static void enter_4k_mode(void)
{
    CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
}

/*
 * Return a copy of @data that is not resident: the first read faults, and so
 * does the first write.
 */
static void *absent(const void *data, size_t length)
{
    int fd = new_file(length);

    CHECK_EQ(write(fd, data, length), length);
    return map_file(fd, length, MAP_PRIVATE);
}

#define ABSENT(...) absent(&(__VA_ARGS__), sizeof(__VA_ARGS__))

static void tracking_arguments(void)
{
    char *p = map_at(FIXED_ADDRESS, 4 * PAGE);
    Watch w = { p, 4 * PAGE, syscall(SYS_userfaultfd, 0),
                open_pagemap(getpid()) };
    uint64_t *api = ABSENT((uint64_t[]) { UFFD_API, ASYNC_FEATURES, 0 });
    uint64_t *range = ABSENT((uint64_t[]) { FIXED_ADDRESS, 5 * PAGE, 2, 0 });
    PageRegion *regions = (PageRegion *)map_at(0, PAGE);
    ScanArg query = written_query(&w, regions, 2), *arg = ABSENT(query);
    struct rusage usage;

    CHECK_EQ(ioctl(w.pagemap, PAGEMAP_SCAN, &(ScanArg) { sizeof(query) }), 0);
    CHECK_OK(ioctl(w.uffd, UFFDIO_API, api));
    CHECK(api[1] & UFFD_FEATURE_PAGEFAULT_FLAG_WP);
    CHECK_OK(ioctl(w.uffd, UFFDIO_REGISTER, range));
    CHECK(range[3] & 1 << _UFFDIO_WRITEPROTECT);
    CHECK_OK(ioctl(w.uffd, UFFDIO_WRITEPROTECT,
                   ABSENT((uint64_t[]) { FIXED_ADDRESS, 4 * PAGE, 1 })));
    CHECK_OK(sbrk(PAGE));
    p[2 * PAGE] = 1;
    CHECK_EQ(ioctl(w.pagemap, PAGEMAP_SCAN, arg), 1);
    CHECK_EQ(regions->start, p + 2 * PAGE);
    CHECK_EQ(arg->walk_end, p + 4 * PAGE);
    CHECK_EQ(ioctl(w.pagemap, PAGEMAP_SCAN, ABSENT(query)), 1);
    CHECK_OK(getrusage(RUSAGE_SELF, &usage));
    CHECK_OK(ioctl(w.uffd, UFFDIO_UNREGISTER,
                   ABSENT((uint64_t[]) { FIXED_ADDRESS, 4 * PAGE })));
    CHECK_ERRNO(uffd_writeprotect(w.uffd, p, PAGE, true), ENOENT);
}

static void other_arguments(void)
{
    char *p = map_at(FIXED_ADDRESS, 100 * PAGE), *bitmap = map_at(0, PAGE);
    uint32_t map[100] = { [99] = MAP_A };
    long pid;

    CHECK_OK(prctl(PR_SUBPROT, WATCH_START, p, PAGE, 0L));
    p[3 * K] = 1;
    CHECK_EQ(prctl(PR_SUBPROT, WATCH_TAKE, p, PAGE, bitmap), 1);
    CHECK_EQ(*bitmap, 1 << 3);

    CHECK_OK(subpage_prot(p, 100 * PAGE, ABSENT(map)));
    pid = syscall(SYS_clone3, ABSENT((uint64_t[8]) { [4] = SIGCHLD }), 64);
    EXPECT_MAP(p + 99 * PAGE, MAP_A);
    if (pid) {
        expect_success(pid);
    }
}

static HeldMap held;
static Gate is_locked;

static void *hold_the_lock(void *gate)
{
    pass_gate(gate);
    CHECK_OK(madvise(held.map, K, MADV_DONTNEED));
    return NULL;
}

static void *release_soon(void *unused)
{
    await_reader(&held);
    open_gate(&is_locked);
    usleep(500000);
    CHECK_OK(ioctl(held.uffd, UFFDIO_ZEROPAGE, &(struct uffdio_zeropage) {
        { (uintptr_t)held.map, PAGE }
    }));
    return NULL;
}

static void contention(void)
{
    Gate start = new_gate();
    pthread_t holder;
    char *p;

    /*
     * The holder thread will block on this page, with the machine's lock held,
     * when the machine first examines the page.
     */
    held = hold_map();
    enter_4k_mode();
    p = map_at(0, 2 * K);
    is_locked = new_gate();
    holder = start_thread(hold_the_lock, &start);
    start_thread(release_soon, NULL);
    open_gate(&start);
    pass_gate(&is_locked);
    CHECK_OK(munmap(p, K));
    join_thread(holder);
    CHECK_EQ(*held.map, 0);
    CHECK_EQ(rights_at(p) * 8 + rights_at(p + K), PROT_RW);
}

static void private_files(void)
{
    char *p, bytes[PAGE];

    enter_4k_mode();
    p = memset(absent(memset(bytes, 1, PAGE), PAGE), 2, 3 * K);
    CHECK_OK(mprotect(p, PAGE, PROT_READ));
    CHECK_OK(madvise(p + K, K, MADV_DONTNEED));
    CHECK_EQ(p[0] * 100 + p[K] * 10 + p[2 * K], 212);

    p = map_file(new_file(K), 2 * PAGE, MAP_PRIVATE) + PAGE + K;
    CHECK_EQ(mmap(p, K, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0), p);
    CHECK_EQ(rights_at(p), PROT_RW);
}

static void unknown_pages(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, 8 * PAGE), 3, 8 * PAGE);
    char stack[3 * PAGE], *edge = stack + -(uintptr_t)stack % PAGE;

    enter_4k_mode();
    CHECK_OK(mprotect(p, 2 * PAGE, PROT_READ));
    CHECK_EQ(rights_at(p + PAGE) * 8 + rights_at(p + 2 * PAGE), 11);
    CHECK_EQ(prctl(PR_SUBPROT, CHECKPROT, p, K, (long)PROT_WRITE), 0);
    CHECK_OK(prctl(PR_SUBPROT, SET_FLAGS, p + 3 * PAGE, 2 * K, 2L));
    CHECK_ERRNO(munmap(p + 3 * PAGE, K), EINVAL);
    CHECK_EQ(mremap(p + 5 * PAGE, PAGE + K, PAGE + K,
                    MREMAP_MAYMOVE | MREMAP_FIXED, p + GiB), p + GiB);
    expect_filled(p + GiB, PAGE + K, 3);
    CHECK_OK(mlock(p + 2 * PAGE, PAGE));
    CHECK_EQ(mapping_figure(p + 2 * PAGE, "Locked:"), PAGE);
    CHECK_OK(madvise(p + 4 * PAGE, PAGE, MADV_WIPEONFORK));
    CHECK_ERRNO(madvise(p + 7 * PAGE, 2 * PAGE, MADV_WILLNEED), ENOMEM);
    CHECK_OK(mprotect(edge, K, PROT_RWX | PROT_GROWSDOWN));
    write_function(edge, 7);
    CHECK_EQ(call_function(edge), 7);
    CHECK_OK(mlockall(MCL_CURRENT | MCL_ONFAULT));
    CHECK_OK(munlockall());
}

/* A page that the kernel keeps read-only, and whose subpages hold 9s */
static char *read_only_page(char *at)
{
    memset(map_at((uintptr_t)at, PAGE), 9, PAGE);
    CHECK_OK(mprotect(at, PAGE, PROT_READ));
    return at;
}

static void grafts(void)
{
    int fd = new_file(2 * PAGE);
    unsigned char *resident;
    char *p, *heap;

    enter_4k_mode();
    CHECK_EQ(pwrite(fd, "ab", 2, 2 * K - 1), 2);
    p = read_only_page(FIXED) + PAGE - K;
    CHECK_EQ(mmap(p, PAGE, PROT_READ, MAP_PRIVATE | MAP_FIXED, fd, K), p);
    CHECK(p[-1] == 9 && p[K - 1] == 'a' && p[K] == 'b' && !p[0]);

    p = read_only_page(FIXED + 4 * PAGE) + K;
    CHECK_EQ(mmap(p, K, PROT_READ, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0), p);
    CHECK(p[-1] == 9 && !p[0] && !p[K - 1] && p[K] == 9);
    CHECK_ERRNO(msync(p, 2 * PAGE, MS_ASYNC), ENOMEM);
    resident = (unsigned char *)map_at(0, K);
    CHECK_OK(mincore(p, 2 * K, resident));
    CHECK(resident[0] && resident[1] && !resident[2]);

    heap = sbrk(0);
    heap += -(uintptr_t)heap % PAGE + PAGE;
    CHECK_OK(brk(heap));
    CHECK_OK(mprotect(memset(heap - PAGE, 9, PAGE), PAGE, PROT_READ));
    CHECK_OK(brk(heap - K));
    CHECK_OK(brk(heap));
    CHECK(heap[-K - 1] == 9 && !heap[-1]);
}

static void growth(void)
{
    char *p;

    /* Grow into a 64K page that holds another mapping. */
    enter_4k_mode();
    p = memset(map_at(FIXED_ADDRESS, PAGE), 1, PAGE);
    CHECK_OK(munmap(read_only_page(p + PAGE), 2 * K));
    CHECK_EQ(mremap(p, PAGE, PAGE + K, 0), p);
    CHECK(p[PAGE - 1] == 1 && !p[PAGE]++ && p[PAGE + 2 * K] == 9);

    /* Grow by moving, where the unmapped subpages still hold old bytes. */
    p = read_only_page(FIXED + 4 * PAGE);
    map_at((uintptr_t)p + PAGE, K);
    CHECK_OK(munmap(p + K, PAGE - K));
    p = mremap(p, K, 3 * PAGE, MREMAP_MAYMOVE);
    CHECK(p[K - 1] == 9 && !p[K] && !p[3 * PAGE - 1]);
    CHECK_EQ(mremap(p, 3 * PAGE, 2 * K, 0), p);
    CHECK_EQ(rights_at(p + K) * 8 + rights_at(p + 2 * K), PROT_READ * 8);
}

static void check_map(void *page)
{
    EXPECT_MAP(page, MAP_A);
}

/* The children do not run until the parent waits for them. */
static void unborn_children(void)
{
    char *page = protected_page(MAP_A);
    pid_t children[12];

    pin_to_cpu(0);
    CHECK_OK(sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK,
                                &(struct sched_param) { 1 }));
    for (size_t i = 0; i < ARRAY_SIZE(children); i++) {
        children[i] = spawn(check_map, page);
    }
    for (size_t i = 0; i < ARRAY_SIZE(children); i++) {
        expect_success(children[i]);
    }
}

static void long_copy(void)
{
    char *p, *target = FIXED + GiB + K;

    enter_4k_mode();
    p = memset(map_at(FIXED_ADDRESS - 2 * K, 4 * K), 4, 4 * K);
    CHECK_EQ(mremap(p, 4 * K, 4 * K, MREMAP_MAYMOVE | MREMAP_FIXED, target),
             target);
    expect_filled(target, 4 * K, 4);
}

static void shared_and_sealed(void)
{
    int id = shmget(IPC_PRIVATE, 2 * PAGE, 0600);
    char *p;

    enter_4k_mode();
    p = shmat(id, NULL, 0);
    CHECK_OK(shmctl(id, IPC_RMID, NULL));
    CHECK_OK(mprotect(p + K, PAGE, PROT_NONE));
    CHECK_OK(shmdt(p));
    CHECK_EQ(rights_at(map_at((uintptr_t)p, 2 * PAGE) + PAGE), PROT_RW);

    CHECK_OK(syscall(NR_MSEAL, p + K, K, 0));
    CHECK_ERRNO(munmap(p + K, K), EPERM);
    CHECK_OK(munmap(p, K));
}

static void huge_pages(void)
{
    char *p;

    write_file("/proc/sys/vm/nr_hugepages", "1");
    enter_4k_mode();
    p = map_hugetlb(HUGE_PAGE);
    *p = 5;
    CHECK_EQ(mremap(p, HUGE_PAGE, HUGE_PAGE, 0), p);
    CHECK_OK(syscall(NR_MSEAL, p, HUGE_PAGE, 0));
    CHECK_ERRNO(munmap(p, HUGE_PAGE), EPERM);
}

static void long_command_line(void)
{
    static char *argv[MANY_ARGUMENTS + 1];

    for (int i = 0; i < MANY_ARGUMENTS; i++) {
        argv[i] = "";
    }
    enter_4k_mode();
    CHECK_OK(execv("/proc/self/exe", argv));
}

static const TestCase cases[] = {
    CASE(tracking_arguments),
    CASE(other_arguments),
    CASE(contention),
    CASE(private_files),
    CASE(unknown_pages),
    CASE(grafts),
    CASE(growth),
    CASE(unborn_children),
    CASE(long_copy),
    CASE(shared_and_sealed),
    CASE(huge_pages),
    CASE(long_command_line),
};

int main(int argc, char **argv)
{
    if (argc == MANY_ARGUMENTS) {
        return getauxval(AT_PAGESZ) != K;
    }
    return run_cases(cases, ARRAY_SIZE(cases), argv);
}
