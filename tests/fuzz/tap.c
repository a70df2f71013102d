/*
 * A test's TAP, whose verdict must not depend on how it arrives in pieces
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "fuzz.h"
#include "report/report.h"

static char *judge(const uint8_t *data, size_t size, size_t piece,
                   bool is_kselftest)
{
    TapReader *tap = tap_new(is_kselftest);
    g_auto(Outcome) outcome = { VERDICT_PASSED };
    g_autoptr(GArray) subtests = NULL;
    g_autofree char *text = NULL;

    for (size_t at = 0; at < size; at += piece) {
        tap_add(tap, (const char *)data + at, MIN(piece, size - at));
    }
    subtests = tap_judge(tap, &outcome);
    for (size_t i = 0; i < subtests->len; i++) {
        const Result *result = &g_array_index(subtests, Result, i);

        assert_printable(result->name);
        assert_printable(result->message);
        g_assert_true(!verdict_is_bad(result->verdict) ||
                      verdict_is_bad(outcome.verdict));
    }
    text = outcome_text(&outcome);
    assert_printable(text);
    return g_strdup_printf("%d %u %s", outcome.verdict, subtests->len,
                           text ?: "");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autofree char *whole = judge(data, size, size, size % 2);
    g_autofree char *split = judge(data, size, 1 + size % 7, size % 2);

    g_assert_cmpstr(whole, ==, split);
    return 0;
}
