# SPDX-License-Identifier: GPL-2.0-or-later
"""debian-fetch works wherever the host's apt does.  The tests make their archives."""
import os
import shutil
from pathlib import Path

import pytest
from pytest import param

from harness.archives import KEYRING, fetch, make_deb, signing_key, write, write_index
from harness.commands import command

BOTH = 'bookworm', 'trixie'


def publish(name, gpg, suites, versions=('1',), valid_until=''):
    for version in versions:
        make_deb(f'{name}/pool', 'pebble', version, {'from': f'{name} {version}'})
    for suite in suites:
        index = write_index(name, suite, 'ppc64el')
        index.write_text(valid_until + index.read_text())
        command(*gpg, '--output', index.with_name('InRelease'), '--clearsign', index)


def make_archives():
    """Debian's key is debian.gpg.  The vendor's is vendor.gpg, and vendor.asc."""
    with signing_key() as gpg:
        publish('debian', gpg, BOTH)
        publish('trixie-only', gpg, ['trixie'])
        publish('dated', gpg, BOTH,
                valid_until='Valid-Until: Mon, 08 Jan 2024 00:00:00 UTC\n')
        publish('pruned', gpg, BOTH, versions=('1', '2'))
        os.remove('pruned/pool/pebble_2_ppc64el.deb')
    os.symlink('debian', 'my mirror')
    os.rename('key.gpg', 'debian.gpg')
    shutil.rmtree('gnupg')
    with signing_key() as gpg:
        publish('vendor', gpg, ['bookworm', 'stable'])
        publish('ubuntu', gpg, ['noble'])
        publish('company', gpg, BOTH)
        publish('small-company', gpg, ['trixie'])
        command(*gpg, '--armor', '--output', 'vendor.asc', '--export')
    os.rename('key.gpg', 'vendor.gpg')


def set_up(sources):
    make_archives()
    here = os.getcwd()
    inline = ''.join(f'\n {line or "."}' for line in
                     Path('vendor.asc').read_text().splitlines())
    write(f'host/{KEYRING}', Path('debian.gpg').read_bytes())
    for name, text in sources.items():
        write(f'host/etc/apt/sources.list.d/{name}',
              text.format(at=f'file:{here}', keys=here, inline=inline))
    write('apt.conf', f'Dir "{here}/host/"; Dir::State::status "/dev/null";\n')
    Path('host/etc/apt/apt.conf.d').mkdir()
    os.environ['APT_CONFIG'] = f'{here}/apt.conf'
    for name in 'MIRROR', 'SECURITY_MIRROR', 'DEBUG_MIRROR', 'KEYRING':
        os.environ.pop(f'SUBPROT_DEBIAN_{name}', None)


def line(archive, suite, key='vendor.gpg', options=''):
    return f'deb [signed-by={{keys}}/{key}{options}] {{at}}/{archive} {suite} main\n'


def stanza(archive, suites, key, more=''):
    return (f'# a comment\nTypes: deb deb-src\nURIs: {{at}}/{archive}\n'
            f'Suites: {suites}\nComponents: contrib main\nSigned-By: {key}\n{more}\n')


VENDOR = {'a-vendor.list': line('vendor', 'bookworm')}

# A name, the archive that the package must come from, and the host's sources
HOSTS = [
    ('after-a-vendor', 'debian',
     VENDOR | {'b.sources': stanza('debian', 'bookworm', '{keys}/debian.gpg')}),
    ('after-a-disabled-one', 'debian', {'debian.sources': (
        stanza('absent', 'trixie', '/debian-archive-keyring.gpg', 'Enabled: no\n') +
        stanza('debian', 'trixie trixie-updates', '{keys}/debian.gpg'))}),
    ('with-one-suite', 'trixie-only',
     {'debian.list': line('trixie-only', 'trixie', 'debian.gpg')}),
    ('with-an-option', 'dated', {'debian.list': line(
        'dated', 'trixie', 'debian.gpg', ' check-valid-until=no')}),
    ('with-a-field', 'dated', {'debian.sources': stanza(
        'dated', 'trixie', '{keys}/debian.gpg', 'Check-Valid-Until: no\n')}),
    ('with-a-file-missing', 'pruned',
     {'debian.list': line('pruned', 'trixie', 'debian.gpg')}),
    ('under-its-own-key', 'company',
     VENDOR | {'debian.list': line('company', 'trixie', 'vendor.asc')}),
    ('under-an-inline-key', 'small-company',
     {'debian.sources': stanza('small-company', 'trixie', '{inline}')}),
    ('in-quotes', 'debian', {'debian.list': (
        'deb [signed-by={keys}/debian.gpg] "{at}/my mirror" trixie main\n')}),
    ('that-is-trusted', 'company',
     {'debian.list': 'deb [trusted=yes] {at}/company trixie main # unsigned\n'}),
]


@pytest.mark.parametrize('archive, sources', [param(archive, sources, id=name)
                                              for name, archive, sources in HOSTS])
def test_mirror(own_cache, archive, sources):
    set_up(sources)
    result = fetch('--suite', 'trixie', 'package', 'pebble')
    assert (result.path / 'from').read_text() == f'{archive} 1'
    assert 'E: ' not in result.err


@pytest.mark.parametrize('suite', ['stable', 'bookworm'])
def test_a_vendor_is_no_mirror(own_cache, suite):
    set_up({'ubuntu.list': line('ubuntu', 'noble'),
            'vendor.list': line('vendor', suite)})
    assert fetch('mirror').out == 'http://deb.debian.org/debian\n'


def test_dbgsym_packages_come_from_the_debug_archive(own_cache):
    set_up({'debian.list': line('main', 'trixie', 'key.gpg')})
    shutil.rmtree('gnupg')
    make_deb('main/pool', 'mawk', '1', {}, 'Essential: yes\n')
    make_deb('elsewhere/pool', 'pebble-dbgsym', '1', {}, 'Depends: pebble (= 1)\n')
    with signing_key() as gpg:
        publish('main', gpg, BOTH)
        publish('elsewhere', gpg, ['trixie-debug'], versions=())
    plan = '--suite', 'trixie', 'resolve', 'pebble-dbgsym'
    assert 'set SUBPROT_DEBIAN_DEBUG_MIRROR' in fetch(*plan, status=1).err
    wanted = ['mawk=1', 'pebble-dbgsym=1', 'pebble=1']
    result = fetch(*plan, SUBPROT_DEBIAN_DEBUG_MIRROR=f'file:{os.getcwd()}/elsewhere')
    assert sorted(result.out.split()) == wanted
    shutil.rmtree(own_cache)
    os.rename('elsewhere', 'main-debug')
    fetch('--suite', 'trixie', 'download', *wanted)
    assert Path('pebble-dbgsym_1_ppc64el.deb').exists()
