#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-or-later
#
# A job like a configure script: some 250 short programs, in pipelines.
set -e
cd "$(mktemp -d)"
for round in $(seq 25); do
    mkdir "$round"
    seq "$round" 7 3000 | sed 's/$/ line/' | sort -r > "$round/list"
    gzip -c "$round/list" | gunzip | cmp - "$round/list"
    grep 1 "$round/list" | awk '{ sum += $1 } END { print sum }' > sum
    test -s sum
    rm -r "$round"
done
