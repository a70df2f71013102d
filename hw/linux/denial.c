/*
 * Make a denied access look like the fault that a kernel would have taken
 *
 * A denial in user mode raises an alignment interrupt.  Linux handles that by
 * reading the instruction, to emulate it.  The machine makes the read fail, so
 * Linux sends SIGSEGV with SEGV_ACCERR, whatever the instruction was.  The
 * machine then corrects the trap number and si_code in the signal frame.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "subprot/hw/call/run.h"
#include "subprot/hw/call/signal-frame.h"
#include "subprot/hw/call/user-memory.h"
#include "subprot/hw/trace.h"
#include "denial.h"

#define LINUX_SIGBUS 7
#define LINUX_SIGSEGV 11
#define LINUX_SEGV_MAPERR 1
#define SI_CODE_OFFSET 8
#define SI_ADDR_OFFSET 16

#define TRAP_DATA_STORAGE 0x300
#define TRAP_INSTRUCTION_STORAGE 0x400
#define TRAP_ALIGNMENT 0x600
#define TRAP_FLAGS 0x1f

uint64_t denial_count;

typedef struct Denial {
    uint64_t trap;
    uint64_t in_hole;
} Denial;

/* An access whose fault the fill raised at another address, or as a load */
typedef struct Diversion {
    uint64_t address, type;     /* of the access */
    uint64_t fault;
} Diversion;

/* The variables of mend_frames.  Either @denial or @diversion is all zero. */
typedef struct Mending {
    Denial denial;
    Diversion diversion;
    HandlerEntry entry;
    uint64_t turns;
} Mending;

static uint64_t trap_of(MMUAccessType type)
{
    return type == MMU_INST_FETCH ? TRAP_INSTRUCTION_STORAGE :
                                    TRAP_DATA_STORAGE;
}

static void mend_registers(Call *call, const Mending *v, uint64_t trap)
{
    const Diversion *d = &v->diversion;
    uint64_t dsisr;

    signal_frame_set(call, v->entry.sp, PT_TRAP,
                     (v->denial.trap ?: trap_of(d->type)) |
                         (trap & TRAP_FLAGS));
    if (!v->denial.trap &&
        signal_frame_get(call, v->entry.sp, PT_DSISR, &dsisr)) {
        signal_frame_set(call, v->entry.sp, PT_DAR, d->address);
        signal_frame_set(call, v->entry.sp, PT_DSISR, dsisr |
                         (d->type == MMU_DATA_STORE ? DSISR_ISSTORE : 0));
    }
}

static void mend_siginfo(Call *call, const Mending *v)
{
    uint32_t code = call_swap32(call, LINUX_SEGV_MAPERR);
    vaddr field = v->entry.info + SI_ADDR_OFFSET;
    uint64_t address;

    if (v->denial.in_hole && v->entry.signal == LINUX_SIGSEGV) {
        call_try_write(call, v->entry.info + SI_CODE_OFFSET, &code,
                       sizeof(code));
    }
    if (!v->denial.trap &&
        (v->entry.signal == LINUX_SIGSEGV || v->entry.signal == LINUX_SIGBUS) &&
        call_try_read(call, field, &address, sizeof(address)) &&
        call_swap64(call, address) == v->diversion.fault) {
        address = call_swap64(call, v->diversion.address);
        call_try_write(call, field, &address, sizeof(address));
    }
}

/*
 * Correct the signal frames, from the newest to the fault's own.  The fault's
 * signal is delivered first, and each other pending signal stacks a frame on
 * top.  Recognise the fault's frame by its saved stack pointer: under a uprobe
 * the instruction has another address.
 */
