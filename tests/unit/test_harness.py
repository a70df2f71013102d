# SPDX-License-Identifier: GPL-2.0-or-later
"""The harness lets no failed or skipped case, and no unlisted asset, go unnoticed."""
import os
import re
import sys
from pathlib import Path

import pytest

from harness import assets, skips
from harness.commands import command
from harness.marks import quick
from harness.qemu import Failure
from harness.tap import Tap

pytestmark = quick

SCV_SKIP = 'ok 1 - over_scv # SKIP scv needs POWER9\n1..1\n'


@pytest.mark.parametrize('output, report', [
    pytest.param('ok 1 - a\n# why\nnot ok 2 - b\nnot ok 3 - c\n1..3\n',
                 '(?s)^call b failed; call c failed.*# why\nnot ok 2', id='failures'),
    pytest.param(SCV_SKIP, 'call over_scv skipped', id='unlisted-skip'),
    pytest.param('ok 1 - a\n', 'no plan', id='cut-short'),
    pytest.param('1..2\nok 1 - a\n', 'no plan', id='missing-case'),
    pytest.param('1..0\n', 'no plan', id='no-case'),
])
def test_bad_tap_fails(output, report):
    with pytest.raises(pytest.fail.Exception, match=report):
        Tap('test_basic_suite[6.12-power9-call]').check('call', output)


def test_a_listed_skip_is_counted():
    reader = Tap('test_basic_suite[6.12-power8-call]')
    reader.check('call', SCV_SKIP)
    assert reader.counts == {'skip': 1}


def test_each_listed_skip_names_a_case():
    listed = re.findall(r'(?m)^test_\S+ +(\S+) +(\S+)$', skips.FILE.read_text())
    assert listed
    for program, case in listed:
        assert case in assets.cases_of(program)


def test_an_unlisted_skip_of_a_whole_test_fails():
    Path('unit').mkdir()
    Path('unit/test_inner.py').write_text('import pytest\n'
                                          'def test_skips(): pytest.skip("why")\n'
                                          'def test_xfails(): pytest.xfail("why")\n')
    result = command(sys.executable, '-B', '-m', 'pytest', '-p', 'conftest', status=1,
                     env=os.environ | {'PYTHONPATH': str(assets.TOP / 'tests')})
    assert '2 failed' in result.out


def test_an_undeclared_asset_is_refused():
    with pytest.raises(Failure, match='native-kernel'):
        assets.kernel('native')
