/* SPDX-License-Identifier: GPL-2.0-or-later */
/* userfaultfd and PAGEMAP_SCAN */
#ifndef TESTS_TRACKING_H
#define TESTS_TRACKING_H

#include "check.h"

#include <linux/fs.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

/* What headers before Linux 6.7 lack. */
#ifndef PAGEMAP_SCAN
#define UFFD_FEATURE_WP_UNPOPULATED (1 << 13)
#define UFFD_FEATURE_WP_ASYNC (1 << 15)

enum {
    PAGE_IS_WPALLOWED = 1,
    PAGE_IS_WRITTEN = 2,
    PAGE_IS_FILE = 4,
    PAGE_IS_PRESENT = 8,
    PAGE_IS_SWAPPED = 16,
    PAGE_IS_PFNZERO = 32,
    PAGE_IS_HUGE = 64,
};
enum { PM_SCAN_WP_MATCHING = 1, PM_SCAN_CHECK_WPASYNC = 2 };

struct page_region {
    __u64 start, end, categories;
};

struct pm_scan_arg {
    __u64 size, flags, start, end, walk_end, vec, vec_len, max_pages;
    __u64 category_inverted, category_mask, category_anyof_mask, return_mask;
};

#define PAGEMAP_SCAN _IOWR('f', 16, struct pm_scan_arg)
#endif

#define ASYNC_FEATURES (UFFD_FEATURE_WP_ASYNC | UFFD_FEATURE_WP_UNPOPULATED)

typedef struct page_region PageRegion;
typedef struct pm_scan_arg ScanArg;

int new_userfaultfd(uint64_t features);
int uffd_register(int uffd, void *start, size_t length, uint64_t mode);
int uffd_unregister(int uffd, void *start, size_t length);
int uffd_writeprotect(int uffd, void *start, size_t length, bool on);
int open_pagemap(pid_t pid);

/* A range that is registered and write-protected. */
typedef struct Watch {
    char *start;
    size_t length;
    int uffd, pagemap;
} Watch;

Watch watch(char *start, size_t length);

/* The arguments that ask for the written pages of a range. */
ScanArg written_query(const Watch *w, PageRegion *regions, size_t count);

/* Get the written pages and protect them again; returns how many regions. */
int take_written(const Watch *w, PageRegion *regions, size_t count);

#endif
