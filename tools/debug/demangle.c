/*
 * The names of C++ and Rust functions, as their source has them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <libiberty/demangle.h>
#include <stdlib.h>

#include "debug.h"

const char *demangled(const char *symbol)
{
    char *text = symbol ? cplus_demangle(symbol, DMGL_AUTO) : NULL;
    const char *name = g_intern_string(text);

    free(text);
    return name;
}
