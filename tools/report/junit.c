/*
 * A suite's results as JUnit XML
 *
 * A <testsuite> element begins with its counts, so its cases cannot be written
 * until all have run.  They wait in a temporary file, because they could
 * outgrow the memory.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "report.h"

/* libxml2 refuses a text or an attribute of more than 10,000,000 bytes. */
#define MAX_TEXT (4 << 20)
#define MAX_ATTRIBUTE (256 << 10)

struct Junit {
    OutputFile *output;
    GHashTable *names;          /* of all tests */

    /* The <testsuite> that is being filled */
    char *group;                /* NULL if there is none */
    OutputFile *cases;
    size_t counts[GRADES];
    double seconds;
};

static void put_text(FILE *file, const char *before, const char *bytes,
                     gssize length, bool is_attribute)
{
    g_autofree char *text = printable(bytes, length, !is_attribute);
    size_t size = strlen(text), limit = is_attribute ? MAX_ATTRIBUTE : MAX_TEXT;
    g_autofree char *escaped = NULL;

    if (size <= limit) {
        escaped = g_markup_escape_text(text, size);
    } else {
        *g_utf8_prev_char(text + limit / 2) = '\0';
        escaped = g_markup_printf_escaped(
            "%s%s%s", text, OUTPUT_GAP,
            g_utf8_find_next_char(text + size - limit / 2, NULL));
    }
    fprintf(file, "%s%s", before, escaped);
}

static void put_case(Junit *junit, const char *name, const Result *result)
{
    static const char *const elements[GRADES] = {
        [SKIP] = "skipped", [FAIL] = "failure", [ERROR] = "error",
    };
    Grade grade = grade_of(result->verdict);
    const char *element = elements[grade], *message = result->message ?: "";
    FILE *file = junit->cases->file;

    junit->counts[grade]++;
    junit->seconds += result->seconds;
    put_text(file, "    <testcase name=\"", name, -1, true);
    put_text(file, "\" classname=\"", junit->group, -1, true);
    fprintf(file, "\" time=\"%.3f\">\n", result->seconds);
    if (element) {
        fprintf(file, "      <%s", element);
        put_text(file, " message=\"", message, strcspn(message, "\n"), true);
        put_text(file, "\">", message, -1, false);
        fprintf(file, "</%s>\n", element);
    }
    if (result->output) {
        put_text(file, "      <system-out>", result->output->str,
                 result->output->len, false);
        fputs("</system-out>\n", file);
    }
    if (!element && result->output && *message) {
        put_text(file, "      <system-err>", message, -1, false);
        fputs("</system-err>\n", file);
    }
    fputs("    </testcase>\n", file);
}

/* Prefer the cache directory, because /tmp may be a tmpfs. */
static OutputFile *open_temporary(GError **error)
{
    g_autofree char *cache = cache_directory("");
    int fd = open(cache ?: "", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    g_autofree char *path = NULL;

    if (fd < 0) {
        fd = g_file_open_tmp(NULL, &path, NULL);
        unlink(path ?: "");
    }
    return output_adopt(fd, "a temporary file for --junit", error);
}

static bool end_group(Junit *junit, GError **error)
{
    const size_t *counts = junit->counts;
    FILE *file = junit->output->file;
    char block[1 << 16];
    ssize_t length;

    if (!junit->group) {
        return true;
    }
    put_text(file, "  <testsuite name=\"", junit->group, -1, true);
    fprintf(file, "\" tests=\"%zu\" failures=\"%zu\" errors=\"%zu\" "
            "skipped=\"%zu\" time=\"%.3f\">\n",
            counts[PASS] + counts[SKIP] + counts[FAIL] + counts[ERROR],
            counts[FAIL], counts[ERROR], counts[SKIP], junit->seconds);
    fflush(junit->cases->file);
    for (off_t at = 0;
         (length = pread(junit->cases->fd, block, sizeof(block), at)) > 0;
         at += length) {
        fwrite(block, 1, length, file);
    }
    junit->cases->error = junit->cases->error ?: length < 0 ? errno : 0;
    if (!output_close(g_steal_pointer(&junit->cases), error)) {
        return false;
    }
    fputs("  </testsuite>\n", file);
    g_free(junit->group);
    *junit = (Junit) { junit->output, junit->names };
    return true;
}

Junit *junit_open(const char *path, const GPtrArray *names, GError **error)
{
    OutputFile *output = output_open(path, error);
    Junit *junit;

    if (!output) {
        return NULL;
    }
    junit = g_new(Junit, 1);
    *junit = (Junit) { output, string_set_new() };
    for (size_t i = 0; i < names->len; i++) {
        g_hash_table_add(junit->names, g_strdup(names->pdata[i]));
    }
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n",
          junit->output->file);
    return junit;
}

bool junit_add(Junit *junit, const char *group, const char *name,
               const Result *result, GError **error)
{
    if (!junit) {
        return true;
    }
    if (g_strcmp0(junit->group, group)) {
        if (!end_group(junit, error)) {
            return false;
        }
        junit->cases = open_temporary(error);
        if (!junit->cases) {
            return false;
        }
        junit->group = g_strdup(group);
    }
    put_case(junit, name, result);
    for (size_t i = 0; result->subtests && i < result->subtests->len; i++) {
        const Result *subtest = &g_array_index(result->subtests, Result, i);
        g_autoptr(GString) full = g_string_new(name);

        /*
         * A subtest's number makes its name unique among subtests, but a test
         * could still have the same name.
         */
        g_string_append_printf(full, ": %s", subtest->name);
        while (g_hash_table_contains(junit->names, full->str)) {
            g_string_append(full, " (subtest)");
        }
        put_case(junit, full->str, subtest);
    }
    return true;
}

bool junit_close(Junit *junit, GError **error)
{
    OutputFile *output;

    if (!junit || !end_group(junit, error)) {
        return !junit;
    }
    output = junit->output;
    g_hash_table_unref(junit->names);
    g_free(junit);
    fputs("</testsuites>\n", output->file);
    return output_close(output, error);
}
