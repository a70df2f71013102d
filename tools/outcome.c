/*
 * Say how a program has ended
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <signal.h>

#include "run.h"

#define EXIT_LOADER 127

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

/* As the kernel, the loader or a shell would report it */
static bool could_be_bad_layout(const Outcome *outcome)
{
    int number = outcome->kind == SIGNALLED ? outcome->number :
                 outcome->number - EXIT_SIGNAL_BASE;

    return number == SIGSEGV || number == SIGILL || number == SIGBUS ||
           outcome->number == EXIT_LOADER;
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
    g_autoptr(GHashTable) told =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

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
 * A crash in a child may be what a test wants.  So it is shown only if the
 * program passes it on, as a shell does with 128 plus the signal.
 */
void outcome_explain(Outcome *outcome, Guest *guest, const Job *job,
                     const Exit *exit, const char *out_of_memory)
{
    GString *text = g_string_new(NULL);
    int dumped = exit ? exit->dumped_signal % NSIG : 0;

    if (outcome->kind == TIMED_OUT) {
        g_string_printf(text, "%s: timed out after %g s", job->command[0],
                        job->timeout);
        if (exit) {
            backtrace_append(guest, GUEST_STACKS, true, text);
        }
    } else if (outcome->kind == SIGNALLED) {
        g_string_printf(text, "%s: ", job->command[0]);
        describe_signal(text, outcome->number);
        if (exit && exit->has_fault) {
            describe_fault(text, &exit->fault);
            outcome->has_fault = true;
            outcome->fault_address = exit->fault.address;
        }
        if (dumped == outcome->number) {
            backtrace_append(guest, GUEST_STACKS, false, text);
        }
    } else if (dumped && outcome->number == EXIT_SIGNAL_BASE + dumped) {
        g_string_printf(text, "%s: a process was ", job->command[0]);
        describe_signal(text, dumped);
        backtrace_append(guest, GUEST_STACKS, true, text);
    }
    if (!options.audit && !guest->channel->has_4k_pages &&
        could_be_bad_layout(outcome)) {
        blame_layouts(text, guest, job);
    }
    if (*out_of_memory) {
        g_string_append_printf(text,
                               "%sthe guest ran out of memory, and the "
                               "kernel killed %s; it has %" PRId64 "M, and "
                               "--memory gives it more",
                               text->len ? "\n    " : "", out_of_memory,
                               options.memory_mib);
    }
    outcome->message = g_string_free(text, !text->len);
}
