/*
 * A suppression file; and the line that is offered for a report must match it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "audit/internal.h"
#include "fuzz.h"

static bool suppresses(const void *text, size_t size, json_object *report)
{
    g_autoptr(GPtrArray) entries =
        g_ptr_array_new_with_free_func((GDestroyNotify)g_strfreev);
    g_autofree char *path = put_file("suppressions", text, size);
    g_autoptr(GError) error = NULL;
    bool is_read = suppressions_read(entries, path, &error);

    g_assert_true(is_read == !error);
    return is_read && is_suppressed(entries, report);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autofree char *name = g_strndup((const char *)data, MIN(size, 100));
    json_object *report = json_object_new_object();
    g_autofree char *offered = NULL;

    set_text(report, "kind", finding_kinds[size % FINDING_KINDS][0]);
    set_text(report, "call", "mmap");
    set_text(report, "file", name);
    suppresses(data, size, report);
    offered = suppression_for(report);
    g_assert_true(suppresses(offered, strlen(offered), report));
    json_object_put(report);
    return 0;
}
