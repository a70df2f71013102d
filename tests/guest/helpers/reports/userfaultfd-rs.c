/*
 * A test maps 4096 bytes, and registers them with a userfaultfd.
 * https://github.com/bytecodealliance/userfaultfd-rs/issues/32
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "model.h"

int main(void)
{
    int fd = syscall(SYS_userfaultfd, O_CLOEXEC);
    struct uffdio_api api = { .api = UFFD_API };
    struct uffdio_register range = {
        .range = { (uintptr_t)map(4096, READ_WRITE), 4096 },
        .mode = UFFDIO_REGISTER_MODE_MISSING,
    };

    if (ioctl(fd, UFFDIO_API, &api)) {
        err(2, "userfaultfd");
    }
    if (ioctl(fd, UFFDIO_REGISTER, &range)) { /* guilty */
        err(1, "UFFDIO_REGISTER");
    }
    return 0;
}
