/*
 * The kernel's pages under 4K mappings: learn them, widen them, clear them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "exec/page-protection.h"
#include "mapping.h"

typedef struct PageWork {
    uint64_t page;
    uint64_t start, end;
    uint64_t all;
    uint64_t value;     /* what is known so far, or the protection asked for */
} PageWork;

#define page_work(call) call_vars_at(call, MAPPING_VARS_PAGE, PageWork)

void mapping_kernel_mmap(Call *call, const CallStep *next, vaddr address,
                         uint64_t length, int prot, int flags, int fd,
                         uint64_t offset)
{
    bool narrow = call->flags & CALL_32_BIT;

    call_kernel(call, next, narrow ? NR_mmap2 : NR_mmap, address, length, prot,
                flags, fd, narrow ? offset >> SUBPAGE_BITS : offset);
}

/*
 * Adoption asks the kernel questions that change nothing, so it needs neither
 * /proc nor a free descriptor.
 */
static CallStep adopt_next, adopt_read;

static void adopt_as(Call *call, uint32_t kind)
{
    PageWork *w = page_work(call);

    mapping_enter(call, w->page, w->page + GUEST_PAGE,
                  mapping_prot_bits(w->value) | mapping_backing_bits(w->value) |
                  MAPPING_TOUCHED | kind);
    call_goto(call, &adopt_next);
}

/* MADV_REMOVE refuses each kind of private mapping with its own error. */
static CALL_STEP(adopt_private_kind)
{
    adopt_as(call, call->result == -LINUX_EACCES ?
                   MAPPING_FILE | MAPPING_BACKING_FILE : 0);
}

static CALL_STEP(adopt_private)
{
    call_kernel(call, &adopt_private_kind, NR_madvise, page_work(call)->page,
                GUEST_PAGE, LINUX_MADV_REMOVE);
}

/* mremap will not duplicate a private mapping, and for others lacks room. */
static CALL_STEP(adopt_sharing)
{
    if (call->result == -LINUX_EINVAL) {
        call_goto(call, &adopt_private);
    } else {
        adopt_as(call, MAPPING_FILE | MAPPING_BACKING_SHARED);
    }
}

static CALL_STEP(adopt_written)
{
    PageWork *w = page_work(call);

    w->value |= call->result == -LINUX_EFAULT ? 0 : LINUX_PROT_WRITE;
    if (call->space->may_share) {
        call_kernel(call, &adopt_sharing, NR_mremap, w->page, 0, GUEST_PAGE, 0);
    } else {
        call_goto(call, &adopt_private);
    }
}

static CALL_STEP(adopt_was_read)
{
    PageWork *w = page_work(call);
    hwaddr real;

    if (subprot_segment_page_bits(call->cpu, w->page) > GUEST_PAGE_BITS) {
        call_leave(call, -LINUX_EINVAL);
        return;
    }
    w->value = subprot_translate(call->cpu, w->page, MMU_DATA_LOAD, &real) &
               ~PAGE_WRITE;
    if (call->result == -LINUX_EFAULT) {
        call_goto(call, &adopt_written);
    } else if (w->value) {
        call_probe_write(call, &adopt_written, w->page);
    } else {
        /* Its segment or its hash entry has gone again already. */
        call->result = 0;
        call_goto(call, &adopt_read);
    }
}

static CALL_STEP(adopt_read)
{
    if (call->result == -LINUX_ENOMEM && page_work(call)->all) {
        call_leave(call, 0);
    } else if (call->result == -LINUX_ENOMEM) {
        call_goto(call, &adopt_next);
    } else {
        call_probe_read(call, &adopt_was_read, page_work(call)->page);
    }
}

static CALL_STEP(adopt_next)
{
    PageWork *w = page_work(call);

    while (w->start < w->end) {
        bool wanted = w->all || w->start % GUEST_PAGE ||
                      w->end - w->start < GUEST_PAGE;
        bool known = mapping_at(call, w->start) & MAPPING_KNOWN;

        w->page = page_floor(w->start);
        w->start = !wanted ? page_floor(w->end) :
                   !known ? w->page + GUEST_PAGE :
                   mapping_run(call, w->start, w->end, MAPPING_KNOWN);
        if (wanted && !known && !space_has_room_for_range(call->space)) {
            call_leave(call, -LINUX_ENOMEM);
            return;
        }
        if (wanted && !known) {
            call_kernel(call, &adopt_read, NR_msync, w->page, GUEST_PAGE,
                        LINUX_MS_ASYNC);
            return;
        }
    }
    call_leave(call, 0);
}

