/*
 * The registers that Linux saves for a 64-bit signal handler
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "signal-frame.h"
#include "user-memory.h"

#define SIGNAL_FRAMESIZE 128
#define UCONTEXT_MCONTEXT 168
#define UCONTEXT_GP_REGS 232

static vaddr signal_frame_context(vaddr sp)
{
    return sp + SIGNAL_FRAMESIZE;
}

static vaddr register_address(vaddr sp, int reg)
{
    return signal_frame_context(sp) + UCONTEXT_GP_REGS + reg * sizeof(uint64_t);
}

HandlerEntry handler_entry(const Call *call)
{
    const target_ulong *gpr = call->cpu->env.gpr;

    return (HandlerEntry) { gpr[1], gpr[3], gpr[4], gpr[5] };
}

bool has_siginfo(const HandlerEntry *entry)
{
    return entry->context == signal_frame_context(entry->sp) &&
           entry->info != entry->context + UCONTEXT_MCONTEXT;
}

bool is_handler_entry(const Call *call, const HandlerEntry *entry)
{
    return !(call->flags & CALL_32_BIT) &&
           (has_siginfo(entry) ||
            entry->info == signal_frame_context(entry->sp) + UCONTEXT_MCONTEXT);
}

bool signal_frame_is_absent(Call *call, const HandlerEntry *entry,
                            vaddr *address)
{
    const vaddr places[] = {
        register_address(entry->sp, PT_R1),
        register_address(entry->sp, PT_TRAP), entry->info,
    };
    hwaddr real;

    for (int i = 0; i < ARRAY_SIZE(places); i++) {
        *address = call_backing(call, places[i]);
        if (!subprot_translate(call->cpu, *address, MMU_DATA_STORE, &real)) {
            return true;
        }
    }
    return false;
}

bool signal_frame_interrupted(Call *call, vaddr sp, HandlerEntry *entry)
{
    return signal_frame_get(call, sp, PT_R1, &entry->sp) &&
           signal_frame_get(call, sp, PT_R3, &entry->signal) &&
           signal_frame_get(call, sp, PT_R4, &entry->info) &&
           signal_frame_get(call, sp, PT_R5, &entry->context);
}

bool signal_frame_get(Call *call, vaddr sp, int reg, uint64_t *value)
{
    if (call->flags & CALL_32_BIT ||
        !call_try_read(call, register_address(sp, reg), value,
                       sizeof(*value))) {
        return false;
    }
    *value = call_swap64(call, *value);
    return true;
}

bool signal_frame_set(Call *call, vaddr sp, int reg, uint64_t value)
{
    value = call_swap64(call, value);
    return call_try_write(call, register_address(sp, reg), &value,
                          sizeof(value));
}
