/* SPDX-License-Identifier: GPL-2.0-or-later */
/* 4K mode: mappings that 64K pages cannot carry.  A 4K kernel is the oracle. */
#include "files-4k.h"
#include "tracking.h"

#include <linux/io_uring.h>
#include <linux/mempolicy.h>
#include <sys/auxv.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/uio.h>

static void mirrored_ring(void)
{
    int fd = numbered_file(1);
    volatile char *p = map_fixed(FIXED, K, MAP_SHARED, fd, 0);

    CHECK_OK(map_fixed(FIXED + K, K, MAP_SHARED, fd, 0));
    p[3] = 42;
    CHECK_EQ(p[K + 3], 42);
}

static void code_runs(void)
{
    char *p = misfit(numbered_file(8), MAP_SHARED);

    write_function(p + K, 6);
    CHECK(!allows(call_code, p + K));
    CHECK_OK(mprotect(p, 2 * K, PROT_RWX));
    CHECK_EQ(call_function(p + K), 6);
    write_function(p + K, 7);
    CHECK_EQ(call_function(p + K), 7);
}

static void expect_bus_error(Access *access, char *address)
{
    Fault fault = attempt(access, address);

    CHECK_EQ(fault.signo, SIGBUS);
    CHECK_EQ(fault.code, BUS_ADRERR);
    CHECK_EQ(fault.address, address);
    CHECK_EQ(fault.dar, address);
    CHECK_EQ(fault.trap & ~0x1f, 0x300);
}

static void past_the_end_of_a_file(void)
{
    for (int flags = MAP_SHARED; flags <= MAP_PRIVATE; flags++) {
        int fd = numbered_file(1);
        char *p = map_file(fd, 2 * PAGE, flags);

        expect_bus_error(store_byte, p + K + 1);
        store_byte(p);
        expect_bus_error(load_byte, p + K);
        expect_bus_error(load_byte, p + PAGE);
        CHECK_ERRNO(read(open("/dev/zero", O_RDONLY), p + K, 1), EFAULT);
        CHECK_EQ(pwrite(fd, "x", 1, K), 1);
        CHECK_EQ(*(volatile char *)(p + K), 'x');
        CHECK_OK(ftruncate(fd, K));
        expect_bus_error(load_byte, p + K);
        CHECK_OK(map_fixed(p + PAGE + K, K, MAP_PRIVATE_ANON, -1, 0));
        CHECK_EQ(rights_at(p + PAGE + K), PROT_RW);
    }
}

static void expect_end_at_4k(void *p)
{
    CHECK_EQ(*(volatile char *)p, 7);
    expect_bus_error(load_byte, (char *)p + K);
    expect_bus_error(store_byte, (char *)p + 2 * K);
}

static void written_pages_end_with_their_file(void)
{
    for (char *target = FIXED; target <= FIXED + K; target += K) {
        int fd = numbered_file(16);
        char *p = map_file(fd, PAGE, MAP_PRIVATE |
                                     (target == FIXED ? MAP_POPULATE : 0));

        p[0] = p[K] = 7;
        CHECK_OK(ftruncate(fd, 5));
        CHECK_OK(close(fd));
        expect_end_at_4k(p);
        run_in_child(expect_end_at_4k, p);
        expect_end_at_4k(mremap(p, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
                                target));
    }
}

static void truncation_spares_neighbours(void)
{
    int fd = numbered_file(16);
    char *p = map_fixed(FIXED, PAGE, MAP_PRIVATE, fd, 0);

    p[0] = 7;
    memset(map_fixed(p + K, K, MAP_PRIVATE_ANON, -1, 0), 9, K);
    CHECK_EQ(p[0] * 10 + p[2 * K], 73);
    CHECK_OK(ftruncate(fd, 0));
    expect_filled(p + K, K, 9);
    expect_bus_error(load_byte, p + 5);
}

