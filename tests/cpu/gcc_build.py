# SPDX-License-Identifier: GPL-2.0-or-later
"""Cross-compile gcc's runnable tests, reading their DejaGnu directives."""
import json
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch

from harness.commands import CROSS_CC, command

# For each directory: the action and the options of a test that names none
DIRECTORIES = {
    'gcc.target/powerpc': ('compile', ''),
    'c-c++-common/dfp': ('run', '-std=gnu99'),
    'gcc.dg/dfp': ('run', '-std=gnu99'),
    'gcc.c-torture/execute/ieee': ('run', '-O2 -fno-inline'),
}

# The effective targets of each CPU.  Any other counts as absent.
POWER8 = set('''
    dfp dfp_hw dfprt error_h fenv_exceptions fenv_exceptions_dfp float128
    float128_runtime float32 float32x fpic hard_dfp hard_float int128 le
    long_double_ibm128 longdouble128 lp64 p8vector_hw power10_ok powerpc64
    powerpc_altivec_ok powerpc_elfv2 powerpc_fprs powerpc_p8vector_ok
    powerpc_p9vector_ok powerpc_vsx_ok ppc_cpu_supports_hw ppc_float128_sw
    ppc_recip_hw rop_ok vmx_hw vsx_hw'''.split())
POWER9 = POWER8 | {'p9vector_hw', 'p9modulo_hw', 'ppc_float128_hw'}
TARGETS = {'power8': POWER8, 'power9': POWER9,
           'power10': POWER9 | {'power10_hw', 'ppc_mma_hw'}}

# For dg-add-options
ADDED_OPTIONS = {'float128': ['-mfloat128']}

# The torture tests keep such options in Tcl scripts, which are not read here.
SCRIPT_OPTIONS = {'gcc.c-torture/execute/ieee/fp-cmp-7': ['-fno-trapping-math']}


def parse_tcl(text):
    """Parse the Tcl list that @text begins with, up to its closing brace."""
    stack = [[]]
    for token in re.findall(r'"[^"]*"|[{}]|[^\s{}]+', text):
        if token == '{':
            stack.append([])
        elif token != '}':
            stack[-1].append(token.strip('"'))
        elif len(stack) > 1:
            inner = stack.pop()
            stack[-1].append(inner)
        else:
            break
    return stack[0]


def holds(selector, cpu):
    """Evaluate a target selector."""
    match selector:
        case str():
            return (selector in TARGETS[cpu] or
                    fnmatch('powerpc64le-unknown-linux-gnu', selector))
        case ['target', *rest]:
            return holds(rest, cpu)
        case ['!', operand]:
            return not holds(operand, cpu)
        case [left, '&&', *right]:
            return holds(left, cpu) and holds(right, cpu)
    return any(holds(part, cpu) for part in selector)


def options_to_run(text, cpu, action, options):
    """Return a test's compiler options, or None if it does not run on @cpu."""
    added = []
    for line in re.findall(r'\{\s+(dg-.*)', text):
        match parse_tcl(line):
            case ['dg-do', wanted, *selector]:
                if not selector or holds(selector, cpu):
                    action = wanted
                elif wanted == 'run':
                    action = None
            case ['dg-require-effective-target', name] if not holds(name, cpu):
                return None
            case ['dg-skip-if', _, selector] if holds(selector, cpu):
                return None
            case ['dg-options', words, *only] if not only or holds(only, cpu):
                options = words
            case ['dg-additional-options', words, *only] if (
                    not only or holds(only, cpu)):
                added += words.split()
            case ['dg-add-options', feature]:
                added += ADDED_OPTIONS.get(feature, [])
    if isinstance(options, list):
        options = ' '.join(options)
    return options.split() + added if action == 'run' else None


def build(tarball, top):
    """Fill top/bin, and describe each test in top/tests.json."""
    sources = top / 'sources'
    sources.mkdir()
    (top / 'bin').mkdir()
    # Debian's tarball wraps the upstream one.
    command('tar', '-C', sources, '--strip-components=1', '-xf', tarball,
            '--wildcards', '*/gcc-*.tar.xz')
    command('tar', '-C', sources, '--strip-components=3', '-xf',
            *sources.glob('gcc-*.tar.xz'), '--wildcards',
            *(f'*/gcc/testsuite/{name}' for name in DIRECTORIES),
            '*/gcc/testsuite/gcc.dg/*.h')
    tests = {}

    def compile_test(source, defaults):
        text = source.read_text(errors='replace')
        options = {cpu: options_to_run(text, cpu, *defaults) for cpu in TARGETS}
        if options['power10'] is None:
            return
        name = str(source.relative_to(sources).with_suffix(''))
        program = top / 'bin' / name
        program.parent.mkdir(parents=True, exist_ok=True)
        flags = options['power10'] + SCRIPT_OPTIONS.get(name, [])
        result = command(CROSS_CC, source, *flags, '-w', '-lm', '-o', program,
                         status=None, cwd=sources)
        tests[name] = {
            'cpus': [cpu for cpu in TARGETS if options[cpu] is not None],
            'options': flags,
            'errors': result.err if result.returncode else None,
        }

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for job in [pool.submit(compile_test, source, defaults)
                    for directory, defaults in DIRECTORIES.items()
                    for source in (sources / directory).rglob('*.c')]:
            job.result()
    (top / 'tests.json').write_text(json.dumps(tests, indent=1, sort_keys=True))
    shutil.rmtree(sources)
