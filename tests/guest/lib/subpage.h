/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * subpage_prot and the machine's own calls.  The tests spell these out, rather
 * than use libsubprot, so that they pin the interface itself.
 */
#ifndef TESTS_SUBPAGE_H
#define TESTS_SUBPAGE_H

#include "probe.h"

#include <sys/prctl.h>

enum { OPEN, READ_ONLY, NO_ACCESS, NO_ACCESS_TOO };

/* The map word that gives one subpage a value and leaves the others open. */
#define FIELD(subpage, value) ((uint32_t)(value) << (30 - 2 * (subpage)))
#define ALL(value) (0x55555555u * (value))

/* Two maps that differ from each other, and from none, in several subpages. */
#define MAP_A (FIELD(1, READ_ONLY) | FIELD(2, NO_ACCESS) | FIELD(15, NO_ACCESS))
#define MAP_B (FIELD(0, NO_ACCESS) | FIELD(2, READ_ONLY) | FIELD(9, READ_ONLY))

/* An address that nothing uses unless asked to. */
#define FIXED_ADDRESS (64 * GiB)

#define NATIVE_FORK "Linux leaves a child's map uninitialised"

#define PR_SUBPROT 0x53554250
enum { SUBPROT_VERSION, SUBPROT_ENABLE_4K, SUBPROT_CONTEXT, SUBPROT_PAGE_SIZE };

static inline long machine_call(long operation)
{
    return prctl(PR_SUBPROT, operation, 0L, 0L, 0L);
}

static inline long subpage_prot(void *address, size_t length, const void *map)
{
    return syscall(SYS_subpage_prot, address, length, map);
}

/* Give each 64K page of a range the same map word. */
void protect(void *address, size_t length, uint32_t word);
/* A fresh page under a map word. */
char *protected_page(uint32_t word);

/* The rights that a map word leaves to a subpage of writable memory. */
int rights_in(uint32_t word, int subpage);
/* The word, with values 0 to 2, that describes how a page behaves. */
uint32_t observed_map(char *page);

#define EXPECT_MAP(page, word) CHECK_EQ(observed_map(page), word)

/* A map that differs from page to page, so that it cannot be compressed. */
uint32_t varied_word(size_t page);
uint32_t *varied_map(size_t length);

/* A copy of @word that is valid but not resident. */
uint32_t *absent_map(uint32_t word);

/*
 * A map whose reader blocks in the kernel until release_map(), which holds a
 * call in flight for as long as a test likes.
 */
typedef struct HeldMap {
    uint32_t *map;
    int uffd;
} HeldMap;

HeldMap hold_map(void);
void await_reader(const HeldMap *held);
void release_map(const HeldMap *held, uint32_t word);

#endif
