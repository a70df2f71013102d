# SPDX-License-Identifier: GPL-2.0-or-later
"""configure, "make install", the Debian package, the archive, the cross files."""
import os
import re
import shutil
from pathlib import Path

import pytest

from harness import assets
from harness.commands import CROSS_CC, command, cross_compile
from harness.marks import full

MESON = assets.BUILD / 'venv/bin/meson'
NOBODY = 65534
UNPACKED = 'a name with: spaces'
PROGRAMS = ['autopkgtest-virt-subprot', 'qemu-system-subprot', 'subprot-run']
DEVICES = 'null', 'urandom'

# The package and the archive have fixed names in build/, so one worker runs them all.
pytestmark = [full, pytest.mark.xdist_group('packaging')]


def install(here):
    command(MESON, 'install', '-C', assets.BUILD, '--no-rebuild',
            env=os.environ | {'DESTDIR': str(here / 'staged')})
    return next(here.glob('staged/**/bin/subprot-run')).parents[1]


def does_the_job(here, prefix):
    """Use an installed tree as an ordinary user, with a new cache and no build tree."""
    libraries = prefix / 'powerpc64le-linux-gnu/lib/pkgconfig'
    flags = command('pkg-config', '--cflags', '--libs', 'subprot',
                    env=os.environ | {'PKG_CONFIG_LIBDIR': str(libraries)}).out
    command(CROSS_CC, prefix / 'share/doc/subprot/examples/guard.c', '-o',
            'guard', *flags.split())
    shutil.copy(assets.kernel('6.12'), 'vmlinux')
    here.chmod(0o777)
    user = {'user': NOBODY, 'group': NOBODY} if os.getuid() == 0 else {}
    job = prefix / 'bin/subprot-run', '--kernel', 'vmlinux', './guard'
    environment = {'HOME': str(here), 'PATH': os.defpath}
    assert 'SIGSEGV at offset' in command(*job, env=environment, **user).out

    firmware = command(prefix / 'bin/qemu-system-subprot', '-L', 'help').out
    assert (all(Path(line).resolve().is_relative_to(prefix)
                for line in firmware.split())), firmware
    assert sorted(os.listdir(prefix / 'bin')) == PROGRAMS
    assert len(list(prefix.glob('share/man/man?/*'))) == 4


def test_make_install(scratch):
    does_the_job(scratch, install(scratch))


def test_debian_package(scratch):
    command(assets.TOP / 'scripts/build-deb')
    package, = assets.BUILD.glob('subprot_*.deb')
    command('lintian', '--no-cfg', '--fail-on', 'error', package)
    assert 'libglib' in command('dpkg-deb', '-f', package, 'Depends').out
    assert re.search(r'glibc \(= .*qemu \(= 1:10\.0',
                     command('dpkg-deb', '-f', package, 'Built-Using').out)
    command('dpkg-deb', '-x', package, 'root')
    notices = Path('root/usr/share/doc/subprot/copyright').read_text()
    for file in Path('root/usr/lib/subprot/share/qemu').iterdir():
        assert re.search(re.escape(f'build/firmware/{file.name}'), notices)
    does_the_job(scratch, scratch / 'root/usr')


@pytest.fixture(scope='module')
def archive():
    return command(assets.TOP / 'scripts/build-dist').out.splitlines()[-1]


@pytest.fixture
def bare_root(scratch, archive):
    """Unpack the archive here, with only links to its programs and mount points."""
    for directory in 'proc', 'dev', 'path', 'work', 'home', UNPACKED:
        Path(directory).mkdir()
    command('tar', '-xf', archive, '-C', UNPACKED, '--strip-components=1')
    for name in 'subprot-run', 'qemu-system-subprot':
        Path('path', name).symlink_to(f'/{UNPACKED}/bin/{name}')
    for name in DEVICES:
        Path('dev', name).touch()
    Path('home').chmod(0o777)
    scratch.chmod(0o555)


