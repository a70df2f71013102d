/*
 * What the audit remembers of a process
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/lockable.h"
#include "qemu/units.h"
#include "history.h"

#define MAX_STRETCHES (1 << 20)
#define MAX_EVENTS_SIZE (256 * MiB)
#define MAX_CODE 256

static size_t total_count;

static void clear_code(void *code)
{
    g_clear_pointer(&((Code *)code)->file, g_ref_string_release);
}

Audit *audit_of(Space *space)
{
    if (!space->audit) {
        space->audit = g_new0(Audit, 1);
        space->audit->code = g_array_new(false, false, sizeof(Code));
        g_array_set_clear_func(space->audit->code, clear_code);
    }
    return space->audit;
}

static void forget_history(Space *space)
{
    history_erase(space->audit, 0, SUBPROT_USER_END);
    WITH_QEMU_LOCK_GUARD(&space->lock) {
        page_map_clear(&space->traps);
    }
}

void audit_free(Space *space)
{
    if (space->audit) {
        forget_history(space);
        g_array_unref(space->audit->code);
        g_clear_pointer(&space->audit->program, g_ref_string_release);
        g_clear_pointer(&space->audit, g_free);
    }
}

Stretch *history_find(Audit *audit, vaddr start, vaddr end)
{
    IntervalTreeNode *node = start >= end ? NULL :
        interval_tree_iter_first(&audit->stretches, start, end - 1);

    return node ? container_of(node, Stretch, node) : NULL;
}

static void add_like(Audit *audit, const Stretch *model, vaddr start, vaddr end)
{
    Stretch *stretch = g_memdup2(model, sizeof(*model));

    stretch->node = (IntervalTreeNode) { .start = start, .last = end - 1 };
    stretch->last = model->last ? event_ref(model->last) : NULL;
    stretch->eraser = model->eraser ? event_ref(model->eraser) : NULL;
    interval_tree_insert(&stretch->node, &audit->stretches);
    audit->count++;
    total_count++;
}

static void remove_stretch(Audit *audit, Stretch *stretch)
{
    interval_tree_remove(&stretch->node, &audit->stretches);
    event_unref(stretch->last);
    event_unref(stretch->eraser);
    g_free(stretch);
    audit->count--;
    total_count--;
}

static void set_end(Audit *audit, Stretch *stretch, vaddr end)
{
    interval_tree_remove(&stretch->node, &audit->stretches);
    stretch->node.last = end - 1;
    interval_tree_insert(&stretch->node, &audit->stretches);
}

static void split_at(Audit *audit, vaddr address)
{
    Stretch *stretch = history_find(audit, address, address + 1);
    vaddr end;

    if (stretch && stretch->node.start < address) {
        end = stretch_end(stretch);
        set_end(audit, stretch, address);
        add_like(audit, stretch, address, end);
    }
}

void history_cover(Audit *audit, vaddr start, vaddr end, int asked)
{
    const Stretch gap = { .asked = asked, .real = PROT_UNKNOWN };

    split_at(audit, start);
    split_at(audit, end);
    while (start < end) {
        Stretch *next = history_find(audit, start, end);
        vaddr gap_end = next ? next->node.start : end;

        if (start < gap_end) {
            add_like(audit, &gap, start, gap_end);
        }
        start = next ? stretch_end(next) : end;
    }
}

void history_erase(Audit *audit, vaddr start, vaddr end)
{
    Stretch *stretch;

    split_at(audit, start);
    split_at(audit, end);
    while ((stretch = history_find(audit, start, end))) {
        remove_stretch(audit, stretch);
    }
}

static bool are_alike(const Stretch *a, const Stretch *b)
{
    return a->asked == b->asked && a->real == b->real &&
           a->is_anonymous == b->is_anonymous && a->is_shared == b->is_shared &&
           a->is_slack == b->is_slack && a->mapping_start == b->mapping_start &&
           a->mapping_end == b->mapping_end && a->last == b->last &&
           a->eraser == b->eraser;
}

void history_join(Audit *audit, vaddr start, vaddr end)
{
    Stretch *first = history_find(audit, start, end), *next;

    while (first && (next = history_find(audit, stretch_end(first), end))) {
        vaddr next_end = stretch_end(next);

        if (next->node.start == stretch_end(first) && are_alike(first, next)) {
            remove_stretch(audit, next);
            set_end(audit, first, next_end);
        } else {
            first = next;
        }
    }
}

void stretch_set_event(Event **place, Event *event)
{
    Event *old = *place;

    *place = event ? event_ref(event) : NULL;
    event_unref(old);
}

static bool is_nearly_full(size_t more)
{
    return total_count + more > MAX_STRETCHES ||
           event_total_size() > MAX_EVENTS_SIZE;
}

static void warn_of_limit(void)
{
    warn_report_once("subprot: the audit's history is full, so it forgets a "
                     "process's earlier calls");
}

void history_make_room(Space *space)
{
    Audit *audit = audit_of(space);
    size_t before = audit->count;
    Stretch *stretch;

    if (!is_nearly_full(0)) {
        return;
    }
    for (vaddr at = 0; (stretch = history_find(audit, at, SUBPROT_USER_END));) {
        at = stretch_end(stretch);
        if (stretch->real == PROT_UNMAPPED) {
            remove_stretch(audit, stretch);
        }
    }

    /*
     * If dropping the unmapped stretches freed an eighth or less, forget
     * everything.  Otherwise each later call would repeat this search.
     */
    if (audit->count >= before - before / 8) {
        warn_of_limit();
        forget_history(space);
    }
}

void history_copy(Space *parent, Space *child)
{
    Audit *from = parent->audit, *to = audit_of(child);

    to->python = from->python;
    to->guard = from->guard;
    bitmap_copy(to->netlinks, from->netlinks, AUDIT_MAX_FD + 1);
    to->program = from->program ? g_ref_string_acquire(from->program) : NULL;
    for (size_t i = 0; i < from->code->len; i++) {
        Code code = g_array_index(from->code, Code, i);

        code.file = code.file ? g_ref_string_acquire(code.file) : NULL;
        code_add(to, code);
    }
    if (is_nearly_full(from->count)) {
        warn_of_limit();
        return;
    }
    FOR_EACH_STRETCH(stretch, from, 0, SUBPROT_USER_END) {
        add_like(to, stretch, stretch->node.start, stretch_end(stretch));
    }
    child->traps = page_map_copy(&parent->traps);
}

const Code *code_find(const Audit *audit, vaddr pc)
{
    for (size_t i = 0; i < audit->code->len; i++) {
        const Code *code = &g_array_index(audit->code, Code, i);

        if (code->start <= pc && pc < code->end) {
            return code;
        }
    }
    return NULL;
}

void code_add(Audit *audit, Code code)
{
    if (audit->code->len == MAX_CODE) {
        g_array_remove_index(audit->code, 0);
    }
    g_array_append_val(audit->code, code);
}

void code_forget(Audit *audit, vaddr start, vaddr end)
{
    for (size_t i = audit->code->len; i--;) {
        const Code *code = &g_array_index(audit->code, Code, i);

        if (code->start < end && start < code->end) {
            g_array_remove_index(audit->code, i);
        }
    }
}
