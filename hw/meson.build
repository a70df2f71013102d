# SPDX-License-Identifier: GPL-2.0-or-later
#
# A folder uses only those below it here.  scripts/check-layers sees to that.
subprot_layers = files('space/layers.c')

hw_arch['ppc'].add(when: ['CONFIG_PSERIES', 'CONFIG_TCG'], if_true: files(
  'machine/layouts.c',
  'machine/machine.c',
  'machine/migration.c',
  'machine/monitor.c',

  'linux/calls.c',
  'linux/denial.c',
  'linux/futex.c',
  'linux/hooks.c',
  'linux/prctl.c',
  'linux/process-madvise.c',
  'linux/process.c',
  'linux/subpage-prot.c',

  '4k/discard.c',
  '4k/entries.c',
  '4k/guard.c',
  '4k/madvise.c',
  '4k/mmap.c',
  '4k/mode.c',
  '4k/mprotect.c',
  '4k/mremap.c',
  '4k/mseal.c',
  '4k/munmap.c',
  '4k/pages.c',
  '4k/residency.c',
  '4k/uvm.c',

  'tracking/descriptors.c',
  'tracking/fill.c',
  'tracking/observe.c',
  'tracking/pagemap-scan.c',
  'tracking/pagemap-survey.c',
  'tracking/rusage.c',
  'tracking/tracking.c',
  'tracking/userfaultfd.c',
  'tracking/watch.c',

  'audit/alignment.c',
  'audit/audit.c',
  'audit/elf-files.c',
  'audit/event.c',
  'audit/history.c',
  'audit/origin.c',
  'audit/report.c',
  'audit/rounding.c',

  'call/call.c',
  'call/lock.c',
  'call/proc.c',
  'call/routine.c',
  'call/run.c',
  'call/signal-frame.c',
  'call/user-memory.c',

  'space/layers.c',
  'space/space.c',
))
