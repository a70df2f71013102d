/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Set up one of each kind of state that the machine keeps, print the MMU
 * context, and wait for a line.  Then check that the state is intact.  "holder
 * exec" only holds an exec in flight, in 4K mode.
 */
#include "subpage.h"
#include "tracking.h"

#define FIXED ((char *)FIXED_ADDRESS)

static HeldMap held;

static void *call_in_flight(void *unused)
{
    CHECK_OK(subpage_prot(FIXED + 3 * PAGE, PAGE, held.map));
    return NULL;
}

static void check_copy(void *gate)
{
    pass_gate(gate);
    EXPECT_MAP(FIXED, MAP_A);
}

static void *exec_in_flight(void *unused)
{
    CHECK_OK(execle("/proc/self/exe", "holder", "fresh", NULL, held.map));
    return NULL;
}

static void hold_exec(void)
{
    held = hold_map();
    CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
    start_thread(exec_in_flight, NULL);
    await_reader(&held);
    dprintf(STDOUT_FILENO, "holding\n");
    CHECK_EQ(getchar(), '\n');
    release_map(&held, 0);
    sleep_for_ever(NULL);
}

int main(int argc, char **argv)
{
    Gate gate = new_gate();
    PageRegion region;
    pthread_t thread;
    pid_t child;
    Watch w;

    if (argc > 1 && !strcmp(argv[1], "exec")) {
        hold_exec();
    } else if (argc > 1) {
        CHECK_EQ(getpagesize(), SUBPAGE);
        return 0;
    }
    protect(map_at(FIXED_ADDRESS, 4 * PAGE), PAGE, MAP_A);
    child = spawn(check_copy, &gate);
    held = hold_map();
    CHECK_OK(machine_call(SUBPROT_ENABLE_4K));
    CHECK_OK(mprotect(FIXED + PAGE + SUBPAGE, SUBPAGE, PROT_READ));
    w = watch(FIXED + 2 * PAGE, PAGE);
    w.start[SUBPAGE] = 1;
    CHECK(!allows(store_byte, FIXED + SUBPAGE));
    thread = start_thread(call_in_flight, NULL);
    await_reader(&held);

    dprintf(STDOUT_FILENO, "holding %ld\n", machine_call(SUBPROT_CONTEXT));
    CHECK_EQ(read(STDIN_FILENO, &region, 1), 1);

    release_map(&held, MAP_B);
    join_thread(thread);
    EXPECT_MAP(FIXED, MAP_A);
    EXPECT_MAP(FIXED + PAGE, FIELD(1, READ_ONLY));
    EXPECT_MAP(FIXED + 3 * PAGE, MAP_B);
    w.start[2 * SUBPAGE] = 1;
    CHECK_EQ(take_written(&w, &region, 1), 1);
    CHECK_EQ(region.end - region.start, 2 * SUBPAGE);
    open_gate(&gate);
    expect_success(child);
    return 0;
}
