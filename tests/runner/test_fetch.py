# SPDX-License-Identifier: GPL-2.0-or-later
"""The scripts that fill the runner's cache: kernels, roots and Debian's keys."""
import filecmp
import os
import re
import shutil
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.archives import (CACHE, KEYRING, SLOW, fetch, make_deb, share_downloads,
                              signing_key, tool, write, write_index)
from harness.commands import command, runner, script
from harness.marks import full, kernels, needs, needs_native
from harness.text import digest

COMPRESSORS = {'gzip': ['gzip', '-1'], 'xz': ['xz', '-0'], 'zstd': ['zstd', '-1'],
               'bzip2': ['bzip2', '-1'], 'lz4': ['lz4'], 'old-lz4': ['lz4', '-l'],
               'lzma': ['xz', '-0', '-Flzma']}


def unpack(path, **settings):
    return tool('unpack-kernel', path, **settings)


# Kernels

needs_build = needs('kernel-build')


def build():
    return assets.prepare('kernel-build')


def release():
    return (build() / 'include/config/kernel.release').read_text().strip()


def vmlinux():
    return (build() / 'vmlinux').read_bytes()


def tiny_kernel(version):
    return b'\x7fELF\2\1'.ljust(64, b'\0') + f'Linux version {version} (a)'.encode()


def module_files(directory):
    return {f'{directory}/{release()}/kernel/{name}': (build() / name).read_bytes()
            for name in ('fs/fuse/fuse.ko', 'lib/test_printf.ko')}


def loaded_bytes(elf):
    """The first loadable segment of an ELF file, which stripping does not change."""
    table, = struct.unpack_from('<Q', elf, 32)
    kind, _, offset, _, _, size = struct.unpack_from('<IIQQQQ', elf, table)
    assert kind == 1
    return elf[offset:offset + size]


def modules_of(kernel):
    return kernel.parents[1] / 'lib/modules' / kernel.name.removeprefix('vmlinux-')


def check_entry(kernel, *, has_modules, shown=()):
    assert kernel.parts[-2:] == ('boot', f'vmlinux-{release()}')
    assert filecmp.cmp(kernel, build() / 'vmlinux', shallow=False)
    assert (kernel.parents[1] / 'shown').read_text().splitlines() == [
        str(directory.resolve()) for directory in shown]
    assert modules_of(kernel).exists() == has_modules
    if has_modules:
        assert re.search('(?m)^kernel/fs/fuse/fuse.ko:',
                         (modules_of(kernel) / 'modules.dep').read_text())
        assert re.search('alias fs-fuse fuse',
                         (modules_of(kernel) / 'modules.alias').read_text())


