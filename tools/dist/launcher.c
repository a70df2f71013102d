/*
 * Start a program of the archive with the archive's own loader and libraries
 *
 * An ELF file can name its loader only by an absolute path, so a tree that may
 * be unpacked anywhere needs this static program in front of it.  The loader
 * gets its settings as arguments and not as variables, which the guest would
 * inherit.
 *
 * LOADER is a path from this program's directory, and LOADER.elf the program.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* As in subprot-run: the failure is ours, not the guest program's. */
#define EXIT_OURS 125

/* Loader, option and value, option and value, program */
#define LOADER_WORDS 6

int main(int argc, char **argv)
{
    char *self = realpath("/proc/self/exe", NULL);
    char **words = calloc(LOADER_WORDS + argc, sizeof(*words));
    int directory;

    if (!self || !words || argc < 1) {
        err(EXIT_OURS, "cannot find my own file; is /proc mounted?");
    }
    directory = strrchr(self, '/') - self;

    /* After the exec, /proc/self/exe is the loader, so pass on our own path. */
    if (setenv("SUBPROT_PROGRAM", self, 1) ||
        asprintf(&words[0], "%.*s/%s", directory, self, LOADER) < 0 ||
        asprintf(&words[5], "%s.elf", words[0]) < 0) {
        err(EXIT_OURS, "cannot start");
    }

    /*
     * This overrides LD_LIBRARY_PATH.  Use $ORIGIN, since a colon in the real
     * path would split it.
     */
    words[1] = "--library-path";
    words[2] = "$ORIGIN";
    words[3] = "--argv0";
    words[4] = argv[0];
    memcpy(&words[LOADER_WORDS], &argv[1], (argc - 1) * sizeof(*words));
    execv(words[0], words);
    err(EXIT_OURS, "this needs the rest of the archive, and cannot run %s",
        words[0]);
}
