/*
 * A netlink reply that is cut short by a buffer for 4K pages
 *
 * Linux fills each part of a dump up to NLMSG_GOODSIZE, which is a little less
 * than a page, or than 8K if pages are larger.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/user-memory.h"
#include "checks.h"
#include "origin.h"
#include "report.h"

#define GOOD_SIZE_ON_4K 3712
#define GOOD_SIZE (8 * KiB)

#define LINUX_AF_NETLINK 16
#define LINUX_SOL_SOCKET 1
#define LINUX_SO_DOMAIN 39
#define LINUX_MSG_PEEK 2
#define LINUX_MSG_TRUNC 0x20

/* In struct msghdr */
enum { VECTOR = 16, VECTOR_LENGTH = 24, FLAGS = 48, MSGHDR_SIZE = 56 };
#define NLMSG_HEADER 16

/* A buffer this far above the stack pointer is taken to be a local variable. */
#define MAX_LOCALS MiB

bool opens_netlink(const Syscall *made, const Audit *audit)
{
    return made->number == NR_socket &&
           (uint32_t)made->args[0] == LINUX_AF_NETLINK;
}

/*
 * Audit.netlinks has the descriptors that may be netlink sockets, so that other
 * reads cost nothing.  Its last bit stands for all the higher ones too.
 */
static unsigned bit_of(uint32_t fd)
{
    return MIN(fd, AUDIT_MAX_FD);
}

ROUTINE(note_netlink, NoVariables)
{
    const Event *event = call_event(call);

    if (event && !linux_failed(event->result)) {
        set_bit(bit_of(event->result), audit_of(call->space)->netlinks);
    }
    RETURN(0);
}

static bool suits_only_4k(uint64_t size)
{
    return size >= GOOD_SIZE_ON_4K && size < GOOD_SIZE;
}

/* A program that peeks is finding out how much room it needs. */
bool may_read_netlink(const Syscall *made, const Audit *audit)
{
    const uint64_t *args = made->args;

    if (!audit || !test_bit(bit_of(args[0]), audit->netlinks)) {
        return false;
    }
    switch (made->number) {
    case NR_read:
        return suits_only_4k(args[2]);
    case NR_recv:
    case NR_recvfrom:
        return suits_only_4k(args[2]) && !(args[3] & LINUX_MSG_PEEK);
    case NR_recvmsg:
        return !(args[2] & LINUX_MSG_PEEK);
    default:
        return false;
    }
}

/* Whether the last message in a full buffer goes on past its end */
static bool ends_in_a_message(Call *call, vaddr buffer, uint64_t size)
{
    uint32_t length;

    for (uint64_t at = 0; at < size; at += ROUND_UP(length, 4)) {
        if (!call_try_read(call, buffer + at, &length, sizeof(length))) {
            return false;
        }
        length = call_swap32(call, length);
        if (size - at < NLMSG_HEADER || length > size - at) {
            return true;
        }
        if (length < NLMSG_HEADER) {
            break;
        }
    }
    return false;
}

static QDict *complain(Call *call, vaddr address, uint64_t size)
{
    QDict *complaint = complaint_new(
        LEVEL_FINDING, "short-buffer", "the reply is cut short at %" PRIu64
        " bytes; netlink sends up to a page at once, or 8192 bytes if pages "
        "are larger", size);
    QDict *buffer = qdict_new();

    qdict_put_int(buffer, "address", address);
    qdict_put_int(buffer, "size", size);
    qdict_put_bool(buffer, "on-stack", address - call->sp < MAX_LOCALS);
    qdict_put(complaint, "buffer", buffer);
    return complaint;
}

static void ask_domain(Call *call)
{
    stl_he_p(call_window(call), call_swap32(call, sizeof(uint32_t)));
    call_kernel(call, NR_getsockopt, call->made.args[0], LINUX_SOL_SOCKET,
                LINUX_SO_DOMAIN, CALL_WINDOW + sizeof(uint32_t), CALL_WINDOW);
}

typedef struct Received {
    uint64_t buffer, size;
} Received;

ROUTINE(check_netlink, Received)
{
    const uint8_t *bytes = call_buffer(call);
    Event *event = call_event(call);

    BEGIN;
    if (!event || event->result < GOOD_SIZE_ON_4K ||
        audit_of(call->space)->filters) {
        RETURN(0);
    }
    *v = (Received) { call->made.args[1], call->made.args[2] };
    if (call->made.number == NR_recvmsg) {
        TRY(audit_message_read, audit_fetch(call, v->buffer, MSGHDR_SIZE));
        if (!(call_swap32(call, ldl_he_p(bytes + FLAGS)) & LINUX_MSG_TRUNC) ||
            call_get_long(call, bytes + VECTOR_LENGTH) != 1) {
            RETURN(0);
        }
        TRY(audit_vector_read,
            audit_fetch(call, call_get_long(call, bytes + VECTOR), sizeof(*v)));
        v->buffer = call_get_long(call, bytes);
        v->size = call_get_long(call, bytes + sizeof(v->buffer));
    } else if (event->result < v->size ||
               (event->result == v->size &&
                !ends_in_a_message(call, v->buffer, MIN(v->size, GOOD_SIZE)))) {
        RETURN(0);
    }
    AWAIT(audit_domain_found, ask_domain(call));
    if (call->result ||
        call_swap32(call, ldl_he_p(bytes + 4)) != LINUX_AF_NETLINK) {
        /* The socket has been closed, and its number used again. */
        if (bit_of(call->made.args[0]) < AUDIT_MAX_FD) {
            clear_bit(bit_of(call->made.args[0]),
                      audit_of(call->space)->netlinks);
        }
    } else if (event && suits_only_4k(v->size)) {
        event->complaint = complain(call, v->buffer, v->size);
    }
    RETURN(0);
}
