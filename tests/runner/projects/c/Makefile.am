# SPDX-License-Identifier: GPL-2.0-or-later
AM_CPPFLAGS = -DSRCDIR='"$(abs_srcdir)"' -DPLUGIN='".libs/plug.so"'
LDADD = libanswer.la

lib_LTLIBRARIES = libanswer.la plug.la
libanswer_la_SOURCES = lib.c
plug_la_SOURCES = lib.c
plug_la_LDFLAGS = -module -avoid-version

TESTS = shlib pages define env plugin sibling write
check_PROGRAMS = $(TESTS) helper

shlib_SOURCES = t.c
shlib_CFLAGS = -DMODE='"shlib"'
pages_SOURCES = t.c
pages_CFLAGS = -DMODE='"pages"'
define_SOURCES = t.c
define_CFLAGS = -DMODE='"define"'
env_SOURCES = t.c
env_CFLAGS = -DMODE='"env"'
plugin_SOURCES = t.c
plugin_CFLAGS = -DMODE='"plugin"'
sibling_SOURCES = t.c
sibling_CFLAGS = -DMODE='"sibling"'
write_SOURCES = t.c
write_CFLAGS = -DMODE='"write"'
