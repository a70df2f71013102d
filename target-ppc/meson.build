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

subprot_direct = files('direct/absent.c')
if host_arch == 'x86_64' and cc.has_header('sys/platform/x86.h')
  subprot_direct = subprot_x86 + files(
    'direct/access.c',
    'direct/arithmetic.c',
    'direct/block.c',
    'direct/branch.c',
    'direct/condition.c',
    'direct/convert.c',
    'direct/crypto.c',
    'direct/decode.c',
    'direct/detours.c',
    'direct/float-checks.c',
    'direct/float.c',
    'direct/lanes.c',
    'direct/logic.c',
    'direct/memory.c',
    'direct/multiply.c',
    'direct/permute.c',
    'direct/registers.c',
    'direct/routines.c',
    'direct/slow.c',
    'direct/status.c',
  )
endif
hw_arch['ppc'].add(when: ['CONFIG_PSERIES', 'CONFIG_TCG'], if_true: subprot_direct)
