# SPDX-License-Identifier: GPL-2.0-or-later
"""How far --audit and --compare explain models of public bug reports.

The table also records what they miss.  When a miss is fixed, change its row.
"""
import json
from pathlib import Path

import pytest

from harness import assets
from harness.commands import CROSS_CC, command, runner

MODELS = assets.TOP / 'tests/guest/helpers/reports'
FLAGS = {'upx': ['-Wl,-z,max-page-size=4096']}

# The first column is the kind of the audit's finding.  LAST_CALL means that it only
# names the last call before the fault, and None that it says nothing useful.
LAST_CALL = 'the last call'

# The second is what --compare finds: that the guilty call, or a later one, fails only
# on 64K pages; only that the two runs end differently; or no difference.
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
    result = runner('--audit-json=audit.json', f'./{name}', status=None)
    assert result.returncode != 0, 'it does not fail on 64K pages'
    if reports := json.loads(Path('audit.json').read_text()):
        assert [report['level'] for report in reports] == ['finding']
        assert blame in result.err
        return reports[0]['kind']
    return LAST_CALL if blame in result.err.partition(LAST_CALL)[2] else None


def compared(name, blame, agrees):
    text = runner('--compare', f'./{name}', status=0 if agrees else 1).out
    if agrees:
        return AGREES
    assert 'on 4K pages: exit status 0\n' in text
    call = text.partition('the first call that differs')[2]
    return GUILTY_CALL if blame in call else LATER_CALL if call else DIFFERS


@pytest.mark.parametrize('name', REPORTS)
def test_model(name):
    by_audit, by_compare = REPORTS[name]
    source = MODELS / f'{name}.c'
    command(CROSS_CC, '-O2', '-g', '-D_GNU_SOURCE', '-Wall', '-Werror',
            *FLAGS.get(name, []), source, '-o', name)
    assert audited(name, culprit(source)) == by_audit
    assert compared(name, culprit(source), by_compare == AGREES) == by_compare
