/*
 * The first system call that fails on one kernel only, or has another result
 *
 * The two runs' calls do not pair up: page size changes how many mappings and
 * reads a correct program makes.  So calls are compared by their places, each a
 * short backtrace in terms of files and offsets.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "debug/debug.h"
#include "internal.h"

#define MAX_RECORDS_SIZE (64 << 20)
#define USUAL_ARGUMENTS 3

/* An argument from here up is taken for an address, and so may differ. */
#define LOWEST_ADDRESS 0x10000000

struct Calls {
    Guest *guest;
    GString *bytes;             /* CallRecords, in the order of the calls */
    GHashTable *outcomes;       /* 1 + a record's index, by outcome_key() */
};

static size_t record_count(const Calls *calls)
{
    return calls->bytes->len / sizeof(CallRecord);
}

static CallRecord record_at(const Calls *calls, size_t index)
{
    CallRecord record;

    memcpy(&record, calls->bytes->str + index * sizeof(record), sizeof(record));
    record.name[sizeof(record.name) - 1] = '\0';
    record.program[sizeof(record.program) - 1] = '\0';
    return record;
}

/* An @error of -1 stands for any outcome. */
static char *outcome_key(const CallRecord *record, int error)
{
    return g_strdup_printf("%" PRIx64 " %d", record->place, error);
}

static bool has_outcome(const Calls *calls, const CallRecord *record, int error)
{
    g_autofree char *key = outcome_key(record, error);

    return g_hash_table_contains(calls->outcomes, key);
}

Calls *calls_take(Guest *guest)
{
    Calls *calls = g_new(Calls, 1);

    *calls = (Calls) { guest, g_string_new(NULL), string_set_new() };
    guest_fetch(guest, GUEST_CALLS, calls->bytes, MAX_RECORDS_SIZE);
    for (size_t i = 0; i < record_count(calls); i++) {
        CallRecord record = record_at(calls, i);

        g_hash_table_add(calls->outcomes, outcome_key(&record, -1));
        g_hash_table_insert(calls->outcomes, outcome_key(&record, record.error),
                            GSIZE_TO_POINTER(i + 1));
    }
    return calls;
}

void calls_free(Calls *calls)
{
    if (calls) {
        guest_free(calls->guest);
        g_string_free(calls->bytes, true);
        g_hash_table_unref(calls->outcomes);
        g_free(calls);
    }
}

static bool fails_only_on(int side, const CallRecord *record,
                          Calls *calls[SIDES][2], int runs)
{
    bool only = record->error;

    for (int run = 0; only && run < runs; run++) {
        only = has_outcome(calls[side][run], record, record->error) &&
               has_outcome(calls[!side][run], record, -1) &&
               !has_outcome(calls[!side][run], record, record->error);
    }
    return only;
}

/* The number of arguments of calls that page size affects most; 0 for others */
static size_t argument_count(const char *name)
{
    static const char *const by_count[] = {
        "", " shmdt brk ",
        " munmap mlock munlock ftruncate swapon io_uring_setup memfd_create ",
        " mprotect madvise msync mincore mseal mlock2 shmat shmget read write "
        "ioctl fcntl bpf lseek execve recvmsg ",
        " pkey_mprotect pread64 pwrite64 openat fallocate vmsplice "
        "io_uring_register ",
        " mremap remap_file_pages process_madvise prctl setsockopt getsockopt "
        "perf_event_open ",
        " mmap mbind ipc splice ",
    };
    g_autofree char *word = g_strconcat(" ", name, " ", NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(by_count); i++) {
        if (strstr(by_count[i], word)) {
            return i;
        }
    }
    return 0;
}

static char *describe(const Calls *calls, const CallRecord *record,
                      const char *ending, GError **error)
{
    g_autofree char *stacks = g_strdup_printf(GUEST_CALL_STACK, record->stack);
    g_autofree char *name = printable(record->name, -1, false);
    g_autofree char *program = printable(record->program, -1, false);
    size_t count = argument_count(record->name);
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, "%s: %s(", program, name);
    for (size_t i = 0; i < (count ?: USUAL_ARGUMENTS); i++) {
        g_string_append_printf(text, "%s0x%" PRIx64, i ? ", " : "",
                               record->args[i]);
    }
    g_string_append_printf(text, "%s) %s", count ? "" : ", ...", ending);
    if (record->stack &&
        !backtrace_append(calls->guest, stacks, false, text, error)) {
        return NULL;
    }
    return g_strdup(text->str);
}

/* Failures on 64K pages come first, being the likelier cause of the rest. */
char *calls_first_failure(Calls *calls[SIDES][2], int runs, GError **error)
{
    for (int side = LARGE; side >= SMALL; side--) {
        const Calls *own = calls[side][0];

        for (size_t i = 0; i < record_count(own); i++) {
            CallRecord record = record_at(own, i);

            if (fails_only_on(side, &record, calls, runs)) {
                g_autofree char *ending = g_strdup_printf(
                    "fails with %s on %s pages only",
                    strerrorname_np(record.error) ?: "?", SIDE_NAME(side));

                return describe(own, &record, ending, error);
            }
        }
    }
    return NULL;
}

/* Set @found to the first call that has succeeded at the place of @like. */
static bool find_success(const Calls *calls, const CallRecord *like,
                         CallRecord *found)
{
    g_autofree char *key = outcome_key(like, 0);
    size_t number = GPOINTER_TO_SIZE(g_hash_table_lookup(calls->outcomes, key));

    *found = number ? record_at(calls, number - 1) : (CallRecord) { 0 };
    return found->has_result;
}

/* The first argument is a descriptor or an ID, which may differ. */
static bool asks_the_same(const CallRecord *a, const CallRecord *b)
{
    size_t count = argument_count(a->name) ?: USUAL_ARGUMENTS;

    for (size_t i = 1; i < count; i++) {
        if (MIN(a->args[i], LOWEST_ADDRESS) !=
            MIN(b->args[i], LOWEST_ADDRESS)) {
            return false;
        }
    }
    return true;
}

/* @last gets each side's record from its last run. */
static bool has_other_result(const CallRecord *record, Calls *calls[SIDES][2],
                             int runs, CallRecord last[SIDES])
{
    for (int i = 0; i < runs * SIDES; i++) {
        CallRecord found;

        if (!find_success(calls[i % SIDES][i / SIDES], record, &found) ||
            !asks_the_same(record, &found) ||
            (i >= SIDES && found.result != last[i % SIDES].result)) {
            return false;
        }
        last[i % SIDES] = found;
    }
    return last[SMALL].result != last[LARGE].result;
}

char *calls_first_result(Calls *calls[SIDES][2], int runs, GError **error)
{
    for (size_t i = 0; i < record_count(calls[LARGE][0]); i++) {
        CallRecord record = record_at(calls[LARGE][0], i), last[SIDES] = { };

        if (record.has_result && has_other_result(&record, calls, runs, last)) {
            int side = last[LARGE].stack ? LARGE : SMALL;
            g_autofree char *ending = g_strdup_printf(
                "gives %" PRIu64 " on 4K pages, and %" PRIu64 " on 64K pages",
                last[SMALL].result, last[LARGE].result);

            return describe(calls[side][runs - 1], &last[side], ending, error);
        }
    }
    return NULL;
}
