/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Calls whose results depend on the size of a page, or of a huge page
 *
 * tests/runner/test_audit.py reads the comments that begin with "=>".  Each
 * names a report that the next statement must cause; no other may appear.
 */
#include "subpage.h"
#include "tracking.h"

#include <linux/genetlink.h>
#include <subprot.h>
#include <sys/shm.h>
#include <sys/socket.h>

#define MEGA (1 << 20)
#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)
#define HUGE_ANON (MAP_PRIVATE_ANON | MAP_HUGETLB | MAP_NORESERVE)
#define SIZE_2M (21 << MAP_HUGE_SHIFT)

static void holes(void)
{
    int fd = new_file(4 * PAGE + SUBPAGE);

    /* => finding fallocate partial-page */
    CHECK_OK(fallocate(fd, PUNCH, SUBPAGE, 6 * SUBPAGE));
    /* => note fallocate partial-page */
    CHECK_OK(fallocate(fd, PUNCH, SUBPAGE, 2 * PAGE));
    CHECK_OK(fallocate(fd, PUNCH, PAGE, PAGE));
    CHECK_OK(fallocate(fd, PUNCH, 100, 200));
    CHECK_OK(fallocate(fd, PUNCH, 0, 4 * PAGE + SUBPAGE));

    /* The host's files have the host's blocks. */
    fd = open("holes", O_RDWR | O_CREAT, 0600);
    CHECK_OK(ftruncate(fd, PAGE));
    CHECK_OK(fallocate(fd, PUNCH, SUBPAGE, 6 * SUBPAGE));
    /* => note fadvise64 partial-page */
    CHECK_OK(posix_fadvise(fd, SUBPAGE, SUBPAGE, POSIX_FADV_DONTNEED));
    CHECK_OK(posix_fadvise(fd, SUBPAGE, 0, POSIX_FADV_DONTNEED));
}

static int ask_for_families(void)
{
    int fd = socket(AF_NETLINK, SOCK_RAW, NETLINK_GENERIC);
    struct {
        struct nlmsghdr head;
        struct genlmsghdr body;
    } ask = {
        { sizeof(ask), GENL_ID_CTRL, NLM_F_REQUEST | NLM_F_DUMP },
        { CTRL_CMD_GETFAMILY, 1 },
    };

    CHECK_EQ(send(fd, &ask, sizeof(ask), 0), sizeof(ask));
    return fd;
}

static void netlink(void)
{
    static char reply[2 * SUBPAGE];
    struct msghdr message = { .msg_iov = &(struct iovec) { reply, SUBPAGE },
                              .msg_iovlen = 1 };
    int fd = ask_for_families(), pair[2];
    ssize_t size = recv(fd, reply, SUBPAGE, MSG_PEEK | MSG_TRUNC);

    CHECK_EQ(recv(fd, reply, size, 0), size);
    CHECK_EQ(recv(ask_for_families(), reply, sizeof(reply), 0), size);
    /* => finding recvmsg short-buffer */
    CHECK_EQ(recvmsg(ask_for_families(), &message, 0), SUBPAGE);
    /* => finding read short-buffer */
    CHECK_EQ(read(ask_for_families(), reply, SUBPAGE), SUBPAGE);
    /* => finding recv short-buffer */
    CHECK_EQ(syscall(SYS_recv, ask_for_families(), reply, SUBPAGE, MSG_TRUNC),
             size);

    CHECK_OK(close(fd));
    CHECK_OK(socketpair(AF_UNIX, SOCK_DGRAM, 0, pair));
    CHECK_EQ(pair[0], fd);
    CHECK_EQ(write(pair[1], reply, size), size);
    CHECK_EQ(recvmsg(pair[0], &message, 0), SUBPAGE);
}

static char *lowest_of_stack(void)
{
    pthread_attr_t attributes;
    size_t size;
    void *low;

    CHECK(!pthread_getattr_np(pthread_self(), &attributes));
    CHECK(!pthread_attr_getstack(&attributes, &low, &size));
    return low;
}

static void guard_in_the_gap(void)
{
    char *low = lowest_of_stack();
    int flags = MAP_PRIVATE_ANON | MAP_FIXED;

    /* => finding mmap stack-gap */
    CHECK(mmap(low, PAGE, PROT_READ, flags, -1, 0) == low);
    CHECK_EQ(attempt(load_byte, low + 4 * MEGA).code, SEGV_MAPERR);
}

