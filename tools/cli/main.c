/*
 * subprot-run: choose what to do, and run one program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <locale.h>
#include <stdlib.h>

#include "cli.h"
#include "compare/compare.h"
#include "writes/writes.h"

/* The printed command needs its initramfs later, so that goes in the cache. */
static bool print_command(Machine *machine, Root *root, const Job *job,
                          GError **error)
{
    g_autoptr(View) view = view_new(root, &machine->kernel, false,
                                    machine_has_network(machine));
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
    outcome_report(&outcome);
    *ending = ending_of(&outcome);
    return true;
}

static bool complete_job(Job *job, GError **error)
{
    job->flags |= terminal_flags(options.shell) | (job->core ? RUN_CORE : 0) |
                  (job->gdb_port >= 0 ? RUN_GDB : 0);
    return (!job->core || core_check(job->core, error)) &&
           bundle_add_tools(job->bundle, &options.root, job->flags, error);
}

static bool run_job(Guest *guest, const Job *job, Audit *audit, Ending *ending,
                    GError **error)
{
    g_auto(Outcome) outcome = { 0 };

    if (!session_run(guest, job, &outcome, error) ||
        !audit_collect(audit, guest, &outcome, NULL, error)) {
        return false;
    }
    outcome_report(&outcome);
    writes_report_discarded(guest);
    *ending = ending_of(&outcome);
    return true;
}

static char *shell[] = { "sh", NULL };

/* Call this once the bundle has the command, which --shell only shows. */
static void choose_program(Job *job, const char *program)
{
    job->program = options.shell ? "/bin/sh" : program;
    job->command = options.shell ? shell : job->command;
    job->command[0] = options.argv0 ?: job->command[0];
}

static bool run_program(Audit *audit, Ending *ending, GError **error)
{
    Machine *machine = &options.machine;
    g_autofree char *program = NULL;
    g_autoptr(Guest) guest = NULL;
    Root *root = &options.root;
    Job *job = &options.job;

    if (!bundle_add_command(job->bundle, root, job->directory,
                            job->command[0] ? job->command : shell, &program,
                            error)) {
        return false;
    }
    choose_program(job, program);
    machine->needs_busybox = job->bundle->needs_busybox || options.shell;
    if (machine->is_standalone) {
        return print_command(machine, root, job, error);
    }
    if (options.suite.compare) {
        return compare_program(machine, root, job, ending, error);
    }
    guest = complete_job(job, error) ? guest_start(machine, root, error) : NULL;
    return guest && run_job(guest, job, audit, ending, error);
}

/* With no program, this only creates or starts the guest. */
static bool run_in_named(Audit *audit, Ending *ending, GError **error)
{
    g_autofree char *program = NULL, *address = NULL;
    g_autoptr(Guest) guest = named_enter(options.name, &address, error);
    Job *job = &options.job;

    if (!guest || (!job->command[0] && !options.shell)) {
        return guest;
    }
    if (!job_prepare(job, error) ||
        !live_add_command(job->bundle, &options.root, job->directory,
                          job->command[0] ?: shell[0], &program, error)) {
        return false;
    }
    choose_program(job, program);
    return complete_job(job, error) && lane_set_up(guest, error) &&
           (!audit || guest_reset_audit(guest, error)) &&
           run_job(guest, job, audit, ending, error);
}

static bool run_in_fresh(Audit *audit, Ending *ending, GError **error)
{
    if (!options_complete(error) || !machine_prepare(error) ||
        !job_prepare(&options.job, error)) {
        return false;
    }
    if (!options.suite.paths) {
        return run_program(audit, ending, error);
    }
    ending->status = suite_run(&options.suite, &options.machine, &options.root,
                               &options.job, audit, &ending->signal, error);
    return ending->status >= 0;
}

static bool read_saved(Audit *audit, Ending *ending, GError **error)
{
    g_auto(Outcome) outcome = { 0 };
    bool ok = root_prepare(&options.root, false, error) &&
              audit_read(audit, &options.root, &outcome, error);

    *ending = ending_of(&outcome);
    return ok;
}

static bool list_spares(GError **error)
{
    OutputFile *output = output_open("-", NULL);

    spares_list(output->file, options.stop_spares);
    return output_close(output, error);
}

static bool run_watched(Audit *audit, Ending *ending, GError **error)
{
    OutputFile **console = &options.watch.console;

    *console = options.console ? output_open(options.console, error) : NULL;
    return (*console || !options.console) &&
           run_in_fresh(audit, ending, error) &&
           (!*console || output_close(g_steal_pointer(console), error));
}

static bool run(Ending *ending, GError **error)
{
    Audit *audit = NULL;

    if (options.list_spares || options.stop_spares) {
        return list_spares(error);
    }
    if (options.list) {
        return named_list(error);
    }
    if (options.stop || options.remove) {
        return named_stop(options.stop ?: options.remove, options.remove,
                          error);
    }
    if (options.machine.audit) {
        audit = audit_begin(&options.audit, error);
        if (!audit) {
            return false;
        }
    }
    return (options.audit.saved ? read_saved : options.binfmt ? binfmt_run :
            options.name ? run_in_named :
                           run_watched)(audit, ending, error) &&
           audit_end(audit, !options.machine.is_standalone, error);
}

/* The words after DAEMON_FLAG: the name, an option or "", and any settings */
static bool run_daemon(char **words, GError **error)
{
    return (!*words[1] || options_set(words[1], error)) &&
           named_keep(words[0], words + 2, error);
}

int main(int argc, char **argv)
{
    const char *binfmt = argc >= 3 ? namespace_find_address(argv[0]) : NULL;
    g_autoptr(GError) error = NULL;
    Ending ending = { 0 };
    bool ok;

    signals_begin();
    if (!binfmt && argc == 5 && !strcmp(argv[1], KEEPER_FLAG)) {
        keeper_run(argv[2], atoi(argv[3]), argv[4]);
        return EXIT_SUCCESS;
    }
    output_begin();
    setlocale(LC_CTYPE, "");
    options_init();
    if (binfmt) {
        ok = interpreter_run(binfmt, argv + 1, &ending, &error);
    } else if (argc >= 4 && !strcmp(argv[1], DAEMON_FLAG)) {
        ok = run_daemon(argv + 2, &error);
    } else {
        /* Under --binfmt, each program has qemu-user's variables of its own. */
        ok = options_parse(argc, argv, &error) &&
             (options.binfmt || qemu_user_read_variables(&error)) &&
             options_check(&error) && run(&ending, &error);
    }
    return ending_carry_out(ok ? ending : ending_of_error(error));
}
