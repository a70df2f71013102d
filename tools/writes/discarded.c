/*
 * List the discarded changes, in case the user has forgotten -w
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <unistd.h>

#include "writes.h"

#define MAX_NAMED 8

void writes_report_discarded(Guest *guest)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autofree char *here = g_file_read_link("/proc/self/cwd", NULL);
    const View *view = guest->link.view;
    GPtrArray *paths = guest->discarded;

    /* The user of a named guest counts on its files to stay, so always tell. */
    if (!guest->root->disk &&
        (guest->root->write_through || !isatty(STDERR_FILENO))) {
        return;
    }
    for (unsigned i = 0; guest->server && view->has_fuse &&
                         i < view->shares->len; i++) {
        if (!((Share *)view->shares->pdata[i])->is_system) {
            server_list_changes(guest->server, i, true, paths);
        }
    }
    g_ptr_array_sort(paths, compare_strings);
    for (size_t i = 0; i < MIN(paths->len, MAX_NAMED); i++) {
        const char *path = paths->pdata[i];
        bool is_here = here && here[1] && path_is_within(path, here) &&
                       strcmp(path, here);
        g_autofree char *name = printable(is_here ? path + strlen(here) + 1 :
                                                    path, -1, false);

        g_string_append_printf(text, "%s%s", i ? ", " : "", name);
    }
    if (paths->len > MAX_NAMED) {
        g_string_append_printf(text, " and %u more", paths->len - MAX_NAMED);
    }
    if (paths->len) {
        note("discarded the guest's changes to %s; -w keeps them", text->str);
    }
}
