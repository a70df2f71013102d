/*
 * List the guest's own files, so that the runner can tell what a run changed
 *
 * Times cannot show a change: a program can set them, and a store to a mapping
 * on tmpfs may leave them as they were.  So each file comes with a digest.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "digest.h"
#include "init.h"

static char buffer[XATTR_SIZE_MAX];

/* Holes are skipped, for a sparse file can have any size. */
static int digest_file(const char *path, uint64_t *digest)
{
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK), error = 0;
    ssize_t length = 1;

    if (fd < 0) {
        return errno;
    }
    for (off_t at = 0; length > 0; at += length) {
        at = lseek(fd, at, SEEK_DATA);
        length = at < 0 ? -1 : pread(fd, buffer, sizeof(buffer), at);
        if (length > 0) {
            *digest = digest_bytes(digest_word(*digest, at), buffer, length);
        } else if (length < 0 && errno != ENXIO) {
            error = errno;
        }
    }
    close(fd);
    return error;
}

/* A digest of the xattrs, or 0.  It is a sum, so their order is ignored. */
static uint64_t digest_attributes(const char *path)
{
    static char names[XATTR_LIST_MAX];
    ssize_t size = llistxattr(path, names, sizeof(names));
    uint64_t sum = 0;

    for (ssize_t at = 0; at < size; at += strlen(names + at) + 1) {
        const char *name = names + at;
        ssize_t length = lgetxattr(path, name, buffer, sizeof(buffer));

        if (length >= 0 && strncmp(name, "security.", strlen("security."))) {
            sum += digest_bytes(digest_bytes(0, name, strlen(name)), buffer,
                                length);
        }
    }
    return sum;
}

static bool is_scratch(const char *path)
{
    static const char *const places[] = { GUEST_SCRATCH };

    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        if (!strcmp(path, places[i])) {
            return true;
        }
    }
    return false;
}

static int list(char *path, const struct statx *parent, FILE *answer);

/* @path has room for PATH_MAX bytes, and is the same afterwards. */
static int list_children(char *path, const struct statx *st, FILE *answer)
{
    size_t end = strlen(path), start = path[1] ? end : 0;
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, NULL), error = 0;

    if (count < 0) {
        return errno;
    }
    journal_watch(path);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;

        if (start + 1 + strlen(name) >= PATH_MAX) {
            error = ENAMETOOLONG;
        } else if (strcmp(name, ".") && strcmp(name, "..")) {
            int failure;

            sprintf(path + start, "/%s", name);
            failure = is_scratch(path) ? 0 : list(path, st, answer);
            if (failure) {
                error = failure;
            }
            path[end] = '\0';
        }
        free(entries[i]);
    }
    free(entries);
    return error;
}

/* Before Linux 5.8, statx() does not mark a mount, so compare devices too. */
static bool is_mounted(const struct statx *st, const struct statx *parent)
{
    return (st->stx_attributes & STATX_ATTR_MOUNT_ROOT) ||
           st->stx_dev_major != parent->stx_dev_major ||
           st->stx_dev_minor != parent->stx_dev_minor;
}

static int list(char *path, const struct statx *parent, FILE *answer)
{
    ListedFile file = { .path_size = strlen(path) + 1 };
    struct statx st;
    ssize_t length;
    int error = 0;

    /* ENOTCONN means a FUSE share whose connection was aborted. */
    if (statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, &st)) {
        return errno == ENOENT || errno == ENOTDIR || errno == ENOTCONN ? 0 :
                                                                          errno;
    }
    if (parent && is_mounted(&st, parent)) {
        return 0;
    }
    file.mode = st.stx_mode;
    file.size = st.stx_size;
    file.inode = st.stx_ino;
    file.seconds = st.stx_mtime.tv_sec;
    file.nanoseconds = st.stx_mtime.tv_nsec;
    if (S_ISLNK(st.stx_mode)) {
        length = readlink(path, buffer, sizeof(buffer));
        file.contents = digest_bytes(0, buffer, length < 0 ? 0 : length);
    } else {
        file.attributes = digest_attributes(path);
        error = S_ISREG(st.stx_mode) ? digest_file(path, &file.contents) : 0;
    }
    fwrite(&file, sizeof(file), 1, answer);
    fwrite(path, file.path_size, 1, answer);
    return S_ISDIR(st.stx_mode) ? list_children(path, &st, answer) : error;
}

/* List @path, without descending into other mounts or scratch directories. */
int listing_send(const char *path, FILE *answer)
{
    char copy[PATH_MAX];

    return snprintf(copy, sizeof(copy), "%s", path) >= PATH_MAX ? ENAMETOOLONG :
           list(copy, NULL, answer);
}
