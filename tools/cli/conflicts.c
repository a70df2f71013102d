/*
 * The options that do not go together, and the machine's defaults
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "cli.h"

#define DEFAULT_MEMORY_MIB 1024

static bool has_several(char **list)
{
    return list && list[0] && list[1];
}

/* Why the options do not go together, or NULL */
static const char *find_conflict(const Machine *machine, const Root *root,
                                 const Job *job, const SuiteOptions *suite)
{
    bool dry_run = machine->is_standalone;

    if (suite->cpus && !suite->cpus[0]) {
        return "--cpu is power8, power9 or power10";
    }
    if (suite->paths && (job->command[0] || options.shell ||
                         job->gdb_port >= 0 || dry_run || job->core)) {
        return "--suite takes no PROGRAM, --shell, --gdb, --core or --dry-run";
    }
    if (!suite->paths &&
        (suite->tap || suite->junit || suite->shards > 1 ||
         job->skip_statuses || suite->read_tap ||
         has_several(suite->kernels) || has_several(suite->cpus))) {
        return "--tap, --junit, --shard, --skip-status, --read-tap and several "
               "kernels or CPUs need --suite";
    }
    if (root->path && root->packages->len) {
        return "--with builds a root, so it does not go with --root";
    }
    if (root->image && (root->path || root->packages->len)) {
        return "--image is a root, so it goes with neither --with nor --root";
    }
    if (dry_run && (root->path || root->packages->len || root->image ||
                    root->write_through || job->core ||
                    machine->kernel_gdb_port >= 0)) {
        return "--dry-run prints a command that runs without this one, and so "
               "without --root, --with, --image, -w, --core or --kernel-gdb";
    }
    if ((job->flags & RUN_STRACE) && (suite->paths || suite->compare ||
                                      dry_run || job->gdb_port >= 0)) {
        return "--strace and QEMU_STRACE go with none of --suite, --compare, "
               "--dry-run and --gdb";
    }
    if (options.argv0 && (suite->paths || options.shell)) {
        return "--argv0 and QEMU_ARGV0 go with neither --suite nor --shell";
    }
    if (options.audit.saved && (job->command[0] || suite->paths || dry_run ||
                                options.shell || options.name)) {
        return "--audit-read runs nothing, so it takes no PROGRAM, --suite, "
               "--shell, --name or --dry-run";
    }
    if (!suite->paths && !job->command[0] && !options.shell && !options.name &&
        !options.audit.saved) {
        return "no program to run; see subprot-run --help";
    }
    if (job->gdb_port >= 0 && (options.shell || dry_run)) {
        return "--gdb goes with neither --shell nor --dry-run";
    }
    if (options.audit.status < 0 || options.audit.status > G_MAXUINT8) {
        return "--audit-status is from 1 to 255";
    }
    if (machine->audit && (job->flags & RUN_PAGES_4K)) {
        return "--audit looks for what breaks on 64K pages; drop --page-size "
               "4k";
    }
    return NULL;
}

/* The same for the options that choose the machine, or test its kernel */
static const char *find_kernel_conflict(const Machine *machine, const Job *job,
                                        const SuiteOptions *suite)
{
    bool has_status = options.crash_status != UNSET;

    if (machine->audit && (machine->is_stock || machine->is_radix)) {
        return "--audit needs the machine to see the calls, so it goes with "
               "neither --stock nor --mmu radix";
    }
    if ((machine->is_stock || machine->is_radix) &&
        job->flags & RUN_PAGES_4K && !suite->kernels && !options.name) {
        return "--stock and --mmu radix have no 4K mode; --kernel 6.12-4k has "
               "4K pages";
    }
    for (char **cpu = suite->cpus; machine->is_radix && cpu && *cpu; cpu++) {
        if (g_regex_match_simple("power[5-8]", *cpu, G_REGEX_CASELESS, 0)) {
            return "the radix MMU needs --cpu power9 or power10";
        }
    }
    if (has_status &&
        (options.crash_status < 1 || options.crash_status > G_MAXUINT8)) {
        return "--crash-status is from 1 to 255";
    }
    if ((has_status || options.console ||
         machine->boot_seconds != DEFAULT_BOOT_SECONDS) &&
        (options.name || options.binfmt || machine->is_standalone)) {
        return "--crash-status, --console and --boot-timeout go with none of "
               "--name, --binfmt and --dry-run";
    }
    if (suite->kunit && (suite->paths[0] || job->command[0] || machine->audit ||
                         suite->compare || suite->shards > 1)) {
        return "--kunit takes no PROGRAM, --suite, --audit, --compare or "
               "--shard";
    }
    return NULL;
}

