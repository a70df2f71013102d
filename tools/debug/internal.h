/*
 * The sources of names for an ELF file's addresses
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DEBUG_INTERNAL_H
#define SUBPROT_DEBUG_INTERNAL_H

#include "debug.h"

/* dwarf.c: append the Functions at @pc.  The last may lack a name. */
void dwarf_add_functions(Dwfl_Module *module, uint64_t pc, GArray *functions);

/* go.c */

/* The tables that Go's runtime has for its own tracebacks */
typedef struct GoTables {
    Elf *elf;
    const char *image;      /* the whole file */
    size_t size;

    /* Addresses, as linked.  @header is 0 if the file is not Go's. */
    uint64_t header, text, function_data;
    bool is_before_1_20;
} GoTables;

void go_find_tables(Elf *elf, GoTables *tables);

/* Append the Functions at the linked address @pc; false if it is not Go's. */
bool go_add_functions(const GoTables *tables, uint64_t pc, GArray *functions);

/* compressed.c: take over @fd, and return one that libdw can read. */
int readable_by_libdw(int fd);

/* guest-files.c */

/* As guest_host_path() */
char *guest_files_host_path(const GuestFiles *files, const char *path);

/* Zeroed memory that lasts as long as @files */
void *guest_files_allocate(GuestFiles *files, size_t size);

#endif
