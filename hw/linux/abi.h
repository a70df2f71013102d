/*
 * Numbers of Linux's PowerPC user interface, which need not be the host's
 *
 * This header depends on nothing, and every folder of hw/ may use it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_ABI_H
#define SUBPROT_LINUX_ABI_H

/* The calls that the machine intercepts, or asks the kernel to make */
#define LINUX_CALLS(X) \
    X(exit, 1) \
    X(fork, 2) \
    X(read, 3) \
    X(write, 4) \
    X(open, 5) \
    X(close, 6) \
    X(execve, 11) \
    X(lseek, 19) \
    X(getpid, 20) \
    X(ptrace, 26) \
    X(kill, 37) \
    X(dup, 41) \
    X(brk, 45) \
    X(ioctl, 54) \
    X(fcntl, 55) \
    X(dup2, 63) \
    X(getrusage, 77) \
    X(readlink, 85) \
    X(mmap, 90) \
    X(munmap, 91) \
    X(truncate, 92) \
    X(ftruncate, 93) \
    X(fstatfs, 100) \
    X(sysinfo, 116) \
    X(ipc, 117) \
    X(clone, 120) \
    X(mprotect, 125) \
    X(personality, 136) \
    X(_llseek, 140) \
    X(msync, 144) \
    X(readv, 145) \
    X(writev, 146) \
    X(mlock, 150) \
    X(munlock, 151) \
    X(mlockall, 152) \
    X(munlockall, 153) \
    X(sched_yield, 158) \
    X(mremap, 163) \
    X(poll, 167) \
    X(prctl, 171) \
    X(rt_sigprocmask, 174) \
    X(pread64, 179) \
    X(pwrite64, 180) \
    X(sendfile, 186) \
    X(vfork, 189) \
    X(mmap2, 192) /* 32-bit only */ \
    X(truncate64, 193) /* 32-bit only */ \
    X(ftruncate64, 194) /* 32-bit only */ \
    X(fcntl64, 204) /* 32-bit only */ \
    X(madvise, 205) \
    X(mincore, 206) \
    X(futex, 221) \
    X(io_setup, 227) \
    X(fadvise64, 233) \
    X(exit_group, 234) \
    X(remap_file_pages, 239) \
    X(clock_gettime, 246) \
    X(tgkill, 250) \
    X(mbind, 259) \
    X(get_mempolicy, 260) \
    X(kexec_load, 268) \
    X(unshare, 282) \
    X(vmsplice, 285) \
    X(openat, 286) \
    X(readlinkat, 296) \
    X(move_pages, 301) \
    X(fallocate, 309) \
    X(subpage_prot, 310) \
    X(dup3, 316) \
    X(preadv, 320) \
    X(pwritev, 321) \
    X(prlimit64, 325) \
    X(socket, 326) \
    X(recv, 336) \
    X(recvfrom, 337) \
    X(setsockopt, 339) \
    X(getsockopt, 340) \
    X(recvmsg, 342) \
    X(process_vm_readv, 351) \
    X(process_vm_writev, 352) \
    X(seccomp, 358) \
    X(memfd_create, 360) \
    X(bpf, 361) \
    X(execveat, 362) \
    X(mlock2, 378) \
    X(preadv2, 380) \
    X(pwritev2, 381) \
    X(statx, 383) \
    X(pkey_mprotect, 386) \
    X(shmget, 395) \
    X(shmctl, 396) \
    X(shmat, 397) \
    X(shmdt, 398) \
    X(clock_gettime64, 403) /* 32-bit only */ \
    X(futex_time64, 422) /* 32-bit only */ \
    X(io_uring_setup, 425) \
    X(io_uring_enter, 426) \
    X(io_uring_register, 427) \
    X(clone3, 435) \
    X(close_range, 436) \
    X(openat2, 437) \
    X(faccessat2, 439) \
    X(process_madvise, 440) \
    X(futex_waitv, 449) \
    X(set_mempolicy_home_node, 450) \
    X(futex_wake, 454) \
    X(futex_wait, 455) \
    X(futex_requeue, 456) \
    X(mseal, 462)

