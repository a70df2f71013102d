/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What random-4k does not cover of 4K mode.  A 4K kernel is the oracle. */
#include "files-4k.h"

#include <dlfcn.h>
#include <sys/auxv.h>
#include <sys/personality.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>

#define PR_SET_MDWE 65

static void page_size(void)
{
    CHECK_EQ(getauxval(AT_PAGESZ), K);
    CHECK_EQ(sysconf(_SC_PAGESIZE), K);
}

static void errors(void)
{
    char *p = map_at(FIXED_ADDRESS, 4 * K), path[40];
    int fd = numbered_file(4);

    CHECK_ERRNO(mprotect(p + 1, K, PROT_READ), EINVAL);
    CHECK_ERRNO(mprotect(p, K, 0x100), EINVAL);
    CHECK_ERRNO(mprotect(p + 4 * K, K, PROT_READ), ENOMEM);
    CHECK_ERRNO(mprotect(p, -K, PROT_READ), ENOMEM);
    CHECK_OK(mprotect(p + 9 * K, 0, PROT_READ));
    CHECK_ERRNO(munmap(p + 1, K), EINVAL);
    CHECK_ERRNO(munmap(p, 0), EINVAL);
    CHECK_ERRNO(map_fixed(p + 1, K, MAP_PRIVATE_ANON, -1, 0), EINVAL);
    CHECK_ERRNO(map_fixed(p, K, MAP_ANONYMOUS, -1, 0), EINVAL);
    CHECK_ERRNO(map_fixed(p + K, K, MAP_PRIVATE, 99, 0), EBADF);
    CHECK_ERRNO(mmap(p, K, 0x100, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0), EINVAL);
    CHECK_OK(msync(p, -1, MS_SYNC));
    CHECK_ERRNO(mremap(p, K, 0, 0), EINVAL);
    CHECK_ERRNO(mremap(p + 8 * K, K, 2 * K, 0), EFAULT);
    CHECK_ERRNO(mincore(p, K, (void *)64), EFAULT);
    CHECK_EQ(rights_at(p + K), PROT_RW);

    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    p = mmap(NULL, 2 * K, PROT_READ, MAP_SHARED, open(path, O_RDONLY), K);
    CHECK_ERRNO(mprotect(p, K, PROT_RW), EACCES);
    CHECK_EQ(rights_at(p), PROT_READ);
}

static void failure_opens_nothing(void)
{
    char *p = map_at(0, 3 * K);

    CHECK_OK(mprotect(p, K, PROT_NONE));
    CHECK_OK(munmap(p + K, K));
    CHECK_ERRNO(mprotect(p, 3 * K, PROT_RW), ENOMEM);
    CHECK_EQ(rights_at(p), on_oracle ? PROT_RW : PROT_NONE);
}

static void execute_only(void)
{
    char *p = map_at(0, 2 * K);

    write_function(p, 5);
    CHECK(!allows(call_code, p));
    CHECK_OK(mprotect(p, K, PROT_EXEC));
    CHECK_EQ(call_function(p), 5);
    CHECK_EQ(rights_at(p), PROT_READ);
    CHECK(!allows(call_code, p + K));
}

static void own_data_and_stack(void)
{
    static char data[3 * K] __attribute__((aligned(K))) = { 1 };
    char stack[3 * K] __attribute__((aligned(K)));
    char *places[] = { data, stack, aligned_alloc(K, 3 * K) };

    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        char *p = memset(places[i], 7, 3 * K);

        CHECK_OK(mprotect(p + K, K, PROT_NONE));
        CHECK_EQ(rights_at(p + K), PROT_NONE);
        CHECK_EQ(rights_at(p) & rights_at(p + 2 * K), PROT_RW);
        CHECK_OK(mprotect(p + K, K, PROT_RW));
        expect_filled(p, 3 * K, 7);
    }
}

