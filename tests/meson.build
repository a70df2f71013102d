# SPDX-License-Identifier: GPL-2.0-or-later
subdir('guest')

python = find_program('python3')
common = {'protocol': 'tap', 'timeout': 1800, 'is_parallel': false,
          'env': {'SUBPROT_BUILD': meson.project_build_root(),
                  'PYTHONDONTWRITEBYTECODE': '1'}}

# QEMU's build makes this one.
test('unit', find_program('env'), kwargs: common,
     args: meson.project_build_root() / 'qemu/subprot/tests-unit/test-map')

sanitizers = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all']
test('file-server',
     executable('test-file-server', 'host/test-file-server.c',
                file_server_sources, dependencies: dependency('glib-2.0'),
                include_directories: ['../guest/init', '../tools'],
                c_args: sanitizers, link_args: sanitizers),
     kwargs: common)

foreach group : ['selftest', 'basic', 'oracle', 'features', 'pressure', 'smp',
                 'checked']
  test(group, python, args: [files('guests.py'), group + '-*'], kwargs: common)
endforeach

foreach name : ['machine', 'state', 'streams', 'patches', 'runner', 'sharing',
                'writes', 'output', 'signals', 'crashes', 'audit', 'compare',
                'suites', 'formats', 'fetch', 'mirrors', 'cache', 'systems',
                'kernels', 'projects', 'install', 'reports']
  test(name, python, args: files(name + '.py'), kwargs: common)
endforeach

test('translator', python, args: files('translator.py'), kwargs: common)

# Each workload checks its own results.  No time is judged here.
bench = [files('../bench/bench.py'), '--only-ours', '--repeat=1']
bench_settings = {'timeout': 1800, 'is_parallel': false,
                  'env': common['env'] + {'PYTHONPATH': meson.current_source_dir()}}
test('bench', python, kwargs: bench_settings,
     args: [bench, 'hash', 'subpage', 'smp', 'scaling', '4k', 'outside-4k',
            'tracking', 'runner'])
test('bench-jobs', python, kwargs: bench_settings, suite: 'long',
     args: [bench, 'jobs', 'more-jobs', 'audit'])

test('writes-all-pairs', python, args: [files('writes.py'), 'rule-*'],
     suite: 'long', kwargs: common + {'env': common['env'] + {'PAIRS': 'all'}})

foreach name : ['released', 'matrix', 'long', 'audit-jobs', 'jobs-4k']
  test(name, python, args: files(name + '.py'), suite: 'long',
       kwargs: common + {'timeout': 10800})
endforeach