def in_bare_root(*words, status=0, **variables):
    """Run a command with bare_root as its root, and no network or privilege."""
    if os.getuid() == 0:
        enter, drop = [], [f'--setuid={NOBODY}', f'--setgid={NOBODY}']
    else:
        enter = ['--map-root-user']
        drop = [f'--map-user={NOBODY}', f'--map-group={NOBODY}']
    mounts = ['mount --rbind /proc proc',
              *(f'mount --bind /dev/{name} dev/{name}' for name in DEVICES)]
    environment = [f'{name}={value}' for name, value in variables.items()]
    return command('unshare', *enter, '--mount', '--net', 'sh', '-c',
                   ' && '.join([*mounts, 'exec "$@"']), 'sh',
                   'env', '-i', 'PATH=/path', *environment, shutil.which('unshare'),
                   *drop, '--root=.', '--wd=/work', *words, status=status)


@pytest.mark.parametrize('home', ['/home', '/'], ids=['with-home', 'without-home'])
def test_archive_runs_programs(bare_root, home):
    source = ('#include <stdio.h>\n#include <unistd.h>\n'
              r'int main(void) { printf("%d\n", getpagesize()); return 7; }')
    cross_compile('work/static', source, '-static')
    cross_compile('work/dynamic', source)
    for job in (['./static'], ['./dynamic'], ['sh', '-c', './dynamic; exit $?']):
        result = in_bare_root(f'/{UNPACKED}/bin/subprot-run', *job, status=7, HOME=home)
        assert (result.out, result.err) == ('65536\n', '')
    has_snapshot = any(Path('home').glob('.cache/subprot/snapshots/*'))
    assert has_snapshot == (home == '/home')
    if has_snapshot:
        assert os.path.getsize('home/.cache/subprot/code/blocks') > 10 << 20


def test_archive_keeps_the_environment(bare_root):
    """The launcher adds nothing, and its loader ignores the user's libraries."""
    job = 'subprot-run', 'sh', '-c', 'env'
    result = in_bare_root(*job)
    assert re.search('(?m)^PATH=', result.out)
    assert re.findall('(?m)^LD_.*|^SUBPROT_PROGRAM.*', result.out) == []

    cross_compile('work/libz.so.1', 'int guest_only;', '-shared')
    Path('work/libglib-2.0.so.0').write_text('not even a library')
    assert re.search('(?m)^LD_LIBRARY_PATH=/work$',
                     in_bare_root(*job, LD_LIBRARY_PATH='/work').out)


def test_archive_has_qemu_and_licences(bare_root):
    # With its default devices, the machine loads SLOF and the option ROMs.
    assert re.search('SLOF', in_bare_root(
        'qemu-system-subprot', '-M', 'subprot', '-nographic', '-prom-env',
        'use-nvramrc?=true', '-prom-env', 'nvramrc=power-off').out)
    assert sorted(os.listdir(f'{UNPACKED}/bin')) == PROGRAMS

    licences = Path(UNPACKED, 'share/doc/subprot/licences')
    sources = (licences / 'sources').read_text()
    for name in 'qemu', 'ipxe', 'glibc', 'glib2.0', 'linux.*', 'busybox', 'bash':
        assert re.search(fr'(?m)^{name} \d\S+$', sources)
    for name in ('qemu', 'ipxe-qemu', 'libc6', 'libslirp0', 'guest-linux-image-*',
                 'guest-busybox-static'):
        file, = licences.glob(f'{name}.copyright')
        assert re.search('(?i)licen[sc]e', file.read_text())
    assert 'Version 2' in (licences / 'common-licenses/GPL-2').read_text()


def test_configure_says_what_to_do(scratch):
    shutil.copy(assets.TOP / 'configure', scratch)
    shutil.copytree(assets.TOP / 'scripts', scratch / 'scripts')
    Path('old/target').mkdir(parents=True)
    Path('old/VERSION').write_text('9.2.0')
    Path('cut.tar.xz').write_text('cut short')
    assert '--prefix' in command('./configure', '--help').out
    for advice, flag in (('give --qemu-source QEMU 10.0', '--qemu-source=old'),
                         ('download it again', '--qemu-source=cut.tar.xz'),
                         ('make packages', '--cross-prefix=absent-'),
                         ('see ./configure --help', '--frob')):
        assert re.search(advice, command('./configure', flag, status=1).err)
    offline = {'XDG_CACHE_HOME': str(scratch),
               'SUBPROT_DEBIAN_MIRROR': f'file:{scratch}/absent',
               'SUBPROT_DEBIAN_SECURITY_MIRROR': f'file:{scratch}/absent'}
    assert re.search('--qemu-source takes a copy',
                     command('./configure', env=os.environ | offline, status=1).err)
