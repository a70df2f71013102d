/*
 * Read and write the bytes of subpages
 *
 * mapping_store() skips a subpage that already has the right bytes, if these
 * are zeros or the page is a file's or shared.  So clearing unused memory
 * allocates none, and a file's page suffers no needless copy-on-write.  Other
 * subpages are written even if equal: after MADV_FREE, only a store keeps the
 * kernel from dropping the page.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "backing.h"

const uint8_t mapping_zeros[GUEST_PAGE];

typedef struct Opening {
    int64_t result;     /* the caller's call->result, to be restored */
    uint64_t address, prot;
} Opening;

static ROUTINE(open_page, Opening)
{
    BEGIN;
    AWAIT(page_opened, mapping_widen(call, v->address, v->prot));
    return linux_failed(call->result) ? call_abort(call, call->result) :
                                        call_leave(call, v->result);
}

/* Within COPY(): if the page lacks @prot, start widening it; return false. */
static bool kernel_allows(Call *call, vaddr address, int prot)
{
    if (mapping_at(call, address) & mapping_backing_bits(prot)) {
        return true;
    }
    call_subroutine(call, &open_page,
                    &(Opening) { call->result, address, prot });
    return false;
}

bool mapping_load(Call *call, vaddr address, uint8_t *bytes, size_t length)
{
    if (!mapping_has(call, address, address + length, MAPPING_ANY_BYTES)) {
        memset(bytes, 0, length);
        return true;
    }
    return kernel_allows(call, address, LINUX_PROT_READ) &&
           call_read(call, address, bytes, length);
}

bool mapping_store(Call *call, vaddr address, const uint8_t *bytes,
                   size_t length)
{
    for (size_t at = 0; at < length; at += SUBPAGE) {
        uint8_t old[SUBPAGE];

        if (!mapping_load(call, address + at, old, SUBPAGE)) {
            return false;
        }
        if (!memcmp(old, bytes + at, SUBPAGE) &&
            (mapping_at(call, address) &
             (MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED) ||
             buffer_is_zero(old, SUBPAGE))) {
            continue;
        }
        if (!kernel_allows(call, address, LINUX_PROT_WRITE) ||
            (mapping_at(call, address + at) & MAPPING_MAPPED &&
             !call_is_alone(call)) ||
            !call_write(call, address + at, bytes + at, SUBPAGE)) {
            return false;
        }
        mapping_update(call, address + at, address + at + SUBPAGE, 0,
                       MAPPING_TOUCHED);
    }
    return true;
}
