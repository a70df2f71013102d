/*
 * For the models of public bug reports, which tests/runner/test_reports.py runs
 *
 * Each makes the mistake that its report describes, in code of our own, and
 * marks the line that a maintainer would want to be shown as "guilty".
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef MODEL_H
#define MODEL_H

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

static inline char *map(size_t size, int prot)
{
    char *memory = (char *)mmap(NULL, size, prot, ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED) {
        err(2, "mmap");
    }
    return memory;
}

static inline char *round_down(const void *address, uintptr_t unit)
{
    return (char *)((uintptr_t)address & -unit);
}

static inline FILE *file_of_size(size_t size)
{
    FILE *file = tmpfile();

    for (size_t i = 0; file && i < size; i++) {
        putc('x', file);
    }
    if (!file || fseek(file, 0, SEEK_SET)) {
        err(2, "tmpfile");
    }
    return file;
}

#endif
