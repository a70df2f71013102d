/*
 * An assembler for x86-64
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/bitops.h"
#include "qemu/bswap.h"
#include "x86.h"

#define CONSTANT_SIZE 16
#define RESERVE 4096
#define UNBOUND X86_SECTIONS

/* A prefix that a jump ignores */
#define PADDING 0x2e

static X86Place place(const X86Code *c)
{
    return (X86Place) { c->section, c->size[c->section] };
}

static void forget(X86Code *c)
{
    c->flags_note = 0;
    c->after_store.section = UNBOUND;
}

void x86_reset(X86Code *c)
{
    c->section = X86_HOT;
    memset(c->size, 0, sizeof(c->size));
    c->label_count = 1;
    c->fixup_count = 0;
    forget(c);
}

static int section_start(const X86Code *c, X86Section section)
{
    int cold = ROUND_UP(c->size[X86_HOT], 4);

    assert(section != UNBOUND);
    return section == X86_HOT ? 0 : section == X86_COLD ? cold :
           ROUND_UP(cold + c->size[X86_COLD], CONSTANT_SIZE);
}

static int offset_of(const X86Code *c, X86Place at)
{
    return section_start(c, at.section) + at.offset;
}

int x86_offset(const X86Code *c, X86Label label)
{
    return offset_of(c, c->labels[label]);
}

int x86_size(const X86Code *c)
{
    return section_start(c, X86_CONSTANTS) + c->size[X86_CONSTANTS];
}

bool x86_is_nearly_full(const X86Code *c)
{
    return x86_size(c) > X86_SECTION_SIZE - 2 * RESERVE ||
           c->label_count > X86_MAX_LABELS - RESERVE / 4 ||
           c->fixup_count > X86_MAX_FIXUPS - RESERVE / 4;
}

void x86_link(const X86Code *c, uint8_t *to)
{
    memset(to, 0, x86_size(c));
    for (X86Section s = 0; s < X86_SECTIONS; s++) {
        memcpy(to + section_start(c, s), c->bytes[s], c->size[s]);
    }
    for (int i = 0; i < c->fixup_count; i++) {
        int field = offset_of(c, c->fixups[i].field);

        stl_le_p(to + field, x86_offset(c, c->fixups[i].label) -
                             (field + 4 + c->fixups[i].trailing));
    }
}

static X86Label add_label(X86Code *c, X86Place at)
{
    assert(c->label_count < X86_MAX_LABELS);
    c->labels[c->label_count] = at;
    return c->label_count++;
}

X86Label x86_new_label(X86Code *c)
{
    return add_label(c, (X86Place) { UNBOUND });
}

X86Label x86_label_at(X86Code *c, int offset)
{
    return add_label(c, (X86Place) { X86_HOT, offset });
}

void x86_bind(X86Code *c, X86Label label)
{
    c->labels[label] = place(c);
    forget(c);
}

X86Label x86_here(X86Code *c)
{
    forget(c);
    return add_label(c, place(c));
}

X86Operand x86_constant(X86Code *c, const void *bytes)
{
    uint8_t *pool = c->bytes[X86_CONSTANTS];
    int at = 0;

    while (at < c->size[X86_CONSTANTS] &&
           memcmp(pool + at, bytes, CONSTANT_SIZE)) {
        at += CONSTANT_SIZE;
    }
    if (at == c->size[X86_CONSTANTS]) {
        assert(at < X86_SECTION_SIZE);
        memcpy(pool + at, bytes, CONSTANT_SIZE);
        c->size[X86_CONSTANTS] += CONSTANT_SIZE;
        c->constant_labels[at / CONSTANT_SIZE] =
            add_label(c, (X86Place) { X86_CONSTANTS, at });
    }
    return x86_at_label(c->constant_labels[at / CONSTANT_SIZE]);
}

X86Operand x86_constant_pair(X86Code *c, uint64_t low, uint64_t high)
{
    return x86_constant(c, (uint64_t[]) { low, high });
}