void mapping_adopt(Call *call, const CallStep *next, vaddr start, vaddr end,
                   bool all)
{
    *page_work(call) = (PageWork) { .start = start, .end = end, .all = all };
    call_sub(call, &adopt_next, next);
}

static CALL_STEP(begin_adopted)
{
    if (linux_failed(call->result)) {
        call_return(call, call->result);
    } else {
        call_leave(call, 0);
    }
}

static CALL_STEP(begin_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    call->flags |= CALL_PRIVILEGED;

    /* Past the limit, a process can still give whole pages back. */
    if (!space_has_room_for_range(call->space) &&
        (call->made.number != NR_munmap || (c->start | c->end) % GUEST_PAGE ||
         !space_has_room_to_shrink(call->space))) {
        call_return(call, -LINUX_ENOMEM);
    } else if (page_work(call)->all) {
        mapping_adopt(call, &begin_adopted, c->start, c->end, false);
    } else {
        call_leave(call, 0);
    }
}

void mapping_begin(Call *call, const CallStep *next, bool adopt)
{
    page_work(call)->all = adopt;
    call_sub(call, NULL, next);
    call_lock(call, &begin_locked);
}

static CALL_STEP(widen_done)
{
    const PageWork *w = page_work(call);

    if (!linux_failed(call->result)) {
        mapping_update(call, w->page, w->page + GUEST_PAGE,
                       MAPPING_BACKING_PROT, mapping_backing_bits(w->value));
    }
    call_leave(call, call->result);
}

static CALL_STEP(widen_page)
{
    PageWork *w = page_work(call);
    uint32_t backing = mapping_at(call, w->page) & MAPPING_BACKING_PROT;

    if (!(mapping_backing_bits(w->value) & ~backing)) {
        call_leave(call, 0);
        return;
    }
    w->value |= backing >> MAPPING_BACKING_SHIFT;
    for (int i = 0; i < SUBPAGES; i++) {
        w->value |= mapping_at(call, w->page + i * SUBPAGE) & MAPPING_PROT;
    }
    call_kernel(call, &widen_done, NR_mprotect, w->page, GUEST_PAGE, w->value);
}

void mapping_widen(Call *call, const CallStep *next, vaddr address, int prot)
{
    page_work(call)->page = page_floor(address);
    page_work(call)->value = prot & MAPPING_PROT;
    call_sub(call, &widen_page, next);
}

static CALL_STEP(zero_write)
{
    static const uint8_t zeros[SUBPAGE];
    PageWork *w = page_work(call);

    for (; w->start < w->end; w->start += SUBPAGE) {
        if (!call_write(call, w->start, zeros, SUBPAGE)) {
            return;
        }
    }
    call_leave(call, 0);
}

static CALL_STEP(zero_replaced)
{
    const PageWork *w = page_work(call);

    if (!call_failed(call)) {
        mapping_update(call, w->page, w->page + GUEST_PAGE,
                       MAPPING_BACKING_FILE, MAPPING_COPIED);
        call_leave(call, 0);
    }
}

/* A page past the end of its file has no bytes to keep, and can take none. */
static CALL_STEP(zero_probed)
{
    const PageWork *w = page_work(call);

    if (call->result != -LINUX_EFAULT) {
        call_goto(call, &zero_write);
        return;
    }
    mapping_kernel_mmap(call, &zero_replaced, w->page, GUEST_PAGE,
                        (mapping_at(call, w->page) & MAPPING_BACKING_PROT) >>
                        MAPPING_BACKING_SHIFT, LINUX_MAP_PRIVATE |
                        LINUX_MAP_ANONYMOUS | LINUX_MAP_FIXED, -1, 0);
}

static CALL_STEP(zero_widened)
{
    const PageWork *w = page_work(call);

    if (call_failed(call)) {
        return;
    }
    if (mapping_at(call, w->page) & MAPPING_BACKING_FILE) {
        call_probe_write(call, &zero_probed, w->start);
    } else {
        call_goto(call, &zero_write);
    }
}

void mapping_zero(Call *call, const CallStep *next, vaddr start, vaddr end)
{
    /* Anonymous bytes that nobody could write are zero still. */
    if (!mapping_has(call, start, end, MAPPING_OF_BYTES | MAPPING_BACKING_FILE |
                                       MAPPING_BACKING_SHARED)) {
        call->result = 0;
        call_goto(call, next);
        return;
    }
    page_work(call)->start = start;
    page_work(call)->end = end;
    call_sub(call, NULL, next);
    mapping_widen(call, &zero_widened, start, LINUX_PROT_RW);
}
