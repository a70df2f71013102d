# SPDX-License-Identifier: GPL-2.0-or-later
#
# This only builds the tests' programs.  pytest runs them; see pytest.ini.
subdir('guest')

sanitizers = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all']
executable('test-file-server', 'unit/test-file-server.c',
           file_server_sources, dependencies: dependency('glib-2.0'),
           include_directories: ['../guest/init', '../tools'],
           c_args: sanitizers, link_args: sanitizers)
