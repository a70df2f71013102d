# SPDX-License-Identifier: GPL-2.0-or-later
"""Run the same random instruction sequences here and on unmodified QEMU.

The instructions that we have mended are left out of those.  compare_mended() has
them too, and compares with our own QEMU on one instruction at a time.
"""
import difflib
import re
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from . import assets, initramfs
from .guest import Guest
from .qemu import TIMEOUT, Failure, Qemu
from .text import find, log


def on_peer(setup):
    return replace(setup, machine='pseries', peer='peer')


def _run(setup, mode, arguments, timeout=TIMEOUT, times=1):
    name = f'random-code-{mode}'
    if mode == 'le64':
        with Guest(replace(setup, programs=[name])) as guest:
            return ''.join(guest.run(f'{name} {arguments}', timeout)
                           for _ in range(times))
    return ''.join(_run_as_init(setup, name, arguments, timeout) for _ in range(times))


def _run_as_init(setup, name, arguments, timeout):
    setup = replace(setup, kernel='big-endian', append=f'-- {arguments}')
    with tempfile.TemporaryDirectory() as scratch:
        initrd = Path(scratch, 'initrd')
        initrd.write_bytes(initramfs.archive({'init': assets.program(name)}))
        # radix=True only leaves out disable_radix.  This kernel has no radix MMU, so
        # it would pass that word on to init as an argument.
        with Qemu(replace(setup, radix=True).command(initrd)) as qemu:
            return qemu.expect(r'\bend\n', timeout)


def _hashes(setup, mode, first, count):
    output = _run(setup, mode, f'{first} {count} common', TIMEOUT + count / 20)
    seen = find('seen: .*', output)[0]
    for what in 'SIGILL', 'SIGTRAP', 'SIGFPE', 'SIGSEGV', 'CFAR':
        assert re.search(f'{what}=[1-9]', seen)
    lines = re.findall(r'(?m)^(\d+) (\d+) (\w{16})$', output)
    assert len(lines) == count
    return [(int(length), int(seed), digest) for seed, length, digest in lines]


def explain(setup, mode, seed):
    """Return a sequence's code, and a diff of the first round that differs."""
    theirs, ours = (_run(each, mode, f'{seed} 1 common verbose').split('\nround ')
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
    """Unmodified QEMU's usual result when it translates one instruction at a time.

    Its optimizer goes wrong across instructions where a helper raises an exception
    though it is declared not to: the signal frame then lacks an earlier write to a
    register.  Now and then a run has another result in this mode too, so vote.
    """
    flags = [*setup.flags, '-accel', 'tcg,one-insn-per-tb=on']
    output = _run(on_peer(replace(setup, flags=flags)), mode, f'{seed} 1 common',
                  times=7)
    digests = Counter(re.findall(rf'(?m)^{seed} \d+ (\w{{16}})$', output))
    return digests.most_common(1)[0][0]


def _depends_on_timing(setup, mode, first, seed):
    """Whether unmodified QEMU's own result varies, and is mostly the same as ours."""
    def digests(each):
        start = max(first, seed - 7)
        arguments = f'{start} {seed + 1 - start} common'
        outputs = (_run(each, mode, arguments) for _ in range(12))
        return Counter(find(rf'(?m)^{seed} \d+ (\w{{16}})$', output)[1]
                       for output in outputs)

    theirs = digests(on_peer(setup))
    return (len(theirs) > 1 and
            theirs.most_common(1)[0][0] == digests(setup).most_common(1)[0][0])


def compare(setup, mode, first, count):
    """Compare @count sequences from seed @first; @mode is le64, be64 or be32."""
    theirs, ours = (_hashes(each, mode, first, count)
                    for each in (on_peer(setup), setup))
    differing = sorted(set(ours) - set(theirs))
    for _, seed, digest in differing:
        if digest == _by_single_instructions(setup, mode, seed):
            log.info(f'seed {seed}: unmodified QEMU agrees only by single instructions')
        elif _depends_on_timing(setup, mode, first, seed):
            log.info(f'seed {seed}: the result varies on unmodified QEMU too')
        else:
            log.info(explain(setup, mode, seed))
            raise Failure(f'seed {seed} differs, of {len(differing)} that may')


def compare_mended(setup, first, count):
    """A result that varies with timing has three more tries to agree."""
    def digests(single, *arguments):
        guest.qemu.hmp(f'one-insn-per-tb {single}')
        output = ''.join(guest.run(f'random-code-le64 {each}') for each in arguments)
        return set(re.findall(r'(?m)^(\d+) \d+ (\w{16})$', output))

    with Guest(replace(setup, programs=['random-code-le64'])) as guest:
        ours, theirs = (digests(single, f'{first} {count}') for single in ('off', 'on'))
        assert len(ours) == len(theirs) == count
        for seed, _ in ours - theirs:
            again = [f'{seed} 1'] * 3
            assert digests('off', *again) & digests('on', *again), f'seed {seed}'
