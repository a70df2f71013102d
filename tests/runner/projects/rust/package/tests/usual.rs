// SPDX-License-Identifier: GPL-2.0-or-later
use std::{fs, process::Command};

#[test]
fn reads_the_package() {
    assert!(fs::read_to_string("Cargo.toml").unwrap().contains("tool"));
}

#[test]
fn reads_the_workspace() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared.txt");
    assert_eq!(fs::read_to_string(path).unwrap(), "shared\n");
}

#[test]
fn starts_its_program() {
    let output = Command::new(env!("CARGO_BIN_EXE_tool")).output().unwrap();
    assert_eq!(output.stdout, b"powerpc64");
}

#[test]
fn writes_into_the_build_tree() {
    fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/written"), "kept").unwrap();
}

#[test]
fn writes_beside_its_source() {
    fs::write("scratch", "x").unwrap();
    assert_eq!(fs::read("scratch").unwrap(), b"x");
}
