# SPDX-License-Identifier: GPL-2.0-or-later
"""How far --audit and --compare explain models of public bug reports.

The table also records what they miss.  When a miss is fixed, change its row.
"""
import json
import os
from pathlib import Path

import pytest
from pytest import param

from harness import assets, rust
from harness.commands import CROSS_CC, command, runner
from harness.marks import full, needs

MODELS = assets.TOP / 'tests/guest/helpers/reports'
FLAGS = {'upx': ['-Wl,-z,max-page-size=4096']}

# The first column is the kind of the audit's report.  LAST_CALL means that it only
# names the last call before the fault, and None that it says nothing useful.
LAST_CALL = 'the last call'

# The second is what --compare finds: that the guilty call, or a later one, fails only
# on 64K pages or has another result; only that the two runs end differently; or no
# difference.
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
    'ruby-spec': (None, GUILTY_CALL),
    'rustc': (None, DIFFERS),
    'solo5': ('rounded-length', LATER_CALL),
    'synce4l': (None, AGREES),
    'tinycbor': (LAST_CALL, DIFFERS),
    'upx': ('elf-segments', DIFFERS),
    'userfaultfd-rs': ('unaligned-length', GUILTY_CALL),
    'wurlitzer': ('pipe-size', GUILTY_CALL),

    'innernet.rs': ('short-buffer', GUILTY_CALL),
    'jumanpp.cc': ('unaligned-offset', GUILTY_CALL),
    'ladybug.py': ('unaligned-address', GUILTY_CALL),
    'livegrep.cc': ('unaligned-offset', GUILTY_CALL),
    'neuvector.go': ('short-buffer', GUILTY_CALL),
    'openlitespeed.cc': ('unaligned-address', GUILTY_CALL),
    'procfs.go': (None, DIFFERS),
    'uv.rs': (None, DIFFERS),
    'velox.cc': ('unaligned-address', GUILTY_CALL),
    'victoriametrics.go': (None, DIFFERS),
}

# Debian's Rust and Python are large downloads.
MARKS = {'.rs': full, '.py': needs('root:python3')}


def culprit(source):
    """What an explanation must name: the marked line, or else the linker flag."""
    for number, line in enumerate(source.read_text().splitlines(), 1):
        if '/* guilty */' in line:
            return f'{source.name}:{number}\n'
    return 'max-page-size=65536'


def build(source):
    """Return the runner's arguments that run the model."""
    if source.suffix == '.py':
        return '--with=python3', 'python3', source
    if source.suffix == '.go':
        command('go', 'build', '-o', 'model', source,
                env={**os.environ, 'GOARCH': 'ppc64le'})
    elif source.suffix == '.rs':
        command('/usr/bin/rustc', '-g', '--target', rust.TARGET, rust.sysroot_flag(),
                f'-Clinker={CROSS_CC}', source, '-o', 'model')
    else:
        compiler = ([CROSS_CC, '-D_GNU_SOURCE'] if source.suffix == '.c' else
                    ['clang++', '--target=powerpc64le-linux-gnu'])
        command(*compiler, '-O2', '-g', '-Wall', '-Werror', *FLAGS.get(source.stem, []),
                source, '-o', 'model')
    return './model',


def audited(words, blame):
    result = runner('--audit-json=audit.json', *words, status=None)
    assert result.returncode != 0, 'it does not fail on 64K pages'
    if reports := json.loads(Path('audit.json').read_text()):
        assert len(reports) == 1
        assert blame in result.err
        return reports[0]['kind']
    return LAST_CALL if blame in result.err.partition(LAST_CALL)[2] else None


def compared(words, blame, agrees):
    text = runner('--compare', *words, status=0 if agrees else 1).out
    if agrees:
        return AGREES
    assert 'on 4K pages: exit status 0\n' in text
    call = text.partition('the first call ')[2]
    return GUILTY_CALL if blame in call else LATER_CALL if call else DIFFERS


@pytest.mark.parametrize('name', [param(name, marks=MARKS.get(Path(name).suffix, ()))
                                  for name in REPORTS])
def test_model(name):
    by_audit, by_compare = REPORTS[name]
    source = MODELS / (name if '.' in name else f'{name}.c')
    words = build(source)
    assert audited(words, culprit(source)) == by_audit
    assert compared(words, culprit(source), by_compare == AGREES) == by_compare
