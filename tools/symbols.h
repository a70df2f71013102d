/*
 * Names and source lines for the addresses in a guest's process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SYMBOLS_H
#define SUBPROT_SYMBOLS_H

#include <elfutils/libdwfl.h>

#include "run.h"

/* Debugging information comes from the guest's files, never a server. */
Dwfl *symbols_begin(void);

/* @fd reads the guest's file @path, which is loaded at @base. */
void symbols_add_file(Dwfl *dwfl, Guest *guest, const char *path, int fd,
                      uint64_t base);

/* Append a line for each function at @pc; return whether one was main(). */
bool symbols_describe(Dwfl *dwfl, uint64_t pc, GString *text);

#endif
