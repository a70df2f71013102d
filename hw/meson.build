# SPDX-License-Identifier: GPL-2.0-or-later
hw_arch['ppc'].add(when: ['CONFIG_PSERIES', 'CONFIG_TCG'], if_true: files(
  'machine.c',
  'migration.c',
  'monitor.c',

  'call.c',
  'call-lock.c',
  'denial.c',
  'proc.c',
  'signal-frame.c',
  'space.c',
  'syscalls.c',
  'user-memory.c',

  'futex.c',
  'machine-call.c',
  'observe.c',
  'process.c',
  'subpage-prot.c',

  '4k/discard.c',
  '4k/entries.c',
  '4k/madvise.c',
  '4k/mmap.c',
  '4k/mode.c',
  '4k/mprotect.c',
  '4k/mremap.c',
  '4k/munmap.c',
  '4k/pages.c',
  '4k/residency.c',
  '4k/uvm.c',

  'tracking/descriptors.c',
  'tracking/pagemap-scan.c',
  'tracking/pagemap-survey.c',
  'tracking/rusage.c',
  'tracking/tracking.c',
  'tracking/userfaultfd.c',
  'tracking/watch.c',

  'audit/audit.c',
  'audit/report.c',
))
