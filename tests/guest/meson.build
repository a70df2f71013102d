# SPDX-License-Identifier: GPL-2.0-or-later
test_cflags = guest_cflags + ['-Wno-missing-field-initializers',
                              '-Wno-sign-compare', '-pthread',
                              '-I' + meson.current_source_dir() / 'lib']
test_cflags += libsubprot_cflags
test_headers = files('lib/check.h', 'lib/files-4k.h', 'lib/filter.h',
                     'lib/probe.h',
                     'lib/subpage.h', 'lib/tracking.h',
                     '../../guest/libsubprot/subprot-pagemap.h')

test_library = []
foreach name : ['check', 'probe', 'subpage', 'tracking']
  test_library += custom_target(
    input: 'lib' / name + '.c', output: 'lib-' + name + '.o',
    depend_files: test_headers,
    command: [guest_cc, test_cflags, '-c', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

# Suites print TAP, and helpers are what other tests run or watch.  Each program is
# built as build/tests/guest/NAME, whichever folder has its source.
static_sources = ['../../bench/feature-bench.c', '../cpu/any-code.c',
                  '../cpu/perf-events.c', '../../guest/tools/in-4k-mode.c']
foreach name : [
  'access', 'accounts', 'aliases', 'atomic-4k', 'call', 'code', 'file-sizes',
  'files', 'futexes', 'handlers', 'library', 'lifetime', 'limits', 'newer-calls',
  'page-walks', 'pressure', 'scan', 'smp', 'steps', 'system-v', 'views', 'waits',
]
  static_sources += 'suites' / name + '.c'
endforeach
foreach name : [
  'fuzz', 'holder', 'hot-code', 'random-4k', 'random-files',
  'sandboxed', 'stepper', 'stress', 'threads-4k', 'write-file', 'writers',
]
  static_sources += 'helpers' / name + '.c'
endforeach
dynamic_sources = [
  'suites/audit-alignment.c', 'suites/audit-rounding.c', 'suites/audit-sizes.c',
  'suites/basics.c', 'suites/library-elsewhere.c', 'suites/mode-4k.c',
  'helpers/assumptions.c', 'helpers/failures.c', 'helpers/page-size.c',
]
foreach source : static_sources + dynamic_sources
  custom_target(
    input: [source, test_library, libsubprot], output: fs.stem(source),
    depend_files: test_headers, build_by_default: true,
    command: [guest_cc, test_cflags,
              source in static_sources ? '-static' : [],
              '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach name, flags : {
  'static': ['-static'], 'pie': ['-pie'], 'fixed': ['-no-pie'],
  'offset': ['-no-pie', '-Wl,-Ttext-segment=0x10003000'],
}
  custom_target(
    input: ['suites/linked-4k.c', test_library], output: 'linked-4k-' + name,
    depend_files: test_headers, build_by_default: true,
    command: [guest_cc, test_cflags, flags, '-Wl,-z,max-page-size=4096',
              '@INPUT@', '-o', '@OUTPUT@'])
endforeach

# Only long tests and the benchmark need ASan, which some toolchains lack.
allocators = {'allocations': []}
if fs.is_absolute(run_command(guest_cc, '-print-file-name=libasan.so',
                              check: true).stdout().strip())
  allocators += {'allocations-asan': ['-fsanitize=address']}
  custom_target(
    input: 'helpers/leaks.c', output: 'leaks', build_by_default: true,
    command: [guest_cc, test_cflags, '-fsanitize=leak', '@INPUT@', '-o', '@OUTPUT@'])
endif
foreach name, flags : allocators
  custom_target(
    input: 'helpers/allocations.c', output: name, build_by_default: true,
    command: [guest_cc, test_cflags, flags, '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach bits, flags : {'32': [], '64': ['-mabi=elfv2']}
  custom_target(
    input: 'suites/freestanding.c', output: 'big-endian-' + bits,
    build_by_default: true,
    command: [guest_cc, guest_cflags, '-m' + bits, flags, '-mbig-endian',
              '-ffreestanding', '-fno-stack-protector',
              '-fno-pie', '-no-pie', '-static', '-nostdlib',
              '-mno-altivec', '-mno-vsx', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

random_code_sources = []
foreach name : ['main.c', 'generate.c', 'mended.c', 'values.c', 'system.c', 'forms.S',
                'switch.S']
  random_code_sources += 'helpers/random-code' / name
endforeach
foreach name, flags : {'le64': [], 'be64': ['-mbig-endian', '-mabi=elfv2'],
                       'be32': ['-mbig-endian', '-m32']}
  custom_target(
    input: random_code_sources,
    output: 'random-code-' + name, build_by_default: true,
    depend_files: 'helpers/random-code/random-code.h',
    command: [guest_cc, guest_cflags, flags, '-Wno-sign-compare',
              '-ffreestanding', '-fno-stack-protector',
              '-fno-pie', '-no-pie', '-static', '-nostdlib', '-msoft-float',
              '-mno-altivec', '-mno-vsx', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

# QEMU loads a -kernel 4 MiB above its link address.  SLOF adds no such offset.
foreach name, start : {'bare-metal': '0',
                       'bare-metal-on-disk': '400000,--entry=descriptor'}
  custom_target(
    input: 'helpers/bare-metal.S', output: name, build_by_default: true,
    command: [guest_cc, '-mbig-endian', '-mabi=elfv2', '-static', '-nostdlib',
              '-Wl,-N,--no-warn-rwx-segments,--build-id=none,-Ttext=' + start,
              '@INPUT@', '-o', '@OUTPUT@'])
endforeach

custom_target(
  input: '../../bench/mmu-bench.c', output: 'mmu-bench', build_by_default: true,
  command: [guest_cc, '-O2', '-static', '@INPUT@', '-o', '@OUTPUT@'])
