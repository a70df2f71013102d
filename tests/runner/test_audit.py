# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --audit: what it reports, which code it blames, and in which formats."""
import functools
import json
import os
import re
import shutil
import struct
from pathlib import Path
from urllib.parse import unquote_to_bytes

import pytest
from pytest import param

from harness import assets, crossing
from harness.commands import CROSS_CC, command, cross_compile, runner, script
from harness.marks import quick
from harness.text import find

ASSUMPTIONS = assets.program('assumptions')
SMALL_SEGMENTS = '-Wl,-z,max-page-size=4096'
PT_LOAD, PT_GNU_RELRO = 1, 0x6474e552
P_MEMSZ, P_ALIGN = 40, 48
PATCHER = '''
    #include <sys/mman.h>
    int NAME(void) { return mprotect((void *)0x1000, 1, PROT_READ) + 1; }
'''


def audit(*words, **settings):
    """Run the audit.  The result has its JSON in .reports, its summary in .counts."""
    result = runner('--audit-json', 'reports.json', *words, **settings)
    result.reports = json.loads(Path('reports.json').read_bytes().decode())
    result.counts = tuple(map(int, find(
        r'audit: (\d+) findings?, (\d+) notes?, (\d+) suppressed; --compare .*\n$',
        result.err).groups()))
    return result


def kinds(result):
    return [f"{report['call']} {report['kind']}" for report in result.reports]


def functions(report):
    return [function for frame in report['frames']
            for function in frame.get('functions', [frame])]


def backtrace(report):
    """A report's functions that are in the program's own source, innermost first."""
    return [function['symbol'] for function in functions(report)
            if re.search(r'/audit-\w+\.c$', function.get('source', ''))]


# Programs whose source marks each report that is due

MARKED = 'audit-alignment', 'audit-rounding', 'audit-sizes'

# The tests that share these runs go to one worker.
shares_runs = pytest.mark.xdist_group('marked-programs')


@pytest.fixture(scope='module')
def audited():
    """Give a function that audits a whole program, once for all of its cases."""
    @functools.cache
    def run(program):
        return audit('--smp=2', 'sh', '-c', '"$0"; :', assets.program(program))

    return run


def marks(program):
    """Yield each case's name, and (report, first line, last line) for its marks."""
    text = assets.program_source(program).read_text()

    def line(offset):
        return text.count('\n', 0, offset) + 1

    for name in re.findall(r'CASE\((\w+)\)', text):
        body = re.search(r'(?s)void %s\(void\)\n.*?\n\}' % name, text)
        found = re.compile(r'/\* => (.*) \*/\n([^;]*)').finditer(text, *body.span())
        yield name, [(mark[1], *map(line, mark.span(2))) for mark in found]


def reports_of(result, name):
    return [report for report in result.reports if name in backtrace(report)]


@quick
@shares_runs
@pytest.mark.parametrize('program, name, due', [
    param(program, name, due, id=f'{program}-{name}')
    for program in MARKED for name, due in marks(program)])
def test_marked_case(audited, program, name, due):
    result = audited(program)
    assert re.search(rf'(?m)^ok \d+ - {name}$', result.out), result.out
    seen = sorted((next(function['line'] for function in functions(report)
                        if function.get('symbol') == name),
                   '{level} {call} {kind}'.format(**report))
                  for report in reports_of(result, name))
    assert [what for _, what in seen] == [what for what, _, _ in due]
    for (line, what), (_, first, last) in zip(seen, due):
        assert first <= line <= last, what


@quick
@shares_runs
@pytest.mark.parametrize('program', MARKED)
def test_nothing_unmarked_is_reported(audited, program):
    due = [what for _, some in marks(program) for what, _, _ in some]
    notes = sum(what.startswith('note') for what in due)
    assert audited(program).counts == (len(due) - notes, notes, 0)


@quick
@shares_runs
@pytest.mark.parametrize('name, inner', [('wrapper_with_two_callers', 'seal'),
                                         ('inlined_call', 'inlined_guard'),
                                         ('evicted_stack', 'seal')])
def test_backtraces_are_whole(audited, name, inner):
    result = audited('audit-rounding')
    report, = reports_of(result, name)
    assert backtrace(report)[:2] == [inner, name]
    assert 'run_cases' in [function.get('symbol') for function in functions(report)]
    assert re.search(rf'in {inner} at .*:\d+\n    in {name} at ', result.err)


