/*
 * The command line
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "run.h"

#define DEFAULT_SYSROOT "/usr/powerpc64le-linux-gnu"
#define DEFAULT_GDB_PORT 1234
#define DEFAULT_TEST_SECONDS 300
#define MAX_SHARES 16
#define MIN_MEMORY_MIB 256

Options options = { .smp = 1, .gdb_port = -1, .timeout = -1, .shards = 1,
                    .shard = 1 };

static char **assignments;
static gboolean clear_environment, show_version;

static gboolean add_share(const char *name, const char *value, gpointer data,
                          GError **error)
{
    Share share = { g_canonicalize_filename(value, NULL),
                    !strcmp(name, "--share-rw") };

    if (!g_file_test(share.path, G_FILE_TEST_IS_DIR)) {
        return fail(error, "%s: %s is not a directory", name, value);
    }
    if (!strcmp(share.path, "/")) {
        return fail(error, "%s: the guest needs a root of its own; share the "
                    "directories below it", name);
    }
    if (options.shares->len == MAX_SHARES) {
        return fail(error, "at most %d directories can be shared", MAX_SHARES);
    }
    g_array_append_val(options.shares, share);
    return true;
}

static gboolean set_page_size(const char *name, const char *value,
                              gpointer data, GError **error)
{
    options.page_flag =
        !g_ascii_strcasecmp(value, "4k") || !strcmp(value, "4096") ?
        RUN_PAGES_4K :
        !g_ascii_strcasecmp(value, "64k") || !strcmp(value, "65536") ?
        RUN_PAGES_64K : 0;
    return options.page_flag ||
           fail(error, "--page-size is 4k or 64k, not '%s'", value);
}

static gboolean set_memory(const char *name, const char *value, gpointer data,
                           GError **error)
{
    char *unit;
    double mib = g_ascii_strtod(value, &unit);

    if (g_ascii_tolower(*unit) == 'g') {
        mib *= 1024;
    }
    if (!g_regex_match_simple("^([mg](i?b)?)?$", unit, G_REGEX_CASELESS, 0) ||
        !(mib >= MIN_MEMORY_MIB && mib <= G_MAXINT) ||
        fmod(mib, MIN_MEMORY_MIB)) {
        return fail(error, "--memory is a multiple of 256M, such as 512M or "
                    "2G, not '%s'", value);
    }
    options.memory = g_strdup_printf("%.0fM", mib);
    return true;
}

static gboolean set_timeout(const char *name, const char *value, gpointer data,
                            GError **error)
{
    char *end;

    options.timeout = g_ascii_strtod(value, &end);
    return (*value && !*end && options.timeout >= 0) ||
           fail(error, "--timeout is a number of seconds, not '%s'", value);
}

static gboolean set_gdb_port(const char *name, const char *value, gpointer data,
                             GError **error)
{
    guint64 port = DEFAULT_GDB_PORT;

    if (value && !g_ascii_string_to_unsigned(value, 10, 0, G_MAXUINT16, &port,
                                             NULL)) {
        return fail(error, "--gdb-port is a TCP port, not '%s'", value);
    }
    if (value || options.gdb_port < 0) {
        options.gdb_port = port;
    }
    return true;
}

static gboolean set_shard(const char *name, const char *value, gpointer data,
                          GError **error)
{
    return (g_regex_match_simple("^[0-9]{1,9}/[0-9]{1,9}$", value, 0, 0) &&
            sscanf(value, "%u/%u", &options.shard, &options.shards) == 2 &&
            options.shard && options.shard <= options.shards) ||
           fail(error, "--shard is K/N with K from 1 to N, not '%s'", value);
}

static gboolean add_qemu_flags(const char *name, const char *value,
                               gpointer data, GError **error)
{
    g_autofree char **words = NULL;

    if (!g_shell_parse_argv(value, NULL, &words, error)) {
        g_prefix_error(error, "--qemu-args: ");
        return false;
    }
    for (char **word = words; *word; word++) {
        g_ptr_array_add(options.qemu_flags, *word);
    }
    return true;
}

/* Values are bytes, whatever the locale. */
#define CALLBACK(name, function, help, value) \
    { name, 0, G_OPTION_FLAG_FILENAME, G_OPTION_ARG_CALLBACK, function, help, \
      value }
