/*
 * Files that the runner sends
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

static int current = -1;
static char current_path[PATH_MAX];

void file_create(const char *path, mode_t mode)
{
    if (S_ISDIR(mode)) {
        if (mkdir(path, mode & ALLPERMS) && errno != EEXIST) {
            defer_error("create", path);
        }
        return;
    }

    /* The name may be a link to busybox, which must not be overwritten. */
    unlink(path);
    current = open(path, O_WRONLY | O_CREAT | O_EXCL, mode & ALLPERMS);
    if (current < 0) {
        defer_error("create", path);
    }
    snprintf(current_path, sizeof(current_path), "%s", path);
}

void file_write(const char *data, size_t length)
{
    while (current >= 0 && length) {
        ssize_t done = write(current, data, length);

        if (done < 0) {
            defer_error("copy", current_path);
            file_close();
            return;
        }
        data += done;
        length -= done;
    }
}

void file_close(void)
{
    if (current >= 0) {
        close(current);
        current = -1;
    }
}

char *file_take(const char *path, size_t *length)
{
    FILE *file = fopen(path, "r");
    struct stat st;
    char *data;

    if (!file) {
        return NULL;
    }
    if (fstat(fileno(file), &st)) {
        die(path);
    }
    *length = st.st_size;
    data = malloc(*length + 1);
    if (!data || fread(data, 1, *length, file) != *length) {
        die(path);
    }
    fclose(file);
    unlink(path);
    return data;
}