@quick
@shares_runs
def test_the_guilty_argument_is_shown(audited):
    reports = [report for report in audited('audit-alignment').reports
               if report['kind'] == 'unaligned-address']
    assert reports
    for report in reports:
        address = int(find('address (0x[0-9a-f]+)', report['message'])[1], 16)
        assert address in report['args'], report


# The exit status and the summary

@pytest.mark.parametrize('name, kind', [
    param('loader', 'mprotect rounded-length', id='failed-program'),
    param('userfault', 'UFFDIO_REGISTER unaligned-length', id='good-program'),
    param('patcher', 'mprotect unaligned-address', id='one-report-for-a-loop'),
])
def test_a_finding_sets_the_status(name, kind):
    result = audit('--audit-status', '9', ASSUMPTIONS, name, status=9)
    assert kinds(result) == [kind]
    assert result.counts == (1, 0, 0)
    assert re.search(rf'in {name} at .*assumptions.c:\d+', result.err)

    # A reported call is not shown again as "the last call" before the fault.
    assert result.err.count(f'in {name} at') == 1


def test_notes_do_not_set_the_status():
    result = audit('--audit-status=9', assets.program('audit-rounding'),
                   'unmapped_data')
    assert result.counts == (0, 1, 0)
    assert re.search('audit note: .*munmap', result.err)


def test_correct_programs_get_only_the_summary():
    result = audit('--audit-status=9', 'sh', '-c', '"$0" correct && '
                   'ls -R /etc | sort | gzip > /dev/null', ASSUMPTIONS)
    assert (result.counts, result.reports) == ((0, 0, 0), [])
    assert result.err.count('\n') == 1


def test_small_pages_leave_nothing_to_audit():
    assert re.search('drop --page-size',
                     runner('--audit', '--page-size=4k', 'true', status=125).err)
    assert 'sees nothing' in runner('--audit', '--kernel=6.12-4k', 'true').err


def test_a_suite_blames_the_right_test():
    Path('list').write_text(f'{ASSUMPTIONS} correct\n{ASSUMPTIONS} guard\ntrue\n')
    result = audit('--audit-status=9', '--suite=list', status=1)
    assert re.findall(r'(?m)^(not ok|ok) ', result.out) == ['ok', 'not ok', 'ok']
    assert 'in guard at' in result.out
    assert result.counts == (1, 0, 0)


def test_backtraces_under_a_root():
    Path('root/opt').mkdir(parents=True)
    Path('patcher.c').write_text(PATCHER.replace('NAME', 'main'))
    command(CROSS_CC, '-g', '-static', 'patcher.c', '-o', 'root/opt/patcher')
    assert re.search(r'/opt/patcher: mprotect[^$]*in main at \S*patcher.c:3\n',
                     audit('--root=root', '/opt/patcher').err)


def test_long_names_do_not_swell_the_reports():
    cross_compile('tree', PATCHER.replace('NAME', 'leaf') + '''
        int grow(int depth) { return depth ? grow(depth - 1) + grow(depth - 1)
                                           : leaf(); }
        int main(void) { return grow(12); }''')
    result = audit('sh', '-c', 'mkdir -p "/run/$1" && cp "$0" "/run/$1" && '
                   '"/run/$1/tree"', './tree', '/'.join(['x' * 250] * 14))
    assert re.search(r'the audit stops at \d{3} reports', result.err)


def test_a_guest_can_migrate_at_each_point():
    """The audit's history, and the event of the call in flight, are not migrated."""
    commands = ['env assumptions guard',
                *crossing.cases('audit-alignment', 'shared_memory', 'perf_rings'),
                *crossing.cases('audit-rounding', 'after_a_refused_filter')]
    held = crossing.cross(assets.qemu(), assets.qemu(), [(crossing.AUDITED, commands)])
    assert {'audit_shmat_found', 'audit_ring_named', 'audit_program_read'} <= set(held)


# Faults

FAULTS = '''
    #include <string.h>
    #include <sys/mman.h>
    #include <sys/shm.h>
    #define PAGE 65536
    #define MAP(prot) mmap(0, 2 * PAGE, prot, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
    char *p;
    void maps(void) { p = MAP(PROT_READ); }
    void protects(void) { p = MAP(3); mprotect(p, PAGE, PROT_READ); }
    void unmaps(void) { p = MAP(3); munmap(p, PAGE); }
    void shrinks(void) { p = MAP(3); mremap(p, 2 * PAGE, PAGE, 0); p += PAGE; }
    void attaches(void) { p = shmat(shmget(0, PAGE, 0600), 0, SHM_RDONLY); }
    void detaches(void) { attaches(); shmdt(p); }
    void nothing(void) { protects(); p = (char *)0x1234; }
    int main(int argc, char **argv) { CASES *p = 1; }
'''


