# SPDX-License-Identifier: GPL-2.0-or-later
subprot_page_map = files('page-map.c')

hw_arch['ppc'].add(when: ['CONFIG_PSERIES', 'CONFIG_TCG'],
                   if_true: [subprot_page_map,
                             files('code.c', 'code-cache.c', 'code-file.c', 'dead-blocks.c',
                                   'soft-tlb.c', 'tlb-banks.c', 'wide-tlb.c')])
subprot_x86 = files('x86.c')
