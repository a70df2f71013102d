/*
 * The audit's output: a line of JSON for each place that assumes 4K pages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qapi/error.h"
#include "qemu/error-report.h"
#include "qemu/units.h"
#include "chardev/char-fe.h"
#include "qobject/qjson.h"
#include "qobject/qlist.h"
#include "report.h"

/* Limits for each level, so that one level cannot crowd out another */
#define MAX_REPORTS 4096
#define MAX_BYTES (16 * MiB)

static const char *const level_names[] = {
    [LEVEL_FINDING] = "finding",
    [LEVEL_NOTE] = "note",
    [LEVEL_CONTEXT] = "context",
};

static CharBackend output;
static GHashTable *reported;
static size_t counts[ARRAY_SIZE(level_names)], bytes[ARRAY_SIZE(level_names)];

bool report_open(const char *chardev_id, Error **errp)
{
    Chardev *chardev = qemu_chr_find(chardev_id);

    if (!chardev) {
        error_setg(errp, "audit: there is no chardev '%s'; add, for example, "
                   "-chardev file,id=%s,path=audit.json", chardev_id,
                   chardev_id);
        return false;
    }
    reported = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    return qemu_chr_fe_init(&output, chardev, errp);
}

bool report_is_open(void)
{
    return reported;
}

void report_reset(void)
{
    g_hash_table_remove_all(reported);
    memset(counts, 0, sizeof(counts));
    memset(bytes, 0, sizeof(bytes));
}

QDict *complaint_new(Level level, const char *kind, const char *format, ...)
{
    QDict *complaint = qdict_new();
    g_autofree char *message = NULL;
    va_list args;

    va_start(args, format);
    message = g_strdup_vprintf(format, args);
    va_end(args);
    qdict_put_str(complaint, "level", level_names[level]);
    qdict_put_str(complaint, "kind", kind);
    qdict_put_str(complaint, "message", message);
    return complaint;
}

void complaint_put_path(QDict *complaint, const char *key, const char *path)
{
    g_autofree char *valid = g_utf8_make_valid(path, -1);

    qdict_put_str(complaint, key, valid);
    if (strcmp(valid, path)) {
        g_autofree char *other_key = g_strconcat(key, "-escaped", NULL);
        g_autofree char *escaped = g_uri_escape_string(path, "/", false);

        qdict_put_str(complaint, other_key, escaped);
    }
}

static void put_call(QDict *report, const Syscall *made)
{
    uint64_t number = made->number == NR_mmap2 ? NR_mmap : made->number;
    int count = number == NR_mmap || number == NR_mbind ? 6 :
                number == NR_mremap || number == NR_remap_file_pages ? 5 :
                number == NR_fallocate || number == NR_fadvise64 ||
                number == NR_pread64 ? 4 :
                number == NR_munmap || number == NR_ftruncate ||
                number == NR_memfd_create ? 2 : number == NR_shmdt ? 1 : 3;
    QList *args;

    if (!qdict_haskey(report, "call")) {
        qdict_put_str(report, "call", linux_call_name(number));
    }
    if (!qdict_haskey(report, "args")) {
        args = qlist_new();
        for (int i = 0; i < count; i++) {
            qlist_append_int(args, made->args[i]);
        }
        qdict_put(report, "args", args);
    }
}

static void put_script(QDict *report, const Event *event)
{
    QList *frames = qlist_new();

    for (unsigned i = 0; i < event->script_depth; i++) {
        const EventScriptFrame *from = &event->script[i];
        g_autofree char *name = g_utf8_make_valid(from->function, -1);
        QDict *frame = qdict_new();

        qdict_put_str(frame, "symbol", name);
        if (*from->file) {
            complaint_put_path(frame, "source", from->file);
            qdict_put_int(frame, "line", from->line);
        }
        qlist_append(frames, frame);
    }
    qdict_put(report, "script", frames);
}

static void put_origin(QDict *report, const Event *event)
{
    QList *frames = qlist_new();

    if (event->pid) {
        qdict_put_int(report, "pid", event->pid);
    }
    if (event->program) {
        complaint_put_path(report, "program", event->program);
    }
    for (unsigned i = 0; i < event->depth; i++) {
        QDict *frame = qdict_new();

        qdict_put_int(frame, "pc", event->frames[i].pc);
        if (event->frames[i].file) {
            complaint_put_path(frame, "file", event->frames[i].file);
            qdict_put_int(frame, "offset", event->frames[i].offset);
        }
        qlist_append(frames, frame);
    }
    qdict_put(report, "frames", frames);
    if (event->script_depth) {
        put_script(report, event);
    }
}

/*
 * The key by which repeats are dropped.  It uses files and offsets, so that it
 * is the same in every process.  A report about an ELF file needs no backtrace.
 */
static char *report_key(const QDict *report, const Event *event)
{
    const char *file = qdict_get_try_str(report, "file");
    g_autoptr(GString) key = g_string_new(NULL);

    g_string_printf(key, "%s %s %s %s", qdict_get_str(report, "level"),
                    qdict_get_str(report, "kind"),
                    qdict_get_str(report, "call"), file ?: "");
    for (unsigned i = 0; !file && i < event->depth; i++) {
        const EventFrame *frame = &event->frames[i];

        g_string_append_printf(key, " %s+%" PRIx64, frame->file ?: "",
                               frame->file ? frame->offset : frame->pc);
    }
    for (unsigned i = 0; !file && i < event->script_depth; i++) {
        g_string_append_printf(key, " %s:%" PRIu32, event->script[i].file,
                               event->script[i].line);
    }
    return g_compute_checksum_for_string(G_CHECKSUM_SHA256, key->str, -1);
}

void report_emit(const Event *event, QDict *complaint)
{
    g_autoptr(QDict) report = complaint;
    g_autoptr(GString) line = NULL;
    Level level = 0;

    while (strcmp(level_names[level], qdict_get_str(report, "level"))) {
        level++;
    }
    if (counts[level] == MAX_REPORTS || bytes[level] >= MAX_BYTES) {
        if (level != LEVEL_CONTEXT) {
            warn_report_once("subprot: the audit stops at %zu reports",
                             counts[level]);
        }
        return;
    }
    put_call(report, &event->made);
    if (level == LEVEL_CONTEXT ||
        g_hash_table_add(reported, report_key(report, event))) {
        counts[level]++;
        qdict_put_int(report, "result", event->result);
        put_origin(report, event);
        line = g_string_append_c(qobject_to_json(QOBJECT(report)), '\n');
        bytes[level] += line->len;
        qemu_chr_fe_write_all(&output, (uint8_t *)line->str, line->len);
    }
}
