/*
 * Backtraces, names and source lines for a guest's processes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DEBUG_H
#define SUBPROT_DEBUG_H

#include <elfutils/libdwfl.h>

#include "vm/vm.h"

#define INSTRUCTION_SIZE 4

/* symbols.c */

/* Start a libdw session that uses the guest's files, and never debuginfod. */
Dwfl *symbols_begin(void);

/* Add the guest's file @path, which is open as @fd and loaded at @base. */
Dwfl_Module *symbols_add_file(Dwfl *dwfl, Guest *guest, const char *path,
                              int fd, uint64_t base);

/* Any of these strings may be NULL.  They last as long as the module. */
typedef struct Function {
    const char *name;
    const char *directory, *file;   /* the build directory; the source */
    int line;
} Function;

/* The Functions at @pc: those inlined there, and last the real function */
GArray *symbols_functions(Dwfl_Module *module, uint64_t pc);

/* Append a line for each function at @pc; return whether one was main(). */
bool symbols_describe(Dwfl *dwfl, uint64_t pc, GString *text);

/* guest-files.c */

typedef struct GuestFiles GuestFiles;

GuestFiles *guest_files_new(Guest *guest);
void guest_files_free(GuestFiles *files);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(GuestFiles, guest_files_free)

void guest_files_fetch(GuestFiles *files, const char *path);

/* The descriptor from guest_files_fetch(), or -1.  @files still owns it. */
int guest_files_descriptor(const GuestFiles *files, const char *path);

/*
 * A guest can forge any ELF file, so run @work, which parses them, in a child
 * process with resource limits.  Returns what @work has written to @output.  If
 * the child dies, that is cut short, with no error.  An earlier error of
 * guest_files_fetch() is reported here.
 */
char *guest_files_read(GuestFiles *files,
                       void (*work)(void *opaque, int output), void *opaque,
                       GError **error);

/* backtrace.c */

/*
 * Append to @text a backtrace for each thread in @path, the guest's file of
 * StackRecords.  If @several, each gets a heading that names its thread.
 */
bool backtrace_append(Guest *guest, const char *path, bool several,
                      GString *text, GError **error);

#endif