def test_a_fault_names_the_last_call():
    calls = {'maps': 'mmap', 'protects': 'mprotect', 'unmaps': 'munmap',
             'shrinks': 'mremap', 'attaches': 'shmat', 'detaches': 'shmdt',
             'nothing': None}
    cross_compile('faults', FAULTS.replace('CASES', ' '.join(
        f'if (!strcmp(argv[1], "{name}")) {name}();' for name in calls)),
        '-g', '-D_GNU_SOURCE')
    Path('list').write_text(''.join(f'./faults {name}\n' for name in calls))
    result = audit('--suite=list', status=1)
    assert result.counts == (0, 0, 0)
    told = re.split(r'\[\d/7\] FAIL', result.err)[1:]
    for (name, call), text in zip(calls.items(), told, strict=True):
        assert (re.findall(r'(\w+)\(0x.*\n.*the last call to map.*\n'
                           r'(?:.*libc.*\n)*    in (\w+) at \S*:\d+', text) ==
                ([(call, name)] if call else []))


# ELF files

def build_elf_files():
    function = 'int value = 7; int f(void) { return value; }'
    cross_compile('small', 'int main() { return 0; }', SMALL_SEGMENTS)
    cross_compile('libsmall.so', function, '-shared', SMALL_SEGMENTS)
    cross_compile('needy', 'int f(); int main() { return f(); }', '-L.', '-lsmall',
                  '-Wl,-rpath,$ORIGIN')


def alter(copy, kind, field, change):
    """Copy "fitting", with program headers that lld can write but GNU ld does not."""
    data = bytearray(Path(shutil.copy('fitting', copy)).read_bytes())
    first, size, count = struct.unpack_from('<Q14xHH', data, 32)
    for at in range(first, first + size * count, size):
        if struct.unpack_from('<I', data, at) == (kind,):
            value, = struct.unpack_from('<Q', data, at + field)
            struct.pack_into('<Q', data, at + field, change(value))
    Path(copy).write_bytes(data)


def test_elf_files_are_named_with_their_flag(scratch):
    build_elf_files()
    for copy in 'interpreter', 'by-descriptor':
        shutil.copy('small', copy)
    shutil.copy('libsmall.so', 'plugin.so')
    shutil.copy('libsmall.so', 'loader')
    cross_compile('loaded', 'int main() { return 0; }',
                  f'-Wl,--dynamic-linker={scratch}/loader')
    cross_compile('fitting', 'int main() { return 0; }', '-Wl,-z,relro')
    alter('relro', PT_GNU_RELRO, P_MEMSZ, lambda size: size + 4096)
    alter('lucky', PT_LOAD, P_ALIGN, lambda _: 4096)
    cross_compile('opener', '''
        #include <dlfcn.h>
        #include <fcntl.h>
        #include <unistd.h>
        int main(int argc, char **argv) {
            dlopen("./plugin.so", RTLD_NOW);
            return fexecve(open("by-descriptor", O_PATH), argv, environ);
        }''', '-g', '-D_GNU_SOURCE')
    Path('script').write_text(f'#! {scratch}/interpreter -x\n')
    Path('endless').write_text(f'#!{scratch}/endless')
    for name in 'script', 'endless':
        Path(name).chmod(0o755)
    script('all', 'for name in small needy opener script endless loaded relro '
           'lucky fitting; do ./$name; done')
    result = audit('--audit-status=9', './all', status=9)
    assert ([(os.path.relpath(report['file'], scratch), report['call'],
              report['kind'], report['level']) for report in result.reports] ==
            [('small', 'execve', 'elf-segments', 'finding'),
             ('libsmall.so', 'load', 'elf-segments', 'finding'),
             ('plugin.so', 'load', 'elf-segments', 'finding'),
             ('by-descriptor', 'execve', 'elf-segments', 'finding'),
             ('interpreter', 'execve', 'elf-segments', 'finding'),
             ('loader', 'execve', 'elf-segments', 'finding'),
             ('relro', 'execve', 'elf-relro', 'finding'),
             ('lucky', 'execve', 'elf-segments', 'note')])
    assert re.search(
        '/plugin.so\n.*-z,max-page-size=65536\n(    in .*\n)*    in main at',
        result.err)
    assert re.search('/relro\n.*RELRO.*-z,common-page-size=65536', result.err)


