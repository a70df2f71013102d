/*
 * What the audit remembers of a process
 *
 * The history divides addresses into stretches, each with two protections:
 * "asked", which a kernel with 4K pages would have given, and "real", which
 * rounding to 64K gave.  Memory that no audited call has reached, such as what
 * exec mapped, has no stretch.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_HISTORY_H
#define SUBPROT_AUDIT_HISTORY_H

#include "qemu/bitmap.h"
#include "qemu/interval-tree.h"
#include "event.h"

/* Values of Stretch.asked and .real, besides the PROT_* bits */
enum {
    PROT_UNMAPPED = 1 << 3,
    PROT_UNKNOWN = 1 << 4,      /* mapped, but by no audited call */
};

typedef struct Stretch {
    IntervalTreeNode node;
    uint8_t asked, real;
    bool is_anonymous, is_shared;
    /* @last reached it only by rounding; no fault there is reported yet. */
    bool is_slack;
    vaddr mapping_start, mapping_end;   /* of the mmap that made it; or 0 */
    Event *last;                /* the last call to map, protect or unmap it */
    Event *eraser;              /* the call whose rounding destroyed its data */
} Stretch;

/* A mapping that has code in it, as /proc showed it */
typedef struct Code {
    vaddr start, end;
    uint64_t offset;
    char *file;                 /* a GRefString, or NULL */
    bool is_searched;           /* for Python's interpreter */
} Code;

/* An accessible mapping just below the stack; all zero if there is none */
typedef struct StackGuard {
    vaddr end, stack_end;
    uint64_t room_on_4k, room;  /* the sizes to which the stack can grow */
} StackGuard;

#define AUDIT_MAX_FD 1023

typedef struct Audit {
    IntervalTreeRoot stretches;
    size_t count;

    GArray *code;               /* of Code */
    Python python;
    uint32_t pid;
    char *program;

    /*
     * How many seccomp filters the process has, or is installing.  Under a
     * filter the audit makes no requests, since one could kill the process.
     */
    uint64_t filters;

    StackGuard guard;
    DECLARE_BITMAP(netlinks, AUDIT_MAX_FD + 1);    /* see netlink.c */
    unsigned features_noted;    /* a bit for each AuditFeature */

    /* The last user fault, and the last that a call's protection caused */
    vaddr last_fault, last_violation;
} Audit;

/* The audit's state for @space, which is made on first use */
Audit *audit_of(Space *space);
void audit_free(Space *space);

void history_copy(Space *parent, Space *child);

/*
 * If the audit is nearly full, drop @space's unmapped stretches.  If that frees
 * an eighth or less, forget all of @space's history and warn.
 */
void history_make_room(Space *space);

/* The first stretch that overlaps [@start, @end), or NULL */
Stretch *history_find(Audit *audit, vaddr start, vaddr end);

static inline vaddr stretch_end(const Stretch *stretch)
{
    return stretch->node.last + 1;
}

#define FOR_EACH_STRETCH(stretch, audit, start, end)                    \
    for (Stretch *stretch = history_find(audit, start, end); stretch;   \
         stretch = history_find(audit, stretch_end(stretch), end))

/*
 * Split stretches at the range's ends, and fill its gaps with new stretches
 * that have the protection @asked, and PROT_UNKNOWN as the real one.
 */
void history_cover(Audit *audit, vaddr start, vaddr end, int asked);
void history_erase(Audit *audit, vaddr start, vaddr end);

/* Merge adjacent stretches that are alike, as the kernel merges VMAs. */
void history_join(Audit *audit, vaddr start, vaddr end);

/* Point *@place, a stretch's "last" or "eraser", at @event or NULL. */
void stretch_set_event(Event **place, Event *event);

const Code *code_find(const Audit *audit, vaddr pc);
void code_add(Audit *audit, Code code);
void code_forget(Audit *audit, vaddr start, vaddr end);

#endif
