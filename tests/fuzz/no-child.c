/*
 * Run in this process what the runner would run in a child with limits
 *
 * A crash of that child would be ignored, and its coverage lost.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <unistd.h>

#include "debug/debug.h"

char *__wrap_guest_files_read(GuestFiles *files,
                              void (*work)(void *opaque, int output),
                              void *opaque, GError **error)
{
    int output = anonymous_file(NULL, 0, NULL);
    g_autofree char *path = descriptor_path(output);
    char *text;

    work(opaque, output);
    g_assert_true(g_file_get_contents(path, &text, NULL, NULL));
    close(output);
    return text;
}
