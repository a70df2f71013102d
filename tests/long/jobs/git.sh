#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-or-later
#
# Many short processes, which map loose objects, the index and windows of a pack
set -e
export GIT_AUTHOR_DATE='1000000000 +0000' GIT_COMMITTER_DATE='1000000000 +0000'

git init -q -b main /tmp/first
cd /tmp/first
git config user.name Tester
git config user.email tester@example.org
for round in 1 2 3; do
    for file in 1 2 3 4; do
        seq "$round" "$file" 20000 > "$file.txt"
    done
    git add .
    git commit -q -m "Round $round"
done
git gc -q
git clone -q --no-local . ../second
cd ../second
git -c core.packedGitWindowSize=8k fsck --no-progress
git rev-parse HEAD
