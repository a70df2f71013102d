# SPDX-License-Identifier: GPL-2.0-or-later
test_cflags = guest_cflags + ['-Wno-missing-field-initializers',
                              '-Wno-sign-compare', '-pthread',
                              '-I' + meson.current_source_dir() / 'lib']
test_headers = files('lib/check.h', 'lib/files-4k.h', 'lib/filter.h',
                     'lib/probe.h',
                     'lib/subpage.h', 'lib/tracking.h')

test_library = []
foreach name : ['check', 'probe', 'subpage', 'tracking']
  test_library += custom_target(
    input: 'lib' / name + '.c', output: 'lib-' + name + '.o',
    depend_files: test_headers,
    command: [guest_cc, test_cflags, '-c', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

static_sources = [
  'access.c', 'call.c', 'files.c', 'fuzz.c', 'holder.c', 'in-4k-mode.c',
  'random-files.c', 'write-file.c',
  'library.c', 'lifetime.c', 'limits.c', 'pressure.c', 'random-4k.c', 'scan.c',
  'threads-4k.c',
  'smp.c', 'stepper.c', 'steps.c', 'stress.c', 'waits.c', 'writers.c',
  '../../bench/feature-bench.c',
  'code.c', 'hot-code.c', 'sandboxed.c', 'handlers.c', 'newer-calls.c',
  'aliases.c', 'atomic-4k.c', 'futexes.c', 'page-walks.c', 'system-v.c',
  'views.c', 'accounts.c', 'file-sizes.c',
]
dynamic_sources = [
  'assumptions.c', 'audit-alignment.c', 'audit-rounding.c', 'basics.c',
  'failures.c', 'mode-4k.c', 'page-size.c',
]
foreach source : static_sources + dynamic_sources
  custom_target(
    input: [source, test_library, libsubprot], output: fs.stem(source),
    depend_files: test_headers, build_by_default: true,
    command: [guest_cc, test_cflags, libsubprot_cflags,
              source in static_sources ? '-static' : [],
              '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach name, flags : {
  'static': ['-static'], 'pie': ['-pie'], 'fixed': ['-no-pie'],
  'offset': ['-no-pie', '-Wl,-Ttext-segment=0x10003000'],
}
  custom_target(
    input: ['linked-4k.c', test_library], output: 'linked-4k-' + name,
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
    input: 'leaks.c', output: 'leaks', build_by_default: true,
    command: [guest_cc, test_cflags, '-fsanitize=leak', '@INPUT@', '-o', '@OUTPUT@'])
endif
foreach name, flags : allocators
  custom_target(
    input: 'allocations.c', output: name, build_by_default: true,
    command: [guest_cc, test_cflags, flags, '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach bits, flags : {'32': [], '64': ['-mabi=elfv2']}
  custom_target(
    input: 'freestanding.c', output: 'big-endian-' + bits,
    build_by_default: true,
    command: [guest_cc, guest_cflags, '-m' + bits, flags, '-mbig-endian',
              '-ffreestanding', '-fno-stack-protector',
              '-fno-pie', '-no-pie', '-static', '-nostdlib',
              '-mno-altivec', '-mno-vsx', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

foreach name, flags : {'le64': [], 'be64': ['-mbig-endian', '-mabi=elfv2'],
                       'be32': ['-mbig-endian', '-m32']}
  custom_target(
    input: ['random-code/main.c', 'random-code/generate.c',
            'random-code/values.c', 'random-code/system.c',
            'random-code/forms.S', 'random-code/switch.S'],
    output: 'random-code-' + name, build_by_default: true,
    depend_files: 'random-code/random-code.h',
    command: [guest_cc, guest_cflags, flags, '-Wno-sign-compare',
              '-ffreestanding', '-fno-stack-protector',
              '-fno-pie', '-no-pie', '-static', '-nostdlib', '-msoft-float',
              '-mno-altivec', '-mno-vsx', '@INPUT@', '-o', '@OUTPUT@'])
endforeach

# QEMU loads a -kernel 4 MiB above its address, and SLOF a program at it.
foreach name, start : {'bare-metal': '0',
                       'bare-metal-on-disk': '400000,--entry=descriptor'}
  custom_target(
    input: 'bare-metal.S', output: name, build_by_default: true,
    command: [guest_cc, '-mbig-endian', '-mabi=elfv2', '-static', '-nostdlib',
              '-Wl,-N,--no-warn-rwx-segments,--build-id=none,-Ttext=' + start,
              '@INPUT@', '-o', '@OUTPUT@'])
endforeach

custom_target(
  input: '../../bench/mmu-bench.c', output: 'mmu-bench', build_by_default: true,
  command: [guest_cc, '-O2', '-static', '@INPUT@', '-o', '@OUTPUT@'])
