/*
 * The verdict on a run, and the text that goes with it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "report.h"

void outcome_add(Outcome *outcome, Verdict verdict, const char *format, ...)
{
    va_list args;

    outcome->verdict = MAX(outcome->verdict, verdict);
    outcome->remarks = outcome->remarks ?:
                       g_ptr_array_new_with_free_func(g_free);
    va_start(args, format);
    g_ptr_array_add(outcome->remarks, g_strdup_vprintf(format, args));
    va_end(args);
}

char *outcome_text(const Outcome *outcome)
{
    GString *text = g_string_new(outcome->message);

    for (size_t i = 0; outcome->remarks && i < outcome->remarks->len; i++) {
        g_string_append_printf(text, "%s%s", text->len ? "\n" : "",
                               (char *)outcome->remarks->pdata[i]);
    }
    return g_string_free(text, !text->len);
}

void outcome_clear(Outcome *outcome)
{
    g_clear_pointer(&outcome->message, g_free);
    g_clear_pointer(&outcome->remarks, g_ptr_array_unref);
}
