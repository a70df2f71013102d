/*
 * Spaces: the machine's state for one guest address space, and its life cycle
 *
 * A space exists only while it holds some state, so most processes have none.
 * It is changed under the BQL.  The TLB fill finds it under RCU, and then needs
 * only the space's own lock.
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

/* A file descriptor that the machine follows: a userfaultfd, or a /proc file */
typedef struct SpaceFile {
    uint32_t fd;
    uint32_t owner;     /* a userfaultfd's value of TRACK_OWNER; or 0 */
    uint32_t view;      /* which /proc file 4K mode emulates for it; or 0 */
} SpaceFile;

#define SPACE_VIEW_PAGEMAP 1

/* Space.rules: what a process has done that affects its memory calls */
enum {
    RULE_SECCOMP = 1 << 0,
    RULE_MDWE = 1 << 1,
    RULE_MDWE_NO_INHERIT = 1 << 2,
    RULE_READ_IMPLIES_EXEC = 1 << 3,
    RULE_LOCK_FUTURE = 1 << 4,
    RULE_PINS = 1 << 5,     /* AIO, io_uring or vhost may pin its pages */
    RULE_USERFAULTS = 1 << 6,   /* a freed page may raise a userfault */
    RULE_STACKS = 1 << 7,   /* it has used MAP_GROWSDOWN */
    RULE_SPLICES = 1 << 8,  /* vmsplice may have put its pages in a pipe */
    RULE_TAILS = 1 << 9,    /* mapping_free_tails() has work to do */
    RULE_DIRECT = 1 << 10,  /* it pins its own pages, as with O_DIRECT */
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
    PageMap links[2];   /* low and high 32 bits of (partner - address) */
    GArray *alias_faults;   /* of AliasFault; NULL before the first */
    PageMap left_loose;     /* hidden pages for a later call to unmap */
    vaddr next_hidden;      /* start of hidden.c's next search; not migrated */
    vaddr failed_store; /* see note_atomic_store(); not migrated */
    uint64_t checks_to_skip;    /* for mapping-check=on; not migrated */
    bool diverts;       /* has had an alias, or mapping_lends_execute() */
    vaddr bus_page;     /* a hidden page that gives SIGBUS; or 0 */
    vaddr tails_start, tails_end;   /* see space_note_tails(); not migrated */

    /*
     * The minor faults that userfaultfd's write protection would have caused in
     * Linux, in all and by space_thread_index().  getrusage adds them in.
     */
    uint64_t faults;
    PageMap thread_faults;

    /*
     * fork and exec make a space before its context is known.  Until a thread
     * with this ticket claims it, it is unborn, and has its parent's context.
     */
    uint64_t birth_ticket;
    uint32_t context;
    bool by_exec;
    uint32_t pid;       /* what fork returned to the parent */
    struct Space *parent;
    QTAILQ_ENTRY(Space) sibling;
    QTAILQ_HEAD(, Space) children;

    /*
     * Set from exec until the program has left its entry point.  Otherwise
     * space_wake() would take its zeroed registers for those of a program that
     * the kernel has started, and free the space.
     */
    bool starting;

    /*
     * Linux removes all of a context's hash entries (HPTEs) before it reuses
     * the number, but page ageing can do the same to a sleeping process.  A
     * space with no HPTEs is dormant until its context next runs in user mode.
     * It is presumed dead if one of its own threads removed the last one.
     */
    bool dormant;
    bool presumed_dead;
    uint32_t visitor_stack; /* r1 when the kernel last accessed its memory */
    bool exiting;       /* began exit or exec; not in user mode since */
    bool shared;        /* used by several processes: vfork or CLONE_VM */

    bool mode_4k;
    bool may_share;     /* pages unknown to LAYER_MAPPING may be MAP_SHARED */
    bool runs_copy;     /* may be running a memfd copy of a 4K-linked program */
    bool threaded;      /* other threads, or I/O, may run during a call */
    uint32_t rules;     /* RULE_* */

    /* Calls left until the next check of vm.max_map_count; not migrated */
    uint32_t splits_left;

    QTAILQ_HEAD(, Call) calls;
    uint32_t call_count, parked_count;
    Call *locker;       /* the call that has locked all of its mappings */

    GArray *files;      /* of SpaceFile; NULL if there are none */
    uint32_t files_pid; /* the process that owns the userfaultfds in @files */

    /* The audit's state; not migrated.  The fill reads @traps under @lock. */
    struct Audit *audit;
    PageMap traps;
} Space;

typedef QTAILQ_HEAD(SpaceList, Space) SpaceList;