/* Lower vm.max_map_count, so that the machine's mremap fails half way. */
static void a_failed_move_keeps_its_source(void)
{
    const size_t length = 40 * PAGE;
    char *source = memset(map_at(0, length), 5, length), *moved;
    char *target = FIXED + (uintptr_t)source % PAGE + K;
    int fd = new_file(PAGE);
    long limit = read_number("/proc/sys/vm/max_map_count", "");

    for (size_t at = 0; at <= length + PAGE; at += PAGE) {
        CHECK_OK(map_fixed(FIXED + at, PAGE, MAP_SHARED, fd, 0));
    }
    write_file("/proc/sys/vm/max_map_count", "%d", 2 * 40);
    while (mmap(NULL, K, PROT_READ, MAP_SHARED, fd, 0) != MAP_FAILED) {
        continue;
    }
    CHECK_OK(munmap(FIXED + length + PAGE, PAGE));
    moved = mremap(source, length, length, MREMAP_MAYMOVE | MREMAP_FIXED,
                   target);
    write_file("/proc/sys/vm/max_map_count", "%ld", limit);
    expect_filled(moved == MAP_FAILED ? source : target, length, 5);
}

static void a_failed_move_of_a_reservation(void)
{
    const size_t length = 16 * 1024 * GiB;
    char *source = mmap((void *)(2048 * GiB), length, 0,
                        MAP_PRIVATE_ANON | MAP_FIXED_NOREPLACE, -1, 0);
    char *target = source + 2 * length + K;

    CHECK_OK(source);
    CHECK_OK(mmap(target, K, 0, MAP_PRIVATE_ANON | MAP_FIXED, -1, 0));
    CHECK_OK(setrlimit(RLIMIT_AS, &(struct rlimit) { length / 8 * 17, -1 }));
    if (mremap(source, length, length / 2 * 3, MREMAP_MAYMOVE | MREMAP_FIXED,
               target) == MAP_FAILED) {
        CHECK_OK(msync(source, length, MS_ASYNC));
    }
}

static void a_large_sparse_mapping_moves(void)
{
    const size_t length = 64 * GiB;
    char *p = mmap(NULL, length + 2 * K, PROT_RW,
                   MAP_PRIVATE_ANON | MAP_NORESERVE, -1, 0), *moved;

    CHECK_OK(mprotect(p, K, PROT_NONE));
    CHECK_OK(mprotect(p + K + length, K, PROT_NONE));
    p[K] = 1;
    p[K + length / 2] = 2;
    p[K + length - 1] = 3;
    moved = mremap(p + K, length, 2 * length, MREMAP_MAYMOVE);
    CHECK_OK(moved);
    CHECK_EQ(moved[0] * 100 + moved[length / 2] * 10 + moved[length - 1], 123);
    CHECK_EQ(moved[length]++ + moved[2 * length - 1]++, 0);
    CHECK_EQ(rights_at(p + length / 2), 0);
}

/* Granting PROT_EXEC and revoking it again leaves the kernel's VMA split. */
static void whole_pages_move_between_neighbours(void)
{
    const size_t length = 5 * PAGE;

    for (int flags = 0; flags <= MREMAP_DONTUNMAP; flags += MREMAP_DONTUNMAP) {
        char *source = memset(map_at(FIXED_ADDRESS, 6 * PAGE), 1, 6 * PAGE);
        char *target = memset(map_at(FIXED_ADDRESS + GiB, 6 * PAGE), 2,
                              6 * PAGE);

        memset(source += K, 3, length);
        target += K;
        CHECK_OK(mprotect(source + 2 * PAGE, K, PROT_RWX));
        CHECK_OK(mprotect(source + 2 * PAGE, K, PROT_RW));
        CHECK_EQ(mremap(source, length, length,
                        MREMAP_MAYMOVE | MREMAP_FIXED | flags, target), target);
        expect_filled(target, length, 3);
        CHECK_EQ(rights_at(target + 3 * PAGE), PROT_RW);
        CHECK_EQ(source[-1] + source[length] + target[-1] + target[length], 6);
        if (flags) {
            expect_filled(source, length, 0);
        } else {
            CHECK_EQ(rights_at(source + PAGE), 0);
        }
        CHECK_OK(munmap(FIXED, 2 * GiB));
    }
}

