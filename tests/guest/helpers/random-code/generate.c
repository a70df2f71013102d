/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Write a random sequence.  It is a tree of pieces: branches skip and repeat
 * only whole pieces, so it ends, and accesses only what it means to.
 */
#include "random-code.h"

#include <asm/cputable.h>

#define MAX_PIECES 48
#define MAX_LENGTH 1024

#define OP(primary, t, a, rest) \
    ((uint32_t)(primary) << 26 | (t) << 21 | (a) << 16 | ((rest) & 0xffff))
#define X_OP(extended, t, a, b) OP(31, t, a, (b) << 11 | (extended) << 1)
#define MFSPR(t, spr) X_OP(339, t, (spr) & 31, (spr) >> 5)
#define MTSPR(spr, s) X_OP(467, s, (spr) & 31, (spr) >> 5)
#define ADDI(t, a, value) OP(14, t, a, value)
#define LD(t, offset) OP(58, t, 1, offset)
#define STD(s, offset) OP(62, s, 1, offset)
#define B OP(18, 0, 0, 0)
#define BC OP(16, 0, 0, 0)
#define BCLR OP(19, 0, 0, 16 << 1)
#define BCCTR OP(19, 0, 0, 528 << 1)
#define BCTAR OP(19, 0, 0, 560 << 1)
#define BO(value) ((value) << 21)
#define ALWAYS BO(20)
#define KEEP_CTR BO(4)
#define LINK 1
#define ABSOLUTE 2

enum { XER = 1, LR = 8, CTR = 9, TAR = 815 };
/* The register that counts a loop's turns.  Like r1, it is never an operand. */
enum { COUNTER = 2 };
/* What an enclosing piece relies on. */
enum { BUSY_LR = 1, BUSY_CTR = 2, BUSY_COUNTER = 4, BUSY_FAR = 8 };
/* The pieces that are more than one instruction of a group. */
enum { DECISION = GROUPS, BRANCH, LOOP, CALL, JUMP, FAULT, LOG, OTHER, PIECES };

typedef struct Theme {
    bool vectors;
    uint8_t weights[PIECES];
} Theme;

static const Theme themes[] = {
    { false, { [INTEGER] = 12, [COMPARE] = 2, [CONDITION] = 4, [MEMORY] = 3,
               [DECISION] = 2, [LOG] = 3 } },
    { false, { [INTEGER] = 8, [COMPARE] = 2, [CONDITION] = 3, [MEMORY] = 3,
               [DECISION] = 10, [BRANCH] = 4, [LOOP] = 2, [CALL] = 2,
               [JUMP] = 2, [LOG] = 2, [OTHER] = 2 } },
    { false, { [INTEGER] = 6, [COMPARE] = 2, [CONDITION] = 1, [MEMORY] = 4,
               [DECISION] = 6, [BRANCH] = 3, [LOOP] = 1, [CALL] = 2, [JUMP] = 2,
               [TRAP] = 2, [FAULT] = 3, [OTHER] = 2 } },
    { false, { [FP_ARITHMETIC] = 12, [FP_COMPARE] = 1, [FP_CONVERT] = 4,
               [LOG] = 4 } },
    { false, { [FP_ARITHMETIC] = 12, [FP_COMPARE] = 3, [FP_CONVERT] = 6,
               [FP_STATUS] = 3, [MEMORY] = 2, [DECISION] = 2, [LOOP] = 1,
               [LOG] = 4 } },
    { true, { [FP_VECTOR] = 12, [FP_ARITHMETIC] = 2, [FP_STATUS] = 1,
              [LOG] = 3 } },
    { true, { [VECTOR] = 8, [STRING] = 10, [MEMORY] = 3, [DECISION] = 1,
              [LOG] = 2 } },
    { true, { [0 ... PIECES - 1] = 1 } },
};

static const Theme *theme;
static unsigned long features;
static int pieces_left;
/* Offsets into the code: of the next instruction, and of room in other pages */
static unsigned here, far;
/* Operands come from a few registers, so that instructions feed each other. */
static unsigned pool[16], pool_size;
static unsigned compared_field;