static void guard_that_is_closed_later(void)
{
    char *low = lowest_of_stack();

    CHECK(mmap(low, PAGE, PROT_RW, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0) == low);
    CHECK_OK(mprotect(low, PAGE, PROT_NONE));
    CHECK_EQ(low[4 * MEGA], 0);
}

static void huge_pages(void)
{
    char *p = mmap(NULL, 32 * MEGA, PROT_RW, HUGE_ANON, -1, 0);
    int fd = memfd_create("huge", MFD_HUGETLB);

    CHECK(p != MAP_FAILED);
    /* => finding munmap huge-page-size */
    CHECK_ERRNO(munmap(p + 2 * MEGA, 2 * MEGA), EINVAL);
    CHECK_OK(munmap(p, 32 * MEGA));
    /* => finding mmap huge-page-size */
    CHECK_ERRNO(mmap(0, 2 * MEGA, PROT_RW, HUGE_ANON | SIZE_2M, -1, 0), EINVAL);
    /* => note mmap huge-page-size */
    CHECK(mmap(NULL, 2 * MEGA, PROT_RW, HUGE_ANON, -1, 0) != MAP_FAILED);
    /* => finding memfd_create huge-page-size */
    CHECK(memfd_create("2M", MFD_HUGETLB | SIZE_2M) < 0);
    /* => finding shmget huge-page-size */
    CHECK_ERRNO(shmget(0, 2 * MEGA, SHM_HUGETLB | SIZE_2M | 0600), EINVAL);
    /* => finding ftruncate huge-page-size */
    CHECK_ERRNO(ftruncate(fd, 2 * MEGA), EINVAL);
    CHECK_OK(ftruncate(fd, 16 * MEGA));
    CHECK_ERRNO(ftruncate(STDIN_FILENO, 2 * MEGA), EINVAL);
    CHECK_OK(munmap(map_at(0, 2 * MEGA), 2 * MEGA));
    CHECK_ERRNO(munmap(p + 2 * MEGA, 0), EINVAL);
}

static void pagemap_and_pipes(void)
{
    int fd = open_pagemap(getpid()), ends[2];
    uint64_t entry, address = (uintptr_t)&entry;

    CHECK_EQ(pread(fd, &entry, 8, address / PAGE * 8), 8);
    /* => finding pread64 page-index */
    CHECK(pread(fd, &entry, 8, address / SUBPAGE * 8) >= 0);
    /* => finding lseek page-index */
    CHECK(lseek(fd, address / SUBPAGE * 8, SEEK_SET) > 0);
    CHECK(lseek(new_file(0), address / SUBPAGE * 8, SEEK_SET) > 0);

    CHECK_OK(pipe(ends));
    /* => note fcntl pipe-size */
    CHECK_EQ(fcntl(ends[0], F_SETPIPE_SZ, SUBPAGE), PAGE);
    CHECK_EQ(fcntl(ends[0], F_SETPIPE_SZ, 0), PAGE);
}

static void what_only_the_machine_has(void)
{
    char *p = map_at(0, 2 * PAGE);
    int uffd = new_userfaultfd(ASYNC_FEATURES);

    CHECK_EQ(subprot_version(), 1);
    /* => note subpage_prot machine-only */
    CHECK_OK(subprot_subpage_prot(p, PAGE, NULL));
    /* => note prctl machine-only */
    CHECK_OK(subprot_watch_start(p, PAGE));
    /* => note ioctl machine-only */
    CHECK_OK(uffd_register(uffd, p + PAGE, PAGE, UFFDIO_REGISTER_MODE_WP));
    /* => note prctl machine-only */
    CHECK_OK(subprot_enable_4k());
    CHECK_EQ(subprot_page_size(), SUBPAGE);
}

static const TestCase cases[] = {
    CASE(holes),
    CASE(netlink),
    CASE(guard_in_the_gap),
    CASE(guard_that_is_closed_later),
    CASE(huge_pages),
    CASE(pagemap_and_pipes),
    CASE(what_only_the_machine_has),
};

TEST_MAIN(cases)
