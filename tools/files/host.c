/*
 * Reach a node's file on the host, and nothing outside its share
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <linux/magic.h>
#include <sys/statfs.h>

#include "files.h"

#define MAX_DEPTH (PATH_MAX / 2)

uint64_t host_inode_number(dev_t device, ino_t inode)
{
    return inode ^ (uint64_t)(device * 0x9e3779b1 >> 8 & 0xffff) << 47;
}

bool host_is_hidden(int fd)
{
    struct statfs fs;

    return fstatfs(fd, &fs) || fs.f_type == PROC_SUPER_MAGIC ||
           fs.f_type == SYSFS_MAGIC;
}

/* Open the path one component at a time, so that no link is followed. */
static int walk_to(const Node *node, int depth)
{
    AUTO_CLOSE int parent = -1;

    if (node->anchor >= 0) {
        return checked(fcntl(node->anchor, F_DUPFD_CLOEXEC, 0));
    }
    if (node->is_detached && (node->fd < 0 || S_ISDIR(node->st.st_mode))) {
        return -ENOENT;
    }
    if (node->fd >= 0) {
        return checked(fcntl(node->fd, F_DUPFD_CLOEXEC, 0));
    }
    if (!node->parent || depth == MAX_DEPTH) {
        return node->parent ? -ENAMETOOLONG : -ENOENT;
    }
    parent = walk_to(node->parent, depth + 1);
    return parent < 0 ? parent :
           checked(openat(parent, node->name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
}

/*
 * If the host's file is no longer this node's, return ESTALE, so that the guest
 * kernel looks the path up again.
 */
int host_locate(Node *node)
{
    int fd = walk_to(node, 0);
    struct stat st;

    if (fd < 0) {
        return (fd == -ENOENT || fd == -ENOTDIR) && !node->is_detached ?
               -ESTALE : fd;
    }
    if (fstat(fd, &st) || st.st_dev != node->device ||
        st.st_ino != node->inode ||
        ((st.st_mode ^ node->st.st_mode) & S_IFMT)) {
        close(fd);
        return -ESTALE;
    }
    return fd;
}

int host_reopen(Node *node, int flags)
{
    AUTO_CLOSE int located = host_locate(node);
    int fd;

    if (located < 0) {
        return located;
    }
    if (!S_ISREG(node->st.st_mode) && !S_ISDIR(node->st.st_mode)) {
        return -EINVAL;
    }
    fd = checked(open(PATH_OF(located), flags | O_NONBLOCK | O_CLOEXEC));
    if (fd > node->store->descriptor_limit) {
        close(fd);
        return -ENFILE;
    }
    return fd;
}

int host_open(Node *node, int access)
{
    int fd;

    if (node->fd >= 0) {
        if (node->fd_access == access || node->fd_access == O_RDWR) {
            return 0;
        }
        access = O_RDWR;
    }
    fd = host_reopen(node, access);
    if (fd < 0) {
        return fd;
    }
    close_descriptor(&node->fd);
    node->fd = fd;
    node->fd_access = access;
    return 0;
}

void host_release(Node *node)
{
    if (node->opens || !S_ISREG(node->st.st_mode) || node->fd < 0) {
        return;
    }

    /* A network file system may report a failed write only now. */
    if (close(node->fd) && node->fd_access != O_RDONLY) {
        loss_add(node, NULL, LOSS_SILENT, errno);
    }
    node->fd = -1;
}

/* Anchors get at most half of the descriptors; open files need the rest. */
void host_anchor(Node *node)
{
    Store *store = node->store;

    if (node->anchor < 0 && node->lookups &&
        store->anchors < store->descriptor_limit / 2) {
        int fd = host_locate(node);

        node->anchor = MAX(fd, -1);
        store->anchors += fd >= 0;
    }
}

void host_drop_anchor(Node *node)
{
    node->store->anchors -= node->anchor >= 0;
    close_descriptor(&node->anchor);
    node->anchor = -1;
}

void host_drop_owner(Node *node, Owner *owner)
{
    node->lock_owners = g_slist_remove(node->lock_owners, owner);
    close(owner->fd);
    g_free(owner);
}

void host_drop_owners(Node *node, uint64_t handle)
{
    for (GSList *item = node->lock_owners, *next; item; item = next) {
        next = item->next;
        if (!handle || ((Owner *)item->data)->handle == handle) {
            host_drop_owner(node, item->data);
        }
    }
}