static struct {
    unsigned offset;
    const char *name;
} listing[MAX_LENGTH];
static unsigned length;

static void piece(int busy);

static uint32_t *word_at(unsigned offset)
{
    return (uint32_t *)(LOW_CODE + offset);
}

static void patch(unsigned offset, uint32_t word)
{
    *word_at(offset) = word;
    asm volatile("dcbst 0,%0; sync; icbi 0,%0"
                 : : "r"(word_at(offset)) : "memory");
}

static unsigned emit(const char *name, uint32_t word)
{
    if (length == MAX_LENGTH) {
        finish("the sequence is too long", 1);
    }
    listing[length].offset = here;
    listing[length++].name = name;
    patch(here, word);
    here += 4;
    return here - 4;
}

/* Fill in the displacement of the b or bc at @branch. */
static void aim(unsigned branch, unsigned target)
{
    uint32_t word = *word_at(branch);
    uint32_t mask = word >> 26 == B >> 26 ? 0x3fffffc : 0xfffc;

    patch(branch, word | ((word & ABSOLUTE ? LOW_CODE + target
                                           : target - branch) & mask));
}

static unsigned any_register(void)
{
    return pool[below(pool_size)];
}

/* A register that is neither r0, which reads as 0 in an address, nor @other. */
static unsigned base_register(unsigned other)
{
    unsigned number = any_register();

    return number && number != other ? number : other == 3 ? 4 : 3;
}

static bool uses_mended;

static const Form *choose_form(int group)
{
    static const Form *first[GROUPS];
    static unsigned count[GROUPS];
    const Form *chosen;

    if (!count[group]) {
        for (const Form *form = forms; form < forms_end; form++) {
            if (form->group == group && !count[group]++) {
                first[group] = form;
            }
        }
    }
    do {
        chosen = first[group] + below(count[group]);
    } while (!uses_mended && is_mended(chosen));
    return chosen;
}

static uint32_t with_field(uint32_t word, int shift, int width, unsigned value)
{
    return (word & ~(((1 << width) - 1) << shift)) | value << shift;
}

static uint32_t fill(const Form *form)
{
    uint32_t word = form->word | (random_bits() & form->random_bits);

    for (int i = 0; i < 4; i++) {
        if (form->operands & RT << i) {
            word = with_field(word, 21 - 5 * i, 5, any_register());
        }
    }
    if (form->operands & IMMEDIATE) {
        word |= random_immediate();
    }
    if (form->operands & ONE_FIELD) {
        word = with_field(word, 12, 8, 1 << below(8));
    }
    return word;
}

static uint32_t instruction(int group)
{
    const Form *form = choose_form(group);
    uint32_t word = fill(form);

    emit(form->name, word);
    return word;
}

static void point_to(unsigned base, int offset)
{
    int high = (offset + 0x8000) >> 16;

    emit("addi", ADDI(base, 1, offset));
    if (high) {
        emit("addis", OP(15, base, base, high));
    }
}

/* A load or store at @offset from r1. */
static void access(int offset)
{
    const Form *form = choose_form(MEMORY);
    unsigned base = base_register(0), index = base_register(base);
    uint32_t word = fill(form);
    int part = (int16_t)random_immediate();

    if (form->operands & X_FORM) {
        word = with_field(word, 11, 5, index);
        if (one_in(4)) {
            point_to(index, offset);
            emit(form->name, with_field(word, 16, 5, 0));
            return;
        }
        emit("li", ADDI(index, 0, part));
    } else {
        part &= form->operands & D_FORM ? -1 : form->operands & DS_FORM ? -4 :
                form->operands & DQ_FORM ? -16 : 0;
        word |= part & 0xffff;
    }
    point_to(base, offset - part);
    emit(form->name, with_field(word, 16, 5, base));
}

