/*
 * Say how a program has ended
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <signal.h>

#include "run.h"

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
            backtrace_append(guest, true, text);
        }
    } else if (outcome->kind == SIGNALLED) {
        g_string_printf(text, "%s: ", job->command[0]);
        describe_signal(text, outcome->number);
        if (exit && exit->has_fault) {
            describe_fault(text, &exit->fault);
        }
        if (dumped == outcome->number) {
            backtrace_append(guest, false, text);
        }
    } else if (dumped && outcome->number == EXIT_SIGNAL_BASE + dumped) {
        g_string_printf(text, "%s: a process was ", job->command[0]);
        describe_signal(text, dumped);
        backtrace_append(guest, true, text);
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
