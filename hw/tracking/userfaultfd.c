/*
 * userfaultfd's asynchronous write protection
 *
 * The descriptor is the kernel's, and so is every other use of it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/proc.h"
#include "subprot/hw/syscalls.h"
#include "tracking.h"

#define UFFD_FEATURE_PAGEFAULT_FLAG_WP (1 << 0)
#define UFFD_FEATURE_WP_HUGETLBFS_SHMEM (1 << 12)
#define UFFD_FEATURE_WP_UNPOPULATED (1 << 13)
#define UFFD_FEATURE_WP_ASYNC (1 << 15)
#define ASYNC_FEATURES (UFFD_FEATURE_WP_HUGETLBFS_SHMEM | \
                        UFFD_FEATURE_WP_UNPOPULATED | UFFD_FEATURE_WP_ASYNC)
#define OUR_FEATURES (ASYNC_FEATURES | UFFD_FEATURE_PAGEFAULT_FLAG_WP)

#define UFFDIO_REGISTER_MODE_WP 2
#define UFFDIO_REGISTER_MODES 7
#define UFFDIO_WRITEPROTECT_MODE_WP 1
#define UFFDIO_WRITEPROTECT_MODE_DONTWAKE 2

/* Bits of "ioctls" */
#define CAN_WAKE (1 << 2)
#define CAN_WRITEPROTECT (1 << 6)

typedef struct UffdApi {
    uint64_t api, features, ioctls;
} UffdApi;

typedef struct UffdRange {
    uint64_t start, length, mode, ioctls;   /* as many as the ioctl has */
} UffdRange;

typedef struct Uffd {
    union {
        UffdApi api;
        UffdRange range;
    };
    uint64_t asked;     /* features */
    uint64_t sparse;
} Uffd;

static bool read_argument(Call *call, size_t size)
{
    if (!call_read(call, call->made.args[2], call->vars, size)) {
        return false;
    }
    call->flags &= ~CALL_PASS_ON_FAULT;
    call_swap64s(call, call->vars, size);
    return true;
}

static void pass_argument(Call *call, const CallStep *next, void *argument,
                          size_t size)
{
    call_swap64s(call, memcpy(call_window(call), argument, size), size);
    call_kernel(call, next, NR_ioctl, call->made.args[0], call->made.args[1],
                CALL_WINDOW);
}

static uint32_t made_owner(Call *call)
{
    const SpaceFile *file = descriptor_find(call->space, call->made.args[0]);

    return file ? file->owner : 0;
}

static uint32_t free_owner(Space *space)
{
    DECLARE_BITMAP(used, TRACK_OWNER + 1) = { 1 };

    for (size_t i = 0; space->files && i < space->files->len; i++) {
        set_bit(g_array_index(space->files, SpaceFile, i).owner, used);
    }
    return find_first_zero_bit(used, TRACK_OWNER + 1) & TRACK_OWNER;
}

static CALL_STEP(uffd_api_owned)
{
    uint32_t owner = free_owner(call->space);

    if (!owner || !descriptor_add(call->space, call->made.args[0], owner)) {
        call_return(call, -LINUX_ENOMEM);
        return;
    }
    call->space->files_pid = call->result;
    call_return(call, 0);
}

static CALL_STEP(uffd_api_answered)
{
    bool async = call_vars(call, Uffd)->asked;
    UffdApi api;

    if (call_failed(call)) {
        return;
    }
    memcpy(&api, call_buffer(call), sizeof(api));
    api.features |= call_swap64(call, async ? OUR_FEATURES : ASYNC_FEATURES);
    if (!call_write(call, call->made.args[2], &api, sizeof(api))) {
        return;
    }
    if (async) {
        call_kernel(call, &uffd_api_owned, NR_getpid);
    } else {
        call_return(call, 0);
    }
}

