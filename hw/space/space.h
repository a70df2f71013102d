/*
 * What the machine knows of one guest address space, and for how long
 *
 * A space exists only while there is something to know.  It is changed under
 * the BQL.  The TLB fill finds it under RCU, and then needs only its own lock.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SPACE_H
#define SUBPROT_SPACE_H

#include "qemu/notify.h"
#include "qemu/queue.h"
#include "qemu/rcu.h"
#include "qemu/thread.h"
#include "subprot/target-ppc/hooks.h"
#include "layers.h"

#define SPACE_MAX_FILES 1024
#define MAX_UNBORN_SPACES 16384

typedef struct Call Call;

/* A descriptor that the machine has an interest in */
typedef struct SpaceFile {
    uint32_t fd;
    uint32_t owner;     /* of a userfaultfd, its TRACK_OWNER; or else 0 */
    uint32_t view;      /* which file of /proc 4K mode mends it as; or 0 */
} SpaceFile;

#define SPACE_VIEW_PAGEMAP 1

/* What a process has asked of the kernel that bears on its memory calls */
enum {
    RULE_SECCOMP = 1 << 0,
    RULE_MDWE = 1 << 1,
    RULE_MDWE_NO_INHERIT = 1 << 2,
    RULE_READ_IMPLIES_EXEC = 1 << 3,
    RULE_LOCK_FUTURE = 1 << 4,
    RULE_PINS = 1 << 5,     /* it has set up asynchronous transfers */
    RULE_USERFAULTS = 1 << 6,   /* a page that is freed may raise one */
    RULE_STACKS = 1 << 7,   /* it has used MAP_GROWSDOWN */
    RULE_SPLICES = 1 << 8,  /* a pipe may have some of its pages */
    RULE_TAILS = 1 << 9,    /* see hw/4k/backing/file-size.c */
    RULE_DIRECT = 1 << 10,  /* it uses O_DIRECT, or else pins its own pages */
};

typedef struct Space {
    struct rcu_head rcu;
    QTAILQ_ENTRY(Space) link;

    /*
     * The fill writes to LAYER_TRACKING without the BQL, so all use of that
     * layer needs this lock.  The other layers need it only for changes.
     */
    QemuMutex lock;
    Layers layers;
    PageMap links[2];   /* the halves of the distance to an alias's partner */
    GArray *alias_faults;   /* see aliases.c; not migrated */
    PageMap left_loose;     /* see hw/4k/backing/hidden.c */
    vaddr next_hidden;      /* likewise; not migrated */
    vaddr failed_store; /* see hw/linux/access.c; not migrated */
    bool diverts;       /* it has had an alias, or lent the right to execute */
    vaddr bus_page;     /* a hidden page that gives SIGBUS; or 0 */
    vaddr tails_start, tails_end;   /* for RULE_TAILS; not migrated */

    /* The faults that userfaultfd's protection would have cost in Linux */
    uint64_t faults;
    PageMap thread_faults;

    /*
     * fork and exec make a space before its context is known.  Until a thread
     * with this ticket claims it, it is unborn, and has its parent's context.
     */
    uint64_t birth_ticket;
    uint32_t context;
    bool by_exec;
    uint32_t pid;       /* as its parent knows it, once the fork has returned */
    struct Space *parent;
    QTAILQ_ENTRY(Space) sibling;
    QTAILQ_HEAD(, Space) children;

    /*
     * Set until the new program has left its entry point, where its zeroed
     * registers must not be taken for those of yet another program.
     */
    bool starting;

    /*
     * Linux removes all of a context's hash entries before it reuses the
     * number, but page ageing can do the same to a process that is asleep.
     * Such a space is dormant until the context next runs in user mode.  It is
     * presumed dead if one of its own threads removed the last entry.
     */
    bool dormant;
    bool presumed_dead;
    uint32_t visitor_stack; /* r1 when the kernel last accessed its memory */
    bool exiting;       /* exit or exec, and no return to user mode since */
    bool shared;        /* between processes, by vfork or CLONE_VM */

    bool mode_4k;
    bool may_share;     /* pages that are not adopted yet may be MAP_SHARED */
    bool runs_copy;     /* it may: of a program linked for 4K pages */
    bool threaded;      /* something else may use its memory during a call */
    uint32_t rules;     /* RULE_* */
    uint32_t splits_left;   /* before its mappings are counted; not migrated */

    QTAILQ_HEAD(, Call) calls;
    uint32_t call_count, parked_count;
    Call *locker;       /* the call that has locked all of its mappings */

    GArray *files;      /* of SpaceFile; NULL if there are none */
    uint32_t files_pid; /* whose userfaultfds those are */

    /* The audit's; not migrated.  The fill reads the map, under the lock. */
    struct Audit *audit;
    PageMap traps;
} Space;

