/*
 * The audit: which calls assume 4K pages
 *
 * Misalignment is plain to see.  A length that is not a multiple of 64K is
 * normal, and wrong only if the program uses the slack, the part that the
 * kernel's rounding adds.  The evidence is either data there that the call
 * destroys or protects, or a later fault there that the call has caused.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "qemu/main-loop.h"
#include "qobject/qlist.h"
#include "qobject/qnum.h"
#include "subprot/hw/call/user-memory.h"
#include "audit.h"
#include "report.h"

#define MAX_SUSPECTS 16
#define MAX_ORIGINS 64

/* userfaultfd's ioctls are of this type, and their arguments begin alike. */
#define UFFDIO_TYPE 0xaa
#define UFFDIO_LAST_WITH_RANGE 8
#define UFFDIO_COPY_NR 3
#define UFFDIO_MOVE_NR 5

/* A call whose slack the program has not been seen to use, yet */
typedef struct Suspect {
    vaddr start, end;
    int prot;           /* that the call left there */
    QDict *report;
} Suspect;

typedef struct Audit {
    PageMap unasked;    /* subpages that are mapped only through rounding */
    Suspect suspects[MAX_SUSPECTS];
    unsigned next_suspect;
    GHashTable *origins;    /* an earlier report, by the call's caller */
} Audit;

typedef struct Finding {
    AuditNotes notes;
    int64_t result;
    uint64_t is_suspect;
} Finding;

static Audit *audit_of(Space *space)
{
    if (!space->audit) {
        space->audit = g_new0(Audit, 1);
        space->audit->origins = g_hash_table_new_full(
            g_int64_hash, g_int64_equal, g_free, (GDestroyNotify)qdict_unref);
    }
    return space->audit;
}

static void drop_suspects(Audit *audit, vaddr start, vaddr end)
{
    for (Suspect *s = audit->suspects; s < audit->suspects + MAX_SUSPECTS;
         s++) {
        if (s->start < end && start < s->end) {
            qobject_unref(s->report);
            *s = (Suspect) { 0 };
        }
    }
}

static void free_audit_of(Notifier *notifier, void *data)
{
    Space *space = data;
    Audit *audit = g_steal_pointer(&space->audit);

    if (audit) {
        drop_suspects(audit, 0, UINT64_MAX);
        page_map_clear(&audit->unasked);
        g_hash_table_unref(audit->origins);
        g_free(audit);
    }
}

bool audit_init(const char *chardev_id, Error **errp)
{
    static Notifier notifier = { .notify = free_audit_of };

    space_add_free_notifier(&notifier);
    return report_open(chardev_id, errp);
}

void audit_fork(const Space *parent, Space *child)
{
    if (parent->audit) {
        audit_of(child)->unasked = page_map_copy(&parent->audit->unasked);
    }
}

static bool is_range_ioctl(uint32_t request)
{
    return extract32(request, 8, 8) == UFFDIO_TYPE &&
           (uint8_t)request <= UFFDIO_LAST_WITH_RANGE &&
           extract32(request, 16, 13) >= 2 * sizeof(uint64_t);
}

bool is_audited(const Syscall *made, Space *space)
{
    uint64_t number = linux_plain_number(made->number, made->args[0]);

    /* brk and shmdt are observed for the sake of write tracking only. */
    return report_is_open() && !(space && space->mode_4k) &&
           number != NR_brk && number != NR_shmdt &&
           (number != NR_ioctl || is_range_ioctl(made->args[1]));
}

static bool is_mmap(const Syscall *made)
{
    return made->number == NR_mmap || made->number == NR_mmap2;
}

static bool is_mprotect(const Syscall *made)
{
    return made->number == NR_mprotect || made->number == NR_pkey_mprotect;
}

static const char *reported_name(const Syscall *made)
{
    static const char *const ioctls[UFFDIO_LAST_WITH_RANGE + 1] = {
        "UFFDIO_REGISTER", "UFFDIO_UNREGISTER", "UFFDIO_WAKE", "UFFDIO_COPY",
        "UFFDIO_ZEROPAGE", "UFFDIO_MOVE", "UFFDIO_WRITEPROTECT",
        "UFFDIO_CONTINUE", "UFFDIO_POISON",
    };

    return made->number == NR_ioctl ?
           ioctls[(uint8_t)made->args[1] % ARRAY_SIZE(ioctls)] :
           linux_call_name(is_mmap(made) ? NR_mmap : made->number);
}

/* What the call does to its slack, or NULL if that is harmless */
static const char *effect(const Syscall *made)
{
    uint32_t third = made->args[2];

    if (is_mmap(made)) {
        return made->args[3] & LINUX_MAP_FIXED ? "replaces" : NULL;
    }
    if (is_mprotect(made)) {
        return (third & LINUX_PROT_RWX) != LINUX_PROT_RWX ? "protects" : NULL;
    }
    if (made->number == NR_madvise) {
        return third == LINUX_MADV_DONTNEED || third == LINUX_MADV_FREE ||
               third == LINUX_MADV_DONTNEED_LOCKED ||
               third == LINUX_MADV_REMOVE ? "discards" : NULL;
    }
    return made->number == NR_munmap ? "unmaps" : NULL;
}

