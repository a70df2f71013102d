#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --audit: what it reports, whom it blames, and in what forms."""
import functools
import json
import os
import re
import shutil
import struct
from pathlib import Path
from urllib.parse import unquote_to_bytes

from harness import assets, crossing, tap
from harness.commands import CROSS_CC, command, cross_compile, runner, scratch, script

ASSUMPTIONS = assets.program('assumptions')
SMALL_SEGMENTS = '-Wl,-z,max-page-size=4096'
PT_LOAD, PT_GNU_RELRO = 1, 0x6474e552
P_MEMSZ, P_ALIGN = 40, 48
PATCHER = '''
    #include <sys/mman.h>
    int NAME(void) { return mprotect((void *)0x1000, 1, PROT_READ) + 1; }
'''


def audit(*words, **settings):
    """The result, with the JSON in .reports, and the summary in .counts."""
    result = runner('--audit-json', 'reports.json', *words, **settings)
    result.reports = json.loads(Path('reports.json').read_bytes().decode())
    result.counts = tuple(map(int, tap.matches(
        r'audit: (\d+) findings?, (\d+) notes?, (\d+) suppressed; --compare .*\n$',
        result.err).groups()))
    return result


def kinds(result):
    return [f"{report['call']} {report['kind']}" for report in result.reports]


def functions(report):
    return [function for frame in report['frames']
            for function in frame.get('functions', [frame])]


def backtrace(report):
    """The names from the program's source, innermost first."""
    return [function['symbol'] for function in functions(report)
            if re.search(r'/audit-\w+\.c$', function.get('source', ''))]


# Programs whose source marks each report that is due

@functools.cache
def run_marked(program):
    with scratch():
        return audit('--smp=2', 'sh', '-c', '"$0"; :', assets.program(program))


def marks(program):
    """For each case: the (report, first line, last line) of its marks."""
    text = (assets.TOP / f'tests/guest/{program}.c').read_text()

    def line(offset):
        return text.count('\n', 0, offset) + 1

    for name in re.findall(r'CASE\((\w+)\)', text):
        body = re.search(r'(?s)void %s\(void\)\n.*?\n\}' % name, text)
        found = re.compile(r'/\* => (.*) \*/\n([^;]*)').finditer(text, *body.span())
        yield name, [(mark[1], *map(line, mark.span(2))) for mark in found]


def reports_of(program, name):
    return [report for report in run_marked(program).reports
            if name in backtrace(report)]


def marked(program, name, due):
    tap.matches(rf'(?m)^ok \d+ - {name}$', run_marked(program).out)
    seen = sorted((next(function['line'] for function in functions(report)
                        if function.get('symbol') == name),
                   '{level} {call} {kind}'.format(**report))
                  for report in reports_of(program, name))
    tap.equal([what for _, what in seen], [what for what, _, _ in due])
    for (line, what), (_, first, last) in zip(seen, due):
        tap.check(first <= line <= last, f'{what} is at line {line}, not {first}')


def nothing_else(program):
    due = [what for _, some in marks(program) for what, _, _ in some]
    notes = sum(what.startswith('note') for what in due)
    tap.equal(run_marked(program).counts, (len(due) - notes, notes, 0))


for program in 'audit-alignment', 'audit-rounding':
    group = program.removeprefix('audit-')
    for name, due in marks(program):
        tap.add(f"{group}-{name.replace('_', '-')}", marked, program, name, due)
    tap.add(f'{group}-nothing-else', nothing_else, program)


@tap.case
def backtraces_are_whole():
    for name, inner in (('wrapper_with_two_callers', 'seal'),
                        ('inlined_call', 'inlined_guard'),
                        ('evicted_stack', 'seal')):
        report, = reports_of('audit-rounding', name)
        tap.equal(backtrace(report)[:2], [inner, name])
        tap.check('run_cases' in [f.get('symbol') for f in functions(report)],
                  f'the backtrace of {name} is cut short')
        tap.matches(rf'in {inner} at .*:\d+\n    in {name} at ',
                    run_marked('audit-rounding').err)


