/*
 * The command line
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli.h"

#define DEFAULT_GDB_PORT 1234
#define MEMORY_UNIT_MIB 256
#define DEFAULTS_VARIABLE "SUBPROT_RUN_OPTIONS"

Options options = {
    .machine = { .smp = UNSET, .memory_mib = UNSET, .kernel_gdb_port = -1,
                 .boot_seconds = DEFAULT_BOOT_SECONDS,
                 .watch = &options.watch },
    .crash_status = UNSET,
    .job = { .gdb_port = -1 },
    .suite = { .shard = 1, .shards = 1, .timeout = -1 },
};

static gboolean show_version;
static bool has_qemus_cpu;

static bool check_directory(const char *name, const char *value, GError **error)
{
    return g_file_test(value, G_FILE_TEST_IS_DIR) ||
           fail(error, "%s: %s is not a directory", name, value);
}

static gboolean add_share(const char *name, const char *value, gpointer data,
                          GError **error)
{
    g_autofree char *real = realpath(value, NULL);

    if (!check_directory(name, value, error)) {
        return false;
    }
    if (!g_strcmp0(real, "/")) {
        return fail(error, "%s: the guest needs a root of its own; share the "
                    "directories below it", name);
    }
    options.has_writable_share |= !strcmp(name, "--share-rw");
    if (!strcmp(name, "--source") && is_system_directory(real ?: value)) {
        note("--source does not make the system directory %s live; --share "
             "does", value);
    }
    if (!strcmp(name, "--source")) {
        g_ptr_array_add(options.root.sources,
                        g_canonicalize_filename(value, NULL));
    } else if (options.root.wishes->len < MAX_EXPLICIT_SHARES) {
        plan_share(&options.root, value, strcmp(name, "--share") ?
                   SHARE_WRITE_THROUGH : SHARE_READ_ONLY, true);
    } else {
        return fail(error, "at most %d directories can be shared",
                    MAX_EXPLICIT_SHARES);
    }
    return true;
}

static gboolean add_scratch(const char *name, const char *value, gpointer data,
                            GError **error)
{
    g_ptr_array_add(options.root.scratch, g_canonicalize_filename(value, NULL));
    return *value || fail(error, "--scratch takes a path in the guest");
}

static gboolean set_sysroot(const char *name, const char *value, gpointer data,
                            GError **error)
{
    options.root.sysroot = g_canonicalize_filename(value, NULL);
    return check_directory(name, value, error);
}

static gboolean set_root(const char *name, const char *value, gpointer data,
                         GError **error)
{
    options.root.path = realpath(value, NULL);
    options.root.mode = strcmp(name, "--root") ? SHARE_WRITE_THROUGH :
                                                 SHARE_PRIVATE;
    return check_directory(name, value, error);
}

static gboolean add_packages(const char *name, const char *value, gpointer data,
                             GError **error)
{
    g_auto(GStrv) names = g_strsplit_set(value, ", ", -1);
    size_t before = options.root.packages->len;

    for (char **package = names; *package; package++) {
        if (**package) {
            g_ptr_array_add(options.root.packages, g_strdup(*package));
        }
    }
    return options.root.packages->len > before ||
           fail(error, "--with takes the names of Debian's packages");
}

static gboolean add_assignment(const char *name, const char *value,
                               gpointer data, GError **error)
{
    g_ptr_array_add(options.variables.assignments, g_strdup(value));
    return true;
}

static gboolean add_unset(const char *name, const char *value, gpointer data,
                          GError **error)
{
    g_auto(GStrv) names = g_strsplit(value, ",", -1);

    for (char **one = names; *one; one++) {
        if (!**one || strchr(*one, '=')) {
            return fail(error, "%s takes the names of variables, not '%s'",
                        name, value);
        }
        g_ptr_array_add(options.variables.assignments,
                        g_strconcat(UNSET_PREFIX, *one, NULL));
    }
    return true;
}

static gboolean set_stack_size(const char *name, const char *value,
                               gpointer data, GError **error)
{
    static const char units[] = "kmg";
    char *unit;
    uint64_t size = g_ascii_strtoull(value, &unit, 0);

    if (!size || size > G_MAXUINT32 ||
        !g_regex_match_simple("^[kmg]?$", unit, G_REGEX_CASELESS, 0)) {
        return fail(error, "%s is a size such as 16M, not '%s'", name, value);
    }
    options.job.stack_limit = !*unit ? size :
        size << 10 * (strchr(units, g_ascii_tolower(*unit)) - units + 1);
    return true;
}

static gboolean set_strace(const char *name, const char *value, gpointer data,
                           GError **error)
{
    options.job.flags |= RUN_STRACE;
    return true;
}

static gboolean set_image(const char *name, const char *value, gpointer data,
                          GError **error)
{
    const char *fd = !strcmp(value, "-") || !strcmp(value, "/dev/stdin") ? "0" :
                     g_str_has_prefix(value, "/dev/fd/") ?
                     strrchr(value, '/') + 1 : NULL;

    /* The script that reads the image has none of our descriptors. */
    options.root.image =
        fd ? g_strdup_printf("/proc/%d/fd/%s", getpid(), fd) :
        strchr(value, ':') && access(value, F_OK) ? g_strdup(value) :
        g_canonicalize_filename(value, NULL);
    return *value || fail(error, "--image takes a file or a reference");
}

