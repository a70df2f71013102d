#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's programs and Linux's mm selftests, in 4K mode."""
import platform
import re
import shutil
from collections import Counter
from pathlib import Path

from harness import assets, tap
from harness.audit_jobs import DIRECTORY, JOBS
from harness.commands import runner, scratch

IN_4K_MODE = '--page-size', '4k', '--smp', '2'
X86_PACKAGES = '''libc6 sqlite3 libsqlite3-0 libreadline8 libtinfo6 zlib1g lmdb-utils
    liblmdb0'''.split()

# These go by whether the rest of a 64K page is resident.
COUNTED_BY_64K = {'mlock2-tests': {
    'test_mlock_onfault: VMA marked for lock on fault',
    'test_munlockall1: VMA marked for lock on fault',
    'VMA with present pages is not marked lock on fault'}}


def run(*words, **settings):
    result = runner(*IN_4K_MODE, *words, timeout=1500, **settings)
    tap.check('refused' not in result.err, result.err)
    return result


def job(name):
    tap.equal(run(*JOBS[name].words(), cwd=DIRECTORY).out, JOBS[name].output)


for each in JOBS:
    tap.add(f'job-{each}', job, each)


@tap.case
def valgrind():
    result = run('--with', 'valgrind,libc6-dbg', 'valgrind', 'sh', '-c',
                 'echo $((6 * 7)) | cat')
    tap.equal(result.out, '42\n')
    tap.matches('ERROR SUMMARY: 0 errors', result.err)


@tap.case
def leak_sanitizer():
    tap.matches(r'Direct leak of 77 byte', run(assets.program('leaks'), status=23).err)


def x86(commands):
    """Run them where "x86 PROGRAM" is Debian 12's qemu-user with Debian's x86."""
    tap.equal(platform.machine(), 'x86_64')
    with scratch():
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


@tap.case
def x86_sqlite_with_two_writers():
    tap.equal(x86('''
        x86 sqlite3 /tmp/db 'pragma journal_mode=wal; create table t(n)'
        for writer in 1 2; do
            (echo .timeout 60000; seq 300 | sed 's/.*/insert into t values(&);/') |
                x86 sqlite3 /tmp/db &
        done; wait
        x86 sqlite3 /tmp/db 'pragma mmap_size=1000000; pragma integrity_check;
                             select count(*), sum(n) from t' '''),
              'wal\n1000000\nok\n600|90300\n')


@tap.case
def x86_lmdb():
    tap.matches('Entries: 2000\n', x86('''
        mkdir /tmp/db /tmp/copy
        seq 4000 | x86 mdb_load -T /tmp/db
        x86 mdb_copy /tmp/db /tmp/copy
        x86 mdb_stat /tmp/copy'''))


def verdicts(program, *flags):
    """How often each case passes and fails.  Only a 64K kernel has THP here."""
    out = runner(*flags, '--memory', '2G', 'sh', '-c', '"$0" || true', program).out
    return [Counter(name for name in re.findall(rf'(?m)^{word} \d+ (.*)', out)
                    if 'SKIP' not in name) for word in ('ok', 'not ok')]


def selftest(name):
    program = assets.built('mm-selftests') / name
    passed, failed = verdicts(program, '--kernel', '6.12-4k')
    our_passed, our_failed = verdicts(program, *IN_4K_MODE)
    limits = COUNTED_BY_64K.get(name, set())
    tap.note(f'{our_passed.total()} pass and {our_failed.total()} fail; '
             f'on the 4K kernel, {passed.total()} and {failed.total()}')
    tap.check(passed, 'nothing passes')
    tap.equal(set(passed - our_passed), limits)
    tap.equal(set(our_failed - failed), limits)


for test in 'cow', 'madv_populate', 'mremap_test', 'mseal_test', 'mlock2-tests':
    tap.add(f'selftest-{test}', selftest, test)

tap.main()
