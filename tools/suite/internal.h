/*
 * The parts of --suite
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SUITE_INTERNAL_H
#define SUBPROT_SUITE_INTERNAL_H

#include "suite.h"

/* tests.c */

typedef struct Test {
    char *name;             /* escaped with printable() */
    char *unique_name;      /* among all suites, as JUnit needs */
    char *directory;
    char **command;
    char **words;           /* if sh runs it, the words that may name files */
    char *tree;             /* a directory to share with it, or NULL */
    enum { IN_LIST, IN_DIRECTORY, IN_KSELFTEST_TREE } origin;
    double timeout;         /* negative if the suite gives none */
} Test;

/* Append a Test, which takes over @command. */
Test *tests_add(GPtrArray *tests, const char *name, const char *directory,
                char **command);

/* Append a Test that runs @path in its own directory, and shares @tree. */
Test *tests_add_program(GPtrArray *tests, const char *name, const char *path,
                        const char *tree);

/*
 * Return @wanted, made printable, and with " (2)" or the like appended if
 * @taken has it already.  The result is added to @taken.
 */
char *unique_name(GHashTable *taken, const char *wanted);

/* list.c, directory.c and kselftest.c: the kinds of suite */

bool list_add_tests(GPtrArray *tests, const char *path, GError **error);
bool directory_add_tests(GPtrArray *tests, const char *path, GError **error);
bool is_kselftest_tree(const char *path);
bool kselftest_add_tests(GPtrArray *tests, const char *path, char **environment,
                         GError **error);

/* find.c: the tests of all @suites */
GPtrArray *tests_find(char **suites, char **environment, GError **error);

/* kunit.c: boot, load @modules, and return a Result for each suite. */
GArray *kunit_run(Machine machine, Root *root, const Job *job, char **modules,
                  int *interruption, GError **error);

/* bench.c: keep a usable guest ready for the next test */

typedef struct Bench {
    Machine *machine;
    Root *root;
    Audit *audit;
    Guest *guest;
    char *boot_error;

    /* The fresh guest's answer to MSG_STATE, and server_count_overwrites() */
    GString *facts;
    uint64_t overwrites;
    const Test *last;       /* the last test in this guest, or NULL */
} Bench;

bool bench_run(Bench *bench, const Test *test, const Job *job, Outcome *outcome,
               GError **error);
void bench_stop(Bench *bench, bool lists_discarded);

#endif