static gboolean add_forward(const char *name, const char *value, gpointer data,
                            GError **error)
{
    g_auto(GStrv) parts = g_strsplit(value, ":", 2);
    GArray *forwards = options.machine.forwards;
    guint64 host, guest;

    if (!parts[0] ||
        !g_ascii_string_to_unsigned(parts[0], 10, 1, G_MAXUINT16, &host,
                                    NULL) ||
        !g_ascii_string_to_unsigned(parts[1] ?: parts[0], 10, 1, G_MAXUINT16,
                                    &guest, NULL)) {
        return fail(error, "--forward is a TCP port, or HOST-PORT:GUEST-PORT, "
                    "not '%s'", value);
    }
    for (size_t i = 0; i < forwards->len; i++) {
        Forward other = g_array_index(forwards, Forward, i);

        if (other.host == (int)host) {
            return other.guest == (int)guest ||
                   fail(error, "--forward=%s contradicts --forward=%d:%d",
                        value, other.host, other.guest);
        }
    }
    g_array_append_vals(forwards, (&(Forward) { host, guest }), 1);
    return true;
}

static gboolean set_page_size(const char *name, const char *value,
                              gpointer data, GError **error)
{
    unsigned size =
        !g_ascii_strcasecmp(value, "4k") || !strcmp(value, "4096") ?
        RUN_PAGES_4K :
        !g_ascii_strcasecmp(value, "64k") || !strcmp(value, "65536") ?
        RUN_PAGES_64K : 0;

    options.job.flags = (options.job.flags & ~RUN_ANY_PAGES) | size;
    return size ||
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
        !(mib > 0 && mib <= G_MAXINT)) {
        return fail(error, "--memory is a size such as 512M or 2G, not '%s'",
                    value);
    }
    options.machine.memory_mib = ceil(mib / MEMORY_UNIT_MIB) * MEMORY_UNIT_MIB;
    return true;
}

static gboolean set_timeout(const char *name, const char *value, gpointer data,
                            GError **error)
{
    return parse_time(value, strstr(name, "boot") ?
                      &options.machine.boot_seconds : &options.suite.timeout) ||
           fail(error, "%s is a number of seconds, or a time such as 30s, 2m "
                "or 1h, not '%s'", name, value);
}

static gboolean set_mmu(const char *name, const char *value, gpointer data,
                        GError **error)
{
    options.machine.is_radix = !g_ascii_strcasecmp(value, "radix");
    options.has_chosen_mmu = true;
    return options.machine.is_radix || !g_ascii_strcasecmp(value, "hash") ||
           fail(error, "--mmu is hash or radix, not '%s'", value);
}