/* Asking for no feature is how a program learns which there are. */
static CALL_STEP(uffd_api)
{
    Uffd *u = call_vars(call, Uffd);

    call->flags |= CALL_PASS_ON_FAULT;
    if (!read_argument(call, sizeof(u->api))) {
        return;
    }
    u->asked = u->api.features;
    if (u->asked && !(u->asked & UFFD_FEATURE_WP_ASYNC)) {
        call_pass(call);
        return;
    }
    u->api.features &= ~OUR_FEATURES;
    pass_argument(call, &uffd_api_answered, &u->api, sizeof(u->api));
}

static bool range_is_valid(Call *call, const UffdRange *r)
{
    vaddr limit = call_task_size(call);

    return !((r->start | r->length) % tracking_page_size(call)) && r->length &&
           r->start < limit && r->length <= limit - r->start;
}

/* The first subpage whose owner is neither @owner nor none; or @end */
static vaddr find_other_owner(Call *call, vaddr at, vaddr end, uint32_t owner)
{
    for (vaddr before = end; at != before;) {
        before = at;
        at = space_span(call->space, LAYER_TRACKING, at, end, TRACK_OWNER, 0);
        at = space_span(call->space, LAYER_TRACKING, at, end, TRACK_OWNER,
                        owner);
    }
    return at;
}

static CALL_STEP(uffd_register_done)
{
    const Uffd *u = call_vars(call, Uffd);
    const UffdRange *r = &u->range;
    uint64_t ioctls = call_swap64(call, CAN_WAKE | CAN_WRITEPROTECT);

    if (call_failed(call)) {
        return;
    }
    if (r->mode != UFFDIO_REGISTER_MODE_WP) {
        ioctls |= ((UffdRange *)call_buffer(call))->ioctls;
    }
    if (made_owner(call)) {
        space_update(call->space, LAYER_TRACKING, r->start,
                     r->start + r->length,
                     TRACK_OF_OWNER & ~TRACK_CLEAN, made_owner(call) |
                     (call->space->mode_4k ? 0 : TRACK_BY_PAGE) |
                     (u->sparse ? TRACK_SPARSE : 0));
    }
    if (call_write(call, call->made.args[2] + offsetof(UffdRange, ioctls),
                   &ioctls, sizeof(ioctls))) {
        call_return(call, 0);
    }
}

static CALL_STEP(uffd_register_mapped)
{
    UffdRange r = call_vars(call, Uffd)->range;
    vaddr end = r.start + r.length;

    r.mode &= ~UFFDIO_REGISTER_MODE_WP;
    if (find_other_owner(call, r.start, end, made_owner(call)) < end) {
        call_return(call, -LINUX_EBUSY);
    } else if (!space_has_room_for_range(call->space)) {
        call_return(call, -LINUX_ENOMEM);
    } else if (r.mode) {
        pass_argument(call, &uffd_register_done, &r, sizeof(r));
    } else {
        call->result = 0;
        call_goto(call, &uffd_register_done);
    }
}

/* A range may have holes, but must not be one. */
static CALL_STEP(uffd_register_vma_found)
{
    const UffdRange *r = &call_vars(call, Uffd)->range;

    if (!call->result ||
        (call->result > 0 && proc_vma(call)->start >= r->start + r->length)) {
        call_return(call, -LINUX_EINVAL);
    } else {
        call_goto(call, &uffd_register_mapped);
    }
}

static CALL_STEP(uffd_register_synced)
{
    Uffd *u = call_vars(call, Uffd);
    vaddr start = u->range.start, end = start + u->range.length;
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED;

    u->sparse = call->result ||
                (space_has(call->space, LAYER_MAPPING, start, end, mask) &&
                 space_span(call->space, LAYER_MAPPING, start, end, mask,
                            mask) < end);
    if (space_span(call->space, LAYER_MAPPING, start, end, mask,
                   MAPPING_KNOWN) == end) {
        call_return(call, -LINUX_EINVAL);
    } else if (call->result) {
        proc_find_vma(call, &uffd_register_vma_found, start);
    } else {
        call_goto(call, &uffd_register_mapped);
    }
}

