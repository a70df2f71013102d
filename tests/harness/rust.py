# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's Rust, for ppc64el."""
import shutil
from pathlib import Path

from . import assets

TARGET = 'powerpc64le-unknown-linux-gnu'


def sysroot_flag():
    """Point Debian's rustc at the ppc64el library, without installing that library."""
    sysroot = Path('sysroot').resolve()
    for name in 'dev', assets.debian_version('libstd-rust-dev'):
        shutil.copytree(assets.package(f'libstd-rust-{name}', assets.suite()) / 'usr',
                        sysroot, symlinks=True, dirs_exist_ok=True)
    return f'--sysroot={sysroot}'
