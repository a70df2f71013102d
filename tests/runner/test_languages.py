# SPDX-License-Identifier: GPL-2.0-or-later
"""Findings, crashes, timeouts and --compare name the line, in each language."""
import json
import os
import re
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import CROSS_CC, command, cross_compile, runner
from harness.marks import needs

CLANG = 'clang++', '--target=powerpc64le-linux-gnu'
GXX = 'powerpc64le-linux-gnu-g++',
OBJCOPY = 'powerpc64le-linux-gnu-objcopy'

# The comments at the ends of lines are marks, for place().
POOL = '''
    #include <stdlib.h>
    #include <sys/mman.h>
    namespace storage {
    template <int N> struct Pool {
        char *memory = (char *)mmap(0, 1 << 20, 3, MAP_PRIVATE | MAP_ANON, -1, 0);
        __attribute__((always_inline)) int drop(int n) {
            return madvise(memory + n * N, N, MADV_DONTNEED) + 1;   // drop
        }
    };
    __attribute__((noinline)) int evict(Pool<4096> &pool) {
        return pool.drop(3) + 1;                                    // evict
    }
    }
    int main() {
        storage::Pool<4096> pool;
        if (storage::evict(pool) == 1) abort();                     // main
    }
'''

GO = '''
    package main
    import ("os"; "syscall")
    var sink byte
    func advise(m []byte) { syscall.Madvise(m, syscall.MADV_DONTNEED) } // advise
    //go:noinline
    func large(m []byte) {
        var frame [100000]byte
        frame[len(m)] = 1
        advise(m[4096:])                                                // large
        sink = frame[cap(m)%7]
    }
    func main() {
        m, _ := syscall.Mmap(-1, 0, 1<<16, 3, syscall.MAP_PRIVATE|syscall.MAP_ANON)
        large(m)                                                        // first
        syscall.Madvise(m[8192:], syscall.MADV_WILLNEED)                // second
        if len(os.Args) > 1 { syscall.Syscall(syscall.SYS_PAUSE, 0, 0, 0) } // wait
    }
'''

PYTHON = '''
import ctypes, mmap, sys, threading, time
m = mmap.mmap(-1, 1 << 20)
class Pool:
    def räume(self, at):
        try:
            m.madvise(mmap.MADV_DONTNEED, at, 4096)     # advise
        except OSError:
            pass
def work():
    Pool().räume(4096)                                  # first
    Pool().räume(8192)                                  # second
    if 'crash' in sys.argv:
        ctypes.string_at(8)                             # crash
    if 'wait' in sys.argv:
        time.sleep(300)                                 # wait
thread = threading.Thread(target=work)
thread.start()
thread.join()                                           # join
'''


def place(file, mark):
    """A pattern for the place of the line that ends in this comment."""
    lines = Path(file).read_text().splitlines()
    number, = (i for i, line in enumerate(lines, 1)
               if re.search(f'(//|#) {mark}$', line))
    return rf'at \S*{re.escape(file)}:{number}\n'


def assert_frames(text, file, *frames):
    """The text has these frames in a row, each as (function, mark)."""
    assert re.search(''.join(f' +in {re.escape(function)} {place(file, mark)}'
                             for function, mark in frames), text), text


@pytest.mark.parametrize('compiler, flags, link_flags', [
    param(CLANG, [], [], id='clang'),
    param(CLANG, ['-gsplit-dwarf'], [], id='clang-split'),
    param(CLANG, ['-gdwarf-4'], ['-gz'], id='clang-4-zlib'),
    param(GXX, ['-gsplit-dwarf'], [], id='gcc-split'),
    param(GXX, [], ['-Wl,--compress-debug-sections=zstd'], id='gcc-zstd'),
])
def test_cxx(compiler, flags, link_flags):
    Path('pool.cc').write_text(POOL)
    command(*compiler, '-g', '-O2', *flags, '-c', 'pool.cc')
    command(*compiler, *link_flags, 'pool.o', '-o', 'pool')
    finding, _, crash = runner('--audit', './pool', status=134).err.partition('killed')
    assert_frames(finding, 'pool.cc', ('storage::Pool<4096>::drop', 'drop'),
                  ('storage::evict', 'evict'), ('main', 'main'))
    assert_frames(crash, 'pool.cc', ('main', 'main'))


