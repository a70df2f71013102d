# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's own tools, with autopkgtest-virt-subprot as their testbed."""
import os
import re
from pathlib import Path

import pytest

from harness import assets
from harness.archives import SLOW, write
from harness.commands import command, runner, script
from harness.marks import needs, needs_perl_root

SERVER = assets.TOP / 'scripts/autopkgtest-virt-subprot'
BUILDERS = 'apt-utils,build-essential,fakeroot'

# The testbed has no network, so take its sources away.
OFFLINE = ': > /etc/apt/sources.list'


@pytest.fixture
def source(guests):
    write('pages/pages.c', '#include <stdio.h>\n#include <unistd.h>\n'
          'int main(void) { printf("%d\\n", getpagesize()); }\n')
    write('pages/debian/source/format', '3.0 (native)\n')
    write('pages/debian/changelog', 'pages (1) unstable; urgency=low\n\n  * Test.\n\n'
          ' -- Test <test@example.org>  Thu, 01 Jan 2026 00:00:00 +0000\n')
    write('pages/debian/control', 'Source: pages\nSection: devel\nPriority: optional\n'
          'Maintainer: Test <test@example.org>\n\n'
          'Package: pages\nArchitecture: any\nDescription: prints the page size\n')
    write('pages/debian/rules', '''#!/usr/bin/make -f
clean build build-arch build-indep binary-indep:
binary binary-arch:
\tmkdir -p debian/tmp/DEBIAN debian/tmp/usr/bin
\tcc pages.c -o debian/tmp/usr/bin/pages
\tdpkg-gencontrol
\tdpkg-deb --build debian/tmp ..
''')
    os.chmod('pages/debian/rules', 0o755)
    yield Path('pages')
    assert runner('--list').out == ''


def autopkgtest(*words, status):
    return command('autopkgtest', '--no-auto-control', '--setup-commands', OFFLINE,
                   *words, status=status, timeout=SLOW).err


@needs_perl_root
def test_autopkgtest_reverts_and_reports(source):
    write(source / 'debian/tests/control', '\n'.join(
        f'Tests: {name}\nDepends: perl\nRestrictions: needs-root, {more}\n'
        for name, more in [('breaks', 'breaks-testbed'), ('fresh', 'isolation-machine'),
                           ('fails', 'allow-stderr')]))
    write(source / 'debian/files', '')      # built already, so it needs no dpkg-dev
    script(source / 'debian/tests/breaks', 'touch /broken; [ $(uname -m) = ppc64le ]')
    script(source / 'debian/tests/fresh',
           '[ ! -e /broken ] && [ $(getconf PAGESIZE) = 4096 ]')
    script(source / 'debian/tests/fails', 'exit 3')
    log = autopkgtest('-B', f'./{source}', '--', SERVER, '--with', 'perl',
                      '--page-size=4k', status=4)
    assert re.search(r'\nbreaks +PASS\nfresh +PASS\nfails +FAIL .*status 3\n', log)


@needs(f'root:{BUILDERS}')
def test_sbuild_builds_and_autopkgtest_tests(source):
    write(source / 'debian/tests/control', 'Test-Command: test $(pages) = 65536\n')
    command('dpkg-source', '--build', source)
    command('sbuild', '--chroot-mode=autopkgtest', '--arch=ppc64el', '--dist=unstable',
            f'--autopkgtest-virt-server={SERVER}', '--no-apt-update',
            f'--autopkgtest-virt-server-opt=--with={BUILDERS}', '--no-apt-distupgrade',
            f'--chroot-setup-commands={OFFLINE}', '--no-run-lintian', '--verbose',
            'pages_1.dsc', timeout=SLOW)
    log = autopkgtest('pages_1_ppc64el.deb', 'pages_1.dsc', '--', SERVER,
                      f'--with={BUILDERS}', status=0)
    assert re.search(r'\ncommand1 +PASS\n', log)
