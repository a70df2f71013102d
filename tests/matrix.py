#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The 4K suites on other kernels.  docs/limits.rst has the table of the results."""
import re
import tempfile

from harness import assets, scenarios, tap
from harness.guest import DISK_MODULES, Guest, Setup, disk

SUITES = 'mode-4k', *scenarios.SUITES_4K


def failures(kernel, machine, prefix, flag):
    with tempfile.NamedTemporaryFile() as image:
        image.truncate(64 << 20)
        with Guest(Setup(kernel, machine, cpu='power10', smp=2, modules=DISK_MODULES,
                         flags=disk(image.name), programs=['in-4k-mode', *SUITES],
                         files=assets.c_library())) as guest:
            for suite in SUITES:
                output = guest.attempt(f'{prefix} {suite} {flag}')[1]
                tap.matches(r'(?m)^1\.\.\d+$', output)
                for line in output.splitlines():
                    if not line.startswith(('ok', '1..')):
                        tap.note(f'{kernel} {suite} {line}')
            tap.note(guest.qemu.qmp('query-subprot')['kernel'])
            tap.note(guest.qemu.messages())
            tap.note(guest.run('dmesg | grep -A8 "WARNING\\|BUG"; true'))


for kernel in '5.10', '6.1', 'unstable', 'new', 'native', 'flat', 'lockdep', 'preempt', 'pcrel':
    tap.add(kernel, failures, kernel, 'subprot', 'in-4k-mode', '')
tap.main()
