/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * 4K mode: private mappings of files that grow and shrink, in pages that a
 * store has copied.  A 4K kernel is the oracle.
 */
#include "files-4k.h"

static void append(int fd, char value)
{
    char page[K];

    CHECK_OK(lseek(fd, 0, SEEK_END));
    CHECK_EQ(write(fd, memset(page, value, K), K), K);
}

/*
 * With @misfits, address and file offset differ modulo 64K, which makes the
 * mapping an alias.
 */
static char *map_privately(int fd, int misfits)
{
    return map_fixed(FIXED + misfits * (2 * PAGE + K), PAGE, MAP_PRIVATE, fd,
                     0);
}

static void each_new_page_shows(void)
{
    for (int misfits = 0; misfits < 2; misfits++) {
        int fd = new_file(0);
        char *p = map_privately(fd, misfits);

        for (int i = 0; i < SUBPAGES; i++) {
            append(fd, i + 1);
            expect_filled(p + i * K, K, i + 1);
            p[i * K] = 77;
        }
        for (int i = 0; i < SUBPAGES; i++) {
            CHECK(p[i * K] == 77 && p[i * K + 1] == i + 1);
        }
    }
}

static void growing_takes_little_memory(void)
{
    const size_t length = 4 * MiB;
    long before = read_number("/proc/self/status", "RssAnon:");

    for (int misfits = 0; misfits < 2; misfits++) {
        int fd = new_file(0);
        char *p = map_fixed(FIXED + misfits * (2 * length + K), length,
                            MAP_PRIVATE, fd, 0);

        for (size_t at = 0; at < length; at += K) {
            append(fd, 1);
            p[at] = at / K;
        }
        for (size_t at = 0; at < length; at += K) {
            CHECK(p[at] == (char)(at / K) && p[at + 1] == 1);
        }
    }
    CHECK((read_number("/proc/self/status", "RssAnon:") - before) * 1024 <
          6 * length);
}

static void cut_for_ever(void *fd)
{
    for (int i = 0;; i++) {
        CHECK_OK(ftruncate(*(int *)fd, 0));
        CHECK_OK(ftruncate(*(int *)fd, K));
        usleep(i * 37 % 1500);
    }
}

static void other_calls_outlast_truncation(void)
{
    int fd = new_file(K), sink = open("/dev/null", O_WRONLY);
    pid_t cutter = spawn(cut_for_ever, &fd);

    for (int i = 0; i < 6000; i++) {
        attempt(store_byte, map_privately(fd, false));
        CHECK_EQ(write(sink, "", 1), 1);
    }
    kill_child(cutter);
}

static void truncation_drops_copies(void)
{
    for (int misfits = 0; misfits < 2; misfits++) {
        int fd = numbered_file(3);
        char *p = memset(map_privately(fd, misfits), 77, 3 * K);

        CHECK_OK(ftruncate(fd, K));
        CHECK_OK(ftruncate(fd, 2 * K));
        append(fd, 5);
        CHECK(p[0] == 77 && p[K] == 0 && p[2 * K] == 5);
    }
}

static void append_five(void *fd)
{
    append(*(int *)fd, 5);
}

static void another_process_appends(void)
{
    int fd = new_file(0);
    char *p = map_privately(fd, false);

    append(fd, 1);
    p[0] = 77;
    run_in_child(append_five, &fd);
    CHECK(p[0] == 77 && p[K] == 5);
}

static void the_kernel_makes_the_copy(void)
{
    for (int way = 0; way < 3; way++) {
        int fd = new_file(0);
        char *p = map_privately(fd, false);

        append(fd, 1);
        CHECK_OK(way == 0 ? mlock(p, K) :
                 way == 1 ? madvise(p, K, MADV_POPULATE_WRITE) :
                 pwrite(open("/proc/self/mem", O_RDWR), "", 1, (uintptr_t)p));
        append(fd, 5);
        CHECK_EQ(p[K], 5);
    }
}

static void discarding_shows_the_file_again(void)
{
    int fd = numbered_file(16);
    char *p = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fd, 0);

    CHECK_OK(mprotect(p, K, PROT_RW));
    p[0] = 77;
    CHECK_EQ(pwrite(fd, "x", 1, 2 * K), 1);
    CHECK_OK(madvise(p + 2 * K, K, MADV_DONTNEED));
    CHECK(p[0] == 77 && p[2 * K] == 'x');
}

static void truncation_below_other_files(void)
{
    int fds[5];

    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        fds[i] = new_file(PAGE);
        map_fixed(FIXED + i * PAGE, PAGE, MAP_PRIVATE, fds[i], 0);
        FIXED[i * PAGE + 2 * K] = 1;
    }
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        CHECK_OK(ftruncate(fds[i], K));
        CHECK_OK(ftruncate(fds[i], PAGE));
        CHECK_EQ(FIXED[i * PAGE + 2 * K], 0);
    }
}

/*
 * The machine must not mistake the file position or the mapping's offset for
 * one of the kernel's pointers or indexes.
 */
static void ends_whatever_the_position_and_offset(void)
{
    int ends[2];

    CHECK_OK(pipe(ends));
    for (off_t offset = 0; offset < 3 * PAGE; offset += PAGE) {
        int fd = new_file(offset + PAGE);
        char *p;

        CHECK_OK(lseek(fd, 1000, SEEK_SET));
        p = map_fixed(FIXED, 3 * PAGE, MAP_PRIVATE, fd, offset);
        p[2 * K] = 1;
        CHECK_OK(ftruncate(fd, offset + K));
        CHECK_EQ(write(ends[1], p + K - 1, 1), 1);
        CHECK_ERRNO(write(ends[1], p + 2 * K, 1), EFAULT);
    }
}

static const TestCase cases[] = {
    CASE(each_new_page_shows),
    CASE(growing_takes_little_memory),
    CASE(other_calls_outlast_truncation),
    CASE(truncation_drops_copies),
    CASE(truncation_below_other_files),
    CASE(ends_whatever_the_position_and_offset),
    CASE(another_process_appends),
    CASE(the_kernel_makes_the_copy),
    CASE(discarding_shows_the_file_again),
};

TEST_MAIN(cases)
