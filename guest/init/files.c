/*
 * Helpers for small files, directories and links
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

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

bool file_put(const char *path, int flags, mode_t mode, const char *text)
{
    int fd = open(path, O_WRONLY | O_CREAT | flags, mode);
    bool ok = fd >= 0 && write(fd, text, strlen(text)) >= 0;

    if (fd >= 0) {
        close(fd);
    }
    return ok;
}

char *file_get(char *text, size_t size, const char *format, ...)
{
    char path[PATH_MAX];
    ssize_t length = 0;
    va_list args;
    int fd;

    va_start(args, format);
    vsnprintf(path, sizeof(path), format, args);
    va_end(args);
    fd = open(path, O_RDONLY);
    if (fd >= 0) {
        length = read(fd, text, size - 1);
        close(fd);
    }
    text[length < 0 ? 0 : length] = '\0';
    return text;
}

void make_directory(const char *path)
{
    if (mkdir(path, 0755) && errno == ENOENT) {
        make_directory(dirname(strdupa(path)));
        mkdir(path, 0755);
    }
}

void make_link(const char *path, const char *target)
{
    if (symlink(target, path) && errno == ENOENT) {
        make_directory(dirname(strdupa(path)));
        if (symlink(target, path)) {
            defer_error("create", path);
        }
    }
}