#define LINUX_CALL_NUMBER(name, number) enum { NR_##name = number };
#define LINUX_CALL_NAME(name, number) [number].text = #name,

LINUX_CALLS(LINUX_CALL_NUMBER)

static inline const char *linux_call_name(uint64_t number)
{
    static const struct {
        const char *text;
    } names[] = { LINUX_CALLS(LINUX_CALL_NAME) };

    return number < ARRAY_SIZE(names) ? names[number].text ?: "?" : "?";
}

enum {
    LINUX_EPERM = 1,
    LINUX_ENOENT = 2,
    LINUX_ESRCH = 3,
    LINUX_EINTR = 4,
    LINUX_EIO = 5,
    LINUX_EAGAIN = 11,
    LINUX_ENOMEM = 12,
    LINUX_EACCES = 13,
    LINUX_EFAULT = 14,
    LINUX_EBUSY = 16,
    LINUX_EEXIST = 17,
    LINUX_EINVAL = 22,
    LINUX_ENOTTY = 25,
    LINUX_ENOSYS = 38,
    LINUX_EOPNOTSUPP = 95,
    LINUX_ETIMEDOUT = 110,
    LINUX_ERESTARTSYS = 512,
    LINUX_ERESTARTNOINTR = 513,
    LINUX_ERESTARTNOHAND = 514,
    LINUX_ERESTART_RESTARTBLOCK = 516,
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
    LINUX_MAP_GROWSDOWN = 0x100,
    LINUX_MAP_DENYWRITE = 0x800,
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
    LINUX_MADV_WILLNEED = 3,
    LINUX_MADV_DONTNEED = 4,
    LINUX_MADV_FREE = 8,
    LINUX_MADV_REMOVE = 9,
    LINUX_MADV_DONTFORK = 10,
    LINUX_MADV_DOFORK = 11,
    LINUX_MADV_WIPEONFORK = 18,
    LINUX_MADV_KEEPONFORK = 19,
    LINUX_MADV_COLD = 20,
    LINUX_MADV_PAGEOUT = 21,
    LINUX_MADV_POPULATE_READ = 22,
    LINUX_MADV_POPULATE_WRITE = 23,
    LINUX_MADV_DONTNEED_LOCKED = 24,
    LINUX_MADV_COLLAPSE = 25,
    LINUX_MADV_GUARD_INSTALL = 102,
    LINUX_MADV_GUARD_REMOVE = 103,
};

enum {
    LINUX_MCL_CURRENT = 0x2000,
    LINUX_MCL_FUTURE = 0x4000,
    LINUX_MCL_ONFAULT = 0x8000,
};

enum {
    LINUX_MS_ASYNC = 1,
    LINUX_MS_INVALIDATE = 2,
};

enum {
    LINUX_FUTEX_WAIT = 0,
    LINUX_FUTEX_REQUEUE = 3,
    LINUX_FUTEX_CMP_REQUEUE = 4,
    LINUX_FUTEX_WAKE_OP = 5,
    LINUX_FUTEX_LOCK_PI = 6,
    LINUX_FUTEX_UNLOCK_PI = 7,
    LINUX_FUTEX_TRYLOCK_PI = 8,
    LINUX_FUTEX_WAIT_BITSET = 9,
    LINUX_FUTEX_WAIT_REQUEUE_PI = 11,
    LINUX_FUTEX_CMP_REQUEUE_PI = 12,
    LINUX_FUTEX_LOCK_PI2 = 13,
    LINUX_FUTEX_CMD_MASK = 0x7f,
    LINUX_FUTEX_PRIVATE_FLAG = 0x80,
    LINUX_FUTEX_CLOCK_REALTIME = 0x100,
};

