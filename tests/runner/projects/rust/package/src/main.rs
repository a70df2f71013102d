// SPDX-License-Identifier: GPL-2.0-or-later
fn main() {
    print!("{}", std::env::consts::ARCH);
}
