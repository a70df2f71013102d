/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * fuzz SEED ROUNDS: make calls with random arguments, in children.  QEMU must
 * survive, and the parent's subpage map must not change.  A child may crash
 * only after it has aimed a call at its own code or data; every second child
 * avoids that.  No child may hang.
 */
#include "subpage.h"
#include "tracking.h"

#define CALLS 300
#define ARENA_PAGES 64

#define PATIENCE_SECONDS 60

static uint64_t state;
static bool is_careful;
static volatile bool *is_reckless;  /* shared with the parent */
static int files[4];

static uint64_t below(uint64_t limit)
{
    return next_random(&state) % limit;
}

#define ONE_OF(...) ({                                  \
    const uint64_t choices[] = { __VA_ARGS__ };         \
    choices[below(ARRAY_SIZE(choices))];                \
})

static uint64_t wild(void)
{
    uint64_t edge = ONE_OF(0, 0xf000, 4 * GiB, TiB, 128 * TiB, 512 * TiB,
                           1UL << 52, 1UL << 63);

    return below(4) ?
               edge + ONE_OF(0, 0, 1, -1, SUBPAGE, -SUBPAGE, PAGE, -PAGE) :
               next_random(&state) >> below(64);
}

static uint64_t length(void)
{
    return below(10) ? below(40) * ONE_OF(SUBPAGE, SUBPAGE, PAGE) : wild();
}

static uint64_t address(void)
{
    return below(10) ? FIXED_ADDRESS + below(ARENA_PAGES) *
                                       ONE_OF(SUBPAGE, PAGE) : wild();
}

static uint64_t bits(uint64_t likely)
{
    return below(20) ? next_random(&state) & likely : wild();
}

/* Whether a range overlaps the program, its heap, its stack or *is_reckless */
static bool is_own(uint64_t start, uint64_t size)
{
    const uint64_t own[][2] = {
        { (uintptr_t)is_own - MiB, (uintptr_t)is_own + 64 * MiB },
        { (uintptr_t)sbrk(0) - MiB, (uintptr_t)sbrk(0) + PAGE },
        { (uintptr_t)is_reckless, (uintptr_t)&start + MiB },
    };
    uint64_t end = start + size < start ? UINT64_MAX : start + size;

    for (size_t i = 0; i < ARRAY_SIZE(own); i++) {
        if (start <= own[i][1] && end >= own[i][0]) {
            return true;
        }
    }
    return false;
}

static void random_ioctl(void)
{
    uint64_t request = ONE_OF(UFFDIO_API, UFFDIO_REGISTER, UFFDIO_REGISTER,
                              UFFDIO_UNREGISTER, UFFDIO_WRITEPROTECT);
    uint64_t range[] = { address(), length(), below(4) ? 2 : bits(7), 0 };
    uint64_t start = address();
    ScanArg scan = {
        sizeof(scan), bits(3), start, start + length(), wild(), address(),
        bits(7), bits(15), bits(255), bits(3), bits(255), bits(255),
    };

    /* A missing-page registration would leave us waiting for ourselves. */
    range[2] &= request == UFFDIO_REGISTER ? ~1UL : ~0UL;
    if (below(2)) {
        ioctl(files[below(8) ? 2 : below(4)], request,
              below(20) ? range : (void *)wild());
    } else {
        ioctl(files[below(8) ? 3 : below(4)], PAGEMAP_SCAN, &scan);
    }
}

static void random_call(void)
{
    uint64_t a = address(), n = length();
    uint64_t other = address(), other_n = length();

    if (is_own(a, n) || is_own(other, other_n)) {
        if (is_careful) {
            return;
        }
        *is_reckless = true;
    }
    switch (below(12)) {
    case 0:
        syscall(SYS_subpage_prot, a, n, below(4) ? address() : 0);
        break;
    case 1:
    case 2:
        syscall(SYS_mmap, a, n, bits(7),
                ONE_OF(MAP_SHARED, MAP_PRIVATE, 2) |
                    bits(MAP_FIXED | MAP_ANONYMOUS) |
                    (below(8) ? 0 : bits(0x140180)),
                files[below(2)], length());
        break;
    case 3:
        syscall(ONE_OF(SYS_munmap, SYS_mlock2, SYS_munlock, SYS_msync,
                       SYS_shmdt, SYS_brk),
                a, n, bits(1));
        break;
    case 4:
        syscall(ONE_OF(SYS_mprotect, SYS_pkey_mprotect), a, n, bits(7),
                bits(1));
        break;
    case 5:
        syscall(SYS_mremap, a, n, other_n, bits(7), other);
        break;
    case 6:
        syscall(SYS_madvise, a, n, below(26));
        break;
    case 7:
        syscall(SYS_mincore, a, n, other);
        break;
    case 8:
        syscall(SYS_prctl, PR_SUBPROT, 2 + below(9), a, n,
                below(2) ? bits(0x707) : other);
        break;
    case 9:
        attempt(store_byte, (char *)FIXED_ADDRESS + below(ARENA_PAGES * PAGE));
        break;
    default:
        random_ioctl();
    }
}

static void fuzz(void *unused)
{
    close(STDERR_FILENO);
    if (below(4)) {
        machine_call(SUBPROT_ENABLE_4K);
    }
    files[0] = files[1] = new_file(20 * PAGE + SUBPAGE);
    files[2] = new_userfaultfd(ASYNC_FEATURES);
    files[3] = open_pagemap(getpid());
    for (int i = 0; i < CALLS; i++) {
        random_call();
        if (!below(CALLS) && fork()) {
            wait(NULL);
            break;
        }
    }
}

/* Returns whether it lived to the end. */
static bool run_child(int round)
{
    double deadline = seconds() + PATIENCE_SECONDS;
    pid_t pid;
    int status;

    is_careful = round % 2;
    *is_reckless = false;
    pid = spawn(fuzz, NULL);
    while (!waitpid(pid, &status, WNOHANG)) {
        if (seconds() > deadline) {
            FAIL("round %d hangs", round);
        }
        usleep(5000);
    }
    if (status && !*is_reckless) {
        FAIL("round %d ends with status 0x%x", round, status);
    }
    return !status;
}

int main(int argc, char **argv)
{
    char *p = map_at(FIXED_ADDRESS, ARENA_PAGES * PAGE);
    int rounds = number_argument(argc > 2 ? argv[2] : NULL), finished = 0;

    is_reckless = map_shared(sizeof(*is_reckless));
    protect(p, PAGE, MAP_A);
    for (int i = 0; i < rounds; i++) {
        state = number_argument(argv[1]) << 32 | i;
        finished += run_child(i);
        EXPECT_MAP(p, MAP_A);
    }
    printf("%d of %d children lived to the end\n", finished, rounds);
    return 0;
}