def test_elf_files_are_explained_without_the_audit(scratch):
    advice = 'has segments that are aligned for 4K.*max-page-size=65536'
    build_elf_files()
    assert re.search(f'SIGSEGV[^$]*{scratch}/small {advice}',
                     runner('./small', status=139).err)
    assert re.search(f'{scratch}/libsmall.so {advice}',
                     runner('./needy', status=127).err)
    assert runner('--kernel=6.12-4k', './needy', status=7).err == ''
    Path('root/opt').mkdir(parents=True)
    cross_compile('root/opt/small', 'int main() { return 0; }', '-static',
                  SMALL_SEGMENTS)
    assert re.search(f' /opt/small {advice}',
                     runner('--root=root', '/opt/small', status=139).err)


# Suppressions

def test_printed_suppressions_silence_all():
    build_elf_files()
    job = 'sh', '-c', '"$0" others; ./small; :', ASSUMPTIONS
    result = audit('--audit-print-suppressions', *job)
    printed = find(r'(?s)(# for .*\n)subprot-run', result.err)[1]
    assert '\nunaligned-address munmap others assumptions\n' in printed
    assert re.search(r'\nelf-segments execve \* small\n', printed)
    for data in (printed.encode(), printed.replace(' ', '\xa0').encode('utf-16'),
                 printed.replace('\n', '\r\n \r\n').encode('utf-8-sig')):
        Path('file').write_bytes(data)
        result = audit('--audit-status=9', '--audit-suppress=file', *job)
        assert (result.counts, result.reports) == ((0, 0, 6), [])


@quick
def test_each_field_of_a_suppression_counts():
    Path('one').write_text('unaligned-* munmap others assump*  # deliberate\n'
                           'unaligned-address mmap * *\n'
                           '* mremap another *\n')
    Path('two').write_text('* msync * libother.so\n'
                           '* madvise main */assumptions')
    result = audit('--audit-status=9', '--audit-suppress=one',
                   '--audit-suppress=two', ASSUMPTIONS, 'others', status=9)
    assert [report['call'] for report in result.reports] == ['mmap', 'mremap', 'msync']
    assert result.counts == (3, 0, 2)


def test_a_suppressed_call_is_silent_unless_the_program_dies_of_it():
    Path('file').write_text('rounded-length * * *')
    result = audit('--audit-suppress=file', ASSUMPTIONS, 'loader', status=1)
    assert (result.counts, result.err.count('\n')) == ((0, 0, 1), 1)
    result = audit('--audit-suppress=file', assets.program('page-size'), 'crash',
                   status=139)
    assert re.search('SIGSEGV[^$]*mprotect.*\n.*the last call', result.err)


def test_a_bad_suppression_is_named():
    for cause, data in (('file:3: expected KIND.*found 2', b'#\r\n\r\n* mmap\r\n'),
                        ("file:2: 'guard' is no kind", b'* * * *\nguard * * *'),
                        ('file:1: .*quot', b'* * "open *'),
                        ('not text', b'\x7fELF\0')):
        Path('file').write_bytes(data)
        assert re.search(cause, runner('--audit-suppress=file', 'true', status=125).err)
    assert re.search('absent.*No such',
                     runner('--audit-suppress=absent', 'true', status=125).err)


# JSON and SARIF

@quick
def test_json_keeps_the_released_members():
    report, = audit(ASSUMPTIONS, 'patcher').reports
    members = {'kind': str, 'call': str, 'args': list, 'result': int, 'message': str,
               'pid': int, 'program': str, 'frames': list}
    assert {name: type(report.get(name)) for name in members} == members
    assert (report['program'], report['args'][1:], report['result']) == (
        str(ASSUMPTIONS), [4096, 7], -22)
    members = {'pc': int, 'file': str, 'offset': int, 'symbol': str, 'source': str,
               'line': int}
    assert {name: type(report['frames'][1].get(name)) for name in members} == members
    assert report['frames'][1]['symbol'] == 'patcher'


