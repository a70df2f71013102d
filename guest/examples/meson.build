# SPDX-License-Identifier: MIT
foreach name : ['guard', 'jit', 'scan', 'watch']
  custom_target(
    input: [name + '.c', libsubprot], output: name, build_by_default: true,
    command: [guest_cc, guest_cflags, libsubprot_cflags, '@INPUT@',
              '-o', '@OUTPUT@'])
endforeach

if host_machine.cpu_family() == 'x86_64'
  executable('x86-guard', 'x86-guard.c', link_args: '-static')
endif

install_data('guard.c', 'jit.c', 'scan.c', 'watch.c', 'x86-guard.c',
             install_dir: get_option('datadir') / 'doc/subprot/examples')
