/*
 * Unpack tar files into a tree, and never outside it
 *
 * Each path is resolved here, as a chroot would, so the host follows none of
 * the archive's links.  Devices are left out: the guest has its own /dev.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <archive_entry.h>
#include <sys/stat.h>

#include "base/descriptors.h"
#include "image.h"

#define MAX_LINKS 40
#define READ_SIZE (256 << 10)
#define WHITEOUT ".wh."
#define OPAQUE_MARK WHITEOUT WHITEOUT ".opq"

typedef struct Details {
    gint64 inode;           /* the host's; so hard links have the same */
    uid_t uid;
    gid_t gid;
    mode_t permissions;
    struct timespec time;
} Details;

struct Tree {
    char *top;
    GHashTable *details;
    GHashTable *in_layer;   /* host paths that this archive has or passes */
};

char *path_in(const char *top, const char *path)
{
    g_autoptr(GString) rest = g_string_new(path);
    g_autofree char *done = g_strdup("/");

    for (int links = 0; rest->len;) {
        size_t length = strcspn(rest->str, "/");
        g_autofree char *name = g_strndup(rest->str, length);
        g_autofree char *next = g_canonicalize_filename(name, done);
        g_autofree char *host = g_strconcat(top, next, NULL);
        g_autofree char *target = g_file_read_link(host, NULL);

        g_string_erase(rest, 0, MIN(length + 1, rest->len));
        if (!target || !next[1]) {
            g_free(done);
            done = g_steal_pointer(&next);
        } else if (++links > MAX_LINKS) {
            return NULL;
        } else {
            g_string_prepend(g_string_prepend_c(rest, '/'), target);
            done[*target == '/' ? 1 : strlen(done)] = '\0';
        }
    }
    return g_strconcat(top, done[1] ? done : "", NULL);
}

static bool record(Tree *tree, const char *host, Details details)
{
    struct stat st;
    Details *kept;

    if (lstat(host, &st)) {
        return false;
    }
    details.inode = st.st_ino;
    kept = g_memdup2(&details, sizeof(details));
    g_hash_table_replace(tree->details, &kept->inode, kept);
    return true;
}

static bool make_directory(Tree *tree, const char *host)
{
    return !mkdir(host, 0755) &&
           record(tree, host, (Details) { .permissions = 0755,
                                          .time = { 0, UTIME_OMIT } });
}

Tree *tree_new(const char *top, GError **error)
{
    Tree tree = {
        g_canonicalize_filename(top, NULL),
        g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free),
        string_set_new(),
    };

    if (!make_directory(&tree, tree.top)) {
        fail(error, "cannot create %s: %s", top, g_strerror(errno));
        return NULL;
    }
    return g_memdup2(&tree, sizeof(tree));
}

/* @host comes from path_in(), and so has no link in it. */
static bool make_directories(Tree *tree, const char *host)
{
    g_autofree char *parent = g_path_get_dirname(host);
    struct stat st;

    if (!strcmp(host, tree->top)) {
        return true;
    }
    g_hash_table_add(tree->in_layer, g_strdup(host));
    return make_directories(tree, parent) &&
           (!lstat(host, &st) || make_directory(tree, host));
}

/*
 * The host's path for an entry's name, whose last component is not followed.
 * NULL, with errno set, if the name climbs out of the tree or has a loop.
 */
static char *locate(const Tree *tree, const char *name)
{
    g_autofree char *plain =
        g_canonicalize_filename(name + strspn(name, "/"), "/\n");
    g_autofree char *parent = NULL, *host = NULL;

    /* Below a made-up directory, so that a ".." too many shows */
    if (!path_is_within(plain, "/\n")) {
        errno = EXDEV;
        return NULL;
    }
    if (!plain[strlen("/\n")]) {
        return g_strdup(tree->top);
    }
    parent = g_path_get_dirname(plain + strlen("/\n"));
    host = path_in(tree->top, parent);
    errno = ELOOP;
    return host ? g_strconcat(host, strrchr(plain, '/'), NULL) : NULL;
}

