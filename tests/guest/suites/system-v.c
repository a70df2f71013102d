/* SPDX-License-Identifier: GPL-2.0-or-later */
/* 4K mode: System V shared memory.  A 4K kernel is the oracle. */
#include "files-4k.h"

#include <sys/shm.h>

/* Each 4K page begins with its number plus one. */
static int numbered_segment(size_t size)
{
    int id = shmget(IPC_PRIVATE, size, 0700);
    char *p = shmat(id, NULL, 0);

    CHECK_OK(p);
    CHECK_OK(shmctl(id, IPC_RMID, NULL));
    for (size_t at = 0; at < size; at += K) {
        p[at] = at / K + 1;
    }
    return id;
}

/*
 * Count attachments, except the one that numbered_segment() makes to keep the
 * segment alive.
 */
static int attachments(int id)
{
    struct shmid_ds status;

    CHECK_OK(shmctl(id, IPC_STAT, &status));
    return status.shm_nattch - 1;
}

static void expect_free(char *start, size_t length)
{
    for (char *p = start; p < start + length; p += K) {
        CHECK_EQ(rights_at(p), 0);
    }
    CHECK_OK(munmap(map_at((uintptr_t)start, length), length));
}

static void ends_at_4k(void)
{
    char *p = shmat(numbered_segment(K + 1), NULL, 0);

    CHECK_EQ(p[K], 2);
    CHECK_EQ(mapping_figure(p, "Size:"), 2 * K);
    if (!on_oracle) {
        expect_free(p + 2 * K, K);
    }
    CHECK_OK(shmdt(p));
    expect_free(p, 2 * K);
}

static void ends_at_4k_when_locked(void)
{
    CHECK_OK(mlockall(MCL_FUTURE));
    ends_at_4k();
}

static void fits_anywhere(void)
{
    int id = numbered_segment(20 * K);
    char *other = shmat(id, NULL, 0);

    for (char *p = FIXED + K; p <= FIXED + PAGE; p += K) {
        *map_at((uintptr_t)p - K, K) = 7;
        *map_at((uintptr_t)p + 20 * K, K) = 8;
        CHECK_EQ(shmat(id, p, 0), p);
        CHECK_EQ(attachments(id), 2);
        CHECK_EQ(p[0] * 100 + p[19 * K], 120);
        p[18 * K + 1] = (p - FIXED) / K;
        CHECK_EQ(other[18 * K + 1], (p - FIXED) / K);

        CHECK_ERRNO(shmdt(p + K), EINVAL);
        CHECK_OK(shmdt(p));
        CHECK_ERRNO(shmdt(p), EINVAL);
        CHECK_EQ(attachments(id), 1);
        expect_free(p, 20 * K);
        CHECK_EQ(p[-K] * 10 + p[20 * K], 78);
        CHECK_OK(munmap(FIXED, 4 * PAGE));
    }
}

static void leaves_no_page_behind(void)
{
    CHECK_EQ(shmat(numbered_segment(2 * PAGE), FIXED + K, 0), FIXED + K);
    CHECK_OK(shmdt(FIXED + K));
    CHECK_OK(munmap(map_at(FIXED_ADDRESS, 3 * PAGE), 3 * PAGE));
    CHECK_EQ(syscall(SYS_shmat, numbered_segment(3 * PAGE), FIXED, 0), FIXED);
    CHECK_OK(syscall(SYS_shmdt, FIXED));
}

static void replaces_only_if_told(void)
{
    int id = numbered_segment(2 * K);
    char *p = memset(map_at(FIXED_ADDRESS, PAGE), 9, PAGE);

    CHECK_ERRNO(shmat(id, p + K, 0), EINVAL);
    CHECK_ERRNO(shmat(id, p - K, 0), EINVAL);
    CHECK_ERRNO(shmat(id, p + K + 1, SHM_REMAP), EINVAL);
    CHECK_ERRNO(shmat(id, NULL, SHM_REMAP), EINVAL);
    CHECK_ERRNO(shmat(id + 1, p, SHM_REMAP), EINVAL);
    expect_filled(p, PAGE, 9);

    CHECK_EQ(shmat(id, p + K + 1, SHM_REMAP | SHM_RND), p + K);
    CHECK_EQ(p[0] * 1000 + p[K] * 100 + p[2 * K] * 10 + p[3 * K], 9129);
    CHECK_EQ(attachments(id), 1);
}

static void has_its_rights(void)
{
    int id = numbered_segment(K);
    char *code = shmat(id, FIXED + K, SHM_EXEC);
    char *data = shmat(id, FIXED + 2 * K, SHM_RDONLY);

    write_function(code, 6);
    CHECK_EQ(call_function(code), 6);
    CHECK_EQ(rights_at(data), PROT_READ);
    CHECK_ERRNO(mprotect(data, K, PROT_RW), EACCES);
    CHECK_OK(setuid(1));
    CHECK_ERRNO(shmat(id, FIXED + 3 * K, 0), EACCES);
}