static void hints(void)
{
    char *p = map_at(FIXED_ADDRESS, K);

    CHECK_EQ(mmap(p + K, K, PROT_RW, MAP_PRIVATE_ANON, -1, 0), p + K);
    CHECK(mmap(p, K, PROT_RW, MAP_PRIVATE_ANON, -1, 0) != p);
}

static void file_offsets(void)
{
    int fd = numbered_file(40);
    char *p = mmap(NULL, 20 * K, PROT_RW, MAP_SHARED, fd, 3 * K), byte;

    expect_filled(p, K, 4);
    p[19 * K] = 99;
    CHECK_OK(msync(p + 19 * K, K, MS_SYNC));
    CHECK_EQ(pread(fd, &byte, 1, 22 * K), 1);
    CHECK_EQ(byte, 99);
}

static void file_pages_are_reread(void)
{
    char *p = map_file(numbered_file(20), 20 * K, MAP_PRIVATE);

    memset(p, 99, 20 * K);
    CHECK_OK(madvise(p + 2 * K, 16 * K, MADV_DONTNEED));
    for (int i = 0; i < 20; i++) {
        expect_filled(p + i * K, K, i < 2 || i >= 18 ? 99 : i + 1);
    }
}

static void mappings_grow_and_move(void)
{
    char *p = memset(map_at(0, K), 1, K);
    char *file = map_file(numbered_file(100), K, MAP_PRIVATE);
    char *shared = map_file(numbered_file(100), K, MAP_SHARED);

    for (size_t pages = 1; pages < 64; pages *= 3) {
        size_t old = pages * K, new = 3 * old;

        p = mremap(p, old, new, MREMAP_MAYMOVE);
        file = mremap(file, old, new, MREMAP_MAYMOVE);
        shared = mremap(shared, old, new, MREMAP_MAYMOVE);
        expect_filled(p, old, 1);
        expect_filled(p + old, new - old, 0);
        CHECK_EQ(file[new - 1] + shared[new - 1], 2 * 3 * pages);
        memset(p, 1, new);
    }
    file = mremap(p + K, K, K, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);
    CHECK_EQ(file[0] * 4 + p[K] * 2 + p[0], 5);
}

static void holes_fail_in_the_kernel_too(void)
{
    char *p = map_at(0, 2 * K);

    CHECK_OK(munmap(p + K, K));
    CHECK_ERRNO(read(open("/dev/zero", O_RDONLY), p + K, 1), EFAULT);
}

static void *overflow_into_guard(void *unused)
{
    pthread_attr_t attributes;
    size_t size, guard;
    void *stack;

    CHECK_EQ(pthread_getattr_np(pthread_self(), &attributes), 0);
    pthread_attr_getstack(&attributes, &stack, &size);
    pthread_attr_getguardsize(&attributes, &guard);
    CHECK_EQ(guard, K);
    CHECK_EQ(rights_at(stack), PROT_RW);
    CHECK_EQ(rights_at(stack - 1), PROT_NONE);
    return NULL;
}

static void *allocate(void *seed)
{
    uint64_t state = (long)seed;
    char *blocks[16] = { NULL };

    for (int i = 0; i < 600; i++) {
        uint64_t r = next_random(&state);
        size_t size = 1 + (r >> 8) % (r & 16 ? 400000 : 9000);
        char **block = &blocks[r % 16];

        CHECK(!*block || **block == (char)(long)seed);
        *block = memset(realloc(*block, size), (long)seed, size);
    }
    return NULL;
}

static void threads_and_malloc(void)
{
    pthread_t threads[3];

    join_thread(start_thread(overflow_into_guard, NULL));
    for (long i = 0; i < ARRAY_SIZE(threads); i++) {
        threads[i] = start_thread(allocate, (void *)i + 1);
    }
    allocate((void *)9);
    for (long i = 0; i < ARRAY_SIZE(threads); i++) {
        join_thread(threads[i]);
    }
}

