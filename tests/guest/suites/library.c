/* SPDX-License-Identifier: GPL-2.0-or-later */
/* libsubprot.  With --oracle, it runs on a machine other than subprot. */
#include "subpage.h"

#include <subprot.h>

#define K SUBPAGE
#define NEEDS_MACHINE "it needs the machine"

static __attribute__((noipa)) char *must_map(size_t size,
                                             const SubprotMapping *how)
{
    void *start = NULL;

    CHECK_OK(subprot_map(&start, size, how));
    return start;
}

static void detection(void)
{
    CHECK_EQ(subprot_version(), !on_oracle);
    CHECK_EQ(subprot_page_size(), PAGE);
    CHECK_ERRNO(subprot_enable_4k(), on_oracle ? ENOSYS : 0);
    CHECK_EQ(subprot_page_size(), on_oracle ? PAGE : K);
}

static void words(void)
{
    uint32_t map[2] = { 0 };
    char *p = map_at(0, 2 * PAGE);

    CHECK_EQ(subprot_words(PAGE + 1), 2);
    CHECK_OK(subprot_words_set(map, 15 * K, 2 * K, SUBPROT_NO_WRITE));
    CHECK_ERRNO(subprot_words_set(map, 1, K, SUBPROT_NO_WRITE), EINVAL);
    CHECK_EQ(subprot_words_get(map, PAGE), SUBPROT_NO_WRITE);
    CHECK_OK(subprot_subpage_prot(p, 2 * PAGE, map));
    EXPECT_MAP(p, FIELD(15, READ_ONLY));
    EXPECT_MAP(p + PAGE, FIELD(0, READ_ONLY));
}

static void earlier_mappings_are_adopted(void)
{
    char *shared = map_shared(PAGE), *file = map_file(new_file(PAGE), PAGE,
                                                      MAP_PRIVATE);

    *shared = *file = 1;
    CHECK_OK(subprot_protect(shared + K, shared + 2 * K, PROT_READ, false));
    CHECK_OK(subprot_protect(file + K, file + 2 * K, PROT_READ, false));
    EXPECT_MAP(shared, FIELD(1, READ_ONLY));
    EXPECT_MAP(file, FIELD(1, READ_ONLY));
    CHECK_EQ(*shared + *file, 2);
    CHECK_ERRNO(madvise(file, K, MADV_REMOVE), EACCES);
    CHECK_OK(madvise(shared, K, MADV_REMOVE));
    CHECK_EQ(*shared, 0);
}

/*
 * As with .bss, which the kernel starts in the program file's last page, the
 * data here lies past the end of the file.
 */
static void adopted_pages_outlast_their_file(void)
{
    char *p = map_file(new_file(K), PAGE, MAP_PRIVATE);

    p[2 * K] = 7;
    CHECK_OK(subprot_protect(p + K, p + 2 * K, PROT_NONE, false));
    map_file(new_file(K), K, MAP_SHARED);
    CHECK_EQ(p[2 * K], 7);
}

static void placement(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    void *start;

    for (how.alignment = K; how.alignment <= GiB; how.alignment *= 8) {
        CHECK_EQ((uintptr_t)must_map(3 * K, &how) % how.alignment, 0);
    }
    how.alignment = 3 * K;
    CHECK_ERRNO(subprot_map(&start, K, &how), EINVAL);

    how.alignment = 0;
    start = memset(must_map(2 * K, &how), 1, 2 * K) + K;
    how.flags = SUBPROT_MAP_FIXED;
    CHECK_ERRNO(subprot_map(&start, K, &how), EEXIST);
    how.flags |= SUBPROT_MAP_REPLACE;
    CHECK_OK(subprot_map(&start, K, &how));
    CHECK_EQ(((char *)start)[-1] * 2 + ((char *)start)[0], 2);
    CHECK_OK(subprot_deallocate(start + 5, 1));
    CHECK_EQ(rights_at(start), PROT_NONE);
}

static void maximum(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p;

    how.prot = PROT_READ;
    how.max_prot = PROT_RW;
    p = must_map(2 * K, &how);
    CHECK_ERRNO(mprotect(p, K, PROT_RWX), EACCES);
    CHECK_OK(mprotect(p, 2 * K, PROT_RW));
    CHECK(subprot_checkprot(p, p + 2 * K, PROT_RW));
    CHECK_OK(subprot_protect(p, p + K, PROT_READ, true));
    CHECK_ERRNO(mprotect(p, K, PROT_RW), EACCES);
    CHECK_ERRNO(subprot_protect(p, p + K, PROT_RW, true), EACCES);
    CHECK(!subprot_checkprot(p, p + 2 * K, PROT_WRITE));
    CHECK(!subprot_checkprot(p, p + 3 * K, PROT_NONE));
    CHECK_EQ(rights_at(p) * 8 + rights_at(p + K), PROT_READ * 8 + PROT_RW);

    how.max_prot = PROT_NONE;
    CHECK_ERRNO(subprot_map((void **)&p, K, &how), EACCES);
}