def test_names_stay_text_whatever_their_bytes(scratch):
    source, program = b'src/a b%#\xff\xc3\xa9.c', b'./p"\\\xfe\x1b'
    for directory in '.git', 'src':
        os.mkdir(directory)
    Path(os.fsdecode(source)).write_text(
        PATCHER.replace('NAME', 'odd_name') + 'int main() { return odd_name(); }')
    command(CROSS_CC, '-g', source, '-o', 'plain')
    Path(os.fsdecode(program)).write_bytes(
        Path('plain').read_bytes().replace(b'odd_name', b'odd\xff\x1b"me'))
    os.chmod(program, 0o755)
    result = audit('--audit-sarif=sarif', '--audit-print-suppressions', program)
    log = json.loads(Path('sarif').read_bytes().decode())
    assert '\x1b' not in result.stderr.decode(), 'an escape reaches the terminal'
    assert re.search(r'\nunaligned-address mprotect odd\?\?\?me p\?+\n', result.err)
    report, = result.reports
    assert report['program'] == f'{scratch}/p"\\\ufffd\x1b'
    assert report['frames'][1]['symbol'] == 'odd\ufffd\x1b"me'

    run, = log['runs']
    found, = run['results']
    location, = found['locations']
    artifact = location['physicalLocation']['artifactLocation']
    assert (log['version'], found['ruleId'], found['level']) == (
        '2.1.0', 'unaligned-address', 'error')
    rules = [rule['id'] for rule in run['tool']['driver']['rules']]
    assert found['ruleId'] in rules, 'its rule is not described'
    assert re.search(r'^[\w/.%]+$', artifact['uri'])
    assert unquote_to_bytes(artifact['uri']) == source
    assert run['originalUriBaseIds'][artifact['uriBaseId']] == {
        'uri': f'file://{scratch}/'}
    assert location['physicalLocation']['region'] == {'startLine': 3}
    assert location['logicalLocations'] == [{'name': 'odd\ufffd\x1b"me'}]


@quick
def test_sarif_has_notes_and_elf_files():
    build_elf_files()
    audit('--audit-sarif=sarif', 'sh', '-c', './small; "$0" unmapped_data',
          assets.program('audit-rounding'))
    elf, note = json.loads(Path('sarif').read_text())['runs'][0]['results']
    assert elf['locations'][0]['physicalLocation']['artifactLocation'] == {
        'uri': 'small', 'uriBaseId': 'SRCROOT'}
    assert (elf['level'], note['level']) == ('error', 'note')


def test_sarif_shows_each_result_in_the_users_files():
    """Even when the calling code has no line numbers, or is in no file at all."""
    cross_compile('plain', PATCHER.replace('NAME', 'main'))
    cross_compile('jit', '''
        #include <sys/mman.h>
        int main(void) {
            unsigned *code = mmap(0, 1 << 16, 7, MAP_PRIVATE | MAP_ANON, -1, 0);
            code[0] = 0x3800007d;       /* li r0,125 */
            code[1] = 0x44000002;       /* sc */
            code[2] = 0x4e800020;       /* blr */
            __builtin___clear_cache(code, code + 3);
            ((void (*)(long, long, long))code)(4096, 4096, 1);
        }''')
    audit('--audit-sarif=sarif', 'sh', '-c', './plain; ./jit')
    results = json.loads(Path('sarif').read_text())['runs'][0]['results']
    assert [result['locations'][0]['physicalLocation'] for result in results] == [
        {'artifactLocation': {'uri': name, 'uriBaseId': 'SRCROOT'},
         'region': {'startLine': 1}} for name in ('plain', 'jit')]


def test_a_directory_gets_a_file_for_each_run():
    cross_compile('bad', PATCHER.replace('NAME', 'main'))
    for program in './bad', './bad', 'true':
        runner('--audit-sarif=new/', '--audit-json=.', program)
    runs = [json.loads(path.read_text())['runs'][0]
            for path in sorted(Path('new').glob('*.sarif'))]
    assert ([len(json.loads(path.read_text()))
             for path in sorted(Path().glob('*.json'))] == [1, 1, 0])
    assert [len(run['results']) for run in runs] == [1, 1, 0]
    assert len({run['automationDetails']['id'] for run in runs}) == 2


def test_a_finding_counts_for_each_test_that_causes_it():
    cross_compile('bad', PATCHER.replace('NAME', 'main'))
    Path('list').write_text('./bad 1\n./bad 2\ntrue\n./bad; exit 77\n')
    result = audit('--audit-status=1', '--suite=list', status=1)
    assert re.findall('(?m)^(?:not )?ok', result.out) == [
        'not ok', 'not ok', 'ok', 'not ok']
    assert result.counts == (1, 0, 0)
