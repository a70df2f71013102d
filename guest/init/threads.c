/*
 * init's own threads
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <pthread.h>

#include "init.h"

#define STACK_SIZE (256 << 10)
#define HIGHEST_PRIORITY 99

void thread_start(void *(*function)(void *), void *opaque)
{
    struct sched_param priority = { .sched_priority = HIGHEST_PRIORITY };
    pthread_attr_t attributes;
    pthread_t thread;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    errno = pthread_create(&thread, &attributes, function, opaque);
    if (errno) {
        die("starting a thread");
    }
    pthread_setschedparam(thread, SCHED_FIFO, &priority);
}
