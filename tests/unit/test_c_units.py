# SPDX-License-Identifier: GPL-2.0-or-later
"""The C unit tests in this folder, which are built under ASan and UBSan."""
from pathlib import Path

import pytest

from harness import assets
from harness.commands import command
from harness.marks import quick


@quick
@pytest.mark.parametrize('program', [
    # QEMU's build makes these two.
    Path('qemu/subprot/tests-unit/test-map'),
    Path('qemu/subprot/tests-unit/test-invariants'),
    Path('tests/test-file-server'),
], ids=lambda path: path.name)
def test_c_unit(tap, program):
    result = command(assets.BUILD / program, status=None)
    tap.check(program.name, result.out)
    assert result.returncode == 0