static void moved_bytes_are_not_freed_lazily(void)
{
    char *page = memset(map_at(FIXED_ADDRESS, PAGE), 4, PAGE);
    char *live = memset(map_at(0, K), 4, K);

    CHECK_OK(madvise(page, PAGE, MADV_FREE));
    CHECK_OK(mremap(live, K, K, MREMAP_MAYMOVE | MREMAP_FIXED, page + K));
    CHECK_OK(madvise(page, PAGE, MADV_PAGEOUT));
    expect_filled(page + K, K, 4);
}

static void growth_shows_the_files_new_bytes(void)
{
    int fd = numbered_file(2);
    char *p = map_file(fd, 2 * K, MAP_PRIVATE);

    p[0] = 7;
    CHECK_EQ(pwrite(fd, "x", 1, 2 * K), 1);
    p = mremap(p, 2 * K, 3 * K, MREMAP_MAYMOVE);
    CHECK(p[0] == 7 && p[2 * K] == 'x');
}

/*
 * F_SEAL_WRITE fails while the kernel has a writable mapping of the file, so it
 * shows whether the mapping is really gone.
 */
static void replaced_and_moved_files_are_let_go(void)
{
    for (int moves = 0; moves < 2; moves++) {
        int fd = memfd_create("sealed", MFD_ALLOW_SEALING);
        char *p = FIXED + moves * PAGE, *far = FIXED + 4 * PAGE + 3 * K;

        CHECK_OK(ftruncate(fd, K));
        CHECK_OK(map_fixed(p, K, MAP_SHARED, fd, 0));
        CHECK_OK(map_fixed(p + K, K, MAP_SHARED, new_file(K), 0));
        if (moves) {
            CHECK_OK(mremap(p, K, K, MREMAP_MAYMOVE | MREMAP_FIXED, far));
            CHECK_OK(munmap(far, K));
        } else {
            CHECK_OK(map_fixed(p, K, MAP_SHARED, new_file(K), 0));
        }
        CHECK_OK(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE));
    }
}

static void placement_and_hints(void)
{
    char *p = misfit(numbered_file(8), MAP_PRIVATE);
    int self = syscall(SYS_pidfd_open, getpid(), 0);
    unsigned long nodes = 1;
    int mode;

    CHECK_OK(syscall(SYS_mbind, p, K, MPOL_BIND, &nodes, 2, 0));
    CHECK_OK(syscall(SYS_get_mempolicy, &mode, NULL, 0, p, MPOL_F_ADDR));
    CHECK_EQ(mode, MPOL_BIND);
    CHECK_EQ(syscall(SYS_process_madvise, self, &(struct iovec) { p, K }, 1,
                     MADV_COLD, 0), K);
    CHECK_ERRNO(syscall(SYS_process_madvise, self, &(struct iovec) { p + 1, K },
                        1, MADV_COLD, 0), EINVAL);
    CHECK_ERRNO(syscall(SYS_mbind, p + 1, K, MPOL_BIND, &nodes, 2, 0), EINVAL);
    CHECK_OK(munmap(p + K, K));
    CHECK_ERRNO(syscall(SYS_mbind, p, 2 * K, MPOL_BIND, &nodes, 2, 0), EFAULT);
    CHECK_OK(syscall(SYS_mbind, p, 2 * K, MPOL_DEFAULT, NULL, 0, 0));
    CHECK_ERRNO(syscall(SYS_mbind, p + K, K, MPOL_DEFAULT, NULL, 0, 0), EFAULT);
}

static void pin_and_discard(void *unused)
{
    char *p = memset(map_at(FIXED_ADDRESS, PAGE), 1, PAGE);
    struct io_uring_params parameters = { 0 };
    int ring = syscall(SYS_io_uring_setup, 1, &parameters);
    unsigned char resident;

    CHECK_OK(madvise(p, K, MADV_DONTNEED));
    CHECK_OK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS,
                     &(struct iovec) { p, K }, 1));
    CHECK_OK(madvise(p + K, PAGE - K, MADV_DONTNEED));
    CHECK_OK(mincore(p, K, &resident));
    CHECK_EQ(resident, 1);
    CHECK_OK(munmap(p, PAGE));
}

static void pinned_pages_stay(void)
{
    pin_and_discard(NULL);
    run_in_child(pin_and_discard, NULL);
}

