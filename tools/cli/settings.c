/*
 * The options that belong to a named guest, and not to one command in it
 *
 * A setting is a line, NAME or NAME=VALUE, that stands for the option --NAME.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>

#include "cli.h"

static const struct {
    const char *name;
    enum {
        ORIGIN,             /* it says only where the disk's files came from */
        FIXED,
        ADDABLE,            /* a start may add it, until the guest stops */
    } kind;
} known[] = {
    { "with", ORIGIN }, { "image", ORIGIN }, { "root", ORIGIN },
    { "sysroot", FIXED }, { "kernel", FIXED }, { "cpu", FIXED },
    { "smp", FIXED }, { "memory", FIXED }, { "append", FIXED },
    { "exact-slb", FIXED }, { "stock", FIXED }, { "mmu", FIXED },
    { "network", ADDABLE }, { "forward", ADDABLE }, { "audit", ADDABLE },
};

/* The index in known[], or -1 */
static int identify(const char *setting)
{
    size_t length = strcspn(setting, "=");

    for (size_t i = 0; i < G_N_ELEMENTS(known); i++) {
        if (strlen(known[i].name) == length &&
            !strncmp(setting, known[i].name, length)) {
            return i;
        }
    }
    return -1;
}

static void add(GPtrArray *list, const char *name, char *value)
{
    if (value) {
        g_ptr_array_add(list, g_strconcat(name, *value ? "=" : "",
                                          g_strstrip(value), NULL));
        g_free(value);
    }
}

static char *describe_packages(const GPtrArray *packages)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new();

    for (size_t i = 0; i < packages->len; i++) {
        if (!g_ptr_array_find_with_equal_func(names, packages->pdata[i],
                                              g_str_equal, NULL)) {
            g_ptr_array_add(names, packages->pdata[i]);
        }
    }
    g_ptr_array_sort(names, compare_strings);
    g_ptr_array_add(names, NULL);
    return packages->len ? g_strjoinv(",", (char **)names->pdata) : NULL;
}

static char *switched(bool is_on)
{
    return is_on ? g_strdup("") : NULL;
}

char **settings_describe(void)
{
    const Machine *machine = &options.machine;
    const char *kernel = options.suite.kernels ? *options.suite.kernels : NULL;
    const Root *root = &options.root;
    GPtrArray *list = g_ptr_array_new();

    add(list, "with", describe_packages(root->packages));
    add(list, "image", g_strdup(root->image));
    add(list, "root", g_strdup(root->path));
    add(list, "sysroot", g_strdup(root->sysroot));
    add(list, "kernel", !kernel || kernel_is_debians(kernel) ?
                        g_strdup(kernel) :
                        g_canonicalize_filename(kernel, NULL));
    add(list, "cpu", !options.suite.cpus ? NULL :
                     g_ascii_strdown(*options.suite.cpus, -1));
    add(list, "smp", machine->smp == UNSET ? NULL :
                     g_strdup_printf("%d", machine->smp));
    add(list, "memory", machine->memory_mib == UNSET ? NULL :
                        g_strdup_printf("%" PRId64 "M", machine->memory_mib));
    add(list, "append", machine->append && *machine->append ?
                        g_strdup(machine->append) : NULL);
    add(list, "exact-slb", switched(machine->exact_slb));
    add(list, "stock", switched(machine->is_stock));
    add(list, "mmu", machine->is_radix ? g_strdup("radix") :
                     options.has_chosen_mmu ? g_strdup("hash") : NULL);
    add(list, "network", switched(machine->network));
    for (size_t i = 0; i < machine->forwards->len; i++) {
        Forward ports = g_array_index(machine->forwards, Forward, i);

        add(list, "forward", g_strdup_printf("%d:%d", ports.host, ports.guest));
    }
    add(list, "audit", switched(machine->audit));
    g_ptr_array_add(list, NULL);
    return (char **)g_ptr_array_free(list, false);
}

static void forget_options(void)
{
    Machine *machine = &options.machine;
    Root *root = &options.root;

    g_ptr_array_set_size(root->packages, 0);
    root->image = root->path = root->sysroot = machine->append = NULL;
    root->owners = NULL;
    options.suite.kernels = options.suite.cpus = NULL;
    machine->memory_mib = machine->smp = UNSET;
    machine->exact_slb = machine->network = machine->audit = false;
    machine->is_stock = machine->is_radix = options.has_chosen_mmu = false;
    g_array_set_size(machine->forwards, 0);
}

char **settings_apply(char **settings, GError **error)
{
    g_autoptr(GStrvBuilder) all = g_strv_builder_new();
    g_auto(GStrv) others = NULL;

    forget_options();
    for (char **line = settings; *line; line++) {
        int index = identify(*line);

        if (!**line || **line == '#') {
            continue;
        }
        if (index < 0) {
            fail(error, "'%s' is no setting of a guest", *line);
            return NULL;
        }
        if (known[index].kind == ORIGIN) {
            g_strv_builder_add(all, *line);
        } else if (!options_set(*line, error)) {
            return NULL;
        }
    }
    if (!options_complete(error)) {
        return NULL;
    }
    others = settings_describe();
    for (char **line = others; *line; line++) {
        g_strv_builder_add(all, *line);
    }
    return g_strv_builder_end(all);
}

char *settings_text(char **settings)
{
    g_autoptr(GPtrArray) words = g_ptr_array_new_with_free_func(g_free);

    for (; *settings; settings++) {
        if (identify(*settings) >= 0) {
            g_ptr_array_add(words, g_strconcat("--", *settings, NULL));
        }
    }
    return command_text(words);
}

static bool contradict(const char *given, char **actual, const char *name,
                       GError **error)
{
    int index = identify(given);
    const char *own = NULL;

    for (char **line = actual; *line; line++) {
        int other = identify(*line);

        if (other == index || (other >= 0 && known[other].kind == ORIGIN &&
                               known[index].kind == ORIGIN)) {
            own = *line;
        }
    }
    if (known[index].kind == ADDABLE) {
        return fail(error, "the guest %s is running without --%s; --stop %s "
                    "first", name, given, name);
    }
    return fail(error, "--%s contradicts the guest %s, which was created with%s"
                "%s", given, name, own ? " --" : "out it", own ?: "");
}

bool settings_check(char **given, char **actual, const char *name,
                    bool is_running, GError **error)
{
    bool is_radix = g_strv_contains((const char **)actual, "mmu=radix");

    for (; *given; given++) {
        if (!g_strv_contains((const char **)actual, *given) &&
            (is_radix || strcmp(*given, "mmu=hash")) &&
            (is_running || !settings_is_addable(*given))) {
            return contradict(*given, actual, name, error);
        }
    }
    return true;
}

bool settings_is_addable(const char *setting)
{
    return known[identify(setting)].kind == ADDABLE;
}
