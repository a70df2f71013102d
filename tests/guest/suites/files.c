/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Files in the working directory behave as local ones.
 * tests/runner/test_sharing.py creates old/0 to old/19 there, each holding
 * "old", and old/twin, a hard link to old/0.
 */
#include "check.h"

#include <dirent.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/xattr.h>

static int open_file(const char *path, int flags)
{
    int fd = open(path, flags, 0644);

    CHECK_OK(fd);
    return fd;
}

static void put(const char *path, const char *text)
{
    int fd = open_file(path, O_WRONLY | O_CREAT | O_TRUNC);

    CHECK_EQ(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

static void expect_open_text(int fd, const char *text)
{
    char found[64] = "";

    CHECK_OK(pread(fd, found, sizeof(found) - 1, 0));
    if (strcmp(found, text)) {
        FAIL("read '%s', not '%s'", found, text);
    }
}

static void expect_text(const char *path, const char *text)
{
    int fd = open_file(path, O_RDONLY);

    expect_open_text(fd, text);
    close(fd);
}

static struct stat status(int fd)
{
    struct stat st;

    CHECK_OK(fstat(fd, &st));
    return st;
}

/* Empty the guest's caches, so that the next access asks the file server. */
static void drop_caches(void)
{
    sync();
    write_file("/proc/sys/vm/drop_caches", "3");
}

static void links_stay_one_file(void)
{
    put("old/0", "changed");
    drop_caches();
    expect_text("old/twin", "changed");
    CHECK_OK(unlink("old/0"));
    drop_caches();
    expect_text("old/twin", "changed");
    CHECK_EQ(status(open_file("old/twin", O_RDONLY)).st_nlink, 1);
}

static void mappings_agree_with_writes(void)
{
    int reader = open_file("old/1", O_RDONLY);
    char *seen = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, reader, 0);
    ino_t number = status(reader).st_ino;
    int writer;
    char *stored;

    CHECK_EQ(seen[0], 'o');
    writer = open_file("old/1", O_RDWR);
    CHECK_EQ(pwrite(writer, "c", 1, 0), 1);
    CHECK_EQ(seen[0], 'c');
    CHECK_EQ(status(writer).st_ino, number);

    CHECK_OK(ftruncate(writer, 3 * PAGE));
    stored = map_file(writer, 3 * PAGE, MAP_SHARED);
    memcpy(stored, "mapped", 6);
    stored[2 * PAGE] = 7;
    expect_open_text(reader, "mapped");
    CHECK_OK(munmap(stored, 3 * PAGE));
    drop_caches();
    CHECK_EQ(map_file(writer, 3 * PAGE, MAP_PRIVATE)[2 * PAGE], 7);
}

static void store_and_sync(void *arg)
{
    int fd = open_file("counters", O_RDWR);
    atomic_int *counters = (void *)map_file(fd, PAGE, MAP_SHARED);

    for (int i = 0; i < 200; i++) {
        counters[0]++;
        CHECK_EQ(pwrite(fd, &i, sizeof(i), 100), sizeof(i));
        CHECK_OK(i % 10 ? 0 : msync(counters, PAGE, MS_SYNC));
        expect_open_text(open_file("old/2", O_RDONLY), "old");
        close(open_file("counters", O_RDONLY));
    }
}

static void stores_are_never_lost(void)
{
    int fd = open_file("counters", O_RDWR | O_CREAT), total;
    pid_t other;

    CHECK_OK(ftruncate(fd, PAGE));
    other = spawn(store_and_sync, NULL);
    run_in_child(store_and_sync, NULL);
    expect_success(other);
    drop_caches();
    CHECK_EQ(read(fd, &total, sizeof(total)), sizeof(total));
    CHECK_EQ(total, 400);
}

static void unlinked_files_live_on(void)
{
    int fd = open_file("old/3", O_RDWR);
    char path[32];

    CHECK_OK(unlink("old/3"));
    CHECK_ERRNO(access("old/3", F_OK), ENOENT);
    put("old/3", "another");
    drop_caches();
    expect_open_text(fd, "old");
    CHECK_EQ(pwrite(fd, "still", 5, 0), 5);
    CHECK_OK(ftruncate(fd, 4));
    CHECK_OK(fchmod(fd, 0600));
    CHECK_OK(futimens(fd, (struct timespec[]) { { 1, 2 }, { 3, 4 } }));
    CHECK_EQ(status(fd).st_nlink, 0);
    CHECK_EQ(status(fd).st_mtime, 3);
    sprintf(path, "/proc/self/fd/%d", fd);
    expect_text(path, "stil");
    expect_text("old/3", "another");
}

static void unnamed_files(void)
{
    int fd = open_file(".", O_TMPFILE | O_RDWR);
    char path[32];

    CHECK_EQ(write(fd, "named", 5), 5);
    sprintf(path, "/proc/self/fd/%d", fd);
    CHECK_OK(linkat(AT_FDCWD, path, AT_FDCWD, "late", AT_SYMLINK_FOLLOW));
    close(fd);
    drop_caches();
    expect_text("late", "named");
}

static void renames(void)
{
    int replaced = open_file("old/5", O_RDONLY);

    put("old/4", "four");
    CHECK_ERRNO(renameat2(AT_FDCWD, "old/4", AT_FDCWD, "old/5",
                          RENAME_NOREPLACE), EEXIST);
    CHECK_OK(rename("old/4", "old/5"));
    CHECK_OK(renameat2(AT_FDCWD, "old/5", AT_FDCWD, "old/6", RENAME_EXCHANGE));
    CHECK_OK(rename("old", "older"));
    drop_caches();
    expect_open_text(replaced, "old");
    expect_text("older/5", "old");
    expect_text("older/6", "four");
    expect_text("older/7", "old");
    CHECK_ERRNO(access("old", F_OK), ENOENT);
    CHECK_ERRNO(rmdir("older"), ENOTEMPTY);
    CHECK_OK(rename("older", "old"));
}

static void symbolic_links(void)
{
    char target[16] = "";

    CHECK_OK(symlink("old/8", "link"));
    CHECK_OK(symlink("loop", "loop"));
    drop_caches();
    CHECK_EQ(readlink("link", target, sizeof(target)), 5);
    expect_text("link", "old");
    put("link", "through");
    expect_text("old/8", "through");
    CHECK_ERRNO(open("link", O_RDONLY | O_NOFOLLOW), ELOOP);
    CHECK_ERRNO(open("loop", O_RDONLY), ELOOP);
}

static void read_only_file_is_written(void)
{
    int fd = open("object", O_WRONLY | O_CREAT | O_EXCL, 0444);

    CHECK_EQ(write(fd, "git", 3), 3);
    CHECK_OK(fsync(fd));
    close(fd);
    expect_text("object", "git");
    umask(0);
    CHECK_OK(mkdir("open", 0777));
    CHECK_EQ(status(open_file("open", O_RDONLY)).st_mode & ALLPERMS, 0777);
}

static void sparse_files(void)
{
    int fd = open_file("sparse", O_RDWR | O_CREAT);
    char byte = 1;

    CHECK_EQ(pwrite(fd, "x", 1, 100 * GiB), 1);
    CHECK_EQ(pread(fd, &byte, 1, 50 * GiB), 1);
    CHECK_EQ(byte, 0);
    CHECK(status(fd).st_blocks < 1000);
    CHECK_OK(ftruncate(fd, 0));
    CHECK_OK(fallocate(fd, 0, 0, MiB));
    CHECK_EQ(status(fd).st_size, MiB);
}

static void holes_are_found(void)
{
    int fd = open_file("holes", O_RDWR | O_CREAT);

    CHECK_EQ(pwrite(fd, "x", 1, 5 * GiB), 1);
    CHECK_OK(ftruncate(fd, 6 * GiB));
    CHECK_EQ(lseek(fd, 0, SEEK_HOLE), 0);
    CHECK_EQ(lseek(fd, 0, SEEK_DATA), 5 * GiB);
    CHECK(lseek(fd, 5 * GiB, SEEK_HOLE) - 5 * GiB <= HUGE_PAGE);
    CHECK_ERRNO(lseek(fd, 5 * GiB + HUGE_PAGE, SEEK_DATA), ENXIO);
    CHECK_ERRNO(lseek(fd, 6 * GiB, SEEK_HOLE), ENXIO);

    /* SEEK_DATA finds a store to a mapping before it has reached the host. */
    map_file(fd, PAGE, MAP_SHARED)[0] = 1;
    CHECK_EQ(lseek(fd, 0, SEEK_DATA), 0);
    CHECK_OK(unlink("holes"));
}

static void chosen_times_outlast_stores(void)
{
    int fd = open_file("dated", O_RDWR | O_CREAT);
    char *p;

    CHECK_OK(ftruncate(fd, PAGE));
    p = map_file(fd, PAGE, MAP_SHARED);
    *p = 'a';
    CHECK_OK(futimens(fd, (struct timespec[]) { { 5 }, { 5 } }));
    CHECK_OK(munmap(p, PAGE));
    usleep(400000);
    CHECK_EQ(status(fd).st_mtime, 5);
    expect_open_text(fd, "a");
}

static void files_outlive_the_names_they_came_by(void)
{
    int linked, removed, replaced, directory;
    char path[64];

    put("first", "linked");
    put("removed", "removed");
    put("replaced", "replaced");
    CHECK_OK(mkdir("gone", 0777));
    linked = open_file("first", O_PATH);
    removed = open_file("removed", O_PATH);
    replaced = open_file("replaced", O_PATH);
    directory = open_file("gone", O_RDONLY);
    CHECK_OK(link("first", "second"));
    CHECK_OK(rename("second", "replaced"));
    CHECK_OK(unlink("replaced"));
    CHECK_OK(unlink("removed"));
    CHECK_OK(rmdir("gone"));
    usleep(400000);
    CHECK_EQ(status(linked).st_nlink, 1);
    sprintf(path, "/proc/self/fd/%d", removed);
    expect_text(path, "removed");
    sprintf(path, "/proc/self/fd/%d", replaced);
    expect_text(path, "replaced");
    CHECK_OK(fsync(directory));
    CHECK_OK(fchmod(directory, 0700));
    CHECK_EQ(status(directory).st_mode, S_IFDIR | 0700);
}

static void a_moved_directory_lists_its_new_parent(void)
{
    const struct dirent *entry;
    DIR *directory;

    CHECK_OK(mkdir("parent", 0777));
    CHECK_OK(mkdir("child", 0777));
    CHECK_OK(rename("child", "parent/child"));
    directory = opendir("parent/child");
    do {
        entry = readdir(directory);
        CHECK(entry);
    } while (strcmp(entry->d_name, ".."));
    CHECK_EQ(entry->d_ino, status(open_file("parent", O_PATH)).st_ino);
}

static void fifos_and_sockets(void)
{
    struct sockaddr_un address = { AF_UNIX, "socket" };
    int server = socket(AF_UNIX, SOCK_STREAM, 0), fifo;
    char byte;

    CHECK_OK(bind(server, (void *)&address, sizeof(address)));
    CHECK_OK(listen(server, 1));
    CHECK_OK(connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&address,
                     sizeof(address)));
    CHECK_OK(mkfifo("fifo", 0600));
    fifo = open_file("fifo", O_RDWR);
    CHECK_OK(unlink("fifo"));
    CHECK_EQ(write(fifo, "x", 1), 1);
    CHECK_EQ(read(fifo, &byte, 1), 1);
    CHECK(S_ISFIFO(status(fifo).st_mode));
}

