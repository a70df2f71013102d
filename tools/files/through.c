/*
 * Changes that reach the host
 *
 * The guest's root user has no privilege on the host: it can make no device,
 * and no file that is set-user-ID or set-group-ID.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <stdio.h>
#include <sys/uio.h>
#include <sys/xattr.h>

#include "files.h"

static mode_t allowed_permissions(mode_t type, mode_t mode)
{
    return mode & ALLPERMS & ~(S_ISDIR(type) ? 0 : S_ISUID | S_ISGID);
}

static int set_permissions(Node *node, mode_t mode)
{
    AUTO_CLOSE int fd = host_locate(node);

    return fd < 0 ? fd : S_ISLNK(node->st.st_mode) ? -EOPNOTSUPP :
           checked(chmod(PATH_OF(fd),
                         allowed_permissions(node->st.st_mode, mode)));
}

static int adopt_unnamed(Node *directory, int fd, Node **made)
{
    struct stat st;

    fstat(fd, &st);
    *made = node_new(directory->store, directory->share, &st);
    if (!*made) {
        return -ENOMEM;
    }
    node_take_inode(*made, &st);
    return 0;
}

/* Return a descriptor for a regular file, and 0 for any other kind. */
static int make_on_host(int parent, const char *name, const Making *making)
{
    mode_t mode = allowed_permissions(making->mode, making->mode);

    switch (making->mode & S_IFMT) {
    case S_IFREG:
        return checked(openat(parent, name ?: ".", O_RDWR | O_CLOEXEC |
                              (name ? O_CREAT | O_EXCL : O_TMPFILE), mode));
    case S_IFDIR:
        return checked(mkdirat(parent, name, mode));
    case S_IFLNK:
        return checked(symlinkat(making->target, parent, name));
    case S_IFIFO:
    case S_IFSOCK:
        return checked(
            mknodat(parent, name, (making->mode & S_IFMT) | mode, 0));
    default:
        return -EPERM;
    }
}

static int through_make(Node *directory, const char *name, const Making *making,
                        Node **made)
{
    AUTO_CLOSE int parent = host_locate(directory);
    int result = parent < 0 ? parent : make_on_host(parent, name, making);
    AUTO_CLOSE int fd = S_ISREG(making->mode) ? result : -1;
    struct stat st;
    Node *node;

    result = result < 0 ? result :
             fd > directory->store->descriptor_limit ? -ENFILE :
             name ? node_lookup(directory, name, made) :
                    adopt_unnamed(directory, fd, made);
    if (result) {
        return result;
    }
    node = *made;
    node->st.st_uid = making->uid;
    node->st.st_gid = making->gid;

    /* Keep the descriptor: the file's mode may forbid opening it again. */
    if (node->fd < 0 && !fstat(fd, &st) && st.st_ino == node->inode) {
        node->fd = fd;
        node->fd_access = O_RDWR;
        fd = -1;
    }

    /* The guest has applied its own umask, so undo the runner's. */
    if (!making->target && (making->mode & ~node->st.st_mode & ACCESSPERMS)) {
        set_permissions(node, making->mode | node->st.st_mode);
    }
    return 0;
}

static int through_link(Node *directory, const char *name, Node *node)
{
    AUTO_CLOSE int parent = host_locate(directory);
    AUTO_CLOSE int fd = host_locate(node);
    g_autoptr(Node) placed = NULL;

    /* AT_SYMLINK_FOLLOW follows only the link in /proc, even to a symlink. */
    return parent < 0 ? parent : fd < 0 ? fd :
           checked(linkat(AT_FDCWD, PATH_OF(fd), parent, name,
                          AT_SYMLINK_FOLLOW)) ?:
           node_lookup(directory, name, &placed);
}

/* Detach a node that has lost its last link.  The guest may still use it. */
static void count_removal(Node *node)
{
    if (S_ISDIR(node->st.st_mode) || node->st.st_nlink <= 1) {
        node->st.st_nlink = 0;
        node->is_detached = true;
        node_disown_inode(node);
    }
}

