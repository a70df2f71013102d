/*
 * Make a named guest's disk: mke2fs copies the tree, and we set the owners
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <ext2fs/ext2fs.h>
#include <sys/stat.h>

#include "base/descriptors.h"
#include "image.h"

/* All disks have one size, since a snapshot of the kernel has read it. */
#define DISK_SIZE ((off_t)64 << 30)

/* Name every feature, so that a newer host makes no disk that 5.10 refuses. */
#define FEATURES "none,has_journal,ext_attr,dir_index,filetype,extent," \
    "flex_bg,sparse_super,large_file,huge_file,dir_nlink,extra_isize,uninit_bg"

/* The file is new, so its tables and its journal are zero already. */
#define EXTENDED "lazy_itable_init=1,lazy_journal_init=1,no_copy_xattrs," \
    "root_owner=0:0"

static bool run_mke2fs(const char *path, const char *top, GError **error)
{
    g_autofree char *search = g_strconcat(g_getenv("PATH") ?: "",
                                          ":/usr/sbin:/sbin", NULL);
    const char *argv[] = {
        "mke2fs", "-q", "-F", "-b", "4096", "-I", "256", "-m", "0",
        "-O", FEATURES, "-J", "size=64", "-E", EXTENDED, path,
        top ? "-d" : NULL, top, NULL
    };
    g_autofree char *complaint = NULL;
    int status;

    g_setenv("PATH", search, true);
    if (!g_spawn_sync(NULL, (char **)argv, NULL,
                      G_SPAWN_SEARCH_PATH | G_SPAWN_STDOUT_TO_DEV_NULL, NULL,
                      NULL, NULL, &complaint, &status, NULL)) {
        return fail(error, "that needs mke2fs, of the package e2fsprogs");
    }
    return !status || fail(error, "%s", g_strstrip(complaint));
}

static void set_owner(struct ext2_inode *inode, uid_t uid, gid_t gid)
{
    inode->i_uid = uid;
    inode->i_gid = gid;
    ext2fs_set_i_uid_high(*inode, uid >> 16);
    ext2fs_set_i_gid_high(*inode, gid >> 16);
}

/* As the file server does: give root the user's files, or with @is_all, all. */
static errcode_t give_to_root(ext2_filsys fs, bool is_all)
{
    errcode_t result = ext2fs_read_inode_bitmap(fs);

    for (ext2_ino_t number = EXT2_FIRST_INO(fs->super);
         !result && number <= fs->super->s_inodes_count; number++) {
        struct ext2_inode inode;

        if (!ext2fs_test_inode_bitmap2(fs->inode_map, number)) {
            continue;
        }
        result = ext2fs_read_inode(fs, number, &inode);
        if (!result && (is_all || (uid_t)inode_uid(inode) == geteuid())) {
            set_owner(&inode, 0,
                      is_all || (gid_t)inode_gid(inode) == getegid() ?
                      0 : inode_gid(inode));
            result = ext2fs_write_inode(fs, number, &inode);
        }
    }
    return result;
}

static errcode_t apply_record(ext2_filsys fs, const char *record)
{
    Ownership owner;
    const char *path = ownership_parse(record, &owner);
    struct ext2_inode inode;
    ext2_ino_t number;
    errcode_t result =
        !path ? EINVAL :
        ext2fs_namei(fs, EXT2_ROOT_INO, EXT2_ROOT_INO, path, &number) ?:
        ext2fs_read_inode(fs, number, &inode);

    if (result) {
        return result;
    }
    set_owner(&inode, owner.uid, owner.gid);
    inode.i_mode = (inode.i_mode & S_IFMT) | (owner.permissions & ALLPERMS);
    return ext2fs_write_inode(fs, number, &inode);
}

static bool set_owners(const char *path, const char *owners, GError **error)
{
    g_auto(GStrv) records = read_strings(owners ?: "");
    ext2_filsys fs;
    errcode_t result = ext2fs_open2(path, NULL, EXT2_FLAG_RW | EXT2_FLAG_64BITS,
                                    0, 0, unix_io_manager, &fs), closing;

    if (!result) {
        result = give_to_root(fs, owners);
        for (char **record = records; !result && *record; record++) {
            result = apply_record(fs, *record);
        }
        closing = ext2fs_close_free(&fs);
        result = result ?: closing;
    }
    initialize_ext2_error_table();
    return !result || fail(error, "%s", error_message(result));
}

bool disk_make(const char *path, const char *top, const char *owners,
               GError **error)
{
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                             0600);

    if (fd < 0 || ftruncate(fd, DISK_SIZE)) {
        return fail(error, "a sparse file of 64 GiB: %s", g_strerror(errno));
    }
    return run_mke2fs(path, top, error) &&
           (!top || set_owners(path, owners, error)) &&
           (!fsync(fd) || fail(error, "%s", g_strerror(errno)));
}