static void removal_while_listing(void)
{
    const struct dirent *entry;
    int count = 0;
    char name[64];
    DIR *stream;

    CHECK_OK(mkdir("many", 0755));
    CHECK_OK(chdir("many"));
    for (int i = 0; i < 1500; i++) {
        sprintf(name, "%060d", i);
        CHECK_OK(mknod(name, S_IFREG | 0644, 0));
    }
    stream = opendir(".");
    while ((entry = readdir(stream))) {
        count += entry->d_type == DT_REG && !unlink(entry->d_name);
    }
    CHECK_EQ(count, 1500);
    CHECK_OK(rmdir("../many"));
    CHECK_ERRNO(mkdir("orphan", 0755), ENOENT);
}

static void extended_attributes(void)
{
    char text[32] = "";

    CHECK_ERRNO(getxattr("old/9", "user.a", text, sizeof(text)), ENODATA);
    CHECK_OK(setxattr("old/9", "user.a", "value", 5, XATTR_CREATE));
    CHECK_ERRNO(setxattr("old/9", "user.a", "", 0, XATTR_CREATE), EEXIST);
    CHECK_EQ(getxattr("old/9", "user.a", NULL, 0), 5);
    CHECK_ERRNO(getxattr("old/9", "user.a", text, 4), ERANGE);
    CHECK_EQ(listxattr("old/9", text, sizeof(text)), sizeof("user.a"));
    CHECK_OK(removexattr("old/9", "user.a"));
    CHECK_EQ(listxattr("old/9", text, sizeof(text)), 0);
}