@tap.case
def the_guilty_argument_is_shown():
    reports = [report for report in run_marked('audit-alignment').reports
               if report['kind'] == 'unaligned-address']
    tap.check(reports, 'there are no reports')
    for report in reports:
        address = int(tap.matches('address (0x[0-9a-f]+)', report['message'])[1], 16)
        tap.check(address in report['args'], f'the arguments lack it: {report}')


# The exit status and the summary

def assumption(name, *expected):
    with scratch():
        result = audit('--audit-status', '9', ASSUMPTIONS, name, status=9)
    tap.equal(kinds(result), list(expected))
    tap.equal(result.counts, (len(expected), 0, 0))
    tap.matches(rf'in {name} at .*assumptions.c:\d+', result.err)

    # The call is not told again as the last before the fault.
    tap.equal(result.err.count(f'in {name} at'), len(expected))


tap.add('status-of-a-failed-program', assumption, 'loader', 'mprotect rounded-length')
tap.add('status-of-a-good-program', assumption, 'userfault',
        'UFFDIO_REGISTER unaligned-length')
tap.add('one-report-for-a-loop', assumption, 'patcher', 'mprotect unaligned-address')


@tap.case
def notes_do_not_set_the_status():
    with scratch():
        result = audit('--audit-status=9', assets.program('audit-rounding'),
                       'unmapped_data')
    tap.equal(result.counts, (0, 1, 0))
    tap.matches('audit note: .*munmap', result.err)


@tap.case
def correct_programs_get_only_the_summary():
    with scratch():
        result = audit('--audit-status=9', 'sh', '-c', '"$0" correct && '
                       'ls -R /etc | sort | gzip > /dev/null', ASSUMPTIONS)
    tap.equal((result.counts, result.reports), ((0, 0, 0), []))
    tap.equal(result.err.count('\n'), 1)


@tap.case
def small_pages_leave_nothing_to_audit():
    tap.matches('drop --page-size',
                runner('--audit', '--page-size=4k', 'true', status=125).err)
    tap.matches('sees nothing', runner('--audit', '--kernel=6.12-4k', 'true').err)


@tap.case
def a_suite_blames_the_right_test():
    with scratch():
        Path('list').write_text(f'{ASSUMPTIONS} correct\n{ASSUMPTIONS} guard\ntrue\n')
        result = audit('--audit-status=9', '--suite=list', status=1)
    tap.equal(re.findall(r'(?m)^(not ok|ok) ', result.out), ['ok', 'not ok', 'ok'])
    tap.matches('in guard at', result.out)
    tap.equal(result.counts, (1, 0, 0))


@tap.case
def backtraces_under_a_root():
    with scratch():
        Path('root/opt').mkdir(parents=True)
        Path('patcher.c').write_text(PATCHER.replace('NAME', 'main'))
        command(CROSS_CC, '-g', '-static', 'patcher.c', '-o', 'root/opt/patcher')
        tap.matches(r'/opt/patcher: mprotect[^$]*in main at \S*patcher.c:3\n',
                    audit('--root=root', '/opt/patcher').err)


@tap.case
def long_names_do_not_swell_the_reports():
    with scratch():
        cross_compile('tree', PATCHER.replace('NAME', 'leaf') + '''
            int grow(int depth) { return depth ? grow(depth - 1) + grow(depth - 1)
                                               : leaf(); }
            int main(void) { return grow(12); }''')
        result = audit('sh', '-c', 'mkdir -p "/run/$1" && cp "$0" "/run/$1" && '
                       '"/run/$1/tree"', './tree', '/'.join(['x' * 250] * 14))
    tap.matches(r'the audit stops at \d{3} reports', result.err)


