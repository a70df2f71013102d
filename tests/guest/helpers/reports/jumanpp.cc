// A model file's parts start at multiples of 4096, and each is mapped by itself.
// https://github.com/ku-nlp/jumanpp/issues/130
//
// SPDX-License-Identifier: GPL-2.0-or-later
#include <vector>
#include "model.h"

namespace util {
struct MappedFile {
    int fd;

    const char *part(size_t offset, size_t size) const
    {
        void *at = mmap(nullptr, size, PROT_READ, MAP_SHARED, fd, offset); /* guilty */

        if (at == MAP_FAILED) {
            err(1, "mapping a part");
        }
        return static_cast<const char *>(at);
    }
};
}

int main()
{
    util::MappedFile model { fileno(file_of_size(3 * 4096)) };
    std::vector<const char *> parts;

    for (size_t offset : { 4096, 8192 }) {
        parts.push_back(model.part(offset, 100));
    }
    return *parts.back() != 'x';
}
