// A netlink dump is read into 4096 bytes, and its last message is cut.
// https://github.com/tonarino/innernet/pull/258
//
// SPDX-License-Identifier: GPL-2.0-or-later
use std::{fs::File, io::Read, io::Write, os::unix::io::FromRawFd};

extern "C" {
    fn socket(domain: i32, kind: i32, protocol: i32) -> i32;
}

fn main() {
    let mut link = unsafe { File::from_raw_fd(socket(16, 3, 16)) };
    let mut buffer = vec![0u8; 4096];
    let mut request = [0u8; 20];

    request[..8].copy_from_slice(&[20, 0, 0, 0, 16, 0, 1, 3]);
    request[16] = 3;
    link.write_all(&request).unwrap();
    let size = link.read(&mut buffer).unwrap(); /* guilty */
    let mut rest = &buffer[..size];
    while !rest.is_empty() {
        rest = &rest[rest[0] as usize + 256 * rest[1] as usize..];
    }
}