@tap.case
def a_guest_can_migrate_at_each_point():
    """The copy has no history, and its call no event."""
    commands = ['env assumptions guard',
                *crossing.cases('audit-alignment', 'shared_memory', 'perf_rings'),
                *crossing.cases('audit-rounding', 'after_a_refused_filter')]
    held = crossing.cross(assets.qemu(), assets.qemu(), [(crossing.AUDITED, commands)])
    tap.equal({'audit_shmat_found', 'audit_ring_named', 'audit_program_read'} -
              held.keys(), set())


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


@tap.case
def a_fault_names_the_last_call():
    calls = {'maps': 'mmap', 'protects': 'mprotect', 'unmaps': 'munmap',
             'shrinks': 'mremap', 'attaches': 'shmat', 'detaches': 'shmdt',
             'nothing': None}
    with scratch():
        cross_compile('faults', FAULTS.replace('CASES', ' '.join(
            f'if (!strcmp(argv[1], "{name}")) {name}();' for name in calls)),
            '-g', '-D_GNU_SOURCE')
        Path('list').write_text(''.join(f'./faults {name}\n' for name in calls))
        result = audit('--suite=list', status=1)
    tap.equal(result.counts, (0, 0, 0))
    told = re.split(r'\[\d/7\] FAIL', result.err)[1:]
    for (name, call), text in zip(calls.items(), told, strict=True):
        tap.equal(re.findall(r'(\w+)\(0x.*\n.*the last call to map.*\n'
                             r'(?:.*libc.*\n)*    in (\w+) at \S*:\d+', text),
                  [(call, name)] if call else [])


# ELF files

def build_elf_files():
    function = 'int value = 7; int f(void) { return value; }'
    cross_compile('small', 'int main() { return 0; }', SMALL_SEGMENTS)
    cross_compile('libsmall.so', function, '-shared', SMALL_SEGMENTS)
    cross_compile('needy', 'int f(); int main() { return f(); }', '-L.', '-lsmall',
                  '-Wl,-rpath,$ORIGIN')


def alter(copy, kind, field, change):
    """Give "fitting" program headers that lld would write, and GNU ld does not."""
    data = bytearray(Path(shutil.copy('fitting', copy)).read_bytes())
    first, size, count = struct.unpack_from('<Q14xHH', data, 32)
    for at in range(first, first + size * count, size):
        if struct.unpack_from('<I', data, at) == (kind,):
            value, = struct.unpack_from('<Q', data, at + field)
            struct.pack_into('<Q', data, at + field, change(value))
    Path(copy).write_bytes(data)


@tap.case
def elf_files_are_named_with_their_flag():
    with scratch() as here:
        build_elf_files()
        for copy in 'interpreter', 'by-descriptor':
            shutil.copy('small', copy)
        shutil.copy('libsmall.so', 'plugin.so')
        shutil.copy('libsmall.so', 'loader')
        cross_compile('loaded', 'int main() { return 0; }',
                      f'-Wl,--dynamic-linker={here}/loader')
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
        Path('script').write_text(f'#! {here}/interpreter -x\n')
        Path('endless').write_text(f'#!{here}/endless')
        for name in 'script', 'endless':
            Path(name).chmod(0o755)
        script('all', 'for name in small needy opener script endless loaded relro '
               'lucky fitting; do ./$name; done')
        result = audit('--audit-status=9', './all', status=9)
    tap.equal([(os.path.relpath(report['file'], here), report['call'],
                report['kind'], report['level']) for report in result.reports],
              [('small', 'execve', 'elf-segments', 'finding'),
               ('libsmall.so', 'load', 'elf-segments', 'finding'),
               ('plugin.so', 'load', 'elf-segments', 'finding'),
               ('by-descriptor', 'execve', 'elf-segments', 'finding'),
               ('interpreter', 'execve', 'elf-segments', 'finding'),
               ('loader', 'execve', 'elf-segments', 'finding'),
               ('relro', 'execve', 'elf-relro', 'finding'),
               ('lucky', 'execve', 'elf-segments', 'note')])
    tap.matches('/plugin.so\n.*-z,max-page-size=65536\n(    in .*\n)*    in main at',
                result.err)
    tap.matches('/relro\n.*RELRO.*-z,common-page-size=65536', result.err)