@needs_native
@pytest.mark.parametrize('name', COMPRESSORS)
def test_compressed_kernel(own_cache, name):
    plain = assets.kernel('native').read_bytes()
    version = re.search(rb'Linux version (\d\S+)', plain)[1].decode()
    data = command(*COMPRESSORS[name], input=plain).stdout
    write('my kernel', data)
    kernel = unpack('my kernel').path
    assert kernel.parts[-2:] == ('boot', f'vmlinux-{version}')
    assert filecmp.cmp(kernel, assets.kernel('native'), shallow=False)
    assert (kernel.parents[1] / 'shown').read_text().splitlines() == []
    assert not modules_of(kernel).exists()
    write('cut', data[:len(data) // 2])
    assert re.search(r'^unpack-kernel: cut is truncated.*\n$',
                     unpack('cut', status=1).err)


@needs_build
def test_kernel_zimage(own_cache):
    boot = build() / 'arch/powerpc/boot'
    stripped = unpack(boot / 'zImage').path.read_bytes()
    assert digest(loaded_bytes(stripped)) == digest(loaded_bytes(vmlinux()))
    # A raw image with an xz payload, after decoder code that contains magic numbers
    payload = command('xz', '-0', '--check=crc32', input=stripped).stdout
    write('raw', b'code\xfd7zXZ\0code\x1f\x8b\x08code' + payload + b'more')
    for image in boot / 'zImage.pseries', 'raw':
        assert digest(unpack(image).path.read_bytes()) == digest(stripped), image


@needs_build
def test_kernel_build_directory(own_cache):
    check_entry(unpack(build() / 'vmlinux').path, has_modules=False)
    ours = Path('my build')
    for name in 'vmlinux', 'modules.order', 'fs/fuse/fuse.ko':
        write(ours / name, (build() / name).read_bytes())
    Path('link').symlink_to(ours)
    with ThreadPoolExecutor() as pool:
        first, = set(pool.map(lambda path: unpack(path).path,
                              [ours, 'link'] * 2))
    check_entry(first, has_modules=True, shown=[ours])
    assert ((modules_of(first) / 'kernel/fs/fuse/fuse.ko').readlink() ==
            ours.resolve() / 'fs/fuse/fuse.ko')

    write(ours / 'lib/test_printf.ko',
          (build() / 'lib/test_printf.ko').read_bytes())
    second = unpack(ours).path
    assert 'test_printf' in (modules_of(second) / 'modules.dep').read_text()
    (ours / 'fs/fuse/fuse.ko').touch()
    assert unpack(ours).path != second, 'a rebuilt module went unnoticed'
    write(ours / 'vmlinux', tiny_kernel('9.9'))
    assert unpack(ours).path.name == 'vmlinux-9.9'
    # The cache keeps the bare vmlinux, and the last two builds.
    assert len(list(own_cache.glob('unpacked-kernels/*/boot'))) == 3


@needs_build
def test_kernel_installed(own_cache):
    image = f'my root/boot/vmlinuz-{release()}'
    write(image, command('gzip', '-1', input=vmlinux()).stdout)
    for name, data in module_files('my root/lib/modules').items():
        write(name, data)
    theirs = Path('my root/lib/modules', release()).resolve()
    (theirs / 'build').symlink_to(build())
    kernel = unpack(image).path
    check_entry(kernel, has_modules=True, shown=[theirs])
    assert ((modules_of(kernel) / 'kernel/fs/fuse/fuse.ko').readlink() ==
            theirs / 'kernel/fs/fuse/fuse.ko')
    assert sorted(os.listdir(theirs)) == ['build', 'kernel']
    assert not (modules_of(kernel) / 'build').exists(), 'a link leads out'


@needs_build
def test_kernel_packages(own_cache):
    for number, modules in enumerate(('lib/modules', 'usr/lib/modules')):
        deb = make_deb('my debs', f'linux-image-{release()}', number,
                       {f'boot/vmlinux-{release()}': vmlinux()} |
                       module_files(modules))
        check_entry(unpack(deb).path, has_modules=True)
    deb = make_deb('my debs', f'linux-binary-{release()}', 2,
                   {f'usr/lib/modules/{release()}/vmlinuz': vmlinux()})
    check_entry(unpack(deb).path, has_modules=False)
    make_deb('my debs', f'linux-modules-{release()}', 2,
             module_files('usr/lib/modules'))
    check_entry(unpack(deb).path, has_modules=True)


@needs_build
def test_kernel_without_depmod(own_cache):
    result = unpack(build(), DEPMOD='absent')
    assert re.search(r'^unpack-kernel: warning: .*kmod.*\n$', result.err)
    assert not (modules_of(result.path) / 'modules.dep').exists(), 'indexed'
    assert unpack(build(), PATH='/usr/bin:/bin').path == result.path
    check_entry(result.path, has_modules=True, shown=[build()])


@needs_build
def test_kernel_bad_input_names_its_cause(own_cache):
    write('text', 'Linux version 6.12.0 (in a log)')
    write('empty', '')
    write('text.gz', command('gzip', input=b'text').stdout)
    write('cut', vmlinux()[:-1000])
    write('stub', vmlinux()[:20])
    write('cut-zImage', (build() / 'arch/powerpc/boot/zImage').read_bytes()[:99999])
    os.mkfifo('fifo')
    meta = make_deb('debs', 'linux-image-powerpc64le', 1, {},
                    'Depends: linux-image-6.1.0-1-powerpc64le (= 1)\n')
    whole = make_deb('debs', 'linux-image-1', 1, {'boot/vmlinux-1': vmlinux()})
    write('cut.deb', whole.read_bytes()[:99999])
    for cause, *paths in (
            ('is not a Linux kernel', 'text', 'empty', 'text.gz', 'fifo',
             '/bin/true', make_deb('debs', 'other', 1, {'etc/a': ''})),
            ('truncated', 'cut', 'stub', 'cut-zImage', 'cut.deb'),
            ('meta-package for linux-image-6.1.0-1-powerpc64le', meta),
            ('has no vmlinux', 'debs'),
            ('No such file', 'absent')):
        for path in paths:
            assert re.search(f'^unpack-kernel: .*{cause}.*\n$',
                             unpack(path, status=1).err)

    Path('bin').mkdir()
    for program in Path('/usr/bin').iterdir():
        if program.name != 'zstd':
            Path('bin', program.name).symlink_to(program)
    write('packed', command('zstd', input=tiny_kernel('1.0')).stdout)
    assert re.search('install the package zstd\n$',
                     unpack('packed', status=1, PATH=os.path.abspath('bin')).err)
    assert os.listdir(own_cache / 'unpacked-kernels') == ['lock']


# Debian's archive

def test_debian_system():
    root = fetch('system').path
    for name in ('bin/busybox', 'bin/bash', 'etc/services', 'etc/protocols',
                 'usr/share/zoneinfo/UTC', 'usr/lib/locale/C.utf8/LC_CTYPE',
                 'usr/lib/powerpc64le-linux-gnu/gconv/UTF-16.so',
                 'usr/share/terminfo/x/xterm', 'sysroot/lib64/ld64.so.2',
                 'sysroot/lib/libstdc++.so.6'):
        assert (root / name).is_file(), f'{name} is missing'
    for path in root.rglob('*'):
        assert path.resolve(strict=True).is_relative_to(root.resolve()), (
            f'{path} leads out')
    for line in (root / 'usr/share/doc/versions').read_text().splitlines():
        assert (root / 'usr/share/doc' / line.split()[0] / 'copyright').is_file(), (
            f'no copyright file for {line}')


@kernels('6.1', '6.12', '6.12-4k', 'unstable')
def test_debian_kernel(kernel):
    path = fetch('kernel', kernel).path
    assert path.parents[1] == CACHE / f'debian/kernel-{kernel}'
    assert re.search('/9p.ko.*: .*9pnet',
                     (modules_of(path) / 'modules.dep').read_text())


def test_an_unknown_kernel_is_told_the_names():
    assert '6.12, 6.12-4k, 6.1 and unstable' in fetch('kernel', '5.0', status=1).err


def publish_unstable(gpg, *versions):
    """Make a local mirror that stands in for Debian unstable."""
    for version in versions:
        name = f'{version}-powerpc64le-64k'
        for part, files in (
                ('binary', {f'usr/lib/modules/{name}/vmlinuz': tiny_kernel(name)}),
                ('base', {f'usr/lib/modules/{name}/modules.order': ''}),
                ('modules', {})):
            make_deb('mirror/pool', f'linux-{part}-{name}', f'{version}-1', files)
    index = write_index('mirror', 'sid', 'ppc64el')
    command(*gpg, '--output', index.with_name('InRelease'), '--clearsign', index)
    os.environ['SUBPROT_DEBIAN_MIRROR'] = f'file:{os.path.abspath("mirror")}'


def test_debian_unstable_is_looked_up_daily(own_cache):
    def version(a_day_later=False):
        if a_day_later:
            for name in 'kernel-unstable', 'apt-sid/updated':
                os.utime(own_cache / 'debian' / name, (time.time() - 90000,) * 2)
        return fetch('kernel', 'unstable').path.name.split('-')[1]

    with signing_key() as gpg:
        os.environ['SUBPROT_DEBIAN_KEYRING'] = 'key.gpg'
        publish_unstable(gpg, '7.9', '7.10', '7.11')
        next(Path('mirror/pool').glob('linux-modules-7.11*')).unlink()
        assert version() == '7.10'
        publish_unstable(gpg, '7.12', '7.13')
        next(Path('mirror/pool').glob('linux-binary-7.13*')).unlink()
        assert version() == '7.10'
        assert version(a_day_later=True) == '7.12'
        publish_unstable(gpg, '7.14')
        assert version(a_day_later=True) == '7.14'
        assert sorted(path.name for path in own_cache.glob('debian/kernel-*')) == [
            'kernel-unstable', 'kernel-unstable-7.12-1', 'kernel-unstable-7.14-1']
        shutil.rmtree('mirror')
        assert version(a_day_later=True) == '7.14'
        assert fetch('kernel', 'unstable').err == ''


def test_debian_unknown_signer_is_refused(own_cache):
    with signing_key() as gpg:
        publish_unstable(gpg, '7.0')
        assert re.search('no key here verifies.*SUBPROT_DEBIAN_KEYRING',
                         fetch('kernel', 'unstable', status=1).err)
        assert list(own_cache.glob('debian/kernel-*')) == []


def old_keyring(*suites):
    keyrings = (assets.package('debian-archive-keyring') / KEYRING).parent
    return b''.join(path.read_bytes() for suite in suites
                    for path in keyrings.glob(f'debian-archive-{suite}-*.gpg'))


@pytest.fixture
def ubuntu(own_cache):
    """Simulate a host whose apt has this host's settings, but no sources or keys."""
    for name in 'etc/apt/sources.list', 'var/lib/dpkg/status':
        write(f'host/{name}', '')
    for name in 'var/lib/apt/lists/partial', 'var/cache/apt':
        Path('host', name).mkdir(parents=True)
    write('apt.conf', f'Dir "{os.path.abspath("host")}/";\n'
          'Dir::Etc::parts "/etc/apt/apt.conf.d";\n')
    os.environ['APT_CONFIG'] = os.path.abspath('apt.conf')


def check_ubuntu_fetches():
    result = fetch('--suite', 'trixie', 'package', 'netbase')
    assert (result.path / 'etc/services').is_file(), 'netbase is not there'
    return result.err


def test_ubuntu_without_keys_is_told_the_command(ubuntu):
    assert re.search('sudo apt-get install debian-archive-keyring\n$',
                     fetch('system', status=1).err)
    os.environ.pop('SUBPROT_DEBIAN_MIRROR', None)
    assert fetch('mirror').out == 'http://deb.debian.org/debian\n'


def test_ubuntu_with_bookworms_keys(ubuntu, own_cache):
    write(f'host/{KEYRING}', old_keyring('bullseye', 'bookworm'))
    check_ubuntu_fetches()
    assert list(own_cache.glob('debian/apt*/lists/*_sid_*')) == []


# debian-fetch looks for the newer keys in Debian unstable first.
@full
def test_ubuntu_whose_archive_has_bullseyes_keys(ubuntu):
    keyring = old_keyring('bullseye')
    make_deb('archive/pool', 'debian-archive-keyring', 2021, {KEYRING: keyring},
             arch='all')
    write_index('archive', 'jammy', command('dpkg', '--print-architecture')
                .out.strip())
    write('host/etc/apt/sources.list',
          f'deb [trusted=yes] file:{os.path.abspath("archive")} jammy main\n')
    write('quiet.conf', '#clear APT::Update;\n')
    command('apt-get', '-c', 'quiet.conf', 'update')
    assert 'Took newer archive keys' in check_ubuntu_fetches()


# Roots

def root_with(*packages, **settings):
    return tool('debian-root', assets.RUNNER, *packages, **settings)


def job(name, packages, line, expected):
    return param(packages, line, expected, id=name, marks=needs(f'root:{packages}'))


@pytest.mark.parametrize('packages, line, expected', [
    job('perl', 'perl',
        'id -un; echo a b | awk "{ print \\$2 }"; readlink /bin; '
        'ldconfig -p | grep -c libperl; perl -MMath::BigInt -le "print 7"',
        'root\nb\nusr/bin\n1\n7\n'),
    job('owners', 'perl', 'dpkg --verify; stat -c "%U:%G %a" /usr/bin/passwd '
        '/etc/shadow /var/mail; ls -A /root /usr/sbin | grep -c "cache\\|policy"; :',
        'root:root 4755\nroot:shadow 640\nroot:mail 2775\n0\n'),
    job('diversion', 'perl-doc', 'cd /usr/bin; ls perldoc*', 'perldoc\nperldoc.stub\n'),
    job('python', 'python3',
        'python3 -c "import json, os; print(os.path.exists(json.__cached__))" '
        '&& ls /usr/lib/python3*/__pycache__ | grep -c ^this', 'True\n1\n'),
    job('gcc', 'gcc,libc6-dev',
        'cd /tmp; echo "int main() { return 3; }" | cc -xc -; ./a.out; echo $?', '3\n'),
    job('java', 'default-jre-headless',
        'java -version 2>&1 | grep -c ^openjdk; ls /etc/ssl/certs/java/cacerts '
        '/etc/ssl/certs/ca-certificates.crt | wc -l', '1\n2\n'),
])
def test_root(packages, line, expected):
    result = runner('--root', root_with(packages).path, '/bin/sh', '-c',
                    f'dpkg --audit && {line}', timeout=SLOW)
    assert result.out == expected


@needs('root:gcc,libc6-dev')
def test_root_is_keyed_by_the_set():
    root = root_with('gcc,libc6-dev').path
    again = tool('debian-root', 'no-runner', 'libc6-dev', 'gcc', 'gcc',
                 APT_CONFIG='/dev/null/no-apt')
    assert (again.path, again.err) == (root, '')


@pytest.fixture
def roots(own_cache):
    """An empty cache of roots, which shares the real cache's package indexes."""
    share_downloads(own_cache)
    return own_cache / 'roots'


def test_root_bad_input_names_its_cause(roots):
    for cause, packages in (
            ('no package pyton3', 'perl,pyton3'),
            ('no package pytho.3', 'pytho.3'),
            ("'0.1' for 'perl' was not found", 'perl=0.1'),
            ("'-oDebug::x=1' is not a package", '-oDebug::x=1'),
            ("'perl-' is not a package", 'perl-'),
            ("'\\?essential' is not a package", '?essential'),
            ("'' is not a package", 'perl,')):
        assert re.search(cause, root_with(packages, status=1).err)
    assert re.search('bookworm or trixie',
                     root_with('perl', status=1, SUBPROT_DEBIAN_SUITE='jammy').err)
    assert list(roots.glob('*/root')) == []


def test_root_is_named_only_when_whole(roots):
    script('failing', 'echo "[$SUBPROT_RUN_OPTIONS] $*"; exit 1')
    result = tool('debian-root', './failing', 'ed', status=1,
                  SUBPROT_RUN_OPTIONS='--audit')
    assert re.search(
        r'(?s)\[\] --clear-env --timeout.* --root .*\n.*cannot install',
        result.err)
    assert list(roots.glob('*/root')) == []

    os.symlink(assets.BUILD / 'subprot-image', 'subprot-image')
    script('counting', f"""case "$*" in
        *--root*) cat > /dev/null; echo run >> "{os.path.abspath("runs")}" ;;
        *) tar -c -C "{os.getcwd()}" counting ;;
        esac""")
    with ThreadPoolExecutor() as pool:
        built = set(pool.map(
            lambda name: tool('debian-root', './counting', name).path,
            ['ed', 'ed', 'bc']))
    assert len(built) == 2
    # The guest ran once for each root, and once for their common base.
    assert Path('runs').read_text().count('run') == 3
