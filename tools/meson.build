# SPDX-License-Identifier: GPL-2.0-or-later
runner_sources = files(
  'audit/audit.c', 'audit/frames.c', 'audit/report-file.c', 'audit/sarif.c',
  'audit/suppressions.c',
  'compare/calls.c', 'compare/compare.c', 'compare/output.c',
  'suite/bench.c', 'suite/directory.c', 'suite/junit.c', 'suite/kselftest.c',
  'suite/list.c', 'suite/results.c', 'suite/suite.c', 'suite/tap.c',
  'suite/tests.c',
  'writes/discarded.c', 'writes/inventory.c', 'writes/keep.c',
  'writes/rescue.c', 'writes/scratch.c', 'writes/writes.c',
  'backtrace.c', 'binary.c', 'bundle.c', 'cache.c', 'command.c', 'core.c',
  'environment.c', 'guest.c', 'guest-files.c', 'initramfs.c', 'job.c',
  'kernel.c', 'kernel-log.c', 'libraries.c', 'main.c', 'monitor.c', 'options.c',
  'outcome.c', 'output.c', 'paths.c', 'plan.c', 'program.c', 'project.c',
  'retrieve.c', 'session.c', 'signals.c', 'snapshot.c', 'streams.c',
  'symbols.c', 'terminal.c', 'util.c', 'view.c')

file_server_sources = files(
  'files/changes.c', 'files/contents.c', 'files/data.c', 'files/host.c',
  'files/listing.c', 'files/locks.c', 'files/losses.c', 'files/messages.c',
  'files/names.c', 'files/node.c', 'files/private.c', 'files/requests.c',
  'files/server.c', 'files/through.c')

install_data('cross/meson.ini', 'cross/toolchain.cmake', 'cross/cargo.toml',
             install_dir: get_option('datadir') / 'subprot/cross')
