/*
 * The variables that qemu-ppc64le reads
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "cli.h"

static bool set_from(const char *variable, const char *option, bool is_list,
                     GError **error)
{
    const char *text = g_getenv(variable) ?: "";
    g_auto(GStrv) values = g_strsplit(text, ",", is_list ? -1 : 1);

    for (char **value = values; *value; value++) {
        g_autofree char *setting = g_strconcat(option, "=", *value, NULL);

        if (**value && !options_set(setting, error)) {
            g_prefix_error(error, "%s: ", variable);
            return false;
        }
    }
    return true;
}

static bool set_all(GError **error)
{
    if (g_getenv("QEMU_STRACE")) {
        options.job.flags |= RUN_STRACE;
    }
    return set_from("QEMU_SET_ENV", "env", true, error) &&
           set_from("QEMU_UNSET_ENV", "unset", false, error) &&
           set_from("QEMU_ARGV0", "argv0", false, error) &&
           set_from("QEMU_STACK_SIZE", "stack-size", false, error);
}

bool qemu_user_read_variables(GError **error)
{
    GPtrArray *given = options.variables.assignments;
    uint64_t stack_limit = options.job.stack_limit;
    char *argv0 = options.argv0;

    options.variables.assignments = g_ptr_array_new();
    if (!set_all(error)) {
        return false;
    }
    g_ptr_array_extend_and_steal(options.variables.assignments, given);
    options.job.stack_limit = stack_limit ?: options.job.stack_limit;
    options.argv0 = argv0 ?: options.argv0;
    return true;
}
