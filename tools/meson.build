# SPDX-License-Identifier: GPL-2.0-or-later
runner_sources = files(
  'audit.c', 'binary.c', 'bundle.c', 'command.c', 'guest.c', 'initramfs.c',
  'job.c', 'libraries.c', 'main.c', 'options.c', 'paths.c', 'results.c',
  'session.c', 'snapshot.c', 'suite.c', 'suite-list.c', 'util.c')

install_data('cross/meson.ini', 'cross/toolchain.cmake', 'cross/cargo.toml',
             install_dir: get_option('datadir') / 'subprot/cross')