static void libraries_load(void)
{
    for (int i = 0; i < 3; i++) {
        void *library = dlopen("libm.so.6", RTLD_NOW);

        CHECK(library);
        CHECK_EQ(((double (*)(double))dlsym(library, "sqrt"))(49), 7);
        CHECK_EQ(dlclose(library), 0);
    }
}

static void system_v_memory(void)
{
    int id = shmget(IPC_PRIVATE, PAGE, 0600);
    char *p = shmat(id, NULL, 0);

    CHECK_OK(shmctl(id, IPC_RMID, NULL));
    *p = 3;
    CHECK_OK(mprotect(p + K, K, PROT_NONE));
    CHECK_EQ(*p * 8 + rights_at(p + K), 24);
    CHECK_OK(shmdt(p));
    CHECK_EQ(rights_at(map_at((uintptr_t)p, 2 * K) + K), PROT_RW);
}

static void seals(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, 4 * K), 5, 4 * K);

    if (kernel_is_before("6.10")) {
        CHECK_ERRNO(syscall(NR_MSEAL, p + K, K, 0), ENOSYS);
        skip("Linux has mseal since 6.10");
    }
    CHECK_OK(mprotect(p + K, K, PROT_READ));
    CHECK_ERRNO(syscall(NR_MSEAL, p + K, K, 1), EINVAL);
    CHECK_ERRNO(syscall(NR_MSEAL, p, 5 * K, 0), ENOMEM);
    CHECK_OK(syscall(NR_MSEAL, p + K, 2 * K, 0));

    CHECK_ERRNO(mprotect(p + K, K, PROT_RW), EPERM);
    CHECK_ERRNO(munmap(p, 2 * K), EPERM);
    CHECK_ERRNO(map_fixed(p + K, K, MAP_PRIVATE_ANON, -1, 0), EPERM);
    CHECK_ERRNO(mremap(p + K, K, 2 * K, MREMAP_MAYMOVE), EPERM);
    CHECK_ERRNO(shmat(shmget(IPC_PRIVATE, PAGE, 0600), p, SHM_REMAP), EPERM);
    CHECK_ERRNO(madvise(p + K, K, MADV_DONTNEED), EPERM);
    CHECK_ERRNO(madvise(p + K, K, MADV_DONTFORK), EPERM);
    expect_filled(p, 4 * K, 5);

    CHECK_OK(madvise(p + 2 * K, K, MADV_DONTNEED));
    CHECK_OK(mprotect(p, K, PROT_READ | PROT_EXEC));
    CHECK_OK(munmap(p + 3 * K, K));
    CHECK_EQ(p[2 * K] * 8 + rights_at(p + K), PROT_READ);
}

static void with_subpage_prot(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE);

    protect(p, PAGE, FIELD(1, READ_ONLY));
    CHECK_OK(mprotect(p + 2 * K, K, PROT_NONE));
    CHECK_OK(map_fixed(p + K, K, MAP_PRIVATE_ANON, -1, 0));
    EXPECT_MAP(p, FIELD(1, READ_ONLY) | FIELD(2, NO_ACCESS));
}

static void refusals(void)
{
    int fd = numbered_file(20);
    char *p =
        map_fixed((char *)FIXED_ADDRESS, K, MAP_PRIVATE | MAP_DENYWRITE, fd, K);

    *p = 9;
    CHECK_ERRNO(madvise(p, K, MADV_DONTNEED), EINVAL);
    CHECK_ERRNO(mremap(p, K, 2 * K, MREMAP_MAYMOVE), ENOMEM);
    CHECK_EQ(*p, 9);
}

static void errors_in_order(void)
{
    CHECK_ERRNO(mmap(NULL, 0, PROT_READ, MAP_SHARED, 99, 0), EBADF);
    CHECK_ERRNO(mmap(NULL, 0, PROT_READ, MAP_SHARED, new_file(K), 0), EINVAL);
}

