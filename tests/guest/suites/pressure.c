/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The kernel moves, evicts and rehashes pages, and neither maps nor cached
 * translations go wrong.  It needs a scratch disk, /dev/vda.
 */
#include "subpage.h"
#include "tracking.h"

#include <sys/swap.h>

#define DISK "/dev/vda"
#define HPT_ORDER "/sys/kernel/debug/powerpc/hpt_order"
#define MADV_COLLAPSE 25
#define TRIMMED "the kernel is built without it"

static char *prepare(char *p, size_t length)
{
    for (size_t i = 0; i < length / PAGE; i++) {
        memset(p + i * PAGE, i + 1, PAGE);
    }
    CHECK_OK(subpage_prot(p, length, varied_map(length)));
    return p;
}

static void verify(char *p, size_t length)
{
    for (size_t i = 0; i < length / PAGE; i++) {
        EXPECT_MAP(p + i * PAGE, varied_word(i));
        for (int j = 0; j < SUBPAGES; j++) {
            if (rights_in(varied_word(i), j)) {
                CHECK_EQ(p[i * PAGE + j * SUBPAGE + 9], (char)(i + 1));
            }
        }
    }
}

static void swap(void)
{
    char *p = prepare(map_at(0, 4 * MiB), 4 * MiB);

    CHECK_EQ(system("mkswap " DISK " > /dev/null && swapon " DISK), 0);
    CHECK_OK(madvise(p, 4 * MiB, MADV_PAGEOUT));
    CHECK(mapping_figure(p, "Swap:") > 0);
    verify(p, 4 * MiB);
    CHECK_OK(swapoff(DISK));
}

/* Half of memory in every other page is sure to leave something to move. */
static void compaction(void)
{
    size_t length = 256 * MiB;
    char *p = map_at(0, length), *gaps = map_at(0, length);
    long moved = read_number("/proc/vmstat", "pgmigrate_success");

    madvise(p, length, MADV_NOHUGEPAGE);
    madvise(gaps, length, MADV_NOHUGEPAGE);
    for (size_t at = 0; at < length; at += PAGE) {
        p[at] = gaps[at] = 1;
    }
    verify(prepare(p, length), length);
    CHECK_OK(munmap(gaps, length));
    write_file("/proc/sys/vm/compact_memory", "1");
    CHECK(read_number("/proc/vmstat", "pgmigrate_success") > moved);
    verify(p, length);
}

static void collapse(void)
{
    char *p = map_aligned(HUGE_PAGE, HUGE_PAGE);

    CHECK_OK(madvise(p, HUGE_PAGE, MADV_NOHUGEPAGE));
    verify(prepare(p, HUGE_PAGE), HUGE_PAGE);
    CHECK_OK(madvise(p, HUGE_PAGE, MADV_HUGEPAGE));
    CHECK_OK(madvise(p, HUGE_PAGE, MADV_COLLAPSE));
    CHECK(mapping_figure(p, "AnonHugePages:") > 0);
    verify(p, HUGE_PAGE);
    CHECK_OK(madvise(p + HUGE_PAGE - PAGE, PAGE, MADV_DONTNEED));
    verify(p, HUGE_PAGE - PAGE);
}

static void sleep_and_verify(void *gates)
{
    char *p = prepare(map_at(0, MiB), MiB);

    open_gate(gates);
    pass_gate((Gate *)gates + 1);
    verify(p, MiB);
}

/* A table of order 22 has 262144 entries, which the zero page fills cheaply. */
static void hash_table_full_and_resized(void)
{
    Gate gates[] = { new_gate(), new_gate() };
    pid_t sleeper = spawn(sleep_and_verify, gates);
    char *p = prepare(map_at(0, MiB), MiB), *zeros = map_at(0, 20 * GiB);
    long order = read_number(HPT_ORDER, "");

    pass_gate(&gates[0]);
    CHECK_OK(madvise(zeros, 20 * GiB, MADV_NOHUGEPAGE));
    write_file(HPT_ORDER, "22");
    CHECK_EQ(read_number(HPT_ORDER, ""), 22);
    for (size_t at = 0; at < 20 * GiB; at += PAGE) {
        load_byte(zeros + at);
    }
    verify(p, MiB);
    write_file(HPT_ORDER, "%ld", order);
    CHECK_OK(munmap(zeros, 20 * GiB));
    CHECK(!allows(load_byte, zeros + 20 * GiB - 1));
    verify(p, MiB);
    open_gate(&gates[1]);
    expect_success(sleeper);
}

static void direct_io_ignores_the_map(void)
{
    char *from = memset(map_at(0, PAGE), 6, PAGE);
    char *to = protected_page(ALL(READ_ONLY));
    int disk = open(DISK, O_RDWR | O_DIRECT);

    CHECK_EQ(pwrite(disk, from, PAGE, MiB), PAGE);
    CHECK_EQ(pread(disk, to, PAGE, MiB), PAGE);
    expect_filled(to, PAGE, 6);
}

