/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What a process in 4K mode reads of itself.  A 4K kernel is the oracle. */
#include "files-4k.h"

#include <elf.h>
#include <sys/resource.h>
#include <sys/uio.h>

static const char *read_from_start(int fd)
{
    static char text[1 << 16];
    size_t size = 0;

    CHECK_OK(lseek(fd, 0, SEEK_SET));
    for (long part; (part = read(fd, text + size, sizeof(text) - 1 - size));) {
        CHECK_OK(part);
        size += part;
    }
    text[size] = '\0';
    return text;
}

static void maps(void)
{
    int fd = open("/proc/self/maps", O_RDONLY);
    char *p = map_at(FIXED_ADDRESS, 4 * K);

    CHECK(strstr(read_from_start(fd),
                 "1000000000-1000004000 rw-p 00000000 00:00 0"));
    CHECK_OK(map_fixed(p + K, K, MAP_SHARED, numbered_file(8), 3 * K));
    CHECK_OK(mprotect(p + 3 * K, K, PROT_NONE));
    CHECK(strstr(read_from_start(fd),
                 "\n1000001000-1000002000 rw-s 00003000 "));
    CHECK(
        strstr(read_from_start(fd), "\n1000003000-1000004000 ---p 00000000 "));
    CHECK(!strstr(read_from_start(fd), "\n10000000000"));
}

static void what_maps_offers_can_be_read(void)
{
    const char *line =
        read_from_start(open("/proc/thread-self/maps", O_RDONLY));
    unsigned long start, end;
    char rights[5];

    for (; *line; line = strchr(line, '\n') + 1) {
        CHECK_EQ(sscanf(line, "%lx-%lx %4s", &start, &end, rights), 3);
        CHECK(strncmp(rights, "rwx", 3));
        for (; rights[1] == 'w' && start < end; start += K) {
            CHECK(allows(load_byte, (void *)start));
        }
    }
}

static void smaps(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, 5 * K), 1, 5 * K);

    CHECK_OK(mlock(p + 2 * K, 3 * K));
    CHECK_EQ(mapping_figure(p, "Size:"), 2 * K);
    CHECK_EQ(mapping_figure(p, "Rss:"), 2 * K);
    CHECK_EQ(mapping_figure(p, "Locked:"), 0);
    CHECK_EQ(mapping_figure(p, "KernelPageSize:"), K);
    CHECK_EQ(mapping_figure(p + 2 * K, "Locked:"), 3 * K);
}

static long resident_bytes(int fd)
{
    long pages;

    CHECK_EQ(sscanf(read_from_start(fd), "%*d %ld", &pages), 1);
    return pages * K;
}

static void statm(void)
{
    int fd = dup(open("/proc/self/statm", O_RDONLY));
    long before = resident_bytes(fd);

    memset(map_at(0, 64 * MiB), 1, 64 * MiB);
    CHECK(labs(resident_bytes(fd) - before - (long)(64 * MiB)) < 4 * MiB);
}

static void stat_counts_4k(void)
{
    const char *field;

    memset(map_at(0, 64 * MiB), 1, 64 * MiB);
    field = strrchr(read_from_start(open("/proc/self/stat", O_RDONLY)), ')');
    for (int i = 2; i < 24; i++) {
        field = strchr(field + 1, ' ');
    }
    CHECK(labs(atol(field) * (long)K - (long)(64 * MiB)) < 16 * MiB);
}

static void auxv(void)
{
    const Elf64_auxv_t *entry =
        (void *)read_from_start(open("/proc/self/auxv", O_RDONLY));

    for (; entry->a_type != AT_PAGESZ; entry++) {
        CHECK(entry->a_type);
    }
    CHECK_EQ(entry->a_un.a_val, K);
}

static void pagemap(void)
{
    char *p = memset(map_at(FIXED_ADDRESS, 3 * K), 1, 3 * K);
    int fd = open("/proc/self/pagemap", O_RDONLY);
    uint64_t entries[4];

    CHECK_EQ(*map_fixed(p + K, K, MAP_SHARED, numbered_file(8), 3 * K), 4);
    CHECK_OK(chroot("/tmp"));
    CHECK_OK(lseek(fd, FIXED_ADDRESS / K * 8, SEEK_SET));
    CHECK_EQ(read(fd, entries, 8), 8);
    CHECK_EQ(read(fd, entries + 1, 24), 24);
    for (int i = 0; i < 4; i++) {
        CHECK_EQ(entries[i] >> 61, i == 1 ? 5 : i == 3 ? 0 : 4);
    }
    CHECK_ERRNO(pread(fd, entries, 8, 4), EINVAL);
}

static void *read_own_threads_maps(void *unused)
{
    char path[40];

    snprintf(path, sizeof(path), "/proc/%d/maps", gettid());
    CHECK(strstr(read_from_start(open(path, O_RDONLY)), "-1000001000 rw-p"));
    return NULL;
}

static void other_ways_in(void)
{
    uint64_t how[3] = { 0 }, entries[2];
    struct iovec vectors[] = { { entries, 8 }, { entries + 1, 8 } };
    int fd = open("/proc/self/pagemap", O_RDONLY);

    *map_at(FIXED_ADDRESS, K) = 1;
    CHECK(strstr(read_from_start(syscall(SYS_openat2, AT_FDCWD,
                                         "/proc/self/maps", how, sizeof(how))),
                 "-1000001000 rw-p"));
    join_thread(start_thread(read_own_threads_maps, NULL));
    CHECK_EQ(preadv(fd, vectors, 2, FIXED_ADDRESS / K * 8), 16);
    CHECK_EQ((entries[0] >> 63) * 10 + (entries[1] >> 63), 10);
    CHECK_OK(lseek(fd, FIXED_ADDRESS / K * 8 - 8, SEEK_SET));
    CHECK_EQ(readv(fd, vectors, 2), 16);
    CHECK_EQ((entries[0] >> 63) * 10 + (entries[1] >> 63), 1);
    CHECK_EQ(lseek(fd, 0, SEEK_CUR), FIXED_ADDRESS / K * 8 + 8);
}

static void locks_go_with_their_mapping(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE);

    CHECK_OK(mlock(p + K, K));
    CHECK_OK(munmap(p + K, K));
    CHECK_EQ(read_number("/proc/self/status", "VmLck:"), 0);
    CHECK_OK(mlock(p + 2 * K, 2 * K));
    CHECK_OK(map_fixed(p + 2 * K, K, MAP_PRIVATE_ANON, -1, 0));
    CHECK(read_number("/proc/self/status", "VmLck:"));
    CHECK_OK(map_fixed(p + 3 * K, K, MAP_SHARED, new_file(K), 0));
    CHECK_EQ(read_number("/proc/self/status", "VmLck:"), 0);
}

static void no_room_for_files(void)
{
    int fd;

    CHECK_OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit) { 0, RLIM_INFINITY }));
    fd = open("/proc/self/maps", O_RDONLY);
    CHECK(strstr(read_from_start(fd), "[stack]"));
}

static const TestCase cases[] = {
    CASE(maps),
    CASE(what_maps_offers_can_be_read),
    CASE(smaps),
    CASE(statm),
    CASE(stat_counts_4k),
    CASE(auxv),
    CASE(pagemap),
    CASE(other_ways_in),
    CASE(locks_go_with_their_mapping),
    CASE(no_room_for_files),
};

TEST_MAIN(cases)
