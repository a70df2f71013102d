/*
 * Follow the descriptors that write tracking depends on, through dup and close
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "calls.h"
#include "tracking.h"

#define LINUX_F_DUPFD 0
#define LINUX_F_DUPFD_CLOEXEC 1030
#define LINUX_CLOSE_RANGE_CLOEXEC 4

static const SpaceFile *find_in_range(Space *space, uint32_t first,
                                      uint32_t last)
{
    for (size_t i = 0; space && space->files && i < space->files->len; i++) {
        const SpaceFile *file = &g_array_index(space->files, SpaceFile, i);

        if (first <= file->fd && file->fd <= last) {
            return file;
        }
    }
    return NULL;
}

const SpaceFile *descriptor_find(Space *space, uint32_t fd)
{
    return find_in_range(space, fd, fd);
}

bool descriptor_add(Space *space, uint32_t fd, uint32_t owner)
{
    SpaceFile file = { fd, owner };

    space->files = space->files ?: g_array_new(false, false, sizeof(file));
    if (space->files->len == SPACE_MAX_FILES) {
        return false;
    }
    g_array_append_val(space->files, file);
    return true;
}

static bool owner_is_open(Space *space, uint32_t owner)
{
    for (size_t i = 0; i < space->files->len; i++) {
        if (g_array_index(space->files, SpaceFile, i).owner == owner) {
            return true;
        }
    }
    return false;
}

static void unregister_all(Space *space, uint32_t owner)
{
    for (vaddr at = 0, to; at < SUBPROT_USER_END; at = to) {
        uint32_t here = space_value(space, LAYER_TRACKING, at) & TRACK_OWNER;

        to = space_span(space, LAYER_TRACKING, at, SUBPROT_USER_END,
                        TRACK_OWNER, here);
        if (here == owner) {
            space_update(space, LAYER_TRACKING, at, to, TRACK_OF_OWNER, 0);
        }
    }
}

/*
 * Forget the descriptors from @first to @last, except for userfaultfds if
 * @keep_userfaultfds.  A userfaultfd's last close unregisters its ranges.
 */
static void forget(Space *space, uint32_t first, uint32_t last,
                   bool keep_userfaultfds)
{
    for (size_t i = space->files ? space->files->len : 0; i--;) {
        SpaceFile file = g_array_index(space->files, SpaceFile, i);

        if (first <= file.fd && file.fd <= last &&
            !(file.owner && keep_userfaultfds)) {
            g_array_remove_index_fast(space->files, i);
            if (file.owner && !owner_is_open(space, file.owner)) {
                unregister_all(space, file.owner);
            }
        }
    }
    if (space->files && !space->files->len) {
        g_clear_pointer(&space->files, g_array_unref);
        space_update(space, LAYER_TRACKING, 0, SUBPROT_USER_END, TRACK_OF_OWNER,
                     0);
    }
}

void descriptor_set_view(Space *space, uint32_t fd, uint32_t view)
{
    forget(space, fd, fd, true);
    if (!descriptor_find(space, fd) && descriptor_add(space, fd, 0)) {
        g_array_index(space->files, SpaceFile, space->files->len - 1).view =
            view;
    }
}

typedef struct Caller {
    uint64_t is_foreign;
} Caller;

static void follow_duplicate(Space *space, uint32_t old, uint32_t new,
                             bool is_foreign)
{
    const SpaceFile *file = descriptor_find(space, old);
    uint32_t owner = file ? file->owner : 0, view = file ? file->view : 0;

    if (new != old) {
        forget(space, new, new, is_foreign);
        if (owner && !is_foreign) {
            descriptor_add(space, new, owner);
        } else if (view) {
            descriptor_set_view(space, new, view);
        }
    }
}

ROUTINE(descriptor_call, Caller)
{
    const uint64_t *args = call->made.args;

    BEGIN;

    /*
     * Find out who is calling: a child of vfork shares this address space, but
     * closes only its own copies of the descriptors.
     */
    AWAIT(descriptor_caller_found, call_kernel(call, NR_getpid));
    v->is_foreign = call->result != call->space->files_pid;
    if (call->made.number == NR_close || call->made.number == NR_close_range) {
        forget(call->space, args[0], args[call->made.number == NR_close_range],
               v->is_foreign);
        return call_pass(call);
    }
    TRY(descriptor_duplicated, call_request(call, &call->made));
    follow_duplicate(call->space, args[0], call->result, v->is_foreign);
    RETURN(call->result);
}

bool concerns_our_descriptor(const Syscall *made, Space *space)
{
    const uint64_t *args = made->args;

    switch (made->number) {
    case NR_close:
    case NR_dup:
        return descriptor_find(space, args[0]);
    case NR_dup2:
    case NR_dup3:
        return descriptor_find(space, args[0]) ||
               descriptor_find(space, args[1]);
    case NR_fcntl:
    case NR_fcntl64:
        return (args[1] == LINUX_F_DUPFD || args[1] == LINUX_F_DUPFD_CLOEXEC) &&
               descriptor_find(space, args[0]);
    case NR_close_range:
        return (uint32_t)args[2] < LINUX_CLOSE_RANGE_CLOEXEC &&
               !(args[2] & 1) && find_in_range(space, args[0], args[1]);
    default:
        return false;
    }
}
