# SPDX-License-Identifier: GPL-2.0-or-later
"""The list of the skips that are allowed."""
import re

from . import assets

FILE = assets.TOP / 'tests/allowed-skips.txt'


def is_allowed(test, *case):
    """Whether a test may skip, or with a program and a case, whether that case may."""
    for line in FILE.read_text().splitlines():
        if words := line.partition('#')[0].split():
            pattern = re.escape(words[0]).replace(r'\*', '.*')
            if re.fullmatch(pattern, test) and tuple(words[1:]) == case:
                return True
    return False
