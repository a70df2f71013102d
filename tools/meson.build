# SPDX-License-Identifier: GPL-2.0-or-later
runner_sources = files(
  'audit/audit.c', 'audit/frames.c', 'audit/sarif.c', 'audit/suppressions.c',
  'compare/calls.c', 'compare/compare.c', 'compare/output.c',
  'backtrace.c', 'binary.c', 'bundle.c', 'command.c', 'core.c',
  'environment.c', 'guest.c', 'guest-files.c', 'initramfs.c', 'job.c',
  'kernel.c', 'kernel-log.c', 'libraries.c', 'main.c', 'options.c', 'outcome.c',
  'paths.c', 'plan.c', 'program.c', 'project.c', 'results.c', 'retrieve.c',
  'session.c', 'signals.c', 'snapshot.c', 'suite.c', 'suite-list.c',
  'symbols.c', 'tap.c', 'terminal.c', 'util.c', 'view.c')

file_server_sources = files(
  'files/changes.c', 'files/contents.c', 'files/data.c', 'files/host.c',
  'files/listing.c', 'files/locks.c', 'files/names.c', 'files/node.c',
  'files/private.c', 'files/requests.c', 'files/server.c', 'files/through.c')

install_data('cross/meson.ini', 'cross/toolchain.cmake', 'cross/cargo.toml',
             install_dir: get_option('datadir') / 'subprot/cross')
