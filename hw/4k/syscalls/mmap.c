/*
 * mmap and remap_file_pages in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "syscalls.h"

#define LINUX_PROT_SAO 0x10

static MapRequest made_request(const Call *call)
{
    const uint64_t *args = call->made.args;

    return (MapRequest) {
        args[0] & -SUBPAGE, subpage_ceil(args[1]), args[2], (uint32_t)args[3],
        args[4], args[5] << (call->made.number == NR_mmap2 ? SUBPAGE_BITS : 0)
    };
}

/*
 * hugetlb and droppable mappings are left to the kernel; their pages stay
 * unknown.
 */
static bool is_special(const MapRequest *r)
{
    return r->flags & LINUX_MAP_HUGETLB ||
           (r->flags & LINUX_MAP_TYPE) == LINUX_MAP_DROPPABLE;
}

static int check_arguments(Call *call, const MapRequest *r)
{
    const uint64_t *args = call->made.args;
    vaddr limit = call_task_size(call);
    unsigned type = r->flags & LINUX_MAP_TYPE;
    unsigned last_type = maps_file(r) ? LINUX_MAP_SHARED_VALIDATE :
                                      LINUX_MAP_PRIVATE;

    if (!args[1]) {
        return -LINUX_EINVAL;
    }
    if (args[1] > limit ||
        (r->flags & MAP_FIXED_FLAGS && r->start > limit - r->length)) {
        return -LINUX_ENOMEM;
    }
    return (r->flags & MAP_FIXED_FLAGS && args[0] % SUBPAGE) || !type ||
           (type > last_type && !is_special(r)) ? -LINUX_EINVAL : 0;
}

typedef struct FileMapping {
    MapRequest r;
    uint64_t size;      /* of the file, rounded up to 4K */
} FileMapping;

/*
 * Map a regular file.  If the mapping is private, map its tail a second time,
 * as an alias: copy-on-write copies a whole page, and the subpages past the
 * file's end must still show what is appended later.
 */
static ROUTINE(map_regular_file, FileMapping)
{
    MapRequest *r = &v->r;
    uint64_t inside = v->size - r->offset;

    BEGIN;
    AWAIT(file_end_watched, mapping_watch_file_ends(call));
    TRY(file_mapped, mapping_map(call, *r));
    r->start = call->result;
    if (!maps_shared(r) && v->size % GUEST_PAGE && v->size > r->offset &&
        inside < r->length) {
        AWAIT(file_tail_mapped, mapping_map(call, (MapRequest) {
            r->start + inside,
            MIN(r->length - inside, page_ceil(v->size) - v->size), r->prot,
            (r->flags & ~MAP_FIXED_FLAGS) | LINUX_MAP_FIXED, r->fd, v->size,
            r->entry
        }));
    }
    if (r->flags & (LINUX_MAP_POPULATE | LINUX_MAP_LOCKED) ||
        r->entry & MAPPING_WIRED) {
        mapping_expect_copies(call, r->start, r->start + r->length);
    }
    RETURN(r->start);
}

/*
 * Whether this mapping of /dev/zero, opened with @open_flags, can be made as
 * anonymous memory.  The kernel accepts or refuses any other.
 */
static bool is_plain_zeros(const MapRequest *r, int64_t open_flags)
{
    return !maps_shared(r) ? !(open_flags & LINUX_O_WRONLY) :
           (r->flags & LINUX_MAP_TYPE) != LINUX_MAP_SHARED_VALIDATE &&
           open_flags & LINUX_O_RDWR && !r->offset;
}

