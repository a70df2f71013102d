/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Lengths that the kernel rounds up to 64K, harmlessly or not, and backtraces
 *
 * tests/runner/test_audit.py reads the comments that begin with "=>".  Each
 * names a report that the next statement must cause; no other may appear.
 */
#include "probe.h"
#include "filter.h"

#include <sys/shm.h>

#define SEPARATE __attribute__((noipa))
#define REPLACE(p, length, prot) \
    CHECK_OK(mmap(p, length, prot, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0))

static char *filled(size_t length)
{
    return memset(map_at(0, length), 1, length);
}

static char *reserved(int prot)
{
    return mmap(NULL, PAGE, prot, MAP_PRIVATE_ANON, -1, 0);
}

static SEPARATE void seal(char *p, size_t length)
{
    CHECK_OK(mprotect(p, length, PROT_READ));
}

static void wrapper_with_two_callers(void)
{
    char *p = map_at(0, PAGE);

    seal(map_at(0, PAGE), 100);
    /* => finding mprotect rounded-length */
    seal(p, 0x5000);
    seal(map_at(0, PAGE), 0x5000);
    CHECK(!allows(store_byte, p + 0x5000));
}

static inline __attribute__((always_inline)) void inlined_guard(char *p)
{
    CHECK_OK(mprotect(p, SUBPAGE, PROT_NONE));
}

static void inlined_call(void)
{
    /* => finding mprotect rounded-length */
    inlined_guard(filled(2 * PAGE));
}

/* Context switches take the stack's segment out of the SLB. */
static void evicted_stack(void)
{
    static char area[PAGE] __attribute__((aligned(PAGE))), byte;
    static Gate there, back;

    there = new_gate();
    back = new_gate();
    area[SUBPAGE] = 1;
    if (!fork()) {
        close(there.fd[1]);
        while (read(there.fd[0], &byte, 1) == 1) {
            open_gate(&back);
        }
        _exit(0);
    }
    for (int i = 0; i < 3000; i++) {
        CHECK(write(there.fd[1], &byte, 1) + read(back.fd[0], &byte, 1) == 2);
    }
    /* => finding mprotect rounded-length */
    seal(area, SUBPAGE);
    CHECK(allows(load_byte, area));
}

static void many_guards(void)
{
    char *first = map_at(0, 0x8000);

    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(first, SUBPAGE, PROT_NONE));
    for (int i = 0; i < 5000; i++) {
        CHECK_OK(mprotect(map_at(0, 0x8000), SUBPAGE, PROT_NONE));
    }
    CHECK(!allows(store_byte, first + 0x7ff0));
}

static void expect_fault(void *p)
{
    CHECK(!allows(store_byte, p));
}

static void fault_after_fork(void)
{
    char *p = map_at(0, 0x8000);

    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(p, SUBPAGE, PROT_NONE));
    run_in_child(expect_fault, p + 0x7ff0);
}

static void data_is_lost(void)
{
    char *p = filled(2 * PAGE);

    /* => finding mmap rounded-length */
    REPLACE(p, SUBPAGE, PROT_RW);
    /* => finding madvise rounded-length */
    CHECK_OK(madvise(p + PAGE, SUBPAGE, MADV_DONTNEED));
}

/*
 * The madvise could have meant the whole 64K mapping.  Only the later read of
 * the discarded data shows that it did not.
 */
static void lost_data_is_read(void)
{
    volatile char *p = filled(PAGE);

    /* => finding madvise rounded-length */
    CHECK_OK(madvise((char *)p, SUBPAGE, MADV_DONTNEED));
    CHECK_EQ(p[0x3000], 0);
}

static void lost_data_is_replaced(void)
{
    char *p = filled(PAGE);

    CHECK_OK(madvise(p, SUBPAGE, MADV_DONTNEED));
    p[0x3000] = 2;
    CHECK(allows(load_byte, p + 0x3000));
    CHECK_EQ(read(new_file(PAGE), p, PAGE), PAGE);
    CHECK(allows(load_byte, p + 0x5000));
}

