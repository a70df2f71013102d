# SPDX-License-Identifier: GPL-2.0-or-later
"""Take values out of what a command has printed, and log it."""
import hashlib
import logging
import re

# pytest adds this log to the report of a test that fails.
log = logging.getLogger('subprot')


def tail(text: str, length: int = 3000) -> str:
    return text if len(text) <= length else f'[...]{text[-length:]}'


def find(pattern: str, text: str) -> re.Match[str]:
    """Like re.search, for a pattern that must match."""
    match = re.search(pattern, text)
    assert match, f'no match for {pattern!r} in:\n{tail(text)}'
    return match


def digest(data: bytes) -> str:
    """For comparing megabytes, which pytest would take too long to diff."""
    return hashlib.sha256(data).hexdigest()