static gboolean set_gdb_port(const char *name, const char *value, gpointer data,
                             GError **error)
{
    int *field = strstr(name, "kernel") ? &options.machine.kernel_gdb_port :
                                          &options.job.gdb_port;
    guint64 port = DEFAULT_GDB_PORT;

    if (value && !g_ascii_string_to_unsigned(value, 10, 0, G_MAXUINT16, &port,
                                             NULL)) {
        return fail(error, "%s is a TCP port, not '%s'", name, value);
    }
    if (value || *field < 0) {
        *field = port;
    }
    return true;
}

static gboolean set_skip_statuses(const char *name, const char *value,
                                  gpointer data, GError **error)
{
    const char *list = strcmp(value, "none") ? value : "";
    g_auto(GStrv) words = g_strsplit(list, ",", -1);

    options.job.skip_statuses = g_array_new(false, false, sizeof(int));
    for (char **word = words; *word; word++) {
        guint64 status;

        if (!g_ascii_string_to_unsigned(g_strstrip(*word), 10, 1, G_MAXUINT8,
                                        &status, NULL)) {
            return fail(error, "--skip-status is 'none', or statuses from 1 to "
                        "255 such as 4,77, not '%s'", value);
        }
        g_array_append_vals(options.job.skip_statuses, &(int) { status }, 1);
    }
    return true;
}

static gboolean set_shard(const char *name, const char *value, gpointer data,
                          GError **error)
{
    SuiteOptions *suite = &options.suite;

    return (g_regex_match_simple("^[0-9]{1,9}/[0-9]{1,9}$", value, 0, 0) &&
            sscanf(value, "%u/%u", &suite->shard, &suite->shards) == 2 &&
            suite->shard && suite->shard <= suite->shards) ||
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
        g_ptr_array_add(options.machine.qemu_flags, *word);
    }
    return true;
}

/* Declare values as file names, so that GLib leaves their encoding alone. */
#define LETTERED(name, letter, function, help, value) \
    { name, letter, G_OPTION_FLAG_FILENAME, G_OPTION_ARG_CALLBACK, function, \
      help, value }
#define CALLBACK(name, function, help, value) \
    LETTERED(name, 0, function, help, value)
#define SWITCH(name, function, help) \
    { name, 0, G_OPTION_FLAG_NO_ARG, G_OPTION_ARG_CALLBACK, function, \
      help, NULL }
#define TEXT(name, field, help, value) \
    { name, 0, 0, G_OPTION_ARG_FILENAME, field, help, value }
#define LIST(name, field, help, value) \
    { name, 0, 0, G_OPTION_ARG_FILENAME_ARRAY, field, help, value }
#define NUMBER(name, field, help) \
    { name, 0, 0, G_OPTION_ARG_INT, field, help, "N" }
#define FLAG(name, letter, field, help) \
    { name, letter, 0, G_OPTION_ARG_NONE, field, help, NULL }

