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

static bool may_have_groups(const Block *b)
{
    return !(b->tb->cflags & CF_NO_WINDOW);
}

/* In the first pass, add the instruction to @ra's group, or start a new one. */
static void choose_group(Block *b, int ra, int displacement, int size,
                         bool is_store)
{
    typeof(b->known.bases[0]) *base = &b->known.bases[ra];
    Group *group = base->leader ? &base->leader->group : NULL;
    int at = base->moved + displacement;

    /*
     * A store after a branch may not be meant to run, if its memory is
     * read-only.  It must then not make the loads before it miss.
     */
    if (!group || !may_have_groups(b) ||
        MAX(group->high, at + size) - MIN(group->low, at) > MAX_SPAN ||
        (is_store && !group->writes && base->has_branched &&
         ra != STACK_POINTER)) {
        *base = (typeof(*base)) { b->insn };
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

/* Leave in rax the addend for @group, whose base is in the register @base. */
static void look_up(Block *b, int base, const Group *group, int distance,
                    int size, bool is_store)
{
    X86Operand start = x86_mem(base, group->low);
    X86Label missed = x86_new_label(&b->code), found;
    int span = group->high - group->low;
    Site site = site_here(b);

    /* The host takes no time for a move between registers. */
    OP(group->low ? X_LEA : X_LOAD, RCX, group->low ? start : REG(base));
    OP((group->low ? X_LEA : X_LOAD) | X_W, RAX,
       group->low ? start : REG(base));
    OP_IMM(X_SHR, 0, REG(RCX), GUEST_PAGE_BITS);
    ALU(X_SUB | X_W, REG(RAX), COLUMN(runs[group->writes].start));
    if (span > WIDE_TLB_ACCESS) {
        JUMP(CC_B, missed);
        ALU_IMM(X_ADD | X_W, REG(RAX), span - WIDE_TLB_ACCESS);
    }
    ALU(X_CMP | X_W, REG(RAX), COLUMN(runs[group->writes].limit));
    JUMP(CC_AE, missed);
    LOAD(RAX, COLUMN(addend));
    found = x86_here(&b->code);

    site.is_store = is_store;
    site.group_writes = group->writes;
    site.may_have_groups = may_have_groups(b);
    site.span = span - 1;
    site.start = distance - group->low;
    site.size = size;
    b->code.section = X86_COLD;
    x86_bind(&b->code, missed);
    OP(X_LEA | X_W, RAX, start);
    LOAD_IMM(RCX, site.bits);
    OP(X_CALL, 0, routine(group->writes ? ROUTINE_WRITE : ROUTINE_READ));
    JUMP(CC_ALWAYS, found);
    b->code.section = X86_HOT;
}

X86Operand access_at(Block *b, int ra, int displacement, int size,
                     bool is_store)
{
    X86Operand slot = x86_plus(FRAME(groups), 8 * ra);
    const Insn *i = b->insn;

    if (b->is_first_pass) {
        choose_group(b, ra, displacement, size, is_store);
    }
    if (i->leader == i) {
        int base = gpr_in(b, ra, pinned[ra] ? RDX : take_rdx(b));

        look_up(b, base, &i->group, displacement, size, is_store);
        if (i->group.members == 1) {
            return x86_indexed(RAX, base, 0, displacement);
        }
        OP(X_LEA | X_W, RDX, x86_indexed(RAX, base, 0, 0));
        STORE(slot, RDX);
    } else if (b->known.group_in_rdx != i->leader) {
        LOAD(RDX, slot);
    }
    b->known.group_in_rdx = i->leader;
    return x86_mem(RDX, i->distance);
}

X86Operand access_at_rdx(Block *b, int size, bool is_store)
{
    look_up(b, RDX, &(Group) { 0, size, 1, is_store }, 0, size, is_store);
    return x86_indexed(RAX, RDX, 0, 0);
}

void order_stores_before_loads(Block *b)
{
    if (b->tb->cflags & CF_PARALLEL) {
        x86_plain(&b->code, X_LOCK, 0);
        ALU_IMM(X_OR, FRAME(mxcsr), 0);
    }
}
