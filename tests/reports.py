#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""How far --audit and --compare explain models of public bug reports.

The table has the misses too.  When one is mended, its row changes.
"""
import json
import subprocess
from pathlib import Path

from harness import assets, tap
from harness.commands import CROSS_CC, command, runner, scratch
from harness.qemu import TIMEOUT

MODELS = assets.TOP / 'tests/guest/reports'
FLAGS = {'upx': ['-Wl,-z,max-page-size=4096']}

# The audit has a finding of this kind, or only names the last call before a fault.
LAST_CALL = 'the last call'

# --compare finds a call that fails on 64K pages only: the guilty one, or a later
# one.  Or the two runs only end differently, or not even that.
GUILTY_CALL, LATER_CALL, DIFFERS, AGREES = 'guilty', 'later', 'differs', 'agrees'

REPORTS = {
    'abseil': ('unaligned-address', GUILTY_CALL),
    'abstract-machine': ('unaligned-address', GUILTY_CALL),
    'box64-guard': ('rounded-length', DIFFERS),
    'box64-loader': (LAST_CALL, DIFFERS),
    'corefx': (None, GUILTY_CALL),
    'everest': ('unaligned-address', GUILTY_CALL),
    'jemalloc': (None, DIFFERS),
    'libunwind': ('unaligned-address', GUILTY_CALL),
    'memmap2-rs': (None, DIFFERS),
    'proxmox-backup': ('unaligned-offset', GUILTY_CALL),
    'pyroscope-rs': ('rounded-length', DIFFERS),
    'ruby-spec': (None, DIFFERS),
    'rustc': (None, DIFFERS),
    'solo5': ('rounded-length', LATER_CALL),
    'synce4l': (None, AGREES),
    'tinycbor': (LAST_CALL, DIFFERS),
    'upx': ('elf-segments', DIFFERS),
    'userfaultfd-rs': ('unaligned-length', GUILTY_CALL),
    'wurlitzer': (None, DIFFERS),
}


def culprit(source):
    """What an explanation must name: the marked line, or else the linker flag."""
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if '/* guilty */' in line:
            return f'{source.name}:{number}\n'
    return 'max-page-size=65536'


def audited(name, blame):
    result = subprocess.run([assets.RUNNER, '--audit-json=audit.json', f'./{name}'],
                            input='', capture_output=True, text=True,
                            timeout=TIMEOUT, check=False)
    tap.check(result.returncode, 'it does not fail on 64K pages')
    if reports := json.loads(Path('audit.json').read_text()):
        tap.equal([report['level'] for report in reports], ['finding'])
        tap.check(blame in result.stderr, f'no {blame} in:\n{result.stderr}')
        return reports[0]['kind']
    return LAST_CALL if blame in result.stderr.partition(LAST_CALL)[2] else None


def compared(name, blame, agrees):
    text = runner('--compare', f'./{name}', status=0 if agrees else 1).out
    if agrees:
        return AGREES
    tap.matches('on 4K pages: exit status 0\n', text)
    call = text.partition('the first call that differs')[2]
    return GUILTY_CALL if blame in call else LATER_CALL if call else DIFFERS


def model(name, by_audit, by_compare):
    source = MODELS / f'{name}.c'
    with scratch():
        command(CROSS_CC, '-O2', '-g', '-D_GNU_SOURCE', '-Wall', '-Werror',
                *FLAGS.get(name, []), source, '-o', name)
        tap.equal(audited(name, culprit(source)), by_audit)
        tap.equal(compared(name, culprit(source), by_compare == AGREES), by_compare)


for name, expected in REPORTS.items():
    tap.add(name, model, name, *expected)

tap.main()
