/*
 * Files that the runner copies into the guest, or out of it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

#define STAGE "staged"

static int current = -1;
static bool is_staged;
static char current_path[PATH_MAX];
static struct timespec current_time;

void file_create(const File *file, mode_t mode)
{
    const char *path = file->path;

    if (S_ISDIR(mode)) {
        if (!mkdir(path, mode & ALLPERMS)) {
            user_adopt(path);
        } else if (errno != EEXIST) {
            defer_error("create", path);
        }
        return;
    }

    /* Another job may be using such a file, so replace it only when whole. */
    is_staged = channel_is_agent() && *path == '/';

    /* The name may be a link to busybox, which must not be overwritten. */
    unlink(is_staged ? STAGE : path);
    current = open(is_staged ? STAGE : path, O_WRONLY | O_CREAT | O_EXCL,
                   mode & ALLPERMS);
    if (current < 0) {
        defer_error("create", path);
    }
    user_adopt(is_staged ? STAGE : path);
    snprintf(current_path, sizeof(current_path), "%s", path);
    current_time = (struct timespec) { file->seconds, file->nanoseconds };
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
        futimens(current, (struct timespec[]) { current_time, current_time });
        close(current);
        current = -1;
        if (is_staged && rename(STAGE, current_path)) {
            defer_error("create", current_path);
        }
    }
}

static int send_target(const char *path, FILE *answer)
{
    char target[PATH_MAX];
    ssize_t length = readlink(path, target, sizeof(target));

    if (length < 0) {
        return errno;
    }
    fwrite(target, 1, length, answer);
    return 0;
}

static int send_bytes(const char *path, FILE *answer)
{
    static char part[MESSAGE_MAX];
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY), error;
    struct stat st;
    ssize_t length;

    if (fd < 0) {
        return errno;
    }
    error = fstat(fd, &st) ? errno : S_ISREG(st.st_mode) ? 0 : EINVAL;
    while (!error && (length = read(fd, part, sizeof(part)))) {
        error = length < 0 ? errno : 0;
        fwrite(part, 1, error ? 0 : length, answer);
    }
    close(fd);
    return error;
}

int file_send(const char *path, unsigned what, FILE *answer)
{
    return (what == FETCH_TARGET ? send_target : send_bytes)(path, answer);
}
