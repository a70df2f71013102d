/*
 * Run one job in a guest, from its start to its verdict
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SESSION_H
#define SUBPROT_SESSION_H

#include "report/report.h"
#include "vm/vm.h"

/* Returns false only if the runner fails.  @outcome says how the job ended. */
bool session_run(Guest *guest, const Job *job, Outcome *outcome,
                 GError **error);

/*
 * relay.c: after a RUN_TRANSPARENT job whose outcome has writers, pass their
 * output on until they have closed it.
 */
void session_relay(Guest *guest, unsigned flags);

/* core.c: check, before any guest starts, that a core file can be written. */
bool core_check(const char *path, GError **error);

/* terminal.c: the RUN_* flags that suit the runner's descriptors */
unsigned terminal_flags(bool is_shell);

/* signals.c */

/* Make writes fail with an errno, in place of SIGPIPE or SIGXFSZ. */
void signals_begin(void);
void signals_end(void);

/*
 * Whether the runner was started with this signal ignored.  Always false for a
 * signal that neither signals_begin() nor signals_catch() has caught.
 */
bool signals_was_ignored(int number);

#endif
