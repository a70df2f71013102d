/*
 * subprot-run: one program, or a suite of them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli.h"
#include "compare/compare.h"
#include "session/session.h"
#include "writes/writes.h"

/* The printed command needs its initramfs later, so that goes in the cache. */
static bool print_command(Machine *machine, Root *root, const Job *job,
                          GError **error)
{
    g_autoptr(View) view = view_new(root, &machine->kernel, false,
                                    machine->network);
    g_autoptr(GBytes) archive = !machine_find_files(machine, root, error) ?
                                NULL : initramfs_build(machine, view, job,
                                                       error);
    g_autofree char *name = NULL, *directory = NULL, *path = NULL, *text = NULL;
    g_autoptr(GPtrArray) command = NULL;
    OutputFile *output;

    if (!archive) {
        return false;
    }
    name = g_compute_checksum_for_bytes(G_CHECKSUM_SHA256, archive);
    directory = cache_directory("dry-runs");
    path = g_build_filename(directory ?: "", name, NULL);
    if (!directory ||
        !g_file_set_contents(path, g_bytes_get_data(archive, NULL),
                             g_bytes_get_size(archive), NULL)) {
        return fail(error, "cannot write in %s; set XDG_CACHE_HOME",
                    g_get_user_cache_dir());
    }
    cache_prune(directory, 0);
    command = command_machine(machine, view, path,
                              machine->audit ? "/dev/stderr" : NULL);
    command_add(command, "-serial", "mon:stdio");
    text = command_text(command);
    output = output_open("-", NULL);
    fprintf(output->file, "%s\n", text);
    return output_close(output, error);
}

/* How the runner is to end */
typedef struct Ending {
    int status;
    bool is_ours;           /* the status is the runner's, not the program's */
    int signal;             /* to die by, in place of the status; or 0 */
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
        return (Ending) { options.audit.status, true };
    case VERDICT_NOT_STARTED:
    case VERDICT_WARNING:
    case VERDICT_LOST:
    case VERDICT_CRASHED:
        return (Ending) { EXIT_OURS, true };
    }
    g_assert_not_reached();
}

/*
 * If a signal has killed the program, the runner dies by the same signal in two
 * cases: with -p, so that a build system sees a crash, and if the runner got
 * that signal itself.
 */
static Ending ending_of(const Outcome *outcome)
{
    Ending ending = ending_of_verdict(outcome);

    if (options.root.project || outcome->signal == outcome->interruption) {
        ending.signal = outcome->signal;
    }
    return ending;
}

static void report(const Outcome *outcome)
{
    /*
     * Do not announce a signal that the user has sent, except for SIGQUIT,
     * whose backtrace may be wanted.
     */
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

static bool compare_program(const Machine *machine, Root *root, Job *job,
                            Ending *ending, GError **error)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    g_auto(Outcome) outcome = { 0 };

    job->input = compare_read_input(error);
    if (job->input < 0 || !compare_job(&(Comparer) { machine, root }, job,
                                       lines, &outcome, error)) {
        return false;
    }
    if (outcome.verdict <= VERDICT_DIFFERS) {
        OutputFile *output = output_open("-", NULL);

        fprintf(output->file, "4K and 64K pages %s%s%s\n",
                outcome.verdict == VERDICT_DIFFERS ? "differ" : "agree",
                lines->len ? ":" : ".", lines->str);
        if (!output_close(output, error)) {
            return false;
        }
    }
    report(&outcome);
    *ending = ending_of(&outcome);
    return true;
}

static bool run_in_guest(Machine *machine, Root *root, Job *job, Audit *audit,
                         Ending *ending, GError **error)
{
    g_autoptr(Guest) guest = NULL;
    g_auto(Outcome) outcome = { 0 };

    job->flags |= terminal_flags(options.shell) | (job->core ? RUN_CORE : 0) |
                  (job->gdb_port >= 0 ? RUN_GDB : 0);
    if ((job->core && !core_check(job->core, error)) ||
        (job->gdb_port >= 0 &&
         !bundle_add_gdbserver(job->bundle, root, error))) {
        return false;
    }
    guest = guest_start(machine, root, error);
    if (!guest || !session_run(guest, job, &outcome, error) ||
        !audit_collect(audit, guest, &outcome, NULL, error)) {
        return false;
    }
    report(&outcome);
    writes_report_discarded(guest);
    *ending = ending_of(&outcome);
    return true;
}