#define TEXT(name, field, help, value) \
    { name, 0, 0, G_OPTION_ARG_FILENAME, field, help, value }
#define LIST(name, field, help, value) \
    { name, 0, 0, G_OPTION_ARG_FILENAME_ARRAY, field, help, value }
#define FLAG(name, field, help) \
    { name, 0, 0, G_OPTION_ARG_NONE, field, help, NULL }

static const GOptionEntry entries[] = {
    LIST("kernel", &options.kernels,
         "A vmlinux, or Debian's 6.12 (default), 6.1 or 6.12-4k", "FILE"),
    LIST("cpu", &options.cpus, "power8, power9 (default) or power10", "MODEL"),
    { "smp", 0, 0, G_OPTION_ARG_INT, &options.smp, "Number of vCPUs", "N" },
    CALLBACK("memory", set_memory, "Guest memory (default 1G)", "SIZE"),
    CALLBACK("page-size", set_page_size, "64k, or 4k for 4K mode", "SIZE"),
    TEXT("append", &options.append, "More kernel parameters", "TEXT"),
    CALLBACK("qemu-args", add_qemu_flags, "More flags for QEMU", "'FLAG...'"),
    TEXT("sysroot", &options.sysroot,
         "Where shared libraries are (default " DEFAULT_SYSROOT ")", "DIR"),
    CALLBACK("share", add_share, "Let the guest read a live directory", "DIR"),
    CALLBACK("share-rw", add_share, "Let it write there too", "DIR"),
    LIST("env", &assignments, "Set a variable", "NAME=VALUE"),
    FLAG("clear-env", &clear_environment, "Pass on none of this environment"),
    CALLBACK("timeout", set_timeout, "Stop the program, or each test, after "
             "this long", "SECONDS"),
    FLAG("shell", &options.shell, "Start a shell, with PROGRAM at hand"),
    { "gdb", 0, G_OPTION_FLAG_NO_ARG, G_OPTION_ARG_CALLBACK, set_gdb_port,
      "Wait for gdb at the program's first instruction", NULL },
    CALLBACK("gdb-port", set_gdb_port, "The same, on this local port "
             "(default 1234; 0 picks one)", "PORT"),
    FLAG("audit", &options.audit, "Report calls that assume 4K pages"),
    TEXT("audit-json", &options.audit_json, "Write them as JSON too", "FILE"),
    { "audit-status", 0, 0, G_OPTION_ARG_INT, &options.audit_status,
      "Exit with this status if there are any", "N" },
    LIST("suite", &options.suites,
         "Run a directory, a list or a kselftest tree", "PATH"),
    TEXT("tap", &options.tap, "Write TAP here, not to standard output", "FILE"),
    TEXT("junit", &options.junit, "Write JUnit XML here", "FILE"),
    CALLBACK("shard", set_shard, "Run the Kth of N parts of a suite", "K/N"),
    FLAG("no-snapshot", &options.no_snapshot, "Boot afresh"),
    { "verbose", 'v', 0, G_OPTION_ARG_NONE, &options.verbose,
      "Show the QEMU command and the guest's console", NULL },
    FLAG("dry-run", &options.dry_run, "Print a QEMU command that does the job"),
    FLAG("version", &show_version, "Print the version"),
    { NULL }
};

/* The index of PROGRAM: all from there on is its own, even "--". */
static int count_options(int argc, char **argv)
{
    int i = 1;

    while (i < argc && argv[i][0] == '-' && argv[i][1]) {
        const char *word = argv[i++];

        if (!strcmp(word, "--")) {
            break;
        }
        for (const GOptionEntry *e = entries; e->long_name; e++) {
            i += e->arg_description && !strcmp(word + 2, e->long_name);
        }
    }
    return MIN(i, argc);
}

