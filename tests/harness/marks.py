# SPDX-License-Identifier: GPL-2.0-or-later
"""Short names for the markers, which pytest.ini describes."""
import pytest

from . import assets

quick = pytest.mark.quick
full = pytest.mark.full
needs = pytest.mark.needs

needs_native = needs('native-kernel')
needs_big_endian = needs('big-endian-kernel')
needs_peer = needs('peer')
needs_perl_root = needs('root:perl')

# The pytestmark of each file in tests/long
LONG = [full, pytest.mark.timeout(3 * 3600, func_only=True)]


def kernels(*names):
    """Parametrize a test by "kernel", each with the marker that it needs."""
    return pytest.mark.parametrize('kernel', [
        pytest.param(name, marks=needs(*assets.needs_of_kernel(name)))
        for name in names])
