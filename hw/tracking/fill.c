/*
 * The userfaultfd ioctls that install pages, such as UFFDIO_COPY
 *
 * They change memory with no store that the TLB fill could see, so their ranges
 * are marked written here.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "calls.h"
#include "tracking.h"

#define IOCTL_SIZE(request) extract32(request, 16, 13)

typedef struct Filling {
    uint64_t target, source, length;
} Filling;

ROUTINE(uffdio_fill, Filling)
{
    uint32_t request = call->made.args[1];
    uint64_t done;

    BEGIN;
    call->flags |= CALL_PASS_ON_FAULT;
    POINT(uffd_fill);
    COPY(call_read(call, call->made.args[2], v, sizeof(*v)));
    call->flags &= ~CALL_PASS_ON_FAULT;
    call_swap64s(call, v, sizeof(*v));
    if (request != LINUX_UFFDIO_COPY && request != LINUX_UFFDIO_MOVE) {
        /* The other ioctls' arguments begin with a start and a length. */
        *v = (Filling) { .target = v->target, .length = v->source };
    }

    AWAIT(uffd_filled, call_request(call, &call->made));

    /* After EAGAIN, the argument's last member has the bytes done. */
    if (call->result == -LINUX_EAGAIN &&
        call_try_read(call, call->made.args[2] + IOCTL_SIZE(request) -
                      sizeof(done), &done, sizeof(done))) {
        v->length = MIN(v->length, call_swap64(call, done));
    }
    if ((!call->result || call->result == -LINUX_EAGAIN) &&
        !((v->target | v->length) % GUEST_PAGE)) {
        tracking_written(call, v->target, v->target + v->length);
        if (request == LINUX_UFFDIO_MOVE) {
            tracking_written(call, page_floor(v->source),
                             page_floor(v->source) + v->length);
        }
    }
    TAIL(audit_return(call, 0, call->result));
}

bool is_uffdio_fill(const Syscall *made, Space *space)
{
    switch ((uint32_t)made->args[1]) {
    case LINUX_UFFDIO_COPY:
    case LINUX_UFFDIO_ZEROPAGE:
    case LINUX_UFFDIO_MOVE:
    case LINUX_UFFDIO_CONTINUE:
    case LINUX_UFFDIO_POISON:
        return is_tracked(made, space);
    default:
        return false;
    }
}
