# SPDX-License-Identifier: GPL-2.0-or-later
#
# The runner, the guest programs and the tests.  accel/, hw/ and target-ppc/
# belong to QEMU's build instead; see scripts/build-qemu.
project('subprot', 'c', version: '1.1', license: 'GPL-2.0-or-later',
        meson_version: '>=1.5',
        default_options: ['c_std=gnu11', 'warning_level=2', 'werror=true',
                          'buildtype=debugoptimized', 'libdir=lib'])

fs = import('fs')

guest_cc = find_program(get_option('cross_prefix') + 'gcc')
guest_ar = find_program(get_option('cross_prefix') + 'ar')
guest_cflags = ['-O2', '-g', '-std=gnu11', '-D_GNU_SOURCE',
                '-Wall', '-Wextra', '-Wno-unused-parameter', '-Werror']

private_bindir = 'lib/subprot/bin'
add_project_arguments('-D_GNU_SOURCE', '-Wno-unused-parameter',
                      '-Wno-missing-field-initializers',
                      '-DVERSION="@0@"'.format(meson.project_version()),
                      language: 'c')

subdir('guest/init')
subdir('guest/libsubprot')
subdir('guest/examples')
subdir('guest/tools')
subdir('tools')
subdir('docs')

executable('subprot-run', runner_sources, file_server_sources,
           include_directories: include_directories('guest/init', 'tools',
                                                    'hw', 'hw/audit'),
           dependencies: [dependency('glib-2.0', version: '>=2.68'),
                          dependency('json-c'), dependency('libdw'),
                          dependency('zlib'),
                          meson.get_compiler('c').find_library('iberty'),
                          meson.get_compiler('c').find_library('m')],
           install: true)

# This is a program of its own, since its libraries would slow every start.
executable('subprot-image', image_sources, include_directories: 'tools',
           dependencies: [dependency('glib-2.0'), dependency('json-c'),
                          dependency('libarchive'), dependency('ext2fs'),
                          dependency('com_err')],
           install: true, install_dir: private_bindir)

install_data('scripts/cache-seal', 'scripts/debian-apt.sh',
             'scripts/debian-fetch', 'scripts/debian-root',
             'scripts/debian-sources', 'scripts/image-root',
             'scripts/unpack-kernel', install_dir: private_bindir)
install_data('scripts/autopkgtest-virt-subprot',
             install_dir: get_option('bindir'))
meson.add_install_script('scripts/install-qemu')

subdir('tests')
