/*
 * Leave the straight path of an instruction, and track what that lets be seen
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

void reads_flag(Block *b, Flag flag)
{
    b->known.unseen_writer[flag] = NULL;
}

bool sets_live_flag(Block *b, Flag flag)
{
    Insn **writer = &b->known.unseen_writer[flag];

    if (b->is_first_pass) {
        if (*writer) {
            (*writer)->is_dead[flag] = true;
        }
        *writer = b->insn;
    }
    return !b->insn->is_dead[flag];
}

Site site_here(Block *b)
{
    for (Flag flag = 0; flag < FLAG_COUNT; flag++) {
        /*
         * An instruction that has announced a flag sets it in TCG too, before
         * any interrupt.
         */
        if (b->known.unseen_writer[flag] != b->insn) {
            reads_flag(b, flag);
        }
    }
    return (Site) { .offset = b->insn->offset };
}

static void emit_bail(Block *b)
{
    b->bail = x86_here(&b->code);
    LOAD_IMM(RCX, site_here(b).bits);
    OP(X_JMP, 0, routine(ROUTINE_BAIL));
}

void bail_if(Block *b, X86Condition condition)
{
    assert(b->code.section == X86_HOT);
    if (!b->bail) {
        b->code.section = X86_COLD;
        emit_bail(b);
        b->code.section = X86_HOT;
    }
    JUMP(condition, b->bail);
}

X86Label begin_detour(Block *b, X86Condition condition)
{
    X86Label detour = x86_new_label(&b->code), back;

    JUMP(condition, detour);
    back = x86_here(&b->code);
    b->code.section = X86_COLD;
    x86_bind(&b->code, detour);
    return back;
}

void end_detour(Block *b, X86Label back, X86Condition condition)
{
    JUMP(condition, back);
    if (condition != CC_ALWAYS) {
        emit_bail(b);
    }
    b->code.section = X86_HOT;
    b->code.flags_note = 0;
}