static bool is_directory(const char *host)
{
    struct stat st;

    return !lstat(host, &st) && S_ISDIR(st.st_mode);
}

static bool hide_children(const Tree *tree, const char *host);

/* A whiteout hides only what earlier layers have. */
static bool hide(const Tree *tree, const char *host)
{
    return g_hash_table_contains(tree->in_layer, host) ?
           hide_children(tree, host) : remove_tree(host);
}

static bool hide_children(const Tree *tree, const char *host)
{
    g_autoptr(GDir) directory = is_directory(host) ? g_dir_open(host, 0, NULL) :
                                                     NULL;
    const char *name;
    bool ok = true;

    while (ok && directory && (name = g_dir_read_name(directory))) {
        g_autofree char *child = g_build_filename(host, name, NULL);

        ok = hide(tree, child);
    }
    return ok;
}

static bool white_out(const Tree *tree, const char *parent, const char *name)
{
    const char *hidden = name + strlen(WHITEOUT);
    g_autofree char *host = g_build_filename(parent, hidden, NULL);

    if (!*hidden || !strcmp(hidden, ".") || !strcmp(hidden, "..")) {
        errno = EXDEV;
        return false;
    }
    return strcmp(name, OPAQUE_MARK) ? hide(tree, host) :
                                       hide_children(tree, parent);
}

/* If the archive is at fault, errno is 0. */
static bool write_contents(struct archive *archive, struct archive_entry *entry,
                           const char *host, mode_t mode)
{
    int fd = open(host, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);

    if (fd >= 0 && archive_read_data_into_fd(archive, fd) != ARCHIVE_OK) {
        int number = archive_errno(archive);

        close(fd);
        errno = number == ENOSPC || number == EDQUOT || number == EFBIG ?
                number : 0;
        return false;
    }
    return fd >= 0 && !ftruncate(fd, archive_entry_size(entry)) && !close(fd);
}

static bool make_file(Tree *tree, struct archive *archive,
                      struct archive_entry *entry, const char *host)
{
    mode_t type = archive_entry_filetype(entry);
    Details details = {
        0, archive_entry_uid(entry), archive_entry_gid(entry),
        type == AE_IFLNK ? ACCESSPERMS : archive_entry_perm(entry) & ALLPERMS,
        { archive_entry_mtime(entry), archive_entry_mtime_nsec(entry) },
    };
    mode_t mode = (details.permissions & 0755) | 0600;

    if (type == AE_IFCHR || type == AE_IFBLK || type == AE_IFSOCK) {
        return true;
    }
    return (type == AE_IFDIR ? is_directory(host) || !mkdir(host, 0755) :
            type == AE_IFLNK ?
            !symlink(archive_entry_symlink(entry) ?: "", host) :
            type == AE_IFIFO ? !mkfifo(host, mode) :
            write_contents(archive, entry, host, mode)) &&
           record(tree, host, details);
}

static bool add_entry(Tree *tree, struct archive *archive,
                      struct archive_entry *entry, bool is_layer)
{
    const char *linked = archive_entry_hardlink(entry);
    g_autofree char *host = locate(tree, archive_entry_pathname(entry) ?: "");
    g_autofree char *original = host && linked ? locate(tree, linked) : NULL;
    bool stays = !linked && archive_entry_filetype(entry) == AE_IFDIR;
    g_autofree char *parent = NULL;

