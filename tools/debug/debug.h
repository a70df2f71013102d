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

/* guest-files.c */

typedef struct GuestFiles GuestFiles;

GuestFiles *guest_files_new(Guest *guest);

/*
 * With no guest, a file is looked for in @root's tree, in its sysroot, and then
 * on the host.
 */
GuestFiles *guest_files_of_root(const Root *root);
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

/* symbols.c and dwarf.c */

/* Start a libdw session that uses the guest's files, and never debuginfod. */
Dwfl *symbols_begin(void);

/* Add the guest's file @path, which is open as @fd and loaded at @base. */
Dwfl_Module *symbols_add_file(Dwfl *dwfl, GuestFiles *files, const char *path,
                              int fd, uint64_t base);

/* Any of these strings may be NULL.  They last as long as the module. */
typedef struct Function {
    const char *symbol;
    const char *name;               /* demangled, for C++ and Rust */
    const char *directory, *file;   /* the build directory; the source */
    int line;
} Function;

/* The Functions at @pc: those inlined there, and last the real function */
GArray *symbols_functions(Dwfl_Module *module, uint64_t pc);

/*
 * Find where a variable is declared: a static one of the code at @pc, by its
 * @address; or if that is 0, the only local one there that has @size bytes.
 */
bool symbols_find_variable(Dwfl_Module *module, uint64_t pc, uint64_t address,
                           uint64_t size, Function *declaration);

/* A backtrace ends at the program's main function. */
static inline bool symbol_is_main(const char *symbol)
{
    return !g_strcmp0(symbol, "main") || !g_strcmp0(symbol, "main.main");
}

/* If there are Python's frames, they take the place of all after this one. */
static inline bool symbol_runs_script(const char *symbol)
{
    return symbol && g_str_has_prefix(symbol, "_PyEval_EvalFrameDefault");
}

/* demangle.c: a string that lasts; NULL unless @symbol is a mangled name */
const char *demangled(const char *symbol);

/* perf-map.c */

void perf_map_fetch(GuestFiles *files, uint64_t pid);

/* The name of the code at @pc in the map that has been fetched, or NULL */
char *perf_map_find(const GuestFiles *files, uint64_t pid, uint64_t pc);

/* backtrace.c */

/*
 * Append to @text a backtrace for each thread in @path, the guest's file of
 * StackRecords.  If @several, each gets a heading that names its thread.
 */
bool backtrace_append(Guest *guest, const char *path, bool several,
                      GString *text, GError **error);

#endif
