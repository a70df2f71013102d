// An allocator gives back runs of 4K pages, and counts only those that succeed.
// https://github.com/facebookincubator/velox/issues/18617
//
// SPDX-License-Identifier: GPL-2.0-or-later
#include <algorithm>
#include <array>
#include "model.h"

namespace memory {
constexpr size_t PAGE = 4096;

template <class Runs> long advise_away(char *base, const Runs &runs)
{
    return std::count_if(runs.begin(), runs.end(), [base](size_t page) {
        return !madvise(base + page * PAGE, PAGE, MADV_DONTNEED); /* guilty */
    });
}
}

int main()
{
    if (memory::advise_away(map(1 << 20, READ_WRITE),
                            std::array<size_t, 3> { 1, 5, 9 }) != 3) {
        errx(1, "the count of mapped pages has drifted");
    }
}