static void detaches_around_other_mappings(void)
{
    int id = numbered_segment(3 * PAGE);

    for (char *p = FIXED; p <= FIXED + K; p += K) {
        CHECK_EQ(shmat(id, p, 0), p);
        *map_fixed(p, K, MAP_PRIVATE_ANON, -1, 0) = 7;
        *map_fixed(p + PAGE, PAGE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) = 8;
        CHECK_EQ(p[K], 2);
        CHECK_OK(shmdt(p));
        CHECK_EQ(attachments(id), 0);
        CHECK_EQ(p[0] * 10 + p[PAGE], 78);
        expect_free(p + K, PAGE - K);
        expect_free(p + 2 * PAGE, PAGE);
        CHECK_OK(munmap(FIXED, 4 * PAGE));
    }
}

static void detaches_one_segment_at_a_time(void)
{
    int large = numbered_segment(2 * PAGE), small = numbered_segment(K);

    for (char *p = FIXED; p <= FIXED + K; p += K) {
        CHECK_EQ(shmat(large, p, 0), p);
        CHECK_EQ(shmat(small, p, SHM_REMAP), p);
        CHECK_OK(shmdt(p));
        CHECK_EQ(rights_at(p) * 10 + p[K], 2);
        CHECK_OK(shmdt(p));
        CHECK_EQ(attachments(large) + attachments(small), 0);
        expect_free(p, 2 * PAGE);
    }
}

static void detaches_where_it_has_moved(void)
{
    int id = numbered_segment(3 * K);
    char *p = mremap(shmat(id, NULL, 0), 3 * K, 3 * K,
                     MREMAP_MAYMOVE | MREMAP_FIXED, FIXED + K);

    CHECK_EQ(p[2 * K], 3);
    CHECK_OK(shmdt(p));
    CHECK_EQ(attachments(id), 0);
}

static void grows_past_its_end(void)
{
    char *p = mremap(shmat(numbered_segment(K), NULL, 0), K, 2 * K,
                     MREMAP_MAYMOVE);

    CHECK_EQ(attempt(load_byte, p + K).signo, SIGBUS);
}

static void change_and_detach(void *p)
{
    *(char *)p = 5;
    CHECK_OK(shmdt(p));
}

static void is_inherited(void)
{
    char *p = shmat(numbered_segment(K), FIXED + K, 0);

    run_in_child(change_and_detach, p);
    CHECK_EQ(*p, 5);
}

static void survives_forced_removal(void)
{
    char *p;

    write_file("/proc/sys/kernel/shm_rmid_forced", "1");
    p = shmat(shmget(IPC_PRIVATE, 20 * K, 0600), FIXED + K, 0);
    write_file("/proc/sys/kernel/shm_rmid_forced", "0");
    CHECK_EQ(p, FIXED + K);
}

static void huge_pages(void)
{
    int id;
    char *p;

    write_file("/proc/sys/vm/nr_hugepages", "1");
    id = shmget(IPC_PRIVATE, K, SHM_HUGETLB | 0600);
    p = shmat(id, NULL, 0);
    CHECK_OK(p);
    CHECK_OK(shmctl(id, IPC_RMID, NULL));
    p[HUGE_PAGE - 1] = p[K] = 3;
    CHECK_ERRNO(shmat(id, FIXED + K, 0), EINVAL);
    CHECK_EQ(shmat(id, FIXED, 0), FIXED);
    CHECK_EQ(FIXED[K] + FIXED[HUGE_PAGE - 1], 6);
    CHECK_OK(shmdt(FIXED));
}

static void seals_outlast_shmdt(void)
{
    for (int misfits = 0; misfits < 2; misfits++) {
        char *p = shmat(numbered_segment(2 * K), FIXED + misfits * (PAGE + K),
                        0);

        if (kernel_is_before("6.10")) {
            CHECK_ERRNO(syscall(NR_MSEAL, p, 2 * K, 0), ENOSYS);
            skip("Linux has mseal since 6.10");
        }
        CHECK_OK(syscall(NR_MSEAL, p, 2 * K, 0));
        CHECK_OK(shmdt(p));
        CHECK_EQ(p[K], 2);
    }
}

static const TestCase cases[] = {
    CASE(ends_at_4k),
    CASE(ends_at_4k_when_locked),
    CASE(fits_anywhere),
    CASE(leaves_no_page_behind),
    CASE(replaces_only_if_told),
    CASE(has_its_rights),
    CASE(detaches_around_other_mappings),
    CASE(detaches_one_segment_at_a_time),
    CASE(detaches_where_it_has_moved),
    CASE(grows_past_its_end),
    CASE(is_inherited),
    CASE(survives_forced_removal),
    CASE(huge_pages),
    CASE(seals_outlast_shmdt),
};

TEST_MAIN(cases)
