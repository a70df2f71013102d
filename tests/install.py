#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""configure, "make install", the Debian package, the archive, the cross files."""
import functools
import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import CROSS_CC, command, cross_compile, scratch

MESON = assets.BUILD / 'venv/bin/meson'
NOBODY = 65534
UNPACKED = 'a name with: spaces'
DEVICES = 'null', 'urandom'


def install(here):
    command(MESON, 'install', '-C', assets.BUILD, '--no-rebuild',
            env=os.environ | {'DESTDIR': str(here / 'staged')})
    return next(here.glob('staged/**/bin/subprot-run')).parents[1]


def does_the_job(here, prefix):
    """As an ordinary user, with a cache of its own and no way to the build."""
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
    tap.matches('SIGSEGV at offset', command(*job, env=environment, **user).out)

    firmware = command(prefix / 'bin/qemu-system-subprot', '-L', 'help').out
    tap.check(all(Path(line).resolve().is_relative_to(prefix)
                  for line in firmware.split()), firmware)
    tap.equal(sorted(os.listdir(prefix / 'bin')),
              ['qemu-system-subprot', 'subprot-run'])
    tap.equal(len(list(prefix.glob('share/man/man?/*'))), 3)


@tap.case
def make_install():
    with scratch() as here:
        does_the_job(here, install(here))


@tap.case
def debian_package():
    with scratch() as here:
        command(assets.TOP / 'scripts/build-deb')
        package, = assets.BUILD.glob('subprot_*.deb')
        command('lintian', '--no-cfg', '--fail-on', 'error', package)
        tap.matches('libglib', command('dpkg-deb', '-f', package, 'Depends').out)
        tap.matches(r'glibc \(= .*qemu \(= 1:10\.0',
                    command('dpkg-deb', '-f', package, 'Built-Using').out)
        command('dpkg-deb', '-x', package, 'root')
        notices = Path('root/usr/share/doc/subprot/copyright').read_text()
        for file in Path('root/usr/lib/subprot/share/qemu').iterdir():
            tap.matches(re.escape(f'build/firmware/{file.name}'), notices)
        does_the_job(here, here / 'root/usr')


@functools.cache
def archive():
    return command(assets.TOP / 'scripts/build-dist').out.splitlines()[-1]


@contextmanager
def bare_root():
    """A tree that holds the archive, links to its programs and mount points."""
    with scratch() as here:
        for directory in 'proc', 'dev', 'path', 'work', 'home', UNPACKED:
            Path(directory).mkdir()
        command('tar', '-xf', archive(), '-C', UNPACKED, '--strip-components=1')
        for name in 'subprot-run', 'qemu-system-subprot':
            Path('path', name).symlink_to(f'/{UNPACKED}/bin/{name}')
        for name in DEVICES:
            Path('dev', name).touch()
        Path('home').chmod(0o777)
        here.chmod(0o555)
        yield here


def in_bare_root(*words, status=0, **variables):
    """Run in the present directory's bare_root(), with no network or privilege."""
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


def archive_runs_programs(variables):
    with bare_root():
        source = ('#include <stdio.h>\n#include <unistd.h>\n'
                  r'int main(void) { printf("%d\n", getpagesize()); return 7; }')
        cross_compile('work/static', source, '-static')
        cross_compile('work/dynamic', source)
        for job in (['./static'], ['./dynamic'], ['sh', '-c', './dynamic; exit $?']):
            result = in_bare_root(f'/{UNPACKED}/bin/subprot-run', *job, status=7,
                                  **variables)
            tap.equal((result.out, result.err), ('65536\n', ''))
        tap.equal(len(list(Path('home').glob('.cache/subprot/snapshots/*'))) > 0,
                  variables.get('HOME') == '/home')


tap.add('archive-with-home', archive_runs_programs, {'HOME': '/home'})
tap.add('archive-without-home', archive_runs_programs, {'HOME': '/'})


@tap.case
def archive_keeps_the_environment():
    """The launcher adds nothing, and its loader ignores the user's libraries."""
    with bare_root():
        job = 'subprot-run', 'sh', '-c', 'env'
        result = in_bare_root(*job)
        tap.matches('(?m)^PATH=', result.out)
        tap.equal(re.findall('(?m)^LD_.*|^SUBPROT_PROGRAM.*', result.out), [])

        cross_compile('work/libz.so.1', 'int guest_only;', '-shared')
        Path('work/libglib-2.0.so.0').write_text('not even a library')
        tap.matches('(?m)^LD_LIBRARY_PATH=/work$',
                    in_bare_root(*job, LD_LIBRARY_PATH='/work').out)


@tap.case
def archive_has_qemu_and_licences():
    with bare_root():
        # With its default devices, the machine loads SLOF and the option ROMs.
        tap.matches('SLOF', in_bare_root(
            'qemu-system-subprot', '-M', 'subprot', '-nographic', '-prom-env',
            'use-nvramrc?=true', '-prom-env', 'nvramrc=power-off').out)
        tap.equal(sorted(os.listdir(f'{UNPACKED}/bin')), sorted(os.listdir('path')))

        licences = Path(UNPACKED, 'share/doc/subprot/licences')
        sources = (licences / 'sources').read_text()
        for name in 'qemu', 'ipxe', 'glibc', 'glib2.0', 'linux.*', 'busybox', 'bash':
            tap.matches(fr'(?m)^{name} \d\S+$', sources)
        for name in ('qemu', 'ipxe-qemu', 'libc6', 'libslirp0', 'guest-linux-image-*',
                     'guest-busybox-static'):
            file, = licences.glob(f'{name}.copyright')
            tap.matches('(?i)licen[sc]e', file.read_text())
        tap.matches('Version 2', (licences / 'common-licenses/GPL-2').read_text())


@tap.case
def configure_says_what_to_do():
    with scratch() as here:
        shutil.copy(assets.TOP / 'configure', here)
        shutil.copytree(assets.TOP / 'scripts', here / 'scripts')
        Path('old/target').mkdir(parents=True)
        Path('old/VERSION').write_text('9.2.0')
        Path('cut.tar.xz').write_text('cut short')
        tap.matches('--prefix', command('./configure', '--help').out)
        for advice, flag in (('give --qemu-source QEMU 10.0', '--qemu-source=old'),
                             ('download it again', '--qemu-source=cut.tar.xz'),
                             ('make packages', '--cross-prefix=absent-'),
                             ('see ./configure --help', '--frob')):
            tap.matches(advice, command('./configure', flag, status=1).err)
        offline = {'XDG_CACHE_HOME': str(here),
                   'SUBPROT_DEBIAN_MIRROR': f'file:{here}/absent',
                   'SUBPROT_DEBIAN_SECURITY_MIRROR': f'file:{here}/absent'}
        tap.matches('--qemu-source takes a copy',
                    command('./configure', env=os.environ | offline, status=1).err)


tap.main()
