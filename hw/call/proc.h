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

/* A plain function.  False unless @text is a maps line for a user range. */
bool proc_parse_line(char *text, ProcLine *line);

/* Whether a VMA with this name maps a System V segment */
static inline bool proc_names_segment(const char *name)
{
    return g_str_has_prefix(name, "/SYSV");
}

/* Split a maps or smaps file into lines; none if it does not look like one. */
GStrv proc_split_lines(const GString *text);

enum { PROC_VMA_FOUND = 1, PROC_VMA_WRITABLE = 2, PROC_VMA_SHARED = 4 };

/*
 * Find the first VMA that ends above @address.  Returns an error, 0 if there is
 * none, or PROC_VMA_* bits with the VMA's name in the call's buffer.
 */
void proc_find_vma(Call *call, vaddr address);

/* The VMA that proc_find_vma() found; valid only in the very next step */
ProcVma proc_found_vma(Call *call);

/* Returns an error, or 0 with all of the file as the call's text. */
void proc_read_file(Call *call, const char *path);

/* Returns an error, or 0 with the link's text in the call's buffer. */
void proc_read_link(Call *call, const char *path);

/* proc_read_link() for the path of the open file @fd */
void proc_read_descriptor(Call *call, uint32_t fd);

/* Returns -EPERM if @size exceeds RLIMIT_FSIZE, so would raise SIGXFSZ. */
void proc_check_file_size(Call *call, uint64_t size);

/* A request for memfd_create(), with MFD_CLOEXEC */
void proc_create_memfd(Call *call, const char *name);

enum { PROC_STAT_RSS = 24, PROC_STAT_START_STACK = 28 };

/*
 * Where field @number, as proc(5) counts from 1, begins in @text, which is a
 * /proc/PID/stat.  NULL if @text is NULL or has no such field.
 */
const char *proc_stat_field(const GString *text, int number);

#endif