/* Why the other options do not go with --compare, or NULL */
static const char *find_compare_conflict(const Machine *machine,
                                         const Root *root, const Job *job)
{
    if (options.suite.kernels || (job->flags & RUN_ANY_PAGES)) {
        return "--compare chooses its kernels; drop --kernel and --page-size";
    }
    if (root->write_through || root->mode != SHARE_PRIVATE ||
        options.has_writable_share) {
        return "--compare runs several times on the same files, so it does not "
               "go with -w, --share-rw or --root-rw";
    }
    if (machine->audit || options.shell || job->core ||
        machine->is_standalone || job->gdb_port >= 0 ||
        machine->kernel_gdb_port >= 0 || options.suite.read_tap ||
        job->fail_on_warning) {
        return "--compare goes with none of --audit, --shell, --core, --gdb, "
               "--kernel-gdb, --dry-run, --read-tap and --fail-on-warning";
    }
    return NULL;
}

/* Why the other options do not go with --binfmt or --name, or NULL */
static const char *find_sharing_conflict(const Machine *machine,
                                         const Root *root, const Job *job)
{
    if (options.suite.paths || options.suite.compare ||
        machine->is_standalone || machine->kernel_gdb_port >= 0) {
        return "--binfmt and --name go with none of --suite, --compare, "
               "--dry-run and --kernel-gdb";
    }
    if (options.binfmt && (options.shell || job->core || job->gdb_port >= 0 ||
                           options.argv0)) {
        return "--binfmt runs many programs, so it goes with none of --shell, "
               "--core, --gdb and --argv0";
    }
    if (options.binfmt && !job->command[0]) {
        return "--binfmt needs a command of the host's to run";
    }
    if (options.name && (root->mode != SHARE_PRIVATE || machine->verbose ||
                         machine->qemu_flags->len)) {
        return "--name goes with none of --root-rw, --qemu-args and --verbose";
    }
    return NULL;
}

bool options_check(GError **error)
{
    const Machine *machine = &options.machine;
    const Root *root = &options.root;
    const Job *job = &options.job;
    const char *conflict = NULL;
    int chores = (options.list_spares || options.stop_spares) + options.list +
                 !!options.stop + !!options.remove;

    if (chores) {
        return (chores == 1 && !job->command[0] && !options.suite.paths &&
                !options.shell) ||
               fail(error, "--list, --stop, --remove, --list-spares and "
                    "--stop-spares run no program, and come one at a time");
    }
    if (options.binfmt || options.name) {
        conflict = find_sharing_conflict(machine, root, job);
    } else if (options.suite.compare) {
        conflict = find_compare_conflict(machine, root, job);
    }
    conflict = conflict ?: find_kernel_conflict(machine, job, &options.suite) ?:
               find_conflict(machine, root, job, &options.suite);
    return !conflict || fail(error, "%s", conflict);
}

bool options_complete(GError **error)
{
    static char *default_kernel[] = { "6.12", NULL };
    static char *default_cpu[] = { "power9", NULL };
    Machine *machine = &options.machine;
    SuiteOptions *suite = &options.suite;

    suite->kernels = suite->kernels ?: default_kernel;
    suite->cpus = suite->cpus ?: default_cpu;
    machine->smp = machine->smp == UNSET ? 1 : machine->smp;
    if (machine->memory_mib == UNSET) {
        machine->memory_mib = DEFAULT_MEMORY_MIB;
    }
    return machine->smp >= 1 || fail(error, "--smp is at least 1");
}