static void make_environment(void)
{
    /* These describe the host. */
    static const char *const dropped[] = {
        "LD_PRELOAD", "LD_AUDIT", "SHELL", "TMPDIR", "OLDPWD", "_",
    };
    char **list = clear_environment ? g_new0(char *, 1) : g_get_environ();

    for (size_t i = 0; i < G_N_ELEMENTS(dropped); i++) {
        list = g_environ_unsetenv(list, dropped[i]);
    }
    list = g_environ_setenv(list, "PATH", "/usr/bin:/bin:/usr/sbin:/sbin",
                            true);
    list = g_environ_setenv(list, "HOME", "/root", true);
    for (char **item = assignments; item && *item; item++) {
        g_auto(GStrv) parts = g_strsplit(*item, "=", 2);
        const char *value = parts[0] ? parts[1] ?: g_getenv(parts[0]) : NULL;

        if (!value || !*parts[0]) {
            fatal("--env is NAME=VALUE, or the name of a variable that is set, "
                  "not '%s'", *item);
        }
        list = g_environ_setenv(list, parts[0], value, true);
    }
    options.environment = list;
}

static int compare_shares(gconstpointer a, gconstpointer b)
{
    return strcmp(((const Share *)a)->path, ((const Share *)b)->path);
}

/* "power8,power9" is two CPUs, but "power9,compat=x" is one. */
static char **split_cpus(char **given)
{
    g_autofree char *joined = g_strjoinv(",", given);

    return g_regex_split_simple(",(?![^,]*=)", joined, 0, 0);
}

static void check_combination(void)
{
    bool single = options.shell || options.gdb_port >= 0 || options.dry_run;

    if (options.suites && (options.command[0] || single)) {
        fatal("--suite takes no PROGRAM, --shell, --gdb or --dry-run");
    }
    if (!options.suites &&
        (options.tap || options.junit || options.shards > 1 ||
         options.kernels[1] || options.cpus[1])) {
        fatal("--tap, --junit, --shard and several kernels or CPUs need "
              "--suite");
    }
    if (!options.suites && !options.command[0] && !options.shell) {
        fatal("no program to run; see subprot-run --help");
    }
    if (options.gdb_port >= 0 && (options.shell || options.dry_run)) {
        fatal("--gdb goes with neither --shell nor --dry-run");
    }
    if (options.smp < 1) {
        fatal("--smp is at least 1");
    }
    if (options.audit_status < 0 || options.audit_status > G_MAXUINT8) {
        fatal("--audit-status is from 1 to 255");
    }
    if (options.audit && options.page_flag == RUN_PAGES_4K) {
        fatal("--audit looks for what breaks on 64K pages; drop --page-size "
              "4k");
    }
}

void options_parse(int argc, char **argv)
{
    static char *default_kernel[] = { "6.12", NULL };
    static char *default_cpu[] = { "power9", NULL };
    g_autoptr(GOptionContext) context =
        g_option_context_new("PROGRAM [ARG...]");
    g_autoptr(GError) error = NULL;
    int count = count_options(argc, argv);
    char **ours = g_memdup2(argv, (argc + 1) * sizeof(*argv));

    options.command = argv + count;
    options.shares = g_array_new(false, false, sizeof(Share));
    options.qemu_flags = g_ptr_array_new();
    g_option_context_set_summary(context,
        "Run a ppc64le program on a 64K-page Linux kernel, as if it ran here.");
    g_option_context_set_description(context,
        "The exit status is the program's, 128+N for signal N, 124 for a "
        "timeout\nand 125 for a failure of subprot-run or of the guest.");
    g_option_context_add_main_entries(context, entries, NULL);
    if (!g_option_context_parse(context, &count, &ours, &error)) {
        fatal("%s", error->message);
    }
    if (show_version) {
        puts("subprot-run " VERSION);
        exit(EXIT_SUCCESS);
    }

    if (options.sysroot && !g_file_test(options.sysroot, G_FILE_TEST_IS_DIR)) {
        fatal("--sysroot: %s is not a directory", options.sysroot);
    }
    options.sysroot = g_canonicalize_filename(options.sysroot ?:
                                              DEFAULT_SYSROOT, NULL);
    options.kernels = options.kernels ?: default_kernel;
    options.cpus = split_cpus(options.cpus ?: default_cpu);
    options.memory = options.memory ?: "1024M";
    options.audit |= options.audit_json || options.audit_status;
    if (options.timeout < 0) {
        options.timeout = options.suites ? DEFAULT_TEST_SECONDS : 0;
    }
    if (!options.cpus[0]) {
        fatal("--cpu is power8, power9 or power10");
    }
    g_array_sort(options.shares, compare_shares);
    check_combination();
    make_environment();
}
