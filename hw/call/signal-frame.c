/*
 * The registers that Linux saves for a 64-bit signal handler
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "signal-frame.h"
#include "user-memory.h"

#define SIGNAL_FRAMESIZE 128
#define UCONTEXT_GP_REGS 232

vaddr signal_frame_context(vaddr sp)
{
    return sp + SIGNAL_FRAMESIZE;
}

static vaddr register_address(vaddr sp, int reg)
{
    return signal_frame_context(sp) + UCONTEXT_GP_REGS + reg * sizeof(uint64_t);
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