/* Often across the 4K boundary at r1.  The longest access has 128 bytes. */
static void safe_access(void)
{
    int offset = one_in(3) ? -below(16) : below(2 * WINDOW - 128) - WINDOW;

    access(one_in(2) ? offset & -8 : offset);
}

static void risky_access(void)
{
    int edge = one_in(2) ? PAGE / 2 : -PAGE / 2;

    access(edge - 20 + below(32));
}

static void pieces(int most, int busy)
{
    for (int count = below(most + 1); count && pieces_left > 0; count--) {
        piece(busy);
    }
}

/* Random BO and BI fields.  Either may be a reserved value. */
static uint32_t condition(int busy)
{
    unsigned field = one_in(5) ? below(8) : compared_field;
    uint32_t word = BO(below(32));

    if (!one_in(3)) {
        word = (word & ~BO(16)) | KEEP_CTR;
    }
    word |= busy & BUSY_CTR ? KEEP_CTR : 0;
    return word | (4 * field + below(4)) << 16;
}

static uint32_t maybe_link(int busy)
{
    return !(busy & BUSY_LR) && one_in(6) ? LINK : 0;
}

/* Go on in the other pages, or come back. */
static void change_pages(void)
{
    unsigned other = far;

    far = here;
    here = other;
}

static void branch(int busy)
{
    uint32_t word = BC | condition(busy);
    unsigned from = emit("bc", word | maybe_link(busy)), back;

    if (busy & BUSY_FAR || !one_in(6)) {
        pieces(3, busy);
        aim(from, here);
        return;
    }
    change_pages();
    aim(from, here);
    pieces(3, busy | BUSY_FAR);
    back = emit("b", B);
    change_pages();
    pieces(2, busy);
    aim(back, here);
}

/* Change something that the compare @word has read or written. */
static void disturb(uint32_t word)
{
    unsigned operand = word >> (word >> 26 == 31 && one_in(2) ? 11 : 16) & 31;
    unsigned bit = 4 * compared_field + below(4), source = any_register();

    switch (below(6)) {
    case 0 ... 1:
        if (operand != 1 && operand != COUNTER) {
            emit("addi", ADDI(operand, source, random_immediate()));
        }
        break;
    case 2:
        emit("crnot", OP(19, bit, bit, bit << 11 | 33 << 1));
        break;
    case 3:
        emit("mtcrf", X_OP(144, source, 0, 0) | 0x80000 >> compared_field);
        break;
    case 4:
        emit("mtxer", MTSPR(XER, source));
        break;
    default:
        instruction(one_in(2) ? INTEGER : CONDITION);
    }
}

/* Set a field of CR, and branch on it, perhaps not at once. */
static void decision(int busy)
{
    uint32_t word;

    if (theme->weights[STRING] && one_in(2)) {
        word = instruction(STRING);
        compared_field = 6;
    } else if (one_in(5)) {
        word = instruction(INTEGER);
        compared_field = 0;
    } else {
        word = instruction(theme->weights[FP_COMPARE] && !one_in(3) ? FP_COMPARE
                                                                    : COMPARE);
        compared_field = word >> 23 & 7;
    }
    if (one_in(3)) {
        disturb(word);
    }
    if (one_in(4)) {
        pieces(2, busy);
    }
    branch(busy);
}

static void loop(int busy)
{
    unsigned top, field = below(8);

    if (busy & BUSY_COUNTER) {
        return;
    }
    emit("li", ADDI(COUNTER, 0, 1 + below(4)));
    if (!(busy & BUSY_CTR) && one_in(2)) {
        /* bdnz, or sometimes bdnzt or bdnzf */
        uint32_t word = one_in(4) ? condition(0) & ~BO(16 | 4 | 2) : BO(16);

        top = emit("mtctr", MTSPR(CTR, COUNTER)) + 4;
        pieces(5, busy | BUSY_CTR);
        aim(emit("bdnz", BC | word), top);
    } else {
        top = here;
        pieces(5, busy | BUSY_COUNTER);
        emit("addi", ADDI(COUNTER, COUNTER, -1));
        emit("cmpdi", OP(11, field << 2 | 1, COUNTER, 0));
        aim(emit("bgt", BC | BO(12) | (4 * field + 1) << 16), top);
    }
}