enum {
    LINUX_AT_FDCWD = -100,
    LINUX_AT_EMPTY_PATH = 0x1000,
    LINUX_O_WRONLY = 01,
    LINUX_O_RDWR = 02,
    LINUX_O_NONBLOCK = 04000,
    LINUX_O_DIRECT = 0400000,
    LINUX_O_CLOEXEC = 02000000,
    LINUX_F_GETFL = 3,
    LINUX_F_SETFL = 4,
    LINUX_MFD_CLOEXEC = 1,
    LINUX_SEEK_SET = 0,
    LINUX_SEEK_CUR = 1,
};

enum {
    LINUX_S_IFMT = 0170000,
    LINUX_S_IFCHR = 0020000,
    LINUX_S_IFREG = 0100000,
};

enum {
    LINUX_SHM_RDONLY = 010000,
    LINUX_SHM_RND = 020000,
    LINUX_SHM_REMAP = 040000,
    LINUX_SHM_EXEC = 0100000,
};

/* The first argument of ipc(2) */
enum {
    LINUX_IPC_SHMAT = 21,
    LINUX_IPC_SHMDT = 22,
    LINUX_IPC_SHMGET = 23,
    LINUX_IPC_CALL_MASK = 0xffff,
};

/* ioctl numbers, with PowerPC's direction bits */
#define LINUX_UFFDIO_REGISTER 0xc020aa00
#define LINUX_UFFDIO_UNREGISTER 0x4010aa01
#define LINUX_UFFDIO_COPY 0xc028aa03
#define LINUX_UFFDIO_ZEROPAGE 0xc020aa04
#define LINUX_UFFDIO_MOVE 0xc028aa05
#define LINUX_UFFDIO_WRITEPROTECT 0xc018aa06
#define LINUX_UFFDIO_CONTINUE 0xc020aa07
#define LINUX_UFFDIO_POISON 0xc020aa08
#define LINUX_UFFDIO_API 0xc018aa3f
#define LINUX_VHOST_SET_OWNER 0x2000af01
#define LINUX_PAGEMAP_SCAN 0xc0606610

#define LINUX_UIO_MAXIOV 1024

/* An entry of /proc/pid/pagemap */
#define LINUX_PM_FRAME ((1ULL << 55) - 1)
#define LINUX_PM_SOFT_DIRTY (1ULL << 55)
#define LINUX_PM_GUARD_REGION (1ULL << 58)
#define LINUX_PM_FILE (1ULL << 61)
#define LINUX_PM_SWAP (1ULL << 62)
#define LINUX_PM_PRESENT (1ULL << 63)

/* For ipc(2), the shmat or shmdt that @first selects; otherwise @number */
static inline uint64_t linux_plain_number(uint64_t number, uint64_t first)
{
    if (number != NR_ipc) {
        return number;
    }
    first &= LINUX_IPC_CALL_MASK;
    return first == LINUX_IPC_SHMAT ? NR_shmat :
           first == LINUX_IPC_SHMDT ? NR_shmdt :
           first == LINUX_IPC_SHMGET ? NR_shmget : number;
}

/* The address that a futex(2) with these arguments writes to; or 0 */
static inline uint64_t linux_futex_written_word(const uint64_t *args)
{
    switch (args[1] & LINUX_FUTEX_CMD_MASK) {
    case LINUX_FUTEX_LOCK_PI:
    case LINUX_FUTEX_LOCK_PI2:
    case LINUX_FUTEX_TRYLOCK_PI:
    case LINUX_FUTEX_UNLOCK_PI:
        return args[0];
    case LINUX_FUTEX_WAKE_OP:
    case LINUX_FUTEX_CMP_REQUEUE_PI:
    case LINUX_FUTEX_WAIT_REQUEUE_PI:
        return args[4];
    default:
        return 0;
    }
}

/* False for advice newer than this code, MADV_HWPOISON and MADV_SOFT_OFFLINE */
static inline bool linux_advice_is_known(uint32_t advice)
{
    return advice <= LINUX_MADV_COLLAPSE ||
           advice == LINUX_MADV_GUARD_INSTALL ||
           advice == LINUX_MADV_GUARD_REMOVE;
}

static inline bool linux_failed(int64_t result)
{
    return result < 0 && result >= -LINUX_MAX_ERRNO;
}

#endif