@pytest.mark.parametrize('symbol', ['storage::evict', '_ZN7storage5evict*', 'drop'])
def test_a_suppression_takes_either_form_of_a_name(symbol):
    Path('pool.cc').write_text(POOL)
    command(*CLANG, '-g', '-O2', 'pool.cc', '-o', 'pool')
    Path('known').write_text(f'* madvise {symbol} pool\n')
    assert '1 suppressed' in runner('--audit-suppress=known', './pool', status=134).err


@pytest.mark.parametrize('build_id', ['sha1', 'none'])
def test_a_debug_file_must_be_of_the_same_build(build_id):
    def build(name, function):
        cross_compile(name, f'void {function}() {{ __builtin_trap(); }}\n'
                      f'int main() {{ {function}(); }}', '-g',
                      f'-Wl,--build-id={build_id}')
        command(OBJCOPY, '--only-keep-debug', name, 'a.debug')

    build('a', 'guilty')
    command(OBJCOPY, '--strip-all', '--add-gnu-debuglink=a.debug', 'a')
    assert 'in guilty at ' in runner('./a', status=133).err
    build('b', 'innocent')
    said = runner('./a', status=133).err
    assert 'a.debug is from another build' in said and 'innocent' not in said


def test_rust_names():
    cross_compile('rust', '''
        #include <stdlib.h>
        void old(void) __asm__("_ZN4pool5evict17h0123456789abcdefE");
        void new(void) __asm__("_RNvCs1234_4pool4drop");
        void new(void) { abort(); }
        void old(void) { new(); }
        int main() { old(); }''')
    assert re.search(r'in pool::drop .*\n +in pool::evict \(',
                     runner('./rust', status=134).err)


def go_build(*flags):
    Path('main.go').write_text(GO)
    command('go', 'build', *flags, '-o', 'program', 'main.go',
            env={**os.environ, 'GOARCH': 'ppc64le'})


@pytest.mark.parametrize('flags', [
    param([], id='plain'), param(['-ldflags=-s -w'], id='stripped'),
    param(['-ldflags=-s -w -I /lib64/ld64.so.2', '-buildmode=pie'], id='pie'),
])
def test_go_findings(flags):
    go_build(*flags)
    said = runner('--audit-sarif=sarif', './program').err
    assert ' 2 findings, 0 notes' in said
    assert_frames(said, 'main.go', ('main.advise', 'advise'), ('main.large', 'large'),
                  ('main.main', 'first'))
    assert_frames(said, 'main.go', ('main.main', 'second'))
    assert [result['locations'][0]['logicalLocations'][0]['name'] for result in
            json.loads(Path('sarif').read_text())['runs'][0]['results']
            ] == ['main.advise', 'main.main']


def test_go_timeout_and_comparison():
    go_build('-ldflags=-s -w')
    assert_frames(runner('--timeout=3', './program', 'wait', status=124).err,
                  'main.go', ('main.main', 'wait'))
    assert_frames(runner('--compare', './program', status=1).out, 'main.go',
                  ('main.advise', 'advise'), ('main.large', 'large'))


def python(*words, status=0):
    Path('pool.py').write_text(PYTHON)
    flags = [word for word in words if word.startswith('-')]
    return runner('--with=python3', *flags, 'python3', 'pool.py', *words, status=status)


@needs('root:python3')
def test_python_findings():
    said = python('--audit').err
    assert ' 2 findings, 0 notes' in said
    for mark in 'first', 'second':
        assert_frames(said, 'pool.py', ('Pool.räume', 'advise'), ('work', mark))
    offered = python('--audit-print-suppressions').err.splitlines()[-2]
    Path('known').write_text(offered)
    assert offered.endswith(' pool.py')
    assert '2 suppressed' in python('--audit-suppress=known').err


@needs('root:python3')
def test_python_crash_timeout_and_comparison():
    assert_frames(python('crash', status=139).err, 'pool.py', ('work', 'crash'))
    said = python('--timeout=10', 'wait', status=124).err
    assert_frames(said, 'pool.py', ('work', 'wait'))
    assert_frames(said, 'pool.py', ('<module>', 'join'))
    assert_frames(python('--compare', status=1).out, 'pool.py',
                  ('Pool.räume', 'advise'), ('work', 'first'))


