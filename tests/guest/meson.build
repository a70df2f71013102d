# SPDX-License-Identifier: GPL-2.0-or-later
test_cflags = guest_cflags + ['-Wno-missing-field-initializers',
                              '-Wno-sign-compare', '-pthread',
                              '-I' + meson.current_source_dir() / 'lib']
test_headers = files('lib/check.h', 'lib/probe.h', 'lib/subpage.h',
                     'lib/tracking.h')

test_library = []
foreach name : ['check', 'probe', 'subpage', 'tracking']
  test_library += custom_target(
    input: 'lib' / name + '.c', output: 'lib-' + name + '.o',
    depend_files: test_headers,
    command: [guest_cc, test_cflags, '-c', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach source : ['access.c', 'call.c', 'in-4k-mode.c', 'lifetime.c',
                  'random-4k.c', 'smp.c', 'steps.c',
                  '../../bench/feature-bench.c']
  custom_target(
    input: [source, test_library], output: fs.stem(source),
    depend_files: test_headers, build_by_default: true,
    command: [guest_cc, test_cflags, '-static', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

custom_target(
  input: '../../bench/mmu-bench.c', output: 'mmu-bench', build_by_default: true,
  command: [guest_cc, '-O2', '-static', '@INPUT@', '-o', '@OUTPUT@'])
