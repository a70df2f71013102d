/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The machine's limits.  It must have process-limit=1M,machine-limit=3M. */
#include "subpage.h"
#include "tracking.h"

#define FIXED ((char *)FIXED_ADDRESS)

/* The subpage map of a range this long takes about 0.8 MiB in the machine. */
#define LARGE (12 * GiB)

static long protect_large(size_t length)
{
    return subpage_prot(FIXED, length, varied_map(length));
}

static void one_process(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE);

    protect(p, PAGE, MAP_A);
    CHECK_ERRNO(protect_large(2 * LARGE), ENOMEM);
    EXPECT_MAP(p, MAP_A);
    CHECK_OK(protect_large(LARGE));
    CHECK_ERRNO(subpage_prot(FIXED + LARGE, LARGE, varied_map(LARGE)), ENOMEM);
    EXPECT_MAP(p, varied_word(0));
    CHECK_OK(subpage_prot(FIXED, LARGE, NULL));
    CHECK_OK(protect_large(LARGE));
}

static void terabyte(void)
{
    uint32_t *map = (uint32_t *)map_at(0, TiB / PAGE * sizeof(*map));
    char *last = map_at(FIXED_ADDRESS + TiB - PAGE, PAGE);

    map[TiB / PAGE - 1] = MAP_A;
    CHECK_OK(subpage_prot(FIXED, TiB, map));
    EXPECT_MAP(last, MAP_A);
}

static void fill_and_wait(void *ready)
{
    CHECK_OK(protect_large(LARGE));
    open_gate(ready);
    pause();
}

static void whole_machine(void)
{
    Gate ready = new_gate();
    pid_t pids[3];

    for (size_t i = 0; i < ARRAY_SIZE(pids); i++) {
        pids[i] = spawn(fill_and_wait, &ready);
        pass_gate(&ready);
    }
    CHECK_ERRNO(protect_large(LARGE), ENOMEM);

    /* Dead processes' maps are freed even before their contexts are reused. */
    for (size_t i = 0; i < ARRAY_SIZE(pids); i++) {
        kill_child(pids[i]);
    }
    CHECK_OK(protect_large(LARGE));
}

static void wait_for_ever(void *unused)
{
    pause();
}

static void forks_are_free(void)
{
    CHECK_OK(protect_large(LARGE));
    for (int i = 0; i < 50; i++) {
        spawn(wait_for_ever, NULL);
    }
    protect(FIXED, PAGE, MAP_A);
}

static void children_killed_unborn(void)
{
    pin_to_cpu(0);
    CHECK_OK(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param) { 1 }));
    for (int i = 0; i < 40; i++) {
        CHECK_OK(protect_large(LARGE / 4));
        kill_child(spawn(wait_for_ever, NULL));
    }
}

static void mappings(void)
{
    char *p = map_at(0, 64 * GiB);
    size_t at = 0;

    CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
    while (!mprotect(p + at, SUBPAGE, PROT_READ)) {
        at += 4 * MiB;
    }
    CHECK_EQ(errno, ENOMEM);
    CHECK_EQ(rights_at(p + at), PROT_RW);
    CHECK_OK(munmap(p, 64 * GiB));
    CHECK_OK(mprotect(map_at(0, PAGE), SUBPAGE, PROT_READ));
}

static void tracking_coarsens(void)
{
    static PageRegion regions[4096];
    size_t count = 2000, stride = 16 * MiB, found = 0;
    char *p = map_at(0, count * stride);
    Watch w = watch(p, count * stride);
    int total;

    CHECK_OK(madvise(p, count * stride, MADV_NOHUGEPAGE));
    for (size_t i = 0; i < count; i++) {
        p[i * stride] = 1;
    }
    total = take_written(&w, regions, ARRAY_SIZE(regions));
    CHECK(total < count);
    for (PageRegion *r = regions; r < regions + total; r++) {
        while (found < count && r->start <= (size_t)p + found * stride &&
               (size_t)p + found * stride < r->end) {
            found++;
        }
    }
    CHECK_EQ(found, count);
}

static const TestCase cases[] = {
    CASE(one_process),
    CASE(terabyte),
    CASE(whole_machine),
    CASE(forks_are_free),
    CASE(children_killed_unborn),
    CASE(mappings),
    CASE(tracking_coarsens),
};

TEST_MAIN(cases)
