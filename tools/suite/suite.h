/*
 * The parts of --suite
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SUITE_H
#define SUBPROT_SUITE_H

#include "run.h"

/* tests.c, and for each kind of suite list.c, directory.c and kselftest.c */

typedef struct Test {
    char *name;             /* printable */
    char *unique_name;      /* among all suites, as JUnit needs */
    char *directory;
    char **command;
    char **words;           /* of a shell's command, or NULL */
    char *tree;             /* what it needs besides, or NULL */
    enum { IN_LIST, IN_DIRECTORY, IN_KSELFTEST_TREE } origin;
    double timeout;         /* negative if the suite gives none */
} Test;

/* The tests of all suites */
GPtrArray *tests_find(void);

/* Append a Test, which takes over @command. */
Test *tests_add(GPtrArray *tests, const char *name, const char *directory,
                char **command);

/* One that runs @path in its own directory, with all of @tree around it */
Test *tests_add_program(GPtrArray *tests, const char *name, const char *path,
                        const char *tree);

/* @wanted as it is printed, with a number if @taken has that; it is added. */
char *unique_name(GHashTable *taken, const char *wanted);

void list_add_tests(GPtrArray *tests, const char *path);
void directory_add_tests(GPtrArray *tests, const char *path);

/* False if @path is no kselftest tree */
bool kselftest_add_tests(GPtrArray *tests, const char *path);

/* bench.c: a guest for the next test, whatever the last has done */

typedef struct Bench {
    Config config;
    Guest *guest;
    char *boot_error;

    /* What a fresh guest has, as init's state.c describes it */
    GString *facts;
    uint64_t overwrites;
    const Test *last;       /* that has run in the guest, or NULL */
} Bench;

Outcome bench_run(Bench *bench, const Test *test, const Job *job);
void bench_stop(Bench *bench);

/* results.c, junit.c and tap.c */

typedef struct Result {
    Verdict verdict;
    char *name;
    char *message;          /* or NULL */
    GString *output;        /* NULL for a subtest */
    double seconds;
    GArray *subtests;       /* of Result, or NULL */
} Result;

/* The classes that all formats for results have */
typedef enum Grade { PASS, SKIP, FAIL, ERROR, GRADES } Grade;

Grade grade_of(Verdict verdict);
void result_clear(void *result);

/* @group is NULL unless the suite runs on several kernels or CPUs. */
void results_tap_plan(FILE *file, size_t count);
void results_tap(FILE *file, size_t number, const char *group,
                 const Result *result);
void results_progress(size_t number, size_t total, const char *group,
                      const Result *result);

/* Each takes NULL for a suite that writes none. */
typedef struct Junit Junit;

Junit *junit_open(const char *path, const GPtrArray *tests);
void junit_add(Junit *junit, const char *group, const Test *test,
               const Result *result);
void junit_close(Junit *junit);

typedef struct TapReader TapReader;

TapReader *tap_new(bool is_kselftest);
void tap_add(void *tap, const char *data, size_t length);

/* Judge @outcome by the TAP too, return the subtests, and free @tap. */
GArray *tap_judge(TapReader *tap, Outcome *outcome);

#endif
