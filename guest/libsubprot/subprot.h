/*
 * libsubprot: 4K protection, mappings and write watches on the subprot machine
 *
 * Unless it says otherwise, a function returns 0, or -1 with errno set.  On any
 * other machine it uses the kernel's own calls where they do exactly what is
 * asked, as for whole pages, and otherwise fails with ENOSYS.  See
 * libsubprot(3).
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef SUBPROT_H
#define SUBPROT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SUBPROT_PAGE 0x10000UL
#define SUBPROT_SUBPAGE 0x1000UL

/* The machine's interface version, or 0 on any other machine */
int subprot_version(void);

/* Turn 4K mode on for this process, its children and what they execute. */
int subprot_enable_4k(void);

/* The page size that mmap() uses now; getpagesize() changes only at an exec. */
size_t subprot_page_size(void);

/* subpage_prot(2) */

typedef enum SubprotAccess {
    SUBPROT_ANY_ACCESS,
    SUBPROT_NO_WRITE,
    SUBPROT_NO_ACCESS,
} SubprotAccess;

int subprot_subpage_prot(void *address, size_t length, const uint32_t *map);

/* The number of words in a map for @length bytes */
size_t subprot_words(size_t length);

/* Set or get subpages of a map, by their 4K-aligned offset in bytes. */
int subprot_words_set(uint32_t *map, size_t offset, size_t length,
                      SubprotAccess access);
SubprotAccess subprot_words_get(const uint32_t *map, size_t offset);

/* The operations of uvm_map(9).  They turn 4K mode on. */

typedef enum SubprotInherit {
    SUBPROT_INHERIT_COPY,
    SUBPROT_INHERIT_SHARE,
    SUBPROT_INHERIT_NONE,
} SubprotInherit;

enum {
    SUBPROT_MAP_FIXED = 1 << 0,     /* at @start or EEXIST; else a hint */
    SUBPROT_MAP_REPLACE = 1 << 1,   /* with FIXED: unmap what is there */
    SUBPROT_MAP_COPY_ON_WRITE = 1 << 2, /* writes do not reach the file */
    SUBPROT_MAP_NO_MERGE = 1 << 3,
    SUBPROT_MAP_NO_SPLIT = 1 << 4,
};

typedef struct SubprotMapping {
    size_t alignment;       /* a power of two; 0 means 4K */
    int fd;                 /* -1 for anonymous memory */
    off_t offset;
    int prot, max_prot;     /* PROT_* */
    SubprotInherit inherit;
    int advice;             /* MADV_NORMAL, MADV_RANDOM or MADV_SEQUENTIAL */
    int flags;              /* SUBPROT_MAP_* */
} SubprotMapping;

/* Private anonymous memory, readable and writable, with no lower maximum */
#define SUBPROT_MAPPING_INIT                                                \
    { 0, -1, 0, PROT_READ | PROT_WRITE, PROT_READ | PROT_WRITE | PROT_EXEC, \
      SUBPROT_INHERIT_COPY, MADV_NORMAL, 0 }

/* @start is the hint or the fixed address, and gets the result. */
int subprot_map(void **start, size_t size, const SubprotMapping *how);
int subprot_unmap(void *start, void *end);

/* Unmap each 4K page that the range touches. */
int subprot_deallocate(void *start, size_t size);

/* With @set_max the maximum falls to @prot too, and never rises again. */
int subprot_protect(void *start, void *end, int prot, bool set_max);

/* Whether all of the range is mapped with at least @prot */
bool subprot_checkprot(void *start, void *end, int prot);
int subprot_pageable(void *start, void *end, bool pageable);

/* A stack of @size bytes above a guard: its lowest address, or NULL. */
void *subprot_uarea_alloc(size_t size);
int subprot_uarea_free(void *stack, size_t size);

/* Write watches, at 4K in any process */

int subprot_watch_start(void *address, size_t length);

/*
 * Find the 4K pages written since the last call, and reset them.  Page i sets
 * bit i % 8 of @bitmap[i / 8].  Returns how many there are, or -1.
 */
ssize_t subprot_watch_take(void *address, size_t length, uint8_t *bitmap);
int subprot_watch_stop(void *address, size_t length);

#ifdef __cplusplus
}
#endif

#endif
