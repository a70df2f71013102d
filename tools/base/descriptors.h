/*
 * Small helpers for file descriptors and system calls
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DESCRIPTORS_H
#define SUBPROT_DESCRIPTORS_H

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static inline void close_descriptor(const int *fd)
{
    if (*fd >= 0) {
        close(*fd);
    }
}

#define AUTO_CLOSE __attribute__((cleanup(close_descriptor)))

/* Turn a system call's -1 into -errno. */
static inline ssize_t checked(ssize_t result)
{
    return result < 0 ? -errno : result;
}

static inline const char *path_of(int fd, char *buffer)
{
    sprintf(buffer, "/proc/self/fd/%d", fd);
    return buffer;
}

/* The path of @fd in /proc, valid until the end of the enclosing block */
#define PATH_OF(fd) path_of(fd, (char[32]) { 0 })

#endif
