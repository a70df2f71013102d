/*
 * subpage_prot(2) and its maps
 *
 * SPDX-License-Identifier: MIT
 */
#include "machine-call.h"
#include "subprot.h"

int subprot_subpage_prot(void *address, size_t length, const uint32_t *map)
{
    int result = syscall(SYS_subpage_prot, address, length, map);

    /* That is how a kernel with the call says that it runs on the radix MMU. */
    return result && errno == ENOENT ? fail_with(ENOSYS) : result;
}

size_t subprot_words(size_t length)
{
    return length / SUBPROT_PAGE + !!(length % SUBPROT_PAGE);
}

/* The first subpage has the top two bits. */
static unsigned field_shift(size_t offset)
{
    return 30 - 2 * (offset % SUBPROT_PAGE / SUBPROT_SUBPAGE);
}

int subprot_words_set(uint32_t *map, size_t offset, size_t length,
                      SubprotAccess access)
{
    if ((offset | length) % SUBPROT_SUBPAGE || offset + length < offset ||
        (unsigned)access > SUBPROT_NO_ACCESS) {
        return fail_with(EINVAL);
    }
    for (size_t at = offset; at < offset + length; at += SUBPROT_SUBPAGE) {
        map[at / SUBPROT_PAGE] &= ~(3u << field_shift(at));
        map[at / SUBPROT_PAGE] |= (uint32_t)access << field_shift(at);
    }
    return 0;
}

SubprotAccess subprot_words_get(const uint32_t *map, size_t offset)
{
    unsigned field = map[offset / SUBPROT_PAGE] >> field_shift(offset) & 3;

    return field < SUBPROT_NO_ACCESS ? field : SUBPROT_NO_ACCESS;
}