static void unmapped_data(void)
{
    /* => note munmap rounded-length */
    CHECK_OK(munmap(filled(2 * PAGE), SUBPAGE));
}

static void unmapped_data_is_read(void)
{
    char *p = filled(2 * PAGE);

    /* => finding munmap rounded-length */
    CHECK_OK(munmap(p, SUBPAGE));
    CHECK(!allows(load_byte, p + SUBPAGE));
}

static void odd_length_then_fault(void)
{
    char *p = map_at(0, PAGE), *q = map_at(0, PAGE);

    /* => note mprotect rounded-length */
    seal(p, 100);
    CHECK(!allows(store_byte, p + 0x8000));
    /* => finding mprotect rounded-length */
    seal(q, 100);
    CHECK(!allows(store_byte, q + SUBPAGE));
}

static void write_barrier(void)
{
    char *p = filled(PAGE);

    seal(p, PAGE);
    CHECK(!allows(store_byte, p));
    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(p, SUBPAGE, PROT_RW));
    CHECK(allows(store_byte, p));
    CHECK(allows(load_byte, p + SUBPAGE));
    CHECK(allows(store_byte, p + SUBPAGE));
}

static void opened_guard_is_read(void)
{
    char *p = reserved(PROT_NONE);

    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(p, SUBPAGE, PROT_READ));
    CHECK(allows(load_byte, p + SUBPAGE));
}

/* An allocator may know that the kernel commits the rest of the page too. */
static void committed_by_size(void)
{
    char *p = reserved(PROT_NONE), *q = reserved(PROT_NONE);

    /* => note mprotect rounded-length */
    CHECK_OK(mprotect(p, 0x3000, PROT_RW));
    CHECK(allows(store_byte, p + 0x3000));

    CHECK(!allows(store_byte, q));
    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(q, 0x3000, PROT_RW));
    CHECK(allows(store_byte, q + 0x3000));
}

static void opened_step_by_step(void)
{
    char *p = reserved(PROT_NONE);

    for (size_t length = SUBPAGE; length <= PAGE; length += SUBPAGE) {
        CHECK_OK(mprotect(p, length, PROT_RW));
        CHECK_EQ(rights_at(p + length - 1), PROT_RW);
    }
}

static void guard_of_one_byte(void)
{
    char *p = filled(2 * PAGE);

    CHECK_OK(mprotect(p, 1, PROT_NONE));
    CHECK(!allows(store_byte, p + PAGE - 8));
    CHECK(!allows(store_byte, p + SUBPAGE));
}

static void length_that_was_asked_for(void)
{
    for (size_t asked = 3000; asked <= 0x3000; asked += 0x3000 - 3000) {
        CHECK_OK(munmap(filled(PAGE), asked));
        REPLACE(filled(PAGE), asked, PROT_NONE);
        CHECK_OK(munmap(memset(map_at(0, asked), 1, PAGE), asked));
        CHECK_OK(mremap(filled(PAGE), asked, 4 * PAGE, MREMAP_MAYMOVE));
    }
}

static void unused_tail(void)
{
    char *p = memset(map_at(0, 2 * PAGE), 1, PAGE + SUBPAGE);

    CHECK_OK(madvise(p + PAGE, SUBPAGE, MADV_DONTNEED));
    CHECK_OK(munmap(p + PAGE, SUBPAGE));
    CHECK(allows(store_byte, p));
}

/* The C library gets shmat's address through memory, from ipc(2). */
static void segment_where_a_mapping_was(void)
{
    char *p = map_at(0, PAGE);

    CHECK_OK(munmap(p, SUBPAGE));
    CHECK_EQ(shmat(shmget(IPC_PRIVATE, PAGE, 0600), p, 0), p);
    CHECK(allows(store_byte, p + SUBPAGE));
}

static void *map_and_unmap(void *length)
{
    for (int i = 0; i < 2000; i++) {
        char *p = map_at(0, (size_t)length);

        if ((size_t)length == PAGE) {
            sched_yield();
            store_byte(p + PAGE - 1);
        }
        CHECK_OK(munmap(p, (size_t)length));
    }
    return NULL;
}

