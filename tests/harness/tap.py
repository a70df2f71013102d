# SPDX-License-Identifier: GPL-2.0-or-later
"""Named host-side cases, reported in TAP."""
import os
import re
import sys
import traceback
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial

from .qemu import Failure

_cases: dict[str, Callable[[], None]] = {}
_results: list[bool] = []
_notes: list[str] = []
_running = ['']


def case(function: Callable[[], None]) -> None:
    """Decorator: a case named after its function."""
    add(function.__name__.replace('_', '-'), function)


def add(name: str, function: Callable[..., None], *arguments: object) -> None:
    _cases[name] = partial(function, *arguments)


def note(text: str) -> None:
    for line in text.splitlines():
        print('#', line, flush=True)
        _notes.append(line)


def report(ok: bool, name: str) -> None:
    # Of a failed TAP test, meson shows only the standard error.
    if not ok and 'MESON_TEST_ITERATION' in os.environ:
        print(f'{name}:', *_notes, sep='\n  ', file=sys.stderr)
    _notes.clear()
    _results.append(ok)
    print('ok' if ok else 'not ok', len(_results), '-', name, flush=True)


def forward(prefix: str, output: str) -> None:
    """Report the results in a guest program's TAP output as our own."""
    before = len(_results)
    for line in output.splitlines():
        if match := re.match(r'(not )?ok \d+ (?:- )?(.*)', line):
            report(not match[1], f'{_running[0]}: {prefix}: {match[2]}')
        elif not re.match(r'1\.\.', line):
            note(line.removeprefix('# '))
    count = len(_results) - before
    if count == 0 or f'1..{count}' not in output.splitlines():
        raise Failure(f'{prefix}: {count} results do not match the plan')


def equal(actual: object, expected: object) -> None:
    if actual != expected:
        raise Failure(f'expected {expected!r}, got {actual!r}')


def check(condition: object, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def matches(pattern: str, text: str) -> re.Match[str]:
    if match := re.search(pattern, text):
        return match
    raise Failure(f'no match for {pattern!r} in:\n{text[-4000:]}')


def main(patterns: list[str] | None = None) -> None:
    """Run the cases that match a pattern in the arguments, or all."""
    patterns = (sys.argv[1:] if patterns is None else patterns) or ['*']
    names = [name for name in _cases
             if any(fnmatch(name, pattern) for pattern in patterns)]
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            sys.exit(f'no case matches {pattern}; there are: {" ".join(_cases)}')
    for name in names:
        _running[0] = name
        try:
            _cases[name]()
        except Exception:
            note(traceback.format_exc())
            report(False, name)
        else:
            report(True, name)
    print(f'1..{len(_results)}')
    sys.exit(not all(_results))
