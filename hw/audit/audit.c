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
#include "audit.h"

#define MAX_SUSPECTS 16
#define MAX_ORIGINS 64
#define AUDIT_VARS 8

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
    GHashTable *origins;    /* an earlier report, by audit_site() */
} Audit;

typedef struct Finding {
    uint64_t slack_has_data;
    int64_t result;
    uint64_t range[3];  /* of a userfaultfd ioctl */
    uint64_t is_suspect;
} Finding;

#define finding_vars(call) call_vars_at(call, AUDIT_VARS, Finding)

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

void audit_free(Space *space)
{
    Audit *audit = g_steal_pointer(&space->audit);

    if (audit) {
        drop_suspects(audit, 0, UINT64_MAX);
        page_map_clear(&audit->unasked);
        g_hash_table_unref(audit->origins);
        g_free(audit);
    }
}

void audit_fork(const Space *parent, Space *child)
{
    if (parent->audit) {
        audit_of(child)->unasked = page_map_copy(&parent->audit->unasked);
    }
}

bool audit_is_range_ioctl(uint32_t request)
{
    return extract32(request, 8, 8) == UFFDIO_TYPE &&
           (uint8_t)request <= UFFDIO_LAST_WITH_RANGE &&
           extract32(request, 16, 13) >= 2 * sizeof(uint64_t);
}

static bool is_mmap(const Syscall *made)
{
    return made->number == NR_mmap || made->number == NR_mmap2;
}

static bool is_mprotect(const Syscall *made)
{
    return made->number == NR_mprotect || made->number == NR_pkey_mprotect;
}

