// An index's chunks follow a header that is padded to 4096; a failure is ignored.
// https://github.com/livegrep/livegrep/issues/329
//
// SPDX-License-Identifier: GPL-2.0-or-later
#include <memory>
#include "model.h"

struct Allocator {
    virtual ~Allocator() = default;
    virtual char *chunk(size_t size) = 0;
};

class DumpAllocator : public Allocator {
    int fd = fileno(file_of_size(1 << 17));
    off_t next = 4096;

    char *chunk(size_t size) override
    {
        return (char *)mmap(nullptr, size, READ_WRITE, MAP_SHARED, fd, next); /* guilty */
    }
};

int main()
{
    std::unique_ptr<Allocator> allocator = std::make_unique<DumpAllocator>();

    *allocator->chunk(1 << 16) = 1;
}