static const GOptionEntry entries[] = {
    FLAG("write", 'w', &options.root.write_through,
         "Let the program's writes reach the host"),
    FLAG("project", 'p', &options.root.project,
         "Write into its build tree, and read its source tree"),
    CALLBACK("source", add_share, "Show another directory like this one",
             "DIR"),
    CALLBACK("share", add_share, "Show a directory, read-only", "DIR"),
    CALLBACK("share-rw", add_share, "Show one, and write through", "DIR"),
    CALLBACK("scratch", add_scratch,
             "With -w, let the guest's own files here be discarded", "DIR"),

    CALLBACK("with", add_packages, "Run in a Debian with these packages",
             "PACKAGE,..."),
    CALLBACK("image", set_image,
             "Run in a root tarball, an OCI layout or what docker save writes",
             "PATH|REFERENCE"),
    CALLBACK("root", set_root, "Run in this ppc64el tree", "DIR"),
    CALLBACK("root-rw", set_root, "The same, and write through", "DIR"),
    LETTERED("sysroot", 'L', set_sysroot,
             "Without those, where the shared libraries are", "DIR"),
    TEXT("user", &options.root.user_name, "Run as this user, not as root",
         "NAME|UID[:GID]"),
    FLAG("network", 0, &options.machine.network,
         "Let the guest reach the network"),
    CALLBACK("forward", add_forward, "Lead a local TCP port into the guest",
             "PORT[:GUEST-PORT]"),
    LETTERED("env", 'E', add_assignment, "Set a variable", "NAME=VALUE"),
    LETTERED("unset", 'U', add_unset, "Unset variables", "NAME,..."),
    FLAG("clear-env", 0, &options.variables.is_cleared,
         "Pass on none of this environment"),
    { "argv0", '0', 0, G_OPTION_ARG_FILENAME, &options.argv0,
      "Give the program this as its name", "NAME" },
    LETTERED("stack-size", 's', set_stack_size, "Set the stack's limit",
             "SIZE"),
    CALLBACK("timeout", set_timeout,
             "Stop the program, or each test, after this long: 30s, 2m",
             "TIME"),

    FLAG("binfmt", 0, &options.binfmt,
         "PROGRAM is the host's; run the ppc64le programs that it starts"),
    TEXT("name", &options.name, "Create or enter a guest that stays", "NAME"),
    FLAG("list", 0, &options.list, "List those guests"),
    TEXT("stop", &options.stop, "Stop one, and keep its files", "NAME"),
    TEXT("remove", &options.remove, "Stop one, and remove its files", "NAME"),

    LIST("kernel", &options.suite.kernels,
         "A file, a build directory, or Debian's " KERNEL_NAMES
         " (default 6.12)",
         "KERNEL"),
    LIST("cpu", &options.suite.cpus, "power8, power9 (default) or power10",
         "MODEL"),
    NUMBER("smp", &options.machine.smp, "Number of vCPUs"),
    CALLBACK("memory", set_memory, "Guest memory (default 1G)", "SIZE"),
    CALLBACK("page-size", set_page_size, "64k, or 4k for 4K mode", "SIZE"),
    FLAG("stock", 0, &options.machine.is_stock,
         "Leave every call to the kernel, as on real hardware"),
    CALLBACK("mmu", set_mmu, "hash (default), or radix on QEMU's pseries",
             "MMU"),
    TEXT("append", &options.machine.append, "More kernel parameters", "TEXT"),
    CALLBACK("qemu-args", add_qemu_flags, "More flags for QEMU", "'FLAG...'"),

    FLAG("shell", 0, &options.shell, "Start a shell, with PROGRAM at hand"),
    SWITCH("strace", set_strace, "Print the program's system calls"),
    TEXT("core", &options.job.core, "Keep a core file if it crashes", "FILE"),
    SWITCH("gdb", set_gdb_port,
           "Wait for gdb at the program's first instruction"),
    LETTERED("gdb-port", 'g', set_gdb_port,
             "The same, on this local port (default 1234; 0 picks one)",
             "PORT"),
    SWITCH("kernel-gdb", set_gdb_port, "Wait for gdb before the kernel boots"),
    CALLBACK("kernel-gdb-port", set_gdb_port, "The same, on this local port",
             "PORT"),
    FLAG("fail-on-warning", 0, &options.job.fail_on_warning,
         "Fail if the kernel warns, or becomes tainted"),
    NUMBER("crash-status", &options.crash_status,
           "Exit with this status if the kernel crashes or hangs"),
    CALLBACK("boot-timeout", set_timeout,
             "Give up on a boot after this long (default 3m)", "TIME"),
    TEXT("console", &options.console, "Keep the kernel's console", "FILE"),
    FLAG("abort-on-error", 0, &options.abort_on_error,
         "End by SIGABRT where the status is not the program's"),
    FLAG("exact-slb", 0, &options.machine.exact_slb,
         "Give the kernel every segment fault that pseries would"),
    FLAG("audit", 0, &options.machine.audit,
         "Report calls that assume 4K pages"),
    TEXT("audit-json", &options.audit.json, "Write them as JSON too",
         "FILE|DIR/"),
    TEXT("audit-sarif", &options.audit.sarif, "Or as SARIF", "FILE|DIR/"),
    NUMBER("audit-status", &options.audit.status,
           "Exit with this status if there is a finding"),
    LIST("audit-suppress", &options.audit.suppress,
         "Silence the reports that this file names", "FILE"),
    FLAG("audit-print-suppressions", 0, &options.audit.print_suppressions,
         "Print the lines for such a file"),
    LIST("audit-read", &options.audit.saved,
         "Run nothing, but show the reports in the machine's JSON",
         "FILE|DIR"),
    FLAG("compare", 0, &options.suite.compare,
         "Run on 4K and on 64K pages, and show what differs"),

    LIST("suite", &options.suite.paths,
         "Run a directory, a list or a kselftest tree", "PATH"),
    FLAG("kunit", 0, &options.suite.kunit,
         "Run the kernel's built-in KUnit suites"),
    LIST("kunit-module", &options.suite.kunit_modules,
         "Run those of this module too", "NAME"),
    CALLBACK("skip-status", set_skip_statuses,
             "The statuses that mean skipped (default 4,77)", "N,...|none"),
    FLAG("read-tap", 0, &options.suite.read_tap,
         "Judge each test by its TAP too"),
    TEXT("tap", &options.suite.tap, "Write TAP here, not to standard output",
         "FILE"),
    TEXT("junit", &options.suite.junit, "Write JUnit XML here", "FILE"),
    CALLBACK("shard", set_shard, "Run the Kth of N parts of a suite", "K/N"),

    FLAG("no-snapshot", 0, &options.machine.no_snapshot, "Boot afresh"),
    FLAG("no-cache", 0, &options.machine.no_cache,
         "Boot afresh, and keep no translated code and no spare guest"),
    FLAG("list-spares", 0, &options.list_spares,
         "List the guests that wait for the next command"),
    FLAG("stop-spares", 0, &options.stop_spares, "End them"),
    FLAG("verbose", 'v', &options.machine.verbose,
         "Show the QEMU command and the guest's console"),
    FLAG("dry-run", 0, &options.machine.is_standalone,
         "Print a QEMU command that does the job"),
    FLAG("version", 0, &show_version, "Print the version"),
    { NULL }
};

