/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Files and fixed mappings, for the tests of 4K mode */
#ifndef TESTS_FILES_4K_H
#define TESTS_FILES_4K_H

#include "subpage.h"

#define K SUBPAGE
#define FIXED ((char *)FIXED_ADDRESS)
#define DIFFERS "a listed difference"

static inline char *map_fixed(char *at, size_t length, int flags, int fd,
                              off_t offset)
{
    return mmap(at, length, PROT_RW, flags | MAP_FIXED, fd, offset);
}

/* Each 4K page is filled with its number plus one. */
static inline int numbered_file(int pages)
{
    int fd = new_file(pages * K);
    char page[K];

    for (int i = 0; i < pages; i++) {
        CHECK_EQ(write(fd, memset(page, i + 1, K), K), K);
    }
    return fd;
}

/*
 * Map 4K pages 3 and 4 of a file as an alias, inside an anonymous 64K page that
 * is filled with 9s.
 */
static inline char *misfit(int fd, int flags)
{
    char *p = memset(map_at(FIXED_ADDRESS, PAGE), 9, PAGE);

    CHECK_EQ(map_fixed(p + K, 2 * K, flags, fd, 3 * K), p + K);
    return p + K;
}

#endif
