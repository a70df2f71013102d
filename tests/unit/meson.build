# SPDX-License-Identifier: GPL-2.0-or-later
#
# QEMU's build reads this file, since test-map needs QEMU's headers.  The test is
# always built under the sanitizers.
subprot_sanitizers = ['-fsanitize=address,undefined',
                      '-fno-sanitize-recover=all']

foreach name, sources : {'test-map': subprot_layers,
                         'test-invariants': subprot_invariants}
  executable(name, name + '.c', subprot_page_map, sources, genh,
             c_args: subprot_sanitizers, link_args: subprot_sanitizers,
             dependencies: glib, build_by_default: false)
endforeach
