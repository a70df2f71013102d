/* SPDX-License-Identifier: GPL-2.0-or-later */
/* 4K mode: what counts against limits.  A 4K kernel is the oracle. */
#include "files-4k.h"

#include <sys/resource.h>

static void limit(int resource, rlim_t most)
{
    CHECK_OK(setrlimit(resource, &(struct rlimit) { most, RLIM_INFINITY }));
}

static long status_bytes(const char *label)
{
    return read_number("/proc/self/status", label) * 1024;
}

static void a_move_grows_within_the_data_limit(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, PAGE), 9, PAGE) + K;

    limit(RLIMIT_DATA, 64 * MiB);
    CHECK_ERRNO(mremap(p, K, 80 * MiB, MREMAP_MAYMOVE), ENOMEM);
    p = mremap(p, K, 48 * MiB, MREMAP_MAYMOVE);
    CHECK_OK(p);
    expect_filled(p, K, 9);
}

static void a_shared_alias_is_no_data(void)
{
    long before;

    start_thread(sleep_for_ever, NULL);
    before = status_bytes("VmData:");
    CHECK_OK(map_fixed(FIXED + K, GiB, MAP_SHARED, new_file(GiB), 0));
    CHECK_OK(map_fixed(FIXED + K, GiB, MAP_SHARED, new_file(GiB), 0));
    CHECK(status_bytes("VmData:") < before + MiB);
}

static void growth_takes_no_lock_from_a_neighbour(void)
{
    char *p = map_at(FIXED_ADDRESS, 2 * K);

    CHECK_OK(mlock(p, K));
    CHECK_EQ(mremap(p + K, K, 4 * MiB, 0), p + K);
    CHECK(status_bytes("VmLck:") <= PAGE);
}

static void small_mappings_merge(void)
{
    long most = read_number("/proc/sys/vm/max_map_count", ""), count = 0;

    write_file("/proc/sys/vm/max_map_count", "2000");
    while (count < 5000 &&
           mmap(NULL, K, PROT_RW, MAP_PRIVATE_ANON, -1, 0) != MAP_FAILED) {
        count++;
    }
    write_file("/proc/sys/vm/max_map_count", "%ld", most);
    CHECK_EQ(count, 5000);
}

static void a_move_leaves_unused_memory_alone(void)
{
    const size_t length = 16 * GiB, step = length / 4 + 3 * K;
    char *p = mmap(FIXED, length, PROT_RW,
                   MAP_PRIVATE_ANON | MAP_NORESERVE | MAP_FIXED, -1, 0);
    struct rusage before, after;

    for (size_t at = 0; at < length; at += step) {
        memset(p + at, 9, 2 * PAGE);
    }
    getrusage(RUSAGE_SELF, &before);
    p = mremap(p, length, length, MREMAP_MAYMOVE | MREMAP_FIXED,
               p + 2 * length + K);
    getrusage(RUSAGE_SELF, &after);

    /* Allow for each written part having become a transparent huge page. */
    CHECK(after.ru_minflt - before.ru_minflt < 8 * HUGE_PAGE / PAGE);
    for (size_t at = 0; at < length; at += step) {
        expect_filled(p + at, 2 * PAGE, 9);
        expect_filled(p + at + 2 * PAGE, 2 * PAGE, 0);
    }
}

static void the_stack_is_limited_by_64k(void)
{
    char *top = __builtin_frame_address(0), *bottom;

    limit(RLIMIT_STACK, MiB + 5 * K);
    for (top -= (uintptr_t)top % K; !msync(top, K, MS_ASYNC);) {
        top += K;
    }
    for (bottom = top - MiB; allows(load_byte, bottom - K);) {
        bottom -= K;
    }
    CHECK_EQ(top - bottom, on_oracle ? MiB + 5 * K : MiB);
}

static void a_heap_beside_a_mapping_stays(void)
{
    char *base = (char *)(((uintptr_t)sbrk(0) + PAGE) & -PAGE);

    CHECK_OK(brk(base + PAGE + K));
    CHECK_OK(map_fixed(base + PAGE + 5 * K, K, MAP_PRIVATE_ANON, -1, 0));
    base[PAGE + 5 * K] = 9;
    CHECK_EQ(syscall(SYS_brk, base), on_oracle ? base : base + PAGE + K);
    CHECK_EQ(base[PAGE + 5 * K], 9);
}

static const TestCase cases[] = {
    CASE(a_move_grows_within_the_data_limit),
    CASE(a_shared_alias_is_no_data),
    CASE(growth_takes_no_lock_from_a_neighbour),
    CASE(small_mappings_merge),
    CASE(a_move_leaves_unused_memory_alone),
    CASE(the_stack_is_limited_by_64k),
    CASE(a_heap_beside_a_mapping_stays),
};

TEST_MAIN(cases)