static int through_remove(Node *directory, const char *name, bool is_directory)
{
    AUTO_CLOSE int parent = host_locate(directory);
    g_autoptr(Node) node = NULL;
    int result = parent < 0 ? parent : node_lookup(directory, name, &node);

    if (result) {
        return result;
    }
    host_anchor(node);
    result = checked(unlinkat(parent, name, is_directory ? AT_REMOVEDIR : 0));
    if (result) {
        host_drop_anchor(node);
    } else {
        count_removal(node);
    }
    return result;
}

/* Look @name up, so that its node records its place and drops its anchor. */
static void find_again(Node *directory, const char *name)
{
    g_autoptr(Node) node = NULL;

    node_lookup(directory, name, &node);
}

static int through_rename(Node *from, const char *name, Node *to,
                          const char *new_name, unsigned flags)
{
    AUTO_CLOSE int old_parent = host_locate(from);
    AUTO_CLOSE int new_parent = host_locate(to);
    g_autoptr(Node) node = NULL, other = NULL;
    int result = old_parent < 0 ? old_parent : new_parent < 0 ? new_parent :
                 node_lookup(from, name, &node);

    if (result) {
        return result;
    }
    if (!node_lookup(to, new_name, &other)) {
        host_anchor(other);
    }
    result = checked(renameat2(old_parent, name, new_parent, new_name, flags));
    if (!result && (flags & RENAME_EXCHANGE)) {
        find_again(from, name);
    } else if (!result && other && other != node) {
        count_removal(other);
    }
    find_again(to, new_name);
    return result;
}

static struct timespec chosen_time(bool is_set, bool is_now, uint64_t seconds,
                                   uint32_t nanoseconds)
{
    return (struct timespec) {
        seconds, !is_set ? UTIME_OMIT : is_now ? UTIME_NOW : nanoseconds
    };
}

static int set_times(Node *node, const struct fuse_setattr_in *in)
{
    const struct timespec times[] = {
        chosen_time(in->valid & FATTR_ATIME, in->valid & FATTR_ATIME_NOW,
                    in->atime, in->atimensec),
        chosen_time(in->valid & FATTR_MTIME, in->valid & FATTR_MTIME_NOW,
                    in->mtime, in->mtimensec),
    };
    AUTO_CLOSE int fd = host_locate(node);

    return fd < 0 ? fd : checked(utimensat(AT_FDCWD, PATH_OF(fd), times, 0));
}

/*
 * Open for writing, and clear the set-ID bits.  If the runner is root, the host
 * would keep them on a program that the guest has rewritten.
 */
static int begin_writing(Node *node)
{
    int result = S_ISREG(node->st.st_mode) ? host_open(node, O_WRONLY) :
                                             -EINVAL;

    if (!result && (node->st.st_mode & (S_ISUID | S_ISGID))) {
        node->st.st_mode &= ~(S_ISUID | S_ISGID);
        fchmod(node->fd, node->st.st_mode & ALLPERMS);
    }
    return result;
}

static int through_change(Node *node, const struct fuse_setattr_in *in)
{
    int result = 0;

    if (in->valid & FATTR_SIZE) {
        result = begin_writing(node) ?: checked(ftruncate(node->fd, in->size));
        host_release(node);
    }
    if (!result && (in->valid & FATTR_MODE)) {
        result = set_permissions(node, in->mode);
    }
    if (!result && (in->valid & (FATTR_ATIME | FATTR_MTIME))) {
        result = set_times(node, in);
    }
    return result;
}

static ssize_t through_write(Node *node, const char *data, size_t length,
                             off_t offset, bool append)
{
    return begin_writing(node) ?:
           checked(pwritev2(node->fd, &(struct iovec) { (void *)data, length },
                            1, offset, append ? RWF_APPEND : 0));
}

static int through_allocate(Node *node, int mode, off_t offset, off_t length)
{
    return begin_writing(node) ?:
           checked(fallocate(node->fd, mode, offset, length));
}

static int through_set_attribute(Node *node, const char *name,
                                 const char *value, size_t length, int flags)
{
    AUTO_CLOSE int fd = host_locate(node);

    return fd < 0 ? fd :
           checked(value ? setxattr(PATH_OF(fd), name, value, length, flags) :
                           removexattr(PATH_OF(fd), name));
}

const Writer through_writer = {
    through_make, through_link, through_remove, through_rename, through_change,
    through_write, through_allocate, through_set_attribute,
};
