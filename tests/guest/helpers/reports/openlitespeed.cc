// Shared memory grows in units of 16K, which was the mend for 16K pages.
// https://github.com/litespeedtech/openlitespeed/pull/507
//
// SPDX-License-Identifier: GPL-2.0-or-later
#include "model.h"

class AddressMap {
    static constexpr size_t UNIT = 16384;
    char *base = map(1 << 20, PROT_NONE);
    int fd = fileno(file_of_size(4 * UNIT));
    size_t size = 0;

public:
    char *grow()
    {
        void *at = mmap(base + size, UNIT, READ_WRITE, /* guilty */
                        MAP_SHARED | MAP_FIXED, fd, size);

        size += UNIT;
        return at == MAP_FAILED ? nullptr : static_cast<char *>(at);
    }
};

int main()
{
    AddressMap shared;

    for (int i = 0; i < 2; i++) {
        *(volatile char *)shared.grow() = 1;
    }
}