static void bss_is_anonymous(void)
{
    static char arena[3 * K] __attribute__((aligned(K)));

    CHECK_OK(madvise(memset(arena, 1, 3 * K), 3 * K, MADV_DONTNEED));
    expect_filled(arena, 3 * K, 0);
    CHECK_OK(madvise(arena, K, MADV_FREE));
    CHECK_OK(madvise(arena, K, MADV_WIPEONFORK));
}

static void check_inheritance(void *start)
{
    char *p = start;

    expect_filled(p, K, 1);
    expect_filled(p + K, 2 * PAGE, 0);
    CHECK_EQ(attempt(load_byte, p + K + 2 * PAGE).code, SEGV_MAPERR);
    CHECK_EQ(attempt(load_byte, p + 5 * PAGE).code, SEGV_MAPERR);
    expect_filled(p + 5 * PAGE + K, K, 1);
}

static void fork_advice(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, 6 * PAGE), 1, 6 * PAGE);

    CHECK_OK(mprotect(p, 6 * PAGE, PROT_READ));
    CHECK_OK(madvise(p, K + 2 * PAGE, MADV_WIPEONFORK));
    CHECK_OK(madvise(p + K + 2 * PAGE, 3 * PAGE, MADV_DONTFORK));
    CHECK_OK(madvise(p, K, MADV_KEEPONFORK));
    run_in_child(check_inheritance, p);
    expect_filled(p, 6 * PAGE, 1);
}

static void dontfork_is_not_charged(void)
{
    struct sysinfo machine;
    size_t size;
    char *p;

    CHECK_OK(sysinfo(&machine));
    size = (machine.totalram * machine.mem_unit / 2) & -PAGE;
    p = mmap(NULL, 4 * size, PROT_NONE, MAP_PRIVATE_ANON, -1, 0);
    for (int i = 0; i < 4; i++) {
        CHECK_OK(map_fixed(p + i * size, size, MAP_PRIVATE_ANON, -1, 0));
    }
    CHECK_OK(madvise(p, 4 * size, MADV_DONTFORK));
    run_in_child(free, NULL);
}

static long resident_mib(void)
{
    return read_number("/proc/self/status", "RssAnon:") / 1024;
}

static void release_in_pieces(void)
{
    const size_t size = 32 * MiB, piece = 4 * K;

    for (int way = 0; way < 4; way++) {
        long before = resident_mib();
        char *p = map_at(0, size);

        if (way == 2) {
            start_thread(sleep_for_ever, NULL);
        }
        memset(p, 1, way == 3 ? 0 : size);
        for (char *at = p; at < p + size; at += piece) {
            CHECK_OK(way == 1 ?
                         (long)mmap(at, piece, PROT_NONE,
                                    MAP_PRIVATE_ANON | MAP_FIXED, -1, 0) :
                         madvise(at, piece, MADV_DONTNEED));
        }
        CHECK(resident_mib() < before + 4);
    }
}

static void removing_allocates_nothing(void)
{
    int fd = new_file(PAGE);
    char *p = map_file(fd, 2 * PAGE, MAP_SHARED);
    struct stat st;

    for (char *at = p; at < p + 2 * PAGE; at += K) {
        CHECK_OK(madvise(at, K, MADV_REMOVE));
    }
    CHECK_OK(fstat(fd, &st));
    CHECK_EQ(st.st_blocks, 0);
}

static void stacks_grow(void)
{
    char *top = (char *)FIXED_ADDRESS;
    char *below = (char *)((uintptr_t)&top & -PAGE) - 2 * MiB;

    CHECK_OK(map_fixed(top - K, K, MAP_PRIVATE_ANON | MAP_GROWSDOWN, -1, 0));
    for (int i = 1; i < 40; i++) {
        CHECK_EQ(rights_at(top - i * K), PROT_RW);
    }
    CHECK(mmap(below + 3 * MiB / 2, K, PROT_RW, MAP_PRIVATE_ANON, -1, 0) !=
          below + 3 * MiB / 2);
    CHECK_OK(map_fixed(below, K, MAP_PRIVATE_ANON, -1, 0));
    CHECK_OK(mprotect(below, K, PROT_NONE));
    CHECK_EQ(rights_at(below + PAGE) * 8 + rights_at(below + K), PROT_RW * 9);
    CHECK_EQ(rights_at(below), PROT_NONE);
}

