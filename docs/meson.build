# SPDX-License-Identifier: GPL-2.0-or-later
rst2man = find_program('rst2man', 'rst2man.py')

foreach source, page : {'runner.rst': 'subprot-run.1',
                        'machine.rst': 'qemu-system-subprot.1',
                        'autopkgtest.rst': 'autopkgtest-virt-subprot.1',
                        'libsubprot.rst': 'libsubprot.3'}
  custom_target(
    input: source, output: page,
    command: [rst2man, '--strict', '@INPUT@', '@OUTPUT@'],
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[1])
endforeach

install_data('../README.rst', 'autopkgtest.rst', 'building.rst', 'ci.rst',
             'coming-from.rst', 'guest-interface.rst', 'hardware.rst',
             'kernels.rst',
             'libsubprot.rst', 'limits.rst', 'machine.rst',
             'page-size-bugs.rst', 'performance.rst', 'runner.rst',
             install_dir: get_option('datadir') / 'doc/subprot')
install_subdir('devel', install_dir: get_option('datadir') / 'doc/subprot')
