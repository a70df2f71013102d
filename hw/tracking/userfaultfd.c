/*
 * userfaultfd's asynchronous write protection
 *
 * The descriptor is a real userfaultfd, and the kernel handles its other uses.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/call/proc.h"
#include "calls.h"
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
    uint64_t start, length, mode, ioctls;   /* an ioctl may lack the last two */
} UffdRange;

static bool read_argument(Call *call, void *argument, size_t size)
{
    if (!call_read(call, call->made.args[2], argument, size)) {
        return false;
    }
    call_swap64s(call, argument, size);
    return true;
}

/* Request the program's ioctl with this argument in place of its own. */
static void pass_argument(Call *call, const void *argument, size_t size)
{
    call_swap64s(call, memcpy(call_window(call), argument, size), size);
    call_kernel(call, NR_ioctl, call->made.args[0], call->made.args[1],
                CALL_WINDOW);
}

static uint32_t owner_of(Space *space, uint32_t fd)
{
    const SpaceFile *file = descriptor_find(space, fd);

    return file ? file->owner : 0;
}

static uint32_t made_owner(Call *call)
{
    return owner_of(call->space, call->made.args[0]);
}

/* An unused value for TRACK_OWNER, or 0 if there is none */
static uint32_t free_owner(Space *space)
{
    DECLARE_BITMAP(used, TRACK_OWNER + 1) = { 1 };

    for (size_t i = 0; space->files && i < space->files->len; i++) {
        set_bit(g_array_index(space->files, SpaceFile, i).owner, used);
    }
    return find_first_zero_bit(used, TRACK_OWNER + 1) & TRACK_OWNER;
}

typedef struct Handshake {
    uint64_t features;      /* that the program has asked for */
} Handshake;

/*
 * The features that the machine supplies.  PAGEFAULT_FLAG_WP is one only with
 * WP_ASYNC: alone, it would promise synchronous protection.
 */
static uint64_t our_features(const Handshake *v)
{
    return v->features & UFFD_FEATURE_WP_ASYNC ? OUR_FEATURES : ASYNC_FEATURES;
}

/*
 * UFFDIO_API.  Hide our features from the kernel, and add them to its answer.
 * Do so also if the program asks for none, which is how it learns what exists.
 */
