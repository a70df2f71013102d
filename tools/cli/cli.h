/*
 * subprot-run's command line
 *
 * Only this folder has global settings, or ends the process.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CLI_H
#define SUBPROT_CLI_H

#include "session/session.h"
#include "suite/suite.h"

typedef struct Options {
    Machine machine;
    Root root;
    Job job;
    SuiteOptions suite;     /* without --suite, only the kernel and CPU apply */
    AuditOptions audit;

    Variables variables;
    KernelWatch watch;
    char *console;
    int crash_status;
    char *argv0;
    char *name, *stop, *remove;
    gboolean binfmt, list;
    bool has_writable_share, has_chosen_mmu;
    gboolean shell, abort_on_error, list_spares, stop_spares;
} Options;

/* options.c */

extern Options options;

/* For a number that has not been given */
#define UNSET G_MININT

void options_init(void);
bool options_parse(int argc, char **argv, GError **error);

/* Give one more option, as NAME or NAME=VALUE. */
bool options_set(const char *setting, GError **error);

/* The model that QEMU_CPU names, or NULL */
const char *qemu_user_cpu(void);

/* conflicts.c */

/* Refuse options that do not go together. */
bool options_check(GError **error);

/* Add the machine's defaults, which a named guest's settings may precede. */
bool options_complete(GError **error);

/* qemu-user.c */

/* Take qemu-user's other variables as options, which those given override. */
bool qemu_user_read_variables(GError **error);

/* prepare.c: complete the options' root and machine, or a job */

bool machine_prepare(GError **error);
bool job_prepare(Job *job, GError **error);

/* ending.c */

typedef struct Ending {
    int status;
    bool is_ours;           /* the status is the runner's, not the program's */
    int signal;             /* to die by, in place of the status; or 0 */
} Ending;

Ending ending_of(const Outcome *outcome);
void outcome_report(const Outcome *outcome);

/* This prints the error too. */
Ending ending_of_error(const GError *error);

/* Die by the signal, or return the status. */
int ending_carry_out(Ending ending);

/* settings.c */

/* Those that the options have now */
char **settings_describe(void);

/* Replace the options with these, and return them with the defaults. */
char **settings_apply(char **settings, GError **error);

/* Refuse any of @given that the guest @name lacks, unless it can be added. */
bool settings_check(char **given, char **actual, const char *name,
                    bool is_running, GError **error);
bool settings_is_addable(const char *setting);

/* As a command line has them */
char *settings_text(char **settings);

/* named.c */

/* The runner is a named guest's daemon if its first argument is this. */
#define DAEMON_FLAG "--keep-guest"

bool named_keep(const char *name, char **added, GError **error);

/*
 * Create or start the guest if need be, get a lane of it, and make the options
 * its own.  *@address gets the path of its daemon's socket.
 */
Guest *named_enter(const char *name, char **address, GError **error);
bool named_stop(const char *name, bool removes, GError **error);
bool named_list(GError **error);

/* namespace.c */

/*
 * Fork the host's @command, whose ppc64le programs will ask the socket
 * @address.  It runs once *@gate is released, and ends if that is closed.
 */
pid_t namespace_prepare(const char *address, char **command, int *gate,
                        GError **error);
void namespace_release(int gate);

/* That address, if Linux has started the runner as an interpreter; or NULL */
const char *namespace_find_address(const char *argv0);

/* interpreter.c */

/* With an audit, an interpreter says this when its program has ended. */
#define PROGRAM_ENDED "ended"

/* It says this first if a write was lost, for its caller may ignore the 125. */
#define PROGRAM_LOST_WRITES "lost"

/* The options, as an interpreter needs them.  @address is the daemon's. */
GVariant *interpreter_briefing(const char *address, bool has_audit);

/* @words are the program's path, and then all of its argv. */
bool interpreter_run(const char *address, char **words, Ending *ending,
                     GError **error);

/* binfmt.c */

bool binfmt_run(Audit *audit, Ending *ending, GError **error);

#endif
