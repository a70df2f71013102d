/*
 * Judge how a program has ended, and say it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <signal.h>
#include <sys/wait.h>

#include "debug/debug.h"
#include "internal.h"

#define EXIT_LOADER 127
#define KSELFTEST_XFAIL 2
#define KSELFTEST_SKIP 4
#define AUTOMAKE_SKIP 77

static bool means_skipped(const Job *job, int status)
{
    const GArray *given = job->skip_statuses;

    for (size_t i = 0; given && i < given->len; i++) {
        if (g_array_index(given, int, i) == status) {
            return true;
        }
    }
    return !given && ((status == KSELFTEST_SKIP && job->kind != JOB_COMMAND) ||
                      (status == AUTOMAKE_SKIP && job->kind != JOB_KSELFTEST));
}

Outcome outcome_of_status(const Job *job, int wait_status)
{
    int status = WEXITSTATUS(wait_status);

    if (WIFSIGNALED(wait_status)) {
        return (Outcome) { VERDICT_SIGNALLED, .signal = WTERMSIG(wait_status) };
    }
    return (Outcome) {
        !status ? VERDICT_PASSED :
        means_skipped(job, status) ? VERDICT_SKIPPED :
        status == KSELFTEST_XFAIL && job->kind == JOB_KSELFTEST ?
        VERDICT_EXPECTED_FAILURE : VERDICT_FAILED, status,
    };
}

static void describe_signal(GString *text, int number)
{
    g_string_append_printf(text, "killed by signal %d (SIG%s, %s)", number,
                           sigabbrev_np(number) ?: "RT", g_strsignal(number));
}

static void describe_fault(GString *text, const Fault *fault)
{
    g_autofree char *file = printable(
        fault->file, strnlen(fault->file, sizeof(fault->file)), false);

    g_string_append_printf(text, ": address 0x%" PRIx64 ", pc 0x%" PRIx64,
                           fault->address, fault->pc);
    if (*file) {
        g_string_append_printf(text, " (%s+0x%" PRIx64 ")", file,
                               fault->offset);
    }
}

/*
 * Whether the program has ended as one linked for 4K pages would: by a fault,
 * seen directly or through a shell, or with the loader's exit status
 */
static bool could_be_bad_layout(const Outcome *outcome)
{
    int number = outcome->signal ?: outcome->status - EXIT_SIGNAL_BASE;

    return number == SIGSEGV || number == SIGILL || number == SIGBUS ||
           outcome->status == EXIT_LOADER;
}

static void blame_layout(GString *text, GHashTable *told,
                         const char *guest_path, const char *host_path)
{
    g_autoptr(Binary) elf = host_path ? binary_read(host_path) : NULL;
    g_autofree char *path = g_canonicalize_filename(guest_path, "/");
    g_autofree char *name = printable(path, -1, false);

    if (elf && elf->misfit && g_hash_table_add(told, g_steal_pointer(&path))) {
        g_string_append_printf(text, "%s%s %s", text->len ? "\n  " : "", name,
                               elf->misfit);
    }
}

static void blame_layouts(GString *text, Guest *guest, const Job *job)
{
    g_autoptr(GHashTable) told = string_set_new();

    /* A program of the guest's own root is not in the bundle. */
    if (*job->program == '/') {
        g_autofree char *host_path = guest_host_path(guest, job->program);

        blame_layout(text, told, job->program, host_path);
    }
    for (size_t i = 0; i < job->bundle->items->len; i++) {
        const BundleItem *item = job->bundle->items->pdata[i];

        if (item->kind == ITEM_FILE) {
            blame_layout(text, told, item->guest_path, item->host_path);
        }
    }
}

/*
 * A test may crash a child on purpose.  So describe a child's crash only if the
 * program passes it on, by exiting with 128 plus the signal as a shell does.
 */
bool outcome_explain(Outcome *outcome, Guest *guest, const Job *job,
                     const Exit *exit, const char *out_of_memory,
                     GError **error)
{
    int dumped = exit ? exit->dumped_signal % NSIG : 0;
    GString *text;
    bool ok = true;

    if (outcome->message) {
        return true;
    }
    if (exit && *exit->others) {
        g_autofree char *names = printable(
            exit->others, strnlen(exit->others, sizeof(exit->others)), false);

        outcome_add(outcome, VERDICT_PASSED, guest->lane_state ?
                    "after %d s, discarding the output of what goes on running "
                    "in the guest: %s" : "killed what was still running %d s "
                    "after the program had ended: %s", LINGER_SECONDS, names);
    }
    text = g_string_new(NULL);
    if (outcome->has_timed_out) {
        g_string_printf(text, "%s: timed out after %g s", job->command[0],
                        job->timeout);
        if (exit) {
            ok = backtrace_append(guest, GUEST_STACKS, true, text, error);
        }
    } else if ((job->flags & RUN_TRANSPARENT) && outcome->signal != dumped) {
        /* Only the program's own crash is news; its caller sees the rest. */
    } else if (outcome->signal) {
        g_string_printf(text, "%s: ", job->command[0]);
        describe_signal(text, outcome->signal);
        if (exit && exit->has_fault) {
            describe_fault(text, &exit->fault);
            outcome->has_fault = true;
            outcome->fault_address = exit->fault.address;
        }
        if (dumped == outcome->signal) {
            ok = backtrace_append(guest, GUEST_STACKS, false, text, error);
        }
    } else if (dumped && outcome->status == EXIT_SIGNAL_BASE + dumped) {
        g_string_printf(text, "%s: a process was ", job->command[0]);
        describe_signal(text, dumped);
        ok = backtrace_append(guest, GUEST_STACKS, true, text, error);
    }
    if (!guest->machine->audit && !guest->channel->has_4k_pages &&
        could_be_bad_layout(outcome)) {
        blame_layouts(text, guest, job);
    }
    if (*out_of_memory) {
        g_string_append_printf(text,
                               "%sthe guest ran out of memory, and the "
                               "kernel killed %s; it has %" PRId64 "M, and "
                               "--memory gives it more",
                               text->len ? "\n    " : "", out_of_memory,
                               guest->machine->memory_mib);
    }
    outcome->message = g_string_free(text, !text->len);
    return ok;
}
