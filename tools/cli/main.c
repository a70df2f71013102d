/*
 * subprot-run: one program, or a suite of them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <locale.h>
#include <signal.h>
#include <stdlib.h>

#include "writes/writes.h"

/* The command's initramfs must outlast us, so it goes in the cache. */
static void print_command(const Config *config, const Job *job)
{
    g_autoptr(View) view = view_new(&config->kernel, false);
    g_autoptr(GBytes) archive = initramfs_build(config, view, job);
    g_autofree char *name = g_compute_checksum_for_bytes(G_CHECKSUM_SHA256,
                                                         archive);
    g_autofree char *directory = cache_directory("dry-runs");
    g_autofree char *path = g_build_filename(directory ?: "", name, NULL);
    g_autoptr(GPtrArray) command = NULL;
    g_autofree char *text = NULL;
    OutputFile *output = output_open("-");

    if (!directory ||
        !g_file_set_contents(path, g_bytes_get_data(archive, NULL),
                             g_bytes_get_size(archive), NULL)) {
        fatal("cannot write in %s; set XDG_CACHE_HOME", g_get_user_cache_dir());
    }
    cache_prune(directory, 0);
    command = command_machine(config, view, path,
                              options.audit ? "/dev/stderr" : NULL);
    command_add(command, "-serial", "mon:stdio");
    text = command_text(command);
    fprintf(output->file, "%s\n", text);
    output_close(output);
}

/* How the runner is to end */
typedef struct Ending {
    int status;
    bool is_ours;           /* the status, and not the program's */
    int signal;             /* to end by instead, or 0 */
} Ending;

static Ending ending_of_verdict(const Outcome *outcome)
{
    switch (outcome->verdict) {
    case VERDICT_PASSED:
    case VERDICT_EXPECTED_FAILURE:
    case VERDICT_SKIPPED:
    case VERDICT_FAILED:
        return (Ending) { outcome->status };
    case VERDICT_DIFFERS:
        return (Ending) { EXIT_FAILURE, true };
    case VERDICT_SIGNALLED:
        return (Ending) { EXIT_SIGNAL_BASE + outcome->signal };
    case VERDICT_TIMED_OUT:
        return (Ending) { EXIT_TIMEOUT, true };
    case VERDICT_FINDING:
        return (Ending) { options.audit_status, true };
    case VERDICT_NOT_STARTED:
    case VERDICT_WARNING:
    case VERDICT_LOST:
    case VERDICT_CRASHED:
        return (Ending) { EXIT_OURS, true };
    }
    g_assert_not_reached();
}

/* A build system tells a crash from a status only by how the runner ends. */
static Ending ending_of(const Outcome *outcome)
{
    Ending ending = ending_of_verdict(outcome);

    if (options.project || outcome->signal == outcome->interruption) {
        ending.signal = outcome->signal;
    }
    return ending;
}

static void report(const Outcome *outcome)
{
    /* Whoever sent the signal knows of it, but may want SIGQUIT's backtrace. */
    bool was_asked = outcome->signal && outcome->signal != SIGQUIT &&
                     outcome->signal == outcome->interruption;

    if (outcome->message && !was_asked) {
        note("%s", outcome->message);
    }
    if (outcome->message &&
        g_str_has_prefix(outcome->message, "cannot execute") &&
        g_str_has_suffix(outcome->message, "No such file or directory")) {
        note("--with PACKAGE gives the guest Debian's programs and "
             "interpreters");
    }
    for (size_t i = 0; outcome->remarks && i < outcome->remarks->len; i++) {
        note("%s", (char *)outcome->remarks->pdata[i]);
    }
}

static Ending compare_program(Job *job, const Config *config)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    g_auto(Outcome) outcome = { 0 };
    OutputFile *output;

    job->input = compare_read_input();
    outcome = compare_job(job, config, lines);
    if (outcome.verdict <= VERDICT_DIFFERS) {
        output = output_open("-");
        fprintf(output->file, "4K and 64K pages %s%s%s\n",
                outcome.verdict == VERDICT_DIFFERS ? "differ" : "agree",
                lines->len ? ":" : ".", lines->str);
        output_close(output);
    }
    report(&outcome);
    return ending_of(&outcome);
}

static Ending run_program(void)
{
    static char *shell[] = { "sh", NULL };
    g_autofree char *directory = g_get_current_dir(), *program = NULL;
    g_autoptr(Bundle) bundle = bundle_new();
    g_autoptr(GError) error = NULL;
    g_autoptr(Guest) guest = NULL;
    Job job = { bundle, directory, NULL, options.command, 0,
                MAX(options.timeout, 0) };
    g_auto(Outcome) outcome = { 0 };
    Config config;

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
        print_command(&config, &job);
        return (Ending) { EXIT_SUCCESS };
    }
    if (options.compare) {
        return compare_program(&job, &config);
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
    audit_collect(guest, &outcome, NULL);
    if (options.core) {
        core_report(job.program, &outcome);
    }
    report(&outcome);
    writes_report_discarded(guest);
    return ending_of(&outcome);
}

int main(int argc, char **argv)
{
    Ending ending = { 0 };

    signals_begin();
    output_begin();
    setlocale(LC_CTYPE, "");
    options_parse(argc, argv);
    environment_prepare();
    audit_begin();
    if (options.suites) {
        ending.status = suite_run(&ending.signal);
    } else {
        ending = run_program();
    }
    audit_end();
    if (ending.signal) {
        signals_die(ending.signal);
    }
    if (ending.is_ours) {
        give_up(ending.status);
    }
    return ending.status;
}