@tap.case
def elf_files_are_explained_without_the_audit():
    advice = 'has segments that are aligned for 4K.*max-page-size=65536'
    with scratch() as here:
        build_elf_files()
        tap.matches(f'SIGSEGV[^$]*{here}/small {advice}',
                    runner('./small', status=139).err)
        tap.matches(f'{here}/libsmall.so {advice}', runner('./needy', status=127).err)
        tap.equal(runner('--kernel=6.12-4k', './needy', status=7).err, '')
        Path('root/opt').mkdir(parents=True)
        cross_compile('root/opt/small', 'int main() { return 0; }', '-static',
                      SMALL_SEGMENTS)
        tap.matches(f' /opt/small {advice}',
                    runner('--root=root', '/opt/small', status=139).err)


# Suppressions

@tap.case
def printed_suppressions_silence_all():
    with scratch():
        build_elf_files()
        job = 'sh', '-c', '"$0" others; ./small; :', ASSUMPTIONS
        result = audit('--audit-print-suppressions', *job)
        printed = tap.matches(r'(?s)(# for .*\n)subprot-run', result.err)[1]
        tap.matches('\nunaligned-address munmap others assumptions\n', printed)
        tap.matches(r'\nelf-segments execve \* small\n', printed)
        for data in (printed.encode(), printed.replace(' ', '\xa0').encode('utf-16'),
                     printed.replace('\n', '\r\n \r\n').encode('utf-8-sig')):
            Path('file').write_bytes(data)
            result = audit('--audit-status=9', '--audit-suppress=file', *job)
            tap.equal((result.counts, result.reports), ((0, 0, 6), []))


@tap.case
def each_field_of_a_suppression_counts():
    with scratch():
        Path('one').write_text('unaligned-* munmap others assump*  # deliberate\n'
                               'unaligned-address mmap * *\n'
                               '* mremap another *\n')
        Path('two').write_text('* msync * libother.so\n'
                               '* madvise main */assumptions')
        result = audit('--audit-status=9', '--audit-suppress=one',
                       '--audit-suppress=two', ASSUMPTIONS, 'others', status=9)
    tap.equal([report['call'] for report in result.reports],
              ['mmap', 'mremap', 'msync'])
    tap.equal(result.counts, (3, 0, 2))


@tap.case
def a_suppressed_call_is_silent_unless_the_program_dies_of_it():
    with scratch():
        Path('file').write_text('rounded-length * * *')
        result = audit('--audit-suppress=file', ASSUMPTIONS, 'loader', status=1)
        tap.equal((result.counts, result.err.count('\n')), ((0, 0, 1), 1))
        result = audit('--audit-suppress=file', assets.program('page-size'), 'crash',
                       status=139)
    tap.matches('SIGSEGV[^$]*mprotect.*\n.*the last call', result.err)


@tap.case
def a_bad_suppression_is_named():
    with scratch():
        for cause, data in (('file:3: expected KIND.*found 2', b'#\r\n\r\n* mmap\r\n'),
                            ("file:2: 'guard' is no kind", b'* * * *\nguard * * *'),
                            ('file:1: .*quot', b'* * "open *'),
                            ('not text', b'\x7fELF\0')):
            Path('file').write_bytes(data)
            tap.matches(cause, runner('--audit-suppress=file', 'true', status=125).err)
        tap.matches('absent.*No such',
                    runner('--audit-suppress=absent', 'true', status=125).err)


# JSON and SARIF

@tap.case
def json_keeps_the_released_members():
    with scratch():
        report, = audit(ASSUMPTIONS, 'patcher').reports
    members = {'kind': str, 'call': str, 'args': list, 'result': int, 'message': str,
               'pid': int, 'program': str, 'frames': list}
    tap.equal({name: type(report.get(name)) for name in members}, members)
    tap.equal((report['program'], report['args'][1:], report['result']),
              (str(ASSUMPTIONS), [4096, 7], -22))
    members = {'pc': int, 'file': str, 'offset': int, 'symbol': str, 'source': str,
               'line': int}
    tap.equal({name: type(report['frames'][1].get(name)) for name in members}, members)
    tap.equal(report['frames'][1]['symbol'], 'patcher')


