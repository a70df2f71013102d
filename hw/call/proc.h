/*
 * Subroutines that ask the guest's /proc about the calling process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PROC_H
#define SUBPROT_PROC_H

#include "routine.h"

typedef struct ProcVma {
    uint64_t start, end, offset;
} ProcVma;

/* A line of /proc/self/maps */
typedef struct ProcLine {
    uint64_t start, end, offset, inode;
    char rights[5], device[16];
    char *name;     /* within the text */
} ProcLine;

/* No subroutine.  False if @text is not such a line, with a user's range. */
bool proc_parse_line(char *text, ProcLine *line);

/* Whether a VMA with this name maps a System V segment */
static inline bool proc_names_segment(const char *name)
{
    return g_str_has_prefix(name, "/SYSV");
}

/* The lines of a maps or smaps file; none if it cannot be the kernel's */
GStrv proc_split_lines(const GString *text);

enum { PROC_VMA_FOUND = 1, PROC_VMA_WRITABLE = 2, PROC_VMA_SHARED = 4 };

/*
 * Find the first VMA that ends above @address.  Returns an error, 0 if there is
 * none, or PROC_VMA_* bits with the VMA's name in the call's buffer.
 */
void proc_find_vma(Call *call, vaddr address);

/* That VMA, in the step that follows */
ProcVma proc_found_vma(Call *call);

/* Returns an error, or 0 with all of the file as the call's text. */
void proc_read_file(Call *call, const char *path);

/* Returns an error, or 0 with the link's text in the call's buffer. */
void proc_read_link(Call *call, const char *path);

/* The same, for the name of an open file */
void proc_read_descriptor(Call *call, uint32_t fd);

/* -EPERM if writing a file of this size would raise SIGXFSZ */
void proc_check_file_size(Call *call, uint64_t size);

/* A request */
void proc_create_memfd(Call *call, const char *name);

enum { PROC_STAT_RSS = 24, PROC_STAT_START_STACK = 28 };

/* Where that field of /proc/PID/stat begins; or NULL, also for no @text */
const char *proc_stat_field(const GString *text, int number);

#endif
