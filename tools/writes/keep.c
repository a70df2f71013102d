/*
 * Repeat on the host a change that the guest has made to a file of its own
 *
 * As in a share, no link is followed, and the guest can make no device and no
 * file that is set-user-ID or set-group-ID.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "base/descriptors.h"
#include "internal.h"

/* Open one component at a time, since the guest may have planted a link. */
static int open_parent(const char *path)
{
    g_auto(GStrv) names = g_strsplit(path + 1, "/", -1);
    int fd = checked(open("/", O_PATH | O_CLOEXEC));

    for (char **name = names; fd >= 0 && name[1]; name++) {
        AUTO_CLOSE int parent = fd;

        fd = checked(openat(parent, *name,
                            O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    }
    return fd;
}

static struct timespec time_of(const ListedFile *file)
{
    return (struct timespec) { file->seconds, file->nanoseconds };
}

/*
 * Why the host's file @st must not be replaced, or NULL.  If it is no longer
 * what the guest got a copy of, replacing it would lose someone else's writes.
 */
static const char *find_conflict(const Change *change, const struct stat *st)
{
    const ListedFile *copy = change->before;

    if (S_ISDIR(st->st_mode)) {
        return S_ISDIR((copy ?: change->after)->mode) ? NULL :
                                                        g_strerror(EISDIR);
    }
    if (!copy) {
        return "the host has a file there, which the guest has not seen";
    }
    if ((copy->mode ^ st->st_mode) & S_IFMT) {
        return S_ISLNK(st->st_mode) ? "it is a symbolic link on the host" :
                                      "the host has another kind of file there";
    }
    return S_ISREG(st->st_mode) &&
           (copy->size != st->st_size ||
            compare_times(time_of(copy), st->st_mtim)) ?
           "it has changed on the host since it was copied" : NULL;
}

static int write_file(Guest *guest, const Change *change, int parent,
                      const char *name)
{
    g_autoptr(GString) bytes = g_string_new(NULL);
    int64_t limit = guest->machine->memory_mib << 20;
    int result = change->after->size > limit ? -EFBIG :
                 guest_fetch(guest, change->path, bytes, limit);
    int fd = result ?: checked(openat(parent, name, O_WRONLY | O_CREAT |
                                      O_TRUNC | O_NOFOLLOW | O_NONBLOCK |
                                      O_CLOEXEC, 0600));
    ssize_t part = 0;

    if (fd < 0) {
        return fd;
    }
    for (size_t done = 0; part >= 0 && done < bytes->len; done += part) {
        part = checked(write(fd, bytes->str + done, bytes->len - done));
    }
    result = checked(close(fd));
    return part < 0 ? part : result;
}

static int make_link(Guest *guest, const Change *change, int parent,
                     const char *name)
{
    g_autoptr(GString) target = g_string_new(NULL);

    return guest_ask(guest, MSG_FETCH, FETCH_TARGET, change->path, target,
                     PATH_MAX) ?:
           checked(symlinkat(target->str, parent, name));
}

/* @old is what the host has there, of the same type, or NULL. */
static int make(Guest *guest, const Change *change, int parent,
                const char *name, const struct stat *old)
{
    const ListedFile *file = change->after;

    switch (file->mode & S_IFMT) {
    case S_IFREG:
        return old && file->size == change->before->size &&
               file->contents == change->before->contents ? 0 :
               write_file(guest, change, parent, name);
    case S_IFDIR:
        return old ? 0 : checked(mkdirat(parent, name, 0700));
    case S_IFLNK:
        return make_link(guest, change, parent, name);
    case S_IFIFO:
    case S_IFSOCK:
        return old ? 0 :
               checked(mknodat(parent, name, (file->mode & S_IFMT) | 0600, 0));
    default:
        return -EPERM;
    }
}

/*
 * Set the time, and if @with_mode the mode.  Only a file's owner may set its
 * time, so ignore EPERM if the time is all that is set.
 */
static int set_status(const ListedFile *file, bool with_mode, int parent,
                      const char *name)
{
    const struct timespec times[] = { { 0, UTIME_OMIT }, time_of(file) };
    AUTO_CLOSE int fd = openat(parent, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    mode_t mode = file->mode & (S_ISDIR(file->mode) ? ALLPERMS : ACCESSPERMS);
    int result = fd < 0 ? -errno : !with_mode || S_ISLNK(file->mode) ? 0 :
                 checked(chmod(PATH_OF(fd), mode));

    result = result ?:
             checked(utimensat(parent, name, times, AT_SYMLINK_NOFOLLOW));
    return result == -EPERM && !with_mode ? 0 : result;
}

static int remove_file(int parent, const char *name, const struct stat *st)
{
    return checked(unlinkat(parent, name,
                            S_ISDIR(st->st_mode) ? AT_REMOVEDIR : 0));
}

/*
 * The guest has replaced the file with a new inode.  Do the same by a rename,
 * so that the old file's other hard links keep their contents.
 */
static int rename_over(Guest *guest, const Change *change, int parent,
                       const char *name)
{
    g_autofree char *unique = g_uuid_string_random();
    g_autofree char *draft = g_strconcat(".subprot-", unique, NULL);
    int result = write_file(guest, change, parent, draft) ?:
                 set_status(change->after, true, parent, draft) ?:
                 checked(renameat(parent, draft, parent, name));

    if (result) {
        unlinkat(parent, draft, 0);
    }
    return result;
}

static int rewrite(Guest *guest, const Change *change, int parent,
                   const char *name, const struct stat *old)
{
    const ListedFile *before = change->before, *after = change->after;
    int result = 0;

    if (old && (((old->st_mode ^ after->mode) & S_IFMT) ||
                S_ISLNK(old->st_mode))) {
        result = remove_file(parent, name, old);
        old = NULL;
    }
    result = result ?: make(guest, change, parent, name, old);
    if (!result && !S_ISDIR(after->mode)) {
        result = set_status(after, !old || before->mode != after->mode ||
                                   (old->st_mode & (S_ISUID | S_ISGID)),
                            parent, name);
    }
    return result;
}

static const char *replace(Guest *guest, const Change *change, int parent,
                           const char *name, const struct stat *old)
{
    const ListedFile *before = change->before, *after = change->after;
    int result = old && S_ISREG(old->st_mode) && S_ISREG(after->mode) &&
                 before->inode != after->inode ?
                 rename_over(guest, change, parent, name) :
                 rewrite(guest, change, parent, name, old);

    return result == -EFBIG && after->size > guest->machine->memory_mib << 20 ?
           "it is larger than the guest's memory" :
           result ? g_strerror(-result) :
           after->attributes != (before ? before->attributes : 0) ?
           "extended attributes are kept only in live directories" : NULL;
}

const char *keep_change(Guest *guest, const Change *change,
                        const char *host_path)
{
    AUTO_CLOSE int parent = open_parent(host_path);
    const char *name = strrchr(host_path, '/') + 1, *conflict;
    struct stat st;
    int result = parent < 0 ? parent :
                 checked(fstatat(parent, name, &st, AT_SYMLINK_NOFOLLOW));

    if (result == -ENOENT && !change->after) {
        return NULL;
    }
    if (result) {
        return parent >= 0 && result == -ENOENT ?
               replace(guest, change, parent, name, NULL) : g_strerror(-result);
    }
    conflict = find_conflict(change, &st);
    if (conflict || change->after) {
        return conflict ?: replace(guest, change, parent, name, &st);
    }
    result = remove_file(parent, name, &st);
    return result ? g_strerror(-result) : NULL;
}

const char *keep_directory(const Change *change, const char *host_path)
{
    AUTO_CLOSE int parent = open_parent(host_path);
    int result = parent < 0 ? parent :
                 set_status(change->after, true, parent,
                            strrchr(host_path, '/') + 1);

    return result ? g_strerror(-result) : NULL;
}
