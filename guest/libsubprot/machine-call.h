/*
 * The machine's own call, as docs/guest-interface.rst gives it
 *
 * SPDX-License-Identifier: MIT
 */
#ifndef SUBPROT_MACHINE_CALL_H
#define SUBPROT_MACHINE_CALL_H

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PR_SUBPROT 0x53554250

typedef enum Operation {
    OP_VERSION,
    OP_ENABLE_4K,
    OP_CONTEXT,
    OP_PAGE_SIZE,
    OP_SET_MAX,
    OP_CHECKPROT,
    OP_SET_FLAGS,
    OP_WATCH_START,
    OP_WATCH_TAKE,
    OP_WATCH_STOP,
} Operation;

/*
 * Without our machine, Linux fails this prctl with EINVAL.  The machine returns
 * EINVAL too, so tell the cases apart, and give ENOSYS for the first.
 */
static inline long machine_call(Operation operation, const void *address,
                                unsigned long length, unsigned long argument)
{
    long result = syscall(SYS_prctl, PR_SUBPROT, (long)operation, address,
                          length, argument);

    if (result < 0 && errno == EINVAL &&
        syscall(SYS_prctl, PR_SUBPROT, (long)OP_VERSION, 0L, 0L, 0L) < 0) {
        errno = ENOSYS;
    }
    return result;
}

static inline int fail_with(int error)
{
    errno = error;
    return -1;
}

#endif
