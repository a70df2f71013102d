# SPDX-License-Identifier: GPL-2.0-or-later
project('p', 'c')
source = meson.current_source_dir()

message('run:', meson.get_compiler('c').run('''
#include <stdio.h>
#include <unistd.h>
int main(void) { printf("%d", getpagesize()); }''').stdout())

shared_module('plug', 'lib.c', name_prefix: '')
executable('helper', 'helper.c')
t = executable('t', 't.c', link_with: shared_library('answer', 'lib.c'),
               c_args: '-DSRCDIR="@0@"'.format(source))

foreach mode : ['shlib', 'pages', 'define', 'plugin', 'sibling', 'write']
  test(mode, t, args: mode)
endforeach
test('env', t, args: 'env', env: {'srcdir': source})
test('arg', t, args: ['arg', files('data/in.txt')])
test('relative', t, args: 'relative', workdir: source)

custom_target('gen', output: 'gen.c', command: [t, 'write', '@OUTPUT@'])