static void neighbouring_files_move_apart(void)
{
    char *p = map_fixed(FIXED, PAGE, MAP_SHARED, new_file(2 * PAGE), 0);
    char *target = p + GiB + K;

    CHECK_OK(map_fixed(p + PAGE, PAGE, MAP_SHARED, numbered_file(16), 0));
    if (mremap(p, 2 * PAGE, 2 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, target) ==
        MAP_FAILED) {
        CHECK_EQ(errno, EFAULT);
        target = p;
    }
    CHECK_EQ(target[PAGE - 1] * 10 + target[PAGE + K], 2);
}

static void stacks_lend_no_rights(void)
{
    char path[40],
        *top = map_fixed(FIXED, PAGE, MAP_PRIVATE_ANON | MAP_GROWSDOWN, -1, 0);

    snprintf(path, sizeof(path), "/proc/self/fd/%d", numbered_file(1));
    CHECK_OK(mmap(top + K, K, PROT_READ, MAP_SHARED | MAP_FIXED,
                  open(path, O_RDONLY), 0));
    CHECK_ERRNO(mprotect(top, 2 * K, PROT_RW | PROT_GROWSDOWN), EACCES);
    CHECK_EQ(rights_at(top + K), PROT_READ);
}

static void shared_memory_ends_at_4k(void)
{
    char *p = mremap(map_shared(K), K, 2 * K, MREMAP_MAYMOVE);

    CHECK_EQ(rights_at(p), PROT_RW);
    expect_bus_error(load_byte, p + K);
    p = mremap(map_file(open("/dev/zero", O_RDWR), K, MAP_SHARED), K, 2 * K,
               MREMAP_MAYMOVE);
    CHECK_EQ(rights_at(p), PROT_RW);
    expect_bus_error(load_byte, p + K);
}

static void own_memory_by_page_tables(void)
{
    char *p = misfit(numbered_file(8), MAP_PRIVATE), bytes[3 * K];
    struct iovec local = { bytes, 3 * K }, remote = { p, 3 * K };
    int fd = open("/proc/self/mem", O_RDWR), ends[2];

    CHECK_EQ(process_vm_readv(getpid(), &local, 1, &remote, 1, 0), 3 * K);
    CHECK_EQ(bytes[0] * 100 + bytes[K] * 10 + bytes[2 * K], 459);
    CHECK_EQ(pwrite(fd, "ab", 2, (uintptr_t)p - 1), 2);
    CHECK(p[-1] == 'a' && p[0] == 'b');
    CHECK_OK(munmap(p + 2 * K, K));
    CHECK_EQ(process_vm_readv(getpid(), &local, 1, &remote, 1, 0), 2 * K);
    CHECK_EQ(pread(fd, bytes, 3 * K, (uintptr_t)p), 2 * K);

    CHECK_OK(pipe(ends));
    CHECK_EQ(vmsplice(ends[1], &(struct iovec) { p + K, 1 }, 1, 0), 1);
    CHECK_EQ(read(ends[0], bytes, 1), 1);
    CHECK_EQ(bytes[0], 5);
}

static void direct_transfers(void)
{
    char *p = misfit(numbered_file(8), MAP_SHARED), *copy = map_at(0, 3 * K);
    int disk = open("/dev/vda", O_RDWR | O_DIRECT);

    CHECK_EQ(write(disk, p, 3 * K), 3 * K);
    CHECK_EQ(pread(disk, copy, 3 * K, 0), 3 * K);
    CHECK_EQ(memcmp(copy, p, 3 * K), 0);
    CHECK_EQ(preadv(disk, &(struct iovec) { p - K, 3 * K }, 1, 0), 3 * K);
    CHECK_EQ(memcmp(copy, p - K, 3 * K), 0);
}

static void the_vdso_is_reread(void)
{
    char *vdso = (char *)getauxval(AT_SYSINFO_EHDR);

    CHECK_OK(madvise(vdso, K, MADV_DONTNEED));
    CHECK_EQ(memcmp(vdso, ELFMAG, SELFMAG), 0);
}