/* Accept qemu-ppc64le's long options, which have one hyphen. */
static char *respell(char *word)
{
    has_qemus_cpu |= !strcmp(word, "-cpu");
    return !strcmp(word, "-cpu") ? "--cpu" :
           !strcmp(word, "-strace") ? "--strace" : word;
}

/* The index of PROGRAM in @argv.  All later words are arguments, even "--". */
static int count_options(int argc, char **argv)
{
    int i = 1;

    while (i < argc && argv[i][0] == '-' && argv[i][1]) {
        const char *word = argv[i] = respell(argv[i]);

        i++;
        if (!strcmp(word, "--")) {
            break;
        }
        for (const GOptionEntry *e = entries; e->long_name; e++) {
            i += e->arg_description &&
                 (word[1] == '-' ? !strcmp(word + 2, e->long_name) :
                  e->short_name && strchr(word, e->short_name));
        }
    }
    return MIN(i, argc);
}

/* Return what follows the options. */
static char **parse(int argc, char **argv, GError **error)
{
    g_autoptr(GOptionContext) context =
        g_option_context_new("PROGRAM [ARG...]");
    int count = count_options(argc, argv);
    char **rest = argv + count;
    char **ours = g_memdup2(argv, (argc + 1) * sizeof(*argv));

    g_option_context_set_summary(context,
        "Run a ppc64le program on a 64K-page Linux kernel, as if it ran here.\n"
        "It sees this directory and its own; its writes are discarded without "
        "-w.");
    g_option_context_set_description(context,
        DEFAULTS_VARIABLE " holds options that come before these.\n"
        "The exit status is the program's, 128+N for signal N, 124 for a "
        "timeout\nand 125 for a failure of subprot-run or of the guest.");
    g_option_context_add_main_entries(context, entries, NULL);
    return g_option_context_parse(context, &count, &ours, error) ? rest : NULL;
}

