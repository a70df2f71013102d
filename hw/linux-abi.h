/*
 * Numbers of Linux's PowerPC user interface, which need not be the host's
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_ABI_H
#define SUBPROT_LINUX_ABI_H

enum {
    NR_exit = 1,
    NR_fork = 2,
    NR_read = 3,
    NR_close = 6,
    NR_execve = 11,
    NR_getpid = 20,
    NR_kill = 37,
    NR_dup = 41,
    NR_brk = 45,
    NR_ioctl = 54,
    NR_fcntl = 55,
    NR_dup2 = 63,
    NR_getrusage = 77,
    NR_readlink = 85,
    NR_mmap = 90,
    NR_munmap = 91,
    NR_ipc = 117,
    NR_clone = 120,
    NR_mprotect = 125,
    NR_msync = 144,
    NR_mlock = 150,
    NR_munlock = 151,
    NR_mlockall = 152,
    NR_munlockall = 153,
    NR_sched_yield = 158,
    NR_mremap = 163,
    NR_poll = 167,
    NR_prctl = 171,
    NR_rt_sigprocmask = 174,
    NR_pread64 = 179,
    NR_vfork = 189,
    NR_mmap2 = 192,             /* 32-bit only */
    NR_fcntl64 = 204,           /* 32-bit only */
    NR_madvise = 205,
    NR_mincore = 206,
    NR_futex = 221,
    NR_exit_group = 234,
    NR_unshare = 282,
    NR_openat = 286,
    NR_subpage_prot = 310,
    NR_dup3 = 316,
    NR_execveat = 362,
    NR_mlock2 = 378,
    NR_pkey_mprotect = 386,
    NR_shmat = 397,
    NR_shmdt = 398,
    NR_futex_time64 = 422,      /* 32-bit only */
    NR_clone3 = 435,
    NR_close_range = 436,
    NR_mseal = 462,
};

enum {
    LINUX_EPERM = 1,
    LINUX_ENOENT = 2,
    LINUX_ESRCH = 3,
    LINUX_ENOMEM = 12,
    LINUX_EACCES = 13,
    LINUX_EFAULT = 14,
    LINUX_EBUSY = 16,
    LINUX_EEXIST = 17,
    LINUX_EINVAL = 22,
    LINUX_ENOTTY = 25,
    LINUX_EOPNOTSUPP = 95,
    LINUX_MAX_ERRNO = 4095,
};

enum {
    LINUX_CLONE_VM = 0x100,
    LINUX_CLONE_THREAD = 0x10000,
};

enum {
    LINUX_PROT_READ = 1,
    LINUX_PROT_WRITE = 2,
    LINUX_PROT_EXEC = 4,
    LINUX_PROT_SEM = 8,
    LINUX_PROT_RW = LINUX_PROT_READ | LINUX_PROT_WRITE,
    LINUX_PROT_RWX = LINUX_PROT_RW | LINUX_PROT_EXEC,
    LINUX_PROT_GROWSDOWN = 0x1000000,
};

enum {
    LINUX_MAP_SHARED = 1,
    LINUX_MAP_PRIVATE = 2,
    LINUX_MAP_SHARED_VALIDATE = 3,
    LINUX_MAP_DROPPABLE = 8,
    LINUX_MAP_TYPE = 0xf,
    LINUX_MAP_FIXED = 0x10,
    LINUX_MAP_ANONYMOUS = 0x20,
    LINUX_MAP_NORESERVE = 0x40,
    LINUX_MAP_LOCKED = 0x80,
    LINUX_MAP_POPULATE = 0x8000,
    LINUX_MAP_HUGETLB = 0x40000,
    LINUX_MAP_FIXED_NOREPLACE = 0x100000,
};

enum {
    LINUX_MREMAP_MAYMOVE = 1,
    LINUX_MREMAP_FIXED = 2,
    LINUX_MREMAP_DONTUNMAP = 4,
};

enum {
    LINUX_MADV_DONTNEED = 4,
    LINUX_MADV_FREE = 8,
    LINUX_MADV_REMOVE = 9,
    LINUX_MADV_DONTFORK = 10,
    LINUX_MADV_DOFORK = 11,
    LINUX_MADV_WIPEONFORK = 18,
    LINUX_MADV_KEEPONFORK = 19,
    LINUX_MADV_POPULATE_READ = 22,
    LINUX_MADV_POPULATE_WRITE = 23,
    LINUX_MADV_DONTNEED_LOCKED = 24,
};

enum {
    LINUX_MS_ASYNC = 1,
    LINUX_MS_INVALIDATE = 2,
};

enum {
    LINUX_FUTEX_WAKE_OP = 5,
    LINUX_FUTEX_LOCK_PI = 6,
    LINUX_FUTEX_UNLOCK_PI = 7,
    LINUX_FUTEX_TRYLOCK_PI = 8,
    LINUX_FUTEX_WAIT_REQUEUE_PI = 11,
    LINUX_FUTEX_CMP_REQUEUE_PI = 12,
    LINUX_FUTEX_LOCK_PI2 = 13,
    LINUX_FUTEX_CMD_MASK = 0x7f,
    LINUX_FUTEX_PRIVATE_FLAG = 0x80,
};

/* The first argument of ipc(2) */
enum {
    LINUX_IPC_SHMAT = 21,
    LINUX_IPC_SHMDT = 22,
    LINUX_IPC_CALL_MASK = 0xffff,
};

/* ioctl numbers, with PowerPC's direction bits */
#define LINUX_UFFDIO_REGISTER 0xc020aa00
#define LINUX_UFFDIO_UNREGISTER 0x4010aa01
#define LINUX_UFFDIO_WRITEPROTECT 0xc018aa06
#define LINUX_UFFDIO_API 0xc018aa3f
#define LINUX_PAGEMAP_SCAN 0xc0606610

/* The number of the call that ipc(2) stands for, or else @number */
static inline uint64_t linux_plain_number(uint64_t number, uint64_t first)
{
    if (number != NR_ipc) {
        return number;
    }
    first &= LINUX_IPC_CALL_MASK;
    return first == LINUX_IPC_SHMAT ? NR_shmat :
           first == LINUX_IPC_SHMDT ? NR_shmdt : number;
}

static inline bool linux_failed(int64_t result)
{
    return result < 0 && result >= -LINUX_MAX_ERRNO;
}

#endif
