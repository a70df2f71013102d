/* SPDX-License-Identifier: GPL-2.0-or-later */
/* libsubprot on a kernel without the machine's calls, with 4K or 64K pages */
#include "subpage.h"

#include <subprot.h>

#define K SUBPAGE

/* The errno of a request for part of a 64K page */
#define PARTLY (getpagesize() == K ? 0 : ENOSYS)

static char *must_map(size_t size, const SubprotMapping *how)
{
    void *start = NULL;

    CHECK_OK(subprot_map(&start, size, how));
    return start;
}

static void detection(void)
{
    CHECK_EQ(subprot_version(), 0);
    CHECK_EQ(subprot_page_size(), getpagesize());
    CHECK_ERRNO(subprot_enable_4k(), PARTLY);
}

static void whole_pages(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p;

    how.alignment = 16 * PAGE;
    p = must_map(3 * PAGE, &how);
    CHECK_EQ((uintptr_t)p % how.alignment, 0);
    CHECK_OK(subprot_protect(p, p + PAGE, PROT_READ, false));
    CHECK_EQ(rights_at(p) * 8 + rights_at(p + PAGE), PROT_READ * 8 + PROT_RW);
    CHECK(subprot_checkprot(p + K, p + PAGE + K, PROT_READ));
    CHECK(!subprot_checkprot(p + PAGE - K, p + PAGE + K, PROT_WRITE));
    CHECK_OK(subprot_pageable(p, p + PAGE, false));
    CHECK_EQ(read_number("/proc/self/status", "VmLck:"), 64);
    CHECK_OK(subprot_deallocate(p + PAGE + 5, PAGE - 10));
    CHECK(!subprot_checkprot(p, p + 3 * PAGE, PROT_NONE));
    CHECK_OK(subprot_unmap(p, p + 3 * PAGE));
    CHECK_EQ(attempt(load_byte, p).code, SEGV_MAPERR);
}

/* A call that is refused must not round up, and harm the rest of the page. */
static void parts_of_pages(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p = must_map(PAGE, &how);

    CHECK_ERRNO(subprot_map(&(void *) { NULL }, K, &how), PARTLY);
    CHECK_ERRNO(subprot_protect(p, p + K, PROT_NONE, false), PARTLY);
    CHECK_ERRNO(subprot_pageable(p + K, p + 2 * K, false), PARTLY);
    CHECK_ERRNO(subprot_unmap(p, p + K), PARTLY);
    CHECK_ERRNO(subprot_deallocate(p, 1), PARTLY);
    CHECK_EQ(rights_at(p + K), PROT_RW);
}

static void what_no_kernel_does(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p = must_map(PAGE, &how);

    CHECK_ERRNO(subprot_protect(p, p + PAGE, PROT_READ, true), ENOSYS);
    CHECK_EQ(rights_at(p), PROT_RW);
    CHECK_ERRNO(subprot_watch_start(p, PAGE), ENOSYS);
    CHECK_ERRNO(subprot_subpage_prot(p, PAGE, &(uint32_t) { 0 }), ENOSYS);
    how.flags = SUBPROT_MAP_NO_SPLIT;
    CHECK_ERRNO(subprot_map((void **)&p, PAGE, &how), ENOSYS);
    how.flags = 0;
    how.max_prot = PROT_RW;
    CHECK_ERRNO(subprot_map((void **)&p, PAGE, &how), ENOSYS);
}

static void file_that_is_open_to_read(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char path[32];

    sprintf(path, "/proc/self/fd/%d", new_file(PAGE));
    how.fd = open(path, O_RDONLY);
    how.inherit = SUBPROT_INHERIT_SHARE;
    how.prot = PROT_READ;
    how.max_prot = PROT_READ | PROT_EXEC;
    CHECK_ERRNO(mprotect(must_map(PAGE, &how), PAGE, PROT_RW), EACCES);
}

static void uarea(void)
{
    char *stack = subprot_uarea_alloc(5 * K);

    CHECK_EQ(rights_at(stack) & rights_at(stack + 5 * K - 1), PROT_RW);
    CHECK_EQ(attempt(store_byte, stack - 1).code, SEGV_ACCERR);
    CHECK_OK(subprot_uarea_free(stack, 5 * K));
    CHECK_EQ(attempt(store_byte, stack - 1).code, SEGV_MAPERR);
    CHECK_EQ(attempt(store_byte, stack + 5 * K - 1).code, SEGV_MAPERR);
}

static const TestCase cases[] = {
    CASE(detection),
    CASE(whole_pages),
    CASE(parts_of_pages),
    CASE(what_no_kernel_does),
    CASE(file_that_is_open_to_read),
    CASE(uarea),
};

TEST_MAIN(cases)
