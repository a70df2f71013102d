// A released program has an allocator that was built for 4K pages.
// https://github.com/astral-sh/uv/issues/6528
//
// SPDX-License-Identifier: GPL-2.0-or-later
const LG_PAGE: i32 = 12; /* guilty */

extern "C" {
    fn getpagesize() -> i32;
}

fn main() {
    if unsafe { getpagesize() } > 1 << LG_PAGE {
        eprintln!("unsupported system page size");
        std::process::abort();
    }
}