def test_a_jit_is_named_by_its_perf_map():
    cross_compile('jit', r'''
        #include <stdio.h>
        #include <string.h>
        #include <sys/mman.h>
        #include <unistd.h>
        int main() {
            /* li r0,205; sc; trap */
            static const unsigned code[] = { 0x380000cd, 0x44000002, 0x7fe00008 };
            char *at = mmap(0, 65536, 7, MAP_PRIVATE | MAP_ANON, -1, 0), path[32];
            FILE *map = fopen((sprintf(path, "/tmp/perf-%d.map", getpid()), path), "w");
            fprintf(map, "%lx 100 stale\n%lx c JS:*evict a.js:7\n", (long)at, (long)at);
            fclose(map);
            __builtin___clear_cache(memcpy(at, code, sizeof(code)), at + sizeof(code));
            ((void (*)(char *, long, int))at)(at + 4096, 4096, MADV_DONTNEED);
        }''', '-g')
    said = runner('--audit', './jit', status=133).err
    assert len(re.findall(r'in JS:\*evict a.js:7 \(0x\w+\)\n +in main ', said)) == 2


def test_comparison_follows_posix_spawn():
    cross_compile('spawner', '''
        #include <spawn.h>
        #include <stdlib.h>
        #include <string.h>
        #include <unistd.h>
        int main() {
            size_t most = 29 * getpagesize();
            char *text = memset(calloc(most + 1, 1), 'x', most);
            return posix_spawn(0, "/bin/true", 0, 0, (char *[]) { text, text, 0 }, 0);
        }''', '-g')
    assert re.search(r'execve.* E2BIG(?s:.*) in posix_spawn .*\n +in main at .*:9\n',
                     runner('--compare', './spawner', status=1).out)


@pytest.mark.parametrize('storage', ['static', ''])
def test_a_short_buffer_is_named_by_its_declaration(storage):
    Path('dump.c').write_text('''
        #include <linux/genetlink.h>
        #include <sys/socket.h>
        int main() {
            unsigned ask[] = { 20, GENL_ID_CTRL | (NLM_F_REQUEST | NLM_F_DUMP) << 16,
                               0, 0, CTRL_CMD_GETFAMILY };
            STORAGE char reply[4096];   // buffer
            int fd = socket(AF_NETLINK, SOCK_RAW, NETLINK_GENERIC);
            return send(fd, ask, 20, 0) < 0 || recv(fd, reply, sizeof(reply), 0) < 0;
        }''')
    command(CROSS_CC, '-g', '-O2', f'-DSTORAGE={storage}', 'dump.c', '-o', 'dump')
    assert re.search('the buffer is reply, ' + place('dump.c', 'buffer'),
                     runner('--audit', './dump').err)


def test_a_file_that_the_machine_has_saved():
    Path('pool.cc').write_text(POOL)
    command(*CLANG, '-g', '-O2', 'pool.cc', '-o', 'pool')
    line = runner('--dry-run', '--audit', './pool').out
    command('timeout', '-s', 'KILL', '200', 'sh', '-c',
            line.replace('/dev/stderr', 'saved'))
    for name in 'saved', 'array':
        said = runner('--audit-read', name, '--audit-json', f'{name}.json',
                      '--audit-status=9', status=9).err
        assert_frames(said, 'pool.cc', ('storage::evict', 'evict'), ('main', 'main'))
        assert 'libc.so.6+0x' in said and 'cannot find' not in said
        Path(f'{name}.json').rename('array')
    assert 'elsewhere' in runner('--audit-read=array', '--audit-json=./array',
                                 status=125).err
    Path('all').mkdir()
    Path('array').rename('all/one.json')
    runner('--audit-read=all', '--audit-read=/dev/null', '--audit-status=9', status=9)
    Path('pool').unlink()
    assert 'cannot find' in runner('--audit-read=saved').err
    for text, cause in ('{"level"', 'ends within'), ('\n{}', ':2: '), ('x', ':1: '):
        Path('bad').write_text(text)
        assert cause in runner('--audit-read=bad', status=125).err


@needs('root:libc6-dbg')
def test_debians_debugging_packages():
    said = runner('--with=libc6-dbg', '--audit', assets.program('assumptions'), 'guard',
                  status=None).err
    assert re.search(r'in \w*mmap\w* at \S+\.[cS]:\d+\n', said)
