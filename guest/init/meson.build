# SPDX-License-Identifier: GPL-2.0-or-later
syscall_names = custom_target(
  output: 'syscall-names.h', capture: true,
  command: [files('../../scripts/syscall-names'), guest_cc])

guest_init = custom_target(
  input: files('channel.c', 'copies.c', 'crash.c', 'debuggers.c', 'disk.c',
               'errors.c', 'files.c', 'hang.c', 'journal.c', 'lanes.c',
               'listing.c', 'log.c', 'main.c', 'network.c', 'places.c',
               'processes.c',
               'program.c', 'relay.c', 'run.c', 'shares.c', 'stacks.c',
               'state.c', 'streams.c', 'system.c', 'terminal.c', 'threads.c',
               'tracer.c', 'user.c', '../../hw/walk/exports.c',
               '../../hw/walk/go.c', '../../hw/walk/python.c'),
  depend_files: files('digest.h', 'init.h', 'protocol.h',
                      '../../hw/walk/walk.h'),
  depends: syscall_names, output: 'init',
  command: [guest_cc, guest_cflags, '-static', '-s', '@INPUT@',
            '-I', meson.project_source_root() / 'hw',
            '-I', meson.current_build_dir(), '-o', '@OUTPUT@'],
  install: true, install_dir: private_bindir, install_mode: 'rw-r--r--')
