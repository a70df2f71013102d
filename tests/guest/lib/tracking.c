/* SPDX-License-Identifier: GPL-2.0-or-later */
/* userfaultfd and PAGEMAP_SCAN */
#include "tracking.h"

int new_userfaultfd(uint64_t features)
{
    struct uffdio_api api = { .api = UFFD_API, .features = features };
    int uffd = syscall(SYS_userfaultfd, 0);

    CHECK_OK(uffd);
    CHECK_OK(ioctl(uffd, UFFDIO_API, &api));
    CHECK_EQ(api.features & features, features);
    return uffd;
}

int uffd_register(int uffd, void *start, size_t length, uint64_t mode)
{
    struct uffdio_register arg = { { (uintptr_t)start, length }, mode };

    return ioctl(uffd, UFFDIO_REGISTER, &arg);
}

int uffd_unregister(int uffd, void *start, size_t length)
{
    struct uffdio_range arg = { (uintptr_t)start, length };

    return ioctl(uffd, UFFDIO_UNREGISTER, &arg);
}

int uffd_writeprotect(int uffd, void *start, size_t length, bool on)
{
    struct uffdio_writeprotect arg = {
        { (uintptr_t)start, length }, on ? UFFDIO_WRITEPROTECT_MODE_WP : 0,
    };

    return ioctl(uffd, UFFDIO_WRITEPROTECT, &arg);
}

int open_pagemap(pid_t pid)
{
    char path[40];
    int fd;

    snprintf(path, sizeof(path), "/proc/%d/pagemap", pid);
    fd = open(path, O_RDONLY);
    CHECK_OK(fd);
    return fd;
}

Watch watch(char *start, size_t length)
{
    Watch w = {
        start, length, new_userfaultfd(ASYNC_FEATURES), open_pagemap(getpid()),
    };

    CHECK_OK(uffd_register(w.uffd, start, length, UFFDIO_REGISTER_MODE_WP));
    CHECK_OK(uffd_writeprotect(w.uffd, start, length, true));
    return w;
}

ScanArg written_query(const Watch *w, PageRegion *regions, size_t count)
{
    return (ScanArg) {
        .size = sizeof(ScanArg),
        .start = (uintptr_t)w->start,
        .end = (uintptr_t)w->start + w->length,
        .vec = (uintptr_t)regions,
        .vec_len = count,
        .category_mask = PAGE_IS_WRITTEN,
        .return_mask = PAGE_IS_WRITTEN,
    };
}

int take_written(const Watch *w, PageRegion *regions, size_t count)
{
    ScanArg arg = written_query(w, regions, count);
    int found;

    arg.flags = PM_SCAN_WP_MATCHING | PM_SCAN_CHECK_WPASYNC;
    found = ioctl(w->pagemap, PAGEMAP_SCAN, &arg);
    CHECK_OK(found);
    return found;
}
