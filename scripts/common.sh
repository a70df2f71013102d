# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
#
# What configure and the build scripts share.
set -euo pipefail
shopt -s inherit_errexit nullglob

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034 # used by the scripts that read this file
build=$top/build cache=${XDG_CACHE_HOME:-$HOME/.cache}/subprot

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

fetch() {
    "$top/scripts/debian-fetch" "$@"
}

# unpack_qemu DIR|TARBALL DEST: DEST appears only once it is complete.
unpack_qemu() {
    local source=$1 dest=$2 version

    echo "Unpacking $source" >&2
    rm -rf "$dest.partial"
    mkdir -p "$dest.partial"
    if [ -d "$source" ]; then
        tar -C "$source" --exclude=./.git --exclude=./build -c . |
            tar -C "$dest.partial" --no-same-owner -x
    else
        tar -C "$dest.partial" --no-same-owner --strip-components=1 \
            -xf "$source" ||
            die "$source is not a complete tarball; download it again"
    fi
    if [ ! -f "$dest.partial/VERSION" ] || [ ! -d "$dest.partial/target" ]; then
        die "$source is not QEMU's source; give --qemu-source QEMU 10.0.x"
    fi
    version=$(cat "$dest.partial/VERSION")
    [[ $version = 10.0.? || $version = 10.0.[1-4]? ]] ||
        die "$source is QEMU $version; give --qemu-source QEMU 10.0.x"

    # Only QEMU's functional tests need pycotap, and Debian strips its wheel.
    sed -i '/^pycotap/d' "$dest.partial/pythondeps.toml"
    cp "$top/scripts/pseries.mak" "$dest.partial/configs/devices/ppc64-softmmu"
    rm -rf "$dest"
    mv "$dest.partial" "$dest"
}
