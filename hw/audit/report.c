/*
 * Who made an audited call, and the line of JSON that says so
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qemu/error-report.h"
#include "chardev/char-fe.h"
#include "qobject/qjson.h"
#include "qobject/qlist.h"
#include "audit.h"
#include "subprot/hw/proc.h"

#define MAX_REPORTS 4096

typedef struct Origin {
    uint64_t count, done;
    uint64_t pcs[AUDIT_MAX_FRAMES];
} Origin;

#define origin_vars(call) call_vars_at(call, AUDIT_ORIGIN_VARS, Origin)

static CharBackend output;
static GHashTable *reported_sites;

bool audit_init(const char *chardev_id, Error **errp)
{
    Chardev *chardev = qemu_chr_find(chardev_id);

    if (!chardev) {
        error_setg(errp, "audit: there is no chardev '%s'; add, for example, "
                   "-chardev file,id=%s,path=audit.json", chardev_id,
                   chardev_id);
        return false;
    }
    reported_sites = g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                           NULL);
    return qemu_chr_fe_init(&output, chardev, errp);
}

bool audit_enabled(void)
{
    return reported_sites;
}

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
void audit_capture(Call *call)
{
    Origin *o = origin_vars(call);
    vaddr saved_lr = call->flags & CALL_32_BIT ? 4 : 16;
    uint64_t frame = call->sp, pc;

    if (o->count) {
        return;
    }
    *o = (Origin) { 2, 0, { call->nip, call->cpu->env.lr } };
    for (int i = 0; i < AUDIT_MAX_FRAMES && o->count < AUDIT_MAX_FRAMES &&
                    read_long(call, frame, &frame) && frame &&
                    read_long(call, frame + saved_lr, &pc) && pc; i++) {
        if (pc != o->pcs[o->count - 1]) {
            o->pcs[o->count++] = pc;
        }
    }
}

vaddr audit_site(Call *call)
{
    return origin_vars(call)->pcs[1];
}

static void put_guest_text(QDict *dict, const char *key, const char *text)
{
    g_autofree char *valid = g_utf8_make_valid(text, -1);

    qdict_put_str(dict, key, valid);
}

static CallStep origin_next_frame;

static CALL_STEP(origin_frame_found)
{
    Origin *o = origin_vars(call);
    const ProcVma *vma = proc_vma(call);
    vaddr pc = o->pcs[o->done++ % AUDIT_MAX_FRAMES];

    if (call->report) {
        QDict *frame = qdict_new();

        qdict_put_int(frame, "pc", pc);
        if (call->result > 0 && vma->start <= pc) {
            put_guest_text(frame, "file", call_buffer(call));
            qdict_put_int(frame, "offset", pc - vma->start + vma->offset);
        }
        qlist_append(qdict_get_qlist(call->report, "frames"), frame);
    }
    call_goto(call, &origin_next_frame);
}

static CALL_STEP(origin_next_frame)
{
    const Origin *o = origin_vars(call);

    if (o->done < MIN(o->count, AUDIT_MAX_FRAMES)) {
        proc_find_vma(call, &origin_frame_found, o->pcs[o->done]);
    } else {
        call_leave(call, 0);
    }
}

static CALL_STEP(origin_program_found)
{
    if (call->report && !call->result) {
        put_guest_text(call->report, "program", call_buffer(call));
    }
    call_goto(call, &origin_next_frame);
}

static CALL_STEP(origin_pid_found)
{
    if (call->report) {
        qdict_put_int(call->report, "pid", call->result);
    }
    proc_read_link(call, &origin_program_found, "/proc/self/exe");
}

void audit_find_origin(Call *call, const CallStep *next)
{
    qdict_put(call->report, "frames", qlist_new());
    call_sub(call, NULL, next);
    call_kernel(call, &origin_pid_found, NR_getpid);
}

/* The system call and its caller, in terms that hold across processes */
static char *site_key(const QDict *report)
{
    GString *key = g_string_new(qdict_get_str(report, "kind"));
    const QListEntry *entry = qlist_first(qdict_get_qlist(report, "frames"));

    g_string_append(key, qdict_get_str(report, "call"));
    for (int i = 0; entry && i < 2; i++, entry = qlist_next(entry)) {
        QDict *frame = qobject_to(QDict, qlist_entry_obj(entry));

        g_string_append_printf(key, " %s+%" PRIx64,
                               qdict_get_try_str(frame, "file") ?: "",
                               qdict_get_try_int(frame, "offset",
                                                 qdict_get_int(frame, "pc")));
    }
    return g_string_free(key, false);
}

void audit_emit(const QDict *report)
{
    g_autoptr(GString) line = NULL;

    if (g_hash_table_size(reported_sites) == MAX_REPORTS) {
        warn_report_once("subprot: the audit stops at %d reports", MAX_REPORTS);
    } else if (g_hash_table_add(reported_sites, site_key(report))) {
        line = g_string_append_c(qobject_to_json(QOBJECT(report)), '\n');
        qemu_chr_fe_write_all(&output, (uint8_t *)line->str, line->len);
    }
}
