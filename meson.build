# SPDX-License-Identifier: GPL-2.0-or-later
#
# The runner, the guest programs and the tests.  accel/, hw/ and target-ppc/
# belong to QEMU's build instead; see scripts/build-qemu.
project('subprot', 'c', version: '1.0', license: 'GPL-2.0-or-later',
        meson_version: '>=1.5',
        default_options: ['c_std=gnu11', 'warning_level=2', 'werror=true',
                          'buildtype=debugoptimized', 'libdir=lib'])

fs = import('fs')

guest_cc = find_program(get_option('cross_prefix') + 'gcc')
guest_ar = find_program(get_option('cross_prefix') + 'ar')
guest_cflags = ['-O2', '-g', '-std=gnu11', '-D_GNU_SOURCE',
                '-Wall', '-Wextra', '-Wno-unused-parameter', '-Werror']

foreach dir : ['guest/libsubprot', 'guest/examples', 'tests']
  if fs.exists(dir / 'meson.build')
    subdir(dir)
  endif
endforeach
