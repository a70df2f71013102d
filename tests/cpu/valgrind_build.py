# SPDX-License-Identifier: GPL-2.0-or-later
"""Cross-compile Valgrind's none/tests/ppc64, without configuring Valgrind."""
import os
import re
from concurrent.futures import ThreadPoolExecutor

from harness.commands import CROSS_CC, command

TESTS = 'none/tests/ppc64'

# What configure and Makefile.tool-tests.am would give on a POWER10
CONFIGURED = '''
AM_CFLAGS = -fno-stack-protector
CPPFLAGS = -DVGA_ppc64le=1 -DVGO_linux=1 -DVGP_ppc64le_linux=1
'''
CONFIG_H = '#define HAS_ALTIVEC 1\n#define HAVE_MEMALIGN 1\n'


def read_makefile(path):
    """Return the variables of a Makefile.am, with each condition taken as true."""
    text = CONFIGURED + path.read_text().replace('\\\n', ' ')
    text = re.sub(r'(?ms)^else$.*?^endif$', '', text)
    variables = dict(re.findall(r'(?m)^(\w+)[ \t]*=(.*)', text))

    def expand(value):
        return re.sub(r'\$\((\w+)\)|@\w+@',
                      lambda name: expand(variables.get(name[1], '')), value)

    return {name: expand(value).split() for name, value in variables.items()}


def build(tarball, top):
    command('tar', '-C', top, '--strip-components=1', '-xf', tarball, '--wildcards',
            '--no-wildcards-match-slash', f'*/{TESTS}', '*/tests/*.h', '*/include',
            '*/VEX/pub')
    (top / 'config.h').write_text(CONFIG_H)
    make = read_makefile(top / TESTS / 'Makefile.am')

    def compile_program(program):
        name = program.replace('-', '_')
        # Debugging information changes no code, and takes time.
        command(CROSS_CC, *make['CPPFLAGS'], f'-I{top}', f'-I{top}/include',
                f'-I{top}/VEX/pub', *make.get(f'{name}_CFLAGS', make['AM_CFLAGS']),
                '-w', '-g0', *make.get(f'{name}_SOURCES', [f'{program}.c']),
                *make.get(f'{name}_LDADD', []), '-o', program, cwd=top / TESTS)

    # allexec serves a test in another directory.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_program, set(make['check_PROGRAMS']) - {'allexec'}))
