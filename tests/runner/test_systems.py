# SPDX-License-Identifier: GPL-2.0-or-later
"""The system around a program: the basics, users, the network, and roots."""
import os
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.archives import tool
from harness.commands import PATIENCE, runner, script
from harness.marks import full, needs, needs_perl_root, quick


def with_packages(packages, *words):
    return runner('--clear-env', '--with', packages, *words, timeout=1500)


@pytest.mark.parametrize('flags', [
    param([], id='as-root', marks=quick),
    param(['--user=nobody', '--kernel=6.1'], id='as-nobody'),
    param(['--user=1234', '--with=perl'], id='in-debian', marks=needs_perl_root),
])
def test_basics(tap, flags):
    tap.in_runner('--env', 'LANG=de_DE.UTF-8', '--clear-env', *flags,
                  assets.program('basics'))


@needs_perl_root
def test_users():
    Path('mine').touch(0o600)
    result = runner('-w', '--user', '1234:99', 'sh', '-c',
                    'id; stat -c %u mine; touch made; ! touch /etc/file')
    assert re.search(r'^uid=1234\(user\) gid=99.*\n1234\n$', result.out)
    assert os.stat('made').st_uid == os.getuid()
    assert with_packages('perl', '--user=daemon', 'id', '-u').out == '1\n'


@pytest.mark.parametrize('kernel', [param('6.12', marks=quick), '6.1'])
def test_network(kernel):
    """In the guest, slirp's gateway is this machine's loopback address."""
    def serve():
        with server.accept()[0] as connection:
            connection.sendall(b'hello')

    with socket.create_server(('127.0.0.1', 0)) as server:
        server.settimeout(PATIENCE)
        job = 'nc', '10.0.2.2', str(server.getsockname()[1])
        assert 'unreachable' in runner(*job, status=1).err
        for _ in 'booted', 'from the snapshot':
            with ThreadPoolExecutor() as pool:
                pool.submit(serve)
                assert (runner('--network', '--kernel', kernel, 'sh', '-c',
                               'sleep 2 | "$@"', 'sh', *job).out == 'hello')


@needs_perl_root
def test_a_root_gets_a_name_server():
    assert re.search('nameserver',
                     with_packages('perl', '--network', 'cat', '/etc/resolv.conf').out)


@quick
def test_a_root_of_ones_own(scratch):
    script('root/opt/tool', 'cat /etc/hostname data; echo x > /etc/hostname; '
           'ls -d /proc/self /sys/kernel /dev/null; ls -A /tmp /run/lock')
    for name, text in ('root/etc/hostname', 'inner '), ('work/data', 'data '):
        Path(name).parent.mkdir()
        Path(name).write_text(text)
    os.chdir('work')
    assert runner('--root=../root', '/opt/tool', '/etc/hostname').out.split() == [
        'inner', 'data', '/dev/null', '/proc/self', '/sys/kernel',
        '/run/lock:', '/tmp:', scratch.name]
    assert sorted(os.listdir('../root')) == ['etc', 'opt']
    assert Path('../root/etc/hostname').read_text() == 'inner '
    runner('--root-rw=../root', 'touch', '/etc/new')
    assert Path('../root/etc/new').exists(), 'it was not written'


@pytest.fixture
def python_packages():
    """Build a root with Python's own tests, whose package is named by its version."""
    packages = f'python3,libpython{assets.debian_version("python3")}-testsuite'
    tool('debian-root', assets.RUNNER, packages)
    return packages


@full
def test_debians_python(python_packages):
    Path('data').write_text('6')
    Path('job.py').write_text(
        'import mmap, sqlite3\n'
        'base = sqlite3.connect("base")\n'
        'base.execute("pragma journal_mode=wal")\n'
        'base.execute("create table t as select 7 as n")\n'
        'n, = base.execute("select n from t").fetchone()\n'
        'print(n * int(open("data").read()), mmap.PAGESIZE)\n')
    packages = python_packages
    assert with_packages(packages, 'python3', 'job.py').out == '42 65536\n'
    assert (with_packages(packages, '-w', '--page-size=4k', '/usr/bin/python3',
                          'job.py').out == '42 4096\n')
    assert re.search('SUCCESS',
                     with_packages(packages, 'python3', '-m', 'test', 'test_mmap').out)


def job(name, packages, *details):
    return param(packages, *details, id=name, marks=needs(f'root:{packages}'))


@pytest.mark.parametrize('packages, file, text, line, expected', [
    job('perl', 'perl', 'job.pl',
        'use POSIX; use Digest::SHA "sha1_hex"; '
        'print sysconf(_SC_PAGESIZE), " ", substr(sha1_hex("abc"), 0, 8);',
        'perl job.pl', '65536 a9993e36'),
    job('gcc', 'gcc,libc6-dev', 'job.c',
        '#include <stdio.h>\n#include <unistd.h>\n'
        'int main(void) { printf("%d", getpagesize()); }',
        'cc -O2 job.c && ./a.out', '65536'),
    job('node', 'nodejs', 'job.js',
        'let sum = 0; for (let i = 0; i < 1e6; i++) sum += i;'
        'require("fs").writeFileSync("out", `${process.arch} ${sum}`);',
        'node job.js && cat out', 'ppc64 499999500000'),
    job('java', 'default-jdk-headless', 'Job.java',
        'class Job { public static void main(String[] words) {'
        'System.out.print(System.getProperty("os.arch")); } }',
        'java Job.java', 'ppc64le'),
])
def test_debians_program(packages, file, text, line, expected):
    Path(file).write_text(text)
    assert with_packages(packages, 'sh', '-c', line).out == expected