X86Operand x86_splat(X86Code *c, int size, uint64_t value)
{
    uint64_t lane = MAKE_64BIT_MASK(0, 8 << size);

    value = (value & lane) * (UINT64_MAX / lane);
    return x86_constant_pair(c, value, value);
}

static inline void put(X86Code *c, uint64_t value, int size)
{
    int *used = &c->size[c->section], at = *used;

    assert(at <= X86_SECTION_SIZE - sizeof(value));
    *used = at + size;
    stq_le_p(c->bytes[c->section] + at, value);
}

void x86_byte(X86Code *c, uint8_t byte)
{
    put(c, byte, 1);
}

static void put_distance(X86Code *c, X86Label label, int trailing)
{
    int i = c->fixup_count++;

    assert(i < X86_MAX_FIXUPS);
    c->fixups[i].field = place(c);
    c->fixups[i].label = label;
    c->fixups[i].trailing = trailing;
    put(c, 0, 4);
}

/* ModRM, SIB and displacement, before an immediate of @trailing bytes */
static inline void put_operands(X86Code *c, X86Opcode opcode, int reg,
                                X86Operand rm, int trailing)
{
    int middle = ((reg | opcode >> X_DIGIT_SHIFT) & 7) << 3;
    int mod = !rm.disp && (rm.base & 7) != RBP ? 0 :
              rm.disp == (int8_t)rm.disp ? 1 : 2;

    if (x86_is_reg(rm)) {
        x86_byte(c, 0xc0 | middle | (rm.reg & 7));
        return;
    }
    if (rm.base < 0) {
        x86_byte(c, middle | RBP);
        put_distance(c, rm.disp, trailing);
        return;
    }
    if (rm.index >= 0 || (rm.base & 7) == RSP) {
        int sib = rm.shift << 6 | (rm.index < 0 ? RSP : rm.index & 7) << 3 |
                  (rm.base & 7);

        put(c, mod << 6 | middle | RSP | sib << 8 | (uint64_t)rm.disp << 16,
            2 + mod * mod);
    } else {
        put(c, mod << 6 | middle | (rm.base & 7) | (uint64_t)rm.disp << 8,
            1 + mod * mod);
    }
}

/* The bits R, X and B of a REX prefix */
static int high_bits(int reg, X86Operand rm)
{
    return (reg >= R8) << 2 | (rm.index >= R8) << 1 |
           (rm.reg >= R8 || rm.base >= R8);
}

static inline void put_opcode(X86Code *c, X86Opcode opcode, int reg,
                              X86Operand rm)
{
    static const uint8_t prefixes[] = { 0, 0x66, 0xf3, 0xf2 };
    int prefix = prefixes[opcode >> X_PREFIX_SHIFT & 3];
    int map = opcode >> X_MAP_SHIFT & 3;
    int rex = high_bits(reg, rm) | (opcode & X_W ? 8 : 0);

    if (!(opcode & X_KEEP)) {
        c->flags_note = 0;
    }
    if (prefix) {
        x86_byte(c, prefix);
    }
    if (rex || (opcode & X_BYTE && MAX(reg, rm.reg) >= RSP)) {
        x86_byte(c, 0x40 | rex);
    }
    if (map) {
        x86_byte(c, 0x0f);
    }
    if (map > 1) {
        x86_byte(c, map == 2 ? 0x38 : 0x3a);
    }
    x86_byte(c, opcode);
}

void x86_plain(X86Code *c, X86Opcode opcode, int reg)
{
    put_opcode(c, opcode | (reg & 7), 0, x86_reg(reg));
}

void x86_op(X86Code *c, X86Opcode opcode, int reg, X86Operand rm)
{
    put_opcode(c, opcode, reg, rm);
    put_operands(c, opcode, reg, rm, 0);
}

void x86_op_imm(X86Code *c, X86Opcode opcode, int reg, X86Operand rm,
                int32_t imm)
{
    int size = opcode & X_IMM8 ? 1 : 4;

    put_opcode(c, opcode, reg, rm);
    put_operands(c, opcode, reg, rm, size);
    put(c, imm, size);
}