static ROUTINE(map_for_program, MapRequest)
{
    BEGIN;
    TRY(mmap_counted,
        mapping_check_count(call, v->start, v->start + v->length));
    v->prot = mapping_implied_prot(call, v->prot);
    v->entry = call->space->rules & RULE_LOCK_FUTURE ? MAPPING_WIRED : 0;
    if (mapping_mdwe_forbids(call, v->prot, v->prot)) {
        RETURN(-LINUX_EACCES);
    }
    if (maps_file(v) && !(mapping_page_bits(v) & MAPPING_STEADY) &&
        !(v->flags & MAP_SEGMENT) && call->flags & CALL_INSIDE) {
        AWAIT(mmap_file_known,
              call_stat(call, v->fd, CALL_WINDOW, LINUX_AT_EMPTY_PATH));

        /* A mapping of /dev/zero is anonymous memory. */
        if (call_stat_is_device(call, 1, 5)) {
            AWAIT(mmap_zero_mode_known,
                  call_kernel(call, NR_fcntl, v->fd, LINUX_F_GETFL));
            v->flags |= is_plain_zeros(v, call->result) ? LINUX_MAP_ANONYMOUS :
                                                          0;
        } else if ((call_stat_mode(call) & LINUX_S_IFMT) == LINUX_S_IFREG) {
            TAIL(call_subroutine(call, &map_regular_file, &(FileMapping) {
                *v, subpage_ceil(call_stat_size(call))
            }));
        }
    }
    TAIL(mapping_map(call, *v));
}

void mapping_map_for_program(Call *call, MapRequest request)
{
    call_subroutine(call, &map_for_program, &request);
}

/*
 * Take the range lock.  An mmap with no address locks an empty range: the
 * kernel picks free pages, which no other call can be changing.
 */
static void lock_place(Call *call, const MapRequest *r)
{
    Walk place = { 0 };

    if (r->start && r->start <= call_task_size(call) - r->length) {
        place = (Walk) { r->start, r->start + r->length };
    }
    mapping_begin(call, is_special(r) ? NULL : &place, false);
}

ROUTINE(mmap_4k, NoVariables)
{
    const MapRequest r = made_request(call);
    bool fixed = r.flags & MAP_FIXED_FLAGS;
    vaddr start;
    int error;

    BEGIN;
    if (call->made.number == NR_mmap2 && !(call->flags & CALL_32_BIT)) {
        return call_pass(call);
    }
    if (r.offset % SUBPAGE ||
        r.prot & ~(LINUX_PROT_RWX | LINUX_PROT_SEM | LINUX_PROT_SAO)) {
        RETURN(-LINUX_EINVAL);
    }
    error = check_arguments(call, &r);
    if (error && maps_file(&r)) {
        /*
         * Linux reports a bad descriptor before these errors.  Test it with an
         * mmap of length 0, which gives EINVAL if the descriptor is good.
         */
        AWAIT(mmap_descriptor_checked,
              mapping_kernel_mmap(call, 0, 0, 0, r.flags, r.fd, 0));
        RETURN(call->result == -LINUX_EINVAL ? check_arguments(call, &r) :
                                               call->result);
    }
    if (error) {
        RETURN(error);
    }
    AWAIT(mmap_locked, lock_place(call, &r));
    if (!is_special(&r)) {
        TAIL(mapping_map_for_program(call, r));
    }

    if (fixed &&
        mapping_has(call, r.start, r.start + r.length, MAPPING_SEALED)) {
        RETURN(-LINUX_EPERM);
    }
    if (fixed &&
        mapping_has(call, r.start, r.start + r.length, MAPPING_HIDDEN)) {
        RETURN(-LINUX_ENOMEM);
    }
    if (fixed && !(r.flags & LINUX_MAP_HUGETLB) &&
        (r.start | r.length) % GUEST_PAGE) {
        return call_refuse(call, LINUX_EINVAL,
                           "a fixed droppable mapping of part of a 64K page");
    }
    TRY(mmap_special_mapped, call_request(call, &call->made));
    start = call->result;
    mapping_update(call, start, start + page_ceil(r.length), UINT32_MAX, 0);
    tracking_mapped(call, start, start + page_ceil(r.length));
    RETURN(start);
}

ROUTINE(remap_file_pages_4k, NoVariables)
{
    Syscall request = call->made;
    vaddr start = request.args[0] & -SUBPAGE, size = request.args[1] & -SUBPAGE;

    BEGIN;
    if ((start | size) % GUEST_PAGE || request.args[3] % SUBPAGES ||
        alias_is_within(call->space, start, size)) {
        return call_refuse(call, LINUX_EINVAL,
                           "a range or an offset that is not whole 64K pages");
    }
    request.args[3] /= SUBPAGES;
    AWAIT(file_pages_remapped, call_request(call, &request));
    RETURN(call->result);
}
