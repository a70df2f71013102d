#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The 4K suites on other kernels.  docs/limits.rst has the table of the results."""
import re
import tempfile

from harness import assets, scenarios, tap
from harness.guest import DISK_MODULES, Guest, Setup, disk

SUITES = 'mode-4k', *scenarios.SUITES_4K


def cases_of(suite):
    source = assets.TOP / ('tests/guest/%s.c' % re.sub('(?<=linked-4k).*', '', suite))
    return re.findall(r'\bCASE\((\w+)', source.read_text())


def check(kernel, model, lacks='', failing='', left_out=''):
    """Just these cases fail, and the machine names just these lacks."""
    failed = set()
    with tempfile.NamedTemporaryFile() as image:
        image.truncate(64 << 20)
        with Guest(Setup(kernel, cpu='power10', smp=2, modules=DISK_MODULES,
                         flags=disk(image.name), programs=['in-4k-mode', *SUITES],
                         files=assets.c_library())) as guest:
            for suite in set(SUITES) - set(left_out.split()):
                cases = [name for name in cases_of(suite)
                         if name not in left_out.split()]
                output = guest.attempt(f'in-4k-mode {suite} {" ".join(cases)}')[1]
                tap.matches(rf'(?m)^1\.\.{len(cases)}$', output)
                failed |= set(re.findall(r'(?m)^not ok \d+ - (\w+)', output))
                tap.note(''.join(re.findall(r'(?m)^(?:# |not ok).*\n', output)))
            record = guest.qemu.qmp('query-subprot')['kernel']
            said = guest.qemu.messages()
            tap.note(str(record))
            tap.equal(guest.run('dmesg | grep -E "WARNING:|BUG:"; true'), '')
    tap.equal(failed, set(failing.split()))
    tap.equal(record['memory-model'], model)
    for lack, limit in zip(lacks.split(), record['limits'], strict=True):
        tap.matches(lack, limit)
        tap.equal(said.count(limit), 1)


for kernel in '6.1', '6.12', 'unstable', 'lockdep', 'preempt', 'pcrel':
    tap.add(kernel, check, kernel, 'vmemmap')
tap.add('new', check, 'new', 'sparse')
tap.add('5.10', check, '5.10', 'vmemmap')

# These have no System V IPC, NUMA, seccomp or modules.
for kernel, model in ('native', 'sparse'), ('flat', 'flat'):
    tap.add(kernel, check, kernel, model, '', '',
            'system-v')

tap.main()