static void direct_io_is_not_tracked(void)
{
    Watch w = watch(map_at(0, PAGE), PAGE);
    PageRegion region;

    CHECK_EQ(pread(open(DISK, O_RDONLY | O_DIRECT), w.start, PAGE, 0), PAGE);
    CHECK_EQ(take_written(&w, &region, 1), 0);
}

static void aliased_code(void)
{
    int fd = new_file(PAGE), other = new_file(PAGE);
    char *data = map_file(fd, PAGE, MAP_SHARED);
    char *other_data = map_file(other, PAGE, MAP_SHARED);
    char *code = map_at(0, PAGE);

    write_function(other_data, 1000);
    for (int i = 0; i < 50; i++) {
        CHECK_OK(mmap(code, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED | MAP_FIXED,
                      fd, 0));
        for (int j = 0; j < 2; j++) {
            write_function(data, i + j);
            CHECK_EQ(call_function(code), i + j);
        }
        CHECK_OK(mmap(code, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED | MAP_FIXED,
                      other, 0));
        CHECK_EQ(call_function(code), 1000);
    }
}

static void rewrite_on_request(void *shared)
{
    Gate *gates = shared;

    for (int i = 0; i < 50; i++) {
        pass_gate(&gates[0]);
        write_function(gates + 16, i);
        open_gate(&gates[1]);
    }
}

/* The writer's TLB entry predates the translation of the code. */
static void code_written_by_another_process(void)
{
    Gate *gates = map_shared(PAGE);
    pid_t writer;

    pin_to_cpu(0);
    CHECK_OK(mprotect(gates, PAGE, PROT_RWX));
    gates[0] = new_gate();
    gates[1] = new_gate();
    writer = spawn(rewrite_on_request, gates);
    for (int i = 0; i < 50; i++) {
        open_gate(&gates[0]);
        pass_gate(&gates[1]);
        CHECK_EQ(call_function(gates + 16), i);
    }
    expect_success(writer);
}

typedef struct Turns {
    Gate gates[2];
    char *code;
} Turns;

static void rewrite_in_turn(Turns *turns, int me)
{
    for (int i = me; i < 100; i += 2) {
        pass_gate(&turns->gates[me]);
        write_function(turns->code, i);
        CHECK_EQ(call_function(turns->code), i);
        open_gate(&turns->gates[!me]);
    }
}

static void rewrite_second(void *turns)
{
    rewrite_in_turn(turns, 1);
}

/* As in a JIT that forks: one address, and two pages of code behind it */
static void private_code_at_one_address(void)
{
    Turns turns = { { new_gate(), new_gate() }, map_at(0, PAGE) };
    pid_t child;

    pin_to_cpu(0);
    CHECK_OK(mprotect(turns.code, PAGE, PROT_RWX));
    child = spawn(rewrite_second, &turns);
    open_gate(&turns.gates[0]);
    rewrite_in_turn(&turns, 0);
    expect_success(child);
}

static void referenced_again(void)
{
    char *p = memset(map_shared(MiB), 1, MiB);

    write_file("/proc/self/clear_refs", "1");
    CHECK_EQ(mapping_figure(p, "Referenced:"), 0);
    load_byte(p);
    store_byte(p + 3 * PAGE);
    CHECK_EQ(mapping_figure(p, "Referenced:"), 2 * PAGE);
}

static void many_segments(void)
{
    char *p = map_at(FIXED_ADDRESS, 200 * 256 * MiB);

    madvise(p, 200 * 256 * MiB, MADV_NOHUGEPAGE);
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < 200; i++) {
            CHECK_EQ(p[i * 256 * MiB]++, 0);
        }
        CHECK_OK(madvise(p, 200 * 256 * MiB, MADV_DONTNEED));
    }
}

static void hugetlb_comes_and_goes(void)
{
    write_file("/proc/sys/vm/nr_hugepages", "2");
    for (int i = 0; i < 4; i++) {
        char *p = map_hugetlb(HUGE_PAGE);

        CHECK_EQ(p[HUGE_PAGE - 1]++, 0);
        CHECK_OK(mprotect(p, HUGE_PAGE, PROT_READ));
        CHECK_EQ(rights_at(p + HUGE_PAGE - 1), PROT_READ);
        CHECK_OK(munmap(p, HUGE_PAGE));
        CHECK_EQ(rights_at(p + HUGE_PAGE - 1), PROT_NONE);
    }
}

static const TestCase cases[] = {
    CASE(swap),
    CASE(compaction, TRIMMED),
    CASE(collapse, "Linux keeps huge pages out of a protected range"),
    CASE(hash_table_full_and_resized, TRIMMED),
    CASE(direct_io_ignores_the_map),
    CASE(direct_io_is_not_tracked, TRIMMED),
    CASE(aliased_code),
    CASE(code_written_by_another_process),
    CASE(private_code_at_one_address),
    CASE(referenced_again),
    CASE(many_segments),
    CASE(hugetlb_comes_and_goes),
};

TEST_MAIN(cases)
