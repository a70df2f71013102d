#!/bin/busybox sh
# shellcheck shell=dash
# SPDX-License-Identifier: GPL-2.0-or-later
#
# Init of a test guest: run each line from the console, and report its status.
export PATH=/bin
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /tmp /mnt
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
ln -s /proc/self/fd /dev/fd
mount -t tmpfs tmpfs /tmp
mount -t debugfs debugfs /sys/kernel/debug 2>/dev/null
for module in /modules/*; do
    if [ -e "$module" ]; then
        insmod "$module"
    fi
done
stty -echo
cd /tmp || exit
echo "@@ready"
while read -r line; do
    eval "$line"
    echo "@@status $?"
done
