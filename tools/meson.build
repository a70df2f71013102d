# SPDX-License-Identifier: GPL-2.0-or-later
runner_sources = files(
  'cli/binfmt.c', 'cli/conflicts.c', 'cli/ending.c', 'cli/interpreter.c',
  'cli/main.c', 'cli/named.c', 'cli/namespace.c', 'cli/options.c',
  'cli/prepare.c', 'cli/qemu-user.c', 'cli/settings.c',
  'daemon/clients.c', 'daemon/daemon.c', 'daemon/loans.c',
  'store/guests.c',
  'suite/bench.c', 'suite/directory.c', 'suite/find.c', 'suite/kselftest.c',
  'suite/kunit.c', 'suite/list.c', 'suite/suite.c', 'suite/tests.c',
  'compare/calls.c', 'compare/compare.c', 'compare/output.c',
  'audit/audit.c', 'audit/frames.c', 'audit/report-file.c', 'audit/sarif.c',
  'audit/saved.c', 'audit/suppressions.c',
  'session/core.c', 'session/ending.c', 'session/input.c',
  'session/kernel-log.c', 'session/relay.c', 'session/session.c',
  'session/signals.c', 'session/streams.c', 'session/terminal.c',
  'writes/discarded.c', 'writes/inventory.c', 'writes/keep.c',
  'writes/rescue.c', 'writes/scratch.c', 'writes/writes.c',
  'debug/backtrace.c', 'debug/compressed.c', 'debug/demangle.c',
  'debug/dwarf.c', 'debug/go.c', 'debug/guest-files.c', 'debug/perf-map.c',
  'debug/symbols.c',
  'vm/boot.c', 'vm/command.c', 'vm/copy.c', 'vm/guest.c', 'vm/hang.c',
  'vm/initramfs.c', 'vm/last-words.c',
  'vm/job.c', 'vm/keeper.c', 'vm/lane.c', 'vm/launch.c', 'vm/lease.c',
  'vm/monitor.c', 'vm/retrieve.c', 'vm/snapshot.c', 'vm/spares.c',
  'plan/bundle.c', 'plan/environment.c', 'plan/kernel.c', 'plan/libraries.c',
  'plan/live.c', 'plan/plan.c', 'plan/program.c', 'plan/project.c',
  'plan/roots.c', 'plan/view.c',
  'report/junit.c', 'report/outcome.c', 'report/results.c', 'report/tap.c',
  'base/binary.c', 'base/cache.c', 'base/output.c', 'base/paths.c',
  'base/sockets.c', 'base/util.c')

image_sources = files(
  'image/disk.c', 'image/layout.c', 'image/main.c', 'image/tree.c',
  'base/util.c')

file_server_sources = files(
  'files/changes.c', 'files/contents.c', 'files/data.c', 'files/follow.c',
  'files/host.c', 'files/listing.c', 'files/locks.c', 'files/losses.c',
  'files/messages.c', 'files/names.c', 'files/node.c', 'files/private.c',
  'files/requests.c', 'files/server.c', 'files/through.c')

install_data('cross/meson.ini', 'cross/toolchain.cmake', 'cross/cargo.toml',
             install_dir: get_option('datadir') / 'subprot/cross')