/* The slack, if the call harms it and the program asked for some of it */
static bool get_slack(Call *call, vaddr *start, vaddr *end)
{
    const uint64_t *args = call->made.args;
    const Audit *audit = call->space->audit;

    if (!effect(&call->made) || args[0] % GUEST_PAGE ||
        args[0] >= SUBPROT_USER_END || args[1] > SUBPROT_USER_END - args[0]) {
        return false;
    }
    *start = args[0] + subpage_ceil(args[1]);
    *end = page_ceil(*start);
    return *start < *end &&
           (!audit || page_map_span(&audit->unasked, *start >> SUBPAGE_BITS,
                                    *end >> SUBPAGE_BITS, 1, 1) <
                      *end >> SUBPAGE_BITS);
}

/* Returns whether the slack holds data. */
static ROUTINE(probe_slack, NoVariables)
{
    uint8_t bytes[SUBPAGE];
    vaddr at = 0, end = 0;
    bool has_slack = get_slack(call, &at, &end);

    BEGIN;
    if (has_slack) {
        AWAIT(audit_slack_probed, call_probe_read(call, at));
    }
    for (; has_slack && at < end; at += SUBPAGE) {
        if (call_try_read(call, at, bytes, SUBPAGE) &&
            !buffer_is_zero(bytes, SUBPAGE)) {
            RETURN(true);
        }
    }
    RETURN(false);
}

void audit_prepare(Call *call, AuditNotes *notes)
{
    const uint64_t *args = call->made.args;

    call->result = false;
    if (!is_audited(&call->made, call->space)) {
        return;
    }
    backtrace_capture(call, &notes->backtrace);

    /* mprotect(page, 1, ...) is a fair way to name a page of any size. */
    if (!(is_mprotect(&call->made) &&
          (args[1] % SUBPAGE || args[2] & LINUX_PROT_WRITE))) {
        call_routine(call, &probe_slack);
    }
}

static bool is_4k_aligned(uint64_t value)
{
    return !(value % SUBPAGE) && value % GUEST_PAGE;
}

/* @args are the call's own, or the range of a userfaultfd ioctl. */
static void begin_report(Call *call, const uint64_t *args, const char *kind,
                         char *message)
{
    const Syscall *made = &call->made;
    int count = is_mmap(made) ? 6 : made->number == NR_mremap ? 5 :
                made->number == NR_munmap || made->number == NR_ioctl ? 2 : 3;
    QList *list = qlist_new();

    for (int i = 0; i < count; i++) {
        qlist_append_int(list, args[i]);
    }
    call->report = qdict_new();
    qdict_put_str(call->report, "kind", kind);
    qdict_put_str(call->report, "call", reported_name(made));
    qdict_put(call->report, "args", list);
    qdict_put_int(call->report, "result", call->result);
    qdict_put_str(call->report, "message", message);
    g_free(message);
}

static void check_alignment(Call *call, const uint64_t *args, const char *what,
                            uint64_t value)
{
    g_autofree char *kind = g_strconcat("unaligned-", what, NULL);

    if (!call->report && is_4k_aligned(value)) {
        begin_report(call, args, kind, g_strdup_printf(
            "the %s 0x%" PRIx64 " is a multiple of 4K but not of 64K", what,
            value));
    }
}

static void check_range_ioctl(Call *call)
{
    uint64_t range[3];
    uint8_t number = call->made.args[1];
    bool has_source = number == UFFDIO_COPY_NR || number == UFFDIO_MOVE_NR;
    size_t size = (2 + has_source) * sizeof(*range);

    /*
     * A misaligned range always gives EINVAL.  Without that, the number may
     * well be another driver's.
     */
    if (call->result == -LINUX_EINVAL &&
        call_try_read(call, call->made.args[2], range, size)) {
        call_swap64s(call, range, size);
        range[1] = range[1 + has_source];
        check_alignment(call, range, "address", range[0]);
        check_alignment(call, range, "length", range[1]);
    }
}

static void check_call(Call *call, Finding *f)
{
    const Syscall *made = &call->made;
    const uint64_t *args = made->args;
    bool has_data = f->notes.slack_has_data;
    vaddr start, end;

    if (made->number == NR_ioctl) {
        check_range_ioctl(call);
        return;
    }
    if (!is_mmap(made) ||
        made->args[3] & (LINUX_MAP_FIXED | LINUX_MAP_FIXED_NOREPLACE)) {
        check_alignment(call, args, "address", args[0]);
    }
    if (is_mmap(made)) {
        check_alignment(call, args, "offset", args[5] <<
                        (made->number == NR_mmap2 ? SUBPAGE_BITS : 0));
    }
    if (made->number == NR_mremap && made->args[3] & LINUX_MREMAP_FIXED) {
        check_alignment(call, args, "address", args[4]);
    }
    if (!linux_failed(f->result) && get_slack(call, &start, &end) &&
        (has_data || made->number != NR_madvise)) {
        f->is_suspect = !has_data;
        begin_report(call, args, "rounded-length", g_strdup_printf(
            "the length 0x%" PRIx64 " is rounded up to 64K, so the call also "
            "%s 0x%" PRIx64 "-0x%" PRIx64 "%s", made->args[1], effect(made),
            start, end, f->is_suspect ? "" : ", which holds data"));
    }
}