static unsigned function(int busy)
{
    unsigned entry = here;

    pieces(3, busy | BUSY_LR);
    if (one_in(2)) {
        emit("bclr", BCLR | condition(busy));
        pieces(2, busy | BUSY_LR);
    }
    emit("blr", BCLR | ALWAYS | maybe_link(0));
    return entry;
}

/* A function, and up to three calls of it. */
static void call(int busy)
{
    unsigned entry, over;

    if (busy & BUSY_LR) {
        return;
    }
    if (busy & BUSY_FAR || one_in(2)) {
        over = emit("b", B);
        entry = function(busy);
        aim(over, here);
    } else {
        change_pages();
        entry = function(busy | BUSY_FAR);
        change_pages();
    }
    for (int count = 1 + below(3); count; count--) {
        aim(one_in(4) ? emit("bcl", BC | condition(busy) | LINK)
                      : emit("bl", B | LINK), entry);
        pieces(1, busy);
    }
}

/* Put an address near here in a register, and return its offset. */
static unsigned find_self(unsigned target, int busy)
{
    if (!(busy & BUSY_LR) && (one_in(2) ||
                              !(features & PPC_FEATURE2_ARCH_3_00))) {
        emit("bcl", BC | ALWAYS | 31 << 16 | 4 | LINK);
        return emit("mflr", MFSPR(target, LR));
    }
    return emit("addpcis", OP(19, target, 0, 2 << 1)) + 4;
}

static void indirect_jump(int busy)
{
    unsigned target = base_register(0), origin = find_self(target, busy);
    unsigned sum = emit("addi", ADDI(target, target, 0));
    uint32_t word = one_in(2) ? ALWAYS : condition(busy);

    /* The two low bits do not count, nor in 32-bit mode the high word. */
    if (sizeof(long) == 4 && one_in(2)) {
        emit("rldimi", OP(30, any_register(), target, 3 << 2 | 2));
    }
    word |= maybe_link(busy);
    if (!(busy & BUSY_CTR) && one_in(2)) {
        emit("mtctr", MTSPR(CTR, target));
        emit("bcctr", BCCTR | word | KEEP_CTR);
    } else if (!(busy & BUSY_LR) && !one_in(4)) {
        emit("mtlr", MTSPR(LR, target));
        emit("bclr", BCLR | word);
    } else {
        emit("mttar", MTSPR(TAR, target));
        emit("bctar", BCTAR | word);
    }
    pieces(2, busy);
    patch(sum, ADDI(target, target, here - origin + below(4)));
}

static void jump(int busy)
{
    bool finds_self = !(busy & BUSY_LR) || features & PPC_FEATURE2_ARCH_3_00;
    uint32_t word = B | maybe_link(busy);
    unsigned from;

    if (finds_self && !one_in(3)) {
        indirect_jump(busy);
    } else {
        from = emit("b", one_in(4) ? word | ABSOLUTE : word);
        pieces(1, busy);
        aim(from, here);
    }
}

static void log_status(void)
{
    unsigned source = any_register(), slot = AT_LOG + 8 * below(LOG_SIZE);

    if (theme->weights[FP_ARITHMETIC] && !one_in(4)) {
        /* f1 is never an operand, since r1 is not. */
        emit("mffs", OP(63, 1, 0, 583 << 1));
        emit("stfd", OP(54, 1, 1, slot));
        return;
    }
    if (one_in(2)) {
        emit("mfcr", X_OP(19, source, 0, 0));
    } else if (one_in(2)) {
        emit("mfxer", MFSPR(source, XER));
    }
    emit("std", STD(source, slot));
}

/*
 * An interrupt can make stdcx. fail and loop, so end with a branch that gives
 * CFAR a fixed value.
 */