static void page_out(void)
{
    char *p = misfit(numbered_file(8), MAP_SHARED);
    unsigned char resident[2];

    p[0] = 1;
    CHECK_OK(madvise(p, 2 * K, MADV_DONTNEED));
    CHECK_OK(madvise(p, 2 * K, MADV_PAGEOUT));
    CHECK_EQ(p[0] * 10 + p[K], 15);
    CHECK_OK(mincore(p, 2 * K, resident));
    CHECK(resident[0] && resident[1]);
}

static void unmapping_lets_the_file_go(void)
{
    int fd = memfd_create("sealable", MFD_ALLOW_SEALING);
    char *p;

    CHECK_OK(ftruncate(fd, PAGE));
    p = misfit(fd, MAP_SHARED);
    CHECK_OK(munmap(p, K));
    CHECK_ERRNO(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE), EBUSY);
    CHECK_OK(munmap(p + K, K));
    CHECK_OK(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE));
}

static void writes_are_tracked(void)
{
    Watch w = watch(misfit(numbered_file(8), MAP_SHARED), 2 * K);
    PageRegion region;

    w.start[K] = 1;
    CHECK_EQ(take_written(&w, &region, 1), 1);
    CHECK_EQ(region.start, w.start + K);
}

/* The limits that docs/limits.rst names */

static void a_store_copies_64k(void)
{
    int fd = numbered_file(16);
    volatile char *p = map_file(fd, PAGE, MAP_PRIVATE);

    p[0] = 7;
    CHECK_EQ(pwrite(fd, "x", 1, K), 1);
    CHECK_EQ(p[K], on_oracle ? 'x' : 2);
}

static void wait_for_tracer(void *unused)
{
    CHECK_OK(ptrace(PTRACE_TRACEME, 0, NULL, NULL));
    raise(SIGSTOP);
}

static void others_see_the_kernels_pages(void)
{
    char *p = misfit(numbered_file(8), MAP_SHARED);
    pid_t child = spawn(wait_for_tracer, NULL);

    CHECK_EQ(waitpid(child, NULL, 0), child);
    CHECK_EQ((char)ptrace(PTRACE_PEEKDATA, child, p, NULL), on_oracle ? 4 : 9);
    kill_child(child);
}

static void kernel_objects_count_64k(void)
{
    char *p = map_at(FIXED_ADDRESS, PAGE);
    unsigned char resident[2];
    int ends[2];

    CHECK_OK(pipe(ends));
    CHECK_EQ(fcntl(ends[0], F_SETPIPE_SZ, K), on_oracle ? K : PAGE);
    *p = 1;
    CHECK_OK(mincore(p, 2 * K, resident));
    CHECK_EQ(resident[1], !on_oracle);
    CHECK_ERRNO(uffd_register(new_userfaultfd(0), p, K,
                              UFFDIO_REGISTER_MODE_MISSING),
                on_oracle ? 0 : EINVAL);
}

static const TestCase cases[] = {
    CASE(mirrored_ring),
    CASE(code_runs),
    CASE(past_the_end_of_a_file),
    CASE(written_pages_end_with_their_file),
    CASE(truncation_spares_neighbours),
    CASE(a_failed_move_keeps_its_source),
    CASE(a_failed_move_of_a_reservation),
    CASE(a_large_sparse_mapping_moves),
    CASE(whole_pages_move_between_neighbours),
    CASE(moved_bytes_are_not_freed_lazily),
    CASE(growth_shows_the_files_new_bytes),
    CASE(replaced_and_moved_files_are_let_go),
    CASE(placement_and_hints),
    CASE(pinned_pages_stay),
    CASE(neighbouring_files_move_apart),
    CASE(stacks_lend_no_rights),
    CASE(shared_memory_ends_at_4k),
    CASE(own_memory_by_page_tables),
    CASE(direct_transfers),
    CASE(the_vdso_is_reread),
    CASE(page_out),
    CASE(unmapping_lets_the_file_go),
    CASE(writes_are_tracked, "PowerPC's kernel has no write protection"),
    CASE(a_store_copies_64k),
    CASE(others_see_the_kernels_pages),
    CASE(kernel_objects_count_64k),
};

TEST_MAIN(cases)
