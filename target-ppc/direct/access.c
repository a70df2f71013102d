/*
 * From a guest address to the host's memory, in direct code
 *
 * Accesses at constant distances from one register form a group, for which the
 * first makes one lookup in the wide TLB.  The others are then one instruction
 * each, and cannot fault.  If the TLB lacks a byte of the group, the code goes
 * on in a variant of the block that has no groups.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

/* A wider group would too often reach into a second page. */
#define MAX_SPAN 512

#define STACK_POINTER 1

#define COLUMN(field) x86_indexed(RBX, RCX, 3, offsetof(WideTlb, field))

/* In the first pass, add the instruction to @ra's group, or start a new one. */
static void choose_group(Block *b, int ra, int displacement, int size,
                         bool is_store)
{
    Base *base = &b->known.bases[ra];
    Group *group = base->leader ? &base->leader->group : NULL;
    int at = base->moved + displacement;

    /*
     * A store after a branch may not be meant to run, if its memory is
     * read-only.  It must then not make the loads before it miss.
     */
    if (!group || b->tb->cflags & CF_NO_WINDOW ||
        MAX(group->high, at + size) - MIN(group->low, at) > MAX_SPAN ||
        (is_store && !group->writes && b->known.last_branch > base->leader &&
         ra != STACK_POINTER)) {
        *base = (Base) { b->insn };
        at = displacement;
        group = &b->insn->group;
        *group = (Group) { at, at };
    }
    group->low = MIN(group->low, at);
    group->high = MAX(group->high, at + size);
    group->writes |= is_store;
    group->members++;
    b->insn->leader = base->leader;
    b->insn->distance = at;
}

/* Where in @group rax points after look_up() */
static int anchor_of(const Group *group)
{
    return MAX(group->low, group->high - WIDE_TLB_ACCESS);
}

/* From the guest's address of @group's first byte, in rax, to the host's */
static void look_up(Block *b, const Group *group, int distance, int size,
                    bool is_store)
{
    X86Label below = x86_new_label(&b->code), above = x86_new_label(&b->code);
    X86Label found;
    int extra = anchor_of(group) - group->low;
    Site site = site_here(b);

    VEX(X_SHRX, RCX, RBX, REG(RAX));
    ALU(X_CMP | X_W, REG(RAX), COLUMN(runs[group->writes].start));
    JUMP(CC_B, below);
    if (extra) {
        ALU_IMM(X_ADD | X_W, REG(RAX), extra);
        JUMP(CC_B, above);  /* It wraps around the end of the addresses. */
    }
    ALU(X_CMP | X_W, REG(RAX), COLUMN(runs[group->writes].limit));
    JUMP(CC_AE, above);
    ALU(X_ADD | X_W, REG(RAX), COLUMN(runs[group->writes].addend));
    found = x86_here(&b->code);

    site.is_store = is_store;
    site.group_writes = group->writes;
    site.span = group->high - group->low - 1;
    site.start = distance - group->low;
    site.size = size;
    b->code.section = X86_COLD;
    x86_bind(&b->code, above);
    if (extra) {
        ALU_IMM(X_SUB | X_W, REG(RAX), extra);
    }
    x86_bind(&b->code, below);
    LOAD_IMM(RCX, site.bits);
    OP(X_CALL, 0, routine(group->writes ? ROUTINE_WRITE : ROUTINE_READ));
    if (extra) {
        ALU_IMM(X_ADD | X_W, REG(RAX), extra);
    }
    JUMP(CC_ALWAYS, found);
    b->code.section = X86_HOT;
}

X86Operand access_at(Block *b, int ra, int displacement, int size,
                     bool is_store)
{
    X86Operand slot = x86_plus(FRAME(groups), 8 * ra);
    const Insn *i = b->insn;
    int offset;

    if (b->is_first_pass) {
        choose_group(b, ra, displacement, size, is_store);
    }
    offset = i->distance - anchor_of(&i->leader->group);
    if (i->leader == i) {
        if (i->group.low) {
            OP(X_LEA | X_W, RAX, x86_mem(gpr_in(b, ra, RAX), i->group.low));
        } else {
            LOAD(RAX, gpr(ra));
        }
        look_up(b, &i->group, displacement, size, is_store);
        if (i->group.members > 1) {
            STORE(slot, RAX);
        }
        return x86_mem(RAX, offset);
    }
    if (b->known.group_in_rdx != i->leader) {
        LOAD(RDX, slot);
        b->known.group_in_rdx = i->leader;
    }
    return x86_mem(RDX, offset);
}

X86Operand access_at_rax(Block *b, int size, bool is_store)
{
    const Group group = { 0, size, 1, is_store };

    look_up(b, &group, 0, size, is_store);
    return x86_mem(RAX, -anchor_of(&group));
}

void order_stores_before_loads(Block *b)
{
    if (b->tb->cflags & CF_PARALLEL) {
        x86_plain(&b->code, X_LOCK, 0);
        ALU_IMM(X_OR, FRAME(mxcsr), 0);
    }
}
