/*
 * Ask for a thread's stack of 0xffff bytes.  On ppc64le the C library's
 * minimum is made for 64K pages whatever the kernel, so this fails on both.
 * https://github.com/intel/synce4l/pull/56
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <pthread.h>

#include "model.h"

int main(void)
{
    pthread_attr_t attributes;

    pthread_attr_init(&attributes);
    errno = pthread_attr_setstacksize(&attributes, 0xffff); /* guilty */
    if (errno) {
        err(1, "pthread_attr_setstacksize");
    }
    return 0;
}
