/*
 * How a run has ended, and the formats for the results of tests
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_REPORT_H
#define SUBPROT_REPORT_H

#include "base/base.h"

/* outcome.c */

/*
 * Ordered from best to worst; if several apply, the worst counts.  Act on a
 * verdict only in a switch with no default, so that the compiler finds each
 * place where a new one must be handled.
 */
typedef enum Verdict {
    VERDICT_PASSED,
    VERDICT_EXPECTED_FAILURE,   /* kselftest's XFAIL */
    VERDICT_SKIPPED,
    VERDICT_FAILED,             /* by its status, or by its TAP */
    VERDICT_DIFFERS,            /* between the kernels of --compare */
    VERDICT_SIGNALLED,
    VERDICT_TIMED_OUT,
    VERDICT_NOT_STARTED,
    VERDICT_FINDING,            /* with --audit-status */
    VERDICT_WARNING,            /* with --fail-on-warning */
    VERDICT_LOST,               /* some input, output or write was lost */
    VERDICT_CRASHED,            /* the guest, or QEMU */
} Verdict;

static inline bool verdict_is_bad(Verdict verdict)
{
    return verdict >= VERDICT_FAILED;
}

typedef struct Outcome {
    Verdict verdict;
    int status;                 /* the program's, if it has exited */
    int signal;                 /* that killed the program, or 0 */
    int interruption;           /* the last signal that the runner got, or 0 */
    bool has_timed_out, has_fault;
    bool has_lost_writes;
    bool has_writers;           /* as in Exit */
    uint64_t fault_address;
    double seconds;             /* the duration, without the guest's start */
    char *message;              /* NULL if the program simply exited */
    GPtrArray *remarks;         /* what else the user must know, or NULL */
} Outcome;

/* Add a remark, and make the verdict @verdict unless it is worse already. */
void outcome_add(Outcome *outcome, Verdict verdict, const char *format, ...)
    G_GNUC_PRINTF(3, 4);

/* The message and the remarks, as lines; NULL if there are none. */
char *outcome_text(const Outcome *outcome);
void outcome_clear(Outcome *outcome);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Outcome, outcome_clear)

/* results.c, junit.c and tap.c */

typedef struct Result {
    Verdict verdict;
    char *name;
    char *message;          /* or NULL */
    GString *output;        /* NULL for a subtest */
    double seconds;
    GArray *subtests;       /* of Result, or NULL */
} Result;

/* The classes of verdict that TAP, JUnit and the progress lines share */
typedef enum Grade { PASS, SKIP, FAIL, ERROR, GRADES } Grade;

Grade grade_of(Verdict verdict);
void result_clear(void *result);

/* @group names the kernel and CPU; NULL if the suite has only one pair. */
void results_tap_plan(FILE *file, size_t count);
void results_tap(FILE *file, size_t number, const char *group,
                 const Result *result);
void results_progress(size_t number, size_t total, const char *group,
                      const Result *result);

typedef struct Junit Junit;

/* @names are those of all tests, and must be unique. */
Junit *junit_open(const char *path, const GPtrArray *names, GError **error);

/* These two do nothing if @junit is NULL. */
bool junit_add(Junit *junit, const char *group, const char *name,
               const Result *result, GError **error);
bool junit_close(Junit *junit, GError **error);

typedef struct TapReader TapReader;

TapReader *tap_new(bool is_kselftest);
void tap_add(void *tap, const char *data, size_t length);

/* Judge @outcome by the TAP too, return the subtests, and free @tap. */
GArray *tap_judge(TapReader *tap, Outcome *outcome);

#endif
