# SPDX-License-Identifier: GPL-2.0-or-later
"""Blocks from the code cache are those that translation would give."""
import os
import random
import struct
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import param

from harness import random_code
from harness.guest import Guest, Setup
from harness.marks import full, needs_big_endian, needs_peer
from harness.qemu import Failure

TABLE_SIZE = 2 << 20
HEADER = struct.Struct('<QQII')
# The last lines count signals, which depends on timing.
WORK = 'random-code-le64 0 200 | grep ^[0-9]'


def cached(check=False, **settings):
    machine = f'subprot,code-cache={Path.cwd()}/blocks' + ',code-check=on' * check
    return Setup(machine=machine, programs=['random-code-le64', 'code', 'in-4k-mode'],
                 **settings)


def work(setup):
    with Guest(setup) as guest:
        output = guest.run(WORK)
        assert guest.qemu.messages() == ''
        return output


def size():
    return os.path.getsize('blocks') - TABLE_SIZE


def test_a_second_guest_translates_little():
    expected = work(cached())
    first = size()
    assert first > 10 << 20
    assert work(cached()) == expected
    assert size() < first * 1.25


def test_kept_blocks_pass_the_check(tap):
    """Each guest meets the blocks of the other CPUs, at other host addresses."""
    work(cached(cpu='power8', smp=2))
    for cpu in 'power9', 'power10', 'power10':
        with Guest(cached(check=True, cpu=cpu, smp=2)) as guest:
            guest.run(WORK)
            tap.in_guest(guest, 'code')


@full
@needs_peer
@pytest.mark.parametrize('modes', [
    param(['le64', 'be64', 'be32'], id='byte-orders', marks=needs_big_endian)])
def test_random_code_from_the_cache(modes):
    for check in False, True, False:
        for mode in modes:
            random_code.compare(replace(cached(check), programs=()), mode, 5000, 1000)


def digest(key, record):
    """code_file_hash()"""
    def mix(state, word):
        state = (state ^ word) * 0x9e3779b97f4a7c15 % 2**64
        return state ^ state >> 32

    whole = len(record) & -16
    other = mix(key, len(record))
    for first, second in struct.iter_unpack('<QQ', record[:whole]):
        key, other = mix(key, first), mix(other, second)
    for word in (*struct.unpack('<QQ', record[whole:].ljust(16, b'\0')), other):
        key = mix(key, word)
    return key


def test_the_check_finds_a_wrong_block():
    work(cached())
    with open('blocks', 'r+b') as file:
        file.seek(TABLE_SIZE)
        key, checksum, length, older = HEADER.unpack(file.read(HEADER.size))
        record = bytearray(file.read(length))
        assert digest(key, record) == checksum
        record[-1] ^= 1
        file.seek(TABLE_SIZE)
        file.write(HEADER.pack(key, digest(key, record), length, older) + record)
    with pytest.raises(Failure, match='differs from a new translation'):
        work(cached(check=True))


def test_damage_costs_only_time():
    expected = work(cached())
    chance = random.Random(1)
    with open('blocks', 'r+b') as file:
        for limit in [TABLE_SIZE, TABLE_SIZE + size()] * 20_000:
            file.seek(chance.randrange(limit))
            file.write(chance.randbytes(chance.choice([1, 4, 30])))
    with Guest(cached()) as guest:
        for length in TABLE_SIZE + size(), TABLE_SIZE + 4097, 0:
            os.truncate('blocks', length)
            assert guest.run(WORK) == expected
        assert guest.qemu.messages() == ''


def test_a_full_file_is_replaced():
    Path('blocks').touch(0o600)
    os.truncate('blocks', (1 << 30) - 4096)
    work(cached())
    assert 10 << 20 < size() < 512 << 20


def test_a_file_that_others_can_write_is_not_used():
    Path('blocks').touch()
    os.chmod('blocks', 0o666)
    with Guest(cached()) as guest:
        assert 'no code cache: another user can write' in guest.qemu.messages()
    assert size() == 0
