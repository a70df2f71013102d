/*
 * The audit's output: a line of JSON for each call site
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qemu/error-report.h"
#include "chardev/char-fe.h"
#include "qobject/qjson.h"
#include "qobject/qlist.h"
#include "report.h"

#define MAX_REPORTS 4096

static CharBackend output;
static GHashTable *reported_sites;

bool report_open(const char *chardev_id, Error **errp)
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

bool report_is_open(void)
{
    return reported_sites;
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

void report_emit(const QDict *report)
{
    g_autoptr(GString) line = NULL;

    if (g_hash_table_size(reported_sites) == MAX_REPORTS) {
        warn_report_once("subprot: the audit stops at %d reports", MAX_REPORTS);
    } else if (g_hash_table_add(reported_sites, site_key(report))) {
        line = g_string_append_c(qobject_to_json(QOBJECT(report)), '\n');
        qemu_chr_fe_write_all(&output, (uint8_t *)line->str, line->len);
    }
}