/* Note which subpages the program has asked for. */
static void follow_call(Call *call, vaddr result)
{
    const Syscall *made = &call->made;
    bool maps = is_mmap(made) || made->number == NR_mremap;
    vaddr start = maps ? result : made->args[0];
    vaddr end = start + subpage_ceil(made->args[1 + (made->number ==
                                                     NR_mremap)]);
    Audit *audit;

    if (!(maps || is_mprotect(made) || made->number == NR_munmap) ||
        start > end || end > SUBPROT_USER_END ||
        !space_has_room_for_range(call->space)) {
        return;
    }
    audit = audit_of(call->space);
    drop_suspects(audit, start, page_ceil(end));
    if (!is_mprotect(made)) {
        page_map_update(&audit->unasked, start >> SUBPAGE_BITS,
                        page_ceil(end) >> SUBPAGE_BITS, 1, 0);
        page_map_update(&audit->unasked, end >> SUBPAGE_BITS,
                        page_ceil(end) >> SUBPAGE_BITS, 0, maps);
    }
}

/* Take the origin from an earlier report of the same caller, if any. */
static bool reuse_origin(Call *call, vaddr caller)
{
    static const char *const keys[] = { "pid", "program", "frames" };
    const QDict *earlier = g_hash_table_lookup(audit_of(call->space)->origins,
                                               &caller);

    for (int i = 0; earlier && i < ARRAY_SIZE(keys); i++) {
        if (qdict_haskey(earlier, keys[i])) {
            qdict_put_obj(call->report, keys[i],
                          qobject_ref(qdict_get(earlier, keys[i])));
        }
    }
    return earlier;
}

static void file_report(Call *call, vaddr caller, bool is_suspect)
{
    const uint64_t *args = call->made.args;
    Audit *audit = audit_of(call->space);
    Suspect *s;

    if (g_hash_table_size(audit->origins) < MAX_ORIGINS) {
        g_hash_table_insert(audit->origins, g_memdup2(&caller, sizeof(caller)),
                            qobject_ref(call->report));
    }
    if (!is_suspect) {
        report_emit(call->report);
        return;
    }
    s = &audit->suspects[audit->next_suspect++ % MAX_SUSPECTS];
    qobject_unref(s->report);
    *s = (Suspect) {
        args[0] + subpage_ceil(args[1]), args[0] + page_ceil(args[1]),
        call->made.number == NR_munmap ? 0 : args[2], qobject_ref(call->report)
    };
}

static ROUTINE(audit_call, Finding)
{
    Backtrace *backtrace = &v->notes.backtrace;

    BEGIN;
    if (!is_audited(&call->made, call->space)) {
        RETURN(v->result);
    }
    backtrace_capture(call, backtrace);
    check_call(call, v);
    if (!linux_failed(v->result)) {
        follow_call(call, v->result);
    }
    if (call->report && !reuse_origin(call, backtrace->pcs[1])) {
        AWAIT(audit_origin_found, origin_find(call, backtrace));
    }
    if (call->report) {
        file_report(call, backtrace->pcs[1], v->is_suspect);
    }
    RETURN(v->result);
}

void audit_return(Call *call, AuditNotes notes, int64_t result)
{
    call->result = result;
    call_subroutine(call, &audit_call, &(Finding) { notes, result });
}

void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access)
{
    static const char *const verbs[] = {
        [MMU_DATA_LOAD] = "reads",
        [MMU_DATA_STORE] = "writes",
        [MMU_INST_FETCH] = "executes",
    };
    Space *space;

    if (!report_is_open()) {
        return;
    }
    BQL_LOCK_GUARD();
    space = space_find(access->context);
    for (int i = 0; space && space->audit && i < MAX_SUSPECTS; i++) {
        Suspect *s = &space->audit->suspects[i];
        int prot = s->prot | (s->prot & LINUX_PROT_WRITE ? LINUX_PROT_READ : 0);

        if (access->address - s->start < s->end - s->start &&
            !(prot >> access->type & 1)) {
            g_autofree char *message = g_strdup_printf(
                "%s, where the program then %s 0x%" PRIx64,
                qdict_get_str(s->report, "message"), verbs[access->type],
                access->address);

            qdict_put_str(s->report, "message", message);
            report_emit(s->report);
            drop_suspects(space->audit, s->start, s->end);
        }
    }
}