static const char *call_name(const Syscall *made)
{
    static const char *const ioctls[UFFDIO_LAST_WITH_RANGE + 1] = {
        "UFFDIO_REGISTER", "UFFDIO_UNREGISTER", "UFFDIO_WAKE", "UFFDIO_COPY",
        "UFFDIO_ZEROPAGE", "UFFDIO_MOVE", "UFFDIO_WRITEPROTECT",
        "UFFDIO_CONTINUE", "UFFDIO_POISON",
    };

    switch (made->number) {
    case NR_ioctl:
        return ioctls[(uint8_t)made->args[1] % ARRAY_SIZE(ioctls)];
    case NR_mprotect:
        return "mprotect";
    case NR_pkey_mprotect:
        return "pkey_mprotect";
    case NR_munmap:
        return "munmap";
    case NR_mremap:
        return "mremap";
    case NR_madvise:
        return "madvise";
    case NR_msync:
        return "msync";
    default:
        return "mmap";
    }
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

static CALL_STEP(audit_slack_probed)
{
    uint8_t bytes[SUBPAGE];
    vaddr at, end;

    if (get_slack(call, &at, &end)) {
        for (; at < end; at += SUBPAGE) {
            finding_vars(call)->slack_has_data |=
                call_try_read(call, at, bytes, SUBPAGE) &&
                !buffer_is_zero(bytes, SUBPAGE);
        }
    }
    call_leave(call, 0);
}

void audit_prepare(Call *call, const CallStep *next)
{
    const uint64_t *args = call->made.args;
    vaddr start, end;

    call_goto(call, next);
    if (!audit_enabled()) {
        return;
    }
    audit_capture(call);

    /* mprotect(page, 1, ...) is a fair way to name a page of any size. */
    if (get_slack(call, &start, &end) &&
        !(is_mprotect(&call->made) &&
          (args[1] % SUBPAGE || args[2] & LINUX_PROT_WRITE))) {
        call_sub(call, NULL, next);
        call_probe_read(call, &audit_slack_probed, start);
    }
}

static bool is_4k_aligned(uint64_t value)
{
    return !(value % SUBPAGE) && value % GUEST_PAGE;
}

static void begin_report(Call *call, const char *kind, char *message)
{
    const Syscall *made = &call->made;
    const Finding *f = finding_vars(call);
    bool is_ioctl = made->number == NR_ioctl;
    int count = is_mmap(made) ? 6 : made->number == NR_mremap ? 5 :
                made->number == NR_munmap || is_ioctl ? 2 : 3;
    QList *args = qlist_new();

    for (int i = 0; i < count; i++) {
        qlist_append_int(args, is_ioctl ? f->range[i] : made->args[i]);
    }
    call->report = qdict_new();
    qdict_put_str(call->report, "kind", kind);
    qdict_put_str(call->report, "call", call_name(made));
    qdict_put(call->report, "args", args);
    qdict_put_int(call->report, "result", f->result);
    qdict_put_str(call->report, "message", message);
    g_free(message);
}

static bool check_alignment(Call *call, const char *what, uint64_t value)
{
    g_autofree char *kind = g_strconcat("unaligned-", what, NULL);

    if (!call->report && is_4k_aligned(value)) {
        begin_report(call, kind, g_strdup_printf(
            "the %s 0x%" PRIx64 " is a multiple of 4K but not of 64K", what,
            value));
    }
    return call->report;
}

static void check_range_ioctl(Call *call)
{
    uint64_t *range = finding_vars(call)->range;
    uint8_t number = call->made.args[1];
    bool has_source = number == UFFDIO_COPY_NR || number == UFFDIO_MOVE_NR;
    size_t size = (2 + has_source) * sizeof(*range);

    /* These fail, and the same number may mean something to another driver. */
    if (finding_vars(call)->result == -LINUX_EINVAL &&
        call_try_read(call, call->made.args[2], range, size)) {
        call_swap64s(call, range, size);
        range[1] = range[1 + has_source];
        check_alignment(call, "address", range[0]);
        check_alignment(call, "length", range[1]);
    }
}

static void check_call(Call *call)
{
    const Syscall *made = &call->made;
    Finding *f = finding_vars(call);
    vaddr start, end;

    if (made->number == NR_ioctl) {
        check_range_ioctl(call);
        return;
    }
    if (!is_mmap(made) ||
        made->args[3] & (LINUX_MAP_FIXED | LINUX_MAP_FIXED_NOREPLACE)) {
        check_alignment(call, "address", made->args[0]);
    }
    if (is_mmap(made)) {
        check_alignment(call, "offset", made->args[5] <<
                        (made->number == NR_mmap2 ? SUBPAGE_BITS : 0));
    }
    if (made->number == NR_mremap && made->args[3] & LINUX_MREMAP_FIXED) {
        check_alignment(call, "address", made->args[4]);
    }
    if (!linux_failed(f->result) && get_slack(call, &start, &end) &&
        (f->slack_has_data || made->number != NR_madvise)) {
        f->is_suspect = !f->slack_has_data;
        begin_report(call, "rounded-length", g_strdup_printf(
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

static CALL_STEP(audit_origin_found)
{
    const Finding *f = finding_vars(call);
    const uint64_t *args = call->made.args;
    vaddr site = audit_site(call);
    Audit *audit = call->report ? audit_of(call->space) : NULL;

    if (audit && g_hash_table_size(audit->origins) < MAX_ORIGINS) {
        g_hash_table_insert(audit->origins, g_memdup2(&site, sizeof(site)),
                            qobject_ref(call->report));
    }
    if (audit && f->is_suspect) {
        Suspect *s = &audit->suspects[audit->next_suspect++ % MAX_SUSPECTS];

        qobject_unref(s->report);
        *s = (Suspect) {
            args[0] + subpage_ceil(args[1]), args[0] + page_ceil(args[1]),
            call->made.number == NR_munmap ? 0 : args[2],
            qobject_ref(call->report)
        };
    } else if (audit) {
        audit_emit(call->report);
    }
    call_return(call, f->result);
}

void audit_return(Call *call, int64_t result)
{
    static const char *const keys[] = { "pid", "program", "frames" };
    const QDict *earlier;
    vaddr site;

    if (!audit_enabled() || call->space->mode_4k) {
        call_return(call, result);
        return;
    }
    audit_capture(call);
    finding_vars(call)->result = result;
    check_call(call);
    if (!linux_failed(result)) {
        follow_call(call, result);
    }
    if (!call->report) {
        call_return(call, result);
        return;
    }

    site = audit_site(call);
    earlier = g_hash_table_lookup(audit_of(call->space)->origins, &site);
    if (!earlier) {
        audit_find_origin(call, &audit_origin_found);
        return;
    }
    for (int i = 0; i < ARRAY_SIZE(keys); i++) {
        if (qdict_haskey(earlier, keys[i])) {
            qdict_put_obj(call->report, keys[i],
                          qobject_ref(qdict_get(earlier, keys[i])));
        }
    }
    call_goto(call, &audit_origin_found);
}

void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access)
{
    static const char *const verbs[] = {
        [MMU_DATA_LOAD] = "reads",
        [MMU_DATA_STORE] = "writes",
        [MMU_INST_FETCH] = "executes",
    };
    Space *space;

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
            audit_emit(s->report);
            drop_suspects(space->audit, s->start, s->end);
        }
    }
}
