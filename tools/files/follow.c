/*
 * Keep the file server's thread on the processor that the vCPU runs on
 *
 * The vCPU spins while it waits for an answer, so Linux wakes the server on
 * another processor.  If the host is itself a busy virtual machine, that can
 * take milliseconds, for each of a start's hundred requests.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sched.h>
#include <stdlib.h>

#include "files.h"

/* In /proc/PID/stat, counted from the field after the name */
#define PROCESSOR_FIELD 36

#define LOOK_MICROSECONDS 500

static int processor_of(int stat)
{
    char text[1024];
    ssize_t length = pread(stat, text, sizeof(text) - 1, 0);
    const char *at;

    text[MAX(length, 0)] = '\0';
    at = strrchr(text, ')');
    for (int i = 0; at && i <= PROCESSOR_FIELD; i++) {
        at = strchr(at + 1, ' ');
    }
    return at ? atoi(at) : -1;
}

void follow_vcpu(Follower *follower)
{
    int stat = g_atomic_int_get(&follower->stat), processor;
    gint64 now = g_get_monotonic_time();
    cpu_set_t only;

    if (stat < 0 || now - follower->last_look < LOOK_MICROSECONDS) {
        return;
    }
    follower->last_look = now;
    processor = processor_of(stat);
    if (processor >= 0 && processor != follower->processor) {
        follower->processor = processor;
        CPU_ZERO(&only);
        CPU_SET(processor, &only);
        sched_setaffinity(0, sizeof(only), &only);
    }
}
