/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Two processes take turns to count in private pages at the same addresses,
 * until a line comes.  A write that a migration misses shows as an old count.
 */
#include "subpage.h"

#include <poll.h>

#define LENGTH (4 * PAGE)

static char *counters;
static Gate turns[2];

static void count(long round)
{
    for (size_t offset = 0; offset < LENGTH; offset += SUBPAGE) {
        volatile long *counter = (long *)(counters + offset);

        CHECK_EQ(*counter, round);
        *counter = round + 1;
    }
}

static void follow(void *unused)
{
    CHECK_OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
    for (long round = 0; ; round++) {
        pass_gate(&turns[0]);
        count(round);
        open_gate(&turns[1]);
    }
}

static void follower_ended(int signo)
{
    FAIL("the second process ended");
}

int main(void)
{
    struct pollfd input = { .fd = STDIN_FILENO, .events = POLLIN };
    char line;

    counters = map_at(0, LENGTH);
    turns[0] = new_gate();
    turns[1] = new_gate();
    handle_signal(SIGCHLD, follower_ended, 0);
    spawn(follow, NULL);
    for (long round = 0; round < 2 || !poll(&input, 1, 1); round++) {
        count(round);
        open_gate(&turns[0]);
        pass_gate(&turns[1]);
        if (round == 1) {
            dprintf(STDOUT_FILENO, "counting\n");
        }
    }
    CHECK_EQ(read(STDIN_FILENO, &line, 1), 1);
    return 0;
}
