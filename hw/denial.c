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
#include "syscalls.h"
#include "trace.h"

#define LINUX_SIGSEGV 11
#define LINUX_SEGV_MAPERR 1
#define SI_CODE_OFFSET 8

#define TRAP_DATA_STORAGE 0x300
#define TRAP_INSTRUCTION_STORAGE 0x400
#define TRAP_ALIGNMENT 0x600

/* Of a 64-bit process: from a handler's r1 to its ucontext, and on from there */
#define SIGNAL_FRAMESIZE 128
#define UC_GP_REGS 232
#define PT_NIP 32
#define PT_TRAP 40

typedef struct Denial {
    uint64_t trap;
    uint64_t in_hole;
} Denial;

static bool frame_has(Call *call, vaddr regs, int index, uint64_t value)
{
    uint64_t word;

    return call_try_read(call, regs + 8 * index, &word, sizeof(word)) &&
           call_swap64(call, word) == value;
}

/* The kernel has just written the frame, so it needs no faulting in. */
static CALL_STEP(denial_delivered)
{
    const CPUPPCState *env = &call->cpu->env;
    const Denial *denial = call_vars(call, Denial);
    vaddr context = env->gpr[1] + SIGNAL_FRAMESIZE, regs = context + UC_GP_REGS;
    uint64_t trap = call_swap64(call, denial->trap);
    uint32_t code = call_swap32(call, LINUX_SEGV_MAPERR);

    if (env->gpr[3] == LINUX_SIGSEGV && !(call->flags & CALL_32_BIT) &&
        frame_has(call, regs, PT_NIP, call->nip) &&
        frame_has(call, regs, PT_TRAP, TRAP_ALIGNMENT)) {
        call_try_write(call, regs + 8 * PT_TRAP, &trap, sizeof(trap));

        /* With SA_SIGINFO, r4 is the siginfo and r5 the ucontext. */
        if (denial->in_hole && env->gpr[5] == context) {
            call_try_write(call, env->gpr[4] + SI_CODE_OFFSET, &code,
                           sizeof(code));
        }
    }
    call_end(call);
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
    if (call && call->next == &denial_delivered &&
        access->address == call->nip) {
        return;
    }

    by_mapping = layer_denies(space, LAYER_MAPPING, access);
    subprot_counts.denials++;
    trace_subprot_denial(access->context, access->address, cpu->env.nip,
                         types[access->type],
                         access->kernel ? "kernel" : "user",
                         by_mapping ? "mapping" : "subpage");

    call = access->kernel ? NULL : call_new(cpu, space, &denial_delivered);
    if (!call) {
        space_collect(space);
        return;
    }
    *call_vars(call, Denial) = (Denial) {
        .trap = access->type == MMU_INST_FETCH ? TRAP_INSTRUCTION_STORAGE :
                                                 TRAP_DATA_STORAGE,
        .in_hole = by_mapping &&
                   !(space_value(space, LAYER_MAPPING, access->address) &
                     MAPPING_MAPPED),
    };
    call->flags |= CALL_ANY_RETURN | CALL_HIDE_INSTRUCTION;
    call_give_ticket(call);
    subprot_forget_visits(cpu);
}