static int lock_byte(int fd, int command, int type, off_t offset)
{
    return fcntl(fd, command, &(struct flock) { type, SEEK_SET, offset, 1 });
}

static void ignore(int signo)
{
}

static void contend(void *arg)
{
    struct flock held = { F_WRLCK, SEEK_SET, 0, 0 };
    int fd = open_file("old/10", O_RDWR);

    CHECK_OK(fcntl(fd, F_GETLK, &held));
    CHECK_EQ(held.l_pid, getppid());
    CHECK_EQ(held.l_start, 1);
    CHECK_ERRNO(lock_byte(fd, F_SETLK, F_RDLCK, 1), EAGAIN);
    handle_signal(SIGALRM, ignore, 0);
    ualarm(50000, 50000);
    CHECK_ERRNO(lock_byte(fd, F_SETLKW, F_WRLCK, 1), EINTR);
    ualarm(0, 0);
    CHECK_OK(lock_byte(fd, F_SETLK, F_WRLCK, 2));
    open_gate(arg);
    CHECK_OK(lock_byte(fd, F_SETLKW, F_WRLCK, 1));
}

static bool is_asleep(pid_t pid)
{
    char path[32], state = 0;
    FILE *file;

    sprintf(path, "/proc/%d/stat", pid);
    file = fopen(path, "r");
    CHECK_EQ(fscanf(file, "%*d %*s %c", &state), 1);
    fclose(file);
    return state == 'S';
}

