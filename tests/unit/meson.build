# SPDX-License-Identifier: GPL-2.0-or-later
#
# QEMU's build reads this file, since test-map needs QEMU's headers.  The test is
# always built under the sanitizers.
subprot_sanitizers = ['-fsanitize=address,undefined',
                      '-fno-sanitize-recover=all']

executable('test-map', 'test-map.c', subprot_page_map, subprot_layers, genh,
           c_args: subprot_sanitizers, link_args: subprot_sanitizers,
           dependencies: glib, build_by_default: false)
