/*
 * Seal 4K of generated code, next to data that stays writable
 *
 * SPDX-License-Identifier: MIT
 */
#include <err.h>
#include <stdio.h>
#include <string.h>
#include <subprot.h>

int main(void)
{
    static const uint32_t code[] = { 0x3860002a, 0x4e800020 }; /* return 42 */
    SubprotMapping how = SUBPROT_MAPPING_INIT;
    void *start = NULL;
    int *data;

    if (subprot_map(&start, 2 * SUBPROT_SUBPAGE, &how)) {
        err(1, "subprot_map");
    }
    data = (int *)((char *)start + SUBPROT_SUBPAGE);
    memcpy(start, code, sizeof(code));
    __builtin___clear_cache(start, (char *)start + sizeof(code));
    if (subprot_protect(start, data, PROT_READ | PROT_EXEC, true)) {
        err(1, "subprot_protect");
    }
    *data = ((int (*)(void))start)();
    printf("The code returned %d.\n", *data);
    if (mprotect(start, SUBPROT_SUBPAGE, PROT_READ | PROT_WRITE)) {
        printf("Making it writable again: %m.\n");
    }
    return 0;
}
