/* SPDX-License-Identifier: GPL-2.0-or-later */
/* userfaultfd and PAGEMAP_SCAN */
#ifndef TESTS_TRACKING_H
#define TESTS_TRACKING_H

#include "check.h"

#include <subprot-pagemap.h>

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
