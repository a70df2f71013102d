# SPDX-License-Identifier: GPL-2.0-or-later
"""The fixtures that all tests share, and the rules for assets and skips."""
import os
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import pytest

pytest.register_assert_rewrite('harness')

from harness import assets, skips  # noqa: E402
from harness.commands import runner  # noqa: E402
from harness.tap import Tap  # noqa: E402

# All that "make check" may build.  Each takes minutes on a new machine, so a test
# that needs any other asset runs only in "make check-full".
GATE_ASSETS = {'native-kernel', 'selftests', 'peer', 'root:perl'}

TAP_COUNTS = 'TAP cases'


def needs_of(item):
    return {name for mark in item.iter_markers('needs') for name in mark.args}


# It must run before pytest applies -m.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not needs_of(item) <= GATE_ASSETS:
            item.add_marker(pytest.mark.full)


@pytest.fixture(autouse=True)
def prepared_assets(request, monkeypatch):
    """Fetch and build what the test needs, before any of its time limits starts.

    The scripts lock the cache, so two workers never build the same asset.
    """
    needs = needs_of(request.node)
    is_quick = request.node.get_closest_marker('quick')
    assert not (is_quick and needs), 'a quick test must not build anything'
    if Path(request.module.__file__).parent.name != 'unit':
        assets.fetch_guests('6.12', '6.12-4k', *([] if is_quick else ['6.1']))
    for name in sorted(needs):
        assets.prepare(name)
    monkeypatch.setattr(assets, 'declared', needs)


@pytest.fixture(autouse=True)
def scratch(monkeypatch):
    """An empty directory of the test's own, which is also its working directory.

    Unlike tmp_path it lies directly in /tmp, so that other users can reach it and
    the paths of sockets in it are short.
    """
    with tempfile.TemporaryDirectory(prefix='subprot-test-') as directory:
        monkeypatch.chdir(directory)
        yield Path(directory)
        os.chdir(assets.TOP)


@pytest.fixture
def own_cache(scratch):
    """An empty cache, with a space in its path, for the commands that the test runs.

    Whatever else the test changes in os.environ is undone too.
    """
    with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(scratch / 'my cache')):
        yield scratch / 'my cache/subprot'
        if (scratch / 'my cache/subprot/spares').exists():
            runner('--stop-spares', cwd='/')


@pytest.fixture
def guests():
    """An empty store of named guests, outside the working directory."""
    with tempfile.TemporaryDirectory(prefix='subprot-data, ') as data:
        with mock.patch.dict(os.environ, XDG_DATA_HOME=data):
            yield Path(data, 'subprot/guests')
            for line in runner('--list', cwd='/').out.splitlines():
                runner('--remove', line.split()[0], cwd='/')


@pytest.fixture
def tap(request, record_property):
    """Runs programs that print TAP, and fails the test if one of their cases fails."""
    reader = Tap(request.node.name)
    yield reader
    record_property(TAP_COUNTS, dict(reader.counts))


def forbid_skip(report, name):
    if report.skipped and not skips.is_allowed(name):
        report.outcome = 'failed'
        report.longrepr = f'{skips.FILE.name} lacks this skip: {report.longrepr}'
        vars(report).pop('wasxfail', None)


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    forbid_skip((yield).get_result(), item.name)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    forbid_skip((yield).get_result(), collector.name)


def pytest_terminal_summary(terminalreporter):
    total = Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if getattr(report, 'when', None) == 'teardown':
                total.update(dict(report.user_properties).get(TAP_COUNTS, {}))
    if total:
        terminalreporter.write_line(
            f'Within these tests, C programs ran {sum(total.values())} cases: '
            f'{total["ok"]} ok, {total["not ok"]} not ok, {total["skip"]} with a skip.')
