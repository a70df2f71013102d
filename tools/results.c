/*
 * A suite's results as TAP and as JUnit XML
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "run.h"

/* XML has no way to write control characters, U+FFFE or U+FFFF. */
static bool is_plain(gunichar c, bool keep_lines)
{
    return c == '\n' || c == '\t' ? keep_lines :
           g_unichar_validate(c) && !g_unichar_iscntrl(c) &&
           c != 0xfffe && c != 0xffff;
}

char *printable(const char *bytes, gssize length, bool keep_lines)
{
    const char *end = bytes + (length < 0 ? strlen(bytes) : (size_t)length);
    GString *text = g_string_new(NULL);

    while (bytes < end) {
        gunichar c = g_utf8_get_char_validated(bytes, end - bytes);

        if (is_plain(c, keep_lines)) {
            g_string_append_unichar(text, c);
            bytes = g_utf8_next_char(bytes);
        } else {
            g_string_append_printf(text, "\\x%02x", (guchar)*bytes++);
        }
    }
    return g_string_free(text, false);
}

void results_tap_plan(FILE *file, size_t count)
{
    fprintf(file, "TAP version 13\n1..%zu\n", count);
    fflush(file);
}

static void tap_comment(FILE *file, const char *bytes, gssize length)
{
    g_autofree char *text = printable(bytes, length, true);

    for (char *line = text, *end; *line; line = end + !!*end) {
        end = strchrnul(line, '\n');
        fprintf(file, "# %.*s\n", (int)(end - line), line);
    }
}

void results_tap(FILE *file, size_t number, const Result *result, bool grouped)
{
    g_autofree char *whole = g_strconcat(
        grouped ? result->group : "", grouped ? ": " : "", result->name, NULL);
    g_autofree char *line = printable(whole, -1, false);
    g_autoptr(GString) name = g_string_new(line);

    /* Or a test's name could say SKIP or TODO for it. */
    g_string_replace(name, "\\", "\\\\", 0);
    g_string_replace(name, "#", "\\#", 0);
    tap_comment(file, result->output->str, result->output->len);
    tap_comment(file, result->message ?: "", -1);
    fprintf(file, "%s %zu - %s%s\n", result->verdict < FAILED ? "ok" : "not ok",
            number, name->str, result->verdict == SKIPPED ? " # SKIP" : "");
    fflush(file);
}

static void put_xml(FILE *file, const char *before, const char *bytes,
                    gssize length, bool keep_lines)
{
    g_autofree char *text = printable(bytes, length, keep_lines);
    g_autofree char *escaped = g_markup_escape_text(text, -1);

    fprintf(file, "%s%s", before, escaped);
}

static void put_case(FILE *file, const Result *result, const Result *parent)
{
    static const char *const elements[VERDICTS] = {
        [SKIPPED] = "skipped", [FAILED] = "failure", [BROKEN] = "error",
    };
    const char *element = elements[result->verdict];

    put_xml(file, "    <testcase name=\"", parent->name, -1, false);
    if (result != parent) {
        put_xml(file, ": ", result->name, -1, false);
    }
    put_xml(file, "\" classname=\"", parent->group, -1, false);
    fprintf(file, "\" time=\"%.3f\">\n", result->seconds);
    if (element) {
        fprintf(file, "      <%s", element);
        put_xml(file, " message=\"", result->message,
                strcspn(result->message, "\n"), false);
        put_xml(file, "\">", result->message, -1, true);
        fprintf(file, "</%s>\n", element);
    }
    if (result->output) {
        put_xml(file, "      <system-out>", result->output->str,
                result->output->len, true);
        fputs("</system-out>\n", file);
    }
    if (!element && result->output && result->message) {
        put_xml(file, "      <system-err>", result->message, -1, true);
        fputs("</system-err>\n", file);
    }
    fputs("    </testcase>\n", file);
}

/* The test itself, and then its subtests; NULL after those. */
static const Result *case_of(const Result *result, size_t index)
{
    return !index ? result :
           result->subtests && index <= result->subtests->len ?
           &g_array_index(result->subtests, Result, index - 1) : NULL;
}

void results_junit(FILE *file, const Result *results, size_t count)
{
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", file);
    for (size_t first = 0, end; first < count; first = end) {
        size_t counts[VERDICTS] = { 0 };
        const Result *one;
        double seconds = 0;
        size_t cases = 0;

        for (end = first;
             end < count && results[end].group == results[first].group; end++) {
            for (size_t j = 0; (one = case_of(&results[end], j)); j++) {
                counts[one->verdict]++;
                cases++;
            }
            seconds += results[end].seconds;
        }
        put_xml(file, "  <testsuite name=\"", results[first].group, -1, false);
        fprintf(file, "\" tests=\"%zu\" failures=\"%zu\" errors=\"%zu\" "
                "skipped=\"%zu\" time=\"%.3f\">\n", cases, counts[FAILED],
                counts[BROKEN], counts[SKIPPED], seconds);
        for (size_t i = first; i < end; i++) {
            for (size_t j = 0; (one = case_of(&results[i], j)); j++) {
                put_case(file, one, &results[i]);
            }
        }
        fputs("  </testsuite>\n", file);
    }
    fputs("</testsuites>\n", file);
}