static bool run_program(Audit *audit, Ending *ending, GError **error)
{
    static char *shell[] = { "sh", NULL };
    g_autofree char *directory = g_get_current_dir(), *program = NULL;
    g_autoptr(Bundle) bundle = bundle_new();
    Machine *machine = &options.machine;
    Root *root = &options.root;
    Job job = options.job;

    if (!bundle_add_command(bundle, root, directory,
                            job.command[0] ? job.command : shell, &program,
                            error) ||
        !kernel_find(&machine->kernel, options.suite.kernels[0], root, error)) {
        return false;
    }
    job.bundle = bundle;
    job.directory = directory;
    job.program = options.shell ? "/bin/sh" : program;
    job.command = options.shell ? shell : job.command;
    machine->cpu = options.suite.cpus[0];
    machine->needs_busybox = bundle->needs_busybox || options.shell;
    return machine->is_standalone ? print_command(machine, root, &job, error) :
           options.suite.compare ?
           compare_program(machine, root, &job, ending, error) :
           run_in_guest(machine, root, &job, audit, ending, error);
}

static bool prepare(Root *root, Job *job, GError **error)
{
    if (!root_prepare(root, kernel_is_debians(options.suite.kernels[0]),
                      error)) {
        return false;
    }
    job->umask = umask(0);
    umask(job->umask);
    job->environment = environment_make(root, options.clear_environment,
                                        options.assignments, error);
    return job->environment;
}

static bool list_spares(GError **error)
{
    OutputFile *output = output_open("-", NULL);

    spares_list(output->file, options.stop_spares);
    return output_close(output, error);
}

static bool run(Ending *ending, GError **error)
{
    Audit *audit = NULL;
    bool ok;

    if (options.list_spares || options.stop_spares) {
        return list_spares(error);
    }
    if (!prepare(&options.root, &options.job, error)) {
        return false;
    }
    if (options.machine.audit) {
        audit = audit_begin(&options.audit, error);
        if (!audit) {
            return false;
        }
    }
    if (options.suite.paths) {
        ending->status = suite_run(&options.suite, &options.machine,
                                   &options.root, &options.job, audit,
                                   &ending->signal, error);
        ok = ending->status >= 0;
    } else {
        ok = run_program(audit, ending, error);
    }
    return ok && audit_end(audit, !options.machine.is_standalone, error);
}

static Ending report_error(const GError *error)
{
    if (g_error_matches(error, RUN_ERROR, RUN_ERROR_CLOSED_PIPE) &&
        !signals_was_ignored(SIGPIPE)) {
        return (Ending) { .signal = SIGPIPE };
    }
    if (!g_error_matches(error, RUN_ERROR, RUN_ERROR_REPORTED)) {
        note("%s", error->message);
    }
    return (Ending) { EXIT_OURS, true };
}

static G_GNUC_NORETURN void die_by_signal(int number)
{
    sigset_t only;

    fflush(stderr);

    /* Dump no core: it would be the runner's, and not the program's. */
    prctl(PR_SET_DUMPABLE, 0);
    signal(number, SIG_DFL);
    sigemptyset(&only);
    sigaddset(&only, number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);

    /* Never raise a stop signal, which only a hostile guest would report. */
    if (number != SIGSTOP && (number < SIGTSTP || number > SIGTTOU)) {
        kill(getpid(), number);
    }
    _exit(EXIT_SIGNAL_BASE + number);
}

int main(int argc, char **argv)
{
    g_autoptr(GError) error = NULL;
    Ending ending = { 0 };

    signals_begin();
    if (argc == 5 && !strcmp(argv[1], KEEPER_FLAG)) {
        keeper_run(argv[2], atoi(argv[3]), argv[4]);
        return EXIT_SUCCESS;
    }
    output_begin();
    setlocale(LC_CTYPE, "");
    if (!options_parse(argc, argv, &error) || !run(&ending, &error)) {
        ending = report_error(error);
    }
    if (ending.signal || (ending.is_ours && options.abort_on_error)) {
        die_by_signal(ending.signal ?: SIGABRT);
    }
    return ending.status;
}
