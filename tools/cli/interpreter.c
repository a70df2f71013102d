/*
 * The runner as Linux starts it under --binfmt: in place of one program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/resource.h>

#include "base/descriptors.h"
#include "cli.h"

/* The daemon's address and the root; the wishes; the machine; the job */
#define BRIEFING "(^ay^ay^ay^ay^ayu^aayb@ay" "a(ayayayub)" "^ayxbb" "utdbb^aay)"

/* A missing string travels as an empty one. */
static char *unless_empty(char *text)
{
    return *text ? text : NULL;
}

GVariant *interpreter_briefing(const char *address, bool has_audit)
{
    const Root *root = &options.root;
    const Job *job = &options.job;
    GPtrArray *assignments = options.variables.assignments;
    g_autoptr(GPtrArray) words = g_ptr_array_copy(assignments, NULL, NULL);
    GVariantBuilder wishes;

    g_ptr_array_add(words, NULL);
    g_variant_builder_init(&wishes, G_VARIANT_TYPE("a(ayayayub)"));
    for (size_t i = 0; i < root->wishes->len; i++) {
        const Wish *wish = root->wishes->pdata[i];

        g_variant_builder_add(&wishes, "(^ay^ay^ayub)", wish->share.guest_path,
                              wish->share.host_path, wish->alias ?: "",
                              wish->share.mode, wish->is_explicit);
    }
    return g_variant_new(
        BRIEFING, address, root->path ?: "", root->sysroot,
        root->basics.path ?: "", root->user_name ?: "", root->disk,
        root->variables ?: (char **)(Strings) { NULL }, root->owners != NULL,
        g_variant_new_fixed_array(G_VARIANT_TYPE_BYTE, &root->user,
                                  sizeof(root->user), 1),
        &wishes,
        options.machine.cpu, options.machine.memory_mib, options.machine.audit,
        has_audit,
        job->flags, job->stack_limit, job->timeout, job->fail_on_warning,
        options.variables.is_cleared, words->pdata);
}

/* Set the options from the briefing, and return the daemon's address. */
static char *take_briefing(GVariant *briefing, gboolean *has_audit)
{
    Machine *machine = &options.machine;
    Root *root = &options.root;
    Job *job = &options.job;
    g_autoptr(GVariantIter) wishes = NULL;
    g_autoptr(GVariant) user = NULL;
    gboolean has_owners, is_explicit;
    char *address, **assignments;
    Wish wish = { 0 };

    g_variant_get(briefing, BRIEFING, &address, &root->path, &root->sysroot,
                  &root->basics.path, &root->user_name, &root->disk,
                  &root->variables, &has_owners, &user,
                  &wishes,
                  &machine->cpu, &machine->memory_mib, &machine->audit,
                  has_audit,
                  &job->flags, &job->stack_limit, &job->timeout,
                  &job->fail_on_warning, &options.variables.is_cleared,
                  &assignments);
    root->path = unless_empty(root->path);
    root->basics.path = unless_empty(root->basics.path);
    root->user_name = unless_empty(root->user_name);
    root->owners = has_owners ? string_map_new() : NULL;
    memcpy(&root->user, g_variant_get_data(user), sizeof(root->user));
    while (g_variant_iter_next(wishes, "(^ay^ay^ayub)", &wish.share.guest_path,
                               &wish.share.host_path, &wish.alias,
                               &wish.share.mode, &is_explicit)) {
        wish.alias = unless_empty(wish.alias);
        wish.is_explicit = is_explicit;
        g_ptr_array_add(root->wishes, g_memdup2(&wish, sizeof(wish)));
    }
    for (; *assignments; assignments++) {
        g_ptr_array_add(options.variables.assignments, *assignments);
    }
    root->write_through = root->project = root->is_shared = true;
    options.variables.is_verbatim = true;
    return address;
}

static bool check_cpu(const char *program, GError **error)
{
    const char *wanted = qemu_user_cpu();

    return !wanted || !g_ascii_strcasecmp(wanted, options.machine.cpu) ||
           fail(error, "%s: QEMU_CPU is %s, but the guest of --binfmt has a "
                "%s; set it for the whole command", program, wanted,
                options.machine.cpu);
}

static bool plan_job(Job *job, const char *path, GError **error)
{
    Root *root = &options.root;
    struct rlimit stack;
    const char *scratch;

    if (!check_cpu(path, error) || !qemu_user_read_variables(error) ||
        !job_prepare(job, error)) {
        return false;
    }
    if (!job->stack_limit && !getrlimit(RLIMIT_STACK, &stack)) {
        job->stack_limit = stack.rlim_cur;
    }
    job->flags |= RUN_TRANSPARENT | terminal_flags(false);
    live_add_program(job->bundle, root, job->directory, path,
                     (char **)&job->program);
    live_add_arguments(root, job->directory, job->command + 1);
    live_add_temporary_files(root, job->command + 1, job->environment);
    scratch = g_environ_getenv(job->environment, "TMPDIR");
    if (scratch && *scratch) {
        plan_directory(root, scratch);
    }
    job->command[0] = options.argv0 ?: job->command[0];
    return bundle_add_tools(job->bundle, root, job->flags, error);
}

/* The answer may explain a crash. */
static void tell_of_end(int host, const Guest *guest, Outcome *outcome)
{
    g_autoptr(GVariant) answer = daemon_ask(
        host, PROGRAM_ENDED,
        g_variant_new("(@" SHARES_TYPE "iibt)",
                      shares_pack(guest->link.view->shares), outcome->status,
                      outcome->signal, outcome->has_fault,
                      outcome->fault_address), "ay", NULL);

    if (answer && *g_variant_get_bytestring(answer)) {
        outcome_add(outcome, VERDICT_PASSED, "%s",
                    g_variant_get_bytestring(answer));
    }
}

bool interpreter_run(const char *address, char **words, Ending *ending,
                     GError **error)
{
    AUTO_CLOSE int host = socket_connect(address);
    g_autofree char *verb = NULL, *daemon = NULL;
    g_autoptr(GVariant) briefing = host < 0 ? NULL :
                                   socket_hear(host, -1, &verb, NULL, 0);
    g_auto(Outcome) outcome = { 0 };
    g_autoptr(Guest) guest = NULL;
    g_auto(GStrv) settings = NULL;
    Job *job = &options.job;
    gboolean has_audit;

    if (!briefing) {
        return fail(error, "cannot run %s: the subprot-run --binfmt of this "
                    "process has ended, or is another user's", words[0]);
    }
    daemon = take_briefing(briefing, &has_audit);
    job->command = words + 1;

    /* Attach first: the guest starts an agent while the job is planned. */
    guest = lane_attach(&options.machine, &options.root, socket_connect(daemon),
                        false, &settings, error);
    if (!guest || !plan_job(job, words[0], error) ||
        !lane_set_up(guest, error) ||
        !session_run(guest, job, &outcome, error)) {
        g_prefix_error(error, "cannot run %s: ", words[0]);
        return false;
    }
    if (outcome.has_lost_writes) {
        socket_say(host, PROGRAM_LOST_WRITES, NULL, NULL, 0);
    }
    if (has_audit) {
        tell_of_end(host, guest, &outcome);
    }
    outcome_report(&outcome);
    *ending = ending_of(&outcome);

    /* The caller gets the status now, and the others' output as it comes. */
    fflush(stderr);
    if (outcome.has_writers && fork() == 0) {
        session_relay(guest, job->flags);
        _exit(EXIT_SUCCESS);
    }
    return true;
}
