/*
 * Find an instruction's form
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "block.h"

#define PREFIXES (PREFIX_8LS | PREFIX_8RR | PREFIX_MLS)
#define PRIMARY_OF_PREFIX 1

/* A prefixed instruction must not cross such a boundary. */
#define PREFIX_BOUNDARY 64

/* For each primary opcode, copies of its forms */
static GArray *forms_by_primary[64];

void decode_init(void)
{
    const Form *const lists[] = {
        memory_forms, arithmetic_forms, logic_forms, condition_forms,
        branch_forms, float_forms, convert_forms, lane_forms, multiply_forms,
        permute_forms, crypto_forms
    };

    for (int i = 0; i < ARRAY_SIZE(forms_by_primary); i++) {
        forms_by_primary[i] = g_array_new(true, false, sizeof(Form));
    }
    for (int i = 0; i < ARRAY_SIZE(lists); i++) {
        for (const Form *form = lists[i]; form->emit; form++) {
            g_array_append_val(forms_by_primary[form->match >> 26], *form);
        }
    }
}

/* One of PREFIXES; or all, which no form has, if it is not a valid one */
static uint32_t type_of_prefix(uint32_t prefix, uint32_t suffix)
{
    bool is_relative = extract32(prefix, 20, 1);

    if (prefix >> 16 == 0x0500) {
        return PREFIX_8RR;
    }
    if (prefix & 0x01ec0000 || (is_relative && RA(suffix))) {
        return PREFIXES;
    }
    return extract32(prefix, 25, 1) ? PREFIX_MLS : PREFIX_8LS;
}

static const Form *find_form(uint32_t word, uint32_t prefix, uint32_t has)
{
    for (const Form *f = (Form *)forms_by_primary[word >> 26]->data; f->emit;
         f++) {
        if ((word & f->mask) == f->match && (f->needs & PREFIXES) == prefix &&
            (!f->accepts || f->accepts(word))) {
            return f->needs & ~PREFIXES & ~has ? NULL : f;
        }
    }
    return NULL;
}

static void decode_registers(Insn *i)
{
    uint32_t w = i->word, needs = i->form->needs;
    uint32_t high = needs & VSX ? w : needs & VMX ? 15 : 0;

    i->t = RT(w) | (high & 1) << 5;
    i->a = RA(w) | (high & 4) << 3;
    i->b = RB(w) | (high & 2) << 4;
    i->c = extract32(w, 6, 5) | (high & 8) << 2;
}

void decode(Insn *i, const uint8_t *code, int size, uint32_t has)
{
    uint32_t type = 0;

    i->word = ldl_le_p(code);
    i->prefix = 0;
    if (i->word >> 26 == PRIMARY_OF_PREFIX && has & P10 && size >= 8 &&
        (i->offset + 4) % PREFIX_BOUNDARY) {
        i->prefix = i->word;
        i->word = ldl_le_p(code + 4);
        type = type_of_prefix(i->prefix, i->word);
    }
    i->form = find_form(i->word, type, has);
    if (i->form) {
        decode_registers(i);
    }
}
