/* SPDX-License-Identifier: GPL-2.0-or-later */
/* subpage_prot: its arguments, its errors, and where it applies */
#include "subpage.h"

#include <sys/auxv.h>

#define TASK_SIZE (1UL << 52)
#define HWCAP2_SCV 0x00100000
#define PARTIAL "Linux changes part of the map before it fails"
#define HIGH "under QEMU, Linux leaves some ranges above 1 TB unprotected"

static void each_value_in_each_subpage(void)
{
    char *page = map_at(0, PAGE);

    for (int i = 0; i < SUBPAGES; i++) {
        for (int value = OPEN; value <= NO_ACCESS_TOO; value++) {
            protect(page, PAGE, FIELD(i, value));
            EXPECT_MAP(page, FIELD(i, value > NO_ACCESS ? NO_ACCESS : value));
        }
    }
}

static void each_page_has_its_word(void)
{
    size_t length = 1100 * PAGE;
    char *p = map_at(0, length + PAGE);

    CHECK_OK(subpage_prot(p, length, varied_map(length)));
    for (size_t i = 0; i < length / PAGE; i += 13) {
        EXPECT_MAP(p + i * PAGE, varied_word(i));
    }
    EXPECT_MAP(p + length, 0);
}

static void null_map_clears(void)
{
    char *p = map_at(0, 3 * PAGE);

    protect(p, 3 * PAGE, MAP_A);
    CHECK_OK(subpage_prot(p + PAGE, PAGE, NULL));
    EXPECT_MAP(p, MAP_A);
    EXPECT_MAP(p + PAGE, 0);
    EXPECT_MAP(p + 2 * PAGE, MAP_A);
}

static void zero_length(void)
{
    CHECK_OK(subpage_prot(NULL, 0, NULL));
    CHECK_OK(subpage_prot(map_at(0, PAGE), 0, (void *)8));
}

static void invalid_ranges(void)
{
    char *p = protected_page(MAP_A);
    uint32_t word = 0;

    CHECK_ERRNO(subpage_prot(p + SUBPAGE, PAGE, &word), EINVAL);
    CHECK_ERRNO(subpage_prot(p, SUBPAGE, &word), EINVAL);
    CHECK_ERRNO(subpage_prot(p, -PAGE, NULL), EINVAL);
    CHECK_ERRNO(subpage_prot(NULL, TASK_SIZE, NULL), EINVAL);
    CHECK_ERRNO(subpage_prot((void *)TASK_SIZE, 0, NULL), EINVAL);
    CHECK_ERRNO(subpage_prot((void *)TASK_SIZE - PAGE, 2 * PAGE, NULL), EINVAL);
    CHECK_ERRNO(subpage_prot((void *)0xc000000000000000, PAGE, &word), EINVAL);
    EXPECT_MAP(p, MAP_A);
}

static void hugetlb_is_invalid(void)
{
    char *p;

    write_file("/proc/sys/vm/nr_hugepages", "2");
    p = map_hugetlb(HUGE_PAGE);
    CHECK_ERRNO(subpage_prot(p, PAGE, &(uint32_t) { MAP_A }), EINVAL);
    *p = 1;
    CHECK_ERRNO(subpage_prot(p, HUGE_PAGE, NULL), EINVAL);
    CHECK_ERRNO(subpage_prot(NULL, (size_t)p + PAGE, NULL), EINVAL);
    EXPECT_MAP(p, 0);
}

static void bad_maps(void)
{
    char *p = map_at(0, PAGE), *none = map_at(0, PAGE);
    char *past_end = map_file(new_file(0), PAGE, MAP_SHARED);

    CHECK_OK(mprotect(none, PAGE, PROT_NONE));
    CHECK_ERRNO(subpage_prot(p, PAGE, (void *)4), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, (void *)0xf000), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, none), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, past_end), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, protected_page(ALL(NO_ACCESS))), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, (void *)(1UL << 50)), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, (void *)0xc000000000000000), EFAULT);
    CHECK_ERRNO(subpage_prot(p, PAGE, (void *)-2L), EFAULT);
}

static void failure_changes_nothing(void)
{
    char *p = map_at(0, 2 * PAGE), *map = map_at(0, 2 * PAGE);

    protect(p, 2 * PAGE, MAP_A);
    CHECK_OK(munmap(map + PAGE, PAGE));
    CHECK_ERRNO(subpage_prot(p, 2 * PAGE, map + PAGE - 4), EFAULT);
    EXPECT_MAP(p, MAP_A);
}

static void map_not_resident(void)
{
    char *p = map_at(0, PAGE);

    CHECK_OK(subpage_prot(p, PAGE, absent_map(MAP_B)));
    EXPECT_MAP(p, MAP_B);
}

static void map_misaligned_across_pages(void)
{
    char *p = map_at(0, PAGE), *map = map_at(0, 2 * PAGE) + PAGE - 3;

    memcpy(map, &(uint32_t) { MAP_A }, 4);
    CHECK_OK(subpage_prot(p, PAGE, map));
    EXPECT_MAP(p, MAP_A);
}

static void map_protects_itself(void)
{
    uint32_t *p = (uint32_t *)map_at(0, PAGE);

    *p = ALL(NO_ACCESS);
    CHECK_OK(subpage_prot(p, PAGE, p));
    EXPECT_MAP((char *)p, ALL(NO_ACCESS));
}