static void bound_on_mappings(void)
{
    long limit = read_number("/proc/sys/vm/max_map_count", ""), holes = 0;
    char *p = mmap(NULL, 2 * limit * K, PROT_NONE, MAP_PRIVATE_ANON, -1, 0);

    while (holes < limit && !munmap(p + (2 * holes + 1) * K, K)) {
        holes++;
    }
    CHECK_EQ(errno, ENOMEM);
    CHECK(holes < limit && holes > limit - 100);
    CHECK_OK(munmap(p, 2 * limit * K));
}

static void reading_implies_execution(void)
{
    char *p;

    CHECK_OK(personality(READ_IMPLIES_EXEC));
    p = map_at(0, 2 * K);
    write_function(p, 5);
    CHECK_EQ(call_function(p), 5);
    CHECK_OK(mprotect(p, K, PROT_READ));
    CHECK_EQ(call_function(p), 5);
}

static void deny_write_and_execute(void)
{
    char *p = map_at(FIXED_ADDRESS, 3 * K);

    write_function(p, 5);
    CHECK_OK(mprotect(p, K, PROT_READ | PROT_EXEC));
    if (kernel_is_before("6.3")) {
        CHECK_ERRNO(prctl(PR_SET_MDWE, 1L, 0L, 0L, 0L), EINVAL);
        skip("Linux has PR_SET_MDWE since 6.3");
    }
    CHECK_OK(prctl(PR_SET_MDWE, 1L, 0L, 0L, 0L));
    CHECK_ERRNO(mprotect(p + K, K, PROT_READ | PROT_EXEC), EACCES);
    CHECK_ERRNO(mprotect(p, K, PROT_RWX), EACCES);
    CHECK_OK(mmap(p + PAGE, K, PROT_READ | PROT_EXEC,
                  MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
    CHECK_EQ(rights_at(map_fixed(p + PAGE + K, K, MAP_PRIVATE_ANON, -1, 0)),
             PROT_RW);
    CHECK_EQ(attempt(call_code, p + PAGE).signo, SIGILL);
    CHECK_EQ(call_function(p), 5);
    libraries_load();
}

static void locking_the_future(void)
{
    CHECK_OK(mlockall(MCL_FUTURE | MCL_ONFAULT));
    CHECK_ERRNO(madvise(map_at(0, 2 * K), K, MADV_DONTNEED), EINVAL);
}

static const TestCase cases[] = {
    CASE(page_size),
    CASE(errors),
    CASE(failure_opens_nothing),
    CASE(execute_only),
    CASE(own_data_and_stack),
    CASE(hints),
    CASE(file_offsets),
    CASE(file_pages_are_reread),
    CASE(mappings_grow_and_move),
    CASE(holes_fail_in_the_kernel_too),
    CASE(threads_and_malloc),
    CASE(libraries_load),
    CASE(system_v_memory),
    CASE(seals),
    CASE(with_subpage_prot, "a 4K kernel has no subpage_prot"),
    CASE(refusals, DIFFERS),
    CASE(errors_in_order),
    CASE(bss_is_anonymous),
    CASE(fork_advice),
    CASE(dontfork_is_not_charged),
    CASE(release_in_pieces),
    CASE(removing_allocates_nothing),
    CASE(stacks_grow),
    CASE(bound_on_mappings),
    CASE(reading_implies_execution),
    CASE(deny_write_and_execute),
    CASE(locking_the_future),
};

TEST_MAIN(cases)