    if (!host || (linked && !original)) {
        return false;
    }
    if (!strcmp(host, tree->top)) {
        errno = EISDIR;
        return stays && make_file(tree, archive, entry, host);
    }
    parent = g_path_get_dirname(host);
    if (!make_directories(tree, parent)) {
        return false;
    }
    if (is_layer && g_str_has_prefix(strrchr(host, '/') + 1, WHITEOUT)) {
        return white_out(tree, parent, strrchr(host, '/') + 1);
    }
    g_hash_table_add(tree->in_layer, g_strdup(host));
    if (!g_strcmp0(original, host)) {
        return true;
    }
    return ((stays && is_directory(host)) || remove_tree(host)) &&
           (linked ? !linkat(AT_FDCWD, original, AT_FDCWD, host, 0) :
                     make_file(tree, archive, entry, host));
}

static const char *describe_damage(struct archive *archive)
{
    return archive_error_string(archive) ?: "it is damaged";
}

struct archive *archive_open(const char *path, bool is_tar, GError **error)
{
    struct archive *archive = archive_read_new();

    archive_read_support_filter_gzip(archive);
    archive_read_support_filter_bzip2(archive);
    archive_read_support_filter_xz(archive);
    archive_read_support_filter_zstd(archive);
    archive_read_support_filter_lz4(archive);
    archive_read_support_format_empty(archive);
    (is_tar ? archive_read_support_format_tar :
              archive_read_support_format_raw)(archive);
    if (archive_read_open_filename(archive, path, READ_SIZE) != ARCHIVE_OK) {
        fail(error, "it is no tar file: %s", describe_damage(archive));
        archive_read_free(archive);
        return NULL;
    }
    return archive;
}

/* libarchive warns of a name that is not in the locale, but keeps its bytes. */
bool tree_add_archive(Tree *tree, const char *path, bool is_layer,
                      GError **error)
{
    struct archive *archive = archive_open(path, true, error);
    struct archive_entry *entry;
    bool ok = archive;
    int result;

    g_hash_table_remove_all(tree->in_layer);
    while (ok && (result = archive_read_next_header(archive, &entry)) !=
                 ARCHIVE_EOF) {
        if (result != ARCHIVE_OK && result != ARCHIVE_WARN) {
            ok = fail(error, "%s", describe_damage(archive));
        } else if (!add_entry(tree, archive, entry, is_layer)) {
            ok = fail(error, "%s: %s", archive_entry_pathname(entry),
                      errno == EXDEV ? "this entry leads outside the root" :
                      errno ? g_strerror(errno) : describe_damage(archive));
        }
    }
    if (ok && !is_layer && !g_hash_table_size(tree->in_layer)) {
        ok = fail(error, "it is empty");
    }
    archive_read_free(archive);
    return ok;
}

static bool finish_file(const Tree *tree, const char *host, GString *owners)
{
    const char *path = host + strlen(tree->top), *name;
    g_autoptr(GDir) directory = NULL;
    const Details *details;
    struct stat st;
    gint64 inode;

    if (lstat(host, &st)) {
        return false;
    }
    directory = S_ISDIR(st.st_mode) ? g_dir_open(host, 0, NULL) : NULL;
    while (directory && (name = g_dir_read_name(directory))) {
        g_autofree char *child = g_build_filename(host, name, NULL);

        if (!finish_file(tree, child, owners)) {
            return false;
        }
    }
    inode = st.st_ino;
    details = g_hash_table_lookup(tree->details, &inode);
    if (!details) {
        errno = ESTALE;
        return false;
    }
    if (details->uid || details->gid ||
        details->permissions != (st.st_mode & ALLPERMS)) {
        g_string_append_printf(owners, "%u %u %o %s%c", details->uid,
                               details->gid, details->permissions,
                               *path ? path : "/", '\0');
    }
    return !utimensat(AT_FDCWD, host,
                      (struct timespec[]) { details->time, details->time },
                      AT_SYMLINK_NOFOLLOW);
}

bool tree_finish(Tree *tree, const char *owners, GError **error)
{
    g_autoptr(GString) text = g_string_new(NULL);

    return (finish_file(tree, tree->top, text) ||
            fail(error, "cannot date its files: %s", g_strerror(errno))) &&
           g_file_set_contents(owners, text->str, text->len, error);
}
