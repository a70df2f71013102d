/*
 * Find the written pages as on x86-64, with userfaultfd and PAGEMAP_SCAN
 *
 * SPDX-License-Identifier: MIT
 */
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <subprot-pagemap.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PAGES 64

/* A real POWER kernel refuses this, so a program needs another way too. */
static int track(char *start, size_t length)
{
    int fd = syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    struct uffdio_api api = {
        .api = UFFD_API,
        .features = UFFD_FEATURE_WP_ASYNC | UFFD_FEATURE_WP_UNPOPULATED,
    };
    struct uffdio_range range = { (uintptr_t)start, length };
    struct uffdio_register request = {
        .range = range, .mode = UFFDIO_REGISTER_MODE_WP,
    };
    struct uffdio_writeprotect protect = { range, UFFDIO_WRITEPROTECT_MODE_WP };

    return fd < 0 || ioctl(fd, UFFDIO_API, &api) ||
           ioctl(fd, UFFDIO_REGISTER, &request) ||
           ioctl(fd, UFFDIO_WRITEPROTECT, &protect);
}

int main(void)
{
    size_t page = getpagesize();
    char *heap = mmap(NULL, PAGES * page, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct page_region regions[PAGES];
    struct pm_scan_arg scan = {
        .size = sizeof(scan), .flags = PM_SCAN_WP_MATCHING,
        .start = (uintptr_t)heap, .end = (uintptr_t)heap + PAGES * page,
        .vec = (uintptr_t)regions, .vec_len = PAGES,
        .category_mask = PAGE_IS_WRITTEN, .return_mask = PAGE_IS_WRITTEN,
    };
    int count;

    if (heap == MAP_FAILED || track(heap, PAGES * page)) {
        err(1, "write tracking");
    }
    heap[3 * page] = heap[40 * page + 100] = 1;
    count = ioctl(open("/proc/self/pagemap", O_RDONLY), PAGEMAP_SCAN, &scan);
    if (count < 0) {
        err(1, "PAGEMAP_SCAN");
    }
    for (int i = 0; i < count; i++) {
        for (size_t at = regions[i].start; at < regions[i].end; at += page) {
            printf("Page %zu was written.\n", (at - (uintptr_t)heap) / page);
        }
    }
    return 0;
}