static void belongs_to_addresses(void)
{
    char *p = (char *)FIXED_ADDRESS;

    protect(p, PAGE, MAP_A);
    EXPECT_MAP(map_at(FIXED_ADDRESS, PAGE), MAP_A);
    CHECK_OK(mprotect(p, PAGE, PROT_NONE));
    EXPECT_MAP(p, ALL(NO_ACCESS));
    CHECK_OK(mprotect(p, PAGE, PROT_RW));
    EXPECT_MAP(p, MAP_A);
    CHECK_OK(munmap(p, PAGE));
    CHECK_EQ(attempt(load_byte, p + 2 * SUBPAGE).code, SEGV_MAPERR);
    EXPECT_MAP(map_at(FIXED_ADDRESS, PAGE), MAP_A);
}

static void other_mappings_are_unaffected(void)
{
    int fd = new_file(PAGE), mem = open("/proc/self/mem", O_RDWR);
    char *p = map_file(fd, PAGE, MAP_SHARED);
    char *alias = map_file(fd, PAGE, MAP_SHARED);

    protect(p, PAGE, ALL(NO_ACCESS));
    EXPECT_MAP(alias, 0);
    CHECK_EQ(pwrite(mem, "x", 1, (off_t)p), 1);
    CHECK_EQ(*alias, 'x');
}

static void transparent_huge_page(void)
{
    char *p = map_transparent_huge();

    memset(p, 1, HUGE_PAGE);
    protect(p + 5 * PAGE, PAGE, MAP_A);
    EXPECT_MAP(p + 4 * PAGE, 0);
    EXPECT_MAP(p + 5 * PAGE, MAP_A);
}

static void check_boundary(uintptr_t boundary)
{
    char *p = map_at(boundary - PAGE, PAGE);

    /* Linux makes a context only for the 512 TB in which a mapping starts. */
    map_at(boundary, PAGE);
    CHECK_OK(subpage_prot(p, 2 * PAGE, (uint32_t[]) { MAP_A, MAP_B }));
    for (int i = 0; i < 2; i++) {
        EXPECT_MAP(p, MAP_A);
        EXPECT_MAP(p + PAGE, MAP_B);
        usleep(1000);
    }
}

static void segment_boundaries(void)
{
    check_boundary(GiB);
    check_boundary(4 * GiB);
    check_boundary(5 * GiB + 256 * MiB);
}

static void high_addresses(void)
{
    protect((void *)TASK_SIZE - PAGE, PAGE, MAP_B);
    check_boundary(TiB);
    check_boundary(7 * TiB);
    check_boundary(200 * TiB);
    check_boundary(512 * TiB);
    check_boundary(3 * 1024 * TiB);
    EXPECT_MAP(map_at(TASK_SIZE - PAGE, PAGE), MAP_B);
}

/* Returns -errno.  Checks that the registers the ABI preserves are intact. */
static long raw_call(bool scv, void *address, size_t length, const void *map)
{
    register long r0 asm("r0") = SYS_subpage_prot;
    register long r3 asm("r3") = (long)address;
    register long r4 asm("r4") = length;
    register long r5 asm("r5") = (long)map;
    register long r29 asm("r29") = 0x3131;
    long tar = 0x7a70;

    asm volatile("mtspr 815,%0" : : "r"(tar));
    asm volatile("cmpdi %5,0; beq 1f\n"
                 ".long 0x44000001; b 2f\n"
                 "1: sc; bns 2f; neg %1,%1\n"
                 "2:"
                 : "+r"(r0), "+r"(r3), "+r"(r4), "+r"(r5), "+r"(r29)
                 : "r"((long)scv)
                 : "r6", "r7", "r8", "r9", "r10", "r11", "r12", "lr", "ctr",
                   "xer", "cr0", "cr1", "cr5", "cr6", "cr7", "memory");
    asm volatile("mfspr %0,815" : "=r"(tar));
    length = r3;
    CHECK_EQ(r29 + tar, 0x3131 + 0x7a70);
    return length;
}

static void check_instruction(bool scv)
{
    char *p = map_at(0, PAGE);

    CHECK_EQ(raw_call(scv, p + 1, PAGE, NULL), -EINVAL);
    CHECK_EQ(raw_call(scv, p, PAGE, (void *)16), -EFAULT);
    CHECK_EQ(raw_call(scv, p, PAGE, absent_map(MAP_A)), 0);
    EXPECT_MAP(p, MAP_A);
    CHECK_EQ(raw_call(scv, p, PAGE, &(uint32_t) { MAP_B }), 0);
    EXPECT_MAP(p, MAP_B);
}

static void over_sc(void)
{
    check_instruction(false);
}

static void over_scv(void)
{
    if (!(getauxval(AT_HWCAP2) & HWCAP2_SCV)) {
        skip("scv needs POWER9");
    }
    check_instruction(true);
}

static void machine_calls(void)
{
    CHECK_EQ(machine_call(SUBPROT_VERSION), on_oracle ? -1 : 1);
    CHECK_ERRNO(machine_call(1000), EINVAL);
}

static const TestCase cases[] = {
    CASE(each_value_in_each_subpage),
    CASE(each_page_has_its_word),
    CASE(null_map_clears),
    CASE(zero_length),
    CASE(invalid_ranges),
    CASE(hugetlb_is_invalid),
    CASE(bad_maps),
    CASE(failure_changes_nothing, PARTIAL),
    CASE(map_not_resident),
    CASE(map_misaligned_across_pages),
    CASE(map_protects_itself),
    CASE(belongs_to_addresses),
    CASE(other_mappings_are_unaffected),
    CASE(transparent_huge_page),
    CASE(segment_boundaries),
    CASE(high_addresses, HIGH),
    CASE(over_sc),
    CASE(over_scv),
    CASE(machine_calls),
};

TEST_MAIN(cases)
