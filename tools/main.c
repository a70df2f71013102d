/*
 * subprot-run: one program, or a suite of them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "run.h"

/* The command's initramfs must outlast us, so it goes in the cache. */
static int print_command(const Config *config, const Job *job)
{
    g_autoptr(View) view = view_new(&config->kernel, false);
    g_autoptr(GBytes) archive = initramfs_build(config, view, job);
    g_autofree char *name = g_compute_checksum_for_bytes(G_CHECKSUM_SHA256,
                                                         archive);
    g_autofree char *directory = cache_directory("dry-runs");
    g_autofree char *path = g_build_filename(directory ?: "", name, NULL);
    g_autoptr(GPtrArray) command = NULL;
    g_autofree char *text = NULL;

    if (!directory ||
        !g_file_set_contents(path, g_bytes_get_data(archive, NULL),
                             g_bytes_get_size(archive), NULL)) {
        fatal("cannot write in %s; set XDG_CACHE_HOME", g_get_user_cache_dir());
    }
    cache_prune(directory);
    command = command_machine(config, view, path,
                              options.audit ? "/dev/stderr" : NULL);
    command_add(command, "-serial", "mon:stdio");
    text = command_text(command);
    puts(text);
    return EXIT_SUCCESS;
}

static int exit_status(Outcome outcome)
{
    switch (outcome.kind) {
    case EXITED:
        return outcome.number;
    case SIGNALLED:
        return EXIT_SIGNAL_BASE + outcome.number;
    case TIMED_OUT:
        return EXIT_TIMEOUT;
    default:
        return EXIT_OURS;
    }
}

static void report(const Outcome *outcome, const Job *job)
{
    /* Whoever sent the signal knows of it, but may want SIGQUIT's backtrace. */
    bool was_asked = outcome->kind == SIGNALLED && outcome->number != SIGQUIT &&
                     outcome->number == outcome->interruption;

    if (outcome->warnings) {
        note("%s", outcome->warnings);
    }
    if (outcome->message && !was_asked) {
        note("%s", outcome->message);
    }
    if (outcome->kind == NOT_STARTED &&
        g_str_has_prefix(outcome->message, "cannot execute") &&
        g_str_has_suffix(outcome->message, "No such file or directory")) {
        note("--with PACKAGE gives the guest Debian's programs and "
             "interpreters");
    }
    if (options.core) {
        core_report(job->program);
    }
}

static int compare_program(Job *job, const Config *config, int *interruption)
{
    Verdict verdict;

    job->input = compare_read_input();
    verdict = compare_job(job, config);
    *interruption = verdict.interruption;
    if (verdict.error) {
        note("%s", verdict.error);
        return verdict.has_timed_out ? EXIT_TIMEOUT : EXIT_OURS;
    }
    printf("4K and 64K pages %s%s%s\n", verdict.differs ? "differ" : "agree",
           verdict.report->len ? ":" : ".", verdict.report->str);
    close_output(stdout, "the standard output");
    return verdict.differs;
}

/* Return the exit status, and in @interruption a signal to end with instead. */
static int run_program(int *interruption)
{
    static char *shell[] = { "sh", NULL };
    g_autofree char *directory = g_get_current_dir(), *program = NULL;
    g_autoptr(Bundle) bundle = bundle_new();
    g_autoptr(GError) error = NULL;
    g_autoptr(Guest) guest = NULL;
    Job job = { bundle, directory, NULL, options.command, 0,
                MAX(options.timeout, 0) };
    Config config;
    Outcome outcome;
    unsigned findings;
    bool is_kept;

    if (!bundle_add_command(bundle, directory,
                            job.command[0] ? job.command : shell, &program,
                            &error)) {
        fatal("%s", error->message);
    }
    job.program = options.shell ? "/bin/sh" : program;
    job.command = options.shell ? shell : job.command;
    config = (Config) { kernel_find(options.kernels[0]), options.cpus[0],
                        bundle->needs_busybox || options.shell };
    if (options.dry_run) {
        return print_command(&config, &job);
    }
    if (options.compare) {
        return compare_program(&job, &config, interruption);
    }
    job.flags = terminal_flags();
    if (options.core) {
        core_prepare();
        job.flags |= RUN_CORE;
    }
    if (options.gdb_port >= 0) {
        bundle_add_gdbserver(bundle);
        job.flags |= RUN_GDB;
    }

    guest = guest_start(&config, &error);
    if (!guest) {
        fatal("%s", error->message);
    }
    outcome = session_run(guest, &job);
    is_kept = guest_settle_writes(guest, bundle);
    findings = audit_collect(guest, &outcome, NULL);
    report(&outcome, &job);
    guest_report_discarded(guest, bundle);
    if (outcome.kind == SIGNALLED && outcome.number == outcome.interruption) {
        *interruption = outcome.number;
    }
    if (!is_kept || (outcome.warnings && options.fail_on_warning)) {
        return EXIT_OURS;
    }
    return findings && options.audit_status && outcome.kind != CRASHED ?
           options.audit_status : exit_status(outcome);
}

int main(int argc, char **argv)
{
    int fd, status, interruption = 0;

    /* A socket must not end up in place of a closed standard descriptor. */
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO) {
        continue;
    }
    close(fd);

    setlocale(LC_CTYPE, "");
    options_parse(argc, argv);
    environment_prepare();
    audit_begin();
    status = options.suites ? suite_run(&interruption) :
                              run_program(&interruption);
    audit_end();
    if (interruption) {
        signals_die(interruption);
    }
    return status;
}