/* Oldest first */
extern SpaceList born_spaces, unborn_spaces;

/* The most host memory, in bytes, for one space's maps and for all spaces */
typedef struct SpaceLimits {
    uint64_t process, machine;
} SpaceLimits;

extern SpaceLimits space_limits;

/* Whether any process has asked to trace another's system calls */
extern bool guest_has_tracer;

Space *space_find(uint32_t context);
Space *space_get(uint32_t context);
void space_free(Space *space);

/* @notifier is called with each Space that is freed, to free its own data. */
void space_add_free_notifier(Notifier *notifier);

/* Forget all spaces, and the guest kernel: on reset, kexec or load. */
void space_free_all(void);

/* Free @space if it no longer holds any state. */
void space_collect(Space *space);

/* Whether @space is in 4K mode, follows a descriptor, or uses any layer */
bool space_is_in_use(Space *space);

/*
 * Make the space for a fork's child or an exec, which has no context yet (it is
 * unborn).  If there are MAX_UNBORN_SPACES already, free the oldest.
 */
Space *space_conceive(uint32_t parent_context, uint64_t ticket);
Space *space_find_unborn(uint64_t ticket);

/* Give an unborn space to @context.  Any space there is dead, and is freed. */
void space_deliver(Space *space, uint32_t context);

/*
 * Add an unborn @child to @parent's list.  If the list then has @count or more,
 * move its first child to the back and return it, for the caller to check
 * whether it was killed.  Otherwise return NULL.
 */
Space *space_add_child(Space *parent, Space *child, unsigned count);

/* The context's last HPTE is gone: its space becomes dormant, or is freed. */
void space_context_emptied(PowerPCCPU *cpu, uint32_t context);

/*
 * Call this when the space's context returns to user mode.  @has_ticket says
 * whether the thread has the ticket of one of the space's calls.  Returns
 * @space; or frees it and returns NULL, if it was left by a dead process.
 */
Space *space_wake(PowerPCCPU *cpu, Space *space, bool has_ticket);

size_t space_size(Space *space);
size_t space_total_size(void);

/* Count other host memory against the machine's limit, or give it back. */
void space_charge(ssize_t bytes);

/*
 * Whether @space may grow by @bytes within the process's limit, and the machine
 * by @new, the part that is not allocated yet.  To make room, this may free
 * other spaces that are presumed dead.
 */
bool space_has_room(Space *space, ssize_t bytes, ssize_t new);

/* The same for the few nodes that one change to a range can add */
bool space_has_room_for_range(Space *space);

/*
 * Whether to allow a change that should shrink the maps, but may add a few
 * nodes.  This allows some excess over the limits.
 */
bool space_has_room_to_shrink(Space *space);

/*
 * page_map_get(), _span() and _update() on a layer, under the space's lock.  A
 * range must be aligned to the layer's unit; see layer_shift().
 */
uint32_t space_value(Space *space, Layer layer, vaddr address);
vaddr space_span(Space *space, Layer layer, vaddr start, vaddr end,
                 uint32_t mask, uint32_t value);
void space_update(Space *space, Layer layer, vaddr start, vaddr end,
                  uint32_t clear, uint32_t set);

/*
 * @found, the end of a run of subpages from @start; or @end if that run is
 * empty.  So a loop over runs ends even if its range came from a forged stream,
 * and is not aligned or not in user memory.
 */
static inline vaddr nonempty_run(vaddr start, vaddr end, vaddr found)
{
    return found > start || start >= end ? found : end;
}

/* Whether any value in the range has any of the bits @mask */
static inline bool space_has(Space *space, Layer layer, vaddr start, vaddr end,
                             uint32_t mask)
{
    return space_span(space, layer, start, end, mask, 0) < end;
}

/*
 * Have mapping_free_tails() look at this range, and a page on each side: set
 * RULE_TAILS, and extend [tails_start, tails_end).
 */
void space_note_tails(Space *space, vaddr start, vaddr end);

/* Clear RULE_TAILS, and return its range; an empty one if it was not set. */
void space_take_tails(Space *space, uint64_t *start, uint64_t *end);

/* Whether LAYER_SUBPAGE or LAYER_MAPPING forbids a store to @address */
bool space_forbids_store(Space *space, vaddr address);

/* layers_check(), for an access by @cpu; it needs no BQL. */
void space_check(PowerPCCPU *cpu, Space *space, vaddr address,
                 MMUAccessType type, PageRights *rights);

/* The running thread's index in thread_faults, from its user TLS pointer */
uint64_t space_thread_index(PowerPCCPU *cpu);

#endif
