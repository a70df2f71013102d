# SPDX-License-Identifier: GPL-2.0-or-later
"""Run the same random instruction sequences here and on unmodified QEMU."""
import difflib
import re
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from . import assets, initramfs, tap
from .guest import Guest
from .qemu import TIMEOUT, Failure, Qemu


def on_peer(setup):
    return replace(setup, machine='pseries', peer='peer')


def _run(setup, mode, arguments, timeout=TIMEOUT):
    name = f'random-code-{mode}'
    if mode == 'le64':
        with Guest(replace(setup, programs=[name])) as guest:
            return guest.run(f'{name} {arguments}', timeout)
    setup = replace(setup, kernel='big-endian', append=f'-- {arguments}')
    with tempfile.TemporaryDirectory() as scratch:
        initrd = Path(scratch, 'initrd')
        initrd.write_bytes(initramfs.archive({'init': assets.program(name)}))
        # This kernel has only the hash MMU, and init would get disable_radix.
        with Qemu(replace(setup, radix=True).command(initrd)) as qemu:
            return qemu.expect(r'\bend\n', timeout)


def _hashes(setup, mode, first, count):
    output = _run(setup, mode, f'{first} {count}', TIMEOUT + count / 20)
    seen = tap.matches('seen: .*', output)[0]
    for what in 'SIGILL', 'SIGTRAP', 'SIGFPE', 'SIGSEGV', 'CFAR':
        tap.matches(f'{what}=[1-9]', seen)
    lines = re.findall(r'(?m)^(\d+) (\d+) (\w{16})$', output)
    tap.equal(len(lines), count)
    return [(int(length), int(seed), digest) for seed, length, digest in lines]


def explain(setup, mode, seed):
    """A sequence's code, and how the first round that differs does so."""
    theirs, ours = (_run(each, mode, f'{seed} 1 verbose').split('\nround ')
                    for each in (on_peer(setup), setup))
    lines = re.findall('(?m)^code .*', ours[0])
    for expected, actual in zip(theirs[1:], ours[1:]):
        expected, actual = (text.partition('\nseen:')[0].splitlines()
                            for text in (expected, actual))
        if expected != actual:
            changes = difflib.unified_diff(expected, actual, 'unmodified', 'ours',
                                           n=0, lineterm='')
            return '\n'.join([*lines, f'round {int(actual[0], 16)}', *changes][:300])
    return 'it differs only after other sequences, or only at times'


def _by_single_instructions(setup, mode, seed):
    """Unmodified QEMU's result without its optimizer's work across instructions.

    That work is wrong where a helper raises an exception though it is declared
    not to: the signal frame then lacks an earlier write to a register.
    """
    flags = [*setup.flags, '-accel', 'tcg,one-insn-per-tb=on']
    output = _run(on_peer(replace(setup, flags=flags)), mode, f'{seed} 1')
    return tap.matches(rf'(?m)^{seed} \d+ (\w{{16}})$', output)[1]


def _depends_on_timing(setup, mode, first, seed):
    """Whether unmodified QEMU's own result varies, and is mostly the same as ours."""
    def digests(each):
        start = max(first, seed - 7)
        arguments = f'{start} {seed + 1 - start}'
        return Counter(tap.matches(rf'(?m)^{seed} \d+ (\w{{16}})$',
                                   _run(each, mode, arguments))[1]
                       for _ in range(12))

    theirs = digests(on_peer(setup))
    return (len(theirs) > 1 and
            theirs.most_common(1)[0][0] == digests(setup).most_common(1)[0][0])


def compare(setup, mode, first, count):
    """The mode is le64, be64 or be32."""
    theirs, ours = (_hashes(each, mode, first, count)
                    for each in (on_peer(setup), setup))
    differing = sorted(set(ours) - set(theirs))
    for _, seed, digest in differing:
        if digest == _by_single_instructions(setup, mode, seed):
            tap.note(f'seed {seed}: unmodified QEMU agrees only by single instructions')
        elif _depends_on_timing(setup, mode, first, seed):
            tap.note(f'seed {seed}: the result varies on unmodified QEMU too')
        else:
            tap.note(explain(setup, mode, seed))
            raise Failure(f'seed {seed} differs, of {len(differing)} that may')
