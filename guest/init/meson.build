# SPDX-License-Identifier: GPL-2.0-or-later
guest_init = custom_target(
  input: files('channel.c', 'fault.c', 'files.c', 'main.c', 'program.c',
               'streams.c', 'system.c'),
  depend_files: files('init.h', 'protocol.h'),
  output: 'init',
  command: [guest_cc, guest_cflags, '-static', '-s', '@INPUT@',
            '-o', '@OUTPUT@'],
  install: true, install_dir: private_bindir, install_mode: 'rw-r--r--')
