/*
 * Who made an audited call
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qobject/qdict.h"
#include "qobject/qlist.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "origin.h"

static bool read_long(Call *call, vaddr address, uint64_t *value)
{
    uint8_t bytes[8];

    if (!address ||
        !call_try_read(call, address, bytes, call_long_size(call))) {
        return false;
    }
    *value = call_get_long(call, bytes);
    return true;
}

/* Each frame links to its caller's, which holds the return address. */
void backtrace_capture(Call *call, Backtrace *b)
{
    vaddr saved_lr = call->flags & CALL_32_BIT ? 4 : 16;
    uint64_t frame = call->sp, pc;

    if (b->count) {
        return;
    }
    *b = (Backtrace) { 2, { call->nip, call->cpu->env.lr } };
    for (int i = 0; i < AUDIT_MAX_FRAMES && b->count < AUDIT_MAX_FRAMES &&
                    read_long(call, frame, &frame) && frame &&
                    read_long(call, frame + saved_lr, &pc) && pc; i++) {
        if (pc != b->pcs[b->count - 1]) {
            b->pcs[b->count++] = pc;
        }
    }
}

static void put_guest_text(QDict *dict, const char *key, const char *text)
{
    g_autofree char *valid = g_utf8_make_valid(text, -1);

    qdict_put_str(dict, key, valid);
}

/* proc_find_vma() has just returned, for @pc. */
static void add_frame(Call *call, vaddr pc)
{
    ProcVma vma = proc_found_vma(call);
    QDict *frame = qdict_new();

    qdict_put_int(frame, "pc", pc);
    if (call->result > 0 && vma.start <= pc) {
        put_guest_text(frame, "file", call_buffer(call));
        qdict_put_int(frame, "offset", pc - vma.start + vma.offset);
    }
    qlist_append(qdict_get_qlist(call->report, "frames"), frame);
}

typedef struct Origin {
    Backtrace backtrace;
    uint64_t done;
} Origin;

/* Migration drops the report, so after any wait there may be none. */
static ROUTINE(find_origin, Origin)
{
    const uint64_t *pcs = v->backtrace.pcs;

    BEGIN;
    qdict_put(call->report, "frames", qlist_new());
    AWAIT(origin_pid_found, call_kernel(call, NR_getpid));
    if (call->report) {
        qdict_put_int(call->report, "pid", call->result);
    }
    AWAIT(origin_program_found, proc_read_link(call, "/proc/self/exe"));
    if (call->report && !call->result) {
        put_guest_text(call->report, "program", call_buffer(call));
    }
    for (; v->done < MIN(v->backtrace.count, AUDIT_MAX_FRAMES); v->done++) {
        AWAIT(origin_frame_found, proc_find_vma(call, pcs[v->done]));
        if (call->report) {
            add_frame(call, pcs[v->done]);
        }
    }
    RETURN(0);
}

void origin_find(Call *call, const Backtrace *backtrace)
{
    call_subroutine(call, &find_origin, &(Origin) { *backtrace });
}
