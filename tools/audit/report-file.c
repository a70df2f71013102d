/*
 * Where the audit's JSON and SARIF go
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <json_visit.h>
#include <unistd.h>

#include "findings.h"

/* The program's name, and a hash that is the same whenever this command runs */
static char *name_command(void)
{
    char **words = options.suites ?: options.command;
    g_autofree char *here = g_get_current_dir();
    g_autofree char *line = g_strjoinv("\n", words);
    g_autofree char *key = g_strdup_printf("%s\n%u\n%s", here, options.shard,
                                           line);
    g_autofree char *hash = g_compute_checksum_for_string(G_CHECKSUM_SHA256,
                                                          key, -1);
    g_autofree char *name = g_path_get_basename(words[0] ?: "sh");

    g_strcanon(name, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-+", '_');
    return g_strdup_printf("%.64s-%.8s", name, hash);
}

ReportFile *report_file_open(const char *path, const char *suffix)
{
    g_autofree char *name = NULL;
    ReportFile *file;

    if (!path) {
        return NULL;
    }
    file = g_new0(ReportFile, 1);
    if (!g_str_has_suffix(path, "/") &&
        !g_file_test(path, G_FILE_TEST_IS_DIR)) {
        file->output = output_open(path);
        return file;
    }
    if (g_mkdir_with_parents(path, 0777) || access(path, W_OK | X_OK)) {
        fatal("cannot write in %s: %s", path, g_strerror(errno));
    }
    name = name_command();
    file->template = g_strdup_printf("%s/%s-XXXXXX%s", path, name, suffix);
    file->category = g_strdup_printf("subprot-run/%s/", name);
    return file;
}

static int make_valid(json_object *value, int flags, json_object *parent,
                      const char *key, size_t *index, void *opaque)
{
    if (json_object_is_type(value, json_type_string)) {
        g_autofree char *valid =
            g_utf8_make_valid(json_object_get_string(value), -1);

        json_object_set_string(value, valid);
    }
    return JSON_C_VISIT_RETURN_CONTINUE;
}

void report_file_close(ReportFile *file, json_object *document)
{
    if (!file) {
        return;
    }
    if (file->template) {
        file->output = output_adopt(
            g_mkstemp_full(file->template, O_WRONLY | O_CLOEXEC, 0666),
            file->template);
    }
    json_c_visit(document, 0, make_valid, NULL);
    fprintf(file->output->file, "%s\n", json_object_to_json_string_ext(
        document, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                  JSON_C_TO_STRING_NOSLASHESCAPE));
    output_close(file->output);
    g_free(file->template);
    g_free(file->category);
    g_free(file);
}