static void put_vex(X86Code *c, X86Opcode opcode, int reg, int vvvv,
                    X86Operand rm, int trailing)
{
    int rxb = high_bits(reg, rm), map = opcode >> X_MAP_SHIFT & 3;
    int last = (~vvvv & 15) << 3 | (opcode >> X_PREFIX_SHIFT & 3);

    if (!(opcode & X_KEEP)) {
        c->flags_note = 0;
    }
    if (map == 1 && !(rxb & 3) && !(opcode & X_W)) {
        x86_byte(c, 0xc5);
        x86_byte(c, (rxb ? 0 : 0x80) | last);
    } else {
        x86_byte(c, 0xc4);
        x86_byte(c, (~rxb & 7) << 5 | map);
        x86_byte(c, (opcode & X_W ? 0x80 : 0) | last);
    }
    x86_byte(c, opcode);
    put_operands(c, opcode, reg, rm, trailing);
}

void x86_vex(X86Code *c, X86Opcode opcode, int reg, int vvvv, X86Operand rm)
{
    put_vex(c, opcode, reg, vvvv, rm, 0);
}

void x86_vex_imm(X86Code *c, X86Opcode opcode, int reg, int vvvv, X86Operand rm,
                 uint8_t imm)
{
    put_vex(c, opcode, reg, vvvv, rm, 1);
    x86_byte(c, imm);
}

/* Bit 0 of these opcodes is clear for bytes, and bit 1 swaps the operands. */
void x86_alu(X86Code *c, X86Opcode opcode, X86Operand to, X86Operand from)
{
    opcode &= opcode & X_BYTE ? ~1 : ~0;
    if (x86_is_reg(from)) {
        x86_op(c, opcode, from.reg, to);
    } else {
        assert(x86_is_reg(to));
        x86_op(c, opcode | 2, to.reg, from);
    }
}

void x86_alu_imm(X86Code *c, X86Opcode opcode, X86Operand to, int32_t imm)
{
    X86Opcode form = opcode & X_BYTE ? 0x80 | X_IMM8 :
                     imm == (int8_t)imm ? 0x83 | X_IMM8 : 0x81;

    x86_op_imm(c, (opcode & ~0xff) | X_DIGIT(opcode >> 3 & 7) | form, 0, to,
               imm);
}

void x86_load(X86Code *c, int reg, X86Operand from)
{
    if (c->after_store.section == c->section &&
        c->after_store.offset == c->size[c->section] &&
        x86_same(from, c->stored_to)) {
        from = x86_reg(c->stored_from);
    }
    if (from.reg != reg) {
        x86_op(c, X_LOAD | X_W, reg, from);
    }
}

void x86_store(X86Code *c, X86Operand to, int reg)
{
    if (to.reg != reg) {
        x86_op(c, X_STORE | X_W, reg, to);
        c->after_store = place(c);
        c->stored_to = to;
        c->stored_from = reg;
    }
}

void x86_load_imm(X86Code *c, int reg, uint64_t value)
{
    if (value == (uint32_t)value) {
        x86_plain(c, 0xb8 | X_KEEP, reg);
        put(c, value, 4);
    } else if (value == (int32_t)value) {
        x86_op_imm(c, X_STORE_IMM | X_W, 0, x86_reg(reg), value);
    } else {
        x86_plain(c, 0xb8 | X_W | X_KEEP, reg);
        put(c, value, 8);
    }
}

void x86_jump(X86Code *c, X86Condition condition, X86Label label)
{
    if (condition == CC_ALWAYS) {
        x86_byte(c, 0xe9);
    } else {
        x86_byte(c, 0x0f);
        x86_byte(c, 0x80 | condition);
    }
    put_distance(c, label, 0);
}

X86Label x86_patchable_jump(X86Code *c, X86Condition condition, X86Label label)
{
    while ((c->size[c->section] + (condition == CC_ALWAYS ? 1 : 2)) % 4) {
        x86_byte(c, PADDING);
    }
    x86_jump(c, condition, label);
    return add_label(c, c->fixups[c->fixup_count - 1].field);
}
