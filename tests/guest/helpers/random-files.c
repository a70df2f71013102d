/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Usage: random-files SEED STEPS
 *
 * Make random calls on the files below the working directory, and print all
 * that they show.  Any file system must print the same as tmpfs.
 */
#include "check.h"

#include <dirent.h>
#include <sys/stat.h>

#define DESCRIPTORS 6
#define LARGEST 200000

static uint64_t state;
static int descriptors[DESCRIPTORS];
static char buffer[LARGEST];

static unsigned long pick(unsigned long count)
{
    return next_random(&state) % count;
}

/* Use few names, so that calls often hit the same file. */
static char *pick_path(char *path)
{
    int length = 0;

    for (int depth = 1 + pick(2) + !pick(4); depth--;) {
        length += sprintf(path + length, "%c%s", (char)('a' + pick(4)),
                          depth ? "/" : "");
    }
    return path;
}

static long checksum(const char *bytes, long length)
{
    unsigned sum = length;

    for (long i = 0; i < length; i += 61) {
        sum = sum * 31 + bytes[i];
    }
    return length < 0 ? length : sum;
}

/* A directory's size and links are up to the file system. */
static long describe(int result, const struct stat *st)
{
    return result ? result : S_ISDIR(st->st_mode) ? (long)st->st_mode :
           st->st_mode + ((long)st->st_nlink << 20) + (st->st_size << 28);
}

static long list(const char *path)
{
    DIR *stream = opendir(path);
    const struct dirent *entry;
    long sum = 0;

    while (stream && (entry = readdir(stream))) {
        sum += entry->d_name[0] == '.' ? 0 :
               (long)entry->d_type << 8 * (entry->d_name[0] - 'a');
    }
    return stream && !closedir(stream) ? sum : -1;
}

static long reopen(int *fd, const char *path)
{
    static const int flags[] = {
        O_RDONLY, O_RDWR, O_RDWR | O_CREAT, O_RDWR | O_CREAT | O_EXCL,
        O_WRONLY | O_CREAT | O_APPEND, O_RDWR | O_CREAT | O_TRUNC,
    };
    int new = open(path, flags[pick(ARRAY_SIZE(flags))], 0644);
    struct stat st;

    if (new < 0) {
        return -1;
    }

    CHECK_OK(fstat(new, &st));
    close(*fd);
    *fd = new;
    return describe(0, &st);
}

static long store(int fd, off_t offset, size_t length)
{
    struct stat st;
    char *mapped;

    if (fstat(fd, &st) || !S_ISREG(st.st_mode) || !st.st_size) {
        return 0;
    }
    mapped = mmap(NULL, st.st_size, PROT_RW, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED) {
        return -1;
    }
    offset %= st.st_size;
    memset(mapped + offset, pick(256),
           length < st.st_size - offset ? length : st.st_size - offset);
    return munmap(mapped, st.st_size);
}

static long step(int kind, const char *path, const char *other)
{
    static const int rename_flags[] = { 0, 0, RENAME_NOREPLACE,
                                        RENAME_EXCHANGE };
    int *fd = &descriptors[pick(DESCRIPTORS)];
    size_t length = 1 + pick(pick(2) ? 5000 : LARGEST);
    off_t offset = pick(pick(2) ? 5000 : LARGEST);
    struct stat st;

    switch (kind) {
    case 0 ... 3:
        return reopen(fd, path);
    case 4 ... 5:
        return pwrite(*fd, memset(buffer, pick(3), length), length, offset);
    case 6 ... 8:
        return checksum(buffer, pread(*fd, buffer, length, offset));
    case 9:
        return pick(2) ? ftruncate(*fd, offset) : truncate(path, offset);
    case 10:
        return store(*fd, offset, length);
    case 11:
        return fallocate(*fd, pick(2) * (FALLOC_FL_PUNCH_HOLE |
                                         FALLOC_FL_KEEP_SIZE), offset, length);
    case 12:
        return mkdir(path, 0755);
    case 13:
        return rmdir(path);
    case 14 ... 15:
        return unlink(path);
    case 16 ... 17:
        return renameat2(AT_FDCWD, path, AT_FDCWD, other,
                         rename_flags[pick(4)]);
    case 18:
        return link(path, other);
    case 19:
        return symlink(other, path);
    case 20:
        return pick(2) ? fchmod(*fd, 0700 | pick(0100)) :
                         chmod(path, 0700 | pick(0100));
    case 21:
        return describe(lstat(path, &st), &st);
    case 22:
        return describe(fstat(*fd, &st), &st);
    case 23:
        return list(pick(4) ? path : ".");
    default:
        /* The kernel forgets its nodes, and the server must find them again. */
        if (!pick(4)) {
            write_file("/proc/sys/vm/drop_caches", "3");
        }
        return 0;
    }
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 3);
    state = number_argument(argv[1]);
    memset(descriptors, -1, sizeof(descriptors));
    for (unsigned long i = 0; i < number_argument(argv[2]); i++) {
        char path[8], other[8];
        int kind = pick(25);
        long result = step(kind, pick_path(path), pick_path(other));

        printf("%lu: %d %s %s = %ld %s\n", i, kind, path, other, result,
               result < 0 ? strerrorname_np(errno) : "");
    }
    return 0;
}
