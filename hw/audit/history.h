/*
 * What the audit remembers of a process
 *
 * For each stretch of addresses it has two protections: the one that a kernel
 * with 4K pages would have given, and the one that rounding to 64K has.  Memory
 * that no audited call has reached, such as what exec mapped, has no stretch.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_HISTORY_H
#define SUBPROT_AUDIT_HISTORY_H

#include "qemu/interval-tree.h"
#include "event.h"

/* In place of a protection */
enum {
    PROT_UNMAPPED = 1 << 3,
    PROT_UNKNOWN = 1 << 4,      /* mapped, but by no audited call */
};

typedef struct Stretch {
    IntervalTreeNode node;
    uint8_t asked, real;
    bool is_anonymous, is_shared;
    bool is_slack;              /* of @last, and not reported yet */
    vaddr mapping_start, mapping_end;   /* of the mmap that made it; or 0 */
    Event *last;                /* that mapped, protected or unmapped it */
    Event *eraser;              /* whose rounding has cost it its data */
} Stretch;

/* A mapping that has code in it, as /proc showed it */
typedef struct Code {
    vaddr start, end;
    uint64_t offset;
    char *file;                 /* a GRefString, or NULL */
} Code;

typedef struct Audit {
    IntervalTreeRoot stretches;
    size_t count;

    GArray *code;               /* of Code */
    uint32_t pid;
    char *program;

    /*
     * How many seccomp filters it has, or is just asking for.  Under one, a
     * request of the audit's could kill the process.
     */
    uint64_t filters;

    /* Where it last faulted, and where it last did what a call had forbidden */
    vaddr last_fault, last_violation;
} Audit;

/* Made when it is first wanted */
Audit *audit_of(Space *space);
void audit_free(Space *space);

void history_copy(Space *parent, Space *child);

/* Forget what it takes for one more call's stretches to fit. */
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

/* Have stretches begin and end with the range; new ones get @asked. */
void history_cover(Audit *audit, vaddr start, vaddr end, int asked);
void history_erase(Audit *audit, vaddr start, vaddr end);

/* Make one of neighbours that are alike, as the kernel merges VMAs. */
void history_join(Audit *audit, vaddr start, vaddr end);

/* Replace *@place, one of a stretch's two, with a reference; NULL is fine. */
void stretch_set_event(Event **place, Event *event);

const Code *code_find(const Audit *audit, vaddr pc);
void code_add(Audit *audit, Code code);
void code_forget(Audit *audit, vaddr start, vaddr end);

#endif
