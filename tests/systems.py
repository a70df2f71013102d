#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The system around a program: the basics, users, the network, and roots."""
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import assets, tap
from harness.commands import PATIENCE, runner, scratch, script

# The first use of a root builds it.
BUILDING = 1500


def with_packages(packages, *words, **settings):
    return runner('--clear-env', '--with', packages, *words, timeout=BUILDING,
                  **settings)


def basics(*flags):
    with scratch():
        result = runner('--env', 'LANG=de_DE.UTF-8', '--clear-env', *flags,
                        assets.program('basics'), timeout=BUILDING)
    tap.forward('basics', result.out)


tap.add('basics', basics)
tap.add('basics-as-nobody', basics, '--user=nobody', '--kernel=6.1')
tap.add('basics-in-debian', basics, '--user=1234', '--with=perl')


@tap.case
def users():
    with scratch():
        Path('mine').touch(0o600)
        result = runner('-w', '--user', '1234:99', 'sh', '-c',
                        'id; stat -c %u mine; touch made; ! touch /etc/file')
        tap.matches(r'^uid=1234\(user\) gid=99.*\n1234\n$', result.out)
        tap.equal(os.stat('made').st_uid, os.getuid())
    tap.equal(with_packages('perl', '--user=daemon', 'id', '-u').out, '1\n')


@tap.case
def network():
    """In the guest, slirp's gateway is this machine's loopback address."""
    def serve():
        with server.accept()[0] as connection:
            connection.sendall(b'hello')

    with socket.create_server(('127.0.0.1', 0)) as server:
        server.settimeout(PATIENCE)
        job = 'nc', '10.0.2.2', str(server.getsockname()[1])
        tap.matches('unreachable', runner(*job, status=1).err)
        for kernel in '6.12', '6.12', '6.1':
            with ThreadPoolExecutor() as pool:
                pool.submit(serve)
                tap.equal(runner('--network', '--kernel', kernel, 'sh', '-c',
                                 'sleep 2 | "$@"', 'sh', *job).out, 'hello')
    tap.matches('nameserver', with_packages('perl', '--network', 'cat',
                                            '/etc/resolv.conf').out)


@tap.case
def a_root_of_ones_own():
    with scratch() as top:
        script('root/opt/tool', 'cat /etc/hostname data; echo x > /etc/hostname; '
               'ls -d /proc/self /sys/kernel /dev/null; ls -A /tmp /run/lock')
        for name, text in ('root/etc/hostname', 'inner '), ('work/data', 'data '):
            Path(name).parent.mkdir()
            Path(name).write_text(text)
        os.chdir('work')
        tap.equal(runner('--root=../root', '/opt/tool', '/etc/hostname').out.split(),
                  ['inner', 'data', '/dev/null', '/proc/self', '/sys/kernel',
                   '/run/lock:', '/tmp:', top.name])
        tap.equal(sorted(os.listdir('../root')), ['etc', 'opt'])
        tap.equal(Path('../root/etc/hostname').read_text(), 'inner ')
        runner('--root-rw=../root', 'touch', '/etc/new')
        tap.check(Path('../root/etc/new').exists(), 'it was not written')


@tap.case
def debians_python():
    with scratch():
        Path('data').write_text('6')
        Path('job.py').write_text(
            'import mmap, sqlite3\n'
            'base = sqlite3.connect("base")\n'
            'base.execute("pragma journal_mode=wal")\n'
            'base.execute("create table t as select 7 as n")\n'
            'n, = base.execute("select n from t").fetchone()\n'
            'print(n * int(open("data").read()), mmap.PAGESIZE)\n')
        version = assets.debian_version('python3')
        packages = f'python3,libpython{version}-testsuite'
        tap.equal(with_packages(packages, 'python3', 'job.py').out, '42 65536\n')
        tap.equal(with_packages(packages, '-w', '--page-size=4k', '/usr/bin/python3',
                                'job.py').out, '42 4096\n')
        tap.matches('SUCCESS', with_packages(packages, 'python3', '-m', 'test',
                                             'test_mmap').out)


def job(packages, name, text, line, expected):
    with scratch():
        Path(name).write_text(text)
        tap.equal(with_packages(packages, 'sh', '-c', line).out, expected)


tap.add('debians-perl', job, 'perl', 'job.pl',
        'use POSIX; use Digest::SHA "sha1_hex"; '
        'print sysconf(_SC_PAGESIZE), " ", substr(sha1_hex("abc"), 0, 8);',
        'perl job.pl', '65536 a9993e36')
tap.add('debians-gcc', job, 'gcc,libc6-dev', 'job.c',
        '#include <stdio.h>\n#include <unistd.h>\n'
        'int main(void) { printf("%d", getpagesize()); }',
        'cc -O2 job.c && ./a.out', '65536')
tap.add('debians-node', job, 'nodejs', 'job.js',
        'let sum = 0; for (let i = 0; i < 1e6; i++) sum += i;'
        'require("fs").writeFileSync("out", `${process.arch} ${sum}`);',
        'node job.js && cat out', 'ppc64 499999500000')
tap.add('debians-java', job, 'default-jdk-headless', 'Job.java',
        'class Job { public static void main(String[] words) {'
        'System.out.print(System.getProperty("os.arch")); } }',
        'java Job.java', 'ppc64le')

tap.main()
