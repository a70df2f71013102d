# SPDX-License-Identifier: GPL-2.0-or-later
custom_target(
  input: ['in-4k-mode.c', libsubprot], output: 'in-4k-mode',
  command: [guest_cc, guest_cflags, libsubprot_cflags, '-static', '-s',
            '@INPUT@', '-o', '@OUTPUT@'],
  install: true, install_dir: guest_prefix / 'bin', install_mode: 'rwxr-xr-x')

custom_target(
  input: 'gdbserver-watch.c', output: 'gdbserver-watch',
  command: [guest_cc, guest_cflags, '-U_FORTIFY_SOURCE', '-shared', '-fPIC',
            '-s', '@INPUT@', '-o', '@OUTPUT@'],
  install: true, install_dir: private_bindir, install_mode: 'rw-r--r--')