static ROUTINE(mend_frames, Mending)
{
    uint64_t taken = v->denial.trap ? TRAP_ALIGNMENT : TRAP_DATA_STORAGE;
    HandlerEntry below;
    uint64_t trap;
    vaddr absent;

    BEGIN;
    POINT(denial_mend);
    while (v->turns++ < MAX_SIGNAL_FRAMES &&
           is_handler_entry(call, &v->entry)) {
        if (signal_frame_is_absent(call, &v->entry, &absent)) {
            AGAIN(call_fault(call, (SubprotAction) { SUBPROT_STORE, absent }));
        }
        if (!signal_frame_get(call, v->entry.sp, PT_TRAP, &trap) ||
            (trap & ~TRAP_FLAGS) != taken ||
            !signal_frame_interrupted(call, v->entry.sp, &below)) {
            break;
        }
        mend_registers(call, v, trap);
        if (below.sp != call->sp) {
            v->entry = below;
            continue;
        }
        if (has_siginfo(&v->entry)) {
            mend_siginfo(call, v);
        }
        break;
    }
    return call_end(call);
}

/* Wait for user mode.  If it enters a handler, correct the signal frame. */
static ROUTINE(deliver_denial, Denial)
{
    BEGIN;
    call->flags |= CALL_ANY_RETURN | CALL_HIDE_INSTRUCTION;
    subprot_forget_visit(call->cpu, call->nip);
    AWAIT(denial_delivered, call_await_user_mode(call));
    call->flags &= ~CALL_HIDE_INSTRUCTION;
    if (call->cpu->env.gpr[1] == call->sp) {
        return call_end(call);
    }
    TAIL(call_subroutine(call, &mend_frames,
                         &(Mending) { *v, .entry = handler_entry(call) }));
}

/* As deliver_denial, for a fault that the kernel may well resolve */
static ROUTINE(follow_diversion, Diversion)
{
    BEGIN;
    call->flags |= CALL_ANY_RETURN;
    AWAIT(diversion_taken, call_await_user_mode(call));
    if (call->cpu->env.gpr[1] == call->sp) {
        return call_end(call);
    }
    TAIL(call_subroutine(call, &mend_frames, &(Mending) {
        .diversion = *v, .entry = handler_entry(call)
    }));
}

void denial_divert(PowerPCCPU *cpu, const SubprotAccess *access, vaddr address)
{
    Space *space;
    Call *call;

    BQL_LOCK_GUARD();
    space = space_find(access->context);
    call = space ? call_new(cpu, space) : NULL;
    if (call) {
        call_subroutine(call, &follow_diversion, &(Diversion) {
            access->address, access->type, address
        });
        call_run(call);
    }
}

static bool layer_denies(Space *space, Layer layer, const SubprotAccess *access)
{
    PageRights rights = PAGE_RIGHTS_ALL;

    layer_narrow(&space->layers, layer, access->address, &rights);
    return !rights_allow(&rights, access->address, access->type);
}

void denial_begin(PowerPCCPU *cpu, const SubprotAccess *access)
{
    static const char *const types[] = {
        [MMU_DATA_LOAD] = "load",
        [MMU_DATA_STORE] = "store",
        [MMU_INST_FETCH] = "fetch",
    };
    Space *space;
    Call *call;
    bool by_mapping;

    BQL_LOCK_GUARD();
    space = space_get(access->context);
    call = call_find(space, cpu->env.spr[SPR_TAR]);

    /* This is the kernel's read of the instruction, which was meant to fail. */
    if (call && call_top(call)->routine == &deliver_denial &&
        access->address == call->nip) {
        return;
    }

    by_mapping = layer_denies(space, LAYER_MAPPING, access);
    denial_count++;
    trace_subprot_denial(access->context, access->address, cpu->env.nip,
                         types[access->type],
                         access->kernel ? "kernel" : "user",
                         by_mapping ? "mapping" : "subpage");

    call = access->kernel ? NULL : call_new(cpu, space);
    if (!call) {
        space_collect(space);
        return;
    }
    call_subroutine(call, &deliver_denial, &(Denial) {
        .trap = trap_of(access->type),
        .in_hole = by_mapping &&
                   mapping_is_void(space_value(space, LAYER_MAPPING,
                                               access->address)),
    });
    call_run(call);
}