/* Another thread can get a range before the munmap that freed it returns. */
static void threads_reuse_addresses(void)
{
    pthread_t threads[4];

    for (int i = 0; i < ARRAY_SIZE(threads); i++) {
        threads[i] = start_thread(map_and_unmap,
                                  (void *)(i % 2 ? PAGE : SUBPAGE));
    }
    for (int i = 0; i < ARRAY_SIZE(threads); i++) {
        join_thread(threads[i]);
    }
}

/* The filter kills the process if the audit makes a system call in it. */
static void under_seccomp(void)
{
    struct sock_filter code[] = {
        LOAD_NUMBER,
        UNLESS(SYS_mprotect), ANSWER(SECCOMP_RET_ALLOW),
        UNLESS(SYS_exit_group), ANSWER(SECCOMP_RET_ALLOW),
        ANSWER(SECCOMP_RET_KILL_PROCESS),
    };
    char *p = filled(2 * PAGE);

    CHECK_OK(set_filter(code, ARRAY_SIZE(code)));
    seal(p + PAGE, PAGE);
    /* => finding mprotect unaligned-address */
    CHECK_ERRNO(mprotect(p + SUBPAGE, SUBPAGE, PROT_READ), EINVAL);
    _exit(0);
}

/*
 * libseccomp probes the kernel with a filter that is refused.  After that, the
 * audit must still examine the bytes that rounding adds to a range.
 */
static void after_a_refused_filter(void)
{
    int fd = new_file(0);
    char *p;

    CHECK_ERRNO(set_filter(NULL, 0), EINVAL);
    CHECK_EQ(write(fd, filled(2 * PAGE), 2 * PAGE), 2 * PAGE);
    p = map_file(fd, 2 * PAGE, MAP_PRIVATE);
    /* => finding mprotect rounded-length */
    CHECK_OK(mprotect(p, SUBPAGE, PROT_NONE));
}

/* A seccomp filter can make any call appear to succeed, with any arguments. */
static void forged_success(void)
{
    static const uint64_t values[] = {
        0, 1, PAGE + 1, 4096 * TiB - 0x8001, 4096 * TiB - PAGE, 4096 * TiB,
        -PAGE, -1
    };
    static const int calls[] = {
        SYS_mmap, SYS_mprotect, SYS_mremap, SYS_munmap, SYS_shmat, SYS_shmdt
    };
    struct sock_filter code[] = {
        LOAD_NUMBER,
        UNLESS(SYS_exit_group), ANSWER(SECCOMP_RET_ALLOW),
        ANSWER(SECCOMP_RET_ERRNO),
    };
    size_t n = ARRAY_SIZE(values);

    CHECK_OK(set_filter(code, ARRAY_SIZE(code)));
    for (size_t i = 0; i < n * n * n; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(calls); j++) {
            CHECK_OK(syscall(calls[j], values[i % n], values[i / n % n],
                             values[i / n / n], MAP_FIXED, 0, 0));
        }
    }
    _exit(0);
}

static const TestCase cases[] = {
    CASE(wrapper_with_two_callers),
    CASE(inlined_call),
    CASE(evicted_stack),
    CASE(many_guards),
    CASE(fault_after_fork),
    CASE(data_is_lost),
    CASE(lost_data_is_read),
    CASE(lost_data_is_replaced),
    CASE(unmapped_data),
    CASE(unmapped_data_is_read),
    CASE(odd_length_then_fault),
    CASE(write_barrier),
    CASE(opened_guard_is_read),
    CASE(committed_by_size),
    CASE(opened_step_by_step),
    CASE(guard_of_one_byte),
    CASE(length_that_was_asked_for),
    CASE(unused_tail),
    CASE(segment_where_a_mapping_was),
    CASE(threads_reuse_addresses),
    CASE(under_seccomp),
    CASE(after_a_refused_filter),
    CASE(forged_success),
};

TEST_MAIN(cases)
