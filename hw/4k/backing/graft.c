/*
 * Grafts: put anonymous memory into part of a page that is already mapped
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "backing.h"

static bool put_bytes(Call *call, const Graft *v)
{
    size_t length = v->end - v->start;
    g_autofree uint8_t *bytes = NULL;
    vaddr source;

    /* Clamp the range: a loaded migration stream is untrusted. */
    length = MIN(length, GUEST_PAGE) & -SUBPAGE;
    if (!v->source || !length) {
        return mapping_store(call, v->start, mapping_zeros, length);
    }
    source = mapping_backing(call, v->source);
    bytes = g_malloc(length);
    return call_is_alone(call) && mapping_load(call, source, bytes, length) &&
           mapping_store(call, v->start, bytes, length) &&
           (!v->source_stays ||
            mapping_store(call, source, mapping_zeros, length));
}

static ROUTINE(graft, Graft)
{
    BEGIN;
    TRY(graft_page_freed, mapping_evict(call, v->start, true));
    TRY(graft_page_renewed, mapping_leave_to_pipes(call, v->start));
    TRY(graft_widened, mapping_widen(call, v->start, v->entry));
    COPY(put_bytes(call, v));
    mapping_update(call, v->start, v->end, MAPPING_OF_ENTRY | MAPPING_COPIED,
                   v->entry);

    /* Block the source in the same step, so that no store to it is lost. */
    if (v->source && !v->source_stays) {
        mapping_update(call, v->source, v->source + (v->end - v->start),
                       MAPPING_PROT, MAPPING_GUARD);
    }
    RETURN(0);
}

void mapping_graft(Call *call, Graft request)
{
    call_subroutine(call, &graft, &request);
}

typedef struct Zeroing {
    uint64_t page;
    uint64_t start, end;
} Zeroing;

static void map_anonymous_over(Call *call, vaddr page)
{
    mapping_kernel_mmap(call, page, GUEST_PAGE,
                        (mapping_at(call, page) & MAPPING_BACKING_PROT) >>
                        MAPPING_BACKING_SHIFT, LINUX_MAP_PRIVATE |
                        LINUX_MAP_ANONYMOUS | LINUX_MAP_FIXED, -1, 0);
}

static ROUTINE(zero, Zeroing)
{
    BEGIN;
    TRY(zero_page_renewed, mapping_leave_to_pipes(call, v->page));
    TRY(zero_widened,
        mapping_widen(call, v->page,
                      mapping_at(call, v->page) & MAPPING_BACKING_FILE ?
                      LINUX_PROT_RW : 0));

    /*
     * A page past the end of its file cannot be written.  It has no bytes to
     * keep, so replace it with anonymous memory.
     */
    if (mapping_at(call, v->page) & MAPPING_BACKING_FILE) {
        AWAIT(zero_probed, call_probe_write(call, v->start));
        if (call->result == -LINUX_EFAULT) {
            TRY(zero_replaced, map_anonymous_over(call, v->page));
            mapping_update(call, v->page, v->page + GUEST_PAGE,
                           MAPPING_BACKING_FILE | MAPPING_STEADY |
                           MAPPING_FOLLOWS_SIZE, MAPPING_COPIED);
            RETURN(0);
        }
    }

    POINT(zero_write);
    if (v->start < v->end) {
        COPY(mapping_store(call, v->start, mapping_zeros,
                           MIN(v->end - v->start, GUEST_PAGE)));
    }
    RETURN(0);
}

void mapping_zero(Call *call, vaddr start, vaddr end)
{
    call_subroutine(call, &zero, &(Zeroing) { page_floor(start), start, end });
}