static bool parse_defaults(GError **error)
{
    g_autofree char *line = g_strconcat("subprot-run ",
                                        g_getenv(DEFAULTS_VARIABLE), NULL);
    char **words, **rest;
    int count;

    rest = g_shell_parse_argv(line, &count, &words, error) ?
           parse(count, words, error) : NULL;
    if (!rest) {
        g_prefix_error(error, DEFAULTS_VARIABLE ": ");
        return false;
    }
    return !*rest || fail(error, DEFAULTS_VARIABLE " holds only options, and "
                          "'%s' is none", *rest);
}

bool options_set(const char *setting, GError **error)
{
    char *words[] = { "subprot-run", g_strconcat("--", setting, NULL), NULL };

    return parse(2, words, error);
}

void options_init(void)
{
    root_init(&options.root);
    options.machine.qemu_flags = g_ptr_array_new();
    options.machine.forwards = g_array_new(false, false, sizeof(Forward));
    options.variables.assignments = g_ptr_array_new();
}

/* "power8,power9" is two CPUs, but "power9,compat=x" is one. */
static char **split_cpus(char **given)
{
    g_autofree char *joined = g_strjoinv(",", given);

    return g_regex_split_simple(",(?![^,]*=)", joined, 0, 0);
}

/* Scripts set it for other targets too, so only a POWER model counts. */
const char *qemu_user_cpu(void)
{
    const char *model = g_getenv("QEMU_CPU");

    return model && !g_ascii_strncasecmp(model, "power", strlen("power")) ?
           model : NULL;
}

/* Outside a suite the last -cpu counts, as for qemu-ppc64le. */
static void choose_cpus(SuiteOptions *suite)
{
    const char *variable = g_getenv("QEMU_CPU");

    if (suite->cpus && has_qemus_cpu && !suite->paths) {
        suite->cpus += g_strv_length(suite->cpus) - 1;
    } else if (!suite->cpus && qemu_user_cpu()) {
        suite->cpus = g_strsplit(qemu_user_cpu(), "\n", 1);
    } else if (!suite->cpus && variable && *variable) {
        note("ignoring QEMU_CPU=%s, which is not power8, power9 or power10",
             variable);
    }
    suite->cpus = suite->cpus ? split_cpus(suite->cpus) : NULL;
}

bool options_parse(int argc, char **argv, GError **error)
{
    SuiteOptions *suite = &options.suite;
    AuditOptions *audit = &options.audit;
    Job *job = &options.job;

    job->command = parse_defaults(error) ? parse(argc, argv, error) : NULL;
    if (!job->command) {
        return false;
    }
    if (show_version) {
        puts("subprot-run " VERSION);
        exit(EXIT_SUCCESS);
    }
    options.machine.audit |= audit->json || audit->status || audit->sarif ||
                             audit->suppress || audit->print_suppressions ||
                             audit->saved;
    suite->kunit |= !!suite->kunit_modules;
    if (suite->kunit && !suite->paths) {
        suite->paths = g_new0(char *, 1);
    }
    choose_cpus(suite);
    job->timeout = MAX(suite->timeout, 0);
    audit->words = audit->saved ?: suite->paths ?: job->command;
    audit->shard = suite->shard;
    audit->tells_once = options.binfmt;

    /* Each run of a comparison must find the same files. */
    options.root.is_all_private = suite->compare;
    return true;
}
