# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's programs and Linux's mm selftests, in 4K mode."""
import platform
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.audit_jobs import DIRECTORY, JOBS
from harness.commands import runner
from harness.marks import LONG, needs
from harness.text import log

pytestmark = LONG

IN_4K_MODE = '--page-size', '4k', '--smp', '2'
X86_PACKAGES = '''libc6 sqlite3 libsqlite3-0 libreadline8 libtinfo6 zlib1g lmdb-utils
    liblmdb0'''.split()

# These cases fail in 4K mode, which reports residency by whole 64K pages.
COUNTED_BY_64K = {'mlock2-tests': {
    'test_mlock_onfault: VMA marked for lock on fault',
    'test_munlockall1: VMA marked for lock on fault',
    'VMA with present pages is not marked lock on fault'}}


def run(*words, **settings):
    result = runner(*IN_4K_MODE, *words, timeout=1500, **settings)
    assert 'refused' not in result.err, result.err
    return result


@pytest.mark.parametrize('job', [param(job, id=name, marks=needs(*job.needs()))
                                 for name, job in JOBS.items()])
def test_job(job):
    assert run(*job.words(), cwd=DIRECTORY).out == job.output


@needs('root:valgrind,libc6-dbg')
def test_valgrind():
    result = run('--with', 'valgrind,libc6-dbg', 'valgrind', 'sh', '-c',
                 'echo $((6 * 7)) | cat')
    assert result.out == '42\n'
    assert 'ERROR SUMMARY: 0 errors' in result.err


def test_leak_sanitizer():
    assert r'Direct leak of 77 byte' in run(assets.program('leaks'), status=23).err


def x86(commands):
    """Run shell commands; "x86 NAME" runs x86 code under Debian 12's qemu-user."""
    assert platform.machine() == 'x86_64'
    for name in X86_PACKAGES:
        shutil.copytree(assets.host_package(name, 'bookworm'), 'root',
                        symlinks=True, dirs_exist_ok=True)
    shutil.copy(assets.package('qemu-user-static') / 'usr/bin/qemu-x86_64-static',
                'qemu')
    loader = Path('root/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2').resolve()
    return run('sh', '-ec', f'''
        x86() {{ p=$1; shift; ./qemu {loader} --library-path \\
            {loader.parent}:root/usr/lib/x86_64-linux-gnu root/usr/bin/$p "$@"; }}
        {commands}''').out


def test_x86_sqlite_with_two_writers():
    assert (x86('''
      x86 sqlite3 /tmp/db 'pragma journal_mode=wal; create table t(n)'
      for writer in 1 2; do
          (echo .timeout 60000; seq 300 | sed 's/.*/insert into t values(&);/') |
              x86 sqlite3 /tmp/db &
      done; wait
      x86 sqlite3 /tmp/db 'pragma mmap_size=1000000; pragma integrity_check;
                           select count(*), sum(n) from t' ''') ==
            'wal\n1000000\nok\n600|90300\n')


def test_x86_lmdb():
    assert re.search('Entries: 2000\n',
                     x86('''
        mkdir /tmp/db /tmp/copy
        seq 4000 | x86 mdb_load -T /tmp/db
        x86 mdb_copy /tmp/db /tmp/copy
        x86 mdb_stat /tmp/copy'''))


def verdicts(program, *flags):
    """How often each case passes and fails.  Only a 64K kernel has THP here."""
    out = runner(*flags, '--memory', '2G', 'sh', '-c', '"$0" || true', program).out
    return [Counter(name for name in re.findall(rf'(?m)^{word} \d+ (.*)', out)
                    if 'SKIP' not in name) for word in ('ok', 'not ok')]


@needs('mm-selftests')
@pytest.mark.parametrize('name', ['cow', 'madv_populate', 'mremap_test', 'mseal_test',
                                  'mlock2-tests'])
def test_mm_selftest(name):
    program = assets.prepare('mm-selftests') / name
    passed, failed = verdicts(program, '--kernel', '6.12-4k')
    our_passed, our_failed = verdicts(program, *IN_4K_MODE)
    limits = COUNTED_BY_64K.get(name, set())
    log.info(f'{our_passed.total()} pass and {our_failed.total()} fail; '
             f'on the 4K kernel, {passed.total()} and {failed.total()}')
    assert passed, 'nothing passes'
    assert set(passed - our_passed) == limits
    assert set(our_failed - failed) == limits
