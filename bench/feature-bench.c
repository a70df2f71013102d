/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Workloads for scaling, 4K mode and write tracking.
 *
 * Usage: feature-bench WORKLOAD [NUMBER...]
 * Prints "bench WORKLOAD NANOSECONDS_PER_OPERATION", as mmu-bench does.
 */
#include "subpage.h"
#include "tracking.h"

#define TRACKED_PAGES 1024
#define WRITTEN_PAGES 256
#define CYCLES 100

static double started;

static void start_clock(void)
{
    started = seconds();
}

static char *resident(uintptr_t address, size_t length)
{
    char *p = map_at(address, length);

    madvise(p, length, MADV_NOHUGEPAGE);
    for (size_t offset = 0; offset < length; offset += getpagesize()) {
        p[offset] = 1;
    }
    return p;
}

static void sleep_with_a_map(void *ready)
{
    CHECK_OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
    EXPECT_MAP(protected_page(MAP_A), MAP_A);
    open_gate(ready);
    pause();
}

/* The arguments: GiB of readable but varied map, and processes with maps. */
static void load_machine(char **args)
{
    size_t length = number_argument(args[0]) * GiB;
    uint32_t *map = varied_map(length);
    Gate ready = new_gate();

    for (long i = number_argument(args[1]); i > 0; i--) {
        spawn(sleep_with_a_map, &ready);
        pass_gate(&ready);
    }
    for (size_t i = 0; i < length / PAGE; i++) {
        map[i] &= ALL(READ_ONLY);
    }
    CHECK_OK(subpage_prot((void *)FIXED_ADDRESS, length, map));
}

/*
 * First reads of subpages.  A call on the whole buffer drops them from the TLB
 * before each pass, so that every read is a fill however large the TLB is.
 */
static long fill(char **args)
{
    size_t length = 128 * MiB;
    int passes = 40;
    char *p = resident(FIXED_ADDRESS, length);

    load_machine(args);
    start_clock();
    for (int pass = 0; pass < passes; pass++) {
        protect(p, length, pass % 2 ? ALL(READ_ONLY) : ALL(OPEN));
        for (size_t offset = 0; offset < length; offset += SUBPAGE) {
            load_byte(p + offset);
        }
    }
    return passes * length / SUBPAGE;
}

static long one_page_call(char **args)
{
    long calls = 100000;
    char *p = resident(FIXED_ADDRESS + GiB / 2, PAGE);

    load_machine(args);
    start_clock();
    for (long i = 0; i < calls; i++) {
        protect(p, PAGE, i % 2 ? MAP_A : MAP_B);
    }
    return calls;
}

static long map_4k(char **args)
{
    long rounds = 3000;

    CHECK_EQ(getpagesize(), SUBPAGE);
    start_clock();
    for (long i = 0; i < rounds; i++) {
        char *p = map_at(0, SUBPAGE);

        CHECK_EQ((*(volatile char *)p = 1) + p[1], 1);
        CHECK_OK(munmap(p, SUBPAGE));
    }
    return rounds;
}

/* mmu-bench's mprotect-flip, on one 4K page among writable neighbours. */
static long flip_4k(char **args)
{
    char *hot = resident(0, 2 * MiB), *p = resident(0, PAGE) + SUBPAGE;
    long flips = 3000;

    CHECK_EQ(getpagesize(), SUBPAGE);
    start_clock();
    for (long i = 0; i < flips; i++) {
        CHECK_OK(mprotect(p, SUBPAGE, PROT_RW));
        store_byte(p);
        CHECK_OK(mprotect(p, SUBPAGE, PROT_READ));
        for (size_t offset = 0; offset < 2 * MiB; offset += SUBPAGE) {
            hot[offset]++;
        }
    }
    CHECK_EQ(rights_at(p), PROT_READ);
    return flips;
}

/* Write to every fourth page, and to different ones in the next cycle. */
static void write_pages(char *p, int cycle)
{
    int stride = TRACKED_PAGES / WRITTEN_PAGES;

    for (int i = cycle % stride; i < TRACKED_PAGES; i += stride) {
        store_byte(p + i * PAGE);
    }
}

static long track_by_scan(char **args)
{
    Watch w = watch(resident(0, TRACKED_PAGES * PAGE), TRACKED_PAGES * PAGE);
    static PageRegion regions[TRACKED_PAGES];

    start_clock();
    for (int cycle = 0; cycle < CYCLES; cycle++) {
        write_pages(w.start, cycle);
        CHECK_EQ(take_written(&w, regions, TRACKED_PAGES), WRITTEN_PAGES);
    }
    return CYCLES;
}

static atomic_int pages_opened;

static void open_page(int signo, siginfo_t *info, void *context)
{
    CHECK_OK(mprotect((void *)((uintptr_t)info->si_addr & -PAGE), PAGE,
                      PROT_RW));
    pages_opened++;
}

static long track_by_signal(char **args)
{
    struct sigaction action = {
        .sa_sigaction = open_page, .sa_flags = SA_SIGINFO,
    };
    char *p = resident(0, TRACKED_PAGES * PAGE);

    CHECK_OK(sigaction(SIGSEGV, &action, NULL));
    start_clock();
    for (int cycle = 0; cycle < CYCLES; cycle++) {
        CHECK_OK(mprotect(p, TRACKED_PAGES * PAGE, PROT_READ));
        write_pages(p, cycle);
        CHECK_EQ(atomic_exchange(&pages_opened, 0), WRITTEN_PAGES);
    }
    return CYCLES;
}

/* A scan of a range of so many MiB, of which every fourth page is written. */
static long scan(char **args)
{
    size_t length = number_argument(args[0]) * MiB, count = length / PAGE / 4;
    Watch w = watch(resident(0, length), length);
    PageRegion *regions = calloc(count, sizeof(*regions));
    long scans = 500;

    for (size_t i = 0; i < count; i++) {
        store_byte(w.start + 4 * i * PAGE);
    }
    start_clock();
    for (long i = 0; i < scans; i++) {
        ScanArg arg = written_query(&w, regions, count);

        CHECK_EQ(ioctl(w.pagemap, PAGEMAP_SCAN, &arg), count);
    }
    return scans;
}

static const struct {
    const char *name;
    long (*run)(char **args);
} workloads[] = {
    { "fill", fill },
    { "one-page-call", one_page_call },
    { "flip-4k", flip_4k },
    { "map-4k", map_4k },
    { "track-by-scan", track_by_scan },
    { "track-by-signal", track_by_signal },
    { "scan", scan },
};

int main(int argc, char **argv)
{
    for (size_t i = 0; argc > 1 && i < ARRAY_SIZE(workloads); i++) {
        if (!strcmp(argv[1], workloads[i].name)) {
            long operations = workloads[i].run(argv + 2);

            printf("bench %s %.1f\n", argv[1],
                   (seconds() - started) * 1e9 / operations);
            return 0;
        }
    }
    FAIL("usage: feature-bench WORKLOAD [NUMBER...]");
}