static void record_locks(void)
{
    int fd = open_file("old/10", O_RDWR);
    Gate waiting = new_gate();
    pid_t other;

    CHECK_OK(lock_byte(fd, F_SETLK, F_WRLCK, 1));
    other = spawn(contend, &waiting);
    pass_gate(&waiting);
    do {
        usleep(50000);
    } while (!is_asleep(other));
    CHECK_ERRNO(lock_byte(fd, F_SETLKW, F_WRLCK, 2), EDEADLK);

    /* Closing any descriptor of the file releases the process's locks. */
    close(open_file("old/10", O_RDONLY));
    expect_success(other);
}

static void description_locks(void)
{
    int first = open_file("old/11", O_RDWR);
    int second = open_file("old/11", O_RDWR);
    int directory = open_file("old", O_RDONLY);

    CHECK_OK(flock(first, LOCK_EX));
    CHECK_OK(lock_byte(first, F_OFD_SETLK, F_WRLCK, 0));
    close(dup(first));
    CHECK_ERRNO(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    CHECK_ERRNO(lock_byte(second, F_OFD_SETLK, F_RDLCK, 0), EAGAIN);
    close(first);
    CHECK_OK(flock(second, LOCK_EX | LOCK_NB));
    CHECK_OK(lock_byte(second, F_OFD_SETLK, F_WRLCK, 0));
    CHECK_OK(flock(directory, LOCK_EX));
    CHECK_ERRNO(flock(open_file("old", O_RDONLY), LOCK_EX | LOCK_NB),
                EWOULDBLOCK);
}

static void reads_are_cached(void)
{
    int fd = open_file("old/12", O_RDONLY);
    unsigned char resident = 0;

    expect_open_text(fd, "old");
    close(fd);
    usleep(500000);
    fd = open_file("old/12", O_RDONLY);
    CHECK_OK(
        mincore(mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0), 1, &resident));
    CHECK_EQ(resident & 1, 1);
}

static const TestCase cases[] = {
    CASE(links_stay_one_file),
    CASE(mappings_agree_with_writes),
    CASE(stores_are_never_lost),
    CASE(unlinked_files_live_on),
    CASE(unnamed_files),
    CASE(renames),
    CASE(symbolic_links),
    CASE(read_only_file_is_written),
    CASE(sparse_files),
    CASE(holes_are_found),
    CASE(chosen_times_outlast_stores),
    CASE(files_outlive_the_names_they_came_by),
    CASE(a_moved_directory_lists_its_new_parent),
    CASE(fifos_and_sockets),
    CASE(removal_while_listing),
    CASE(extended_attributes),
    CASE(record_locks),
    CASE(description_locks),
    CASE(reads_are_cached),
};

TEST_MAIN(cases)
