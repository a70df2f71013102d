# SPDX-License-Identifier: GPL-2.0-or-later
AC_INIT([p], [1])
AM_INIT_AUTOMAKE([foreign])
LT_INIT([disable-static])
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