static void atomic_update(void)
{
    unsigned value = any_register(), top = here;

    emit("ldarx", X_OP(84, value, 0, 1));
    emit("xori", OP(26, value, value, random_immediate()));
    emit("stdcx.", X_OP(214, value, 0, 1) | 1);
    aim(emit("bne", BC | BO(4) | 2 << 16), top);
    emit("b", B | 4);
}

/* paddi, or plwz of itself, relative to the instruction's address. */
static void prefixed(void)
{
    uint32_t relative = OP(1, 16, 16, 0), target = any_register();

    if (one_in(2)) {
        emit("paddi", relative | (random_bits() & 0x3ffff));
        emit("", ADDI(target, 0, random_immediate()));
    } else {
        emit("plwz", relative);
        emit("", OP(32, target, 0, 0));
    }
}

static void other(int busy)
{
    if (features & PPC_FEATURE2_ARCH_3_1 && one_in(2)) {
        prefixed();
    } else if (!(busy & BUSY_CTR) && one_in(3)) {
        emit("mtctr", MTSPR(CTR, any_register()));
    } else if (!(busy & BUSY_LR) && one_in(2)) {
        emit("mtlr", MTSPR(LR, any_register()));
    } else if (one_in(2)) {
        emit("isync", OP(19, 0, 0, 150 << 1));
    } else {
        atomic_update();
    }
}

static int choose_piece(void)
{
    int total = 0, kind = 0;

    for (int i = 0; i < PIECES; i++) {
        total += theme->weights[i];
    }
    for (int left = below(total); left >= theme->weights[kind]; kind++) {
        left -= theme->weights[kind];
    }
    return kind;
}

static void piece(int busy)
{
    int kind = choose_piece();

    pieces_left--;
    switch (kind) {
    case MEMORY:
        return safe_access();
    case FAULT:
        return risky_access();
    case DECISION:
        return decision(busy);
    case BRANCH:
        return branch(busy);
    case LOOP:
        return loop(busy);
    case CALL:
        return call(busy);
    case JUMP:
        return jump(busy);
    case LOG:
        return log_status();
    case OTHER:
        return other(busy);
    default:
        instruction(kind);
    }
}

/* Start shortly before a 4K boundary, which is often a 64K one too. */
static void choose_place(void)
{
    unsigned boundary = one_in(2) ? PAGE : PAGE - 0x3000 + 0x1000 * below(7);

    here = boundary - 4 * below(one_in(3) ? 512 : 2 * pieces_left + 4);
    far = one_in(2) ? boundary + 0x3000 : boundary - 0x3000;
    far -= 4 * below(16);
}

Sequence generate(unsigned long hwcap2, bool has_mended)
{
    unsigned entry;

    features = hwcap2;
    uses_mended = has_mended;
    theme = &ONE_OF(themes);
    pieces_left = 1 + below(one_in(4) ? 4 : MAX_PIECES);
    pool_size = 3 + below(ARRAY_SIZE(pool) - 2);
    for (int i = 0; i < pool_size; i++) {
        pool[i] = (3 + below(30)) % 32;
    }
    compared_field = length = 0;
    choose_place();

    entry = emit("ld", LD(31, AT_CTR));
    emit("mtctr", MTSPR(CTR, 31));
    emit("ld", LD(31, AT_GPR + 31 * 8));
    while (pieces_left > 0) {
        piece(0);
    }
    emit("std", STD(31, AT_GPR + 31 * 8));
    emit("mfctr", MFSPR(31, CTR));
    emit("std", STD(31, AT_CTR));
    emit("ld", LD(31, AT_EXIT));
    emit("mtctr", MTSPR(CTR, 31));
    emit("bctr", BCCTR | ALWAYS);
    asm volatile("sync; isync" : : : "memory");
    return (Sequence) { entry, length, theme->vectors };
}

void print_code(void)
{
    for (int i = 0; i < length; i++) {
        print("code");
        print_hex(listing[i].offset, 5);
        print_hex(*word_at(listing[i].offset), 8);
        print(" ");
        print(listing[i].name);
        print("\n");
    }
}
