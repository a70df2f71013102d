/*
 * Make a denied access look like the fault that a kernel would have taken
 *
 * Linux answers the alignment interrupt by reading the instruction, to emulate
 * it.  If that read fails, it sends SIGSEGV with SEGV_ACCERR, whatever the
 * instruction was.  What is left to mend is in the signal frame.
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

#define LINUX_SIGSEGV 11
#define LINUX_SEGV_MAPERR 1
#define SI_CODE_OFFSET 8

#define TRAP_DATA_STORAGE 0x300
#define TRAP_INSTRUCTION_STORAGE 0x400
#define TRAP_ALIGNMENT 0x600
#define TRAP_FLAGS 0x1f

uint64_t denial_count;

typedef struct Denial {
    uint64_t trap;
    uint64_t in_hole;
} Denial;

typedef struct Mending {
    Denial denial;
    HandlerEntry entry;
    uint64_t turns;
} Mending;

/*
 * SIGSEGV comes first, and each other pending signal stacks a frame on its.
 * Under a uprobe the instruction has another address, so go by the stack.
 */
static ROUTINE(mend_frames, Mending)
{
    uint32_t code = call_swap32(call, LINUX_SEGV_MAPERR);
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
            (trap & ~TRAP_FLAGS) != TRAP_ALIGNMENT ||
            !signal_frame_interrupted(call, v->entry.sp, &below)) {
            break;
        }
        signal_frame_set(call, v->entry.sp, PT_TRAP,
                         v->denial.trap | (trap & TRAP_FLAGS));
        if (below.sp != call->sp) {
            v->entry = below;
            continue;
        }
        if (v->denial.in_hole && v->entry.signal == LINUX_SIGSEGV &&
            has_siginfo(&v->entry)) {
            call_try_write(call, v->entry.info + SI_CODE_OFFSET, &code,
                           sizeof(code));
        }
        break;
    }
    return call_end(call);
}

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
                         &(Mending) { *v, handler_entry(call) }));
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
        .trap = access->type == MMU_INST_FETCH ? TRAP_INSTRUCTION_STORAGE :
                                                 TRAP_DATA_STORAGE,
        .in_hole = by_mapping &&
                   mapping_is_void(space_value(space, LAYER_MAPPING,
                                               access->address)),
    });
    call_run(call);
}
