# SPDX-License-Identifier: GPL-2.0-or-later
"""Judge the TAP that the C test programs print, case by case."""
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

from . import assets, skips
from .commands import runner
from .text import log, tail


@dataclass(frozen=True)
class Case:
    name: str
    verdict: str    # "ok", "not ok" or "skip"
    output: str     # all that was printed since the case before, and its own line


def parse(output):
    cases, start = [], 0
    for line in re.finditer(r'(?m)^(ok|not ok) \d+ (?:- )?(.*?)( # SKIP.*)?$', output):
        verdict = 'skip' if line[3] and line[1] == 'ok' else line[1]
        cases.append(Case(line[2], verdict, output[start:line.end()].strip()))
        start = line.end()
    return cases


def programs_in(words):
    """The names of the guest programs among the words of a command."""
    names = (Path(word).name for word in words)
    return [name for name in names if assets.program(name).is_file()]


def _suite_in(words):
    return next(name for name in programs_in(words) if name != 'in-4k-mode')


class Tap:
    """The "tap" fixture.  It counts the cases for the summary of the run."""

    def __init__(self, test):
        self._test = test
        self.counts = Counter()

    def _problems(self, program, output, may_fail=()):
        """Yield a headline and the details of each."""
        cases = parse(output)
        self.counts.update(case.verdict for case in cases)
        for case in cases:
            if case.verdict == 'not ok' and case.name not in may_fail:
                yield f'{program} {case.name} failed', case.output
            elif case.verdict == 'skip' and not skips.is_allowed(self._test, program,
                                                                 case.name):
                yield (f'{program} {case.name} skipped',
                       f'{case.output}\n{skips.FILE.name} does not allow this skip.')
        if not cases or f'1..{len(cases)}' not in output.splitlines():
            yield f'{program} has no plan for its {len(cases)} results', tail(output)

    @staticmethod
    def _fail_on(problems):
        if problems:
            pytest.fail('; '.join(headline for headline, _ in problems) +
                        ''.join(f'\n\n{headline}:\n{details}'
                                for headline, details in problems), pytrace=False)

    def check(self, program, output, may_fail=()):
        """Judge a program's output, and return its cases."""
        self._fail_on(list(self._problems(program, output, may_fail)))
        return parse(output)

    def in_guest(self, guest, *commands):
        """Run all the commands, and then report every case that has failed."""
        problems = []
        for command in commands:
            output = guest.attempt(command)[1]
            for headline, details in self._problems(_suite_in(command.split()), output):
                log.error(headline)
                problems.append((headline, f'$ {command}\n{details}'))
        self._fail_on(problems)

    def in_runner(self, *words, **settings):
        """Run subprot-run, which must succeed too, and return its result."""
        result = runner(*words, status=None, **settings)
        self.check(_suite_in(words), result.out)
        assert result.returncode == 0
        return result
