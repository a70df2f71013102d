/*
 * Where the audit's JSON and SARIF go
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <json_visit.h>
#include <unistd.h>

#include "internal.h"

/* The program's name, and a hash that is the same whenever this command runs */
static char *name_command(char **words, unsigned shard)
{
    g_autofree char *here = g_get_current_dir();
    g_autofree char *line = g_strjoinv("\n", words);
    g_autofree char *key = g_strdup_printf("%s\n%u\n%s", here, shard, line);
    g_autofree char *hash = g_compute_checksum_for_string(G_CHECKSUM_SHA256,
                                                          key, -1);
    g_autofree char *name = g_path_get_basename(words[0] ?: "sh");

    g_strcanon(name, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-+", '_');
    return g_strdup_printf("%.64s-%.8s", name, hash);
}

bool report_file_open(ReportFile *file, const char *path, const char *suffix,
                      const AuditOptions *options, GError **error)
{
    g_autofree char *name = NULL;

    if (!path) {
        return true;
    }
    if (!g_str_has_suffix(path, "/") &&
        !g_file_test(path, G_FILE_TEST_IS_DIR)) {
        file->output = output_open(path, error);
        return file->output;
    }
    if (g_mkdir_with_parents(path, 0777) || access(path, W_OK | X_OK)) {
        return fail(error, "cannot write in %s: %s", path, g_strerror(errno));
    }
    name = name_command(options->words, options->shard);
    file->template = g_strdup_printf("%s/%s-XXXXXX%s", path, name, suffix);
    file->category = g_strdup_printf("subprot-run/%s/", name);
    return true;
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

bool report_file_close(ReportFile *file, json_object *document, GError **error)
{
    if (file->template) {
        file->output = output_adopt(
            g_mkstemp_full(file->template, O_WRONLY | O_CLOEXEC, 0666),
            file->template, error);
    }
    if (!file->output) {
        return !file->template;
    }
    json_c_visit(document, 0, make_valid, NULL);
    fprintf(file->output->file, "%s\n", json_object_to_json_string_ext(
        document, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                  JSON_C_TO_STRING_NOSLASHESCAPE));
    g_clear_pointer(&file->template, g_free);
    g_clear_pointer(&file->category, g_free);
    return output_close(g_steal_pointer(&file->output), error);
}
