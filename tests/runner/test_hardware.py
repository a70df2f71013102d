# SPDX-License-Identifier: GPL-2.0-or-later
"""What docs/hardware.rst says of real kernels, under --stock and --mmu radix."""
import re
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import cross_compile, runner
from harness.marks import needs_native

EXAMPLES = assets.BUILD / 'guest/examples'
IN_4K_MODE = assets.BUILD / 'guest/tools/in-4k-mode'


@pytest.mark.parametrize('flags, mmu', [
    param(['--stock'], 'Hash', id='stock'),
    param(['--stock', '--kernel=6.12-4k'], 'Hash', id='stock-4k'),
    param(['--mmu=radix'], 'Radix', id='radix'),
])
def test_suite_on_a_stock_kernel(flags, mmu):
    Path('list').write_text(f'{assets.program("library-elsewhere")}\n'
                            f'grep "MMU.*{mmu}" /proc/cpuinfo\n' +
                            ''.join(f'{EXAMPLES}/{name}\n'
                                    for name in ('guard', 'scan', 'watch')))
    result = runner(*flags, '--suite=list', status=1)
    assert re.findall(r'(?m)^(ok|not ok) \d', result.out) == 2 * ['ok'] + 3 * ['not ok']
    assert '# ok 6 - uarea' in result.out
    assert 'scan: write tracking: Invalid argument' in result.out


@needs_native
def test_subpage_prot_needs_the_option_and_the_hash_mmu():
    kernel = '--kernel', assets.prepare('native-kernel')
    cross_compile('call', '''
        #include <errno.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int main() { return syscall(SYS_subpage_prot, 0L, 0L, 0L) ? errno : 0; }''')
    assert 'SIGSEGV at offset 0x3000' in runner(*kernel, '--stock',
                                                EXAMPLES / 'guard').out
    runner('--stock', './call', status=38)
    runner(*kernel, '--mmu=radix', './call', status=2)
    assert 'not implemented' in runner(*kernel, '--mmu=radix', EXAMPLES / 'guard',
                                       status=1).err


@pytest.mark.parametrize('size', ['4k', '64k'])
def test_the_example_of_pagemap_scan(size):
    assert runner('--page-size', size, EXAMPLES / 'scan').out == (
        'Page 3 was written.\nPage 40 was written.\n')


def test_the_guests_command_for_4k_mode():
    cross_compile('size', '#include <unistd.h>\nmain() { return getpagesize() >> 10; }',
                  '-w')
    runner(IN_4K_MODE, './size', status=4)
    runner('--compare', IN_4K_MODE, './size')
    runner(IN_4K_MODE, './absent', status=127)
    assert 'needs -M subprot' in runner('--stock', IN_4K_MODE, './size', status=125).err


@pytest.mark.parametrize('flags, cause', [
    (['--mmu=radix', '--append=disable_radix'], 'has chosen the hash MMU'),
    (['--mmu=radix', '--cpu=power8'], 'needs --cpu power9'),
    (['--mmu=none'], 'hash or radix'),
    (['--stock', '--audit'], 'needs the machine to see'),
    (['--stock', '--page-size=4k'], '4K mode'),
])
def test_refusals(flags, cause):
    assert cause in runner(*flags, 'true', status=125).err


def test_a_named_guest_keeps_its_mmu(guests):
    runner('--name=a', '--mmu=radix')
    runner('--stop=a')
    runner('--name=a', 'grep', 'Radix', '/proc/cpuinfo')
    assert 'contradicts' in runner('--name=a', '--mmu=hash', 'true', status=125).err
