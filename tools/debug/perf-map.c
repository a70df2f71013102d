/*
 * Names for a JIT's code, from the file that it writes for perf
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "debug.h"

#define PERF_MAP "/tmp/perf-%" PRIu64 ".map"

void perf_map_fetch(GuestFiles *files, uint64_t pid)
{
    g_autofree char *path = g_strdup_printf(PERF_MAP, pid);

    guest_files_fetch(files, path);
}

/* Each line is "START SIZE NAME".  A JIT reuses memory, so the last counts. */
char *perf_map_find(const GuestFiles *files, uint64_t pid, uint64_t pc)
{
    g_autofree char *path = g_strdup_printf(PERF_MAP, pid), *line = NULL;
    g_autofree char *own = descriptor_path(guest_files_descriptor(files, path));
    FILE *file = fopen(own, "re");
    char *name = NULL, *rest;
    size_t room = 0;

    while (file && getline(&line, &room, file) > 0) {
        uint64_t start = g_ascii_strtoull(line, &rest, 16);
        uint64_t size = g_ascii_strtoull(rest, &rest, 16);

        if (pc - start < size && *g_strstrip(rest)) {
            g_free(name);
            name = g_strdup(rest);
        }
    }
    if (file) {
        fclose(file);
    }
    return name;
}