static CALL_STEP(uffd_register)
{
    const UffdRange *r = &call_vars(call, Uffd)->range;

    if (!read_argument(call, offsetof(UffdRange, ioctls))) {
        return;
    }
    if (!(r->mode & UFFDIO_REGISTER_MODE_WP)) {
        call_goto(call, &observe_call);
    } else if (r->mode & ~UFFDIO_REGISTER_MODES || !range_is_valid(call, r)) {
        audit_return(call, -LINUX_EINVAL);
    } else {
        call_kernel(call, &uffd_register_synced, NR_msync, page_floor(r->start),
                    r->start % GUEST_PAGE + r->length, LINUX_MS_ASYNC);
    }
}

static CALL_STEP(uffd_unregistered)
{
    call_return(call, 0);
}

static CALL_STEP(uffd_unregister)
{
    const UffdRange *r = &call_vars(call, Uffd)->range;
    vaddr end;

    if (!read_argument(call, offsetof(UffdRange, mode))) {
        return;
    }
    end = r->start + r->length;
    if (!range_is_valid(call, r)) {
        audit_return(call, -LINUX_EINVAL);
    } else if (!space_has(call->space, LAYER_TRACKING, r->start, end,
                          TRACK_OWNER) && !((r->start | end) % GUEST_PAGE)) {
        call_pass(call);
    } else if (find_other_owner(call, r->start, end, made_owner(call)) < end) {
        call_return(call, -LINUX_EINVAL);
    } else if (!space_has_room_to_shrink(call->space)) {
        call_return(call, -LINUX_ENOMEM);
    } else {
        /* The kernel may have the range in other modes, or not at all. */
        space_update(call->space, LAYER_TRACKING, r->start, end, TRACK_OF_OWNER,
                     0);
        call_request(call, &uffd_unregistered, &call->made);
    }
}

static int write_protect(Call *call, vaddr start, vaddr end, bool protect)
{
    const uint32_t mask = TRACK_OWNER | TRACK_UNMAPPED;
    Space *space = call->space;

    if (!space_has(space, LAYER_TRACKING, start, end, TRACK_OWNER)) {
        return -LINUX_ENOENT;
    }
    for (int pass = 0; pass < 2; pass++) {
        for (vaddr at = start, to; at < end; at = to) {
            uint32_t value = space_value(space, LAYER_TRACKING, at) & mask;

            to = space_span(space, LAYER_TRACKING, at, end, mask, value);
            if (!value) {
                return -LINUX_ENOENT;
            }
            if (!pass || !(value & TRACK_OWNER)) {
                continue;
            }
            if (protect) {
                tracking_clean(call, at, to, TRACK_CLEAN);
            } else {
                space_update(space, LAYER_TRACKING, at, to, TRACK_CLEAN, 0);
            }
        }
    }
    return 0;
}

static CALL_STEP(uffd_writeprotect)
{
    const UffdRange *r = &call_vars(call, Uffd)->range;

    if (!read_argument(call, offsetof(UffdRange, ioctls))) {
        return;
    }
    if (!range_is_valid(call, r) ||
        r->mode > UFFDIO_WRITEPROTECT_MODE_DONTWAKE) {
        audit_return(call, -LINUX_EINVAL);
    } else if (!space_has_room_to_shrink(call->space)) {
        call_return(call, -LINUX_ENOMEM);
    } else {
        call_return(call, write_protect(call, r->start, r->start + r->length,
                                        r->mode & UFFDIO_WRITEPROTECT_MODE_WP));
    }
}

const CallStep *userfaultfd_family(const Syscall *made, Space *space)
{
    const SpaceFile *file;

    if (made->number != NR_ioctl) {
        return NULL;
    }
    file = descriptor_find(space, made->args[0]);
    if (!file || !file->owner) {
        return (uint32_t)made->args[1] == LINUX_UFFDIO_API && !file ?
               &uffd_api : NULL;
    }
    switch ((uint32_t)made->args[1]) {
    case LINUX_UFFDIO_REGISTER:
        return &uffd_register;
    case LINUX_UFFDIO_UNREGISTER:
        return &uffd_unregister;
    case LINUX_UFFDIO_WRITEPROTECT:
        return &uffd_writeprotect;
    default:
        return NULL;
    }
}