typedef QTAILQ_HEAD(SpaceList, Space) SpaceList;

/* Oldest first */
extern SpaceList born_spaces, unborn_spaces;

/* Bytes of host memory */
typedef struct SpaceLimits {
    uint64_t process, machine;
} SpaceLimits;

extern SpaceLimits space_limits;

/* Whether any process has asked to trace another's system calls */
extern bool guest_has_tracer;

Space *space_find(uint32_t context);
Space *space_get(uint32_t context);
void space_free(Space *space);

/* For whatever hangs its own data on spaces; it is passed the Space. */
void space_add_free_notifier(Notifier *notifier);

/* The guest kernel is gone. */
void space_free_all(void);

/* Free @space if there is nothing left to know. */
void space_collect(Space *space);

/* Whether it changes what its process sees */
bool space_is_in_use(Space *space);

Space *space_conceive(uint32_t parent_context, uint64_t ticket);
Space *space_find_unborn(uint64_t ticket);

/* Give an unborn space to @context, in place of what a dead process left. */
void space_deliver(Space *space, uint32_t context);

/*
 * Make @parent answerable for an unborn @child.  If it then has @count such
 * children, return the one that it has not asked after for longest.
 */
Space *space_add_child(Space *parent, Space *child, unsigned count);

void space_context_emptied(PowerPCCPU *cpu, uint32_t context);

/*
 * The context runs in user mode, in a thread that @has_ticket for one of the
 * space's calls or not.  Returns @space, or NULL if that was a dead process's.
 */
Space *space_wake(PowerPCCPU *cpu, Space *space, bool has_ticket);

size_t space_size(Space *space);
size_t space_total_size(void);

/* Count other host memory against the machine's limit, or give it back. */
void space_charge(ssize_t bytes);

/* Whether @space may grow by @bytes, of which @new are not held yet */
bool space_has_room(Space *space, ssize_t bytes, ssize_t new);

/* The same for the few nodes that one change to a range can add */
bool space_has_room_for_range(Space *space);

/* Whether it is near enough its limit to risk a change that should shrink it */
bool space_has_room_to_shrink(Space *space);

/* These take the space's lock, and addresses that suit the layer. */
uint32_t space_value(Space *space, Layer layer, vaddr address);
vaddr space_span(Space *space, Layer layer, vaddr start, vaddr end,
                 uint32_t mask, uint32_t value);
void space_update(Space *space, Layer layer, vaddr start, vaddr end,
                  uint32_t clear, uint32_t set);

/* Whether any value in the range has any of the bits @mask */
static inline bool space_has(Space *space, Layer layer, vaddr start, vaddr end,
                             uint32_t mask)
{
    return space_span(space, layer, start, end, mask, 0) < end;
}

/* Set RULE_TAILS, for a range and the pages around it. */
void space_note_tails(Space *space, vaddr start, vaddr end);

/* Clear it, and give a range that has all those. */
void space_take_tails(Space *space, uint64_t *start, uint64_t *end);

/* Whether the program's maps forbid a store; tracking forbids none. */
bool space_forbids_store(Space *space, vaddr address);

/* layers_check(), for an access by @cpu; it needs no BQL. */
void space_check(PowerPCCPU *cpu, Space *space, vaddr address,
                 MMUAccessType type, PageRights *rights);

/* Its place in thread_faults, going by the thread pointer of user mode */
uint64_t space_thread_index(PowerPCCPU *cpu);

#endif