@tap.case
def names_stay_text_whatever_their_bytes():
    source, program = b'src/a b%#\xff\xc3\xa9.c', b'./p"\\\xfe\x1b'
    with scratch() as here:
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
    tap.check('\x1b' not in result.stderr.decode(), 'an escape reaches the terminal')
    tap.matches(r'\nunaligned-address mprotect odd\?\?\?me p\?+\n', result.err)
    report, = result.reports
    tap.equal(report['program'], f'{here}/p"\\\ufffd\x1b')
    tap.equal(report['frames'][1]['symbol'], 'odd\ufffd\x1b"me')

    run, = log['runs']
    found, = run['results']
    location, = found['locations']
    artifact = location['physicalLocation']['artifactLocation']
    tap.equal((log['version'], found['ruleId'], found['level']),
              ('2.1.0', 'unaligned-address', 'error'))
    rules = [rule['id'] for rule in run['tool']['driver']['rules']]
    tap.check(found['ruleId'] in rules, 'its rule is not described')
    tap.matches(r'^[\w/.%]+$', artifact['uri'])
    tap.equal(unquote_to_bytes(artifact['uri']), source)
    tap.equal(run['originalUriBaseIds'][artifact['uriBaseId']],
              {'uri': f'file://{here}/'})
    tap.equal(location['physicalLocation']['region'], {'startLine': 3})
    tap.equal(location['logicalLocations'], [{'name': 'odd\ufffd\x1b"me'}])


@tap.case
def sarif_has_notes_and_elf_files():
    with scratch():
        build_elf_files()
        audit('--audit-sarif=sarif', 'sh', '-c', './small; "$0" unmapped_data',
              assets.program('audit-rounding'))
        elf, note = json.loads(Path('sarif').read_text())['runs'][0]['results']
    tap.equal(elf['locations'][0]['physicalLocation']['artifactLocation'],
              {'uri': 'small', 'uriBaseId': 'SRCROOT'})
    tap.equal((elf['level'], note['level']), ('error', 'note'))


@tap.case
def sarif_shows_each_result_in_the_users_files():
    """With no lines, and with no file at all for the code that makes the call"""
    with scratch():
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
    tap.equal([result['locations'][0]['physicalLocation'] for result in results],
              [{'artifactLocation': {'uri': name, 'uriBaseId': 'SRCROOT'},
                'region': {'startLine': 1}} for name in ('plain', 'jit')])


@tap.case
def a_directory_gets_a_file_for_each_run():
    with scratch():
        cross_compile('bad', PATCHER.replace('NAME', 'main'))
        for program in './bad', './bad', 'true':
            runner('--audit-sarif=new/', '--audit-json=.', program)
        runs = [json.loads(path.read_text())['runs'][0]
                for path in sorted(Path('new').glob('*.sarif'))]
        tap.equal([len(json.loads(path.read_text()))
                   for path in sorted(Path().glob('*.json'))], [1, 1, 0])
    tap.equal([len(run['results']) for run in runs], [1, 1, 0])
    tap.equal(len({run['automationDetails']['id'] for run in runs}), 2)


@tap.case
def a_finding_counts_for_each_test_that_causes_it():
    with scratch():
        cross_compile('bad', PATCHER.replace('NAME', 'main'))
        Path('list').write_text('./bad 1\n./bad 2\ntrue\n./bad; exit 77\n')
        result = audit('--audit-status=1', '--suite=list', status=1)
    tap.equal(re.findall('(?m)^(?:not )?ok', result.out),
              ['not ok', 'not ok', 'ok', 'not ok'])
    tap.equal(result.counts, (1, 0, 0))


tap.main()