static void write_in_child(void *pages)
{
    char **p = pages;

    *p[SUBPROT_INHERIT_COPY] = *p[SUBPROT_INHERIT_SHARE] = 1;
    CHECK_EQ(attempt(load_byte, p[SUBPROT_INHERIT_NONE]).code, SEGV_MAPERR);
}

static void inheritance(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p[3];

    for (how.inherit = 0; how.inherit < ARRAY_SIZE(p); how.inherit++) {
        p[how.inherit] = must_map(K, &how);
    }
    run_in_child(write_in_child, p);
    CHECK_EQ(*p[SUBPROT_INHERIT_COPY] * 2 + *p[SUBPROT_INHERIT_SHARE], 1);
}

static void files(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *shared, *copy;

    how.fd = new_file(PAGE);
    how.offset = 3 * K;
    how.advice = MADV_SEQUENTIAL;
    CHECK_ERRNO(subprot_map((void **)&copy, K, &how), ENOTSUP);
    how.flags = SUBPROT_MAP_COPY_ON_WRITE;
    copy = must_map(K, &how);
    how.flags = 0;
    how.inherit = SUBPROT_INHERIT_SHARE;
    shared = must_map(K, &how);
    *shared = 1;
    ++*copy;
    CHECK_EQ(*shared * 10 + *copy, 12);
}

static void entry_flags(void)
{
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    char *p;

    how.flags = SUBPROT_MAP_NO_SPLIT;
    p = must_map(3 * K, &how);
    CHECK_ERRNO(munmap(p + K, K), EINVAL);
    CHECK_ERRNO(mprotect(p, K, PROT_READ), EINVAL);
    CHECK_OK(mprotect(p, 3 * K, PROT_READ));
    CHECK_OK(subprot_unmap(p, p + 3 * K));

    /*
     * mremap refuses a range that spans two entries, which NO_MERGE keeps
     * apart.
     */
    how.flags = SUBPROT_MAP_NO_MERGE | SUBPROT_MAP_FIXED;
    CHECK_OK(subprot_map(&(void *) { p }, K, &how));
    CHECK_OK(subprot_map(&(void *) { p + K }, K, &how));
    CHECK_ERRNO(mremap(p, 2 * K, 3 * K, MREMAP_MAYMOVE), EFAULT);
}

static void wiring(void)
{
    char *p = must_map(2 * K, &(SubprotMapping)SUBPROT_MAPPING_INIT);

    CHECK_OK(subprot_pageable(p, p + K, false));
    CHECK_ERRNO(madvise(p, K, MADV_DONTNEED), EINVAL);
    CHECK_OK(madvise(p + K, K, MADV_DONTNEED));
    CHECK_OK(subprot_pageable(p, p + K, true));
    CHECK_EQ(read_number("/proc/self/status", "VmLck:"), 0);
}

static void uarea(void)
{
    char *stack = subprot_uarea_alloc(5 * K);

    CHECK_EQ(rights_at(stack) & rights_at(stack + 5 * K - 1), PROT_RW);
    CHECK_EQ(attempt(store_byte, stack - 1).code, SEGV_ACCERR);
    CHECK_OK(subprot_uarea_free(stack, 5 * K));
    CHECK_EQ(attempt(store_byte, stack - 1).code, SEGV_MAPERR);
}

static void watches(void)
{
    char *p = map_at(0, 2 * GiB);
    static uint8_t bits[2 * GiB / K / 8];

    CHECK_ERRNO(subprot_watch_take(p, K, bits), EINVAL);
    CHECK_OK(subprot_watch_start(p, 2 * GiB));
    p[K] = p[GiB + 9 * K] = p[2 * K] + 1;
    CHECK_ERRNO(subprot_watch_take(p, 2 * GiB, NULL), EFAULT);
    CHECK_EQ(subprot_watch_take(p, 2 * GiB, bits), 2);
    CHECK_EQ(bits[0] << 8 | bits[GiB / K / 8 + 1], 0x202);
    CHECK_EQ(subprot_watch_take(p, 2 * GiB, bits), 0);
    CHECK_OK(subprot_watch_stop(p, 2 * GiB));
    CHECK_ERRNO(subprot_watch_take(p, K, bits), EINVAL);
    CHECK_EQ(subprot_page_size(), PAGE);
}

static const TestCase cases[] = {
    CASE(detection),
    CASE(words, NEEDS_MACHINE),
    CASE(adopted_pages_outlast_their_file, NEEDS_MACHINE),
    CASE(earlier_mappings_are_adopted, NEEDS_MACHINE),
    CASE(placement, NEEDS_MACHINE),
    CASE(maximum, NEEDS_MACHINE),
    CASE(inheritance, NEEDS_MACHINE),
    CASE(files, NEEDS_MACHINE),
    CASE(entry_flags, NEEDS_MACHINE),
    CASE(wiring, NEEDS_MACHINE),
    CASE(uarea, NEEDS_MACHINE),
    CASE(watches, NEEDS_MACHINE),
};

TEST_MAIN(cases)