ROUTINE(uffdio_api, Handshake)
{
    uint32_t owner;
    UffdApi api;

    BEGIN;
    call->flags |= CALL_PASS_ON_FAULT;
    POINT(uffd_api);
    COPY(read_argument(call, &api, sizeof(api)));
    call->flags &= ~CALL_PASS_ON_FAULT;
    v->features = api.features;
    if (!(v->features & UFFD_FEATURE_WP_ASYNC)) {
        call->space->rules |= RULE_USERFAULTS;
    }
    if (v->features && !(v->features & ASYNC_FEATURES)) {
        return call_pass(call);
    }

    api.features &= ~our_features(v);
    TRY(uffd_api_answered, pass_argument(call, &api, sizeof(api)));
    memcpy(&api, call_buffer(call), sizeof(api));
    api.features |= call_swap64(call, our_features(v));
    COPY(call_write(call, call->made.args[2], &api, sizeof(api)));
    if (!(v->features & UFFD_FEATURE_WP_ASYNC)) {
        RETURN(0);
    }

    AWAIT(uffd_api_owned, call_kernel(call, NR_getpid));
    owner = free_owner(call->space);
    if (!owner || !descriptor_add(call->space, call->made.args[0], owner)) {
        RETURN(-LINUX_ENOMEM);
    }
    call->space->files_pid = call->result;
    RETURN(0);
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

/* A subroutine: fail with EINVAL, once the audit has checked for a 4K range. */
static void reject(Call *call)
{
    audit_return(call, 0, -LINUX_EINVAL);
}

typedef struct Registration {
    UffdRange range;
    uint64_t is_sparse;
} Registration;

static void register_other_modes(Call *call, UffdRange range)
{
    range.mode &= ~UFFDIO_REGISTER_MODE_WP;
    call->result = 0;
    if (range.mode) {
        pass_argument(call, &range, sizeof(range));
    }
}

ROUTINE(uffdio_register, Registration)
{
    const uint32_t mask = MAPPING_KNOWN | MAPPING_MAPPED;
    uint64_t ioctls = call_swap64(call, CAN_WAKE | CAN_WRITEPROTECT);
    UffdRange *r = &v->range;
    Space *space = call->space;
    vaddr end = r->start + r->length;

    BEGIN;
    POINT(uffd_register);
    COPY(read_argument(call, r, offsetof(UffdRange, ioctls)));
    if (!(r->mode & UFFDIO_REGISTER_MODE_WP)) {
        TAIL(call_routine(call, &observe_call));
    }
    if (r->mode & ~UFFDIO_REGISTER_MODES || !range_is_valid(call, r)) {
        TAIL(reject(call));
    }

    /* 1. The range may have holes, but part of it must be mapped. */
    AWAIT(uffd_register_synced,
          call_kernel(call, NR_msync, page_floor(r->start),
                      r->start % GUEST_PAGE + r->length, LINUX_MS_ASYNC));
    v->is_sparse = call->result ||
                   (space_has(space, LAYER_MAPPING, r->start, end, mask) &&
                    space_span(space, LAYER_MAPPING, r->start, end, mask,
                               mask) < end);
    if (space_span(space, LAYER_MAPPING, r->start, end, mask,
                   MAPPING_KNOWN) == end) {
        RETURN(-LINUX_EINVAL);
    }
    if (call->result) {
        AWAIT(uffd_register_vma_found, proc_find_vma(call, r->start));
        if (!call->result ||
            (call->result > 0 && proc_found_vma(call).start >= end)) {
            RETURN(-LINUX_EINVAL);
        }
    }
    if (find_other_owner(call, r->start, end, made_owner(call)) < end) {
        RETURN(-LINUX_EBUSY);
    }
    if (!space_has_room_for_range(space)) {
        RETURN(-LINUX_ENOMEM);
    }

    /* 2. Have the kernel register any other modes, and then record MODE_WP. */
    TRY(uffd_register_done, register_other_modes(call, *r));
    if (r->mode != UFFDIO_REGISTER_MODE_WP) {
        ioctls |= ((UffdRange *)call_buffer(call))->ioctls;
    }
    if (made_owner(call)) {
        tracking_claim(call, r->start, end);
        space_update(space, LAYER_TRACKING, r->start, end,
                     TRACK_OF_OWNER & ~TRACK_CLEAN, made_owner(call) |
                     (space->mode_4k ? 0 : TRACK_BY_PAGE) |
                     (v->is_sparse ? TRACK_SPARSE : 0));
    }
    COPY(call_write(call, call->made.args[2] + offsetof(UffdRange, ioctls),
                    &ioctls, sizeof(ioctls)));
    AWAIT(uffd_stack_followed, tracking_follow_stack(call, r->start));
    RETURN(0);
}

ROUTINE(uffdio_unregister, NoVariables)
{
    UffdRange r;
    vaddr end;

    BEGIN;
    POINT(uffd_unregister);
    COPY(read_argument(call, &r, offsetof(UffdRange, mode)));
    end = r.start + r.length;
    if (!range_is_valid(call, &r)) {
        TAIL(reject(call));
    }
    if (!space_has(call->space, LAYER_TRACKING, r.start, end, TRACK_OWNER) &&
        !((r.start | end) % GUEST_PAGE)) {
        return call_pass(call);
    }
    if (find_other_owner(call, r.start, end, made_owner(call)) < end) {
        RETURN(-LINUX_EINVAL);
    }
    if (!space_has_room_to_shrink(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }
    space_update(call->space, LAYER_TRACKING, r.start, end, TRACK_OF_OWNER, 0);

    /* Unregister the kernel's modes too.  It may have none: ignore errors. */
    AWAIT(uffd_unregistered, call_request(call, &call->made));
    RETURN(0);
}

typedef struct Protection {
    uint64_t at, end, protect;
    uint64_t to;            /* the end of the piece at "at" */
} Protection;

/* Like Linux, skip holes, and stop with ENOENT at an unregistered mapping. */
static ROUTINE(write_protect, Protection)
{
    const uint32_t mask = TRACK_OWNER | TRACK_UNMAPPED;
    Space *space = call->space;
    uint32_t value;

    BEGIN;
    if (!space_has(space, LAYER_TRACKING, v->at, v->end, TRACK_OWNER)) {
        RETURN(-LINUX_ENOENT);
    }
    for (; v->at < v->end; v->at = v->to) {
        value = space_value(space, LAYER_TRACKING, v->at) & mask;
        v->to = nonempty_run(v->at, v->end,
                             space_span(space, LAYER_TRACKING, v->at, v->end,
                                        mask, value));
        if (value & TRACK_OWNER && v->protect) {
            tracking_clean(call, v->at, v->to, TRACK_CLEAN);
        } else if (value & TRACK_OWNER) {
            space_update(space, LAYER_TRACKING, v->at, v->to, TRACK_CLEAN, 0);
        } else if (space_has(space, LAYER_MAPPING, v->at, v->to,
                             MAPPING_MAPPED)) {
            RETURN(-LINUX_ENOENT);
        } else if (!value && page_ceil(v->at) < page_floor(v->to)) {
            AWAIT(uffd_gap_checked, proc_find_vma(call, page_ceil(v->at)));
            if (call->result &&
                (call->result < 0 ||
                 proc_found_vma(call).start < page_floor(v->to))) {
                RETURN(-LINUX_ENOENT);
            }
        } else if (!value && space_span(space, LAYER_MAPPING, v->at, v->to,
                                        MAPPING_KNOWN, MAPPING_KNOWN) < v->to) {
            RETURN(-LINUX_ENOENT);
        }
    }
    RETURN(0);
}

ROUTINE(uffdio_writeprotect, NoVariables)
{
    UffdRange r;

    BEGIN;
    POINT(uffd_writeprotect);
    COPY(read_argument(call, &r, offsetof(UffdRange, ioctls)));
    if (!range_is_valid(call, &r) ||
        r.mode > UFFDIO_WRITEPROTECT_MODE_DONTWAKE) {
        TAIL(reject(call));
    }
    if (!space_has_room_to_shrink(call->space)) {
        RETURN(-LINUX_ENOMEM);
    }
    TAIL(call_subroutine(call, &write_protect, &(Protection) {
        r.start, r.start + r.length, r.mode & UFFDIO_WRITEPROTECT_MODE_WP
    }));
}

bool is_uffdio_api(const Syscall *made, Space *space)
{
    return (uint32_t)made->args[1] == LINUX_UFFDIO_API &&
           !descriptor_find(space, made->args[0]);
}

static bool is_ours(const Syscall *made, Space *space, uint32_t request)
{
    return (uint32_t)made->args[1] == request && owner_of(space, made->args[0]);
}

bool is_uffdio_register(const Syscall *made, Space *space)
{
    return is_ours(made, space, LINUX_UFFDIO_REGISTER);
}

bool is_uffdio_unregister(const Syscall *made, Space *space)
{
    return is_ours(made, space, LINUX_UFFDIO_UNREGISTER);
}

bool is_uffdio_writeprotect(const Syscall *made, Space *space)
{
    return is_ours(made, space, LINUX_UFFDIO_WRITEPROTECT);
}
