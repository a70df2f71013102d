# SPDX-License-Identifier: MIT
#
# Installed where Debian keeps a cross compiler's libraries.
guest_prefix = 'powerpc64le-linux-gnu'
libsubprot_cflags = ['-I' + meson.current_source_dir()]

objects = []
foreach name : ['machine', 'subpage', 'uvm']
  objects += custom_target(
    input: name + '.c', output: name + '.o',
    depend_files: files('machine-call.h', 'subprot.h'),
    command: [guest_cc, guest_cflags, '-fPIC', '-c', '@INPUT@',
              '-o', '@OUTPUT@'])
endforeach

libsubprot = custom_target(
  input: objects, output: 'libsubprot.a',
  command: [guest_ar, 'rcsD', '@OUTPUT@', '@INPUT@'],
  install: true, install_dir: guest_prefix / 'lib')

install_data('COPYING', rename: 'libsubprot.copyright',
             install_dir: get_option('datadir') / 'doc/subprot/licences')
install_data('subprot.h', 'subprot-pagemap.h',
             install_dir: guest_prefix / 'include')
install_data('subprot.pc', install_dir: guest_prefix / 'lib/pkgconfig')
