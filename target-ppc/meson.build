# SPDX-License-Identifier: GPL-2.0-or-later
hw_arch['ppc'].add(when: ['CONFIG_PSERIES', 'CONFIG_TCG'], if_true: files(
  'chains.c',
  'cpu.c',
  'hash-table.c',
  'kept-code.c',
  'mmu.c',
  'tlb-check.c',

  'linux/btf.c',
  'linux/calls.c',
  'linux/exports.c',
  'linux/file.c',
  'linux/layout.c',
  'linux/memory.c',
  'linux/pages.c',
  'linux/stack.c',
  'linux/vsid.c',
))
